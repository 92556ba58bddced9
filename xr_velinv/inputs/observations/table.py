"""CSV and TSV as people save them, read as columns of text with their units."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import units
from ..text import plain_signs
from ..time.zones import is_zone
from .values import decimal_mark
from .vocabulary import CALENDAR, ROLES, key

_SEPARATORS = ("\t", ";", ",", "|", " ")
_KNOWN = {
    key(name): role
    for role, rule in (ROLES | CALENDAR).items()
    for name in f"{rule.standard_names} {rule.names}".split()
}
_UNIT_WORDS = {
    "ms": "m/s",
    "cms": "cm/s",
    "mms": "mm/s",
    "mps": "m/s",
    "ms1": "m/s",
    "cms1": "cm/s",
}
_LONGEST_PREAMBLE = 500
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_LEAD_IN = re.compile(r"^[\s#%!*/;]*(\w+:\s(?!.*:(\s|$)))?")  # As in "// " or "# Columns: ".


def read_table(text: str, named: list[str]) -> xr.Dataset:
    """The table under the line that names the most known columns, or those `named` by the user."""
    lines = text.split("\n")
    scores = [
        (_score(_split([line], separator), named), -number, -k)
        for number, line in enumerate(lines[:_LONGEST_PREAMBLE])
        for k, separator in enumerate(_SEPARATORS)
        if line.strip()
    ]
    score, number, k = max(scores, default=((0, False), 0, 0))
    if score[0] < 2:
        raise VelinvError(
            "No line of the file names its columns. Add a header such as time,lon,lat,u,v, or "
            "say which they are, as in lon='Laenge'."
        )
    header, *rows = _split(lines[-number:], _SEPARATORS[-k])
    rows = [row for row in rows if any(row) and not row[0].startswith(("#", "%")) and row != header]
    while header and not header[-1]:
        header.pop()
    for row in rows:
        if any(row[len(header) :]):
            raise VelinvError(
                f"A row has more fields than the {len(header)} of the header: {row}. If commas are "
                "both the separator and the decimal mark, save the file with semicolons."
            )
    if _SEPARATORS[-k] == " ":
        _refuse_short_rows(header, rows)
    table = [(row + [""] * len(header))[: len(header)] for row in rows]
    return from_frame(pd.DataFrame(table, columns=header, dtype=object))


def _refuse_short_rows(header: list[str], rows: list[list[str]]) -> None:
    """Spaces do not show which field is missing, so its neighbours would take the wrong names.

    Only remarks may be left out: columns after the last number or, if no row is whole, words that
    end a header of known names.
    """
    data = [row for row in rows if sum(bool(_NUMBER.fullmatch(cell)) for cell in row) >= 2]
    known = [key(split_header(name)[0]) in _KNOWN for name in header]
    needed = sum(known) if all(known[: sum(known)]) else len(header)
    if any(len(row) == len(header) for row in data):
        needed = 1 + max(k for row in data for k, cell in enumerate(row) if _NUMBER.fullmatch(cell))
    for row in data:
        if len(row) < needed:
            raise VelinvError(
                f"The row {' '.join(row)!r} has {len(row)} fields for the {len(header)} names of "
                f"the header {' '.join(header)!r}, and spaces do not show which is missing. Write "
                "NaN for a missing value and one word for each name, or save the file as CSV."
            )


def from_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Columns along `point`, with the units that their headers, or a first row, give."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    first = [str(value).strip("()[] ") for value in frame.iloc[0]] if len(frame) else []
    has_units = any(map(_is_unit, first)) and not any(
        re.match(r"[-+.]?\d", value) for value in first
    )
    out, mark = xr.Dataset(), decimal_mark(frame.head(5000).to_numpy(object))
    for k, header in enumerate(map(str, frame.columns)):
        column = frame.iloc[int(has_units) :, k]
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert(None)
        label, unit = split_header(header)
        attrs = {
            "header": f"{header} {first[k]}" if has_units else header,
            "label": label,
            "units": unit or (first[k] if has_units else ""),
        }
        attrs |= {"decimal_mark": mark} if mark else {}
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(float, na_value=np.nan) if numeric else column.to_numpy()
        out[header if header not in out and header != "point" else f"{header} {k}"] = (
            "point",
            values,
            attrs,
        )
    return out


def split_header(header: str) -> tuple[str, str]:
    """A column's name and its units: "u (cm/s)", "u [cm/s]", "u, cm/s", "u_cm_s"."""
    header = plain_signs(header).strip().lstrip("#%").strip()
    bracketed = re.fullmatch(r"([^(\[{]+)((?:[(\[{].*[)\]}]))\s*(\w*)", header)
    if bracketed:
        inside = re.sub(r"[)\]}]\s*[(\[{]", ", ", bracketed[2][1:-1]).strip()
        return f"{bracketed[1].strip()} {bracketed[3]}".strip(), _UNIT_WORDS.get(
            inside.lower(), inside
        )
    if key(header) not in _KNOWN:
        for gap in reversed(list(re.finditer(r"[ _,/]+(?:in )?", header))):
            label, unit = header[: gap.start()], header[gap.end() :].replace("_per_", "/")
            unit = _UNIT_WORDS.get(key(unit), unit)
            if key(label) in _KNOWN and _is_unit(unit):
                return label, unit
    return header, ""


def _is_unit(text: str) -> bool:
    if is_zone(text) or re.match(r"(deg|°|utc$|dd$|\w+ since )", text.lower()):
        return True
    short = 0 < len(text) < 25 and text[0].isalpha()
    return short and any(units.factor(text, target) for target in ("m/s", "m", "s"))


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        lines = [_LEAD_IN.sub("", lines[0]), *lines[1:]]
        lines = [re.sub(r"\s+(?=[(\[])", "", line.strip()).replace("\t", " ") for line in lines]
    try:
        rows = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise VelinvError(
            f"The file is not netCDF, nor a table ({error}). Save it as CSV."
        ) from error


def _score(rows: list[list[str]], named: list[str]) -> tuple[int, bool]:
    """How many kinds of column a line names; then whether that is all it does."""
    cells = [cell for row in rows for cell in row if cell and len(cell) < 100]
    if set(cells) & set(_SEPARATORS):  # It was split at the spaces around its real separator.
        return 0, False
    cells = [cell for cell in cells if cell[-1] not in ",;"]  # Split at the wrong separator.
    labels = [key(split_header(cell)[0]) for cell in cells]
    wanted = {key(name) for name in named}
    kinds = {_KNOWN.get(label) for label in labels} | wanted & {*labels, *map(key, cells)}
    return len(kinds - {None}), all(label in _KNOWN for label in labels)


def read_bytes(source: str | Path) -> bytes:
    import fsspec

    with fsspec.open(str(source), "rb", compression="infer") as file:
        return bytes(file.read())
