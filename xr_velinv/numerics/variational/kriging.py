"""What the seeds show of the flow that the tracer does not follow, spread to their surroundings.

Where the equation is inexact, the tracer's velocity is too slow, since a source takes up part of
the advection. It also differs from the measured one over long distances, by wind drift and shear.
The seeds' residuals sample both: a known pattern, and a field with exponential correlation.
"""

from itertools import product

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from ..geometry import Array, Geometry
from ..interpolation import interpolate
from ..problem import Seeds

_MOST_OBSERVATIONS = 400
_LENGTHS = (4, 8, 16, 32, 64, 128)  # Cells.
_NUGGETS = (0.02, 0.1, 0.5, 2.0)  # Over the field's variance.
_LATTICE = 128


def observed(velocity: Array, seeds: Seeds, geometry: Geometry) -> Array:
    """What each seed would measure of a (2, y, x) velocity."""
    u, v = interpolate(velocity, geometry, seeds.xi, seeds.eta, 1)
    return seeds.of(u, v)


def krige(
    seeds: Seeds, residual: Array, variance: float, pattern: Array, geometry: Geometry
) -> tuple[Array, Array]:
    """The (2, y, x) velocity behind measured minus fitted, and the share of `variance` left.

    It is a multiple of `pattern`, of standard deviation 1, plus a field of that variance.
    """
    some = np.unique(np.linspace(0, len(seeds) - 1, _MOST_OBSERVATIONS).round().astype(int))
    seeds, residual = seeds.take(some), residual[some]
    places, along = np.column_stack([seeds.eta, seeds.xi]), np.array([seeds.along_x, seeds.along_y])
    apart, fitted = cdist(places, places), observed(pattern, seeds, geometry)
    known = np.diag(seeds.error**2 + (np.tanh(seeds.age) * residual) ** 2)
    known = (known + np.outer(fitted, fitted)) / variance

    def factor(length: float, nugget: float) -> tuple[Array, bool]:
        field = np.exp(-apart / length) * (along.T @ along)
        return linalg.cho_factor(field + known + nugget * np.eye(len(seeds)))

    def cost(choice: tuple[float, float]) -> float:
        root = factor(*choice)
        misfit = residual @ linalg.cho_solve(root, residual) / variance
        usual = np.log(choice[0] / 16) ** 2 + np.log(choice[1] / 0.1) ** 2 / 4  # For few seeds.
        return misfit + 2 * np.log(np.diag(root[0])).sum() + usual

    length, nugget = min(product(_LENGTHS, _NUGGETS), key=cost)
    root = factor(length, nugget)
    lines = [np.linspace(a.centres[0], a.centres[-1], min(a.size, _LATTICE)) for a in geometry.axes]
    lattice = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    links, fields = np.exp(-cdist(places, lattice.reshape(-1, 2)) / length), []
    for direction in along:
        link = links * direction[:, None]
        weights = linalg.cho_solve(root, link)
        fields += [residual @ weights, 1 - (weights * link).sum(axis=0)]
    maps = _on_grid(np.reshape(fields, (4, *lattice.shape[:2])), geometry)
    multiple = np.clip(fitted @ linalg.cho_solve(root, residual) / variance, -2, 2)
    return multiple * pattern + maps[::2], maps[1::2]


def _on_grid(fields: Array, geometry: Geometry) -> Array:
    index = [
        (line.centres - line.centres[0]) / np.ptp(line.centres) * (count - 1)
        for line, count in zip(geometry.axes, fields.shape[1:], strict=True)
    ]
    at = np.meshgrid(*index, indexing="ij")
    return np.array([ndimage.map_coordinates(f, at, order=1, mode="nearest") for f in fields])
