"""From an instrument's variables to a flat list of good points, with a count of the rest."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import names, units
from ..timeline import Timeline
from . import currents, quality, table, values, vocabulary

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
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


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. `open_observations` documents it."""

    depth: float | tuple[float, float] | None
    units: str | None
    date_order: str | None
    direction_is: str | None
    radial_is: str | None
    variables: dict[str, Any]

    def __post_init__(self) -> None:
        choices = {
            "date_order": "dmy mdy ymd",
            "direction_is": "to from",
            "radial_is": "away toward",
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed.split()):
                raise VelinvError(
                    f"{name}={getattr(self, name)!r} is not known. Choose from: {allowed.split()}."
                )
        if self.depth is not None and (
            np.ravel(self.depth).dtype.kind not in "fiu" or np.size(self.depth) > 2
        ):
            raise VelinvError(
                f"depth must be a number of metres or a range (top, bottom), not {self.depth!r}."
            )


def read_points(source: Any, hints: Hints) -> xr.Dataset:
    ds = _joined(_opened(source, hints))
    if 0 in ds.sizes.values():
        raise VelinvError("The file has a header but no observations.")
    found = vocabulary.recognise(ds, hints.variables)
    columns = _positions(ds, found) | _times(ds, found, hints) | _velocities(ds, found, hints)
    measured = any(name in columns for name in _VELOCITIES)
    if "depth" in found:
        depth = currents.without_fills(ds[found["depth"]])
        columns["depth"] = abs(depth) * (units.factor(units.units_of(depth), "m") or 1.0)
    if not measured:
        columns["track"] = _tracks(ds, found, columns)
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


def _opened(source: Any, hints: Hints) -> xr.Dataset:
    if isinstance(source, dict | pd.DataFrame):
        return table.from_frame(pd.DataFrame(source))
    if isinstance(source, xr.Dataset):
        return xr.decode_cf(source, decode_timedelta=False).compute()
    named = [name for name in hints.variables.values() if isinstance(name, str)]
    if hasattr(source, "read"):
        raw = source.read()
        return table.read_table(raw.encode() if isinstance(raw, str) else raw, named)
    if not isinstance(source, str | os.PathLike):
        raise VelinvError(
            f"Observations come from a path, a DataFrame or a Dataset, not {type(source).__name__}."
        )
    try:
        if os.path.isdir(source):
            return xr.open_zarr(source, consolidated=False).compute()
        raw = table.read_bytes(os.fspath(source))
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise VelinvError(f"{source} is a spreadsheet or an archive. Save it as CSV.")
        if not raw.startswith(_NETCDF):
            return table.read_table(raw, named)
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("observations", memory=raw))
        return xr.load_dataset(store, decode_timedelta=False)
    except OSError as error:
        raise VelinvError(
            f"{source} cannot be read ({error.strerror or 'no such file'}). Check the path."
        ) from error


def _joined(ds: xr.Dataset) -> xr.Dataset:
    """OceanSITES gives time, latitude, longitude and position a dim each, for the same records."""
    times = [d for d in ds.dims if names.TIME.matches(d, {})]
    spread = {d for v in ds.data_vars.values() if v.ndim > 1 for d in v.dims}
    for dim in [d for d in ds.dims if str(d).lower() in ("latitude", "longitude", "position")]:
        if ds.sizes[dim] == 1:
            ds = ds.squeeze(dim)
        elif times and dim not in spread and ds.sizes[dim] == ds.sizes[times[0]]:
            own = {
                n: (times[0], v.values, v.attrs)
                for n, v in ds.variables.items()
                if v.dims == (dim,)
            }
            ds = ds.drop_dims(dim).assign(own)
    return ds


def _positions(ds: xr.Dataset, found: dict[str, str]) -> dict[str, xr.DataArray]:
    if "lon" in found and "lat" in found:
        lon, lat = (currents.without_fills(ds[found[k]], angle=True) for k in ("lon", "lat"))
        lon, lat = (
            -a if _is_reversed(a, word) else a for a, word in ((lon, "west"), (lat, "south"))
        )
        return {"lon": lon.where(abs(lon) <= 360), "lat": lat.where(abs(lat) <= 90)}
    if "x" in found and "y" in found:
        return {
            k: values.numbers(ds[found[k]]).where(lambda a: ~a.isin([-999, -9999])) for k in "xy"
        }
    raise VelinvError(
        f"No positions were found among: {', '.join(map(str, ds.variables))}. Name them, as in "
        "lon='...' and lat='...'."
    )


def _is_reversed(angle: xr.DataArray, word: str) -> bool:
    """Whether a column counts degrees west, or south, as positive."""
    unit = vocabulary.key(units.units_of(angle))
    said = unit in {f"{a}{b}" for a in ("", "deg", "degree", "degrees") for b in (word, word[0])}
    return (said or vocabulary.key(angle.attrs.get("label", "")) == "lonw") and not (
        angle < 0
    ).any()


def _times(ds: xr.Dataset, found: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
    parts = [ds[found[k]] for k in ("date", "time") if k in found]
    if hints.variables.get("time", "") is None:
        return {}
    if (
        len(parts) == 2
        and values.texts(parts[1]).astype(str).str.fullmatch(r"(\d{1,2}:\d\d.*)?").all()
    ):
        day, clock = (values.texts(part) for part in parts)
        day = day.str.replace(r"[ T]00:00:00[.0]*$", "", regex=True)
        text = (day + " " + clock).where((day != "") & (clock != ""), "").to_numpy(object)
        said = " ".join(units.units_of(part) for part in parts)
        parts = [parts[0].copy(data=text.reshape(parts[0].shape)).assign_attrs(units=said)]
    if parts:
        return {"time": values.dates(parts[-1], hints.date_order)}
    if {"year", "month", "day"} <= set(found):
        fields = {
            k: values.numbers(ds[found[k]]).values.ravel()
            for k in vocabulary.CALENDAR
            if k in found
        }
        when = pd.to_datetime(pd.DataFrame(fields), errors="coerce").to_numpy()
        return {
            "time": xr.DataArray(when.reshape(ds[found["year"]].shape), dims=ds[found["year"]].dims)
        }
    return {}


def _velocities(ds: xr.Dataset, found: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
    def speed(role: str, default: str | None = hints.units) -> xr.DataArray:
        return currents.speed(ds[found[role]], default)

    radial = "radial_velocity" if "radial_velocity" in found else "speed"
    bearing = "bearing" if "bearing" in found else "direction"
    if (
        "radial_velocity" in found
        and bearing in found
        or ({"speed", "bearing"} <= set(found) and not {"u", "direction"} & set(found))
    ):
        # A radial file's own u and v, if any, are only the radial's projections.
        out = currents.radials(
            ds[found[radial]], speed(radial), ds[found[bearing]], hints.radial_is
        )
    elif "u" in found or "v" in found:
        radial = "u" if "u" in found else "v"
        shared = hints.units or "".join(
            {units.units_of(ds[found[k]]) for k in "uv" if k in found} - {""}
        )
        out = {k: speed(k, shared) for k in "uv" if k in found}
    elif "speed" in found and "direction" in found:
        out = currents.from_direction(speed("speed"), ds[found["direction"]], hints.direction_is)
    elif set(found) & {"speed", "direction", "radial_velocity"}:
        raise VelinvError(
            "A speed needs its direction, and a direction its speed. Name them: speed='...', direction='...'."
        )
    else:
        return {}
    for role in {"error", "u_error", "v_error"} & set(found):
        unit = (
            units.units_of(ds[found[role]])
            or units.units_of(ds[found[radial]])
            or hints.units
            or "m/s"
        )
        if units.factor(unit, "m/s"):  # Not a normalised error, nor a dilution of precision.
            out[role] = speed(role, unit).where(lambda a: a >= 0)
    return out


def _tracks(
    ds: xr.Dataset, found: dict[str, str], columns: dict[str, xr.DataArray]
) -> xr.DataArray:
    """Which drifter each fix belongs to."""
    unread = [
        n
        for n, v in ds.variables.items()
        if n not in found.values() and units.factor(units.units_of(v), "m/s")
    ]
    if "time" not in columns or unread:
        raise VelinvError(
            f"No velocity was found among: {', '.join(map(str, ds.variables))}. Name it, as in "
            "u='...' and v='...'. Positions alone need a time, and no other velocities beside them."
        )
    place = next(iter(columns.values()))
    sizes = [
        v
        for v in ds.data_vars.values()
        if "sample_dimension" in v.attrs or vocabulary.key(v.name) == "rowsize"
    ]
    indices = [v for v in ds.data_vars.values() if "instance_dimension" in v.attrs]
    if sizes and place.ndim == 1:
        return xr.DataArray(
            np.repeat(np.arange(sizes[0].size), sizes[0].values.astype(int)), dims=place.dims
        )
    if indices or ("track" in found and set(ds[found["track"]].dims) <= set(place.dims)):
        return indices[0] if indices else ds[found["track"]]
    along = columns["time"].dims[-1:] if columns["time"].ndim == 1 else place.dims[-1:]
    others = {d: n for d, n in place.sizes.items() if d not in along}
    return xr.DataArray(
        np.arange(np.prod([*others.values()], dtype=int)).reshape([*others.values()]),
        dims=[*others],
    )


def _add_track_velocity(flat: dict[str, Array], columns: dict[str, xr.DataArray]) -> None:
    known = ~pd.isna(flat["time"]) & ~flat["flagged"]
    times = xr.DataArray(
        flat["time"][known], name="time", attrs={"units": units.units_of(columns["time"])}
    )
    seconds = np.full(len(known), np.nan)
    if known.any():
        seconds[known] = Timeline(None, times[:1], np.zeros(1)).to_seconds(times)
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
    measured = np.isfinite(speeds).all(axis=0) if bins > 1 else np.isfinite(speeds).any(axis=0)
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
    good, dropped, left = np.ones(len(measured), bool), {}, len(np.unique(profile))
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
