"""Values along contours, put on the tracer's grid."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree, QhullError

from ..geometry import Array, along, sides, transform
from ..problem import Flag, Problem
from ..stencils import curl_and_divergence
from .contours import TOLERANCE, Contour

_WIDEST_TRIANGLE = 6.0  # Cells between contours that are still interpolated across.
_NEAR = 0.71  # Failing that, a cell takes the values of a contour that passes through it.


def to_grid(contours: list[Contour], problem: Problem) -> dict[str, Array]:
    """u, v, their errors, streamfunction, vorticity and flag. NaN where no contour passes near."""
    geometry = problem.geometry
    values = np.full((4, *geometry.shape), np.nan)
    if contours:
        rows, columns = np.nonzero(np.isfinite(problem.present[0]))
        cells = np.column_stack([geometry.x.centres[columns], geometry.y.centres[rows]])
        values[:, rows, columns] = _interpolate(*_thinned(contours, problem), cells).T
    u, v, error, unreliable = values
    if np.isfinite(u).any():  # A current as narrow as the contours' spacing can slip between them.
        error = np.hypot(error, _bend(np.where(unreliable > 0, np.nan, values[:2])))
        unreliable = unreliable + (error > TOLERANCE * np.nanmedian(np.hypot(u, v)))
    flag = np.select(
        [problem.dry, np.isnan(problem.present[0]), np.isnan(u), unreliable > 0],
        [Flag.LAND, Flag.GAP, Flag.UNCONSTRAINED, Flag.UNRELIABLE],
        Flag.GOOD,
    )
    good = np.where(flag == Flag.GOOD, 1.0, np.nan)
    return {
        "u": u,
        "v": v,
        "u_error": error,
        "v_error": error,
        "streamfunction": streamfunction(u * good, v * good, problem),
        "vorticity": curl_and_divergence(u, v, geometry)[0],
        "flag": flag,
    }


def streamfunction(u: Array, v: Array, problem: Problem) -> Array:
    """The least-squares psi of (h u, h v), with zero mean over each connected patch."""
    geometry, known = problem.geometry, np.isfinite(u + v)
    out = np.full(geometry.shape, np.nan)
    if not known.any():
        return out
    volume = geometry.determinant * problem.grid.depth
    by_eta, against_xi = transform(geometry.inverse * volume, u, v)
    index = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
    pairs, steps = [], []
    for axis, slope in enumerate((by_eta, -against_xi)):
        step = np.add(*sides(slope, axis)) / 2 * along(np.diff(geometry.axes[axis].centres), axis)
        linked = np.isfinite(step)
        pairs.append(np.column_stack([side[linked] for side in sides(index, axis)]))
        steps.append(step[linked])
    ends, count = np.concatenate(pairs), int(known.sum())
    difference = sparse.csr_array(
        (np.tile([-1.0, 1.0], len(ends)), ends.ravel(), np.arange(0, ends.size + 1, 2)),
        shape=(len(ends), count),
    )
    normal = (difference.T @ difference + 1e-11 * sparse.eye_array(count)).tocsc()
    solver = splu(normal, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    out[known] = solver.solve(difference.T @ np.concatenate(steps))
    return out


def _bend(velocity: Array) -> Array:
    """The largest second difference of (2, y, x) in or beside each cell."""
    bend = np.zeros(velocity.shape[1:])
    bend[1:-1] = np.nan_to_num(np.hypot(*np.diff(velocity, 2, axis=1)))
    bend[:, 1:-1] = np.fmax(bend[:, 1:-1], np.hypot(*np.diff(velocity, 2, axis=2)))
    return ndimage.maximum_filter(bend, 3) / 2


def _thinned(contours: list[Contour], problem: Problem) -> tuple[Array, Array]:
    """The most certain point in each cell: its place, u, v, error, and 1 if unreliable."""
    joined = {k: np.concatenate([c.columns[k] for c in contours]) for k in contours[0].columns}
    y, x = problem.geometry.axes
    values = np.column_stack([joined[k] for k in ("u", "v", "u_error", "flag")])
    places = np.column_stack([x.wrap(joined["xi"]), y.wrap(joined["eta"])])
    order = np.lexsort((joined["u_error"], joined["flag"]))
    order = order[np.isfinite(values[order]).all(axis=1)]
    cell = y.cell(places[order, 1]) * x.size + x.cell(places[order, 0])
    best = order[np.unique(cell, return_index=True)[1]]
    return places[best], values[best]


def _interpolate(places: Array, values: Array, cells: Array) -> Array:
    out = np.full((len(cells), 4), np.nan)
    tree = KDTree(places)
    distance, nearest = tree.query(cells, distance_upper_bound=_WIDEST_TRIANGLE / 2)
    near = distance < _NEAR
    out[near] = values[nearest[near]]
    # What the velocity changes by in a cell's width, here, is the error of being off the contour.
    gaps, others = tree.query(places, k=min(5, len(places)))
    change = np.zeros(len(places))
    if len(places) > 1:
        steps = np.linalg.norm(values[others[:, 1:], :2] - values[:, None, :2], axis=2)
        change = (steps / np.maximum(gaps[:, 1:], 1.0)).max(axis=1)
    out[near, 2] = np.hypot(out[near, 2], (change[nearest[near]] * distance[near]))
    try:
        mesh = Delaunay(places)
    except (QhullError, ValueError):  # One straight contour, or too few points.
        return out
    inside = np.flatnonzero(np.isfinite(distance))
    triangle = mesh.find_simplex(cells[inside])
    corners = places[mesh.simplices[triangle]]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    keep = (triangle >= 0) & (longest <= _WIDEST_TRIANGLE)
    inside, triangle = inside[keep], triangle[keep]
    affine = mesh.transform[triangle]
    weights = np.einsum("nij,nj->ni", affine[:, :2], cells[inside] - affine[:, 2])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    at_corners = values[mesh.simplices[triangle]]
    out[inside] = np.einsum("nk,nkf->nf", weights, at_corners)
    # Linear interpolation misses a part of the corners' spread that grows with the triangle.
    spread = np.linalg.norm(at_corners[:, :, :2] - out[inside, None, :2], axis=2)
    out[inside, 2] = np.hypot(out[inside, 2], 0.1 * (weights * spread).sum(axis=1))
    out[inside, 3] = at_corners[:, :, 3].max(axis=1)
    return out
