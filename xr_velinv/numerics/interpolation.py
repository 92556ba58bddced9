"""Lagrange interpolation of maps at scattered points, never across a missing cell."""

import numpy as np

from .compiled import compiled
from .geometry import Array, Axis, Geometry

_PAD = 4
# Centres padded past both ends, barycentric weights per (half-width, first node), the period.
Nodes = tuple[Array, Array, float]


def nodes(line: Axis) -> Nodes:
    """What `sample` needs to know about one axis."""
    index = np.arange(-_PAD, line.size + _PAD + 1)
    span = line.edges[-1] - line.edges[0]
    centres = line.centres[index % line.size] + index // line.size * span
    weights = np.zeros((_PAD + 1, len(centres), 2 * _PAD))
    for half in range(1, _PAD + 1):
        windows = np.lib.stride_tricks.sliding_window_view(centres, 2 * half)
        differences = windows[:, :, None] - windows[:, None, :] + np.eye(2 * half)
        weights[half, : len(windows), : 2 * half] = 1 / differences.prod(axis=2)
    return centres, weights, line.period


def interpolate(fields: Array, geometry: Geometry, xi: Array, eta: Array, half: int = 2) -> Array:
    """Values of (field, y, x) at points, from `2 * half` nodes a side, as (field, *points).

    Near land the stencil shrinks, down to a mean of the valid corners. A point in a missing cell
    or off the grid gives NaN.
    """
    packed = np.require(np.moveaxis(fields, 0, -1), float, ["C", "W"])  # One compilation.
    columns, rows = (np.require(a, float, ["C", "W"]).ravel() for a in (xi, eta))
    values = _interpolate(packed, nodes(geometry.y), nodes(geometry.x), columns, rows, half)
    return values.T.reshape(len(fields), *np.shape(xi))


@compiled
def _locate(axis: Nodes, position: float) -> tuple[int, float]:
    """The node at or before a position (-1 before the first, -2 off the grid), once wrapped."""
    centres, _, period = axis
    size = len(centres) - 2 * _PAD - 1
    first, last = centres[_PAD], centres[_PAD + size - 1]
    if period > 0:
        position -= np.floor((position - first) / period) * period
    if not np.isfinite(position):
        return -2, position
    if period == 0:
        low = first - 0.5001 * (centres[_PAD + 1] - first)
        if position < low or position > last + 0.5001 * (last - centres[_PAD + size - 2]):
            return -2, position
    i = min(max(int(position - first), 0), size - 1)
    while i >= 0 and centres[_PAD + i] > position:
        i -= 1
    while i < size - 1 and centres[_PAD + i + 1] <= position:
        i += 1
    return i, position


@compiled
def _lagrange(axis: Nodes, i: int, position: float, half: int, out: Array) -> int:
    """Fill the weights of `2 * half` nodes about node `i`, and return the first one's index."""
    centres, weights, period = axis
    size = len(centres) - 2 * _PAD - 1
    first = i - half + 1
    if period == 0:
        first = max(0, min(first, size - 2 * half))
    product = 1.0
    for k in range(2 * half):
        out[k] = product * weights[half, _PAD + first, k]
        product *= position - centres[_PAD + first + k]
    product = 1.0
    for k in range(2 * half - 1, -1, -1):
        out[k] *= product
        product *= position - centres[_PAD + first + k]
    return first


@compiled
def sample(
    packed: Array, y: Nodes, x: Nodes, xi: float, eta: float, half: int, work: Array, out: Array
) -> int:
    """Interpolate (y, x, field) at a point into `out`, with (2, 8) scratch space.

    Returns the half-width that was used, 0 for a mean of some corners, or -1 for no value.
    """
    rows, columns, count = packed.shape
    j, eta = _locate(y, eta)
    i, xi = _locate(x, xi)
    if i == -2 or j == -2:
        return -1
    weight_y, weight_x = work[0], work[1]
    first_y = first_x = 0
    for width in range(min(half, rows // 2, columns // 2), 0, -1):
        first_y = _lagrange(y, j, eta, width, weight_y)
        first_x = _lagrange(x, i, xi, width, weight_x)
        for f in range(count):
            out[f] = 0.0
        for a in range(2 * width):
            row = np.uintp((first_y + a + rows) % rows)
            for b in range(2 * width):
                at = first_x + b
                column = np.uintp(at + columns if at < 0 else at - columns if at >= columns else at)
                weight = work[0, a] * work[1, b]
                for f in range(np.uintp(count)):
                    out[f] += weight * packed[row, column, f]
        total = 0.0
        for f in range(count):
            total += out[f]
        if not np.isnan(total):
            return width
    for f in range(count):
        out[f] = 0.0
    total = 0.0
    for a in range(2):
        for b in range(2):
            corner = packed[(first_y + a) % rows, (first_x + b) % columns]
            weight = max(weight_y[a], 0.0) * max(weight_x[b], 0.0)
            known = True
            for f in range(count):
                known &= not np.isnan(corner[f])
            if known:
                for f in range(count):
                    out[f] += weight * corner[f]
                total += weight
            elif min(weight_y[a], weight_x[b]) > 0.5:
                return -1
    if total == 0:
        return -1
    for f in range(count):
        out[f] /= total
    return 0


@compiled
def _interpolate(packed: Array, y: Nodes, x: Nodes, xi: Array, eta: Array, half: int) -> Array:
    out, work = np.empty((len(xi), packed.shape[2])), np.empty((2, 2 * _PAD))
    for k in range(len(xi)):
        if sample(packed, y, x, xi[k], eta[k], half, work, out[k]) < 0:
            out[k] = np.nan
    return out
