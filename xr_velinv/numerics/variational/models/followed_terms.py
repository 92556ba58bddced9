"""The unknowns that a whole window of frames can show, beyond those of one instant.

They are the flow's change in time, the tracer's decay, a camera's faults and a model's scheme. The
last two start with narrow priors, which the evidence widens only if the frames call for it.
"""

import numpy as np

from ... import filters
from ...constants import STEADY_SPAN
from ...geometry import Array
from ...problem import Problem
from ..inference.posterior import Hyperparameters
from ..inference.prior import Learn, Prior, smooth, uniform
from ..inference.state import Term
from ..preparation.frames import Frames
from ..preparation.slopes import gradient
from ..settings import Form, Request
from ..terms import light, scheme
from ..terms.bases import CONSTANT, SCALAR, UNIFORM, in_space, in_time
from ..terms.change import Change
from ..terms.decay import DECAY, Decay
from ..terms.eddies import FLOW
from ..terms.flow import Flow
from ..terms.free_surface import free_surface
from ..terms.navigation import IF_SHOWN, navigation
from ..terms.uniform import long_steps, uniform_flow
from ..terms.wind import wind_drift
from . import conserved_terms

_HIGHEST_DEGREE = 3  # Of the polynomial in time by which the flow's pattern may change.
_CHANGE = 0.1  # A first guess at that change, and at a fast one, as a share of the speed.
_FAST_KNOTS = 24  # The most in time, for a flow that changes from step to step.


class FollowedTerms:
    """Makes the terms for each tracer's `frames`, which were taken at some `seconds`.

    A `first` fit, on a coarser grid, has only the terms that it needs to find a rough flow.
    `changes` are first guesses at each tracer's rms rate of change, and `speed` at the flow's in
    m/s. `degree` is that of the polynomial by which the flow changes in time.
    """

    def __init__(
        self, problem: Problem, request: Request, frames: list[Frames], seconds: Array, first: bool
    ) -> None:
        self.problem, self.request, self.seconds = problem, request, seconds
        self.changes, speeds = zip(*map(self._first_sizes, frames), strict=True)
        self.speed, steps = min(speeds), len(seconds) - 1
        self.degree = 0 if first else min(steps // 2, _HIGHEST_DEGREE)
        modelled = problem.geometry.faces is not None
        # A camera sees a brightness, over minutes and not days.
        filmed = np.ptp(seconds) < STEADY_SPAN and not (modelled or any(problem.images.kinds))
        self._others = self._fast_flow() if len(long_steps(seconds)) > 2 else []
        for k, each in enumerate(frames):
            if steps > 1 and not modelled:
                self._others += light.flicker(seconds, k, each.level, each.spread)
            plain = not (problem.images.kinds[k] or any(problem.images.logged[k : k + 1]))
            if request.source is not False and plain:
                prior = Prior(uniform(self.changes[k] / each.spread))
                self._others += [Decay(f"{DECAY} {k}", SCALAR, prior, k, each.level)]
            if filmed and not first:
                self._others += [light.vignette(problem, k)]
        if not filmed:
            self._others += navigation(problem.with_images(seconds=seconds), *IF_SHOWN)
        if not (filmed or first or request.mu_map):
            self._others += scheme.errors()
        self._others += free_surface(problem) + wind_drift(problem, 1.0)

    def of(self, form: Form, learnt: Hyperparameters) -> list[Term]:
        """A form's terms. The flow's change takes the spectrum that was `learnt` for the flow."""
        problem = self.problem
        terms = conserved_terms.terms(problem, self.request, form, self.speed, self.changes)
        steady = np.array(learnt.priors.get(FLOW, terms[0].prior).strengths)
        basis = CONSTANT, *in_space(problem.geometry, max(2 * form.spacing, 6))
        span = problem.seconds[0], problem.seconds[-1]
        for degree in range(1, self.degree + 1):
            prior = Prior(tuple(steady * (degree / _CHANGE) ** 2), 1, learn=Learn.SIZE)
            terms += [Change(f"change {degree}", basis, prior, degree, span)]
        return terms + self._others

    def _fast_flow(self) -> list[Term]:
        """A flow as wide as the scene that may change from step to step, as a tide does."""
        problem, side = self.problem, max(self.problem.geometry.shape)
        middles, size = long_steps(self.seconds), _CHANGE * self.speed
        times = in_time(middles, np.ptp(middles) / _FAST_KNOTS)
        memory = 4 * np.ptp(middles) / len(middles)
        even = Prior(uniform(size), 0, memory, learn=Learn.SIZE)
        wide = Prior(smooth(size, side * problem.cell), 1, memory, learn=Learn.SIZE)
        pattern = Flow("fast flow", (times, *in_space(problem.geometry, max(side, 9))), wide)
        return [
            pattern,
            *uniform_flow(problem.geometry, (times, *UNIFORM), even, "fast uniform flow"),
        ]

    def _first_sizes(self, frames: Frames) -> tuple[float, float]:
        """A tracer's rms rate of change, and the speed in m/s that would bring it."""
        geometry, water = self.problem.geometry, ~self.problem.dry
        maps = filters.blur_known(frames.frames, 1.5, geometry)
        rates = np.diff(maps, axis=0) / np.sqrt(np.mean(np.diff(self.seconds) ** 2))
        slope = np.sqrt(np.mean((gradient(maps, geometry) ** 2).sum(axis=0)[:, water])) + 1e-100
        still = 1e-9 * slope * self.problem.cell / np.ptp(self.seconds)
        change = max(float(np.sqrt(np.mean(rates[:, water] ** 2))), still)
        return change, float(change / slope)
