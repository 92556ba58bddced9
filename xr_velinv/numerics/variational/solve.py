"""The variational method from end to end: study a stretch of record, then answer for its slices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry import Array
from ..outliers import despike
from ..problem import Problem, Status
from . import constants
from .answers import closure, diagnosis
from .answers.errors import with_model_error
from .answers.solution import Solution, at_seeds
from .images import logarithm, screening
from .instant import forms, motion
from .instant.solver import ByInstant
from .record.solver import ByRecord
from .settings import Request


@dataclass(frozen=True)
class Study:
    """What a stretch of record tells each of its slices.

    `faults` is the status of each (tracer, image), at `instants`. `blank` is taken for land.
    `offsets` are those of `logarithm`. `solver` is None if there is nothing to invert.
    """

    instants: Array
    faults: Array
    blank: Array
    offsets: tuple[float | None, ...]
    solver: ByInstant | ByRecord | None = None

    @property
    def coarseness(self) -> int:
        """Cells in one of the grid that the maps really resolve, if that limits the fit."""
        return 1 if self.solver is None else self.solver.coarseness

    def faults_of(self, problem: Problem) -> Array:
        gaps = np.abs(problem.instant + problem.seconds[:, None] - self.instants)
        return self.faults[:, gaps.argmin(axis=1)]

    def screened(self, problem: Problem) -> Problem:
        """Without the images that are left out, nor seeds ashore, and with any logarithm taken."""
        clean = screening.without(problem, self.faults_of(problem) > 0)
        return logarithm.taken(replace(clean, blank=self.blank).afloat(), self.offsets)


def study(read: Callable[[], Problem], request: Request, wanted: Array) -> Study:
    """Screen a stretch, and fit the strictest model that closes it, at `wanted` instants.

    It is `read` here, so that each copy of its images is freed before the fits that follow.
    """
    found, stretch = _screen(read(), request)
    if not stretch.has_pairs():
        return found
    solver = _strictest(stretch, request, wanted)
    del stretch
    return replace(found, solver=solver if isinstance(solver, ByRecord) else solver())


def _screen(stretch: Problem, request: Request) -> tuple[Study, Problem]:
    faults = screening.faulty_images(stretch)
    clean = screening.without(stretch, faults > 0)
    blank, offsets = screening.never_clear(clean), logarithm.offsets(clean, request)
    found = Study(stretch.instant + stretch.seconds, faults, blank, offsets)
    return found, found.screened(stretch)


def solve(problem: Problem, study: Study) -> Solution:
    """One slice's answer, with (y, x) maps."""
    given, now = len(np.unique(problem.seeds.point)), np.abs(problem.seconds).argmin()
    fault = Status(int(np.bitwise_or.reduce(study.faults_of(problem)[:, now])))
    problem = study.screened(problem)
    out = Solution(problem.defect() or Status.NO_DATA)
    if study.solver is not None:
        out = study.solver.solve(problem)
    out.status |= fault
    if not out.maps:
        return out
    out = logarithm.undone(out, problem)
    if study.coarseness > 1:
        out.status |= Status.INTERPOLATED
    out.maps |= with_model_error(out, problem)
    out.seeds = seeds = problem.seeds
    out.seed_misfit = at_seeds(out.maps, problem, seeds)[0] - seeds.value
    out.dropped = given - len(np.unique(seeds.point))
    if out.dropped:
        out.status |= Status.SEEDS_DROPPED if len(seeds) else Status.NO_USABLE_SEED
    return out


def _strictest(
    stretch: Problem, request: Request, wanted: Array
) -> Callable[[], ByInstant] | ByRecord:
    """The three families of model, from the strictest:

    1. one instant's equation, which needs the budget to close exactly;
    2. a record with free priors, which needs it to close between images;
    3. a record under the ocean prior, which always applies at sea.

    The first is dear to refute where the water moves far, so there the third is fitted first, and
    its flow helps to tell whether a stricter one is worth trying. The first comes back unfinished.
    """
    at_sea = max(stretch.geometry.spacing) >= constants.SEA_CELL
    if request.ocean_prior is True:
        return ByRecord.of(stretch, request, True, wanted)
    window = stretch.around(stretch.clearest(request.window), request.window)
    window = replace(window, tracers=despike(window.tracers.copy()))  # A view holds the rest.
    asked = request.discretisation == "flux" or bool(request.recipe.time_degree)
    only_way = asked or not at_sea or stretch.tendency is not None
    likely = only_way or stretch.geometry.faces is not None or not motion.may_move_far(window)
    ocean = None
    if not likely and request.ocean_prior:
        ocean = ByRecord.of(stretch, request, True, wanted)
        if ocean.moves_far and not ocean.could_close:
            return ocean
    choice = None if window.defect() else forms.choose(window, request, must_close=not only_way)
    brief = 0 < np.ptp(window.seconds) < constants.STEADY_SPAN and not window.defect()
    # With sources ruled out by the user, one of them may be what is left.
    if brief and request.source == "auto" and (coarseness := _interpolation(choice, window)) > 1:
        choice = forms.interpolated(window, request, coarseness)
        return partial(ByInstant.of, window, request, choice, wanted, coarseness)
    if choice is not None and (only_way or _closes(choice, window)):
        return partial(ByInstant.of, window, request, choice, wanted)
    if not (at_sea and request.ocean_prior):
        return ByRecord.of(stretch, request, False, wanted)
    ocean = ocean or ByRecord.of(stretch, request, True, wanted)
    if not ocean.could_close:
        return ocean
    free = ByRecord.of(stretch, request, False, wanted)
    # Where the water hardly moves, no error of warping can excuse what the sources leave.
    return ocean if free.answer.leaning and not ocean.moves_far else free


def _interpolation(choice: forms.Choice | None, window: Problem) -> int:
    """The maps' coarseness if that is what keeps the budget open, and otherwise 1.

    Under noise, a source and a divergence can take up interpolation's error. They then give
    themselves away by using more degrees of freedom than the maps have real samples.
    """
    if choice is None or closure.openness(choice.fit, False) > constants.LOOSE_CLOSURE:
        return screening.coarseness_under_noise(window)
    fit, trial = choice.fit, choice.trial
    richest = choice.form.source and choice.form.divergent and trial.request.noise is None
    if not richest or closure.misfit(fit) <= constants.LOOSE_CLOSURE:
        return 1
    coarseness = screening.coarseness_under_noise(window)
    extra = sum(fit.determined[p.name] for p in fit.model.parts if p.diverges or not p.moves)
    return coarseness if extra > (~trial.problem.dry).sum() / coarseness**2 else 1


def _closes(choice: forms.Choice, window: Problem) -> bool:
    """Whether it is exact. In a window too brief for the tide, it may leave white noise, or next
    to nothing of a source that dwarfs the advection.
    """
    form, fit = choice.form, choice.fit
    if not form.native:
        fit = choice.trial.after(2, form, fit.weights)
    brief = np.ptp(window.seconds) < constants.STEADY_SPAN
    slight = closure.misfit(fit) <= constants.EXACT_CLOSURE
    if closure.is_white(fit) and not slight:
        return bool(brief)
    if brief and slight and form.source and diagnosis.swamped(fit):
        return True
    plain = not (form.source or form.divergent)
    return closure.openness(fit, typical=plain) < constants.EXACT_CLOSURE
