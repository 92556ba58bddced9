"""The scenes in which a tracer is blind to the flow, and why."""

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...problem import Status
from .. import constants, recipes
from ..inference.noise import correlation
from ..inference.posterior import Posterior
from ..rows.tracer import tracer_rows
from ..settings import Form
from .closure import sources_exceed

_WEAKEST_ADVECTION = 0.12  # Over the changing sources that compete with it.
_ORDINARY_CURRENT = 0.12  # m/s.
_FARTHEST = 2.0  # Cells that such a current may move between slices before features can be lost.
# What warping then leaves: cells of contrast, and a share of the whole change.
_LOST_CELLS, _LOST_SHARE = 0.7, 0.4
_STRAIGHT = 1e-4  # Variance of the contours' direction, in square radians, that shows nothing.

BLIND = Status.ALONG_CONTOUR_FLOW_UNKNOWN | Status.SLICES_TOO_FAR_APART | Status.WEAK_ADVECTION


def diagnose(fit: Posterior, form: Form) -> tuple[Status, Array]:
    """What keeps the tracers from showing the flow, and the least variance of u and v that follows.

    The posterior is too sure of itself in these cases: it takes noise in the gradient for bends
    in the contours, a pattern in the heating for motion, or features that were lost for still ones.
    """
    trusted = not (fit.model.problem.analysis and form.ocean)  # Else its errors allow for these.
    along = _blind_direction(fit) if trusted else None
    if along is not None:
        return Status.ALONG_CONTOUR_FLOW_UNKNOWN, (recipes.LEAST_DRIFT * along) ** 2
    unknown = np.full(2, _ORDINARY_CURRENT**2)
    if _loses_track(fit, form):
        return Status.SLICES_TOO_FAR_APART, unknown
    if trusted and form.source and swamped(fit):
        return Status.WEAK_ADVECTION, unknown
    return Status(0), np.zeros(2)


def swamped(fit: Posterior) -> bool:
    """Whether the sources' pattern dwarfs the advection, in every tracer."""
    return sources_exceed(fit, 1 / _WEAKEST_ADVECTION)


def _loses_track(fit: Posterior, form: Form) -> bool:
    """Whether an ordinary current moves far between slices, and the features do not follow.

    What is left after warping is then as large as the features, and much of the whole change.
    """
    problem = fit.model.problem
    if not form.ocean or problem.tendency is not None:
        return False
    step, cell = np.median(np.diff(problem.seconds)), max(problem.geometry.spacing)
    if _ORDINARY_CURRENT * step < _FARTHEST * cell:
        return False
    if step > constants.OCEAN.eddy_memory / 2:
        return True
    return not problem.analysis and all(
        np.linalg.norm(fit.residuals[name])
        > max(
            _LOST_CELLS * cell / step * np.linalg.norm(rows.imprint.contrast),
            _LOST_SHARE * np.linalg.norm(rows.values),
        )
        for name, rows in tracer_rows(fit).items()
    )


def _blind_direction(fit: Posterior) -> Array | None:
    """The direction of contours that are straight and parallel, if nothing else helps."""
    problem = fit.model.problem
    if problem.land.any() or "anchors" in fit.rows:
        return None
    seen, allowance = np.zeros((2, 2)), _STRAIGHT
    for rows in tracer_rows(fit).values():
        probe = rows.imprint.advection
        inner = ndimage.binary_erosion(rows.valid, np.ones((1, 3, 3)))
        gradient = np.array([inner * a for a in (probe.along_x, probe.along_y)])
        flat = gradient.reshape(2, -1)
        sizes, directions = np.linalg.eigh(flat @ flat.T)
        if sizes[0] > 0.25 * sizes[1] or sizes[1] == 0:
            return None
        # Along the contours the gradient is either noise, or bends that carry over some cells.
        along = np.tensordot(directions[:, 0], gradient, 1)
        if sizes[0] > _STRAIGHT * sizes[1] and max(correlation(along, k, 4) for k in (1, 2)) > 0.2:
            return None
        seen += np.outer(directions[:, 1], directions[:, 1])
        allowance += 0.01 * sizes[0] / sizes[1]
    sizes, directions = np.linalg.eigh(seen)
    along, seeds = directions[:, 0], problem.seeds
    measured = np.abs(seeds.along_x * along[0] + seeds.along_y * along[1]) > 0.1
    return along if sizes[0] < allowance and not measured.any() else None
