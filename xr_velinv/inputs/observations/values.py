"""Numbers, angles and dates from a file's variables, whether they hold text or not."""

import re
import unicodedata
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import units

_MISSING = {"", *"nan na n/a null none nat <na> - -- ? * missing mm nd".split()}
_MISSING |= {"#n/a", "#na", "#div/0!", "#value!", "#num!"}  # From spreadsheets.
_SEXAGESIMAL = re.compile(
    r"([nsew]?)\s*([-+]?[\d.]+)[°º:\s]*([\d.]*)['′’:\s]*([\d.]*)[\"′”']*\s*([nsew]?)"
)
_GROUPED = r"[-+]?[1-9]\d?\d?[{}]\d\d\d"
_NUMERIC_DATE = re.compile(r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})\b")
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()
_COMPACT_DATES = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def is_text(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "OUST"


def texts(variable: xr.DataArray) -> pd.Series:
    """Stripped text, with an empty string for each spelling of a missing value."""
    items = (v.decode() if isinstance(v, bytes) else str(v) for v in variable.values.ravel())
    items = (unicodedata.normalize("NFKC", item.replace("º", "°")) for item in items)
    found = pd.Series([item.strip().lstrip("'").replace("−", "-") for item in items], dtype=object)
    return found.where(~found.map(str.lower).isin(_MISSING), "")


def numbers(variable: xr.DataArray, angle: bool = False) -> xr.DataArray:
    """Floats, from text with a decimal point or comma. An `angle` may be in degrees and minutes."""
    if not is_text(variable):
        return variable.astype(float)
    found = texts(variable).astype(str)
    values = np.array([_number(text, angle, variable.name) for text in found], float)
    return variable.copy(data=values.reshape(variable.shape))


def distances(variable: xr.DataArray) -> xr.DataArray:
    """Floats from a column that may run to thousands, so that 1,015 has two readings."""
    if not is_text(variable):
        return numbers(variable)
    found, decimal = texts(variable).astype(str), variable.attrs.get("decimal_mark")
    if decimal is None and (doubtful := found[found.str.fullmatch(_GROUPED.format(","))]).size:
        raise VelinvError(
            f"In the column {variable.name!r}, {doubtful.iloc[0]!r} may have a decimal comma or a "
            "thousands separator. Save the file with decimal points and no grouping."
        )
    grouping = "." if decimal == "," else ","
    grouped = found.str.fullmatch(_GROUPED.format(grouping))
    found = found.where(~grouped, found.str.replace(grouping, "", regex=False))
    return numbers(variable.copy(data=found.to_numpy(object).reshape(variable.shape)))


def decimal_mark(cells: Array) -> str | None:
    """The mark that a table's numbers show to be its decimal one, if they do."""
    found = pd.Series(cells.ravel()[:100_000]).astype(str)
    for mark in ",.":
        decimal = found.str.fullmatch(rf"[-+]?\d*[{mark}]\d+")
        if (decimal & ~found.str.fullmatch(_GROUPED.format(mark))).any():
            return mark
    return None


def _number(text: str, angle: bool, name: object) -> float:
    if "," in text and "." in text or text.count(",") > 1 or text.count(".") > 1:
        last = max(text.rfind(","), text.rfind("."))
        decimal = text[last] if text.count(text[last]) == 1 else ""
        grouping = "".join({",", "."} - {decimal})
        if re.fullmatch(rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([.,]\d*)?", text):
            text = re.sub(f"[{grouping}]", "", text)
    text = text.replace(",", ".").lower()
    try:
        return (
            float(re.sub(r"(?<=\d)[ \u202f](?=\d{3}\b)", "", text) if not angle else text or "nan")
            if text
            else np.nan
        )
    except ValueError:
        parts = _SEXAGESIMAL.fullmatch(text) if angle else None
    if angle and text in _COMPASS:
        return 22.5 * _COMPASS.index(text)
    if parts is None or any(part.count(".") > 1 or part == "." for part in parts.groups()):
        raise VelinvError(
            f"The column {name!r} holds {text!r}, which is not a number. Correct that cell."
        )
    size = sum(abs(float(part or 0)) / 60**k for k, part in enumerate(parts.groups()[1:4]))
    return -size if parts[2].startswith("-") or (parts[1] or parts[5]) in ("s", "w") else size


def dates(variable: xr.DataArray, date_order: str | None) -> xr.DataArray:
    """Times as datetime64 in UTC; or as they are, if they count from no date."""
    unit = units.units_of(variable)
    if variable.dtype.kind in "Mm" or hasattr(variable.values.flat[0], "calendar"):
        return variable
    found = texts(variable).astype(str)
    digits = found.str.replace(r"\.0$", "", regex=True)
    lengths = set(digits[digits != ""].str.len())
    if (
        not found.str.fullmatch(r"[-+]?[\d.,]*([eE][-+]?\d+)?").all()
        or found.str.count(r"\.").max() > 1
    ):
        return _like(variable, _parsed(found, date_order, variable))
    if " since " in unit:
        raw = xr.Dataset({"t": (variable.dims, numbers(variable).values, {"units": unit})})
        return _like(variable, xr.decode_cf(raw)["t"].values)
    if units.factor(unit, "s"):
        return numbers(variable)
    if len(lengths) == 1 and (form := _COMPACT_DATES.get(lengths.pop())):
        parsed = pd.to_datetime(digits, format=form, errors="coerce")
        if (parsed.dt.year.between(1900, 2200) | (digits == "")).all():
            return _like(variable, parsed.to_numpy())
    return numbers(variable).assign_attrs(units="")


def _like(variable: xr.DataArray, values: Array) -> xr.DataArray:
    return xr.DataArray(values.reshape(variable.shape), dims=variable.dims, name=variable.name)


def _parsed(found: pd.Series, date_order: str | None, variable: xr.DataArray) -> Array:
    found = found.where(~found.str.fullmatch(r"-?9{3,}(\.\d*)?"), "")
    parts = found.str.extract(_NUMERIC_DATE).dropna().astype(int)
    if len(parts):
        order = date_order or _order(parts, found[parts.index[0]], variable)

        def iso(match: re.Match[str]) -> str:
            part = dict(zip(order, match.groups(), strict=True))
            year = int(part["y"])
            year += 0 if year > 99 else 2000 if year < 69 else 1900
            return f"{year}-{part['m']:0>2}-{part['d']:0>2}"

        found = found.str.replace(_NUMERIC_DATE, iso, regex=True)
    found = found.str.replace(r"(?i)\s*(UTC|GMT)(?=[-+]\d)", "", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = pd.to_datetime(found, format="ISO8601", utc=True, errors="coerce")
        # Other spellings must name their month, or put the year first: nothing is left to guess.
        rest = parsed.isna() & found.str.contains(
            r"[A-Za-z]{3}.*\d|^\d{4}[/.-](?:0?\d|1[0-2])[/.-]"
        )
        if rest.any():
            other = pd.to_datetime(found[rest], format="mixed", utc=True, errors="coerce")
            parsed = parsed.dt.as_unit("us").fillna(other.dt.as_unit("us"))
    unread = parsed.isna() & (found != "")
    if unread.any():
        raise VelinvError(
            f"The time {found[unread].iloc[0]!r} in {variable.name!r} cannot be read. Write it as "
            "2021-03-31 14:05, in UTC, or leave times out with time=None."
        )
    zone = re.search(r"(?:UTC|GMT)\s*([-+]\d{1,2})(?::?(\d\d))?", units.units_of(variable).upper())
    if zone:
        parsed -= pd.Timedelta(hours=int(zone[1]), minutes=int(zone[1][0] + (zone[2] or "0")))
    return parsed.dt.tz_localize(None).to_numpy()


def _order(parts: pd.DataFrame, example: str, variable: xr.DataArray) -> str:
    """The one order of day, month and year that the header states or that the dates allow."""
    stated = re.search(r"([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", units.units_of(variable).lower())
    if stated:
        return "".join(stated.groups())
    orders = [
        order
        for order in ("dmy", "mdy")
        if (parts[order.index("m")] <= 12).all() and (parts[order.index("d")] <= 31).all()
    ]
    year_first = (parts[2] <= 31).all() and (parts[1] <= 12).all()
    if (len(orders) == 1 or (parts[0] == parts[1]).all()) and orders and not year_first:
        return orders[0]
    raise VelinvError(
        f"The order of day, month and year in {variable.name!r} is ambiguous, as in {example!r}. "
        "Pass date_order='dmy', 'mdy' or 'ymd'."
    )
