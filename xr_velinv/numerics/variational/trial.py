"""Fits of one problem in any form, repeated until their weights settle."""

from collections.abc import Iterator

import numpy as np

from ..geometry import Array
from ..problem import Problem, Seeds
from . import learning
from .budget import Tracer
from .fit import Fit
from .model import Group, Model
from .settings import Form, Request, Weights


class Trial:
    """A problem, with the `flow` that its slices are warped along and any `anchors`.

    Anchors are velocities from a coarser solution, which tie a tile to the rest of its scene.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        flow: Array | None = None,
        anchors: Seeds | None = None,
    ) -> None:
        self.problem, self.request, self.anchors = problem, request, anchors
        self.kept: Array | bool = True
        self.follow(flow)

    def follow(self, flow: Array | None) -> None:
        """Warp along another flow, or none."""
        problem, self.flow = self.problem, flow
        self.tracers = [
            Tracer(problem, k, self.request.recipe, flow) for k in range(len(problem.tracers))
        ]
        self._equations: tuple[Model, dict[str, Group]] | None = None

    def fit(self, form: Form, weights: Weights) -> Fit:
        return Fit(*self._equations_of(form), weights)

    def model(self, form: Form) -> Model:
        return self._equations_of(form)[0]

    def _equations_of(self, form: Form) -> tuple[Model, dict[str, Group]]:
        if self._equations is None or self._equations[0].form != form:
            self._equations = None  # Frees the last form's rows first.
            model = Model(self.problem, form, [tracer.budget(form) for tracer in self.tracers])
            groups = {f"tracer{k}": model.tracer(k, self.kept) for k in range(len(self.tracers))}
            for name, seeds in (("seeds", self.problem.seeds), ("anchors", self.anchors)):
                if seeds is not None and len(seeds):
                    groups[name] = model.seeds(seeds)
            self._equations = model, groups
        return self._equations

    def fits(
        self, form: Form, weights: Weights, temper: bool = True, rewarp: bool = False
    ) -> Iterator[Fit]:
        """Fit after fit, each with what the last one taught."""
        while True:
            fit = self.fit(form, weights)
            yield fit
            guessed = set(fit.groups) - set(weights.noise)
            learn = learning.with_noise if guessed else learning.improved
            weights = learn(fit, self.request, temper)
            if rewarp and self.flow is not None:
                self.follow(self.total(fit))

    def after(
        self, steps: int, form: Form, weights: Weights, temper: bool = True, rewarp: bool = False
    ) -> Fit:
        """The fit after some steps of learning."""
        fits = self.fits(form, weights, temper, rewarp)
        for _ in range(steps):
            next(fits)
        return next(fits)

    def settled(self, most: int, form: Form, weights: Weights) -> Fit:
        """The first fit whose velocity moved by little of its own error, or the last allowed."""
        shape = self.problem.geometry.shape
        stride = max(1, int(np.sqrt(shape[0] * shape[1] / 4000)))
        probes = np.zeros(shape, bool)
        probes[::stride, ::stride] = True
        probes &= ~self.problem.dry
        last = np.array(np.nan)
        settled = 0.05 if probes.size > 20_000 else 1e-3  # Small fits come cheap.
        for step, fit in enumerate(self.fits(form, weights, rewarp=True)):
            now = fit.velocity(probes, errors=True)[:, probes]
            moved = np.median((now[:2] - last) ** 2 / (now[2:] + 1e-300)) if now.size else 0.0
            if step == most or (moved < settled and agrees(fit)):
                break
            last = now[:2]
        return fit

    def total(self, fit: Fit) -> Array:
        """The fitted velocity with its background, and still on land."""
        flow = fit.velocity() + (0 if self.problem.background is None else self.problem.background)
        return np.where(self.problem.dry, 0.0, flow)


def agrees(fit: Fit) -> bool:
    """Whether the residuals are about as large as expected, and the fields no rougher.

    A native form's weights are loose on purpose, so there smaller residuals will do.
    """
    least = 0.0 if fit.model.form.native else 0.25
    for name, residual in fit.residuals.items():
        surprise = ((residual**2 / fit.variances[name]).sum() + 20) / (fit.freedom(name).sum() + 20)
        if not least * (name != "seeds") < surprise < 2.5:
            return False
    allowed = sum(leverage.sum() for leverage in fit.leverages.values()) + 5
    return fit.model.form.native or sum(e.sum() for e in fit.energies.values()) < 2 * allowed
