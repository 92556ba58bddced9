"""Measured velocities (seeds) as observations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry import Array
from ...lazy import lazy
from ...linalg.design import Design
from ...problem import Seeds
from ..inference.noise import LEAST_FREEDOM, Noise, trust
from ..inference.places import Probe
from ..inference.posterior import Posterior
from ..inference.state import State
from .tracer import tracer_equations


class SeedErrors(NamedTuple):
    """How far a seed may differ from the fitted flow, beyond its stated error, in m/s.

    That size is learnt, and starts at `first`. When the seeds are few it is drawn towards
    `expected`. With `like_tracer`, that is scaled down as the tracers' equations close, since seeds
    beside clean maps are likely to be exact too.
    """

    first: float
    expected: float
    like_tracer: bool = False


@dataclass(frozen=True)
class MeasuredVelocities:
    """Each component of each seed, at its own time. Its error grows with its age."""

    state: State
    seeds: Seeds
    errors: SeedErrors
    assumed = False

    @property
    def values(self) -> Array:
        return self.seeds.value

    @property
    def valid(self) -> Array:
        return np.ones(len(self.seeds), bool)

    @lazy
    def design(self) -> Design:
        seeds = self.seeds
        at = self.state.points(np.nan_to_num(seeds.seconds), seeds.eta, seeds.xi)
        return self.state.velocity(Probe(at, seeds.along_x, seeds.along_y))

    def first_noise(self) -> Noise:
        return Noise(self.errors.first**2)

    def variances(self, noise: Noise) -> Array:
        known = noise.local is not None and noise.local.shape == self.values.shape
        return self._variance(noise.level) * (noise.local if known else 1.0)

    def learn(self, name: str, posterior: Posterior) -> Noise:
        """The variance beyond the stated errors, with less weight for a seed that is far off."""
        residual, freedom = posterior.residuals[name], posterior.freedom(name)
        level, weight = posterior.noise[name].level, np.ones(len(residual))
        expected = 0.0 if self.seeds.error.all() else self.errors.expected**2
        if self.errors.like_tracer:
            expected *= min(
                rows.unexplained(posterior.residuals[k])
                for k, rows in tracer_equations(posterior).items()
            )
        for _ in range(3):
            variance = self._variance(level)
            share = 1 - self.seeds.error**2 / variance
            observed = (weight * share * residual**2 / variance).sum() * level + expected
            level = max(observed / ((share * freedom).sum() + 1), (1e-3 * self.errors.first) ** 2)
            weight = trust(
                residual**2 / (self._variance(level) * np.maximum(freedom, LEAST_FREEDOM))
            )
        return Noise(level, local=1 / weight)

    def _variance(self, level: float) -> Array:
        return self.seeds.error**2 + level * (1 + self.seeds.age**2)
