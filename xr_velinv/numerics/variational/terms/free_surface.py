"""The flow that fills and empties each column of water as its surface rises and falls.

Continuity reads dh/dt + div(h u) = 0. So h u is the gradient of a potential that the change of the
depth fixes, plus a flow without divergence, which the other terms hold.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...geometry import Array, beside_faces, sides, to_faces, transform
from ...problem import Problem
from ..inference.prior import Prior, uniform
from ..inference.state import Term
from .bases import SCALAR
from .pattern import Pattern


class FreeSurface(Pattern):
    """The pattern is known, so its factor is held at 1."""

    diverges = True


def free_surface(problem: Problem) -> list[Term]:
    """The term, if the depth varies in time. Its maps are those of the middle of each step."""
    depths, seconds = problem.grid.depths, problem.seconds
    if depths is None or len(seconds) < 2:
        return []
    rise = np.nan_to_num(np.diff(depths, axis=0)) / np.diff(seconds)[:, None, None]
    flow = _transports(problem, rise) / ((depths[1:] + depths[:-1]) / 2)
    prior, middles = Prior(uniform(1e-5), mean=1.0), (seconds[1:] + seconds[:-1]) / 2
    return [FreeSurface("free surface", SCALAR, prior, np.nan_to_num(flow), middles)]


def _transports(problem: Problem, rise: Array) -> Array:
    """(u or v, step, y, x) in m2/s, for a (step, y, x) `rise` of the surface in m/s.

    It is the flow of least energy that brings the water. None comes through land, and the potential
    is 0 past an open edge.
    """
    geometry, dry = problem.geometry, problem.dry
    numbers, differences, conductances = np.arange(dry.size).reshape(dry.shape), [], []
    for axis, line in enumerate(geometry.axes):
        faces, wet = (
            geometry.face_metrics(axis),
            ~np.logical_or(*beside_faces(dry, line, axis, False)),
        )
        depth = np.nan_to_num(to_faces(problem.grid.depth, line, axis))
        conductances.append(wet * depth * faces.length / faces.distance)
        before, after = (
            sparse.eye(dry.size + 1, dry.size, format="csr")[side.ravel()]
            for side in beside_faces(numbers, line, axis, dry.size)
        )
        differences.append(after - before)
    once = [np.ones(each.shape) for each in conductances]
    for axis, line in enumerate(geometry.axes):  # A periodic axis has its first face twice.
        np.moveaxis(once[axis], axis, 0)[0] = not line.periodic
    parts = zip(differences, conductances, once, strict=True)
    stiffness = sum(d.T @ sparse.diags((c * share).ravel()) @ d for d, c, share in parts)
    area = geometry.determinant * geometry.widths(0) * geometry.widths(1)
    # In a closed basin the potential's level is free, and land has none.
    damping = sparse.eye(dry.size) * 1e-10 * max(each.max() for each in conductances)
    solve = splu(sparse.csc_matrix(stiffness + damping), "MMD_AT_PLUS_A").solve
    flows = []
    for step in rise:
        potential = solve((step * area * ~dry).ravel())
        by_eta, by_xi = (
            np.add(*sides(c * (d @ potential).reshape(c.shape), axis))
            / 2
            / geometry.widths(1 - axis)
            for axis, (d, c) in enumerate(zip(differences, conductances, strict=True))
        )
        flows.append(np.array(transform(geometry.jacobian, by_xi, by_eta)) / geometry.determinant)
    return np.stack(flows, axis=1)
