"""The variational method from end to end: screen a window, choose its model, fit it, answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..problem import Problem, Status
from . import selection
from .preparation import filling, lighting, logarithm, screening
from .preparation.clean import ProcessNoise
from .settings import Request
from .solution import Solution, at_seeds, blended, heaviest
from .solvers import Solver, WholeWindow

_NOT_FOLLOWED = Status.CURRENT_OUTRUNS_IMAGES | Status.SLICES_TOO_FAR_APART


@dataclass(frozen=True)
class Findings:
    """What a window of the record tells each of its slices.

    `faults` is the status of each (tracer, image), at `instants`. `blank` is taken for land,
    and a `barrier` is the real coastline's.
    `offsets` are those of `logarithm`, and `light` is the (tracer, 1, y, x) factor of any
    streaks. `solver` is None if there is nothing to invert, and `scores` are those that chose the
    model. `coarseness` counts the cells in one of the grid that the maps really resolve.
    `filled` is (tracer, value or error, image, y, x), if asked for and the window is one fit.
    """

    request: Request
    instants: Array
    faults: Array
    blank: Array
    offsets: tuple[float | None, ...]
    light: Array | None = None
    has_wind: bool = False
    solver: Solver | None = None
    scores: dict[str, float] = field(default_factory=dict)
    coarseness: int = 1
    filled: Array | None = None
    barrier: Array | None = None

    def images_of(self, problem: Problem) -> Array:
        """The number in the window of each of a problem's images."""
        return np.abs(problem.instant + problem.seconds[:, None] - self.instants).argmin(axis=1)

    def screened(self, problem: Problem) -> Problem:
        """Without the images that are left out, nor seeds ashore, and with any logarithm taken."""
        clean = screening.without(problem, self.faults[:, self.images_of(problem)] > 0)
        if self.light is not None:
            clean = clean.with_images(tracers=clean.tracers / self.light)
        return logarithm.taken(
            clean.with_grid(blank=self.blank, barrier=self.barrier).afloat(), self.offsets
        )


class Solved(NamedTuple):
    """A window's fit, which can be read again. Nothing is `chosen` if it has no data."""

    outline: Findings
    chosen: selection.Chosen | None


def solved(read: Callable[[], Problem], request: Request) -> Solved:
    """Screen a window, choose its model, and fit that.

    It is `read` here, so that each copy of its images is freed before the fits that follow.
    """
    outline, window = _screen(read(), request)
    if not window.has_pairs():
        return Solved(outline, None)
    chosen = selection.choose(window, request)
    return Solved(replace(outline, offsets=chosen.offsets, coarseness=chosen.coarseness), chosen)


def study(
    read: Callable[[], Problem], request: Request, wanted: Array, kept: Solved | None = None
) -> Findings:
    """What a window tells of the `wanted` instants. It is solved, unless its fit was `kept`."""
    outline, chosen = kept or solved(read, request)
    outline = replace(outline, request=request)
    if chosen is None:
        return outline
    solver, scores, filled = chosen.finish(wanted, request.keys), chosen.scores, None
    del chosen
    if isinstance(solver, WholeWindow):
        name = selection.OCEAN if solver.model.name == selection.OCEAN else selection.FOLLOWED
        scores = {name: solver.answer.relative_residual} | scores
        if request.fill:
            window, model = outline.screened(read()), solver.model
            flow, doubtful = solver.tracer_velocity(window), solver.answer.status & _NOT_FOLLOWED
            filled = filling.filled(window, flow, model.process_noise(window), bool(doubtful))
    return replace(outline, solver=solver, scores=scores, filled=filled)


def answer(
    problem: Problem,
    windows: Sequence[tuple[float, Findings]],
    other: tuple[float, Problem] | None = None,
) -> tuple[Solution, Findings]:
    """One time's answer from the windows that hold it, each with its weight; and the heaviest.

    Windows are blended, so that the flow does not jump where they meet. A slice that is solved by
    itself owes its window no more than a choice of form, so one will do. Between two such slices
    the answer is a blend with the `other` one, which has a share.
    """
    first = heaviest(windows)
    if isinstance(first.solver, WholeWindow):
        records = [each for each in windows if isinstance(each[1].solver, WholeWindow)]
        return blended([(weight, solve(problem, each)) for weight, each in records]), first
    sides = [(1 - other[0] if other else 1.0, solve(problem, first))]
    sides += [(other[0], solve(other[1], first))] if other else []
    out = blended([each for each in sides if each[1].maps] or sides[:1])
    return replace(out, status=out.status & ~Status.FORECAST) if other else out, first


def solve(problem: Problem, findings: Findings) -> Solution:
    """One slice's answer from one window, with (y, x) maps."""
    given, now = len(np.unique(problem.seeds.point)), np.abs(problem.seconds).argmin()
    image = findings.images_of(problem)[now]
    problem = findings.screened(problem)
    out = Solution(problem.defect() or Status.NO_DATA)
    if findings.solver is not None:
        out = findings.solver.solve(problem)
    if not problem.images.lag:
        out.status |= Status(int(np.bitwise_or.reduce(findings.faults[:, image])))
    if findings.light is not None:
        out.status |= Status.STREAKED
    if findings.request.fill:
        out.filled = logarithm.unlogged(_filled(problem, findings, out), findings.offsets)
    if not out.maps:
        return out
    out.noise = list(out.noise)
    for k, size in logarithm.sizes(problem).items():
        out.maps |= {n: out.maps[n] * size for n in (f"source{k}", f"misfit{k}") if n in out.maps}
        out.noise[k] *= float(np.median(size))
    if findings.coarseness > 1 and not problem.images.analysis:
        out.status |= Status.INTERPOLATED
    if findings.has_wind and "u_drift" not in out.maps:
        out.status |= Status.WIND_IGNORED
    out.seeds = seeds = problem.seeds
    out.seed_misfit = at_seeds(out.maps, problem, seeds)[0] - seeds.value
    out.dropped = given - len(np.unique(seeds.point))
    if out.dropped:
        out.status |= Status.SEEDS_DROPPED if len(seeds) else Status.NO_USABLE_SEED
    return out


def _screen(window: Problem, request: Request) -> tuple[Findings, Problem]:
    faults = screening.faulty_images(window)
    clean = screening.without(window, faults > 0)
    blank, offsets = screening.never_clear(clean), (None,) * len(clean.tracers)
    instants = window.instant + window.seconds
    outline = Findings(
        request,
        instants,
        faults,
        blank,
        offsets,
        lighting.streaks(clean),
        window.forcing.wind is not None,
        barrier=window.grid.barrier,
    )
    return outline, outline.screened(window)


def _filled(near: Problem, findings: Findings, solution: Solution) -> Array:
    """(tracer, value or error, y, x) at the time that is asked for.

    If the window was not filled whole, the slice's neighbours are, in its steady flow.
    """
    flow, now = np.zeros((2, *near.dry.shape)), np.abs(near.seconds).argmin()
    if solution.maps:
        flow += np.where(near.dry, 0.0, [solution.maps[k] for k in "uv"])
    if findings.filled is None:
        steps = np.repeat(flow[:, None], len(near.seconds) - 1, axis=1)
        images = filling.filled(near, steps, ProcessNoise.slight(near))[:, :, [now]]
        lags = near.seconds[[now]]
    else:
        images, lags = findings.filled, findings.instants - near.instant
    if not near.images.lag:
        return images[:, :, np.abs(lags).argmin()]
    return filling.between(images, lags - near.images.lag, flow, near.geometry)
