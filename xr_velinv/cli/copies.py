"""Further outputs of one run, which are copied from the first and so cost no solve."""

from argparse import Namespace

import xarray as xr

from .._errors import VelinvError
from .._privacy import public
from ..inputs.products.times import time_name
from ..numerics.problem import Status
from ..outputs.exports import exporter
from ..outputs.result import MEMBER
from ..outputs.stores.batches import writing
from ..outputs.stores.targets import Target, replacing
from . import pictures


def in_order(names: list[str]) -> list[str]:
    """The outputs, with the one that holds most first: a store, or else a netCDF file."""
    targets = {name: Target.of(name) for name in names}
    stores = [name for name, each in targets.items() if each.is_zarr or each.is_repository]
    if len(stores) > 1:
        raise VelinvError("One run writes one store. Make the others *.nc, *.tif or *.grib2.")
    if len({each.url for each in targets.values()}) < len(names):
        raise VelinvError("An output is named twice. Give each -o a name of its own.")
    return sorted(names, key=lambda name: (name not in stores, exporter(name) is not None))


def check(names: list[str], arguments: Namespace, first: Target, inputs: list[str]) -> None:
    """Refuse, before any work, a copy that could not be written."""
    for name in names:
        if not Target.of(name).is_local or first.holds(Target.of(name)):
            raise VelinvError(
                f"{name} must be a local file outside {first.name}. Name it otherwise."
            )
        pictures.check_beside(name, arguments, first, inputs)


def write(name: str, result: xr.Dataset, first: Target, appended: bool) -> None:
    """A format that holds one flow gets the members' mean.

    Beside a store that is `appended` to, a copy starts at the last time that is no forecast.
    """
    time, kind, target = time_name(result), exporter(name), Target.of(name)
    if appended and time in result.dims:
        status = result["status"].fillna(0).astype(int) & int(Status.FORECAST)
        past = (status == 0).any([dim for dim in status.dims if dim != time]).values.nonzero()[0]
        result = result.isel({time: slice(past.max(initial=0), None)})
    if kind and MEMBER in result.dims:
        drawn = [k for k, each in result.data_vars.items() if MEMBER in each.dims]
        result = result.assign(result[drawn].mean(MEMBER, keep_attrs=True)).drop_dims(
            MEMBER, errors="ignore"
        )
    with replacing(target) as partial, writing(target.name):
        if kind:
            kind(result).write(result, partial)
        else:
            result.drop_encoding().to_netcdf(partial, engine="netcdf4")
    pictures.remember(name, first)
    print(public(f"Wrote {name}"))
