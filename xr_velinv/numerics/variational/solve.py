"""The variational method from end to end: screen a stretch, choose its model, fit it, answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry import Array
from ..problem import Problem, Status
from . import candidates
from .answers.errors import with_model_error
from .answers.solution import Solution, at_seeds, blended, heaviest
from .images import filling, lighting, logarithm, screening
from .record.solver import ByRecord
from .settings import Request


@dataclass(frozen=True)
class Study:
    """What a stretch of record tells each of its slices.

    `faults` is the status of each (tracer, image), at `instants`. `blank` is taken for land.
    `offsets` are those of `logarithm`, and `light` is the (tracer, 1, y, x) factor of any
    streaks. `solver` is None if there is nothing to invert. `filled` is
    (tracer, value or error, image, y, x), if that was asked for and the stretch is one fit.
    """

    request: Request
    instants: Array
    faults: Array
    blank: Array
    offsets: tuple[float | None, ...]
    light: Array | None = None
    solver: candidates.Solver | None = None
    filled: Array | None = None

    @property
    def coarseness(self) -> int:
        """Cells in one of the grid that the maps really resolve, if that limits the fit."""
        return 1 if self.solver is None else self.solver.coarseness

    def images_of(self, problem: Problem) -> Array:
        """The number in the stretch of each of a problem's images."""
        return np.abs(problem.instant + problem.seconds[:, None] - self.instants).argmin(axis=1)

    def screened(self, problem: Problem) -> Problem:
        """Without the images that are left out, nor seeds ashore, and with any logarithm taken."""
        clean = screening.without(problem, self.faults[:, self.images_of(problem)] > 0)
        if self.light is not None:
            clean = replace(clean, tracers=clean.tracers / self.light)
        return logarithm.taken(replace(clean, blank=self.blank).afloat(), self.offsets)


def study(read: Callable[[], Problem], request: Request, wanted: Array) -> Study:
    """Screen a stretch, and fit the strictest model that closes it, at `wanted` instants.

    It is `read` here, so that each copy of its images is freed before the fits that follow.
    """
    found, stretch = _screen(read(), request)
    if not stretch.has_pairs():
        return found
    finish = candidates.choose(candidates.Stretch(stretch, request, wanted))
    kept = stretch if request.fill else None
    del stretch
    solver, filled = finish(), None
    if kept is not None and isinstance(solver, ByRecord):
        filled = filling.filled(kept, solver.tracer_flow(kept), solver.form.ocean)
    return replace(found, solver=solver, filled=filled)


def answer(problem: Problem, studies: Sequence[tuple[float, Study]]) -> tuple[Solution, Study]:
    """One slice's answer from the stretches that hold it, each with its weight; and the heaviest.

    Records are blended, so that the flow does not jump where they meet. A slice that is solved by
    itself owes its stretch no more than a choice of form, so one will do.
    """
    first = heaviest(studies)
    if not isinstance(first.solver, ByRecord):
        return solve(problem, first), first
    records = [each for each in studies if isinstance(each[1].solver, ByRecord)]
    return blended([(weight, solve(problem, each)) for weight, each in records]), first


def solve(problem: Problem, study: Study) -> Solution:
    """One slice's answer from one stretch, with (y, x) maps."""
    given, now = len(np.unique(problem.seeds.point)), np.abs(problem.seconds).argmin()
    image = study.images_of(problem)[now]
    problem = study.screened(problem)
    out = Solution(problem.defect() or Status.NO_DATA)
    if study.solver is not None:
        out = study.solver.solve(problem)
    out.status |= Status(int(np.bitwise_or.reduce(study.faults[:, image])))
    if study.light is not None:
        out.status |= Status.STREAKED
    if study.request.fill:
        whole = study.filled[:, :, image] if study.filled is not None else _filled(problem, out)
        out.filled = logarithm.unlogged(whole, study.offsets)
    if not out.maps:
        return out
    out = logarithm.undone(out, problem)
    if study.coarseness > 1 and not problem.analysis:
        out.status |= Status.INTERPOLATED
    out.maps |= with_model_error(out, problem)
    out.seeds = seeds = problem.seeds
    out.seed_misfit = at_seeds(out.maps, problem, seeds)[0] - seeds.value
    out.dropped = given - len(np.unique(seeds.point))
    if out.dropped:
        out.status |= Status.SEEDS_DROPPED if len(seeds) else Status.NO_USABLE_SEED
    return out


def _screen(stretch: Problem, request: Request) -> tuple[Study, Problem]:
    faults = screening.faulty_images(stretch)
    clean = screening.without(stretch, faults > 0)
    blank, offsets = screening.never_clear(clean), logarithm.offsets(clean, request)
    found = Study(
        request, stretch.instant + stretch.seconds, faults, blank, offsets, lighting.streaks(clean)
    )
    return found, found.screened(stretch)


def _filled(window: Problem, solution: Solution) -> Array:
    """(tracer, value or error, y, x) from a slice's window, in its steady flow if it has one."""
    flow = np.zeros((2, len(window.seconds) - 1, *window.land.shape))
    if solution.maps:
        flow += np.where(window.dry, 0.0, [solution.maps[k] for k in "uv"])[:, None]
    return filling.filled(window, flow, False)[:, :, np.abs(window.seconds).argmin()]
