"""The ocean prior's equations: each step between images, linearised about the last solve's flow."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...constants import HOUR
from ...geometry import Array
from ...problem import Problem
from ..inference import learning
from ..inference.posterior import Hyperparameters, Observations, Posterior
from ..inference.state import State
from ..observations import residuals
from ..observations.coasts import coasts
from ..observations.measured import measured
from ..observations.pairs import ImagePairs
from ..observations.seeds import SeedErrors
from ..observations.tracer import NoiseRule, tracer_equations
from ..terms import background
from . import ocean_errors, ocean_terms
from .model import Equations, Estimate, Start
from .smoothness import at_smoothness

if TYPE_CHECKING:
    from .ocean_prior import OceanPrior

DAILY = 18 * HOUR  # Images that lie at least so far apart count as daily ones.
_DAMPING = 0.7  # The share of each correction, after the first, by which the warp is moved.
_LONGEST_STEP = 3.0  # Cells by which one correction may move a warp: the gradient holds no further.
_SETTLED = 0.005  # A correction with under this share of the noise's variance needs no new warp.
_LEAST_NOISE = 0.005  # m/s. The equation's noise is at least this times the tracer's rms gradient.
# Up to 3 cells of a map count as one observation. The sea's errors are about this many m wide, so
# on a finer grid up to twice as many do. Fitted.
_ERROR_SIZE = 7e3
_SEED_ERROR = 0.03  # m/s, between a point's velocity and a cell's.
# m/s. The flow that moves the tracers may cross the shore at a tenth of this. That matters only
# under heavy cloud, where it turns a wide flow that no image shows along the coast. A background
# has that wide flow already.
_COAST_SPEED = 5.0


class OceanEquations(Equations):
    """The images are warped along `flow`, which is (u or v, step, y, x) in m/s."""

    def __init__(self, model: "OceanPrior", problem: Problem, flow: Array | None) -> None:
        self.model, self.problem, self._flow = model, problem, flow
        self.pairs, self._solved = ImagePairs(problem, model.request), 0

    @property
    def flow(self) -> Array:
        """Unless a coarser grid has given one, it starts as the prior's mean."""
        if self._flow is None:
            terms = ocean_terms.terms(self.problem, self.model, self.pairs.contrasts)
            state = State(self.problem, terms, walled=True)
            self._flow = state.flow(state.prior_mean, self.pairs.seconds)
        return self._flow

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        pairs, problem = self.pairs, self.problem
        pairs.follow(self.flow)
        self._solved += 1
        cleaned = problem.with_images(tracers=np.array([each.maps for each in pairs.clean]))
        terms = ocean_terms.terms(cleaned, self.model, pairs.contrasts)
        state = State(problem, terms + background.snapshot_errors(problem, self.flow), walled=True)
        observations: dict[str, Observations] = {
            f"tracer {k}": pairs.equation(state, k, self._noise_rule(k))
            for k in range(len(problem.tracers))
        }
        observations |= measured(state, SeedErrors(_SEED_ERROR, _SEED_ERROR))
        if problem.forcing.background is None:
            observations |= coasts(state, _COAST_SPEED, exact=False, learnt=False)
        return Posterior(state, observations, hyperparameters, sampled=not len(problem.seeds))

    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        return at_smoothness(posterior, learning.improved(posterior), self.model.request.smoothness)

    def follow(self, posterior: Posterior) -> None:
        """Move the warp towards a posterior's flow, but not so far at once that it runs away."""
        state, problem = posterior.state, self.problem
        advecting = state.only(posterior.solution, lambda term: term.advects)
        change = state.flow(advecting, self.pairs.seconds) - self.flow
        change *= _DAMPING if self._solved > 1 else 1.0
        cells = np.hypot(*change) * problem.step / max(problem.geometry.spacing)
        self._flow = self.flow + change / np.maximum(cells / _LONGEST_STEP, 1.0)

    def is_settled(self, posterior: Posterior) -> bool:
        """Whether the last solve can be left out, since this one's correction is lost in the noise.

        It never is between daily images, where even a small correction moves the water far.
        """
        solves_left = self.model.solves(self.problem, Start()) - self._solved
        if solves_left > 1 or self.problem.step >= DAILY:
            return False
        for name, each in tracer_equations(posterior).items():
            change = residuals.advection(posterior, each) - each.slopes.advection.of(self.flow)
            if (change**2 / posterior.variances[name]).sum() > _SETTLED * each.valid.sum():
                return False
        return True

    def estimate(self, posterior: Posterior) -> Estimate:
        form = replace(self.model.form, blur=min(self.pairs.blurs))
        unobserved, status = ocean_errors.unobserved(posterior, self.pairs.persistence.max(axis=0))
        return Estimate(posterior.solution, unobserved, status, form, int(self.problem.step > 0))

    def _noise_rule(self, k: int) -> NoiseRule:
        given = self.model.request.noise
        return NoiseRule(
            first=None,
            floor=_LEAST_NOISE * self.pairs.contrasts[k],
            fixed=None if given is None else given[k],
            window=5,
            contrasts=(0.0, 1.5, 0.3),
            most_in_space=3.0 * float(np.clip(_ERROR_SIZE / self.problem.cell, 1, 2)),
            by_row=False,
        )
