"""One file's map as plain values, for when files cannot be joined as they are.

Maps on one grid are decoded as each window is read. Those that are to be resampled or converted
go through the same steps here first, since afterwards a flag or a fill value is past recognition.
"""

import re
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


def decoded(ds: xr.Dataset, name: Any, water: Array | None, change: Conversion) -> Array:
    """A (y, x) map less its bias, with NaN where a flag, the mask or a fill value rejects it."""
    field = ds[name]
    values, accepted, bias = units.load(field), read_quality(ds, field), read_bias(ds, field)
    if accepted is not None:
        values = np.where(units.load(accepted.transpose(*field.dims)), values, np.nan)
    values = values if water is None else np.where(water, values, np.nan)
    values = plain(values, fills.valid_range(field), change)
    if bias is not None:
        values -= change[0] * np.nan_to_num(units.load(bias.transpose(*field.dims)))
    return values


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
