"""The position of each observation."""

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from .. import units
from . import currents, values, vocabulary
from .hints import Hints


def positions(ds: xr.Dataset, roles: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
    """lon and lat, or x and y: from the user, else the file's variables, else its attributes."""
    given: dict[str, xr.DataArray] = {
        role: ds[roles[role]] for role in ("lon", "lat", "x", "y") if role in roles
    }
    given |= {role: xr.DataArray(value, name=role) for role, value in hints.fixed.items()}
    if "x" in hints.fixed:
        given = {role: given[role] for role in "xy" if role in given}
    given = given or _from_attributes(ds.attrs)
    if "lon" in given and "lat" in given:
        lon, lat = (currents.without_fills(given[k], angle=True) for k in ("lon", "lat"))
        lon, lat = (
            -a if _is_reversed(a, word) else a for a, word in ((lon, "west"), (lat, "south"))
        )
        return {"lon": lon.where(abs(lon) <= 360), "lat": lat.where(abs(lat) <= 90)}
    if "x" in given and "y" in given:
        return {k: values.distances(given[k]).where(lambda a: ~a.isin([-999, -9999])) for k in "xy"}
    raise VelinvError(
        f"No positions of the velocity were found among: {', '.join(map(str, ds.variables))}. "
        "Name them, as in lon='...' and lat='...', or give a fixed one, as in lon=-76.0, lat=37.0."
    )


def _from_attributes(attrs: dict) -> dict[str, xr.DataArray]:
    numbers = {
        vocabulary.key(k): float(v)
        for k, v in attrs.items()
        if isinstance(v, int | float | np.number)
    }
    coordinates: dict[str, xr.DataArray] = {}
    for role, name in (("lon", "longitude"), ("lat", "latitude")):
        least, most = (numbers.get(f"geospatial{role}{end}", np.nan) for end in ("min", "max"))
        value = numbers.get(name, numbers.get(role, least if least == most else None))
        coordinates |= {} if value is None else {role: xr.DataArray(value, name=role)}
    return coordinates


def _is_reversed(angle: xr.DataArray, word: str) -> bool:
    """Whether a column counts degrees west, or south, as positive."""
    unit = vocabulary.key(units.units_of(angle))
    said = unit in {f"{a}{b}" for a in ("", "deg", "degree", "degrees") for b in (word, word[0])}
    labelled = vocabulary.key(angle.attrs.get("label", "")) == "lonw"
    return (said or labelled) and not (angle < 0).any()
