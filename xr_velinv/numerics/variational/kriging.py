"""What the seeds show of the flow that the tracer does not follow, spread to their surroundings.

Where the equation is inexact, the tracer moves with a flow that differs from the measured one
over long distances: wind drift and vertical shear, for two. The seeds' residuals sample that.
"""

from itertools import product

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from ..geometry import Array, Geometry
from ..problem import Seeds

_MOST_OBSERVATIONS = 400
_LENGTHS = (4, 8, 16, 32, 64, 128)  # Cells.
_NUGGETS = (0.02, 0.1, 0.5, 2.0)  # Over the field's variance.
_LATTICE = 128


def krige(
    seeds: Seeds, residual: Array, variance: float, geometry: Geometry
) -> tuple[Array, Array]:
    """The (2, y, x) field behind the residuals, and the share of its `variance` that is left."""
    some = np.unique(np.linspace(0, len(seeds) - 1, _MOST_OBSERVATIONS).round().astype(int))
    seeds, residual = seeds.take(some), residual[some]
    places, along = np.column_stack([seeds.eta, seeds.xi]), np.array([seeds.along_x, seeds.along_y])
    apart, known = (
        cdist(places, places),
        (seeds.error**2 + (np.tanh(seeds.age) * residual) ** 2) / variance,
    )
    best = (np.inf, 0.0, (np.empty(0), False))
    for length, nugget in product(_LENGTHS, _NUGGETS):
        factor = linalg.cho_factor(
            np.exp(-apart / length) * (along.T @ along) + np.diag(nugget + known)
        )
        cost = (
            residual @ linalg.cho_solve(factor, residual) / variance
            + 2 * np.log(np.diag(factor[0])).sum()
        )
        cost += np.log(length / 16) ** 2 + np.log(nugget / 0.1) ** 2 / 4  # Decides for few seeds.
        best = min(best, (cost, length, factor), key=lambda item: item[0])
    _, reach, factor = best
    lines = [np.linspace(a.centres[0], a.centres[-1], min(a.size, _LATTICE)) for a in geometry.axes]
    lattice = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    links = np.exp(-cdist(places, lattice.reshape(-1, 2)) / reach)
    fields = []
    for direction in along:
        link = links * direction[:, None]
        gain = linalg.cho_solve(factor, link)
        fields += [residual @ gain, 1 - (gain * link).sum(axis=0)]
    index = [
        np.interp(a.centres, line, np.arange(len(line)))
        for a, line in zip(geometry.axes, lines, strict=True)
    ]
    at = np.meshgrid(*index, indexing="ij")
    maps = np.array(
        [
            ndimage.map_coordinates(f.reshape(lattice.shape[:2]), at, order=1, mode="nearest")
            for f in fields
        ]
    )
    return maps[::2], maps[1::2]
