"""A netCDF result, written under another name and renamed when it is whole."""

import functools
from typing import Any

import netCDF4
import xarray as xr

from ...inputs.files.formats import netcdf_lock
from .batches import Index, outline, solve, writing
from .targets import Target, replacing


def write_netcdf(
    result: xr.Dataset,
    target: Target,
    windows: dict[Index, Any],
    threads: int = 1,
    quiet: bool = True,
) -> None:
    """`windows` cover the lazy variables. There are none for a result in memory."""
    with replacing(target) as partial, writing(target.name):
        outline(result).to_netcdf(partial, engine="netcdf4", compute=not windows)
        if windows:
            with netCDF4.Dataset(partial, "a") as file:
                write = functools.partial(_write, file)
                solve(result, list(windows), windows, threads, quiet, target.name, write)


def _write(file: Any, name: str, where: tuple[slice, ...], values: Any) -> None:
    """The library is not safe for threads, and others may be reading an input through xarray."""
    with netcdf_lock():
        file[name][where or ...] = values
