"""A path, a table or a Dataset of observations, as a Dataset in memory."""

import io
import os
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError, needs
from ..files.formats import NETCDF
from ..files.matlab import read_arrays
from ..packing import plain_values
from ..text import as_text
from . import formats, ragged, table, vocabulary
from .hints import Hints


def open_source(source: Any, hints: Hints) -> xr.Dataset:
    """A known format by its own reader, and anything else as it stands."""
    ds = _opened(source, hints)
    known = (read(ds, hints) for read in formats.DATASET_READERS)
    return ragged.unpacked(next((each for each in known if each is not None), ds))


def _opened(source: Any, hints: Hints) -> xr.Dataset:
    if isinstance(source, dict | pd.DataFrame):
        return table.from_frame(pd.DataFrame(source))
    if isinstance(source, xr.Dataset):
        plain = source.assign(
            {name: plain_values(a.variable) for name, a in source.data_vars.items()}
        )
        return xr.decode_cf(plain, decode_timedelta=False).compute()
    if hasattr(source, "read"):
        raw = source.read()
        return _from_bytes(raw.encode() if isinstance(raw, str) else raw, "The file", hints)
    if not isinstance(source, str | os.PathLike):
        raise VelinvError(
            f"Observations come from a path, a DataFrame or a Dataset, not {type(source).__name__}."
        )
    try:
        if os.path.isdir(source):
            return xr.open_zarr(source, consolidated=False).compute()
        return _from_bytes(table.read_bytes(os.fspath(source)), str(source), hints)
    except OSError as error:
        raise VelinvError(
            f"{source} cannot be read ({error.strerror or 'no such file'}). Check the path."
        ) from error


def _from_bytes(raw: bytes, name: str, hints: Hints) -> xr.Dataset:
    if raw.startswith(b"PK\x03\x04") and b"xl/" in raw:
        return _from_workbook(raw, name, hints)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise VelinvError(f"{name} is an old spreadsheet or an archive. Save it as CSV or .xlsx.")
    if raw.startswith(b"MATLAB"):
        return _from_matlab(read_arrays(raw, name), name)
    if raw.startswith(NETCDF):
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("observations", memory=raw))
        return xr.load_dataset(store, decode_timedelta=False)
    text = as_text(raw)
    for read in formats.TEXT_READERS:
        if (ds := read(text, hints)) is not None:
            return ds
    return table.read_table(text, [name for name in hints.named.values() if name])


def _from_workbook(raw: bytes, name: str, hints: Hints) -> xr.Dataset:
    """The one sheet that is a table of observations, or all that are, if their columns agree."""
    openpyxl = needs("openpyxl", "workbooks", name)
    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise VelinvError(f"{name} is a damaged spreadsheet ({error}). Save it as CSV.") from error
    tables, faults = {}, []
    for sheet in book.worksheets:
        cells = pd.DataFrame(sheet.iter_rows(values_only=True), dtype=object)
        text = as_text(cells.to_csv(sep="\t", header=False, index=False).encode())
        try:
            tables[sheet.title] = table.read_table(text, [n for n in hints.named.values() if n])
        except VelinvError as error:
            faults.append(error)
    if not tables:
        raise faults[0]
    first, *others = tables.values()
    if any(list(each) != list(first) for each in others):
        raise VelinvError(
            f"The sheets {', '.join(tables)} of {name} hold different tables. Save the one that "
            "is wanted by itself."
        )
    if not others or "track" in vocabulary.recognise(first, hints.named):
        return xr.concat(list(tables.values()), "point")
    fitting = [
        each.assign(id=("point", np.full(each.sizes["point"], k, object)))
        for k, each in tables.items()
    ]
    return xr.concat(fitting, "point")


def _from_matlab(arrays: dict[str, Any], name: str) -> xr.Dataset:
    """Vectors of one length, as columns. A lone number, such as a mooring's lon, is repeated."""
    if any(each.ndim > 1 for each in arrays.values()) or not arrays:
        raise VelinvError(
            f"{name} is a MATLAB file that is not vectors alone. Save lon, lat, time, u and v as "
            "vectors of one length, or as CSV."
        )
    count = max(each.size for each in arrays.values())
    columns = {k: np.broadcast_to(a, count) for k, a in arrays.items() if a.size in (1, count)}
    return table.from_frame(pd.DataFrame(columns))
