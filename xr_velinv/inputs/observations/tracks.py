"""Drifters that give only positions: which fixes belong together, and the velocity between them."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..._errors import VelinvError
from ...numerics.constants import FASTEST
from ...numerics.geometry import Array
from .. import units
from ..time.timeline import Timeline
from . import values
from .hints import Hints
from .ragged import INSTANCE

_JUMP = 3.0  # Times the usual speed along a track, at which a step is between two drifters.


def track_labels(
    ds: xr.Dataset, roles: dict[str, str], columns: dict[str, xr.DataArray], hints: Hints
) -> xr.DataArray:
    """Which drifter each fix belongs to."""
    unread = [
        n
        for n, v in ds.variables.items()
        if n not in roles.values() and units.factor(units.units_of(v), "m/s")
    ]
    if "time" not in columns or unread:
        raise VelinvError(
            f"No velocity was found among: {', '.join(map(str, ds.variables))}. Name it, as in "
            "u='...' and v='...'. Positions alone need a time, and no other velocities beside them."
        )
    place = next(iter(columns.values()))
    if not place.ndim:
        raise VelinvError("No velocity was found, and a fixed position has none. Name u and v.")
    if "track" in roles and set(ds[roles["track"]].dims) <= set(place.dims):
        return ds[roles["track"]]
    if INSTANCE in ds:
        return ds[INSTANCE]
    if place.ndim == 1 and columns["time"].dims == place.dims:
        return _unnamed_labels(ds, roles, columns, hints)
    along = columns["time"].dims[-1:] if columns["time"].ndim == 1 else place.dims[-1:]
    others = {d: n for d, n in place.sizes.items() if d not in along}
    numbers = np.arange(np.prod([*others.values()], dtype=int)).reshape([*others.values()])
    return xr.DataArray(numbers, dims=[*others])


def add_velocity(flat: dict[str, Array], columns: dict[str, xr.DataArray]) -> None:
    """Put u and v among the flat columns."""
    seconds = _seconds(flat["time"], columns, ~flat["flagged"])
    metres = None if "lon" in flat else units.scale(columns["x"], "m")
    flat["u"], flat["v"] = _velocities(flat, seconds, metres)


def _seconds(times: Array, columns: dict[str, xr.DataArray], wanted: Array | bool = True) -> Array:
    known, seconds = ~pd.isna(times) & wanted, np.full(len(times), np.nan)
    fixes = xr.DataArray(
        times[known], name="time", attrs={"units": units.units_of(columns["time"])}
    )
    if known.any():
        seconds[known] = Timeline(None, fixes[:1], np.zeros(1)).to_seconds(fixes)
    return seconds


def _unnamed_labels(
    ds: xr.Dataset, roles: dict[str, str], columns: dict[str, xr.DataArray], hints: Hints
) -> xr.DataArray:
    """A column at whose changes the positions jump; failing that one track, if they never do."""
    x, y = (column.values for column in list(columns.values())[:2])
    place = x + 1j * y
    if "lon" in columns:
        place = (
            np.unwrap(np.nan_to_num(x), period=360) * np.cos(np.radians(np.nanmean(y)))
            + 0 * x
            + 1j * y
        )
    fixes = pd.DataFrame({"place": place, "time": _seconds(columns["time"].values, columns)})
    fixes, dims = fixes.dropna().sort_values("time", kind="stable"), columns["time"].dims
    steps = np.abs(np.diff(fixes["place"]))
    for name, variable in ds.variables.items():
        if name in roles.values() or variable.dims != dims or "track" in hints.variables:
            continue
        labels = values.texts(ds[name])[fixes.index].to_numpy(str)
        switches = labels[1:] != labels[:-1]
        if 1 < len(set(labels)) <= len(labels) / 2 and not np.char.count(labels, ".").all():
            moves = fixes.groupby(labels).diff().dropna()
            usual = np.median(np.abs(moves["place"].to_numpy()) / np.maximum(moves["time"], 1.0))
            speeds = steps / np.maximum(np.diff(fixes["time"]), 1.0)
            if np.median(speeds[switches]) > _JUMP * usual:
                hints.note(f"The column {name!r} is taken to tell the drifters apart.")
                return ds[name]
    for count in range(2, min(len(fixes) // 2, 50) + 1):  # Drifters that report in turn.
        nearer = np.abs(fixes["place"].to_numpy()[count:] - fixes["place"].to_numpy()[:-count])
        if _JUMP * np.median(nearer) < np.median(steps):
            raise VelinvError(
                "The positions jump to and fro, as those of several drifters do. Name the column "
                "that tells them apart, as in track='...', or add one."
            )
    return xr.DataArray(0)


def _velocities(
    columns: dict[str, Array], seconds: Array, metres: float | None
) -> tuple[Array, Array]:
    """Each fix's velocity, from its neighbours in time on the same track, but not across a gap."""
    x, y = (columns[k] for k in (("lon", "lat") if metres is None else ("x", "y")))
    track = np.unique(columns["track"].astype(str), return_inverse=True)[1]
    order = np.lexsort((seconds, track))
    order = order[np.isfinite((x + y + seconds)[order])]
    order = order[
        np.append(True, (np.diff(seconds[order]) > 0) | (np.diff(track[order]) != 0))[: len(order)]
    ]
    first, second = order[:-1], order[1:]
    spans = np.where(track[first] == track[second], seconds[second] - seconds[first], np.nan)
    for k in np.unique(track[order]):
        on_track = (track[first] == k) & np.isfinite(spans)
        if on_track.any():
            spans[on_track & (spans > max(6 * np.median(spans[on_track]), 6 * 3600))] = np.nan
    pace = 1 / spans
    if metres is None:
        out, back, length = pyproj.Geod(ellps="WGS84").inv(x[first], y[first], x[second], y[second])
        leaving, arriving = (
            length * np.exp(1j * np.radians(90 - a)) * pace for a in (out, back + 180)
        )
    else:
        leaving = arriving = metres * (x[second] - x[first] + 1j * (y[second] - y[first])) * pace
    spans[~(np.abs(leaving) <= FASTEST)] = np.nan
    total, weight = np.zeros(len(x), complex), np.zeros(len(x))
    good = np.isfinite(spans)
    for ends, velocity in ((first, leaving), (second, arriving)):  # Second order on uneven steps.
        total[ends[good]] += velocity[good] / spans[good]
        weight[ends[good]] += 1 / spans[good]
    weight[weight == 0] = np.nan
    return total.real / weight, total.imag / weight
