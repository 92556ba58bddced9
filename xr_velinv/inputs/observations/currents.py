"""Velocity in m/s from the forms that instruments give it in."""

import re

import numpy as np
import pyproj
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import units
from . import values
from .vocabulary import key

FASTEST = 10.0  # m/s. No ocean current is faster, so more is a fill value or a fault.
_FILLS = (
    99.9,
    99.99,
    99.999,
    999,
    999.9,
    999.99,
    999.999,
    9999,
    9999.9,
    9999.99,
    99999,
    32767,
    32768,
)
_SENSES = {"to": r"\b(to|towards?|heading|oceanographic)\b", "from": r"\b(from|meteorological)\b"}
_RADIAL_SENSES = {"away": r"\baway\b", "toward": r"\btowards?\b"}
# Names whose sense their own standard fixes.
_BY_NAME = {"hcdt": "to", "directionofseawatervelocity": "to", "rdva": "away", "velo": "toward"}


def without_fills(variable: xr.DataArray, angle: bool = False) -> xr.DataArray:
    found = values.numbers(variable, angle)
    fills = np.isclose(np.abs(found.values)[..., None], _FILLS[3 * angle :], rtol=1e-7, atol=0).any(
        axis=-1
    )
    return found.where(~fills & (np.abs(found) < 1e19))


def speed(variable: xr.DataArray, default: str | None) -> xr.DataArray:
    """A speed, a component or an error, in m/s."""
    unit = units.units_of(variable) or default
    found = without_fills(variable).assign_attrs(units=unit or "")
    found = found.where((found != -99) | (units.scale(found, "m/s") < 0.1))
    size = np.abs(found.values[np.isfinite(found.values)])
    if not unit and size.size and np.percentile(size, 90) > 3:
        raise VelinvError(
            f"{variable.name!r} has no units, and values near {np.percentile(size, 90):.0f} are "
            "too fast for m/s. Pass units='cm/s', or whichever they are."
        )
    return found * units.scale(found, "m/s") if unit else found


def from_direction(
    size: xr.DataArray, direction: xr.DataArray, sense: str | None
) -> dict[str, xr.DataArray]:
    """Components from a speed and a direction clockwise from north."""
    sense = sense or _sense(direction, _SENSES)
    if sense is None:
        raise VelinvError(
            f"{direction.name!r} does not say whether the current flows to or from that direction. "
            "Pass direction_is='to' (usual for currents) or direction_is='from'."
        )
    angle, size = (
        np.radians(_degrees(direction)),
        size.where(size >= 0) * (1 if sense == "to" else -1),
    )
    return {"u": size * np.sin(angle), "v": size * np.cos(angle)}


def radials(
    variable: xr.DataArray, size: xr.DataArray, bearing: xr.DataArray, sense: str | None
) -> dict[str, xr.DataArray]:
    """The velocity along a bearing that points away from the radar."""
    sense = sense or _sense(variable, _RADIAL_SENSES)
    if sense is None:
        warn(
            f"{variable.name!r} is taken to be positive along the bearing, away from the radar, as "
            "in CF. Say so with radial_is='away', or pass radial_is='toward'."
        )
    turned = 180 * ("toward" in str(bearing.attrs.get("standard_name", "")))
    along = -size if sense == "toward" else size
    return {"radial_velocity": along, "bearing": (_degrees(bearing) + turned) % 360}


def from_tracks(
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
        own = (track[first] == k) & np.isfinite(spans)
        if own.any():
            spans[own & (spans > max(6 * np.median(spans[own]), 6 * 3600))] = np.nan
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


def _degrees(variable: xr.DataArray) -> xr.DataArray:
    found = without_fills(variable, angle=True)
    if units.units_of(variable).lower().startswith("rad"):
        found = found * (180 / np.pi)
    if "mag" in units.units_of(variable).lower():
        raise VelinvError(f"{variable.name!r} is from magnetic north. Add the declination first.")
    return found.where(np.abs(found) <= 360)


def _sense(variable: xr.DataArray, senses: dict[str, str]) -> str | None:
    names = (variable.attrs.get("standard_name", ""), variable.attrs.get("label", variable.name))
    known = [_BY_NAME[key(name)] for name in names if key(name) in _BY_NAME]
    texts = [names[0], variable.attrs.get("header", variable.name)]
    texts += [variable.attrs.get(k, "") for k in ("units", "long_name", "comment", "description")]
    for k, text in enumerate(texts):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(text)).lower()
        words = re.sub(
            r"(from|to) (true |geographic )?north|\d+ to \d+|away from",
            lambda m: "away" * (m[0] == "away from"),
            words,
        )
        found = [sense for sense, pattern in senses.items() if re.search(pattern, words)]
        if len(found) == 1:
            return found[0]
        if k == 0 and known and known[0] in senses:
            return known[0]
    return None
