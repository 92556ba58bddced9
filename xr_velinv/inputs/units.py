"""Conversion of lengths, times, speeds and angles to SI. A tracer's units are a label."""

import re
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError, warn
from ..numerics.geometry import Array

# Spellings that pint would reject, or read as something else (kt: kilotonne; nm: nanometre).
_SPELLINGS = {
    r"\b(kts?|kn|knots?)\b": "knot",
    r"\b(us[ _-]?survey[ _-]?f(oo|ee)t|us-ft|ftus)\b": "survey_foot",
    r"\b(nm|nmi|nautical miles?)\b": "nautical_mile",
    r"\b([cm]?m)s(?=\^?-1)": r"\1 s",
    r"\b([cm]?m)[_p]s\b": r"\1/s",
    r"\b(kmh|kph)\b": "km/h",
    r"\bdeg(rees?|s)?([_ ]?(true|t))?\b|°t?": "degree",
    r"(?<=[a-z])\.(?=[a-z])": " ",
    r"(?<=[a-z])(?<!\de)(-?\d)": r"**\1",
}

_CELSIUS = r"(?i)(°|deg(rees?)?[_ ]?)(celsius|kelvin|c|k)\b|\bcelsius\b|^c$"
_DEGREE = r"(°|º|deg(rees?)?[_ ]?)?"
# Spellings of a tracer's scales. One of temperature has its size in kelvin, and its zero.
_SCALES = {
    rf"{_DEGREE}(c|celsius)": (1.0, 273.15),
    rf"{_DEGREE}(k|kelvins?)": (1.0, 0.0),
    rf"{_DEGREE}(f|fahrenheit)": (5 / 9, 273.15 - 32 * 5 / 9),
    r"psu|pss-?78|1e-0?3|0\.001|ppt": None,
}
# A time unit under a stroke, or to the power of minus one.
_SPAN = r"\(?(?P<count>\d+(\.\d+)?)?\s*(?P<unit>[A-Za-z]+)\)?"
_PER = (rf"(/|\bper[ _])\s*{_SPAN}", rf"(?<![^\s.*]){_SPAN}\s*(\*\*|\^)?[({{]?-1[)}}]?(?!\d)")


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
        return float(_registry()(text).to(target).magnitude)
    except Exception:  # pint's parser raises many unrelated types on arbitrary text.
        return None


def scale(variable: xr.DataArray, target: str, default: float = 1.0) -> float:
    """The factor that takes a variable to `target`; `default` if it has no units."""
    units = units_of(variable)
    value = factor(units, target) if units else default
    if value is None:
        raise VelinvError(
            f"{variable.name!r} has units {units!r}, which do not convert to {target}. Check that "
            f"it is the right variable, and convert its values to {target}."
        )
    return value


def length(text: str) -> float | None:
    """The metres in a text such as "10 km"; None if it is not a length."""
    match = re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*([a-z_ ]+)", text.lower())
    unit = match and factor(match[2].strip(), "m")
    return float(match[1]) * unit if match and unit and match[1].count(".") < 2 else None


def is_fahrenheit(variable: xr.DataArray) -> bool:
    return bool(re.fullmatch(rf"(?i){_DEGREE}(f|fahrenheit)", units_of(variable)))


def rate_factor(rate: xr.DataArray, tracer: xr.DataArray) -> float:
    """What takes a tendency, in units such as "K/day", to the tracer's units per second."""
    text, of_tracer = units_of(rate), units_of(tracer)
    if not text or text == of_tracer:
        if text:  # xarray's `differentiate` leaves them so.
            warn(f"{rate.name!r} has the tracer's own units, and is taken to be per second.")
        return 1.0
    text = text.replace("⁻¹", "-1").replace("−", "-")
    for match in (match for pattern in _PER for match in re.finditer(pattern, text)):
        seconds = factor(match["unit"], "s")
        if seconds:
            rest = (text[: match.start()] + text[match.end() :]).strip(" .*")
            return _ratio(rate, rest, of_tracer) / (seconds * float(match["count"] or 1))
    raise VelinvError(
        f"{rate.name!r} has units {text!r}, which are not those of a rate such as 'K s-1' or "
        "'K/day'. Check that it is the tracer's change, and divide it by the time that it covers."
    )


def conversion(units: str, target: str) -> tuple[float, float] | None:
    """The factor and then the offset between a tracer's units; None if there is none."""
    scales = [
        next((k for k in _SCALES if re.fullmatch(k, text.strip(), re.IGNORECASE)), None)
        for text in (units, target)
    ]
    if scales[0] is not None and scales[0] == scales[1]:
        return 1.0, 0.0
    given, wanted = (_SCALES.get(each or "") for each in scales)
    if given and wanted:
        return given[0] / wanted[0], (given[1] - wanted[1]) / wanted[0]
    one, other = _quantity(units), _quantity(target)
    if one is None or other is None or scales != [None, None] or not one.is_compatible_with(other):
        return None
    return float((one / other).to("").magnitude), 0.0


def _ratio(rate: xr.DataArray, units: str, target: str) -> float:
    """The factor from a rate's units to its tracer's. Either may be a label, such as "psu"."""
    one, other = (_quantity(re.sub(_CELSIUS, "K", text)) for text in (units, target))
    if one is None or other is None or one.dimensionless or other.dimensionless:
        return 1.0
    if not one.is_compatible_with(other):
        raise VelinvError(
            f"{rate.name!r} is a rate of {units!r}, but the tracer is in {target!r}. Pass the "
            "change of the tracer itself, and not a flux."
        )
    return float((one / other).to("").magnitude)


def _quantity(text: str) -> Any:
    try:
        return _registry().Quantity(1.0) * _registry()(
            re.sub(r"(?<=[A-Za-z])(-?\d)", r"**\1", text)
        )
    except Exception:  # As in `factor`.
        return None


def load(variable: xr.DataArray | xr.Variable) -> Array:
    """Small grid or seed data as native float64, without troubling the user's scheduler."""
    return np.asarray(in_memory(variable).values, dtype=float)


def in_memory(variable: Any) -> Any:
    return variable.compute(scheduler="synchronous") if variable.chunks else variable


def snap(values: Array, dtype: Any) -> Array:
    """Make a 1-D coordinate exactly even if only its storage type keeps it from being so."""
    if len(values) < 3 or np.ptp(np.diff(values)) == 0:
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
