"""A conserved tracer's equation at one instant, with the flow steady over the slices about it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...constants import HOUR
from ...derivatives import Recipe
from ...geometry import Array
from ...problem import Problem, Seeds
from ..inference import learning
from ..inference.posterior import Hyperparameters, Observations, Posterior
from ..inference.state import State
from ..observations import residuals
from ..observations.budget import Budget, Tracer
from ..observations.coasts import coasts
from ..observations.measured import measured
from ..observations.seeds import SeedErrors
from ..observations.tracer import NoiseRule
from ..settings import Form
from ..terms.bases import sampling_stride
from ..terms.free_surface import free_surface
from . import conserved_terms, fitted_errors
from .model import Equations, Estimate
from .smoothness import at_smoothness

if TYPE_CHECKING:
    from .conserved import ConservedTracer

CHEAP = 20_000  # Cells. Up to this many, a fit can afford to be solved until it hardly moves.
_NOW = np.zeros(1)
# As shares of the tracer's change: the noise that a model's time stepping leaves in its own
# equation; the least noise of any cell; and the least where a source or a divergence could stand in
# for the flow, since truncation error must not decide between them.
_NATIVE_NOISE, _LEAST_NOISE, _LEAST_IF_AMBIGUOUS = 1e-4, 1e-6, 2e-3


class Instant:
    """A problem's slices, reduced to each tracer's value and rate of change at one instant.

    Equations of several forms can share it, and `built` has the last one's. If `kept` is set to a
    (y, x) map, only those cells are observed, and coasts are left open.
    """

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.kept = problem, np.ones((1, 1), bool)
        self.tracers = [Tracer(problem, k, recipe) for k in range(len(problem.tracers))]
        self.built: dict[Form, tuple[State, dict[str, Observations]]] = {}


@dataclass
class InstantEquations(Equations):
    """The equation at one instant, which is linear in the flow as it stands.

    `anchors` and `trusted` are as in `Start`. Unless it `inflates`, the noise's inflation is not
    learnt, so that the evidence for different forms can be compared.
    """

    model: "ConservedTracer"
    instant: Instant
    anchors: Seeds | None = None
    trusted: bool = False
    inflates: bool = True
    _last_flow: Array | None = None

    @property
    def flow(self) -> Array | None:
        return None

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        built, form = self.instant.built, self.model.form
        if form not in built:
            built.clear()  # Frees the last form's observations first.
            built[form] = self._built()
        return Posterior(*built[form], hyperparameters)

    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        """While the noise is still a guess, only it is learnt.

        Its inflation at most doubles in a step, or a fit that is too smooth would take signal for
        noise.
        """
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
        """Nothing is advected, so there is nothing to follow."""

    def is_settled(self, posterior: Posterior) -> bool:
        """Whether the residuals are as large as expected, and the flow has stopped moving.

        The flow has stopped once a solve moves it by a small part of its own error. That is not
        asked of a fit whose hyperparameters are trusted, nor of a model's own equation.
        """
        form, water = self.model.form, ~self.instant.problem.dry
        if not (self.trusted or form.native):
            some = np.flatnonzero(water)[:: sampling_stride(water.size)]
            last, self._last_flow = self._last_flow, velocity(posterior).reshape(2, -1)[:, some]
            if last is None or not water.any():
                return False
            components = (posterior.state.component(_NOW, k) for k in (0, 1))
            variance = np.array(
                [each.variances(posterior.covariance).ravel()[some] for each in components]
            )
            moved = np.median((self._last_flow - last) ** 2 / (variance + 1e-300))
            if moved >= (0.05 if water.size > CHEAP else 1e-3):
                return False
        return learning.agrees(posterior, loose=form.native)

    def estimate(self, posterior: Posterior) -> Estimate:
        residual = np.inf if self.model.interpolated else residuals.relative_residual(posterior)
        degree = max(tracer.degree for tracer in self.instant.tracers)
        share = fitted_errors.relative_error(self.instant.problem, self.model.form, residual)
        return fitted_errors.estimated(posterior, self.model.form, degree, share)

    def _built(self) -> tuple[State, dict[str, Observations]]:
        """The unknowns and the observations, which stay the same from solve to solve."""
        instant, problem, form = self.instant, self.instant.problem, self.model.form
        budgets = [tracer.budget(form) for tracer in instant.tracers]
        changes, contrasts = zip(*map(self._scales, budgets), strict=True)
        speed = min(np.divide(changes, contrasts))
        if len(problem.seeds):
            speed = max(speed, np.sqrt(np.mean(problem.seeds.value**2)))
        speed = min(speed, 1e6)
        terms = conserved_terms.terms(problem, self.model.request, form, speed, changes)
        state, kept = State(problem, terms + free_surface(problem), form.flux), instant.kept
        observations: dict[str, Observations] = {
            f"tracer {k}": budget.equation(state, k, self._noise_rule(k, changes[k]), kept)
            for k, budget in enumerate(budgets)
        }
        # Seeds start exact: their residuals soon show if they are not, never that they are.
        errors = SeedErrors(1e-3 * speed, fitted_errors.ROUGH_GUESS * speed, True)
        observations |= measured(state, errors, self.anchors)
        if kept.size == 1:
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
            floor=change * (_LEAST_IF_AMBIGUOUS if form.has_source_or_divergence else _LEAST_NOISE),
            fixed=None if given is None else given[k],
            window=9,
            contrasts=(0.0, 0.1, 0.3, 1.0, 3.0),
            most_in_space=10.0,
        )


def velocity(posterior: Posterior) -> Array:
    """The fitted (2, y, x) velocity in m/s, and still water on land."""
    state = posterior.state
    return np.where(state.problem.dry, 0.0, state.flow(posterior.solution, _NOW)[:, 0])
