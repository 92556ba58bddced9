"""A netCDF result, written under another name and renamed when it is whole."""

from pathlib import Path

import netCDF4
import xarray as xr
from tqdm import tqdm

from .batches import Index, computed, writing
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
                pieces = computed(result, batch)
                with writing(target.name), netCDF4.Dataset(partial, "a") as file:
                    for name, where, values in pieces:
                        file[name][where or ...] = values
                bar.update(len(batch))
        with writing(target.name):
            partial.replace(target.path)
    finally:
        partial.unlink(missing_ok=True)
