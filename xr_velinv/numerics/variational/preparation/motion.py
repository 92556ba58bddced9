"""Whether the tracer moves far between slices, so that they must be warped to be compared."""

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem


def may_move_far(problem: Problem) -> bool:
    """Whether the tracer seems to move a fair part of a cell between the slices about the instant.

    It does if it changes by a fair part of its contrast across a cell, and not at a steady rate.
    """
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


def cells_moved(problem: Problem) -> float:
    """About how far the tracer that moves most goes from the first slice to the last, as an rms.

    The maps are blurred, and each change is multiplied by one between other slices, so that noise
    adds little. The flow along the contours is not counted.
    """
    inner, distances = int(len(problem.seconds) > 3), []
    ends = [0, inner, -1 - inner, -1]
    times = problem.seconds[ends]
    for stack in problem.tracers[:, ends]:
        maps = np.where(np.isnan(stack), np.nan, filters.blur_known(stack, 2.0, problem.geometry))
        change = (
            _mean((maps[3] - maps[0]) * (maps[2] - maps[1])) * np.ptp(times) / (times[2] - times[1])
        )
        contrast = sum(_mean(np.diff(maps[:2], axis=k).prod(axis=0)) for k in (1, 2)) / 2
        distances.append(np.sqrt(abs(change / (contrast + 1e-300))))
    return float(np.max(distances))


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan
