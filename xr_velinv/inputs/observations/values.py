"""Numbers and angles from a file's variables, whether they hold text or not."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from ..text import plain_signs

_MISSING = {"", *"nan na n/a null none nat <na> - -- ? * missing mm nd".split()}
_MISSING |= {"#n/a", "#na", "#div/0!", "#value!", "#num!"}  # From spreadsheets.
_SEXAGESIMAL = re.compile(
    r"([nsew]?)\s*([-+]?[\d.]+)[°º:\s]*([\d.]*)['′’:\s]*([\d.]*)[\"′”']*\s*([nsew]?)"
)
_GROUPED = r"[-+]?[1-9]\d?\d?[{}]\d\d\d"
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()


def is_text(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "OUST"


def texts(variable: xr.DataArray) -> pd.Series:
    """Stripped text, with an empty string for each spelling of a missing value."""
    items = (v.decode() if isinstance(v, bytes) else str(v) for v in variable.values.ravel())
    items = (plain_signs(item) for item in items)
    written = pd.Series(
        [item.strip().lstrip("'").replace("−", "-") for item in items], dtype=object
    )
    return written.where(~written.map(str.lower).isin(_MISSING), "")


def numbers(variable: xr.DataArray, angle: bool = False) -> xr.DataArray:
    """Floats, from text with a decimal point or comma. An `angle` may be in degrees and minutes."""
    if not is_text(variable):
        return variable.astype(float)
    written = texts(variable).astype(str)
    values = np.array([_number(text, angle, variable.name) for text in written], float)
    return variable.copy(data=values.reshape(variable.shape))


def distances(variable: xr.DataArray) -> xr.DataArray:
    """Floats from a column that may run to thousands, so that 1,015 has two readings."""
    if not is_text(variable):
        return numbers(variable)
    written, decimal = texts(variable).astype(str), variable.attrs.get("decimal_mark")
    if decimal is None and (doubtful := written[written.str.fullmatch(_GROUPED.format(","))]).size:
        raise VelinvError(
            f"In the column {variable.name!r}, {doubtful.iloc[0]!r} may have a decimal comma or a "
            "thousands separator. Save the file with decimal points and no grouping."
        )
    grouping = "." if decimal == "," else ","
    grouped = written.str.fullmatch(_GROUPED.format(grouping))
    written = written.where(~grouped, written.str.replace(grouping, "", regex=False))
    return numbers(variable.copy(data=written.to_numpy(object).reshape(variable.shape)))


def decimal_mark(cells: Array) -> str | None:
    """The mark that a table's numbers show to be its decimal one, if they do."""
    written = pd.Series(cells.ravel()[:100_000]).astype(str)
    for mark in ",.":
        decimal = written.str.fullmatch(rf"[-+]?\d*[{mark}]\d+")
        if (decimal & ~written.str.fullmatch(_GROUPED.format(mark))).any():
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
