"""Errors of the tracer equation between images of a real sea that leave no residual.

Each is an inflation: a factor on the equation's variance, so that its rows count as fewer.
"""

import numpy as np

from ...constants import DAY, HOUR
from ...geometry import Array
from ...problem import Problem
from ..preparation.clean import CleanTracer

_FEATURES_LAST = DAY  # How long a tracer's small features survive under cloud.
NOISE_INFLATION = 3.0, 100.0  # For a noisy gradient, over no time and over a day. Fitted.
_AT_THE_SHORE = 2.0  # The further inflation there, where water wells up and sinks. Fitted.
ANALYSIS_INFLATION = 5.0  # An analysis's patterns hardly move with the water. Fitted.
# Where features are lost, the inflation is one over their persistence to this power. Fitted.
LEAST_PERSISTENCE, PERSISTENCE_POWER = 0.1, 1.3
_LOSS_TIME = 4 * HOUR  # Over a shorter step, features that seem lost are mostly hidden by noise.


def inflation(problem: Problem, clean: CleanTracer, span: Array, persistence: Array) -> Array:
    """The (step, y, x) inflation of one tracer's equation.

    `span` is the seconds between the images that each cell is compared across, and `persistence`
    runs from 0 where its features are lost to 1. Features that were long under cloud may have been
    lost, and not have stood still. Noise in the gradient passes for information, and the more so
    over a long step, in which a fit can bring unrelated specks together.
    """
    steps = np.diff(problem.seconds)[:, None, None]
    under_cloud = 1 + ((span - steps) / _FEATURES_LAST) ** 2
    contrast = clean.process_variance * (problem.cell / clean.process.speed) ** 2
    noise_share = clean.clear / (clean.clear + contrast)
    by_noise = 1 + noise_share * np.interp(steps, (0, DAY), NOISE_INFLATION)
    by_loss = np.array(ANALYSIS_INFLATION)
    if not problem.images.analysis:
        power = PERSISTENCE_POWER * steps / (steps + _LOSS_TIME)
        by_loss = np.maximum(persistence, LEAST_PERSISTENCE) ** -power
    by_shore = 1 + _AT_THE_SHORE * (problem.grid.shore.blocking**2).sum(axis=0)
    return under_cloud * by_noise * by_loss * by_shore
