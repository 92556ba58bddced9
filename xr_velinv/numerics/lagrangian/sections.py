"""The flow through a line."""

import numpy as np

from ..geometry import Array, Axis, Geometry, transform
from ..interpolation import interpolate


def steps(xi: Array, eta: Array, geometry: Geometry) -> Array:
    """(xi or eta, piece): from each point of a line to the next, the short way round any seam."""
    pairs = zip((xi, eta), (geometry.x, geometry.y), strict=True)
    return np.array(
        [np.diff(np.unwrap(a, period=line.period) if line.periodic else a) for a, line in pairs]
    )


def transport(u: Array, v: Array, xi: Array, eta: Array, geometry: Geometry) -> Array:
    """The integral of (..., y, x) velocities across a line of close points, positive to its right.

    The velocity is linear between the cells that have one, and land lets nothing through. The
    result is NaN for a map with no velocity at all.
    """
    by_xi, by_eta = steps(xi, eta, geometry)
    xi, eta = xi[:-1] + by_xi / 2, eta[:-1] + by_eta / 2
    metres = np.broadcast_to(geometry.jacobian, (2, 2, *geometry.shape)).reshape(4, *geometry.shape)
    dx, dy = transform(interpolate(metres, geometry, xi, eta, 1).reshape(2, 2, -1), by_xi, by_eta)
    (rows, of_rows), (columns, of_columns) = _sides(geometry.y, eta), _sides(geometry.x, xi)
    j, i = rows[:, None], columns[None]
    across, weights = u[..., j, i] * dy - v[..., j, i] * dx, of_rows[:, None] * of_columns[None]
    total = (weights * np.isfinite(across)).sum(axis=(-3, -2))
    pieces = np.nansum(weights * across, axis=(-3, -2)) / np.maximum(total, 0.25)
    wet = np.isfinite(u[..., geometry.y.cell(eta), geometry.x.cell(xi)])
    return np.where(np.isfinite(u).any(axis=(-2, -1)), (pieces * wet).sum(axis=-1), np.nan)


def _sides(line: Axis, position: Array) -> tuple[Array, Array]:
    """(before or after, point): the cells on either side of some parameters, and their weights."""
    index = line.index(position)
    cells, share = np.floor(index).astype(int) + np.array([[0], [1]]), index % 1
    return cells % line.size if line.periodic else cells.clip(0, line.size - 1), np.array(
        [1 - share, share]
    )
