"""The error that a posterior with fitted priors leaves out, and where an error is too large."""

from typing import Any

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem, Status
from .. import constants
from .diagnosis import BLIND
from .solution import Solution

_NEARBY = 20e3  # m.
_GOOD = 0.65  # Of the flow's square, that the error's may be where much of that flow is assumed.


def speed_nearby(maps: dict[str, Array], problem: Problem) -> Array:
    """A (y, x) map of one component's mean square, half from nearby and half from the scene."""
    power = np.where(problem.dry, np.nan, (maps["u"] ** 2 + maps["v"] ** 2) / 2)
    cells = min(max(_NEARBY / max(problem.geometry.spacing), 2.0), min(power.shape) / 12, 12.0)
    return (filters.blur_known(power, cells, problem.geometry) + np.nanmean(power)) / 2


def with_model_error(solution: Solution, problem: Problem) -> dict[str, Array]:
    """The variances of u and v on one slice, in (m/s)^2. The ocean prior's need no mending.

    Where a budget does not close, part of the equation's error is taken for flow and leaves no
    residual, and part of the flow leaves no trace in the tracer. Both fade as the budget closes.
    Where it closes but for truncation, that error is smooth, and the fit takes up most of it.
    """
    maps, errors = solution.maps, constants.ERRORS
    form, share = solution.form, min(solution.openness, 1.0) ** 2
    loose = min(solution.openness / constants.LOOSE_CLOSURE, 1.0) ** 2
    if form.ocean:
        return {}
    if Status.INTERPOLATED in solution.status:  # The budget is open, even if noise hides that.
        share = 1.0
    elif problem.unused_depth:  # The equation itself is wrong.
        share = loose
    elif form.source or form.divergent:
        share = max(share, errors.when_helped * loose)
    nearby = speed_nearby(maps, problem)
    widening: Any = errors.truncation if solution.truncated else 1 + share * (errors.widening - 1)
    # A fitted prior is nearly even, and so too firm in a jet. A blind fit cannot place the jets.
    if not solution.status & BLIND:
        widening *= (nearby + 1e-300) / (nearby[~problem.dry].mean() + 1e-300)
    unseen = share * errors.unseen_share**2 * nearby
    return {name: widening * maps[name] + unseen for name in ("u_variance", "v_variance")}


def unconstrained(maps: dict[str, Array], problem: Problem, ocean: bool) -> Array:
    """Where the error is about as large as the flow, both at the cell and around it."""
    power = np.maximum(maps["u"] ** 2 + maps["v"] ** 2, 2 * speed_nearby(maps, problem))
    return maps["u_variance"] + maps["v_variance"] > (_GOOD if ocean else 1.0) * power
