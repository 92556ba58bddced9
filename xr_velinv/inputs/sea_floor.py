"""A depth or an elevation on its own grid, such as GEBCO's or ETOPO's, moved to the tracer's."""

import os
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._errors import VelinvError
from ..numerics.interpolation import interpolate
from . import names, units
from .fields import regridding
from .fields.optional_maps import as_depth
from .files.opening import open_beside
from .grid.metrics import Grid, read_grid

_NAMES = "elevation", "z", "altitude", "depth", "bathymetry", "Band1"


def on_the_grid(given: Any, ds: xr.Dataset, tracer: xr.DataArray, grid: Grid) -> Any:
    """`bathymetry` as it came, unless it is a file, or a map with other longitudes and latitudes.

    Each cell then gets the mean depth of the water in it, or 0 if there is none. Only the part
    around the tracer is read.
    """
    floor = _own_map(given, ds, tracer)
    if floor is None:
        return given
    part = floor.to_dataset(name="floor")
    own = read_grid(part, part["floor"])
    xi, eta = regridding.locate(own, grid, "bathymetry")
    if np.isnan(xi).any():
        raise VelinvError(
            f"bathymetry spans {regridding.extent(own)}, and the tracer "
            f"{regridding.extent(grid)}. Download a larger box."
        )
    part = regridding.around(part, own, xi, eta)
    own = read_grid(part, part["floor"])
    depth = units.load(regridding.in_order(as_depth(part["floor"]), own)) * units.scale(floor, "m")
    if (depth < 0).any():
        raise VelinvError(
            "bathymetry has negative depths. If it is an elevation, give it the attribute "
            "positive='up'."
        )
    box = np.divide(grid.geometry.spacing, own.geometry.spacing).astype(int) | 1  # Odd, so centred.
    sums = ndimage.uniform_filter(np.array([np.nan_to_num(depth), depth > 0]), (1, *box))
    total, wet = interpolate(sums, own.geometry, *regridding.locate(own, grid, "bathymetry"), 1)
    mean = np.where(wet > 1e-6, total / np.maximum(wet, 1e-6), 0.0)
    return xr.DataArray(grid.layout.unsort(mean), dims=grid.layout.dims, attrs={"units": "m"})


def _own_map(given: Any, ds: xr.Dataset, tracer: xr.DataArray) -> xr.DataArray | None:
    is_file = (
        isinstance(given, str) and given not in ds.variables and ("." in given or "/" in given)
    )
    if is_file or isinstance(given, os.PathLike):
        given = open_beside(given, ds, "bathymetry")
    if isinstance(given, xr.Dataset):
        maps = [str(name) for name, each in given.data_vars.items() if each.squeeze().ndim == 2]
        named = [name for name in (*names.SEA_FLOOR.find(given), *_NAMES) if name in maps]
        if not (named or len(maps) == 1):
            raise VelinvError("bathymetry has no one map of the depth. Pass that variable alone.")
        return given[(named or maps)[0]].squeeze(drop=True)
    if not isinstance(given, xr.DataArray) or given.ndim != 2:
        return None
    placed = all(role.find(given.coords.to_dataset()) for role in (names.LONGITUDE, names.LATITUDE))
    shared = all(
        dim in tracer.dims
        and np.isin(tracer[dim], given[dim]).all()
        or tracer.sizes.get(dim) == size
        for dim, size in given.sizes.items()
    )
    return given if placed and not shared else None
