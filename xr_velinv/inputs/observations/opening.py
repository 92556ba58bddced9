"""A path, a table or a Dataset of observations, as a Dataset in memory."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ..tidy import plain_values
from . import formats, ragged, table
from .hints import Hints

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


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
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise VelinvError(f"{name} is a spreadsheet or an archive. Save it as CSV.")
    if raw.startswith(NETCDF):
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("observations", memory=raw))
        return xr.load_dataset(store, decode_timedelta=False)
    text = table.as_text(raw)
    for read in formats.TEXT_READERS:
        if (ds := read(text, hints)) is not None:
            return ds
    return table.read_table(text, [name for name in hints.named.values() if name])
