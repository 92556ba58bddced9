"""A Dataset put in the plain form that the readers expect. No data is read, and none is changed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import VelinvError
from . import names, units
from .grid import models
from .time.calendars import plain_times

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
    return _on_one_set_of_dims(_with_a_steady_grid(ds))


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


def _with_a_steady_grid(ds: xr.Dataset) -> xr.Dataset:
    """`xr.concat` gives the grid's variables a time dim, unless they were coordinates."""
    times = {dim for dim in ds.dims if names.TIME.matches(dim, {})}
    times |= {d for n in names.TIME.find(ds) if ds[n].ndim == 1 for d in ds[n].dims if n != "T"}
    for name, variable in ds.variables.items():
        position = any(role.matches(name, variable.attrs) for role in POSITIONS)
        dims = [dim for dim in variable.dims if dim in times]
        if len(dims) != 1 or variable.ndim < 3 or not (position or name in models.GRID_VARIABLES):
            continue
        first = variable.isel({dims[0]: 0})
        if position:
            _check_steady(str(name), variable, dims[0])
        ds = ds.assign_coords({name: first}) if name in ds.coords else ds.assign({name: first})
    return ds


def _check_steady(name: str, position: xr.Variable, dim: Any) -> None:
    count = position.sizes[dim]
    first, *others = (
        units.load(position.isel({dim: k})) for k in {0: 0, count // 2: 0, count - 1: 0}
    )
    if not all(same_positions(first, other) for other in others):
        raise VelinvError(
            f"The position {name!r} changes along {dim!r}, as for successive swaths. Interpolate "
            "the images to one grid first."
        )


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
