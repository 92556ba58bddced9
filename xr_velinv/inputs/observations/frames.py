"""Axes other than true east and north: turned where the file allows, and refused otherwise."""

import re

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from . import values
from .hints import Hints
from .vocabulary import is_magnetic, key

_FRAME_KEYS = (
    "coordsys",
    "coordsystem",
    "coordinatesystem",
    "coordtransform",
    "coordinatetransformation",
    "transform",
)
_OWN_AXES = re.compile(
    r"beam|inst|xyz|ship|princ|stream|along.?(shore|channel)|cross.?(shore|channel)"
)
_DESCRIBED = (
    r"\b(?:beam|instrument|streamwise|principal|along.?shore|along.?channel)\b"
    r"(?= (?:coord|frame|ax|vel|curr|comp|\d|x))"
)
_DECLINATIONS = ("magneticdeclination", "declination", "magneticvariation", "magvar")


def to_true_north(
    ds: xr.Dataset, source: xr.DataArray, components: dict[str, xr.DataArray], hints: Hints
) -> dict[str, xr.DataArray]:
    """Components that came from the variable `source`, as true east and north."""
    geographic = names.EASTWARD.matches("", source.attrs) or re.search(
        "east|north", str(source.name).lower()
    )
    stated = [
        str(v)
        for attrs in (source.attrs, ds.attrs)
        for k, v in attrs.items()
        if key(k) in _FRAME_KEYS
    ]
    described = re.findall(
        _DESCRIBED,
        str(source.attrs.get("long_name", "")).lower(),
    )
    for frame in [] if geographic else [*stated, *described]:
        if _OWN_AXES.match(frame.lower()):
            raise VelinvError(
                f"{source.name!r} is in {frame} coordinates, not east and north. Turn it to earth "
                "coordinates with the instrument's own software, or with dolfyn."
            )
    angle = np.radians(declination(ds, source, hints))
    if not np.any(angle):
        return components
    if len(components) < 2:
        raise VelinvError(f"{source.name!r} is magnetic, and turning it takes both components.")
    u, v = components["u"], components["v"]
    return {"u": u * np.cos(angle) + v * np.sin(angle), "v": v * np.cos(angle) - u * np.sin(angle)}


def declination(ds: xr.Dataset, variable: xr.DataArray, hints: Hints) -> float | xr.DataArray:
    """Degrees to add to a variable's directions: 0 unless they are from magnetic north."""
    if not is_magnetic(variable):
        if hints.declination:
            hints.note(
                f"{variable.name!r} is turned by declination={hints.declination:g}, as asked."
            )
        return hints.declination or 0.0
    angles: list = [] if hints.declination is None else [hints.declination]
    angles += [
        v
        for attrs in (variable.attrs, ds.attrs)
        for k, v in attrs.items()
        if key(k) in _DECLINATIONS and np.ravel(v).dtype.kind in "fiu"
    ]
    angles += [
        values.numbers(ds[name])
        for name, each in ds.variables.items()
        if key(each.attrs.get("label", name)) in _DECLINATIONS
        and set(each.dims) <= set(variable.dims)
    ]
    if not angles:
        raise VelinvError(
            f"{variable.name!r} is from magnetic north, and the file has no declination. Pass "
            "declination=, in degrees east."
        )
    size = float(np.nanmean(angles[0]))
    hints.note(f"{variable.name!r} was turned from magnetic north, by {size:g} degrees.")
    return angles[0] if isinstance(angles[0], xr.DataArray) else float(np.ravel(angles[0])[0])


def from_north(variable: xr.DataArray, degrees: xr.DataArray) -> xr.DataArray:
    """A direction clockwise from north, from one whose units may count from elsewhere."""
    unit = f"{units.units_of(variable)} {variable.attrs.get('long_name', '')}"
    unit = unit.lower().replace("_", " ")
    if re.search(r"(from|relative to) (the )?(streamwise|principal|x\b|instrument|bow)", unit):
        raise VelinvError(
            f"{variable.name!r} counts from the instrument's or the principal axis. "
            "Turn the record to earth coordinates first."
        )
    backwards = re.search(r"\bccw\b|(counter|anti).?clockwise", unit)
    turning = backwards or "clockwise" in unit or " cw " in unit
    start = 90 if turning and re.search(r"(from|of) (due )?east\b(?! and)", unit) else 0
    return start - degrees if backwards else start + degrees
