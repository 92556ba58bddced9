"""A netCDF result, written under another name and renamed when it is whole."""

import functools
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from tqdm import tqdm
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from .batches import Index, compute, writing
from .targets import SUCCESSOR, Target


def write_netcdf(
    result: xr.Dataset, target: Target, batches: list[list[Index]], quiet: bool
) -> None:
    """`batches` cover the lazy variables. There are none for a result in memory."""
    partial = Path(target.beside(SUCCESSOR).path)
    try:
        with writing(target.name):
            result.to_netcdf(partial, engine="netcdf4", compute=not batches)
        with tqdm(total=sum(map(len, batches)), unit="slice", disable=quiet, delay=2) as bar:
            for batch in batches:
                with writing(target.name), netCDF4.Dataset(partial, "a") as file:
                    compute(result, batch, functools.partial(_write, file, target.name))
                bar.update(len(batch))
        with writing(target.name):
            partial.replace(target.path)
    finally:
        partial.unlink(missing_ok=True)


def _write(file: Any, label: str, name: str, where: tuple[slice, ...], values: Any) -> None:
    """The library is not safe for threads, and others may be reading an input through xarray."""
    with writing(label), NETCDF4_PYTHON_LOCK:
        file[name][where or ...] = values
