"""The time of each observation, in UTC, from however a file writes it."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import units
from ..time import written, zones
from . import vocabulary
from .hints import Hints
from .values import numbers, texts

_COMPACT_DATES = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Bare numbers that are dates: the unit in s, and the value at the start of 1970.
_COUNTS = {
    "spreadsheet serial dates": (86400.0, 25569.0),
    "MATLAB serial dates": (86400.0, 719529.0),
    "seconds since 1970": (1.0, 0.0),
    "milliseconds since 1970": (1e-3, 0.0),
}
_YEARS = 15, 100  # After 1970, in which such a date must fall.


def times(ds: xr.Dataset, roles: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
    """The column "time", if the file has one: whole, as a date and a clock, or by its parts."""
    parts = [ds[roles[k]] for k in ("date", "time") if k in roles]
    if hints.variables.get("time", "") is None:
        return {}
    if len(parts) == 2 and texts(parts[1]).astype(str).str.fullmatch(r"(\d{1,2}:\d\d.*)?").all():
        day, clock = (texts(part) for part in parts)
        if day.astype(str).str.fullmatch(r"(\d{5}([.,]0*)?)?").all():  # A spreadsheet's serial.
            day = texts(_serial_days(parts[0], hints).dt.strftime("%Y-%m-%d").fillna(""))
        day = day.str.replace(r"[ T]00:00:00[.0]*$", "", regex=True)
        text = (day + " " + clock).where((day != "") & (clock != ""), "").to_numpy(object)
        said = " ".join(units.units_of(part) for part in parts)
        parts = [parts[0].copy(data=text.reshape(parts[0].shape)).assign_attrs(units=said)]
    elif len(parts) == 2 and "time" not in hints.variables and _is_part_of_a_day(parts[1]):
        day, share = _dates(parts[0], hints, "lon" in roles), numbers(parts[1]).variable
        if day.dtype.kind == "M":
            return {"time": day + (share * 86400).round().astype("m8[s]")}
    if parts:
        return {"time": _dates(parts[-1], hints, "x" not in roles)}
    if {"year", "month", "day"} <= set(roles):
        fields = {k: ds[roles[k]] for k in vocabulary.CALENDAR if k in roles}
        frame = pd.DataFrame({k: numbers(field).values.ravel() for k, field in fields.items()})
        when = pd.to_datetime(frame, errors="coerce").to_numpy()
        zone = " ".join(map(units.units_of, fields.values()))
        return {"time": _like(fields["year"], zones.to_utc(when, zone))}
    return {}


def _serial_days(variable: xr.DataArray, hints: Hints) -> xr.DataArray:
    """Dates from whole serial days. Any time zone belongs to the column of the clock."""
    days = _counted(numbers(variable).drop_attrs().rename(variable.name), hints, True)
    if days is None:
        raise VelinvError(f"The dates in {variable.name!r} cannot be read. Write 2021-03-31.")
    return days


def _is_part_of_a_day(variable: xr.DataArray) -> bool:
    return bool(texts(variable).astype(str).str.fullmatch(r"(0([.,]\d*)?)?").all())


def _dates(variable: xr.DataArray, hints: Hints, at_sea: bool) -> xr.DataArray:
    """Times as datetime64 in UTC; or as they are, if they count from no date."""
    unit = units.units_of(variable)
    if variable.dtype.kind == "M":
        return _like(variable, zones.to_utc(variable.values, unit))
    if variable.dtype.kind == "m" or hasattr(variable.values.flat[0], "calendar"):
        return variable
    text = texts(variable).astype(str)
    digits = text.str.replace(r"\.0$", "", regex=True)
    lengths = set(digits[digits != ""].str.len())
    numeric = text.str.fullmatch(r"[-+]?[\d.,]*([eE][-+]?\d+)?").all()
    if not numeric or text.str.count(r"\.").max() > 1:
        cure = "Pass date_order='dmy', 'mdy' or 'ymd', or leave times out with time=None."
        text = text.where(~text.str.fullmatch(r"-?9{3,}(\.\d*)?"), "")
        return _like(
            variable, written.dates(text, repr(variable.name), unit, hints.date_order, cure)
        )
    if " since " in unit:
        raw = xr.Dataset({"t": (variable.dims, numbers(variable).values, {"units": unit})})
        return _like(variable, xr.decode_cf(raw)["t"].values)
    said = re.search("epoch|unix|posix|stamp|date|serial|excel", f"{variable.name} {unit}".lower())
    if units.factor(unit, "s") and not said:
        return numbers(variable)
    if len(lengths) == 1 and (form := _COMPACT_DATES.get(lengths.pop())):
        compact = pd.to_datetime(digits, format=form, errors="coerce")
        if (compact.dt.year.between(1900, 2200) | (digits == "")).all():
            return _like(variable, zones.to_utc(compact.to_numpy(), unit))
    counted = _counted(variable, hints, bool(said)) if at_sea or said else None
    if counted is not None:
        return counted
    return numbers(variable).assign_attrs(units=unit if units.factor(unit, "s") else "")


def _counted(variable: xr.DataArray, hints: Hints, said: bool) -> xr.DataArray | None:
    """Numbers that count from a well-known date. Whole days need the header to say so."""
    values = numbers(variable).values
    known = values[np.isfinite(values)]
    for kind, (size, start) in _COUNTS.items():
        years = (known - start) * size / (365.25 * 86400)
        plausible = len(known) and (years > _YEARS[0]).all() and (years < _YEARS[1]).all()
        if plausible and (said or size <= 1 or (known % 1).any()):
            hints.note(f"The times in {variable.name!r} are taken to be {kind}.")
            dates = (
                pd.to_datetime(((values - start) * size).ravel(), unit="s")
                .round("s" if size > 1 else "ms")
                .to_numpy()
            )
            return _like(
                variable, zones.to_utc(dates, units.units_of(variable)) if size > 1 else dates
            )
    return None


def _like(variable: xr.DataArray, values: Array) -> xr.DataArray:
    return xr.DataArray(values.reshape(variable.shape), dims=variable.dims, name=variable.name)
