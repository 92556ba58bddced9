"""Records whose budget closes: each slice is solved by itself, in a form chosen on one of them."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry import Array, Box
from ...outliers import despike
from ...problem import Problem, Seeds
from ..answers.solution import Solution, summarise
from ..inference.posterior import Posterior, Weights
from ..rows.tracer import tracer_rows
from ..scales import tiles
from ..scales.coarse import halved
from ..settings import Form, Request
from . import motion
from .forms import Choice
from .trial import SMALL_SCENE, Trial

_NOW = np.zeros(1)


@dataclass(frozen=True)
class ByInstant:
    """What the slices of a stretch take over from the one at `instant`, and that one's answer."""

    request: Request
    form: Form
    weights: Weights
    instant: float = np.nan
    seeds: Seeds = Seeds.none()
    answer: Solution | None = None
    coarseness: int = 1

    @classmethod
    def of(
        cls, problem: Problem, request: Request, choice: Choice, wanted: Array, coarseness: int = 1
    ) -> "ByInstant":
        """Finish the choice's fit on the whole of `problem`, if its instant is `wanted`."""
        form, fit, trial = choice.form, choice.fit, choice.trial
        if not _fits_whole(problem, form):
            return cls(request, form, fit.weights.anywhere(), coarseness=coarseness)
        if trial.problem is not problem:
            trial, fit = _settled(problem, request, form, fit.weights.anywhere(), shared=False)
        elif not form.native or len(problem.seeds):
            # Coasts and seeds start firm again: the coarser knots' errors will have loosened them.
            kept = {k: n for k, n in fit.noise.items() if form.native or k in tracer_rows(fit)}
            fit = _settle(trial, form, replace(fit.weights, noise=kept), shared=False)
        answer = _solution(trial, form, fit) if problem.instant in wanted else None
        noise = {k: replace(n, local=None) if k == "seeds" else n for k, n in fit.noise.items()}
        weights = replace(fit.weights, noise=noise)
        return cls(request, form, weights, problem.instant, problem.seeds, answer, coarseness)

    def solve(self, problem: Problem) -> Solution:
        same = problem.instant == self.instant and np.array_equal(problem.seeds.age, self.seeds.age)
        if same and self.answer is not None:
            return self.answer.at(0)
        problem = replace(problem, tracers=despike(problem.tracers))
        if problem.defect():
            return Solution(problem.defect())
        return _solve(problem, self.request, self.form, self.weights, shared=True).at(0)

    def posterior(self, problem: Problem) -> tuple[Posterior, float]:
        """A slice's fit in one piece, on a coarser grid if need be, and the slice's time in it."""
        problem = replace(problem, tracers=despike(problem.tracers))
        form, weights = self.form, self.weights
        while not _fits_whole(problem, form):
            problem, form, weights = halved(problem), _coarser(form), Weights()
        return _settled(problem, self.request, form, weights, form == self.form)[1], 0.0


def _fits_whole(problem: Problem, form: Form) -> bool:
    return problem.land.size <= tiles.instant_side(problem, form) ** 2


def _solve(
    problem: Problem, request: Request, form: Form, weights: Weights, shared: bool
) -> Solution:
    if not _fits_whole(problem, form):
        return _tiled(problem, request, form, weights.anywhere())
    trial, fit = _settled(problem, request, form, weights, shared)
    return _solution(trial, form, fit)


def _settled(
    problem: Problem, request: Request, form: Form, weights: Weights, shared: bool
) -> tuple[Trial, Posterior]:
    trial = Trial(problem, request, motion.first_flow(problem, request) if form.warp else None)
    return trial, _settle(trial, form, weights, shared)


def _settle(trial: Trial, form: Form, weights: Weights, shared: bool) -> Posterior:
    """Weights that are `shared` by a neighbour, or loose on purpose, stand unless contradicted."""
    if (shared or form.native) and not form.warp:
        return trial.agreeing(form, weights)
    return trial.settled(3 if trial.problem.land.size > SMALL_SCENE else 8, form, weights)


def _solution(trial: Trial, form: Form, fit: Posterior) -> Solution:
    out = summarise(fit, form, _NOW)
    if out.mu < 0:  # Diffusion is not resolved. The error keeps a trace of how far off it was.
        error = np.hypot(out.mu, out.mu_error)
        trial = Trial(replace(trial.problem, mu=np.zeros((1, 1))), trial.request, trial.flow)
        out = replace(summarise(trial.fit(form, fit.weights), form, _NOW), mu=0.0, mu_error=error)
    return replace(out, time_degree=max(tracer.degree for tracer in trial.tracers))


def _coarser(form: Form) -> Form:
    order = 4 if form.flux else form.order
    return replace(form, spacing=max(form.spacing, 4), flux=False, order=order, blur=0.0)


def _tiled(problem: Problem, request: Request, form: Form, weights: Weights) -> Solution:
    half = halved(problem)
    plain = Request(replace(request.recipe, smooth=None, smooth_tendency=None), request.source)
    coarse = tiles.on_finer_grid(_solve(half, plain, _coarser(form), weights, False), half, problem)
    del half
    if problem.mu is None:
        problem = replace(problem, mu=np.full((1, 1), coarse.mu))

    def one(tile: Problem, box: Box, maps: dict[str, Array]) -> Solution:
        flow = np.array([maps["u"][0], maps["v"][0]]) if form.warp else None
        trial = Trial(tile, request, flow, tiles.anchors(problem, box, form, maps))
        return summarise(trial.settled(1 + form.warp, form, weights), form, _NOW)

    return tiles.solve_tiles(problem, form, tiles.instant_side(problem, form), coarse, one)
