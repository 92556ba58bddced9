"""From an instrument's variables to a flat list of good points, with a count of the rest."""

from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.constants import FASTEST
from ...numerics.geometry import Array
from .. import units
from . import currents, dates, depths, quality, tracks, vocabulary
from .errors import errors
from .hints import Hints
from .opening import open_source
from .places import positions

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
    "undrogued": "followed the loss of a drogue",
    "in_air": "had no bin clear of the surface",
    "no_position": "had no position or time",
    "too_fast": f"were faster than {FASTEST:g} m/s",
    "other_depth": "were not at the depth asked for",
}


def read_points(source: Any, hints: Hints) -> xr.Dataset:
    ds = open_source(source, hints)
    if 0 in ds.sizes.values():
        raise VelinvError("The file has a header but no observations.")
    roles = vocabulary.recognise(ds, hints.named | dict.fromkeys(hints.fixed))
    measured = currents.velocities(ds, roles, hints)
    columns = positions(ds, roles, hints) | dates.times(ds, roles, hints) | measured
    if measured:
        columns |= errors(ds, roles, hints)
    else:
        columns["track"] = tracks.track_labels(ds, roles, columns, hints)
    columns |= depths.depths(ds, roles, columns, hints)
    sizes = _common_sizes(columns, next(iter(measured), None))
    marks = {
        "flagged": quality.rejected(ds, [name for role, name in roles.items() if role != "track"]),
        "undrogued": [] if hints.undrogued else quality.undrogued(ds, columns.get("time")),
        "in_air": [columns.pop("in_air")] if "in_air" in columns else [],
    }
    for reason, each in marks.items():
        fitting = [mark.variable for mark in each if set(mark.dims) <= set(sizes)]
        columns[reason] = xr.DataArray(reduce(or_, fitting, xr.Variable((), False)))
    bins = depths.bin_dims(columns, columns.get("depth"))
    flat = {
        k: c.variable.set_dims(sizes).transpose(..., *bins).values.ravel()
        for k, c in columns.items()
    }
    if not measured:
        tracks.add_velocity(flat, columns)
    kept, dropped = _sifted(flat, int(np.prod([sizes[d] for d in bins])), hints.depth)
    return _dataset(
        {k: a[kept] for k, a in flat.items() if k not in marks}, columns, dropped, hints.notes
    )


def _common_sizes(columns: dict[str, xr.DataArray], velocity: str | None) -> dict[Any, int]:
    """The dims of the observations. A column on any others belongs to another record."""
    first = velocity or max(
        ("lon", "lat", "x", "y", "time"), key=lambda k: columns[k].ndim if k in columns else -1
    )
    sizes = dict(columns[first].sizes)
    for name, column in columns.items():
        foreign = [dim for dim, size in column.sizes.items() if dim not in sizes and size > 1]
        if foreign:
            raise VelinvError(
                f"The file's {name} lies along {foreign[0]!r}, and its {first} does not, so they "
                f"cannot be paired. Name another with {name}=, or interpolate it first."
            )
        sizes |= column.sizes
    return sizes


def _sifted(flat: dict[str, Array], bins: int, depth: Any) -> tuple[Array, dict[str, int]]:
    """The index of each profile's chosen bin, and how many profiles had none, by reason."""
    speeds = np.abs([flat[k] for k in _VELOCITIES if k in flat])
    # A table may measure one component; in a profiler's bins a lone component is a fault.
    measured: Any = np.isfinite(speeds).all(axis=0) if bins > 1 else np.isfinite(speeds).any(axis=0)
    places = [flat[k] for k in ("lon", "lat", "x", "y", "time", "bearing") if k in flat]
    tests = {
        "no_velocity": measured | flat["flagged"] & ("track" in flat),
        "flagged": ~flat["flagged"],
        "undrogued": ~flat["undrogued"],
        "in_air": ~flat["in_air"],
        "no_position": ~np.any([pd.isna(a) for a in places], axis=0),
        "too_fast": ~(speeds > FASTEST).any(axis=0),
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
    flat: dict[str, Array],
    columns: dict[str, xr.DataArray],
    dropped: dict[str, int],
    notes: list[str],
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
    report = " ".join([report, *notes])
    if reasons or notes:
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
