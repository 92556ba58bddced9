"""A Dataset put in the plain form that the readers expect. The user's own is never changed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import names, units
from .grid import models
from .time.calendars import plain_times
from .time.pixels import in_seconds

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
POSITIONS = (names.LONGITUDE, names.LATITUDE, names.X, names.Y)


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
    return _with_true_times(_without_halo(_on_one_set_of_dims(_with_a_steady_grid(_gridded(ds)))))


def plain_values(variable: xr.Variable) -> xr.Variable:
    """Without pint's wrapper, and with the fill and the packing that it was opened without."""
    if is_quantified(variable):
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


def is_quantified(variable: xr.Variable) -> bool:
    return hasattr(variable._data, "magnitude")  # `data` would load a variable that is on disk.


def _gridded(ds: xr.Dataset) -> xr.Dataset:
    """A mesh, or swaths that each have their own positions, on one grid."""
    from .grid import meshes

    if meshes.is_mesh(ds):
        return meshes.on_a_grid(ds)
    if not has_moving_positions(ds):
        return ds
    from .files import joining  # It builds on this module.

    gridded = joining.joined({"the Dataset": ds}, ())
    return gridded if any(each.chunks for each in ds.data_vars.values()) else gridded.compute()


def _time_dims(ds: xr.Dataset) -> set[Any]:
    times = {dim for dim in ds.dims if names.TIME.matches(dim, {})}
    named = (ds.variables[name] for name in names.TIME.find(ds) if name != "T")
    return times | {each.dims[0] for each in named if each.ndim == 1}


def _positions_in_time(ds: xr.Dataset) -> dict[Any, Any]:
    """The maps of positions that have a time dim, and that dim."""
    times, found = _time_dims(ds), {}
    for name, variable in ds.variables.items():
        dims = [dim for dim in variable.dims if dim in times]
        if len(dims) == 1 and variable.ndim >= 3:
            if any(role.matches(name, variable.attrs) for role in POSITIONS):
                found[name] = dims[0]
    return found


def has_moving_positions(ds: xr.Dataset) -> bool:
    """Whether they change along time, as those of successive swaths do."""
    for name, dim in _positions_in_time(ds).items():
        position, count = ds.variables[name], ds.sizes[dim]
        slices = dict.fromkeys((0, count // 2, count - 1) if count > 1 else ())
        maps = [units.load(position.isel({dim: k})) for k in slices]
        if not all(same_positions(maps[0], other) for other in maps[1:]):
            return True
    return False


def _with_a_steady_grid(ds: xr.Dataset) -> xr.Dataset:
    """`xr.concat` gives the grid's variables and CRS a time dim, unless they are coordinates."""
    times, positions = _time_dims(ds), _positions_in_time(ds)
    for name, variable in ds.variables.items():
        dims = [dim for dim in variable.dims if dim in times]
        mapping = variable.ndim == 1 and {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(
            variable.attrs
        )
        metric = variable.ndim >= 3 and name in models.GRID_VARIABLES
        if len(dims) == 1 and (name in positions or mapping or metric):
            first = variable.isel({dims[0]: 0})
            ds = ds.assign_coords({name: first}) if name in ds.coords else ds.assign({name: first})
    return ds


def _without_halo(ds: xr.Dataset) -> xr.Dataset:
    """Without the columns at which a global grid repeats its own meridians."""
    for name in names.LONGITUDE.find(ds)[:1]:
        lon = ds.variables[name]
        if (
            lon.ndim not in (1, 2)
            or lon.shape[-1] < 8
            or not any(a.ndim >= 3 for a in ds.variables.values())
        ):
            continue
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


def same_positions(one: np.ndarray, other: np.ndarray) -> bool:
    """To a hundredth of a cell, or to single precision, wherever both are known."""
    steps = pd.Series(np.concatenate([np.diff(one, axis=k).ravel() for k in range(one.ndim)]))
    cell = np.nan_to_num(steps[steps != 0].abs().median())
    return not (np.abs(one - other) > 0.01 * cell + 2e-7 * np.abs(one)).any()


def _on_one_set_of_dims(ds: xr.Dataset) -> xr.Dataset:
    """Some models name the mesh's dims differently from the tracer's."""
    for mesh, own in models.MESH_DIMS:
        if all(
            a in ds.dims and ds.sizes[a] == ds.sizes.get(b) for a, b in zip(mesh, own, strict=True)
        ):
            moved = [n for n, v in ds.variables.items() if set(mesh) <= set(v.dims)]
            if not any(
                names.TIME.matches(d, {}) and ds.sizes[d] > 1 for n in moved for d in ds[n].dims
            ):
                renamed = dict(zip(mesh, own, strict=True))
                variables = {}
                for name in moved:
                    old = ds.variables[name]
                    variables[name] = xr.Variable(
                        [renamed.get(str(d), d) for d in old.dims], old.data, old.attrs
                    )
                ds = ds.drop_vars(moved).assign(variables)
    return ds
