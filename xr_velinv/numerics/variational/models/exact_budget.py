"""The exact budget: the tracer's equation holds at one instant, but for noise.

It suits a model's own output, a tank, and a given tendency. The flow is steady over the few slices
of a regression, and its prior is a first guess from which the evidence is free to move.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...constants import HOUR
from ...derivatives import Recipe
from ...geometry import Array
from ...problem import Problem, Seeds
from ..inference import learning
from ..inference.posterior import Hyperparameters, Observations, Posterior
from ..inference.prior import Learn, Prior, octaves, smooth, uniform
from ..inference.state import State, Term
from ..observations import residuals
from ..observations.budget import Budget, Tracer
from ..observations.coasts import coasts
from ..observations.seeds import MeasuredVelocities
from ..observations.tracer import NoiseRule
from ..settings import Form, Request
from ..terms.background import background
from ..terms.bases import CONSTANT, SCALAR, in_space
from ..terms.diffusivity import diffusivity, diffusivity_map
from ..terms.divergence import Divergence
from ..terms.drift import uniform_flow
from ..terms.eddies import FLOW
from ..terms.flow import Flow
from ..terms.source import Source
from . import fitted_errors
from .model import Conclusion, Equations, Model, Start
from .smoothness import at_smoothness

SMALL_SCENE = 110_000  # Cells. Up to this many, fits are cheap enough to repeat freely.
# One factorisation's limits: knots times the square of the fields, and cells times the tracers.
MOST_KNOTS, _MOST_CELLS = 160_000, 4_300_000
_FEWEST_CELLS, _KNOTS_ACROSS = 20, 64  # Across the coarsest grid, and any grid of the pyramid.
_MOST_SOLVES = 9
_NOW = np.zeros(1)
# As shares of the tracer's change: what is left in a model's own equation by its time stepping,
# and the precision that no cell is trusted beyond. A source or a divergence can stand in for
# flow, and truncation error must not decide which.
_NATIVE_NOISE, _PRECISION, _AMBIGUOUS_PRECISION = 1e-4, 1e-6, 2e-3


@dataclass(frozen=True)
class ExactBudget(Model):
    """`interpolated` maps leave the budget open, even where noise hides that."""

    interpolated: bool = False
    name = "exact_budget"

    def equations(self, problem: Problem, start: Start) -> "InstantEquations":
        flow = start.flow
        if flow is None and self.form.warp:
            flow = np.zeros((2, *problem.geometry.shape))
            if problem.forcing.background is not None:
                flow += problem.forcing.background.mean(axis=1)
        instant = Instant(problem, self.request.recipe, flow)
        return InstantEquations(self, instant, start.anchors, start.trusted)

    def solves(self, problem: Problem, start: Start) -> int:
        if start.anchors is not None:
            return 2 + self.form.warp
        quick = (start.trusted or self.form.native) and not self.form.warp
        return 4 if quick or problem.dry.size > SMALL_SCENE else _MOST_SOLVES

    def solves_on_half(self, problem: Problem) -> int:
        across = min(problem.geometry.shape) // _FEWEST_CELLS
        if not self.form.warp or across < 2:
            return 0
        return _MOST_SOLVES if across < 4 else 5 if problem.dry.size < 4 * MOST_KNOTS else 3

    def largest_side(self, problem: Problem) -> int:
        tracers = len(problem.tracers)
        fields = 1 + self.form.divergent + self.form.source * tracers
        by_knots = np.sqrt(MOST_KNOTS) / fields * self.form.spacing
        return int(min(by_knots, np.sqrt(_MOST_CELLS / tracers / min(fields, 2))))

    def coarser(self) -> Self:
        form, order = self.form, 4 if self.form.flux else self.form.order
        form = replace(form, spacing=max(form.spacing, 4), flux=False, order=order, blur=0.0)
        return replace(self, request=self._plain_request, form=form)

    def for_first_flow(self, half: Problem) -> Self:
        octave = np.ceil(np.log2(np.sqrt(half.dry.size) / _KNOTS_ACROSS))
        form = Form(
            max(int(2**octave), 4), order=4, source=self.request.source is not False, warp=True
        )
        return replace(self, request=self._plain_request, form=form)

    def on_tile(
        self, tile: Problem, rim: Seeds, flow: Array, mu: Array | float
    ) -> tuple[Problem, Start]:
        """A tile alone would have a null space and a diffusivity of its own, so it is tied down."""
        if tile.forcing.mu is None:
            tile = tile.with_forcing(mu=np.atleast_2d(mu))
        return tile, Start(flow[:, 0] if self.form.warp else None, anchors=rim)

    def terms(self, problem: Problem, speed: float, changes: list[float]) -> list[Term]:
        """`speed` is a guess at the flow's rms in m/s, and `changes` each tracer's rms rate."""
        form = self.form
        error = problem.forcing.background_error
        cell = max(problem.geometry.spacing)
        basis, length = (CONSTANT, *in_space(problem.geometry, form.spacing)), 6 * cell
        flow = Prior(smooth(speed, length), 1, learn=Learn.SPECTRUM_AND_MAP)
        drift = max(fitted_errors.LEAST_DRIFT, 3 * speed)
        if error is not None:
            flow = Prior(octaves(1.0, 2 * cell, 20 * cell), 1, stiffness=error**-2.0)
            drift = float(np.mean(error))
        terms = [Flow(FLOW, basis, flow), *uniform_flow(SCALAR, Prior(uniform(drift)))]
        if form.divergent:
            prior = Prior(smooth(speed / 4, length), 1, learn=Learn.SPECTRUM)
            terms += [Divergence("divergence", basis, prior)]
        for k, change in enumerate(changes if form.source else []):
            prior = Prior(smooth(change / 4, length), 0, learn=Learn.SPECTRUM)
            terms += [Source(f"source {k}", basis, prior, k)]
            terms += [Source(f"mean source {k}", SCALAR, Prior(uniform(3 * change)), k)]
        if self.request.mu_map and problem.forcing.mu is None:
            terms += [diffusivity_map(problem, form.spacing, speed * cell, Learn.SPECTRUM)]
        terms += diffusivity(problem, 100 * speed * cell)
        return terms + background(problem, fitted_errors.ROUGH_GUESS)

    @property
    def _plain_request(self) -> Request:
        recipe = Recipe(time_degree=self.request.recipe.time_degree)
        return Request(recipe, self.request.source, mu_map=self.request.mu_map)


class Instant:
    """A problem's slices reduced to one instant, after warping along a (2, y, x) `flow` or none.

    Equations of several forms can share it. Only the cells that are `kept` are observed, if that
    is set, and coasts are then left open.
    """

    def __init__(self, problem: Problem, recipe: Recipe, flow: Array | None = None) -> None:
        self.problem, self.recipe = problem, recipe
        self.kept: Array | None = None
        self.follow(flow)

    def follow(self, flow: Array | None) -> None:
        self.flow, self._tracers = flow, list[Tracer]()
        self.built: dict[Form, tuple[State, dict[str, Observations]]] = {}

    @property
    def tracers(self) -> list[Tracer]:
        problem = self.problem
        self._tracers = self._tracers or [
            Tracer(problem, k, self.recipe, self.flow) for k in range(len(problem.tracers))
        ]
        return self._tracers


@dataclass
class InstantEquations(Equations):
    """Unless it `inflates`, the inflation stays as it is, so that the evidence stays comparable."""

    model: ExactBudget
    instant: Instant
    anchors: Seeds | None = None
    trusted: bool = False
    inflates: bool = True
    _last_flow: Array | None = None

    @property
    def flow(self) -> Array | None:
        return self.instant.flow

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        built, form = self.instant.built, self.model.form
        if form not in built:
            built.clear()  # Frees the last form's observations first.
            built[form] = self._built()
        return Posterior(*built[form], hyperparameters)

    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        """The noise first. Inflation grows slowly, or a smooth fit would take signal for noise."""
        data = [name for name, each in posterior.observations.items() if not each.assumed]
        guessed = any(name not in before.noise for name in data)
        better = learning.with_noise(posterior) if guessed else learning.improved(posterior)
        noise = {}
        for name, new in better.noise.items():
            old = posterior.noise[name].inflation
            noise[name] = replace(
                new, inflation=min(new.inflation, 2 * old) if self.inflates else old
            )
        return at_smoothness(posterior, replace(better, noise=noise), self.model.request.smoothness)

    def follow(self, posterior: Posterior) -> None:
        if self.flow is not None:
            self.instant.follow(velocity(posterior))

    def is_settled(self, posterior: Posterior) -> bool:
        """Once it bears its hyperparameters out, and its flow moves by little of its own error.

        Those that are trusted, or loose on purpose, need only be borne out.
        """
        form, water = self.model.form, ~self.instant.problem.dry
        if form.warp or not (self.trusted or form.native):
            last, self._last_flow = self._last_flow, velocity(posterior)[:, water]
            if last is None or not water.any():
                return False
            components = (posterior.state.component(_NOW, k) for k in (0, 1))
            variance = np.array(
                [each.variances(posterior.covariance)[0, water] for each in components]
            )
            moved = np.median((self._last_flow - last) ** 2 / (variance + 1e-300))
            if moved >= (0.05 if water.size > 20_000 else 1e-3):  # Small fits come cheap.
                return False
        return learning.agrees(posterior, loose=form.native)

    def conclusion(self, posterior: Posterior) -> Conclusion:
        residual = np.inf if self.model.interpolated else residuals.relative_residual(posterior)
        degree = max(tracer.degree for tracer in self.instant.tracers)
        return fitted_errors.concluded(posterior, self.model.form, degree, residual)

    def _built(self) -> tuple[State, dict[str, Observations]]:
        instant, problem, form = self.instant, self.instant.problem, self.model.form
        budgets = [tracer.budget(form) for tracer in instant.tracers]
        changes, contrasts = zip(*map(self._scales, budgets), strict=True)
        speed = min(np.divide(changes, contrasts))
        if len(problem.seeds):
            speed = max(speed, np.sqrt(np.mean(problem.seeds.value**2)))
        speed = min(speed, 1e6)
        state = State(problem, self.model.terms(problem, speed, list(changes)), form.flux)
        kept = True if instant.kept is None else instant.kept
        observations: dict[str, Observations] = {
            f"tracer {k}": budget.equation(state, k, self._noise_rule(k, changes[k]), kept)
            for k, budget in enumerate(budgets)
        }
        for name, seeds in (("seeds", problem.seeds), ("anchors", self.anchors)):
            if seeds is not None and len(seeds):
                # Seeds start exact: their residuals soon show if they are not, never that they are.
                errors = 1e-3 * speed, fitted_errors.ROUGH_GUESS * speed
                observations[name] = MeasuredVelocities(state, seeds, *errors, like_tracer=True)
        if instant.kept is None:
            observations |= coasts(state, speed, exact=form.native, learnt=True)
        return state, observations

    def _scales(self, budget: Budget) -> tuple[float, float]:
        """The rms of a tracer's change per second, and of its gradient per metre."""
        count, problem = max(budget.valid.sum(), 1), self.instant.problem
        change, contrast = (np.sqrt((a**2).sum() / count) for a in (budget.change, budget.contrast))
        cell, span = min(problem.geometry.spacing), np.ptp(problem.seconds) or HOUR
        return max(change, 1e-9 * contrast * cell / span, 1e-100), max(contrast, 1e-100)

    def _noise_rule(self, k: int, change: float) -> NoiseRule:
        form, given = self.model.form, self.model.request.noise
        return NoiseRule(
            first=change * (_NATIVE_NOISE if form.native else 0.1),
            floor=change * (_AMBIGUOUS_PRECISION if form.source or form.divergent else _PRECISION),
            fixed=None if given is None else given[k],
            window=9,
            contrasts=(0.0, 0.1, 0.3, 1.0, 3.0),
            most_in_space=10.0,
        )


def velocity(posterior: Posterior) -> Array:
    """The fitted (2, y, x) velocity in m/s, and still water on land."""
    state = posterior.state
    return np.where(state.problem.dry, 0.0, state.flow(posterior.solution, _NOW)[:, 0])
