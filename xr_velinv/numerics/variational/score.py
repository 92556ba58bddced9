"""The score of a model: how well it predicts cells that it was not fitted to.

The evidence cannot choose among the models, as it does among one instant's forms. Where a front
stands still it prefers to drop both the current and the mixing that holds the front. Nor can the
residuals: given a source and a divergence, a fit can bring any two images together.
"""

from dataclasses import replace

import numpy as np

from ..constants import STEADY_SPAN
from .inference.posterior import Posterior
from .observations import residuals
from .observations.tracer import tracer_equations

_BLOCK = 5  # Cells along the side of a withheld block: more than the errors of a stencil span.
# White noise may hide a fault. No model meets its tolerance once the noise in one step is this
# share of the advection.
_NOISIEST = 0.625


def prediction_error(posterior: Posterior, tolerance: float) -> float:
    """The systematic error in predicting withheld blocks of cells, over the tracer's advection.

    A quarter of the map is withheld at all times, and the rest is fitted again. The best tracer
    counts. White noise is no fault of a model, and is left out. But it may hide a fault, unless
    the slices are so close that a steady flow is all there can be. So it adds a share, in
    proportion to the `tolerance` that the score is to meet.
    """
    tracers = tracer_equations(posterior)
    brief = np.ptp(posterior.state.problem.seconds) < STEADY_SPAN
    if brief and residuals.is_white(posterior):
        return 0.0
    withheld = (np.indices(posterior.state.geometry.shape) // _BLOCK % 2).all(axis=0)
    rest = {name: replace(each, valid=each.valid & ~withheld) for name, each in tracers.items()}
    blind = Posterior(posterior.state, posterior.observations | rest, posterior.hyperparameters)
    shares = [np.inf]
    for name, equation in tracers.items():
        if (cells := equation.valid & withheld).any():
            misses = equation.design.predict(blind.solution) - equation.values
            # The noise is that of one step, before the sweeps averaged it over several.
            noise = residuals.mean_square(equation, misses / equation.slopes.step_share, cells)
            power = (
                residuals.systematic_power(posterior, name, misses, cells)
                + (tolerance / _NOISIEST) ** 2 * noise
            )
            moved = residuals.mean_square(equation, residuals.advection(posterior, equation), cells)
            shares.append(np.sqrt(power / (moved + 1e-300)))
    return float(min(shares))
