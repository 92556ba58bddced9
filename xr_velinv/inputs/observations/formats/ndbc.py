"""Current profiles in the text files of NOAA's National Data Buoy Center.

Times are UTC, directions are those that the water flows towards, and speeds are in cm/s. The files
hold no position.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..hints import Hints
from .common import TOWARDS, numbers

_CLOCK = ("year", "month", "day", "hour", "minute")


def read(text: str, hints: Hints) -> xr.Dataset | None:
    header = re.search(
        r"^\s*#?\s*(YY(YY)?\s+MM\s+DD\s+hh\s.*DIR0?1\b.*)", text, re.MULTILINE | re.IGNORECASE
    )
    if header is None:
        return None
    codes = header[1].upper().split()
    rows = [line.split() for line in text[header.end() :].split("\n") if re.match(r"\s*\d", line)]
    table, clock = numbers(rows, len(codes)), 5 if codes[4] == "MM" else 4
    table[:, 0] += np.where(table[:, 0] < 70, 2000, np.where(table[:, 0] < 100, 1900, 0))
    times = pd.to_datetime(pd.DataFrame(table[:, :clock], columns=_CLOCK[:clock]), errors="coerce")
    depth, direction, speed = (
        table[:, [code.startswith(kind) for code in codes]] for kind in ("DEP", "DIR", "SPD")
    )
    dims = "time", "bin"
    variables = {
        "depth": (dims, depth, {"units": "m"}),
        "direction": (dims, direction, TOWARDS),
        "speed": (dims, np.where(speed < 999, speed, np.nan), {"units": "cm/s"}),
    }
    return xr.Dataset(variables, {"time": times.to_numpy()})
