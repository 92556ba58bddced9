"""From an instrument's variables to a flat list of good points, with a count of the rest."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import units
from ..time.timeline import Timeline
from . import currents, quality, values, vocabulary
from .columns import Hints, positions, times, tracks, velocities
from .opening import open_source

_VELOCITIES = ("u", "v", "radial_velocity")
_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "u": {"units": "m s-1"},
    "v": {"units": "m s-1"},
    "radial_velocity": {
        "standard_name": "radial_sea_water_velocity_away_from_instrument",
        "units": "m s-1",
    },
    "bearing": {
        "standard_name": "direction_of_radial_vector_away_from_instrument",
        "units": "degree",
    },
    "depth": {"standard_name": "depth", "units": "m", "positive": "down"},
    **{name: {"units": "m s-1"} for name in ("error", "u_error", "v_error")},
}
_REASONS = {
    "no_velocity": "had no velocity",
    "flagged": "were rejected by quality flags",
    "no_position": "had no position or time",
    "too_fast": f"were faster than {currents.FASTEST:g} m/s",
    "other_depth": "were not at the depth asked for",
}


def read_points(source: Any, hints: Hints) -> xr.Dataset:
    ds = open_source(source, [name for name in hints.variables.values() if name])
    if 0 in ds.sizes.values():
        raise VelinvError("The file has a header but no observations.")
    found = vocabulary.recognise(ds, hints.variables)
    columns = positions(ds, found) | times(ds, found, hints) | velocities(ds, found, hints)
    measured = any(name in columns for name in _VELOCITIES)
    if "depth" in found:
        depth = currents.without_fills(values.distances(ds[found["depth"]]))
        columns["depth"] = abs(depth) * (units.factor(units.units_of(depth), "m") or 1.0)
    if not measured:
        columns["track"] = tracks(ds, found, columns)
    sizes = {d: n for column in columns.values() for d, n in column.sizes.items()}
    columns["flagged"] = xr.DataArray(False)
    for flag in quality.rejected(ds, [name for role, name in found.items() if role != "track"]):
        if set(flag.dims) <= set(sizes):
            columns["flagged"] = xr.DataArray(columns["flagged"].variable | flag.variable)
    bins = _bins(columns)
    flat = {
        k: c.variable.set_dims(sizes).transpose(..., *bins).values.ravel()
        for k, c in columns.items()
    }
    if not measured:
        _add_track_velocity(flat, columns)
    kept, dropped = _sifted(flat, int(np.prod([sizes[d] for d in bins])), hints.depth)
    return _dataset({k: a[kept] for k, a in flat.items() if k != "flagged"}, columns, dropped)


def _add_track_velocity(flat: dict[str, Array], columns: dict[str, xr.DataArray]) -> None:
    known = ~pd.isna(flat["time"]) & ~flat["flagged"]
    fixes = xr.DataArray(
        flat["time"][known], name="time", attrs={"units": units.units_of(columns["time"])}
    )
    seconds = np.full(len(known), np.nan)
    if known.any():
        seconds[known] = Timeline(None, fixes[:1], np.zeros(1)).to_seconds(fixes)
    metres = None if "lon" in flat else units.scale(columns["x"], "m")
    flat["u"], flat["v"] = currents.from_tracks(flat, seconds, metres)


def _bins(columns: dict[str, xr.DataArray]) -> list[Any]:
    """The dims along which one profile runs."""
    placed = {d for k in ("lon", "lat", "x", "y", "time") if k in columns for d in columns[k].dims}
    return [d for d in columns["depth"].dims if d not in placed] if "depth" in columns else []


def _sifted(flat: dict[str, Array], bins: int, depth: Any) -> tuple[Array, dict[str, int]]:
    """The index of each profile's chosen bin, and how many profiles had none, by reason."""
    speeds = np.abs([flat[k] for k in _VELOCITIES if k in flat])
    # A table may measure one component; in a profiler's bins a lone component is a fault.
    measured: Any = np.isfinite(speeds).all(axis=0) if bins > 1 else np.isfinite(speeds).any(axis=0)
    places = [flat[k] for k in ("lon", "lat", "x", "y", "time", "bearing") if k in flat]
    tests = {
        "no_velocity": measured | flat["flagged"] & ("track" in flat),
        "flagged": ~flat["flagged"],
        "no_position": ~np.any([pd.isna(a) for a in places], axis=0),
        "too_fast": ~(speeds > currents.FASTEST).any(axis=0),
    }
    profile, levels = _profiles(flat, bins), flat.get("depth", np.zeros(len(measured)))
    distance = np.nan_to_num(levels, nan=1e9)
    if depth is not None:
        if "depth" not in flat:
            raise VelinvError("depth was given, but the file has no depths. Leave it out.")
        top, bottom = np.sort(np.abs(np.resize(depth, 2)))
        distance, steps = np.abs(levels - (top + bottom) / 2), np.abs(np.diff(levels))
        steps = steps[(np.diff(profile) == 0) & (steps > 0)]
        reach = 0.51 * np.median(steps) if steps.size else max(1.0, 0.1 * top)
        tests["other_depth"] = distance <= ((bottom - top) / 2 or reach)
    good: Array = np.ones(len(measured), bool)
    dropped, left = {}, len(np.unique(profile))
    for reason, passed in tests.items():
        good &= passed
        dropped[reason] = left - len(np.unique(profile[good]))
        left -= dropped[reason]
    order = np.lexsort((distance, profile))
    order = order[good[order]]
    return order[np.unique(profile[order], return_index=True)[1]], dropped


def _profiles(flat: dict[str, Array], bins: int) -> Array:
    """Number the profiles. In a table, rows that differ only in depth are one."""
    count = len(flat["flagged"])
    if bins > 1 or "depth" not in flat or "bearing" in flat:
        return np.arange(count) // bins
    frame = pd.DataFrame({k: flat[k] for k in ("lon", "lat", "x", "y", "time") if k in flat})
    frame["repeat"] = frame.assign(z=flat["depth"]).groupby([*frame, "z"], dropna=False).cumcount()
    return frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()


def _dataset(
    flat: dict[str, Array], columns: dict[str, xr.DataArray], dropped: dict[str, int]
) -> xr.Dataset:
    count = len(next(iter(flat.values())))
    reasons = "; ".join(f"{n:,} {_REASONS[reason]}" for reason, n in dropped.items() if n)
    report = (
        f"{count:,} of {count + sum(dropped.values()):,} observations are kept"
        + (reasons and f": {reasons}")
        + "."
    )
    if not count:
        raise VelinvError(f"{report} Check the file's flags, units and depths.")
    if reasons:
        warn(report)
    out = xr.Dataset(attrs={"report": report} | {f"dropped_{k}": n for k, n in dropped.items()})
    for name, column in flat.items():
        attrs = dict(_ATTRIBUTES.get(name, {}))
        if (
            name in ("x", "y", "time")
            and column.dtype.kind == "f"
            and units.units_of(columns[name])
        ):
            attrs["units"] = units.units_of(columns[name])
        if name in ("u", "v") and "lon" in flat:
            attrs["standard_name"] = (
                f"{'eastward' if name == 'u' else 'northward'}_sea_water_velocity"
            )
        out[name] = "point", column.astype(str) if name == "track" else column, attrs
    return out.set_coords(
        [k for k in ("lon", "lat", "x", "y", "time", "depth", "track") if k in out]
    )
