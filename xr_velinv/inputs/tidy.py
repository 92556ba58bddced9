"""A Dataset put in the plain form that the readers expect. The user's own is never changed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import names, units
from .fields.velocity import one_turn
from .files import joining, meshes
from .files.opening import open_beside
from .grid import models
from .grid.moving import has_moving_positions, positions_in_time, time_dims
from .limits import check_shape
from .packing import plain_values
from .products.layouts import usual_layout
from .time.calendars import plain_times
from .time.pixels import in_seconds

_OF_A_CRS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}  # Its attributes.


def tidy(ds: xr.Dataset) -> xr.Dataset:
    """Units as attributes, packing undone, times as plain dates, and the grid without a time."""
    changed = {}
    for name, variable in ds.variables.items():
        plain = plain_times(plain_values(variable))
        if plain is not variable:
            changed[name] = plain
    if changed:
        coords = {name: changed.pop(name) for name in list(changed) if name in ds.coords}
        ds = ds.drop_vars(list(coords)).assign_coords(coords).assign(changed)
    ds = _with_a_steady_grid(_gridded(usual_layout(ds)))
    return _with_true_times(_without_halo(_on_one_set_of_dims(ds)))


def tidy_forcing(given: Any, ds: xr.Dataset, what: str) -> Any:
    """A wind or a background for the maps of `ds`, opened and tidied. Anything else is left.

    Of a time that is there twice, as where two downloads meet, the last counts.
    """
    given = open_beside(given, ds, what)
    given = given.to_dataset() if isinstance(given, xr.DataArray) and given.name else given
    if not isinstance(given, xr.Dataset):
        return given
    given = one_turn(tidy(given))
    for dim in time_dims(given) & set(given.indexes):
        given = given if given.indexes[dim].is_unique else given.drop_duplicates(dim, keep="last")
    return given


def _gridded(ds: xr.Dataset) -> xr.Dataset:
    """A mesh, or swaths that each have their own positions, on one grid."""
    if meshes.is_mesh(ds):
        return meshes.on_a_grid(ds)
    if not has_moving_positions(ds):
        return ds
    gridded = joining.joined({"the Dataset": ds}, joining.Wanted())
    return gridded if any(each.chunks for each in ds.data_vars.values()) else gridded.compute()


def _with_a_steady_grid(ds: xr.Dataset) -> xr.Dataset:
    """`xr.concat` gives the grid's variables and CRS a time dim, unless they are coordinates."""
    times, positions = time_dims(ds), positions_in_time(ds)
    for name, variable in ds.variables.items():
        dims = [dim for dim in variable.dims if dim in times]
        mapping = variable.ndim == 1 and _OF_A_CRS & set(variable.attrs)
        metric = variable.ndim >= 3 and name in models.GRID_VARIABLES
        if len(dims) == 1 and (name in positions or mapping or metric):
            first = variable.isel({dims[0]: 0})
            ds = ds.assign_coords({name: first}) if name in ds.coords else ds.assign({name: first})
    return ds


def _without_halo(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset less the columns at which a global grid repeats its own meridians."""
    for name in names.LONGITUDE.find(ds)[:1]:
        lon = ds.variables[name]
        has_maps = any(each.ndim >= 3 for each in ds.variables.values())
        if lon.ndim not in (1, 2) or lon.shape[-1] < 8 or not has_maps:
            continue
        if lon.ndim == 2:  # Its rows may lie in one chunk.
            check_shape(dict(lon.sizes))
        rows = np.atleast_2d(units.load(lon[[0, len(lon) // 2]] if lon.ndim == 2 else lon))
        ends = rows[0, :4, None] == rows[0, -4:]
        turn = abs(np.unwrap(rows[0], period=360)[-1] - rows[0, 0])
        if ends.any() and turn > 359 and (rows == rows[0]).all():
            width = int(ends.any(axis=1).sum())
            ds = ds.isel({lon.dims[-1]: slice(width // 2, lon.shape[-1] - width + width // 2)})
    return ds


def _with_true_times(ds: xr.Dataset) -> xr.Dataset:
    """GHRSST's day and night files bear one time, and only their pixels' delays tell them apart."""
    time, delays = ds.variables.get("time"), ds.get("sst_dtime")
    if time is None or delays is None or time.ndim != 1 or time.dtype.kind != "M":
        return ds
    if len(np.unique(time.values)) == time.size or time.dims[0] not in delays.dims:
        return ds
    late = in_seconds(delays)
    usual = [
        pd.Series(units.load(each).ravel()).median() for each in late.transpose(*time.dims, ...)
    ]
    shift = xr.Variable(time.dims, np.nan_to_num(usual).round())
    ds = ds.assign(sst_dtime=(late - shift).drop_attrs(deep=False).assign_attrs(units="s"))
    moved = xr.Variable(time.dims, time.values + shift.values.astype("m8[s]"), time.attrs)
    return ds.assign_coords(time=moved).sortby("time")


def _on_one_set_of_dims(ds: xr.Dataset) -> xr.Dataset:
    """Some models name the mesh's dims differently from the tracer's."""
    for mesh, tracer_dims in models.MESH_DIMS:
        renamed = dict(zip(mesh, tracer_dims, strict=True))
        if not all(a in ds.dims and ds.sizes[a] == ds.sizes.get(b) for a, b in renamed.items()):
            continue
        on_mesh = {name: each for name, each in ds.variables.items() if set(mesh) <= set(each.dims)}
        dims = {dim for each in on_mesh.values() for dim in each.dims}
        if not any(names.TIME.matches(dim, {}) and ds.sizes[dim] > 1 for dim in dims):
            moved = {
                name: ([renamed.get(str(dim), dim) for dim in each.dims], each.data, each.attrs)
                for name, each in on_mesh.items()
            }
            ds = ds.drop_vars(list(moved)).assign(moved)
    return ds
