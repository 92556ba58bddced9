"""Whether the tracer moves far between slices, so that they must be warped to be compared."""

import numpy as np

from ...geometry import Array, transform
from ...problem import Problem

_WORTH_WARPING = 0.3  # Cells between slices.


def may_move_far(problem: Problem) -> bool:
    """From the tracer alone: it changes by a fair part of a cell's contrast, and not steadily."""
    if problem.images.tendency is not None:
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
    """Whether a flow moves the faster part of the water far enough for warping to help."""
    speed = np.hypot(*transform(problem.geometry.inverse, *flow))[~problem.dry]
    return bool(np.percentile(speed, 98) * problem.step > _WORTH_WARPING)


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan
