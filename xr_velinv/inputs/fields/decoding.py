"""A field as plain values: less its bias, and NaN where its flags or its limits reject it.

Every field goes through `screened`: a tracer that is to be resampled or joined to unlike files, a
velocity, a height and a wind. A tracer on one grid meets the same rules as each window is read.
"""

import re
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from ...numerics.problem import Status
from .. import units
from ..grid.layout import read_layout
from ..products.quality import read_bias, read_quality
from . import fills
from .masks import read_mask

_DIFFERENCE = re.compile(r"bias|error|deviation|stdv|anom|^dt_|nedt|uncertainty")
_NO_LIMITS = -np.inf, np.inf
Conversion = tuple[float, float]  # A factor, and then an offset.


def conversion(name: Any, given: Any, wanted: Any, source: str, origin: str) -> Conversion:
    """From the units of a variable in `source` to those of its namesake in `origin`."""
    units_here, units_there = units.units_of(given), units.units_of(wanted)
    if units_here == units_there or not (units_here and units_there):
        return 1.0, 0.0
    change = units.conversion(units_here, units_there)
    if change is None and (speed := units.factor(units_here, units_there)):
        return speed, 0.0
    if change is None:
        raise VelinvError(
            f"{name!r} is in {units_there!r} in {origin}, and in {units_here!r} in {source}. "
            "Convert the values of one."
        )
    return (change[0], 0.0) if _DIFFERENCE.search(str(name).lower()) else change


def plain(values: Array, limits: fills.Range, change: Conversion) -> Array:
    """(..., y, x) maps with NaN for their fill values, in other units."""
    values = np.array(values, float)
    stack = values.reshape(-1, *values.shape[-2:])
    if fills.clean(stack, limits, False) & Status.FILL_VALUES:
        warn("Some files' pixels hold a fill value, such as 0 or -999, and are taken for gaps.")
    return values * change[0] + change[1]


def screened(ds: xr.Dataset, name: Any, lazy: bool = True) -> xr.DataArray:
    """A field less its bias, with NaN where a flag or its valid range rejects it.

    Unless `lazy` is false, nothing is read. No limits are left among its attributes.
    """
    field, limits = ds[name], fills.valid_range(ds[name])
    ds = lazily(ds) if lazy else ds
    accepted, bias = read_quality(ds, ds[name]), read_bias(ds, ds[name])
    if accepted is None and bias is None and not np.isfinite(limits).any():
        return field
    values = ds.variables[name].to_base_variable().astype(np.result_type(field.dtype, "f4"))
    if accepted is not None:
        values = values.where(accepted.variable)
    if np.isfinite(limits).any():
        values = map_by_map(partial(_within, limits=limits), values)
    if bias is not None:
        values = values - bias.variable.fillna(0)
    attrs = {key: value for key, value in field.attrs.items() if "valid_" not in key}
    data = values.transpose(*field.dims).data
    return xr.DataArray(data, field.coords, field.dims, field.name, attrs)


def lazily(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with its maps as dask arrays, under names that cost no pass over their values."""
    return ds.chunk(token=uuid.uuid4().hex)


def map_by_map(function: Callable[[Array], Array], values: xr.Variable) -> xr.Variable:
    """A function of each map, on the last two dims, so that no result depends on the chunking."""
    dims, whole = [values.dims[-2:]], {"allow_rechunk": True}
    settings: dict[str, Any] = {"vectorize": True, "output_dtypes": [values.dtype]}
    settings |= {"dask": "parallelized", "dask_gufunc_kwargs": whole}
    return xr.apply_ufunc(function, values, input_core_dims=dims, output_core_dims=dims, **settings)


def _within(values: Array, limits: fills.Range) -> Array:
    values = np.where(np.abs(values) < fills.HUGE, values, np.nan)
    fills.within(np.atleast_2d(values)[None], limits)
    return values


def decoded(ds: xr.Dataset, name: Any, water: Array | None, change: Conversion) -> Array:
    """A `screened` (y, x) map in other units, with NaN on land and for any fill value."""
    values = units.load(screened(ds, name, lazy=False))
    return plain(values if water is None else np.where(water, values, np.nan), _NO_LIMITS, change)


def water_of(ds: xr.Dataset, name: Any) -> Array | None:
    """A (y, x) map that is true on water, if one image's Dataset has a mask."""
    field = ds[name]
    mask_and_origin = (
        read_mask(ds, None, field, read_layout(ds, field)) if min(field.shape) >= 4 else None
    )
    if mask_and_origin is None:
        return None
    water = units.load(mask_and_origin[0].broadcast_like(field).transpose(*field.dims)) > 0
    return mask_and_origin[1].checked(water[None], units.load(field)[None, None])[0]


def converted(variable: xr.Variable, change: Conversion, attrs: dict[Any, Any]) -> xr.Variable:
    """Lazily, in other units. Its own limits are applied first, and none is left in `attrs`."""
    data = variable.chunk(dict.fromkeys(variable.dims[-2:], -1)).data
    if variable.ndim < 2:
        data = data * change[0] + change[1]
    else:
        decode = partial(plain, limits=fills.valid_range(variable), change=change)
        data = data.map_blocks(decode, meta=np.empty((0,) * variable.ndim))
    return xr.Variable(variable.dims, data, {k: v for k, v in attrs.items() if "valid_" not in k})
