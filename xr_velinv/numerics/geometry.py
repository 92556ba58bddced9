"""A grid as its metric terms.

Every grid is a rectangle in two parameters, xi along columns and eta along rows, scaled so that
a cell is one unit wide on average. They ascend and form a right-handed pair. Metric arrays keep
length 1 along an axis on which they do not vary.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lazy import lazy

Array = NDArray[Any]
Box = tuple[slice, slice]


@dataclass(frozen=True)
class Axis:
    """Parameter values of the cell centres (n) and cell edges (n + 1) along one axis."""

    centres: Array
    edges: Array
    periodic: bool = False

    @classmethod
    def regular(cls, size: int, periodic: bool = False) -> "Axis":
        return cls(np.arange(size, dtype=float), np.arange(size + 1) - 0.5, periodic)

    @property
    def size(self) -> int:
        return len(self.centres)

    @property
    def period(self) -> float:
        """The length after which the axis repeats, or 0."""
        return float(self.edges[-1] - self.edges[0]) if self.periodic else 0.0

    @property
    def uniform(self) -> bool:
        return bool(np.allclose(np.diff(self.centres), 1.0, rtol=0, atol=1e-9))

    @property
    def gaps(self) -> Array:
        """Distance between the centres on either side of each edge."""
        widths = np.diff(self.edges)
        ends = [(widths[0] + widths[-1]) / 2] * 2 if self.periodic else widths[[0, -1]]
        return np.concatenate([ends[:1], np.diff(self.centres), ends[1:]])

    def wrap(self, position: Array) -> Array:
        if not self.periodic:
            return position
        return position - self.period * np.floor((position - self.edges[0]) / self.period)

    def parameter(self, index: Array) -> Array:
        """The parameter at fractional indices, which may lie past the ends."""
        if self.uniform:
            return index + self.centres[0]
        inside = np.clip(index, 0, self.size - 1)
        return np.interp(inside, np.arange(self.size), self.centres) + (index - inside)

    def index(self, position: Array) -> Array:
        """The fractional index at parameters: the inverse of `parameter`."""
        inside = np.clip(position, self.centres[0], self.centres[-1])
        return np.interp(inside, self.centres, np.arange(self.size)) + (position - inside)

    def cell(self, position: Array) -> Array:
        """Index of the cell that holds each position."""
        return np.searchsorted(self.edges[1:-1], self.wrap(position))

    def holds(self, position: Array) -> Array:
        position = self.wrap(position)
        return (position >= self.edges[0] - 1e-6) & (position <= self.edges[-1] + 1e-6)

    def crop(self, part: slice) -> "Axis":
        start, stop, _ = part.indices(self.size)
        whole = stop - start == self.size
        return Axis(self.centres[part], self.edges[start : stop + 1], self.periodic and whole)


@dataclass(frozen=True)
class Faces:
    """Length of the cell faces that one axis crosses, and the centres' distance across, in m."""

    length: Array
    distance: Array


@dataclass(frozen=True)
class Geometry:
    """Axes and metrics.

    `jacobian[component, parameter]` is metres of the output frame per unit of (xi, eta).
    `faces` holds a model's own face metrics across (y, x), where it gave them. `stepped` says
    that a face is as deep as its shallower cell, as in a z-level model.
    """

    y: Axis
    x: Axis
    jacobian: Array
    faces: tuple[Faces, Faces] | None = None
    stepped: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.y, self.x

    @lazy
    def determinant(self) -> Array:
        """Square metres per unit area of the parameters."""
        j = self.jacobian
        return j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]

    @lazy
    def inverse(self) -> Array:
        """`inverse[parameter, component]`: units of (xi, eta) per metre."""
        j = self.jacobian
        return np.array([[j[1, 1], -j[0, 1]], [-j[1, 0], j[0, 0]]]) / self.determinant

    @property
    def metric(self) -> Array:
        """Dot products of the gradients of (xi, eta)."""
        inverse = self.inverse
        return np.einsum("ac...,bc...->ab...", inverse, inverse)

    @property
    def scales(self) -> Array:
        """Metres per unit of (xi, eta)."""
        return np.hypot(self.jacobian[0], self.jacobian[1])

    @lazy
    def spacing(self) -> tuple[float, float]:
        """Typical cell size along (y, x), in m."""
        scales = self.scales
        return float(np.median(scales[1])), float(np.median(scales[0]))

    def along_its_axes(self) -> tuple["Geometry", Array]:
        """The same grid in a frame that follows its own x, and that frame's angle in this one.

        East and north turn right round a pole, so their components can be neither interpolated
        nor differenced near one. Those along the grid's own axes can.
        """
        angle = np.arctan2(self.jacobian[1, 0], self.jacobian[0, 0])
        turned = rotate(self.jacobian[0], self.jacobian[1], -angle)
        return replace(self, jacobian=np.array(turned)), angle

    def widths(self, axis: int) -> Array:
        """Cell widths in parameter units along array axis 0 or 1, ready to broadcast."""
        return along(np.diff(self.axes[axis].edges), axis)

    def face_metrics(self, axis: int) -> Faces:
        """The faces that array axis 0 or 1 crosses."""
        if self.faces is not None:
            return self.faces[axis]
        line = self.axes[axis]
        # `scales` is ordered (xi, eta), the reverse of the array axes.
        length = self.scales[axis]
        across = self.determinant / length
        return Faces(
            to_faces(length, line, axis) * self.widths(1 - axis),
            to_faces(across, line, axis) * along(line.gaps, axis),
        )

    def crop(self, box: Box) -> "Geometry":
        rows, columns = box
        faces = None
        if self.faces is not None:
            boxes = (_with_last_edge(rows), columns), (rows, _with_last_edge(columns))
            across_y, across_x = (
                Faces(crop(face.length, part), crop(face.distance, part))
                for face, part in zip(self.faces, boxes, strict=True)
            )
            faces = across_y, across_x
        y, x = self.y.crop(rows), self.x.crop(columns)
        return replace(self, y=y, x=x, jacobian=crop(self.jacobian, box), faces=faces)


def along(values: Array, axis: int) -> Array:
    """A 1-D array shaped to vary along array axis 0 or 1 of a map."""
    return values[:, None] if axis == 0 else values[None, :]


def crop(field: Array, box: Box) -> Array:
    """Cut the last two axes, leaving alone any of length 1."""
    rows = box[0] if field.shape[-2] > 1 else slice(None)
    columns = box[1] if field.shape[-1] > 1 else slice(None)
    return field[..., rows, columns]


def sides(field: Array, axis: int) -> tuple[Array, Array]:
    """A map without its last, and without its first, row (axis 0) or column (axis 1)."""
    if field.shape[axis] == 1:
        return field, field
    return (field[:-1], field[1:]) if axis == 0 else (field[:, :-1], field[:, 1:])


def beside_faces(field: Array, line: Axis, axis: int, outside: Any = None) -> tuple[Array, Array]:
    """Cell values before and after each face. Past an open edge: `outside`, or the edge's own."""
    if field.shape[axis] == 1:
        return field, field
    width = [(1, 1) if k == axis else (0, 0) for k in range(2)]
    if line.periodic:
        return sides(np.pad(field, width, mode="wrap"), axis)
    if outside is None:
        return sides(np.pad(field, width, mode="edge"), axis)
    return sides(np.pad(field, width, constant_values=outside), axis)


def to_faces(field: Array, line: Axis, axis: int) -> Array:
    """Average a map to the faces, ignoring a missing side."""
    before, after = beside_faces(field, line, axis)
    return (np.fmin(before, after) + np.fmax(before, after)) / 2


def transform(matrix: Array, first: Array | float, second: Array | float) -> tuple[Array, Array]:
    """Apply a field of 2 x 2 matrices to a vector field."""
    return (
        matrix[0, 0] * first + matrix[0, 1] * second,
        matrix[1, 0] * first + matrix[1, 1] * second,
    )


def rotate(u: Any, v: Any, angle: Array) -> tuple[Any, Any]:
    """Turn vectors anticlockwise."""
    if not angle.any():
        return u, v
    return u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)


def _with_last_edge(part: slice) -> slice:
    return slice(part.start, part.stop + 1)
