"""A Dataset's grid as metric terms, and the way between its places and its parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from .._errors import VelinvError, warn
from ..numerics import filters
from ..numerics.geometry import Array, Axis, Faces, Geometry, sides
from ..numerics.interpolation import interpolate
from ..numerics.stencils import slopes
from . import names, staggering, units
from .layout import Layout, Pair, nearest_turn, read_layout, unit_vectors

EARTH_RADIUS = 6371e3


@dataclass(frozen=True)
class Grid:
    """A layout with its metrics, in the output `frame`: "geographic", "plane" or "grid".

    `heading` is the angle from east (or from x, on a plane) to the grid's own x direction.
    `broken` marks cells with no usable position.
    """

    layout: Layout
    geometry: Geometry
    frame: str
    heading: Array
    broken: Array
    metric_source: str

    def turn_from(self, frame: str) -> Array:
        """The angle that rotates components given in `frame` into the output frame."""
        return self.heading * (int(frame == "grid") - int(self.frame == "grid"))

    def locate(self, x: Array, y: Array, geographic: bool) -> Pair:
        """(xi, eta) of lon and lat, or of x and y in the file's units; NaN off the grid."""
        layout = self.layout
        if layout.lines is not None and geographic == (layout.plane is None):
            xi, eta = layout.to_parameter(x, 1), layout.to_parameter(y, 0)
        else:
            wanted = unit_vectors(x, y) if geographic else np.array([x, y])
            xi, eta = self._search(self._embedded(geographic), wanted)
        inside = self.geometry.x.holds(xi) & self.geometry.y.holds(eta)
        xi, eta = self.geometry.x.wrap(xi), self.geometry.y.wrap(eta)
        return np.where(inside, xi, np.nan), np.where(inside, eta, np.nan)

    def places(self, xi: Array, eta: Array) -> dict[str, Array]:
        """x and y in the file's units, and lon and lat, as far as the grid has them."""
        layout = self.layout
        out: dict[str, Array] = {}
        xi, eta = self.geometry.x.wrap(xi), self.geometry.y.wrap(eta)
        for keys, pair in ((("x", "y"), layout.plane), (("lon", "lat"), layout.sphere)):
            if pair is None:
                continue
            if pair[0].shape[0] == 1:
                values = [
                    line.flat[0] + at * np.ptp(line) / (line.size - 1)
                    for line, at in zip(pair, (xi, eta), strict=True)
                ]
            else:
                values = list(interpolate(self._embedded(keys[0] == "lon"), self._open, xi, eta))
            if len(values) == 3:
                a, b, c = values
                middle = np.nanmedian(pair[0][len(pair[0]) // 2])
                lon = nearest_turn(np.degrees(np.arctan2(b, a)), np.nan_to_num(middle))
                values = [lon, np.degrees(np.arctan2(c, np.hypot(a, b)))]
            out.update(zip(keys, values, strict=True))
        return out

    def angle_at(self, angle: Array, xi: Array, eta: Array) -> Array:
        """A map of angles, interpolated to points."""
        if angle.size == 1:
            return np.full(xi.shape, angle.item())
        parts = np.broadcast_to([np.sin(angle), np.cos(angle)], (2, *self.layout.shape))
        return np.arctan2(*interpolate(parts, self.geometry, xi, eta))

    @property
    def _open(self) -> Geometry:
        y, x = (replace(line, periodic=False) for line in self.geometry.axes)
        return replace(self.geometry, y=y, x=x)

    def _embedded(self, geographic: bool) -> Array:
        pair = self.layout.sphere if geographic else self.layout.plane
        assert pair is not None
        return unit_vectors(*pair) if geographic else np.array(np.broadcast_arrays(*pair))

    def _search(self, cells: Array, wanted: Array) -> Pair:
        """The nearest cell, then Newton's method with that cell's tangents."""
        geometry, shape = self._open, wanted.shape[1:]
        wanted = wanted.reshape(len(cells), -1)
        rows, columns = np.nonzero(np.isfinite(cells).all(axis=0))
        nearest = KDTree(cells[:, rows, columns].T).query(np.nan_to_num(wanted.T))[1]
        j, i = rows[nearest], columns[nearest]
        tangents = np.array([[s[j, i] for s in slopes(part, geometry, 2)] for part in cells])
        inverse = np.linalg.pinv(np.nan_to_num(tangents.transpose(2, 0, 1)))
        place = np.array([geometry.x.centres[i], geometry.y.centres[j]])
        for _ in range(6):
            miss = wanted - interpolate(cells, geometry, place[0], place[1])
            place += np.einsum("npc,cn->pn", inverse, miss)
        # A point on the far side of the globe also has no miss along the tangents.
        place[:, ~(np.linalg.norm(miss, axis=0) < np.linalg.norm(tangents, axis=(0, 1)))] = np.nan
        return place[0].reshape(shape), place[1].reshape(shape)


def read_grid(
    ds: xr.Dataset,
    variable: xr.DataArray,
    periodic: bool | str | None = None,
    frame: str | None = None,
    grid: Any = None,
) -> Grid:
    """Measure the grid that a variable lies on, with the model's own metrics where present."""
    layout = read_layout(ds, variable)
    if frame == "geographic" and layout.sphere is None:
        raise VelinvError("frame='geographic' needs lon and lat. Add them, or leave frame out.")
    if periodic is None:
        periodic = "x" if layout.global_longitude else False
    y, x = (layout.axis(k, periodic in (True, name)) for k, name in enumerate("yx"))
    jacobian = _jacobian(layout, y, x)
    area = Geometry(y, x, jacobian).determinant
    broken = ~(np.sign(np.nanmedian(area)) * area > 1e-6 * abs(np.nanmedian(area)))
    if broken.all() or np.nanmedian(area) < 0:
        raise VelinvError(
            f"The coordinates {layout.coordinates} give no area to the cells, or mirror one "
            "another. Check that they are the cell centres' positions."
        )
    if broken.any():
        parts = np.where(broken, np.nan, jacobian).reshape(4, *broken.shape)
        jacobian = np.array([filters.fill_nearest(p) for p in parts]).reshape(jacobian.shape)
    geometry, source = _with_model_metrics(ds, layout, Geometry(y, x, jacobian), grid)
    heading = _heading(ds, layout, geometry)
    frame = frame or ("geographic" if layout.sphere else "plane")
    if frame == "grid":
        turned = rotate(geometry.jacobian[0], geometry.jacobian[1], -heading)
        geometry = replace(geometry, jacobian=np.array(turned))
    return Grid(layout, geometry, frame, heading, broken, source)


def rotate(u: Any, v: Any, angle: Array) -> tuple[Any, Any]:
    """Turn vectors anticlockwise."""
    if not angle.any():
        return u, v
    return u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)


def _jacobian(layout: Layout, y: Axis, x: Axis) -> Array:
    pair = layout.sphere or layout.plane
    assert pair is not None
    if pair[0].shape[0] == 1:
        dx, dy = (np.ptp(line) / (line.size - 1) for line in pair)
        if layout.sphere is None:
            return np.diag([dx, dy])[:, :, None, None] * (layout.metres or 1.0)
        narrowing = np.cos(np.radians(pair[1]))
        parts = [[dx * narrowing, 0 * narrowing], [0 * narrowing, dy + 0 * narrowing]]
        return np.radians(parts) * EARTH_RADIUS
    flat = Geometry(replace(y, periodic=False), replace(x, periodic=False), np.empty(0))
    order = 2 if layout.rounded else 6
    if layout.sphere is None:
        jacobian = np.array([slopes(part, flat, order) for part in pair]) * (layout.metres or 1.0)
    else:
        tangents = np.array([slopes(part, flat, order) for part in unit_vectors(*pair)])
        compass = np.array(
            [unit_vectors(pair[0] + 90, 0 * pair[1]), unit_vectors(pair[0], pair[1] + 90)]
        )
        jacobian = EARTH_RADIUS * np.einsum("ck...,kp...->cp...", compass, tangents)
    if layout.rounded:  # Single-precision positions make neighbouring cells differ at random.
        nowhere = np.zeros(layout.shape, bool)
        for index in np.ndindex(2, 2):
            jacobian[index] = filters.smooth(jacobian[index], filters.box(5), flat, nowhere)
    return jacobian


def _map(ds: xr.Dataset, layout: Layout, name: str) -> Array | None:
    """A sorted map of the grid's, if the Dataset has it on the tracer's dims."""
    if name not in ds.variables or set(ds[name].squeeze().dims) != set(layout.dims):
        return None
    return layout.sort(units.load(ds[name].squeeze().transpose(*layout.dims)))


def _heading(ds: xr.Dataset, layout: Layout, geometry: Geometry) -> Array:
    angle, cosine, sine = (_map(ds, layout, name) for name in ("angle", "CS", "SN"))
    if angle is not None and np.isfinite(angle).all():
        return angle * units.scale(ds["angle"], "radian")
    if cosine is not None and sine is not None and np.isfinite(cosine + sine).all():
        return np.arctan2(sine, cosine)
    return np.arctan2(geometry.jacobian[1, 0], geometry.jacobian[0, 0])


def _with_model_metrics(
    ds: xr.Dataset, layout: Layout, plain: Geometry, grid: Any
) -> tuple[Geometry, str]:
    geometry, sizes, source = plain, None, ""
    own = staggering.c_grid_metrics(ds, layout, grid)
    if own is not None:
        y, x = (_own_edges(ds, layout, axis, plain.axes[axis], grid) for axis in (0, 1))
        faces = tuple(Faces(own[f"length{k}"], own[f"distance{k}"]) for k in (0, 1))
        geometry = replace(plain, y=y, x=x, faces=(faces[0], faces[1]))
        sizes = np.array([np.add(*sides(faces[k].length, k)) / 2 for k in (0, 1)])
        sizes, source = sizes * np.sqrt(own["area"] / sizes.prod(axis=0)), "the model's C-grid"
    for along_x, along_y, power in names.CELL_SIZES:
        first, second = _map(ds, layout, along_x), _map(ds, layout, along_y)
        if sizes is None and first is not None and second is not None:
            sizes, source = np.array([first, second]) ** power, f"{along_x} and {along_y}"
    if sizes is None:
        return plain, "the coordinates"
    widths = np.array(np.broadcast_arrays(geometry.widths(1), geometry.widths(0)))
    ratio = sizes / widths / plain.scales
    if not np.abs(np.nanmedian(ratio, axis=(1, 2)) - 1).max() < 0.2:
        warn(
            f"The metrics of {source} disagree with the coordinates, as they do after thinning "
            "or regridding. The coordinates are used; drop the metrics to silence this."
        )
        return plain, "the coordinates"
    jacobian = plain.jacobian * np.where(ratio > 0, ratio, 1.0)
    stepped = bool(names.STEPPED_BOTTOM & set(ds.variables))
    geometry = replace(geometry, jacobian=jacobian, stepped=stepped)
    return replace(geometry, faces=(geometry.face_metrics(0), geometry.face_metrics(1))), source


def _own_edges(ds: xr.Dataset, layout: Layout, axis: int, line: Axis, grid: Any) -> Axis:
    """On a stretched grid the model's faces are not midway between its centres."""
    dim = str(staggering.face_dim(ds, layout, axis, grid))
    places = staggering.face_places(ds, layout, axis, dim)
    if places is None or line.uniform:
        return line
    index = staggering.face_index(ds, layout, axis, dim, grid)
    edges = np.where(index >= 0, places[index], line.edges)
    if index[-1] < 0:
        edges[-1] = 2 * line.centres[-1] - edges[-2]
    return replace(line, edges=edges)
