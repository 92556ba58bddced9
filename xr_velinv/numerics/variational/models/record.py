"""What the two models of a whole window share: a flow that varies, seen between pairs of images."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...geometry import Array
from ...problem import Problem
from ..inference import learning
from ..inference.noise import correlation
from ..inference.posterior import Hyperparameters, Observations, Posterior
from ..inference.prior import Learn
from ..inference.state import State, Term
from ..observations import residuals
from ..observations.coasts import coasts
from ..observations.measured import measured
from ..observations.pairs import ImagePairs
from ..observations.seeds import SeedErrors
from ..observations.tracer import NoiseRule, tracer_equations
from ..preparation.clean import ProcessNoise
from ..settings import Form, Request
from ..terms import background, diffusivity, wind
from .model import Equations, Estimate, Model, Start
from .smoothness import at_smoothness

MOST_KNOTS, _MOST_CELLS = 8_000, 2_800_000  # In one factorisation; the cells of all its images.
# The grid is halved until a fast current, in m/s, moves the water only so many cells in a step.
_FAST_CURRENT, _REACH = 0.5, 2.5
_FEWEST_CELLS = 30  # Across the coarsest grid.
_DAMPING = 0.7  # The share of each correction that the warp takes.
_LONGEST_STEP = 3.0  # Cells by which one correction may move a warp: the gradient holds no further.
_SETTLED = 0.005  # The share of the noise's variance under which a correction needs no new warp.
_SEED_ERROR = 0.03  # m/s, between a point's velocity and a cell's.
# m/s. The flow that moves the tracers may cross the shore at a tenth of this. That matters only
# under heavy cloud, where it turns a wide flow that no image shows along the coast. A background
# has that wide flow already.
_COAST_SPEED = 5.0


@dataclass(frozen=True)
class RecordModel(Model):
    """A subclass gives the terms, the pairs, and the estimate.

    The tracer equation's noise is at least `least_noise` m/s times the tracer's rms gradient.
    """

    least_noise: ClassVar[float]
    rough: ClassVar[bool] = False  # Whether its priors can be learnt from a rough posterior.

    @staticmethod
    def form_for(problem: Problem, request: Request, spacing: int) -> Form:
        """With a source, a divergence and a warp, unless the user ruled them out."""
        return Form(
            spacing=request.spacing or spacing,
            order=4 if request.recipe.order == "auto" else request.recipe.order,
            source=request.source is not False,
            divergent=request.divergent is not False,
            warp=request.warp is not False and problem.images.tendency is None,
        )

    @abstractmethod
    def terms(self, problem: Problem, contrasts: list[float]) -> list[Term]:
        """For a problem with clean tracers, given each one's rms gradient per metre."""

    @abstractmethod
    def process_noise(self, problem: Problem) -> ProcessNoise:
        """How fast a parcel's tracer departs from what the flow predicts."""

    @abstractmethod
    def estimated(self, posterior: Posterior, pairs: ImagePairs, form: Form) -> Estimate:
        """What the last posterior amounts to."""

    def cells_alike(self, problem: Problem) -> float:
        """The most cells of a map that count as sharing one error."""
        return 3.0

    def may_spare_a_solve(self, problem: Problem) -> bool:
        """Whether the last solve is left out if the one before hardly moved the warp."""
        return False

    def mixing(self, problem: Problem, deviation: float, mean: float = 0.0) -> list[Term]:
        """The diffusivity's terms. A map may depart from its mean by the sea's usual mixing."""
        terms = diffusivity.diffusivity(problem, deviation, mean)
        if terms and self.request.mu_map:
            usual = diffusivity.MIXING * problem.cell
            terms += [
                diffusivity.diffusivity_map(problem, 2 * self.form.spacing, usual, Learn.NOTHING)
            ]
        return terms

    def pairs(self, problem: Problem) -> ImagePairs:
        return ImagePairs(problem, self.request, self.process_noise(problem))

    def tracer_velocity(self, problem: Problem, flow: Array) -> Array:
        """That at which the tracers move in the surface's (u or v, step, y, x) flow."""
        return flow

    def equations(self, problem: Problem, start: Start) -> "PairEquations":
        return PairEquations(self, self.pairs(problem), start.flow)

    def solves_on_half(self, problem: Problem) -> int:
        """Water that may move far is not found at all without them."""
        return 3 * (self._can_halve(problem) and _may_move_far(problem))

    def largest_side(self, problem: Problem) -> int:
        images = len(problem.tracers) * len(problem.seconds)
        return int(min(np.sqrt(MOST_KNOTS) * self.form.spacing, np.sqrt(_MOST_CELLS / images)))

    def _can_halve(self, problem: Problem) -> bool:
        return self.form.warp and min(problem.geometry.shape) >= 2 * _FEWEST_CELLS


def fast_shares(problem: Problem) -> tuple[float, float]:
    """The shares of the tide, and of the wind-driven flow, that no given input explains."""
    share = background.fast_share(problem)
    return share, share * (1.0 if problem.forcing.wind is None else wind.UNEXPLAINED)


@dataclass
class PairEquations(Equations):
    """`flow` is (u or v, step, y, x). It starts as the prior's mean, if none is given."""

    model: RecordModel
    pairs: ImagePairs
    _flow: Array | None
    _share: float = 1.0  # Of the next correction, that the warp takes.
    _solved: int = 0

    @property
    def flow(self) -> Array:
        if self._flow is None:
            problem = self.pairs.problem
            state = State(problem, self.model.terms(problem, self.pairs.contrasts), walled=True)
            self._flow = state.flow(state.prior_mean, self.pairs.seconds)
        return self._flow

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        model, pairs, problem = self.model, self.pairs, self.pairs.problem
        pairs.follow(self.flow)
        self._solved += 1
        clean = problem.with_images(tracers=np.array([each.maps for each in pairs.clean]))
        terms = model.terms(clean, pairs.contrasts) + background.moment(problem, self.flow)
        state = State(problem, terms, walled=True)
        observations: dict[str, Observations] = {
            f"tracer {k}": pairs.equation(state, k, self._noise_rule(k))
            for k in range(len(problem.tracers))
        }
        observations |= measured(state, SeedErrors(_SEED_ERROR, _SEED_ERROR))
        if problem.forcing.background is None:
            observations |= coasts(state, _COAST_SPEED, exact=False, learnt=False)
        rough = model.rough and not len(problem.seeds)
        return Posterior(state, observations, hyperparameters, rough)

    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        return at_smoothness(posterior, learning.improved(posterior), self.model.request.smoothness)

    def follow(self, posterior: Posterior) -> None:
        """A long correction is cut short, so that the warp cannot run away."""
        state, problem = posterior.state, self.pairs.problem
        advecting = state.only(posterior.solution, lambda term: term.advects)
        change = (state.flow(advecting, self.pairs.seconds) - self.flow) * self._share
        cells = np.hypot(*change) * problem.step / max(problem.geometry.spacing)
        self._flow = self.flow + change / np.maximum(cells / _LONGEST_STEP, 1.0)
        self._share = _DAMPING

    def is_settled(self, posterior: Posterior) -> bool:
        """Whether one solve is left, and this one's correction is lost in each tracer's noise."""
        model, problem = self.model, self.pairs.problem
        left = model.solves(problem, Start()) - self._solved
        if left > 1 or not model.may_spare_a_solve(problem):
            return False
        for name, each in tracer_equations(posterior).items():
            change = residuals.advection(posterior, each) - each.slopes.advection.of(self.flow)
            if (change**2 / posterior.variances[name]).sum() > _SETTLED * each.valid.sum():
                return False
        return True

    def estimate(self, posterior: Posterior) -> Estimate:
        form = replace(self.model.form, blur=min(self.pairs.blurs))
        return self.model.estimated(posterior, self.pairs, form)

    def _noise_rule(self, k: int) -> NoiseRule:
        given = self.model.request.noise
        return NoiseRule(
            first=None,
            floor=self.model.least_noise * self.pairs.contrasts[k],
            fixed=None if given is None else given[k],
            window=5,
            contrasts=(0.0, 1.5, 0.3),
            most_in_space=self.model.cells_alike(self.pairs.problem),
            by_row=False,
        )


def _may_move_far(problem: Problem) -> bool:
    """Whether a fast current would, or the gradient is unlike itself one image later."""
    if _FAST_CURRENT * problem.step > _REACH * min(problem.geometry.spacing):
        return True
    slopes = np.nan_to_num(problem.tracers[0, :, :, 2:] - problem.tracers[0, :, :, :-2])
    return len(slopes) > 1 and correlation(slopes, 0) < 0.5
