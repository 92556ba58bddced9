"""The tracer equation's own step from one frame to the next, and that step's transpose.

A step is half of the diffusion, then advection, then the other half. Each cell takes the value at
the place that its water came from, by Lagrange interpolation on six cells a side, so the water may
move any distance. The step is linear in the tracer, and its transpose carries a misfit back in
time.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .compiled import compiled
from .diffusion import face_depth
from .geometry import Array, Geometry, beside_faces, sides, to_faces

WIDEST = 3  # Cells on each side of a place that its value is interpolated from.
_STABLE = 1.2  # The most that a substep of diffusion may be, over the stencil's fastest decay time.


class Diffusion(NamedTuple):
    """(1/h) div(h mu grad c) as `weights` per second on (axis, offset from -2 to 2, y, x).

    `transposed` are those of its transpose, and `fastest` bounds its rates of decay, in 1/s.
    """

    weights: Array
    transposed: Array
    fastest: float

    @classmethod
    def of(cls, geometry: Geometry, mu: Array, depth: Array, dry: Array, order: int) -> "Diffusion":
        """Of `order` 2 or 4, with no flux into `dry` cells.

        The flux through an open edge is unknown, so a cell there has its neighbour's curvature.
        """
        volume = geometry.determinant * depth * geometry.widths(0) * geometry.widths(1)
        weights = np.zeros((2, 5, *dry.shape))
        for axis, line in enumerate(geometry.axes):
            faces = geometry.face_metrics(axis)
            wet = ~np.logical_or(*beside_faces(dry, line, axis, False))
            conductance = faces.length / faces.distance * to_faces(mu, line, axis)
            conductance = wet * conductance * face_depth(depth, geometry, axis)
            before, after = (side / volume for side in sides(np.nan_to_num(conductance), axis))
            weights[axis, 1:4] = before, -before - after, after
            index = np.indices(dry.shape)[axis]
            from_edge = np.minimum(index, line.size - 1 - index) + 2 * line.periodic
            if order > 2:  # Less the second order's error, where the stencil has room.
                clear = ~np.any([np.roll(dry, k, axis) for k in range(-2, 3)], axis=0)
                error = np.array([1, -4, 6, -4, 1])[:, None, None] * (before + after) / 24
                weights[axis] -= error * (clear & (from_edge > 1))
            if not line.periodic:
                along = np.moveaxis(weights[axis], axis + 1, 1)
                along[:, 0], along[:, -1] = 0.0, 0.0
                along[2:, 0], along[:3, -1] = along[1:4, 1], along[1:4, -2]
        shifted = [
            [np.roll(weights[axis, 4 - k], 2 - k, axis) for k in range(5)] for axis in (0, 1)
        ]
        return cls(weights, np.array(shifted), float(np.abs(weights).sum(axis=(0, 1)).max()))

    def times(self, factor: float) -> "Diffusion":
        return Diffusion(factor * self.weights, factor * self.transposed, factor * self.fastest)

    def rate(self, maps: Array) -> Array:
        """The change per second of (time, y, x) maps."""
        out = np.empty(maps.shape)
        for field, change in zip(maps, out, strict=True):
            _stencil(self.weights, np.ascontiguousarray(field), change)
        return out


class Steps(NamedTuple):
    """Each step of a record: where each cell's water came from, and how long it diffused for.

    `origins` is (step, y, x, row or column), in fractional cells. `widths` is (step, y, x): the
    cells on each side that the interpolation has room for, or 0 on land. A cell is `traced` unless
    its water came from off the map or from land. It then takes the nearest value.
    Beside an edge or a coast, a cubic's four cells a side are moved off it by (y, x, 2) `shifts`.
    """

    origins: Array
    widths: Array
    traced: Array
    seconds: Array
    diffusion: Diffusion
    dry: Array
    shifts: Array

    @classmethod
    def of(
        cls, origins: Array, seconds: Array, diffusion: Diffusion, dry: Array, geometry: Geometry
    ) -> "Steps":
        wraps = tuple(line.periodic for line in geometry.axes)
        room = np.zeros(dry.shape, np.int8)  # For a place just past each cell's centre.
        for width in range(WIDEST, 0, -1):
            blocked = dry
            for axis, line in enumerate(geometry.axes):
                index = np.indices(dry.shape)[axis]
                off = ((index < width - 1) | (index >= line.size - width)) & (not wraps[axis])
                rolled = [np.roll(blocked, -k, axis) for k in range(1 - width, width + 1)]
                blocked = off | np.any(rolled, axis=0)
            room[(room == 0) & ~blocked] = width
        shifts, cubic = np.zeros((*dry.shape, 2), np.int8), room >= 2
        for shift in sorted(product((-1, 0, 1), repeat=2), key=lambda each: np.abs(each).sum()):
            fits = (room == 1) & np.roll(cubic, np.negative(shift), (0, 1))
            room[fits], shifts[fits] = 2, shift
        return cls(origins, *_widths(origins, room, dry, *wraps), seconds, diffusion, dry, shifts)

    def plain(self) -> "Steps":
        """Linear interpolation and no diffusion, which keep a positive map positive."""
        return self._replace(widths=np.minimum(self.widths, 1), diffusion=self.diffusion.times(0))

    def forward(self, k: int, field: Array) -> Array:
        """A (y, x) map after step `k`."""
        return self._step(k, field, self.diffusion.weights, False)

    def backward(self, k: int, field: Array) -> Array:
        """The transpose of `forward`."""
        return self._step(k, field, self.diffusion.transposed, True)

    def _step(self, k: int, field: Array, weights: Array, transposed: bool) -> Array:
        half, fastest = self.seconds[k] / 2, self.diffusion.fastest
        substeps = int(np.ceil(half * fastest / _STABLE))
        places = self.origins[k], self.widths[k], self.shifts, self.dry
        return _step(field, *places, weights, half / max(substeps, 1), substeps, transposed)


@compiled
def _widths(
    origins: Array, room: Array, dry: Array, wrap_y: bool, wrap_x: bool
) -> tuple[Array, Array]:
    """The widths and what is traced. Origins that are not traced are moved onto water, in place.

    A width of -1 marks a place beside land, which is interpolated from the corners that are water.
    """
    (rows, columns), widths = dry.shape, np.zeros(origins.shape[:3], np.int8)
    traced = np.zeros(widths.shape, np.bool_)
    for t in range(len(origins)):
        for j in range(rows):
            for i in range(columns):
                if dry[j, i]:
                    continue
                y, x = origins[t, j, i, 0], origins[t, j, i, 1]
                y = y if wrap_y else min(max(y, 0.0), rows - 1.000001)
                x = x if wrap_x else min(max(x, 0.0), columns - 1.000001)
                if dry[int(np.floor(y + 0.5)) % rows, int(np.floor(x + 0.5)) % columns]:
                    y, x = float(j), float(i)
                moved = abs(y - origins[t, j, i, 0]) + abs(x - origins[t, j, i, 1])
                traced[t, j, i], origins[t, j, i, 0], origins[t, j, i, 1] = moved < 1e-3, y, x
                widths[t, j, i] = room[int(np.floor(y)) % rows, int(np.floor(x)) % columns] or -1
    return widths, traced


@compiled
def _stencil(weights: Array, field: Array, out: Array) -> None:
    """Indices wrap round. On an axis that does not, the weights past its ends are 0."""
    rows, columns = field.shape
    line = np.empty(columns + 4)
    for j in range(rows):
        target = out[j]
        for i in range(columns):
            line[i + 2], target[i] = field[j, i], 0.0
        line[0], line[1], line[-2], line[-1] = line[-4], line[-3], line[2], line[3]
        for k in range(5):
            down, across = weights[0, k, j], weights[1, k, j]
            above, beside = field[(j + k - 2) % rows], line[k:]
            for i in range(columns):
                target[i] += down[i] * above[i] + across[i] * beside[i]


@compiled
def _diffuse(field: Array, weights: Array, seconds: float, substeps: int) -> None:
    """In place, by the midpoint rule."""
    change, middle = np.empty(field.shape), np.empty(field.shape)
    values, rates, halfway = field.reshape(-1), change.reshape(-1), middle.reshape(-1)
    for _ in range(substeps):
        _stencil(weights, field, change)
        for n in range(len(values)):
            halfway[n] = values[n] + seconds / 2 * rates[n]
        _stencil(weights, middle, change)
        for n in range(len(values)):
            values[n] += seconds * rates[n]


@compiled
def _lagrange(t: float, width: int) -> tuple[float, float, float, float, float, float]:
    """The weights of the cells from -2 to 3, for a place a share `t` past cell 0."""
    a, b, d, e, f = t + 2, t + 1, t - 1, t - 2, t - 3
    if width == 3:
        ab, cd, ef = a * b, t * d, e * f
        return (
            -b * cd * ef / 120,
            a * cd * ef / 24,
            -ab * d * ef / 12,
            ab * t * ef / 12,
            -ab * cd * f / 24,
            ab * cd * e / 120,
        )
    if width == 2:
        return 0.0, -t * d * e / 6, b * d * e / 2, -b * t * e / 2, b * t * d / 6, 0.0
    return 0.0, 0.0, -d, t, 0.0, 0.0


@compiled
def _step(
    field: Array,
    origins: Array,
    widths: Array,
    shifts: Array,
    dry: Array,
    weights: Array,
    seconds: float,
    substeps: int,
    transposed: bool,
) -> Array:
    """Cells are read from, or added to, a copy of the map with a rim that wraps round."""
    (rows, columns), given = field.shape, field.copy()
    _diffuse(given, weights, seconds, substeps)
    out, padded = np.zeros(field.shape), np.zeros((rows + 5, columns + 5))
    for j in range(0 if transposed else rows + 5):
        row = (j - 2) % rows
        for i in range(columns + 5):
            column = i - 2 if i - 2 < columns else i - 2 - columns
            padded[j, i] = 0.0 if dry[row, column] else given[row, column]
    for j in range(rows):
        for i in range(columns):
            width = widths[j, i]
            if width == 0:
                continue
            y, x = origins[j, i, 0], origins[j, i, 1]
            top, left = int(np.floor(y)), int(np.floor(x))
            if width == 2:
                shift = shifts[top % rows, left % columns]
                top, left = top + shift[0], left + shift[1]
            down, across, share = _lagrange(y - top, width), _lagrange(x - left, width), 1.0
            top = top if 0 <= top < rows else top % rows
            left = left if 0 <= left < columns else left % columns
            if width < 0:
                share = 0.0
                for a in range(2):
                    for b in range(2):
                        wet = not dry[(top + a) % rows, (left + b) % columns]
                        share += down[2 + a] * across[2 + b] * wet
            total, first = 0.0, np.uintp(left)
            for a in range(3 - abs(width), 3 + abs(width)):
                line = np.uintp(top + a)
                if transposed:
                    part = down[a] * given[j, i] / share
                    for b in range(6):
                        padded[line, first + np.uintp(b)] += part * across[b]
                else:
                    part = 0.0
                    for b in range(6):
                        part += padded[line, first + np.uintp(b)] * across[b]
                    total += down[a] * part
            out[j, i] = total / share
    for j in range(rows + 5 if transposed else 0):
        row = (j - 2) % rows
        for i in range(columns + 5):
            column = i - 2 if i - 2 < columns else i - 2 - columns
            out[row, column] += 0.0 if dry[row, column] else padded[j, i]
    _diffuse(out, weights, seconds, substeps)
    return out
