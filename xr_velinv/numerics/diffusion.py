"""The diffusion term of the tracer equation, (1/h) div(h mu grad c)."""

import numpy as np

from .geometry import Array, Geometry, beside_faces, sides, to_faces
from .stencils import Order, differentiate, slopes

ONE = np.ones((1, 1))


def face_depth(depth: Array, geometry: Geometry, axis: int) -> Array:
    """Water depth on the faces that an array axis crosses."""
    line = geometry.axes[axis]
    if geometry.stepped:
        return np.fmin(*beside_faces(depth, line, axis))
    return to_faces(depth, line, axis)


def diffuse(
    field: Array,
    geometry: Geometry,
    order: Order,
    mu: Array = ONE,
    depth: Array = ONE,
    walls: Array | None = None,
) -> Array:
    """The term, in tracer units per second; with the defaults, the Laplacian.

    Order 2 is the finite-volume form that models use, with no flux into `walls`. Beside any
    other missing cell, and at higher orders, the product rule and one-sided stencils apply.
    """
    area, metric = geometry.determinant, geometry.metric
    conductance = area * depth * mu
    total = np.zeros(field.shape)
    for axis, line in enumerate(geometry.axes):
        factor = conductance * metric[1 - axis, 1 - axis]
        term = factor * differentiate(field, line, axis, order, 2)
        if factor.shape[axis] > 1:
            change = differentiate(factor, line, axis, 8 if order == "spectral" else order)
            term = term + change * differentiate(field, line, axis, order)
        if order == 2:
            budget = _flux_budget(field, geometry, axis, mu, depth, walls)
            term = np.where(np.isnan(budget), term, budget)
        total += term
    if np.abs(metric[0, 1] / np.sqrt(metric[0, 0] * metric[1, 1])).max() > 1e-9:
        by_xi, by_eta = (conductance * metric[0, 1] * a for a in slopes(field, geometry, order))
        total += differentiate(by_eta, geometry.x, 1, order)
        total += differentiate(by_xi, geometry.y, 0, order)
    return total / (area * depth)


def _flux_budget(
    field: Array, geometry: Geometry, axis: int, mu: Array, depth: Array, walls: Array | None
) -> Array:
    line, faces = geometry.axes[axis], geometry.face_metrics(axis)
    before, after = beside_faces(field, line, axis, np.nan)
    conductance = faces.length / faces.distance * to_faces(mu, line, axis)
    flux = (after - before) * conductance * face_depth(depth, geometry, axis)
    if walls is not None:
        flux[np.logical_or(*beside_faces(walls, line, axis, False))] = 0.0
    entering, leaving = sides(flux, axis)
    return (leaving - entering) / (geometry.widths(0) * geometry.widths(1))
