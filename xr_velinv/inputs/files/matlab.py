"""MATLAB files, whose arrays have neither named dims nor units."""

import io
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names

_DATENUM_1970 = 719529.0
_DATENUMS = 693962.0, 767011.0  # The years 1900 to 2100.
_TIMES = ("time", "t", "datenum", "dnum", "mtime", "date", "dates", "times")


def read_arrays(raw: bytes, source: str) -> dict[str, Array]:
    """The numeric arrays, with those of any struct, in MATLAB's own order of axes."""
    if raw.startswith(b"MATLAB 7.3"):
        raise VelinvError(
            f"{source} is a MATLAB file of version 7.3. Save it with save(..., '-v7')."
        )
    from scipy.io import loadmat

    def walk(content: dict[str, Any]) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for name, value in content.items():
            if isinstance(value, dict):
                arrays = walk(value) | arrays
            elif not name.startswith("__") and np.asarray(value).dtype.kind in "fiub":
                arrays[name] = np.asarray(value)
        return arrays

    return walk(loadmat(io.BytesIO(raw), simplify_cells=True))


def open_matlab(source: str) -> xr.Dataset:
    """Maps, whose axes are told by their lengths. Of two alike, rows are y, as meshgrid has it."""
    with open(source, "rb") as file:
        arrays = read_arrays(file.read(), source)
    y, x = (
        _first(arrays, *roles) for roles in ((names.LATITUDE, names.Y), (names.LONGITUDE, names.X))
    )
    time = next((name for name in arrays if name.lower() in _TIMES), None)
    if x is None or y is None or time is None:
        raise VelinvError(
            f"{source} is a MATLAB file with {', '.join(arrays) or 'no arrays'}. Maps need lon and "
            "lat (or x and y, in m) and time (datenums), under those names."
        )
    days = np.atleast_1d(arrays.pop(time)).astype(float)
    if not ((days > _DATENUMS[0]) & (days < _DATENUMS[1])).all():
        raise VelinvError(f"The {time!r} in {source} holds no MATLAB datenums. Convert it to them.")
    plane = ("row", "column") if arrays[x].ndim == 2 else (y, x)
    shape = arrays[x].shape if arrays[x].ndim == 2 else (arrays[y].size, arrays[x].size)
    coords: dict[str, Any] = {
        n: (plane if arrays[n].ndim == 2 else n, arrays.pop(n)) for n in (y, x)
    }
    coords["time"] = pd.to_datetime(days - _DATENUM_1970, unit="D").round("s")
    sizes, maps = dict(zip(plane, shape, strict=True)) | {"time": len(days)}, {}
    orders = [(*plane, "time"), (*plane[::-1], "time"), ("time", *plane), ("time", *plane[::-1])]
    for name, values in arrays.items():
        fits = [
            d for d in (*orders, plane, plane[::-1]) if values.shape == tuple(map(sizes.get, d))
        ]
        if len(fits) > 1 and plane[0] == y:
            raise VelinvError(
                f"{name!r} in {source} has the shape {values.shape}, so its axes cannot be told "
                "apart. Save 2-D lon and lat from meshgrid with it, or drop one row."
            )
        if fits:
            maps[name] = fits[0], values
    return xr.Dataset(maps, coords).transpose("time", *plane)


def _first(arrays: dict[str, Array], *roles: names.Role) -> str | None:
    return next((name for role in roles for name in arrays if role.matches(name, {})), None)
