"""The tracer equation between images of a real sea, where it holds only roughly."""

import numpy as np

from ...constants import DAY, HOUR
from ...geometry import Array
from ...problem import Problem
from ..preparation import persistence
from ..preparation.clean import AT_SEA
from ..preparation.sweeps import VALUE
from ..settings import Request
from .pairs import Change, ImagePairs

VELOCITY_RATIO = 0.8  # Of the mixed layer, which temperature and salinity fill. Fitted.
_SWIFT = 0.8  # m/s: the speed at which half of that lag behind the surface is left.
_FEATURES_LAST = DAY  # Under cloud.
NOISE_INFLATION = 3.0, 100.0  # For a noisy gradient, over no time and over a day. Fitted.
_LOSS_TIME = 4 * HOUR  # Over a shorter step, features that seem lost are mostly hidden by noise.
_AT_THE_SHORE = 2.0  # The further inflation there, where water wells up and sinks. Fitted.
ANALYSIS_INFLATION = 5.0  # Fitted.
LEAST_PERSISTENCE, PERSISTENCE_POWER = 0.1, 1.3  # Of the inflation where features are lost. Fitted.


class SeaImagePairs(ImagePairs):
    """Pairs whose motion is trusted as far as their features persist, place by place.

    After `equation`, `persistence` holds a (y, x) map from 0 to 1 for that tracer.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request, AT_SEA)
        self.persistence = np.ones((len(self.clean), *problem.geometry.shape))

    def velocity_ratio(self, flow: Array) -> Array | float:
        return velocity_ratio(self.problem, flow)

    def _of_logarithm(self, k: int, gradient: Array) -> float:
        """Nothing: the sea's mixing is assumed, and smooths the logarithm as it does any map."""
        return 0.0

    def _compared(self, k: int) -> Change:
        """Less each image's own level, and inflated for the errors that no residual shows.

        Features that were long under cloud may be lost rather than still. Noise in the gradient
        passes for information, and the more so over a long step, in which a fit can bring unrelated
        specks together. An analysis's patterns hardly move with the water at all.
        """
        change, clean, steps = super()._compared(k), self.clean[k], self.steps[:, None, None]
        under_cloud = 1 + (steps * (1 / change.step_share - 1) / _FEATURES_LAST) ** 2
        contrast = clean.process_variance * (self.problem.cell / clean.process.speed) ** 2
        noisy = clean.clear / (clean.clear + contrast)
        specks = 1 + noisy * np.interp(steps, (0, DAY), NOISE_INFLATION)
        if self.problem.images.analysis:
            lost, self.persistence[k] = np.array(ANALYSIS_INFLATION), 0.0
        else:
            before, after = (side[VALUE] + 0 * change.rate for side in clean.sides[:2])
            kept = persistence.persistence(
                before, after, self._flow, self.steps, self.problem.geometry, self.blurs[k]
            )
            lost = np.maximum(kept, LEAST_PERSISTENCE) ** -(
                PERSISTENCE_POWER * steps / (steps + _LOSS_TIME)
            )
            self.persistence[k] = np.average(kept, axis=0, weights=self.steps)
        inflation = change.inflation * under_cloud * specks * lost
        inflation *= 1 + _AT_THE_SHORE * (self.problem.grid.shore.blocking**2).sum(axis=0)
        return change._replace(rate=change.rate - change.level, inflation=inflation)


def velocity_ratio(problem: Problem, flow: Array) -> Array | float:
    """A map of the tracers' velocity over that of the surface's (u or v, step, y, x) flow.

    Temperature and salinity fill a mixed layer, which lags the surface. The lag is the wind's and
    the mixing's doing, so it does not grow without bound, and a swift current has little.
    """
    if not any(problem.images.kinds) or problem.grid.coriolis is None:
        return 1.0
    squares = (flow**2).sum(axis=0).mean(axis=0)
    return 1 - (1 - VELOCITY_RATIO) / (1 + (squares / _SWIFT**2) ** 2)
