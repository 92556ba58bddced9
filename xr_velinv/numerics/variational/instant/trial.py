"""Fits of one instant in any form, repeated until their weights settle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...geometry import Array
from ...problem import Problem, Seeds
from .. import recipes
from ..answers.smoothness import at_smoothness
from ..inference import learning
from ..inference.model import Model
from ..inference.posterior import Posterior, Rows, Weights
from ..rows.budget import Budget, Tracer
from ..rows.coasts import coasts
from ..rows.seeds import SeedRows
from ..rows.tracer import NoiseRule
from ..settings import Form, Request

SMALL_SCENE = 110_000  # Cells. Up to this many, fits are cheap enough to repeat freely.
_NOW = np.zeros(1)
# As shares of the tracer's change: what is left in a model's own equation by its time stepping,
# and the precision that no row is trusted beyond. A source or a divergence can stand in for
# flow, and truncation error must not decide which.
_NATIVE_NOISE, _PRECISION, _AMBIGUOUS_PRECISION = 1e-4, 1e-6, 2e-3


class Trial:
    """A problem, with the `flow` that its slices are warped along and any `anchors`.

    Anchors are velocities from a coarser solution, which tie a tile to the rest of its scene.
    Only the cells that are `kept` give rows, and coasts give none then.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        flow: Array | None = None,
        anchors: Seeds | None = None,
    ) -> None:
        self.problem, self.request, self.anchors = problem, request, anchors
        self.kept: Array | None = None
        self.follow(flow)

    def follow(self, flow: Array | None) -> None:
        """Warp along another (2, y, x) flow, or none."""
        problem, recipe, self.flow = self.problem, self.request.recipe, flow
        self.tracers = [Tracer(problem, k, recipe, flow) for k in range(len(problem.tracers))]
        self._equations: tuple[Form, Model, dict[str, Rows]] | None = None

    def fit(self, form: Form, weights: Weights) -> Posterior:
        if self._equations is None or self._equations[0] != form:
            self._equations = None  # Frees the last form's rows first.
            self._equations = form, *self._equations_of(form)
        return Posterior(*self._equations[1:], weights)

    def fits(
        self, form: Form, weights: Weights, temper: bool = True, rewarp: bool = False
    ) -> Iterator[Posterior]:
        """Fit after fit, each with what the last one taught.

        Without `temper`, tempering stays as it is, so the evidence stays comparable. With it, it
        grows slowly, or a fit that is still too smooth would take signal for noise.
        """
        while True:
            fit = self.fit(form, weights)
            yield fit
            guessed = any(k not in weights.noise and not r.assumed for k, r in fit.rows.items())
            weights = learning.with_noise(fit) if guessed else learning.improved(fit)
            noise = {}
            for name, new in weights.noise.items():
                old = fit.noise[name].temper
                noise[name] = replace(new, temper=min(new.temper, 2 * old) if temper else old)
            weights = at_smoothness(fit, replace(weights, noise=noise), self.request.smoothness)
            if rewarp and self.flow is not None:
                self.follow(self.velocity(fit))
            del fit  # Its covariance need not outlive it into the next one.

    def after(
        self, steps: int, form: Form, weights: Weights, temper: bool = True, rewarp: bool = False
    ) -> Posterior:
        """The fit after some steps of learning."""
        fits = self.fits(form, weights, temper, rewarp)
        for _ in range(steps):
            next(fits)
        return next(fits)

    def agreeing(self, form: Form, weights: Weights) -> Posterior:
        """The first fit that bears its weights out, or the fourth."""
        for _, fit in zip(range(4), self.fits(form, weights), strict=False):
            if learning.agrees(fit, loose=form.native):
                break
        return fit

    def settled(self, most: int, form: Form, weights: Weights) -> Posterior:
        """The first fit whose velocity moved by little of its own error, or the last allowed."""
        water, last = ~self.problem.dry, np.array(np.nan)
        settled = 0.05 if water.size > 20_000 else 1e-3  # Small fits come cheap.
        fits = self.fits(form, weights, rewarp=True)
        for step in range(most):
            fit = next(fits)
            parts = [fit.model.component(_NOW, k) for k in (0, 1)]
            now = np.array([part.predict(fit.solution)[0, water] for part in parts])
            if step and now.size:
                variance = np.array([part.variances(fit.covariance)[0, water] for part in parts])
                moved = np.median((now - last) ** 2 / (variance + 1e-300))
                if moved < settled and learning.agrees(fit, loose=form.native):
                    return fit
            last = now
            del fit, parts
        return next(fits)

    def velocity(self, fit: Posterior) -> Array:
        """The fitted (2, y, x) velocity, and still water on land."""
        return np.where(self.problem.dry, 0.0, fit.model.flow(fit.solution, _NOW)[:, 0])

    def _equations_of(self, form: Form) -> tuple[Model, dict[str, Rows]]:
        problem, budgets = self.problem, [tracer.budget(form) for tracer in self.tracers]
        changes, contrasts = zip(*map(self._scales, budgets), strict=True)
        speed = min(np.divide(changes, contrasts))
        if len(problem.seeds):
            speed = max(speed, np.sqrt(np.mean(problem.seeds.value**2)))
        speed = min(speed, 1e6)
        model = Model(problem, recipes.steady(problem, form, speed, list(changes)), form.flux)
        kept = True if self.kept is None else self.kept
        rows: dict[str, Rows] = {
            f"tracer {k}": budget.rows(model, k, self._noise_rule(k, form, changes[k]), kept)
            for k, budget in enumerate(budgets)
        }
        for name, seeds in (("seeds", problem.seeds), ("anchors", self.anchors)):
            if seeds is not None and len(seeds):
                # Seeds start exact: their residuals soon show if they are not, never that they are.
                rows[name] = SeedRows(model, seeds, 1e-3 * speed, 0.3 * speed, like_tracer=True)
        if self.kept is None:
            rows |= coasts(model, speed, exact=form.native, learnt=True)
        return model, rows

    def _scales(self, budget: Budget) -> tuple[float, float]:
        """The rms of a tracer's change per second, and of its gradient per metre."""
        count = max(budget.valid.sum(), 1)
        change, contrast = (np.sqrt((a**2).sum() / count) for a in (budget.change, budget.contrast))
        cell, span = min(self.problem.geometry.spacing), np.ptp(self.problem.seconds) or 3600.0
        return max(change, 1e-9 * contrast * cell / span, 1e-100), max(contrast, 1e-100)

    def _noise_rule(self, k: int, form: Form, change: float) -> NoiseRule:
        ambiguous, given = form.source or form.divergent, self.request.noise
        return NoiseRule(
            first=change * (_NATIVE_NOISE if form.native else 0.1),
            floor=change * (_AMBIGUOUS_PRECISION if ambiguous else _PRECISION),
            fixed=None if given is None else given[k],
            window=9,
            contrasts=(0.0, 0.1, 0.3, 1.0, 3.0),
            most_in_space=10.0,
        )
