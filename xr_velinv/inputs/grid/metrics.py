"""A Dataset's grid as metric terms, and the way between its places and its parameters."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._errors import VelinvError, warn
from ...numerics import filters
from ...numerics.geometry import Array, Axis, Faces, Geometry, rotate, sides
from ...numerics.interpolation import interpolate
from ...numerics.stencils import slopes
from .. import units
from . import models, staggering
from .layout import Layout, Pair, nearest_turn, read_layout, unit_vectors

EARTH_RADIUS = 6371e3
_EARTH_ROTATION = 7.2921e-5  # 1/s.
_CELL_SIZES = 1e-7, 3e6  # m: what a camera or a model can have.
_MOST_THINNING, _MOST_TURN = 32, np.radians(15)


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

    @property
    def coriolis(self) -> Array | None:
        """A map of f in 1/s, if the latitude is known."""
        sphere = self.layout.sphere
        return sphere and 2 * _EARTH_ROTATION * np.sin(np.radians(filters.fill_nearest(sphere[1])))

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
    geometry, source = _with_model_metrics(ds, variable, layout, Geometry(y, x, jacobian), grid)
    if not _CELL_SIZES[0] < min(geometry.spacing) <= max(geometry.spacing) < _CELL_SIZES[1]:
        raise VelinvError(
            f"The positions {layout.coordinates} give cells of {geometry.spacing[1]:.3g} by "
            f"{geometry.spacing[0]:.3g} m, which no map has. Check their values and their CRS."
        )
    heading = _heading(ds, layout, geometry)
    frame = frame or ("geographic" if layout.sphere else "plane")
    if frame == "grid":
        turned = rotate(geometry.jacobian[0], geometry.jacobian[1], -heading)
        geometry = replace(geometry, jacobian=np.array(turned))
    return Grid(layout, geometry, frame, heading, broken, source)


def _jacobian(layout: Layout, y: Axis, x: Axis) -> Array:
    """(east or north, xi or eta, y, x): the metres in a unit of each parameter."""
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
    places = unit_vectors(*pair) if layout.sphere else np.array(pair) * (layout.metres or 1.0)
    tangents = np.array([slopes(part, flat, order) for part in places])
    if layout.rounded:  # Single-precision positions make neighbouring cells differ at random.
        nowhere = np.zeros(layout.shape, bool)
        for index in np.ndindex(tangents.shape[:2]):
            tangents[index] = filters.smooth(tangents[index], filters.box(5), flat, nowhere)
    if layout.sphere is None:
        return tangents
    compass = np.array(
        [unit_vectors(pair[0] + 90, 0 * pair[1]), unit_vectors(pair[0], pair[1] + 90)]
    )
    return EARTH_RADIUS * np.einsum("ck...,kp...->cp...", compass, tangents)


def _map(ds: xr.Dataset, layout: Layout, name: str) -> Array | None:
    """A sorted map of the grid's, if the Dataset has it on the tracer's dims."""
    if name not in ds.variables or set(ds[name].squeeze().dims) != set(layout.dims):
        return None
    return layout.sort(units.load(ds[name].squeeze().transpose(*layout.dims)))


def _heading(ds: xr.Dataset, layout: Layout, geometry: Geometry) -> Array:
    """The model's own angle if it has one, which must agree with the positions."""
    axis = layout.native_x
    tangent = geometry.jacobian[:, 1 - axis]
    counted = layout.dims[axis] not in layout.coordinates and layout.lines is not None
    if (counted or not axis) and layout.orders[axis][0] > layout.orders[axis][-1]:
        tangent = -tangent
    measured = np.arctan2(tangent[1], tangent[0])
    stated = _map(ds, layout, "angle")
    source = "angle"
    if stated is not None:
        stated = stated * units.scale(ds["angle"], "radian")
    for pair in (("CS", "SN"), ("AngleCS", "AngleSN")):
        cosine, sine = (_map(ds, layout, name) for name in pair)
        if stated is None and cosine is not None and sine is not None:
            stated = np.where(cosine**2 + sine**2 > 0.5, np.arctan2(sine, cosine), np.nan)
            source = " and ".join(pair)
    if stated is None or np.isnan(stated).all():
        return measured
    turn = np.nanmedian(np.arcsin(np.abs(np.sin(stated - measured))))
    if turn > _MOST_TURN and layout.sphere is not None:
        raise VelinvError(
            f"The grid's direction in {source} is {np.degrees(turn):.0f} degrees from that of the "
            f"positions {layout.coordinates}. Drop whichever is wrong."
        )
    return np.where(np.isnan(stated), measured, stated) if layout.sphere is not None else measured


def _with_model_metrics(
    ds: xr.Dataset, variable: xr.DataArray, layout: Layout, plain: Geometry, grid: Any
) -> tuple[Geometry, str]:
    """The geometry with the model's own sizes of cells, which must agree with the positions."""
    metrics, geometry = staggering.read_metrics(ds, layout, grid), plain
    if metrics is None:
        _check_area(ds, variable, layout, plain)
        return plain, "the coordinates"
    sizes: Any = metrics.sizes
    if metrics.lengths is not None and metrics.distances is not None:
        y, x = (_models_edges(ds, layout, axis, plain.axes[axis], grid) for axis in (0, 1))
        geometry = replace(plain, y=y, x=x)
        if sizes is None:
            sizes = np.array([np.add(*sides(metrics.lengths[k], k)) / 2 for k in (0, 1)])
    if metrics.area is not None:
        product = sizes.prod(axis=0)
        sizes = sizes * np.sqrt(metrics.area / np.where(product > 0, product, np.nan))
    widths = np.array(np.broadcast_arrays(geometry.widths(1), geometry.widths(0)))
    ratio = sizes / widths / plain.scales
    ratio = np.where(np.isfinite(ratio) & (ratio > 0), ratio, np.nan)
    if not _agree(np.nanmedian(ratio, axis=(1, 2)), metrics.source, layout):
        return plain, "the coordinates"
    stepped = bool(models.STEPPED_BOTTOM & set(ds.variables))
    geometry = replace(
        geometry, jacobian=plain.jacobian * np.nan_to_num(ratio, nan=1.0), stepped=stepped
    )
    if metrics.lengths is not None and metrics.distances is not None:
        faces = []
        for axis, given in enumerate(zip(metrics.lengths, metrics.distances, strict=True)):
            usual = geometry.face_metrics(axis)
            known = zip(given, (usual.length, usual.distance), strict=True)
            faces.append(Faces(*(np.where((a > 0) & (a < 1e3 * b), a, b) for a, b in known)))
        geometry = replace(geometry, faces=(faces[0], faces[1]))
    return geometry, metrics.source


def _check_area(ds: xr.Dataset, variable: xr.DataArray, layout: Layout, plain: Geometry) -> None:
    """CF's cell measure says nothing of a cell's shape, but it can expose wrong positions."""
    if "cell_measures" not in {*variable.attrs, *variable.encoding}:
        return
    with warnings.catch_warnings(action="ignore"):  # Of each variable that a file names and lacks.
        measures = ds.cf.cell_measures.get("area", [])
    for name in map(str, measures):
        area = _map(ds, layout, name)
        if area is not None and (area > 0).any():
            measured = plain.determinant * plain.widths(0) * plain.widths(1)
            ratio = units.scale(ds[name], "m^2") * float(np.nanmedian((area / measured)[area > 0]))
            ratios = np.array([ratio, 1.0] if ratio < 1 else [ratio**0.5] * 2)
            _agree(ratios, name, layout, _MOST_THINNING**2)


def _agree(ratios: Array, source: str, layout: Layout, most: int = _MOST_THINNING) -> bool:
    """Whether the model's cell sizes, at these ratios to the positions' spacing, are usable.

    Thinning leaves the positions right, and the metrics too small by a whole factor.
    """
    if (np.abs(ratios - 1) < 0.2).all():
        return True
    factors = 1 / ratios
    if ((np.abs(factors / np.maximum(np.round(factors), 1) - 1) < 0.05) & (factors < most)).all():
        warn(
            f"The metrics of {source} disagree with the coordinates, as they do after thinning. "
            "The coordinates are used; drop the metrics to silence this."
        )
        return False
    raise VelinvError(
        f"The cells of {source} are {ratios[np.abs(np.log(ratios)).argmax()]:.3g} times as large "
        f"as the positions {layout.coordinates} make them. Drop whichever is wrong, or merge in "
        "the grid's true positions."
    )


def _models_edges(ds: xr.Dataset, layout: Layout, axis: int, line: Axis, grid: Any) -> Axis:
    """Use the model's own cell edges, which on a stretched grid are not midway."""
    dim = staggering.face_dim(ds, layout.dims[axis], grid) or layout.dims[axis]
    places = staggering.face_places(ds, layout, axis, dim)
    if places is None or line.uniform:
        return line
    index = staggering.face_index(ds, layout, axis, dim, grid)
    edges = np.where(index >= 0, places[index], line.edges)
    if index[-1] < 0:
        edges[-1] = 2 * line.centres[-1] - edges[-2]
    return replace(line, edges=edges)
