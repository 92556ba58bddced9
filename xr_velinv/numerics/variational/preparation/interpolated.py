"""The real resolution of maps that were interpolated from a coarser grid."""

import numpy as np
from scipy import ndimage

from ... import filters
from ...geometry import Array
from ...problem import Problem
from . import motion

_LOST_GRADIENT = (
    0.01  # Thinning that loses under this share of the gradient's variance is harmless.
)
_THINNINGS = np.geomspace(4, 32, 10).round().astype(int).tolist()  # Three in each octave.
_FEWEST_SAMPLES = 12  # Across a map, from which its resolution can be judged.


def coarseness(problem: Problem) -> int:
    """How many cells lie along one cell of the grid that the maps really resolve: 1, or 4 upwards.

    That is the sparsest choice of rows and columns from which the sharpest tracer's gradient comes
    back by interpolation. Half the resolution is not reported: any model's output nearly has it.
    """
    widths, most = [], min(problem.geometry.shape) // _FEWEST_SAMPLES
    for stack in problem.tracers:
        image = stack[np.isfinite(stack).sum(axis=(1, 2)).argmax()]
        factors = [factor for factor in _THINNINGS if factor <= most]
        if not factors or _lost_by_thinning(image, factors[0], problem) > _LOST_GRADIENT:
            return 1
        enough = (
            k for k in factors[::-1] if _lost_by_thinning(image, k, problem) <= _LOST_GRADIENT
        )
        widths.append(next(enough))
    return min(widths)


def coarseness_under_noise(window: Problem) -> int:
    """The maps' `coarseness`. Noise passes for detail, so their mean in time is tried too."""
    cells = coarseness(window)
    if cells > 1 or motion.may_move_far(window):
        return cells
    return coarseness(window.with_images(tracers=window.tracers.mean(axis=1, keepdims=True)))


def _lost_by_thinning(image: Array, factor: int, problem: Problem) -> float:
    """The share of the gradient's variance that thinning loses, on cells clear of gaps and land."""
    clear = ndimage.minimum_filter(np.isfinite(image), 2 * factor + 1, mode="constant")
    if clear.sum() < _FEWEST_SAMPLES * factor**2:
        return np.inf
    lost = filters.thin(image, factor, problem.geometry) - image
    powers = [sum(np.sum(slope[clear] ** 2) for slope in np.gradient(a)) for a in (lost, image)]
    return float(powers[0] / (powers[1] + 1e-300))
