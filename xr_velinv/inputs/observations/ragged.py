"""Layouts that keep one record on several dims: CF's ragged arrays, and OceanSITES."""

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names
from .vocabulary import key

INSTANCE = "velinv_instance"  # The trajectory or station that each sample belongs to.


def unpacked(ds: xr.Dataset) -> xr.Dataset:
    """A CF ragged array as a table: each station's or track's values repeat by sample."""
    links = _links(ds)
    while links:
        samples = [sample for sample, _ in links.values()]
        instance = next(dim for dim in links if dim not in samples)  # The outermost first.
        sample, index = links.pop(instance)
        known = (index >= 0) & (index < ds.sizes[instance])
        if INSTANCE not in ds:
            ds = ds.assign({INSTANCE: (instance, np.arange(ds.sizes[instance]))})
        rows = {
            dim: index[known] if dim == instance else np.flatnonzero(known)
            for dim in (instance, sample)
        }
        ds = ds.drop_indexes([instance, sample], errors="ignore")
        ds = ds.isel({dim: xr.Variable(sample, each) for dim, each in rows.items()})
        links = {
            dim: (s, i[known])
            if s == sample
            else (s, np.where(known[i], np.cumsum(known)[i] - 1, -1) if dim == sample else i)
            for dim, (s, i) in links.items()
        }
    return _joined(ds)


def _links(ds: xr.Dataset) -> dict[str, tuple[str, Array]]:
    """For each dim of instances, the dim of its samples and the instance of each sample."""
    links = {}
    for name, variable in ds.variables.items():
        attrs = variable.attrs
        if variable.ndim != 1 or variable.dtype.kind not in "fiu":
            continue
        instances, counts = (
            str(variable.dims[0]),
            np.nan_to_num(variable.values, nan=-1).astype(int),
        )
        if attrs.get("instance_dimension") in ds.dims:
            links[attrs["instance_dimension"]] = instances, counts
        elif "sample_dimension" in attrs or key(name) == "rowsize":
            total = counts.clip(0).sum()
            fitting = [dim for dim, size in ds.sizes.items() if size == total and dim != instances]
            sample = str(attrs.get("sample_dimension") or next(iter(fitting), None))
            if ds.sizes.get(sample, -1) < total:
                raise VelinvError(
                    f"{name!r} counts {total} samples, which the file does not have. Open the "
                    "whole file, and select from the result."
                )
            index = np.repeat(np.arange(len(counts)), counts.clip(0))
            links[instances] = (
                sample,
                np.pad(index, (0, ds.sizes[sample] - total), constant_values=-1),
            )
    return links


def _joined(ds: xr.Dataset) -> xr.Dataset:
    """OceanSITES gives time, latitude, longitude and position a dim each, for the same records."""
    times = [d for d in ds.dims if names.TIME.matches(d, {})]
    spread = {d for v in ds.data_vars.values() if v.ndim > 1 for d in v.dims}
    for dim in [d for d in ds.dims if str(d).lower() in ("latitude", "longitude", "position")]:
        if ds.sizes[dim] == 1:
            ds = ds.squeeze(dim)
        elif times and dim not in spread and ds.sizes[dim] == ds.sizes[times[0]]:
            one_each = {
                n: (times[0], v.values, v.attrs)
                for n, v in ds.variables.items()
                if v.dims == (dim,)
            }
            ds = ds.drop_dims([dim]).assign(one_each)
    return ds
