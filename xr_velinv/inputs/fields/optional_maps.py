"""An option that is a map, such as a depth or a diffusivity, on the tracer's own dims."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..packing import plain_array


def read_map(
    ds: xr.Dataset, value: Any, option: str, tracer: xr.DataArray, target: str | None = None
) -> xr.DataArray:
    """An option given as a name, a DataArray or a number, on the tracer's dims, in `target`."""
    if isinstance(value, xr.DataArray):
        array = _aligned(plain_array(value.rename(value.name or option)), tracer, option)
    elif hasattr(value, "magnitude") and not np.ndim(value):
        array = xr.DataArray(float(value.magnitude), name=option, attrs={"units": str(value.units)})
    elif isinstance(value, int | float | np.number) and not isinstance(value, bool):
        array = xr.DataArray(float(value))
    elif isinstance(value, str):
        array = names.lookup(ds, value, option)
    else:
        raise VelinvError(
            f"{option} must be a variable's name, a DataArray or a number, not "
            f"{type(value).__name__}. Wrap an array as xr.DataArray(values, dims=...)."
        )
    array = array.isel({d: 0 for d in array.dims if array.sizes[d] == 1}, drop=True)
    array = (
        as_depth(array).assign_attrs(array.attrs) if option in ("depth", "bathymetry") else array
    )
    if not set(array.dims) <= set(tracer.dims):
        raise VelinvError(
            f"{option} has dims {array.dims}, but the tracer has {tracer.dims}. "
            "Select or rename the others."
        )
    if target is None or units.scale(array, target) == 1:
        return array
    return array * units.scale(array, target)


def as_depth(floor: xr.DataArray) -> xr.DataArray:
    """A depth as it is. An elevation that says it is one, as GEBCO's does, with 0 on land."""
    said = f"{floor.attrs.get('positive')} {floor.attrs.get('standard_name')}"
    is_elevation = re.search(r"^up | (height|altitude|surface_altitude|bedrock_altitude)", said)
    return (-floor).clip(min=0) if is_elevation else floor


def _aligned(array: xr.DataArray, tracer: xr.DataArray, option: str) -> xr.DataArray:
    """The array in the order of the tracer's labels."""
    for dim in set(array.dims) & set(tracer.dims):
        fits = array.sizes[dim] == tracer.sizes[dim]
        if dim in array.indexes and dim in tracer.indexes:
            labels, wanted = (a[dim].values for a in (array, tracer))
            if fits and np.array_equal(labels, wanted):
                continue
            if labels.dtype.kind == "f" and fits and np.allclose(labels, wanted, rtol=1e-6, atol=0):
                continue
            fits = bool(np.isin(wanted, labels).all())
            if fits:
                order = np.argsort(labels)
                array = array.isel({dim: order[np.searchsorted(labels[order], wanted)]})
        if not fits:
            raise VelinvError(
                f"{option} does not match the tracer along {dim!r}. Put it on the tracer's grid, "
                "for example with .interp_like(ds)."
            )
    return array
