"""Positions that have a time dim: a grid that was repeated, or swaths that each lie elsewhere."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import names, units

POSITIONS = (names.LONGITUDE, names.LATITUDE, names.X, names.Y)


def time_dims(ds: xr.Dataset) -> set[Any]:
    times = {dim for dim in ds.dims if names.TIME.matches(dim, {})}
    named = (ds.variables[name] for name in names.TIME.find(ds) if name != "T")
    return times | {each.dims[0] for each in named if each.ndim == 1}


def positions_in_time(ds: xr.Dataset) -> dict[Any, Any]:
    """The maps of positions that have a time dim, and that dim."""
    times, positions = time_dims(ds), {}
    for name, variable in ds.variables.items():
        dims = [dim for dim in variable.dims if dim in times]
        if len(dims) == 1 and variable.ndim >= 3:
            if any(role.matches(name, variable.attrs) for role in POSITIONS):
                positions[name] = dims[0]
    return positions


def has_moving_positions(ds: xr.Dataset) -> bool:
    """Whether they change along time, as those of successive swaths do."""
    for name, dim in positions_in_time(ds).items():
        position, count = ds.variables[name], ds.sizes[dim]
        slices = dict.fromkeys((0, count // 2, count - 1) if count > 1 else ())
        maps = [units.load(position.isel({dim: k})) for k in slices]
        if not all(same_positions(maps[0], other) for other in maps[1:]):
            return True
    return False


def same_positions(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sets of positions agree, to a hundredth of a cell or single precision."""
    steps = pd.Series(np.concatenate([np.diff(one, axis=k).ravel() for k in range(one.ndim)]))
    cell = np.nan_to_num(steps[steps != 0].abs().median())
    return not (np.abs(one - other) > 0.01 * cell + 2e-7 * np.abs(one)).any()
