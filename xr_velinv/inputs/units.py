"""Conversion of lengths, times, speeds and angles to SI. Tracer units are never parsed."""

import re
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..numerics.geometry import Array

# Spellings that pint would reject, or read as something else (kt: kilotonne; nm: nanometre).
_SPELLINGS = {
    r"\b(kts?|kn|knots?)\b": "knot",
    r"\b(nm|nmi|nautical miles?)\b": "nautical_mile",
    r"\b([cm]?m)s(?=\^?-1)": r"\1 s",
    r"\b([cm]?m)[_p]s\b": r"\1/s",
    r"\b(kmh|kph)\b": "km/h",
    r"\bdeg(rees?|s)?([_ ]?(true|t))?\b|°t?": "degree",
    r"(?<=[a-z])\.(?=[a-z])": " ",
    r"(?<=[a-z])(-?\d)": r"**\1",
}


def units_of(variable: xr.DataArray | xr.Variable) -> str:
    """The units attribute, or an empty string."""
    return str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()


@cache
def factor(units: str, target: str) -> float | None:
    """How many of `target` make one of `units`; None if they do not convert."""
    if units == target:
        return 1.0
    text = units.lower().replace("⁻¹", "-1").replace("−", "-")
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    try:
        return float(_registry().Quantity(1.0, text).to(target).magnitude)
    except Exception:  # pint's parser raises many unrelated types on arbitrary text.
        return None


def scale(variable: xr.DataArray, target: str, default: float = 1.0) -> float:
    """The factor that takes a variable to `target`; `default` if it has no units."""
    units = units_of(variable)
    value = factor(units, target) if units else default
    if value is None:
        raise VelinvError(
            f"{variable.name!r} has units {units!r}, which do not convert to {target}. "
            f"Correct them: ds[{variable.name!r}].attrs['units'] = {target!r}."
        )
    return value


def rate_seconds(rate: xr.DataArray) -> float:
    """Seconds in the time unit that a tendency's units end with, as in "K/day"; else 1."""
    found = re.search(r"(?:/|\bper )\s*([a-z]+)$|\b([a-z]+)\^?-1$", units_of(rate).lower())
    return (found and factor(found[1] or found[2], "s")) or 1.0


def load(variable: xr.DataArray | xr.Variable) -> Array:
    """Small grid or seed data as native float64, without troubling the user's scheduler."""
    return np.asarray(in_memory(variable).values, dtype=float)


def in_memory(variable: Any) -> Any:
    return variable.compute(scheduler="synchronous") if variable.chunks else variable


def snap(values: Array, dtype: Any) -> Array:
    """Make a 1-D coordinate exactly even if only its storage type keeps it from being so."""
    if len(values) < 3:
        return values
    index = np.arange(len(values))
    step, start = np.polyfit(index, values - values[0], 1)
    even = values[0] + start + step * index
    precision = np.finfo(dtype).eps if np.dtype(dtype).kind == "f" else 0.0
    tolerance = min(max(2 * precision * np.abs(values).max(), 1e-9 * abs(step)), 0.2 * abs(step))
    return even if np.abs(values - even).max() <= tolerance else values


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
