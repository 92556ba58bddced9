"""Records of real images: the slices of a stretch are solved together, and inform each other."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry import Array, Box
from ...outliers import despike
from ...problem import Problem
from .. import constants
from ..answers.solution import Solution, summarise
from ..images import screening
from ..inference.posterior import Posterior, Weights
from ..instant import motion
from ..rows.pairs import slip
from ..scales import tiles
from ..scales.coarse import halved, refined
from ..settings import Form, Request
from .fit import fit_record

# The ocean prior's equation is wrong over several cells at a time, so a scene of more cells than
# this loses little on a grid of half the resolution, and is solved several times faster.
_HALVED_FROM = 40_000
_CLOSE_KNOTS_TO = 10_000  # Cells. A small scene can afford knots so close that their place is moot.
_STEPS = {True: 5, False: 7}  # Of warping and learning, with the ocean prior and without.

Start = tuple[Array, Weights]  # A flow to warp along, and weights.


@dataclass(frozen=True)
class ByRecord:
    """A stretch's `answer` at some `instants`, on the grid of `problem`, which was halved so often.

    `problem` has the seeds that have a time. One that holds at every slice is a measurement at
    the slice in question alone, since the flow there varies: it is added slice by slice.
    """

    problem: Problem
    halvings: int
    request: Request
    form: Form
    instants: Array
    answer: Solution
    start: Start
    coarseness: int

    @classmethod
    def of(cls, stretch: Problem, request: Request, ocean: bool, wanted: Array) -> "ByRecord":
        clear = np.asarray(np.isfinite(stretch.tracers).any(axis=(0, 2, 3)))
        problem = stretch if clear.all() else stretch.take(clear)
        timed = problem.seeds.take(np.isfinite(problem.seeds.seconds))
        problem = replace(problem, tracers=despike(problem.tracers), seeds=timed)
        brief = np.ptp(problem.seconds) < constants.STEADY_SPAN  # `candidates` has judged those.
        coarseness = screening.coarseness(problem) if ocean and not brief else 1
        large = ocean and problem.land.size > _HALVED_FROM and not request.full_resolution
        halvings = max(int(large), coarseness.bit_length() - 2)
        halvings *= not request.spacing
        for _ in range(halvings):
            problem, request = halved(problem), _for_halved(request)
        order = 4 if request.recipe.order == "auto" else request.recipe.order
        form = Form(
            spacing=request.spacing or (2 + (problem.land.size > _CLOSE_KNOTS_TO) if ocean else 4),
            order=order,
            source=request.source is not False,
            divergent=request.divergent is not False,
            warp=request.warp is not False and problem.tendency is None,
            ocean=ocean,
        )
        answer, start = _solve(problem, request, form, wanted - problem.instant)
        return cls(problem, halvings, request, form, wanted, answer, start, coarseness)

    @property
    def moves_far(self) -> bool:
        """Whether the water moves a fair part of a cell between slices."""
        return motion.moves_far(self.problem, self.start[0].mean(axis=1))

    def tracer_flow(self, stretch: Problem) -> Array:
        """(u or v, step, y, x) in m/s: how the tracers move in each step of the whole stretch."""
        own, wanted = ((a[1:] + a[:-1]) / 2 for a in (self.problem.seconds, stretch.seconds))
        flow = (
            self.start[0][:, np.abs(own[:, None] - wanted).argmin(axis=0)]
            if len(own)
            else self.start[0][:, :0]
        )
        if self.halvings:
            flow = refined(flow, self.problem.geometry, stretch.geometry, self.halvings)
        return np.where(stretch.dry, 0.0, slip(stretch, self.form, flow) * flow)

    def solve(self, problem: Problem) -> Solution:
        """One slice's answer, with those of its seeds that have no time."""
        stretch, now = self._with_seeds(problem)
        if stretch is self.problem:
            out = self.answer.at(int(np.abs(self.instants - problem.instant).argmin()))
        else:
            out = _solve(stretch, self.request, self.form, np.array([now]), self.start)[0].at(0)
        if self.halvings:
            out = tiles.on_finer_grid(out, stretch, problem, self.halvings)
        scale = 2**self.halvings
        return replace(
            out,
            form=replace(out.form, spacing=out.form.spacing * scale, blur=out.form.blur * scale),
        )

    def posterior(self, problem: Problem) -> tuple[Posterior, float]:
        """The fit in one piece, on a coarser grid if need be, and a slice's time in it."""
        stretch, now = self._with_seeds(problem)
        while not _fits_whole(stretch, self.form):
            stretch = halved(stretch)
        fit = fit_record(stretch, self.request, self.form, _STEPS[self.form.ocean])
        return fit.posterior, now

    def _with_seeds(self, problem: Problem) -> tuple[Problem, float]:
        now, scale = problem.instant - self.problem.instant, 2**self.halvings
        extra = problem.seeds.take(np.isnan(problem.seeds.seconds))
        if not len(extra):
            return self.problem, now
        seconds = now + np.nan_to_num(extra.seconds)
        extra = replace(extra, xi=extra.xi / scale, eta=extra.eta / scale, seconds=seconds)
        return replace(self.problem, seeds=self.problem.seeds.joined(extra)), now


def _fits_whole(problem: Problem, form: Form) -> bool:
    return problem.land.size <= tiles.record_side(problem, form) ** 2


def _for_halved(request: Request) -> Request:
    widths = request.recipe.smooth, request.recipe.smooth_tendency
    smooth, tendency = (width and max(width // 2, 1) for width in widths)
    return replace(request, recipe=replace(request.recipe, smooth=smooth, smooth_tendency=tendency))


def _solve(
    problem: Problem, request: Request, form: Form, seconds: Array, start: Start | None = None
) -> tuple[Solution, Start]:
    """The answer at some times, and where to start a refit."""
    if _fits_whole(problem, form):
        fit = fit_record(problem, request, form, _STEPS[form.ocean], *(start or ()))
        answer = replace(
            summarise(fit.posterior, fit.form, seconds), time_degree=int(problem.tendency is None)
        )
        return answer, (fit.flow, fit.posterior.weights)
    half = halved(problem)
    coarse, (flow, weights) = _solve(half, _for_halved(request), form, seconds)

    def one(tile: Problem, box: Box, maps: dict[str, Array]) -> Solution:
        fit = fit_record(tile, request, form, _STEPS[form.ocean])
        return summarise(fit.posterior, fit.form, seconds)

    side, coarse = tiles.record_side(problem, form), tiles.on_finer_grid(coarse, half, problem)
    return tiles.solve_tiles(problem, form, side, coarse, one), (
        refined(flow, half.geometry, problem.geometry),
        weights,
    )
