"""CARTHE's drifters (GLAD, LASER, SPLASH): comments, then nine columns with no header."""

import re

import xarray as xr

from .. import table
from ..hints import Hints

_ROW = re.compile(r"\s*\S+\s+\d{4}-\d\d-\d\d\s+\d\d:\d\d:[\d.]+(\s+(-?[\d.]+|NaN)){6}\s*")
_HEADER = "id date time latitude longitude position_doubt u(m/s) v(m/s) error(m/s)"


def read(text: str, hints: Hints) -> xr.Dataset | None:
    if not re.search("(?i)carthe|glad|laser|splash", text[:5000]):
        return None
    rows = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] not in "%#"]
    if not (rows and _ROW.fullmatch(rows[0])):
        return None
    return table.read_table("\n".join([_HEADER, *rows]), [])
