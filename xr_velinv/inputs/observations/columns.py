"""The positions, times, velocities and tracks among an instrument's variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import units
from . import currents, values, vocabulary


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


def positions(ds: xr.Dataset, found: dict[str, str]) -> dict[str, xr.DataArray]:
    if "lon" in found and "lat" in found:
        lon, lat = (currents.without_fills(ds[found[k]], angle=True) for k in ("lon", "lat"))
        lon, lat = (
            -a if _is_reversed(a, word) else a for a, word in ((lon, "west"), (lat, "south"))
        )
        return {"lon": lon.where(abs(lon) <= 360), "lat": lat.where(abs(lat) <= 90)}
    if "x" in found and "y" in found:
        return {
            k: values.distances(ds[found[k]]).where(lambda a: ~a.isin([-999, -9999])) for k in "xy"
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


def times(ds: xr.Dataset, found: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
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


def velocities(ds: xr.Dataset, found: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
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
            "A speed needs its direction, and a direction its speed. Name both, as in "
            "speed='...', direction='...'."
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


def tracks(ds: xr.Dataset, found: dict[str, str], columns: dict[str, xr.DataArray]) -> xr.DataArray:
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
