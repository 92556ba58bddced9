"""Whether the tracer moves far between slices, and a first flow from coarse to fine if it does."""

from dataclasses import replace

import numpy as np

from ...derivatives import Recipe
from ...geometry import Array, transform
from ...problem import Problem
from ..inference.posterior import Weights
from ..scales.coarse import halved, refined
from ..settings import Form, Request
from .trial import Trial

_FEWEST_CELLS = 20  # Across the coarsest level.
_WORTH_WARPING = 0.3  # Cells between slices.


def may_move_far(problem: Problem) -> bool:
    """From the tracer alone: it changes by a fair part of a cell's contrast, and not steadily."""
    if problem.tendency is not None:
        return False
    middle, count = int(np.abs(problem.seconds).argmin()), len(problem.seconds)
    first = min(max(middle - 1, 0), max(count - 3, 0))
    for stack in problem.tracers[:, first : first + 3]:
        steps = np.diff(problem.seconds[first : first + 3])
        changes = np.diff(stack, axis=0) * (steps.mean() / steps)[:, None, None]
        change, contrast = _mean(changes**2), _mean(np.diff(stack, axis=2) ** 2)
        smooth = _mean(changes[:, 1:] * changes[:, :-1])  # White noise adds nothing to this.
        if smooth > 0.01 * contrast and not _mean(np.diff(changes, axis=0) ** 2) < 0.01 * change:
            return True
    return False


def moves_far(problem: Problem, flow: Array) -> bool:
    """Whether a flow carries the faster part of the water far enough for warping to help."""
    speed = np.hypot(*transform(problem.geometry.inverse, *flow))[~problem.dry]
    return bool(np.percentile(speed, 98) * problem.step > _WORTH_WARPING)


def first_flow(problem: Problem, request: Request) -> Array:
    """The velocity of a pyramid of coarser problems, each warped along the one above."""
    return _pyramid(
        problem, Request(Recipe(time_degree=request.recipe.time_degree), request.source)
    )[0]


def _pyramid(problem: Problem, request: Request) -> tuple[Array, Weights]:
    start = np.zeros((2, *problem.geometry.shape))
    if problem.background is not None:
        start += problem.background.mean(axis=1)
    if min(problem.geometry.shape) < 2 * _FEWEST_CELLS:
        return start, Weights()
    coarse = halved(problem)
    if coarse.defect():
        return start, Weights()
    flow, weights = _pyramid(coarse, request)
    cells = coarse.land.size
    spacing = 4 if cells < 200**2 else 2 ** int(np.ceil(np.log2(np.sqrt(cells) / 64)))
    form = Form(spacing, order=4, source=request.source is not False, warp=True)
    trial = Trial(coarse, request, flow)
    fit = trial.after(
        8 if not weights.priors else 4 if cells < 400**2 else 2, form, weights, rewarp=True
    )
    flow = refined(trial.velocity(fit), coarse.geometry, problem.geometry)
    return flow, replace(fit.weights, noise={})


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan
