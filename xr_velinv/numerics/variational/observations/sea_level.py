"""Altimeters' heights as observations, each on its own place and at its own time."""

from dataclasses import dataclass

import numpy as np

from ...geometry import Array
from ...heights import Heights
from ...lazy import lazy
from ...linalg.design import Design
from ..inference.noise import Noise, trust
from ..inference.posterior import Posterior
from ..inference.state import State
from ..terms.sea_level import InHeightsOnly, share_changed

_ON_A_TRACK, _ON_A_SWATH = 0.03, 0.015  # m: the noise of one sample.
# A height also holds waves, and eddies finer than the knots. These are their least rms in m, the
# first guess at it, and what those eddies add by changing over their whole memory.
_LEAST, _FIRST, _CHANGED = 0.007, 0.015, 0.03
_LEFT_OVER = 0.7  # The share of that variance which a fit leaves in its residuals.


@dataclass(frozen=True)
class MeasuredHeights:
    """Each height as an observation of the sea level at its place and time.

    A pass outside the window sees the sea as it was at the nearer end, plus a random change since.
    """

    state: State
    heights: Heights
    assumed = False

    @property
    def values(self) -> Array:
        return self.heights.value

    @property
    def valid(self) -> Array:
        return np.ones(len(self.heights), bool)

    @lazy
    def design(self) -> Design:
        state, heights, span = self.state, self.heights, self.state.problem.seconds[[0, -1]]
        seconds = heights.seconds - state.problem.instant
        inside = state.points(np.clip(seconds, *span), heights.eta, heights.xi)
        readings = []
        for term in state.terms:
            if isinstance(term, InHeightsOnly):
                times = term.basis[0].peaks
                at = state.points(np.clip(seconds, times[0], times[-1]), heights.eta, heights.xi)
                readings.append([(at.tables(term.basis), term.factor)])
            else:
                readings.append(term.sea_level(inside))
        return state.design(inside, readings)

    def first_noise(self) -> Noise:
        return Noise(_FIRST**2)

    def variances(self, noise: Noise) -> Array:
        if noise.local is None or noise.local.shape != self.values.shape:
            return self._stated + noise.level
        return (self._stated + noise.level) * noise.local

    def learn(self, name: str, posterior: Posterior) -> Noise:
        """The variance beyond the instrument's own, with less weight for an outlier."""
        squares, level = posterior.residuals[name] ** 2 / _LEFT_OVER, posterior.noise[name].level
        variance = self._stated + level
        weights = trust(squares / variance)
        excess = np.average(weights * squares - self._stated, weights=1 / variance**2)
        return Noise(max(float(excess), _LEAST**2), local=1 / weights)

    @lazy
    def _stated(self) -> Array:
        """Each height's variance in m^2 before any fit, from its instrument and its age."""
        heights, problem = self.heights, self.state.problem
        changed = _CHANGED * share_changed(problem.lead(heights.seconds - problem.instant))
        return (
            np.where(heights.on_swath, _ON_A_SWATH, _ON_A_TRACK) ** 2 / heights.samples + changed**2
        )
