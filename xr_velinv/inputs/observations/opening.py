"""A path, a table or a Dataset of observations, as a Dataset in memory."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import names
from . import table

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_source(source: Any, named: list[str]) -> xr.Dataset:
    """`named` are the columns that the user named, which help to find a table's header."""
    return _joined(_opened(source, named))


def _opened(source: Any, named: list[str]) -> xr.Dataset:
    if isinstance(source, dict | pd.DataFrame):
        return table.from_frame(pd.DataFrame(source))
    if isinstance(source, xr.Dataset):
        return xr.decode_cf(source, decode_timedelta=False).compute()
    if hasattr(source, "read"):
        raw = source.read()
        return table.read_table(raw.encode() if isinstance(raw, str) else raw, named)
    if not isinstance(source, str | os.PathLike):
        raise VelinvError(
            f"Observations come from a path, a DataFrame or a Dataset, not {type(source).__name__}."
        )
    try:
        if os.path.isdir(source):
            return xr.open_zarr(source, consolidated=False).compute()
        raw = table.read_bytes(os.fspath(source))
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise VelinvError(f"{source} is a spreadsheet or an archive. Save it as CSV.")
        if not raw.startswith(_NETCDF):
            return table.read_table(raw, named)
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("observations", memory=raw))
        return xr.load_dataset(store, decode_timedelta=False)
    except OSError as error:
        raise VelinvError(
            f"{source} cannot be read ({error.strerror or 'no such file'}). Check the path."
        ) from error


def _joined(ds: xr.Dataset) -> xr.Dataset:
    """OceanSITES gives time, latitude, longitude and position a dim each, for the same records."""
    times = [d for d in ds.dims if names.TIME.matches(d, {})]
    spread = {d for v in ds.data_vars.values() if v.ndim > 1 for d in v.dims}
    for dim in [d for d in ds.dims if str(d).lower() in ("latitude", "longitude", "position")]:
        if ds.sizes[dim] == 1:
            ds = ds.squeeze(dim)
        elif times and dim not in spread and ds.sizes[dim] == ds.sizes[times[0]]:
            own = {
                n: (times[0], v.values, v.attrs)
                for n, v in ds.variables.items()
                if v.dims == (dim,)
            }
            ds = ds.drop_dims([dim]).assign(own)
    return ds
