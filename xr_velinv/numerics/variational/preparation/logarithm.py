"""Tracers that span decades, such as chlorophyll and dye, are fitted as their logarithm.

Water advects any function of a tracer as it advects the tracer. The logarithm is the smoother of
the two, so it is interpolated and differenced better, and its noise is more even.
"""

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem
from ..settings import Request

# For each tracer, what is added to it before its logarithm is taken, or None if it is left as it
# is. An empty tuple leaves them all.
Offsets = tuple[float | None, ...]
_SPIKIER = 1.5  # The logarithm is taken if the tracer's gradient has so many times its kurtosis.
_CLEAR_OF_NOISE = 5.0  # Standard deviations that are added, so that noise cannot reach zero.


def offsets(problem: Problem, request: Request) -> Offsets:
    """For each tracer, what to add before taking the logarithm; None to leave it as it is.

    A model's own equation holds for the tracer alone, and a user's `noise` is in its units.
    """
    if problem.geometry.faces is not None or request.discretisation == "flux" or request.noise:
        return (None,) * len(problem.tracers)
    return tuple(
        None if kind else _offset(stack)
        for stack, kind in zip(problem.tracers, problem.images.kinds, strict=True)
    )


def taken(problem: Problem, offsets: Offsets) -> Problem:
    """The problem with the logarithm in place of each tracer that has an offset."""
    logged = tuple(offset is not None for offset in offsets)
    if not any(logged):
        return problem
    tracers = problem.tracers.copy()
    rates = None if problem.images.tendency is None else problem.images.tendency.copy()
    for k in np.flatnonzero(logged):
        stack = tracers[k]
        stack += offsets[k]
        stack[stack <= 0] = np.nan
        if rates is not None:
            rates[k] /= stack[0]
        np.log(stack, out=stack)
    return problem.with_images(tracers=tracers, tendency=rates, logged=logged)


def sizes(problem: Problem) -> dict[int, Array]:
    """For each logged tracer, the (y, x) map that turns a rate of its logarithm into its own."""
    by_tracer = {}
    for k in np.flatnonzero(problem.images.logged).tolist():
        seen = np.isfinite(problem.tracers[k]).any(axis=(1, 2))
        nearest = np.where(seen, np.abs(problem.seconds), np.inf).argmin()
        by_tracer[k] = np.exp(filters.fill_nearest(problem.tracers[k, nearest]))
    return by_tracer


def unlogged(filled: Array, offsets: Offsets) -> Array:
    """(tracer, value or error, y, x) maps, back in each tracer's own units."""
    filled = filled.copy()
    for maps, offset in zip(filled, offsets, strict=False):
        if offset is not None:
            maps[:] = np.exp(maps[0]) - offset, np.exp(maps[0]) * maps[1]
    return filled


def _offset(stack: Array) -> float | None:
    """What to add to a tracer before its logarithm is taken; None if that would be no smoother."""
    image = stack[np.isfinite(stack).sum(axis=(1, 2)).argmax()]
    values = image[np.isfinite(image)]
    if len(values) < 100:
        return None
    low, quartile, high = np.quantile(values, [0.002, 0.25, 0.998])
    if not high > 5 * abs(low):
        return None
    noise = filters.white_noise(np.where(image <= quartile, image, np.nan))
    offset = max(_CLEAR_OF_NOISE * noise - low, -2 * low, 1e-3 * high * (low <= 0))
    logarithm = np.log(np.where(image + offset > 0, image + offset, np.nan))
    return offset if _kurtosis(image) > _SPIKIER * _kurtosis(logarithm) else None


def _kurtosis(image: Array) -> float:
    steps = np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)])
    squares = steps[np.isfinite(steps)] ** 2
    return float(np.mean((squares / squares.mean()) ** 2)) if squares.any() else np.nan
