"""The variational method from end to end.

A record is cut into windows of a few days. For each window:

1. `fit_window` screens its images, chooses a model for them, and fits that model.
2. `study` reads the fit at the times that are wanted, and returns it as `Findings`.
3. `answer_slice` makes one slice's maps from those findings, and `answer_time` blends such maps
   where two windows overlap, or where a time lies between two slices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..problem import Problem, Status
from . import selection
from .preparation import filling, logarithm
from .preparation.clean import ProcessNoise
from .preparation.screening import Screening
from .settings import Request
from .solution import Solution, at_seeds, blended, heaviest
from .solvers import Solver, WholeWindow

_FEATURES_LOST = Status.CURRENT_OUTRUNS_IMAGES | Status.SLICES_TOO_FAR_APART


class FittedWindow(NamedTuple):
    """A window's screening and its fitted model, which is None if it has too little data."""

    screening: Screening
    model: selection.FittedModel | None


@dataclass(frozen=True)
class Findings:
    """All that a slice needs from its window. It holds no posterior, so it is cheap to send.

    `offsets` say which tracers were fitted as logarithms. `solver` makes a slice's maps, and is
    None if there was nothing to fit. `scores` and `coarseness` are as in `FittedModel`. `filled` is
    the tracer without gaps, as (tracer, value or error, image, y, x), if that was asked for and
    the window was fitted as a whole.
    """

    request: Request
    screening: Screening
    offsets: logarithm.Offsets = ()
    solver: Solver | None = None
    scores: dict[str, float] = field(default_factory=dict)
    coarseness: int = 1
    filled: Array | None = None

    def as_fitted(self, problem: Problem) -> Problem:
        """A slice or a window as the fit saw it: screened, and with any logarithm taken."""
        return logarithm.taken(self.screening.applied(problem), self.offsets)


def fit_window(read: Callable[[], Problem], request: Request) -> FittedWindow:
    """Screen a window, choose its model, and fit it.

    The window is `read` here, and not by the caller, so that its unscreened images can be freed.
    """
    screening = Screening.of(window := read())
    window = screening.applied(window)
    return FittedWindow(
        screening, selection.choose(window, request) if window.has_pairs() else None
    )


def study(
    read: Callable[[], Problem], request: Request, wanted: Array, kept: FittedWindow | None = None
) -> Findings:
    """A window's findings at the `wanted` times, in seconds on the record's clock.

    The window is fitted first, unless its fit was `kept` from an earlier answer.
    """
    screening, model = kept or fit_window(read, request)
    if model is None:
        return Findings(request, screening)
    solver = model.solver_for(wanted, request.keys)
    findings = Findings(request, screening, model.offsets, solver, model.scores, model.coarseness)
    del model  # Its posterior is freed before the images are read again.
    if not isinstance(solver, WholeWindow):
        return findings
    name = selection.OCEAN if solver.model.at_sea else selection.FOLLOWED
    findings = replace(findings, scores={name: solver.answer.relative_residual} | findings.scores)
    if not request.fill:
        return findings
    window, doubtful = findings.as_fitted(read()), bool(solver.answer.status & _FEATURES_LOST)
    flow, process_noise = solver.tracer_velocity(window), solver.model.process_noise(window)
    return replace(findings, filled=filling.filled(window, flow, process_noise, doubtful))


def answer_time(
    problem: Problem,
    windows: Sequence[tuple[float, Findings]],
    other_side: tuple[float, Problem] | None = None,
) -> Solution:
    """The answer at one time, from the one or two `windows` that hold it, each with its weight.

    Windows that were fitted whole are blended, so that the flow does not jump where they meet.
    Where slices are fitted one by one, a window gives them only their hyperparameters, so the
    heaviest is enough. A time between two such slices is a blend of `problem`, the nearer one, and
    of the slice on its `other_side`, which comes with its weight.
    """
    findings = heaviest(windows)
    if isinstance(findings.solver, WholeWindow):
        whole = [each for each in windows if isinstance(each[1].solver, WholeWindow)]
        return blended([(weight, answer_slice(problem, each)) for weight, each in whole])
    if other_side is None:
        return answer_slice(problem, findings)
    slices = (1 - other_side[0], problem), other_side
    sides = [(weight, answer_slice(each, findings)) for weight, each in slices]
    solution = blended([each for each in sides if each[1].maps] or sides[:1])
    return replace(solution, status=solution.status & ~Status.FORECAST)


def answer_slice(problem: Problem, findings: Findings) -> Solution:
    """One slice's (y, x) maps, status and seed misfits, from one window's findings."""
    screening, seeds_given = findings.screening, len(np.unique(problem.seeds.point))
    image = screening.numbers_of(problem)[np.abs(problem.seconds).argmin()]
    problem = findings.as_fitted(problem)
    solution = Solution(problem.defect() or Status.NO_DATA)
    if findings.solver is not None:
        solution = findings.solver.solve(problem)
    if not problem.images.lag:
        solution.status |= Status(int(np.bitwise_or.reduce(screening.faults[:, image])))
    if screening.light is not None:
        solution.status |= Status.STREAKED
    if findings.request.fill:
        solution.filled = logarithm.unlogged(_filled(problem, findings, solution), findings.offsets)
    if not (maps := solution.maps):
        return solution
    solution.noise = list(solution.noise)
    for k, tracer in logarithm.sizes(problem).items():  # Rates of a logarithm become the tracer's.
        maps |= {name: maps[name] * tracer for name in maps.keys() & {f"source{k}", f"misfit{k}"}}
        solution.noise[k] *= float(np.median(tracer))
    if findings.coarseness > 1 and not problem.images.analysis:
        solution.status |= Status.INTERPOLATED
    if screening.has_wind and "u_drift" not in maps:
        solution.status |= Status.WIND_IGNORED
    solution.seeds = seeds = problem.seeds
    solution.seed_misfit = at_seeds(maps, problem, seeds)[0] - seeds.value
    solution.dropped = seeds_given - len(np.unique(seeds.point))
    if solution.dropped:
        solution.status |= Status.SEEDS_DROPPED if len(seeds) else Status.NO_USABLE_SEED
    return solution


def _filled(problem: Problem, findings: Findings, solution: Solution) -> Array:
    """The tracers without gaps at the time that is asked for, as (tracer, value or error, y, x).

    They come from the window's filled images. If it has none, the few images about the slice are
    filled here, in the slice's own steady flow.
    """
    flow, now = np.zeros((2, *problem.dry.shape)), np.abs(problem.seconds).argmin()
    if solution.maps:
        flow += np.where(problem.dry, 0.0, [solution.maps[k] for k in "uv"])
    if findings.filled is None:
        in_each_step = np.repeat(flow[:, None], len(problem.seconds) - 1, axis=1)
        images = filling.filled(problem, in_each_step, ProcessNoise.slight(problem))[:, :, [now]]
        lags = problem.seconds[[now]]
    else:
        images, lags = findings.filled, findings.screening.instants - problem.instant
    if not problem.images.lag:
        return images[:, :, np.abs(lags).argmin()]
    return filling.between(images, lags - problem.images.lag, flow, problem.geometry)
