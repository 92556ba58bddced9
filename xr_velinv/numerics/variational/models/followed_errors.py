"""What the posterior of followed frames does not know of its own error.

The flow takes up part of the equation's error, and so does any term that stands in for something
else. And where there is no tracer, the prior is only what was learnt somewhere else.
"""

import numpy as np

from ... import filters
from ...geometry import Array
from ..inference.posterior import Posterior
from ..observations.tracer import tracer_equations
from ..settings import Form
from ..terms.diffusivity import MU
from ..terms.light import VIGNETTE
from ..terms.scheme import SCHEME_MIXING
from . import fitted_errors
from .conserved_terms import DIVERGENCE, SOURCE, share_explained
from .model import Estimate

# The flow's relative error is the equation's, times the first of these plus the second over the
# cells that the water goes in the window: only as contours turn does the flow along them show.
_PER_RESIDUAL, _PER_RESIDUAL_IN_ONE_CELL = 1.5, 12.0
# The flow's relative error for each share of the tracer's change that a kind of term explains,
# since that term may be standing in for flow. All of these are fitted.
_STANDING_IN = {SOURCE: 0.04, DIVERGENCE: 0.04, VIGNETTE: 0.35, SCHEME_MIXING: 3.0}
_TAKEN_FOR_MIXING = 0.15  # The part of the flow's error that may pass for diffusion.
# Water counts as having a tracer if the frames within `_NEARBY` cells give a squared ratio of speed
# to error of `_SEEN`, or a share `_FAINT` of the ratio where they show most.
_NEARBY, _SEEN, _FAINT = 6, 30.0, 0.02


def information(posterior: Posterior) -> Array:
    """(step, y, x) in (s/m)^2: how precisely each row tells the flow across a contour."""
    rows = tracer_equations(posterior).items()
    return np.sum([posterior.precision(k) * each.slopes.contrast**2 for k, each in rows], axis=0)


def estimated(posterior: Posterior, form: Form, flow: Array, residual: float) -> Estimate:
    """The estimate and its errors, for a fitted (u or v, step, y, x) `flow` in m/s.

    `residual` is the equation's own error, as a share of the tracer's change.
    """
    problem = posterior.state.problem
    power = float(np.mean((flow**2).sum(axis=0)[:, ~problem.dry]))
    cells = max(np.sqrt(power) * np.ptp(problem.seconds) / problem.cell, 2.0)
    shares = [factor * share_explained(posterior, kind) for kind, factor in _STANDING_IN.items()]
    share = float(
        np.linalg.norm([residual * (_PER_RESIDUAL + _PER_RESIDUAL_IN_ONE_CELL / cells), *shares])
    )
    signal_to_noise = filters.local_sum(information(posterior).sum(axis=0), _NEARBY) * power / 2
    unseen = 1 / (
        1 + signal_to_noise / (min(_SEEN, _FAINT * np.quantile(signal_to_noise, 0.98)) + 1e-300)
    )
    beyond = unseen * fitted_errors.ROUGH_GUESS**2 * power
    modes = _diffusivity_mode(posterior, min(share, fitted_errors.LARGEST_ERROR))
    estimate = fitted_errors.estimated(posterior, form, 1, share, beyond, modes)
    return estimate._replace(unseen=unseen > 0.5)


def _diffusivity_mode(posterior: Posterior, share: float) -> list[Array]:
    """The mode of error in mu that goes with a flow which is wrong by a `share` of itself."""
    if MU not in posterior.priors:
        return []
    advection, spreading = 0.0, 1e-300
    for name, each in tracer_equations(posterior).items():
        slopes, weights = each.slopes, posterior.precision(name)
        advection += np.vdot(weights, slopes.advection.of(slopes.carried) ** 2)
        spreading += np.vdot(weights, slopes.spreading**2)
    return [_TAKEN_FOR_MIXING * share * np.sqrt(advection / spreading) * posterior.state.unit(MU)]
