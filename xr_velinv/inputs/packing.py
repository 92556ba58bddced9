"""Values as plain numbers, however they were wrapped or packed."""

from typing import Any

import xarray as xr

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def plain_values(variable: xr.Variable) -> xr.Variable:
    """A variable as plain numbers: free of pint, with any undecoded fill and packing applied."""
    if hasattr(wrapped_array(variable), "magnitude"):
        data: Any = variable.data
        attrs = variable.attrs | {"units": str(data.units)}
        variable = xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)
    if variable.ndim and variable.dtype.kind in "fiu" and _PACKING & set(variable.attrs):
        raw = xr.Dataset({"values": variable.to_base_variable()})
        settings: dict[str, Any] = dict.fromkeys(("decode_times", "decode_timedelta"), False)
        variable = xr.decode_cf(raw, decode_coords=False, **settings)["values"].variable
    return variable


def plain_array(array: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(plain_values(array.variable), coords=array.coords, name=array.name)


def wrapped_array(variable: xr.Variable) -> Any:
    """The array in a variable, unread. The public `data` would load one that is still on disk."""
    return variable._data
