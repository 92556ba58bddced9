"""Velocity in m/s, east and north or along a bearing, from the forms that instruments give."""

import re

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from .. import units
from . import frames, values
from .hints import Hints
from .vocabulary import key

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
# Names whose sense their own standard fixes: OceanSITES, CF, NDBC, EuroGOOS and CODAR.
_BY_NAME = {
    "hcdt": "to",
    "directionofseawatervelocity": "to",
    "waterdir": "to",
    "rdva": "away",
    "velo": "toward",
}
Columns = dict[str, xr.DataArray]


def velocities(ds: xr.Dataset, roles: dict[str, str], hints: Hints) -> Columns:
    """u and v, or radial_velocity and bearing; nothing if the file has positions alone."""
    radial = "radial_velocity" if "radial_velocity" in roles else "speed"
    bearing = "bearing" if "bearing" in roles else "direction"
    stated = {units.units_of(ds[roles[k]]) for k in "uv" if k in roles} - {""}
    components = {
        k: speed(ds[roles[k]], hints.units or next(iter(stated), None), hints)
        for k in "uv"
        if k in roles
    }
    if len(components) == 2:  # Both at one fill value is no chance.
        raw = [abs(values.numbers(ds[roles[k]])) for k in "uv"]
        filled = (raw[0] == raw[1]) & _is_fill(raw[0], _FILLS)
        components = {k: column.where(~filled) for k, column in components.items()}
    lone = {"speed", "bearing"} <= set(roles) and not {"u", "direction"} & set(roles)
    if lone or ("radial_velocity" in roles and bearing in roles):
        # A radial file's own u and v, if any, are only the radial's projections.
        return _radials(ds, ds[roles[radial]], ds[roles[bearing]], components, hints)
    if components:
        return frames.to_true_north(ds, ds[roles[next(iter(components))]], components, hints)
    if "speed" in roles and "direction" in roles:
        direction = ds[roles["direction"]]
        components = _from_direction(
            speed(ds[roles["speed"]], hints.units, hints), direction, hints
        )
        return frames.to_true_north(ds, direction, components, hints)
    if set(roles) & {"speed", "direction", "radial_velocity"}:
        raise VelinvError(
            "A speed needs its direction, and a direction its speed. Name both, as in "
            "speed='...', direction='...'."
        )
    return {}


def without_fills(
    variable: xr.DataArray, angle: bool = False, hints: Hints | None = None
) -> xr.DataArray:
    """Numbers, with NaN for the usual fill values unless the other values run up to them."""
    numbers = values.numbers(variable, angle)
    numbers = numbers.where(np.abs(numbers) < 1e19)
    suspect = _is_fill(numbers, _FILLS[3 * angle :]) | ((numbers == -99) & (not angle))
    others = numbers.values[~suspect.values & np.isfinite(numbers.values)]
    if hints is not None and len(others):
        for value in np.unique(numbers.values[suspect.values]):
            near, same = (np.abs(others - value) < 0.1 * abs(value)).sum(), numbers == value
            if near >= same.sum():
                hints.note(
                    f"{int(same.sum())} of {variable.name!r} at {value:g} are kept as true values."
                )
                suspect = suspect & ~same
    return numbers.where(~suspect)


def speed(variable: xr.DataArray, default: str | None, hints: Hints) -> xr.DataArray:
    """A speed, a component or an error, in m/s."""
    unit = units.units_of(variable) or default
    speeds = without_fills(variable, hints=hints).assign_attrs(units=unit or "")
    size = np.abs(speeds.values[np.isfinite(speeds.values)])
    if not unit and size.size and np.percentile(size, 90) > 3:
        raise VelinvError(
            f"{variable.name!r} has no units, and values near {np.percentile(size, 90):.0f} are "
            "too fast for m/s. Pass units='cm/s', or whichever they are."
        )
    return speeds * units.scale(speeds, "m/s") if unit else speeds


def _is_fill(numbers: xr.DataArray, fills: tuple[float, ...]) -> xr.DataArray:
    return numbers.copy(
        data=np.isclose(np.abs(numbers.values)[..., None], fills, rtol=1e-7, atol=0).any(axis=-1)
    )


def _from_direction(size: xr.DataArray, direction: xr.DataArray, hints: Hints) -> Columns:
    degrees, sense = _degrees(direction), hints.direction_is or _sense(direction, _SENSES)
    if sense is None:
        raise VelinvError(
            f"{direction.name!r} does not say whether the current flows to or from that direction. "
            "Pass direction_is='to' (usual for currents) or direction_is='from'."
        )
    size = size.where(size >= 0) * (1 if sense == "to" else -1)
    return {"u": size * np.sin(np.radians(degrees)), "v": size * np.cos(np.radians(degrees))}


def _radials(
    ds: xr.Dataset, variable: xr.DataArray, bearing: xr.DataArray, components: Columns, hints: Hints
) -> Columns:
    """The velocity along a bearing that points away from the radar, checked against any u and v."""
    size = speed(variable, hints.units, hints)
    sense = hints.radial_is or _sense(variable, _RADIAL_SENSES)

    def reading(angle: xr.DataArray, way: str | None) -> Columns:
        towards = "toward" in str(angle.attrs.get("standard_name", ""))
        turned = 180 * towards + frames.declination(ds, angle, hints)
        return {
            "radial_velocity": -size if way == "toward" else size,
            "bearing": (_degrees(angle) + turned) % 360,
        }

    if len(components) < 2:
        if sense is None:
            warn(
                f"{variable.name!r} is taken to be positive along the bearing, away from the "
                "radar, as in CF. Say so with radial_is='away', or pass radial_is='toward'."
            )
        return reading(bearing, sense)
    others = [
        ds[n]
        for n in ds.variables
        if key(n) in ("bearing", "bear", "heading", "head", "azimuth", "drva") and n != bearing.name
    ]
    for angle in [bearing, *others * ("bearing" not in hints.variables)]:
        for way in [sense] if sense else ["away", "toward"]:
            columns = reading(angle, way)
            radians = np.radians(columns["bearing"])
            miss = (
                components["u"] * np.sin(radians)
                + components["v"] * np.cos(radians)
                - columns["radial_velocity"]
            )
            if not (miss**2).mean() > 0.1**2 * (size**2).mean():
                if angle is not bearing:
                    hints.note(
                        f"{bearing.name!r} contradicts u and v, so {angle.name!r} is the bearing."
                    )
                return columns
    raise VelinvError(
        f"The radials {variable.name!r} along {bearing.name!r} contradict the file's u and v. Name "
        "the right bearing=, pass radial_is=, or leave the components out with u=None, v=None."
    )


def _degrees(variable: xr.DataArray) -> xr.DataArray:
    """Clockwise from north."""
    degrees = without_fills(variable, angle=True)
    if units.units_of(variable).lower().startswith("rad"):
        degrees = degrees * (180 / np.pi)
    return frames.from_north(variable, degrees.where(np.abs(degrees) <= 360))


def _sense(variable: xr.DataArray, senses: dict[str, str]) -> str | None:
    """Which way a direction points, by its names alone: comments use these words loosely."""
    attrs = variable.attrs
    for text, name in (
        (attrs.get("standard_name", ""),) * 2,
        (attrs.get("header", variable.name), attrs.get("label", variable.name)),
    ):
        words = (
            re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(text)).lower().replace("away from", "away")
        )
        words = re.sub(
            r"(from|to) (true |geographic |magnetic )?(north|east|[ne]\b)|\d+ to \d+", "", words
        )
        stated = [sense for sense, pattern in senses.items() if re.search(pattern, words)]
        if len(stated) == 1:
            return stated[0]
        if _BY_NAME.get(key(name)) in senses:
            return _BY_NAME[key(name)]
    return None
