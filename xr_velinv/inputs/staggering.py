"""Positions and metrics of a model's C-grid, through xgcm."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..numerics.geometry import Array
from . import names, units
from .layout import Layout


def face_dim(ds: xr.Dataset, layout: Layout, axis: int, grid: Any = None) -> str | None:
    """The dim of the faces that array axis 0 or 1 crosses, if the Dataset has one."""
    if grid is not None:
        positions = grid.axes[_axis_name(grid, layout.dims[axis])].coords
        return next((dim for place, dim in positions.items() if place != "center"), None)
    label = ds[layout.dims[axis]].attrs.get("axis")
    for dim in ds.dims:
        attrs = ds[dim].attrs
        if label and attrs.get("axis") == label and "c_grid_axis_shift" in attrs:
            return str(dim)
    return None


def face_index(ds: xr.Dataset, layout: Layout, axis: int, dim: str, grid: Any = None) -> Array:
    """For each sorted cell edge, its index along `dim`; -1 where the file lacks that face."""
    size, count, order = layout.shape[axis], ds.sizes[dim], layout.orders[axis]
    places = face_places(ds, layout, axis, dim)
    if places is not None:
        centres = layout.axis(axis, False).centres
        index = np.full(size + 1, -1)
        near = np.flatnonzero(
            (places > 2 * centres[0] - centres[1]) & (places < 2 * centres[-1] - centres[-2])
        )
        index[np.searchsorted(centres, places[near])] = near
        return index
    if abs(count - size) > 1:
        raise VelinvError(
            f"{dim!r} has {count} faces for the {size} cells of {layout.dims[axis]!r}. "
            "Cut both dims to the same region."
        )
    left = float(ds[dim].attrs.get("c_grid_axis_shift", 0.5)) < 0
    if grid is not None:
        left = grid.axes[_axis_name(grid, layout.dims[axis])].coords.get("left") == dim
    index = np.arange(size + 1) - (0 if count > size or (left and count == size) else 1)
    index[index >= count] = -1
    return index if order[0] < order[-1] else index[::-1]


def face_places(ds: xr.Dataset, layout: Layout, axis: int, dim: str) -> Array | None:
    """The parameter at each face along `dim`, where a coordinate gives it."""
    centre = layout.dims[axis]
    if dim == centre or dim not in ds.coords or centre not in layout.coordinates:
        return None
    values = units.load(ds[dim])
    if layout.metres is not None:
        values = values * units.scale(ds[dim], "m", layout.metres) / layout.metres
    return layout.to_parameter(values, axis) if layout.lines is not None else None


def c_grid_metrics(ds: xr.Dataset, layout: Layout, grid: Any) -> dict[str, Array] | None:
    """Sorted `area`, and `length` and `distance` 0 and 1 of the faces; None if any is absent."""
    if grid is not None and not hasattr(grid, "get_metric"):
        raise VelinvError(f"grid must be an xgcm.Grid, not {type(grid).__name__}.")
    faces = [face_dim(ds, layout, axis, grid) for axis in (0, 1)]
    if None in faces or any(face not in ds.dims for face in faces):
        return None
    user, grid = grid, grid or _build(ds, layout, faces)
    if grid is None:
        return None
    labels = [_axis_name(grid, dim) for dim in layout.dims]

    def metric(dims: list[Any], axes: tuple[str, ...]) -> Array:
        like = xr.DataArray(np.broadcast_to(0.0, [ds.sizes[dim] for dim in dims]), dims=dims)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # xgcm notes each metric that it interpolates.
            found = grid.get_metric(like, axes).squeeze(drop=True)
        return units.load(found.variable.set_dims(like.sizes).transpose(*dims))

    try:
        out = {"area": layout.sort(metric(list(layout.dims), (labels[1], labels[0])))}
        for axis in (0, 1):
            dims = [faces[k] if k == axis else layout.dims[k] for k in (0, 1)]
            index = face_index(ds, layout, axis, str(faces[axis]), user)
            present = np.flatnonzero(index >= 0)
            index = index[np.clip(np.arange(len(index)), present[0], present[-1])]
            for name, label in (("distance", labels[axis]), ("length", labels[1 - axis])):
                values = metric(dims, (label,)).take(index, axis)
                out[f"{name}{axis}"] = values.take(layout.orders[1 - axis], 1 - axis)
    except KeyError:
        return None
    return out


def _build(ds: xr.Dataset, layout: Layout, faces: list[Any]) -> Any:
    wanted = [name for group in names.C_GRID_METRICS.values() for name in group]
    if not all(name in ds.variables for name in wanted):
        return None
    import xgcm

    coords = {
        label: {"center": centre, "left": face}
        for label, centre, face in zip("YX", layout.dims, faces, strict=True)
    }
    metrics = xr.Dataset({name: ds[name].variable for name in wanted})
    return xgcm.Grid(
        metrics,
        coords=coords,
        metrics=names.C_GRID_METRICS,
        padding="extend",
        autoparse_metadata=False,
    )


def _axis_name(grid: Any, dim: str) -> str:
    for name, axis in grid.axes.items():
        if dim in axis.coords.values():
            return str(name)
    raise VelinvError(f"The xgcm grid has no axis for the dim {dim!r}. Build it on this Dataset.")
