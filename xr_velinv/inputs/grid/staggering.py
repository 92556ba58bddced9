"""A staggered model's faces and metrics, held by xgcm."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array, Axis
from .. import units
from . import models
from .layout import Layout

_AXES = "YX"  # xgcm's names for array axes 0 and 1.


@dataclass(frozen=True)
class ModelMetrics:
    """Sorted maps in m, as far as the model gives them, and the names that they came from.

    `sizes` are the cells' along (x, y). Of the faces that array axis 0 and 1 cross, `lengths` are
    their own, and `distances` those between the centres on both sides.
    """

    source: str
    sizes: Array | None
    area: Array | None
    lengths: list[Array] | None = None
    distances: list[Array] | None = None


def face_dim(ds: xr.Dataset, centre: str, grid: Any = None) -> str | None:
    """The dim of the faces between cells along a dim, if the Dataset has one."""
    if grid is not None:
        positions = grid.axes[_axis_name(grid, centre)].coords
        faces = [dim for place, dim in positions.items() if place != "center" and dim in ds.dims]
    else:
        faces = [
            d for d in map(str, ds.dims) if d != centre and centre_dim(ds, d) == (centre, True)
        ]
    return next(iter(faces), None)


def centre_dim(ds: xr.Dataset, dim: str) -> tuple[str, bool]:
    """The dim of the cell centres that a dim belongs to, and whether it is staggered from them."""
    if dim in models.FACE_DIMS and models.FACE_DIMS[dim][0] in ds.dims:
        return models.FACE_DIMS[dim][0], True
    if models.CENTRE_DIMS.get(dim) in ds.dims:
        return models.CENTRE_DIMS[dim], False
    attrs = ds[dim].attrs
    if "c_grid_axis_shift" in attrs:
        for other in ds.dims:
            theirs = ds[other].attrs
            if theirs.get("axis", "") == attrs.get("axis") and "c_grid_axis_shift" not in theirs:
                return str(other), True
    return dim, False


def face_index(ds: xr.Dataset, layout: Layout, axis: int, dim: str, grid: Any = None) -> Array:
    """For each sorted cell edge, its index along `dim`; -1 where the file lacks that face."""
    size, count, order = layout.shape[axis], ds.sizes[dim], layout.orders[axis]
    places = face_places(ds, layout, axis, dim)
    if places is not None:
        centres = layout.axis(axis, False).centres
        index = np.full(size + 1, -1)
        near = (places > 2 * centres[0] - centres[1]) & (places < 2 * centres[-1] - centres[-2])
        index[np.searchsorted(centres, places[near])] = np.flatnonzero(near)
        return index
    if abs(count - size) > 1:
        raise VelinvError(
            f"{dim!r} has {count} faces for the {size} cells of {layout.dims[axis]!r}. "
            "Cut both dims to the same region."
        )
    left = models.FACE_DIMS.get(dim, ("", ""))[1] == "left"
    if "c_grid_axis_shift" in ds[dim].attrs:
        left = float(np.ravel(ds[dim].attrs["c_grid_axis_shift"])[0]) < 0
    if grid is not None:
        left = grid.axes[_axis_name(grid, layout.dims[axis])].coords.get("left") == dim
    index = np.arange(size + 1) - (0 if count > size or (left and count == size) else 1)
    index[index >= count] = -1
    return index if order[0] < order[-1] else index[::-1]


def face_places(ds: xr.Dataset, layout: Layout, axis: int, dim: str) -> Array | None:
    """The parameter at each face along `dim`, where a coordinate gives it."""
    centre = layout.dims[axis]
    placed = dim in ds.coords and centre in layout.coordinates and layout.lines
    if dim == centre or not placed:
        return None
    return layout.to_parameter(units.load(layout.in_own_unit(ds[dim])), axis)


def at_edges(values: xr.Variable, dim: str, index: Array, line: Axis) -> xr.Variable:
    """Values on faces, at each of the sorted cells' edges. `index` is `face_index`'s."""
    if line.periodic:
        index[[0, -1]] = index[[0, -1]].max()
    faces = values.isel({dim: index})
    return faces.where(xr.Variable(dim, index >= 0)) if (index < 0).any() else faces


def to_centres(faces: xr.Variable, dim: str) -> xr.Variable:
    """Values at the cells' edges along a dim, averaged to the cells between them."""
    import xgcm

    size = faces.sizes[dim] - 1
    faces = faces.chunk({dim: -1}) if faces.chunks else faces
    frame = xr.Dataset(coords={dim: np.arange(size + 1), "cell": np.arange(size)})
    coords = {"X": {"center": "cell", "outer": dim}}
    grid = xgcm.Grid(frame, coords=coords, padding="extend", autoparse_metadata=False)
    centred = grid.interp(xr.DataArray(faces), "X").variable
    return xr.Variable([dim if each == "cell" else each for each in centred.dims], centred.data)


def read_metrics(ds: xr.Dataset, layout: Layout, grid: Any) -> ModelMetrics | None:
    """The cell sizes of the user's xgcm grid, or else those of a known model."""
    if grid is not None and not hasattr(grid, "get_metric"):
        raise VelinvError(f"grid must be an xgcm.Grid, not {type(grid).__name__}.")
    faces = [face_dim(ds, dim, grid) for dim in layout.dims]
    sizes = None if grid is None else _measured(ds, layout, grid, faces, grid, "grid=")
    for metrics in models.METRICS.values():
        if sizes is None and (model := _model_grid(ds, layout, metrics, faces)):
            sizes = _measured(ds, layout, *model, grid, _listed(ds, metrics))
    if sizes is None and grid is not None:
        raise VelinvError(
            "The xgcm grid has no metrics for the tracer's cells, so it would change nothing. "
            "Build it with metrics= along both axes, or leave grid out."
        )
    return sizes


def _listed(ds: xr.Dataset, metrics: models.Metrics) -> str:
    *some, last = (name for group in metrics[:4] for name in group if name in ds.variables)
    return f"{', '.join(some)} and {last}"


def _model_grid(
    ds: xr.Dataset, layout: Layout, metrics: models.Metrics, faces: list[str | None]
) -> tuple[Any, list[str | None]] | None:
    """An xgcm.Grid with one model's metrics in m, and its dims for the faces."""
    staggered = all(name in ds.variables for name in (*metrics.at_u, *metrics.at_v, *metrics.area))
    groups = [(metrics.cell, None), (metrics.area, None)] if staggered else [(metrics.cell, None)]
    if not all(name in ds.variables for name in metrics.cell) or not (staggered or metrics.cell):
        return None
    import xgcm

    along = layout.native_x, 1 - layout.native_x  # The array axes of the model's x and y.
    crossed: list[tuple[Any, int | None]] = [(metrics.at_u, along[0]), (metrics.at_v, along[1])]
    variables, faces = {}, list(faces)
    tables: dict[Any, list[str]] = {}
    for group, axis in [*groups, *crossed * staggered]:
        for k, name in enumerate(group):
            power = 2 if name in metrics.area else metrics.power
            scale = units.scale(ds[name], "m" if power == 1 else f"m^{power}")
            values = (ds[name].variable.squeeze() * scale) ** np.sign(power)
            dims = list(values.dims)
            if axis is not None and layout.dims[axis] in dims:  # As NEMO has them.
                faces[axis] = faces[axis] or f"{layout.dims[axis]} faces"
                dims[dims.index(layout.dims[axis])] = faces[axis]
            if not dims or not set(dims) <= {*layout.dims, *faces}:
                return None
            variables[name] = xr.Variable(dims, values.data)
            tables.setdefault(("X", "Y") if power == 2 else (_AXES[along[k]],), []).append(name)
    frame = xr.Dataset(variables)
    coords = {
        label: {"center": centre} | ({"left": face} if face in frame.dims else {})
        for label, centre, face in zip(_AXES, layout.dims, faces, strict=True)
    }
    if not set(layout.dims) <= set(frame.dims) or any(
        abs(frame.sizes[face] - frame.sizes[centre]) > 1 and face not in ds.coords
        for centre, face in zip(layout.dims, faces, strict=True)
        if face in frame.dims
    ):
        return None
    frame = frame.assign_coords({dim: np.arange(size) for dim, size in frame.sizes.items()})
    grid = xgcm.Grid(
        frame, coords=coords, metrics=tables, padding="extend", autoparse_metadata=False
    )
    return grid, [face if face in frame.dims else None for face in faces]


def _measured(
    ds: xr.Dataset, layout: Layout, grid: Any, faces: list[Any], user: Any, source: str
) -> ModelMetrics | None:
    """The metrics that an xgcm `grid` holds for a layout. `user` is the user's grid, if any."""
    labels = [_axis_name(grid, dim) for dim in layout.dims]
    sizes = dict(ds.sizes) | {f"{dim} faces": ds.sizes[dim] for dim in layout.dims}

    def metric(dims: list[Any], *axes: str) -> Array | None:
        """A metric that the grid has on just these dims, or on some of them."""
        like = xr.DataArray(np.broadcast_to(0.0, [sizes[dim] for dim in dims]), dims=dims)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*interpolat", UserWarning)
            try:
                held = grid.get_metric(like, axes).squeeze(drop=True)
            except (KeyError, UserWarning):
                return None
        if any(held.sizes[dim] != sizes.get(dim) for dim in held.dims):
            raise VelinvError(
                "The xgcm grid is of another size than the Dataset. Build it on this one."
            )
        scale = units.scale(held, "m") if len(axes) == 1 else 1.0
        return scale * units.load(held.variable.set_dims(like.sizes).transpose(*dims))

    def on_faces(axis: int, label: str) -> Array | None:
        values = metric([faces[k] if k == axis else layout.dims[k] for k in (0, 1)], label)
        if values is None:
            return None
        dim = faces[axis] if faces[axis] in ds.dims else layout.dims[axis]
        index = face_index(ds, layout, axis, dim, user)
        present = np.flatnonzero(index >= 0)
        index = index[np.clip(np.arange(len(index)), present[0], present[-1])]
        return values.take(index, axis).take(layout.orders[1 - axis], 1 - axis)

    centres = list(layout.dims)
    along_x, along_y, area = (
        metric(centres, *axes) for axes in ([labels[1]], [labels[0]], labels[::-1])
    )
    known = along_x is not None and along_y is not None
    cells = layout.sort(np.array([along_x, along_y])) if known else None
    area = None if area is None else layout.sort(area)
    if None not in faces:
        lengths: list[Any] = [on_faces(axis, labels[1 - axis]) for axis in (0, 1)]
        distances: list[Any] = [on_faces(axis, labels[axis]) for axis in (0, 1)]
        if all(values is not None for values in lengths + distances):
            return ModelMetrics(f"the model's C-grid ({source})", cells, area, lengths, distances)
    return None if cells is None else ModelMetrics(source, cells, area)


def _axis_name(grid: Any, dim: str) -> str:
    for name, axis in grid.axes.items():
        if dim in axis.coords.values():
            return str(name)
    raise VelinvError(f"The xgcm grid has no axis for the dim {dim!r}. Build it on this Dataset.")
