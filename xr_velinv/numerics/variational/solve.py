"""The variational method from end to end, for one slice."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry import Array
from ..interpolation import interpolate
from ..outliers import despike
from ..problem import Problem, Seeds, Status
from . import motion, tiles
from .coarse import Halved
from .fit import Fit
from .search import search
from .settings import Form, Request, Weights
from .solution import Solution, summarise
from .trial import Trial, agrees


@dataclass(frozen=True)
class Calibration:
    """What a slice can take over from a neighbour."""

    form: Form
    weights: Weights


def calibrate(problem: Problem, request: Request) -> Calibration | None:
    problem = _cleaned(problem)
    if problem.defect():
        return None
    form, weights, flow = search(problem, request)
    if tiles.fits_whole(problem, form):
        weights = _settled(problem, request, form, weights, flow)[1].weights
    return Calibration(form, weights)


def solve(problem: Problem, request: Request, calibration: Calibration | None = None) -> Solution:
    given = len(np.unique(problem.seeds.point))
    problem = _cleaned(problem)
    if problem.defect():
        return Solution(problem.defect())
    if calibration is None:
        form, weights, flow = search(problem, request)
    else:
        form, weights, flow = calibration.form, calibration.weights.for_another_slice(), None
    out = _solve(problem, request, form, weights, flow, calibration is not None)
    seeds = problem.seeds
    out.seeds, out.dropped = seeds, given - len(np.unique(seeds.point))
    if out.dropped:
        out.status |= Status.SEEDS_DROPPED if len(seeds) else Status.NO_USABLE_SEED
    return out


def whole_fit(problem: Problem, request: Request) -> tuple[Fit, Solution]:
    """A fit in one piece, on a coarser grid if need be, and its solution there."""
    problem = _cleaned(problem)
    form, weights, flow = search(problem, request)
    while not tiles.fits_whole(problem, form):
        problem, form, weights, flow = Halved.of(problem).problem, _coarser(form), Weights(), None
    trial, fit = _settled(problem, request, form, weights, flow)
    return fit, summarise(trial, fit)


def at_seeds(solution: Solution, problem: Problem, seeds: Seeds) -> tuple[Array, Array]:
    """A solution's value for each observation, and that value's variance."""
    maps = np.array([solution.maps[k] for k in ("u", "v", "u_variance", "v_variance")])
    u, v = interpolate(maps[:2], problem.geometry, seeds.xi, seeds.eta, 3)
    of_u, of_v = interpolate(maps[2:], problem.geometry, seeds.xi, seeds.eta, 1)
    variance = of_u * seeds.along_x**2 + of_v * seeds.along_y**2
    return seeds.of(u, v), np.maximum(variance, 0)


def _cleaned(problem: Problem) -> Problem:
    """Without lone spikes in the tracers, nor seeds ashore."""
    return replace(problem, tracers=despike(problem.tracers)).afloat()


def _solve(
    problem: Problem,
    request: Request,
    form: Form,
    weights: Weights,
    flow: Array | None,
    shared: bool = False,
) -> Solution:
    if not tiles.fits_whole(problem, form):
        return _tiled(problem, request, form, weights)
    trial, fit = _settled(problem, request, form, weights, flow, shared)
    out = summarise(trial, fit)
    if out.mu < 0:  # Diffusion is not resolved. The error keeps a trace of how far off it was.
        error, weights = np.hypot(out.mu, out.mu_error), fit.weights
        trial = Trial(replace(problem, mu=np.zeros((1, 1))), request, trial.flow)
        out = replace(summarise(trial, trial.fit(form, weights)), mu=0.0, mu_error=error)
    return out


def _settled(
    problem: Problem,
    request: Request,
    form: Form,
    weights: Weights,
    flow: Array | None,
    shared: bool = False,
) -> tuple[Trial, Fit]:
    if form.warp and flow is None:
        flow = motion.first_flow(problem, request)
    trial = Trial(problem, request, flow)
    if (shared or form.native) and not form.warp:
        for _, fit in zip(range(4), trial.fits(form, weights), strict=False):
            if agrees(fit):
                break
        return trial, fit
    large = problem.land.size > 110_000 or form.spacing == 1
    return trial, trial.settled(3 if large else 8, form, weights)


def _coarser(form: Form) -> Form:
    order = 4 if form.flux else form.order
    return replace(form, spacing=max(form.spacing, 4), flux=False, order=order, blur=0.0)


def _tiled(problem: Problem, request: Request, form: Form, weights: Weights) -> Solution:
    halved = Halved.of(problem)
    plain = Request(replace(request.recipe, smooth=None, smooth_tendency=None), request.source)
    coarse = _solve(halved.problem, plain, _coarser(form), weights.anywhere(), None)
    coarse.maps = {name: halved.refined(a[None])[0] for name, a in coarse.maps.items()}
    del halved
    if problem.mu is None:
        problem = replace(problem, mu=np.full((1, 1), coarse.mu))

    def one(tile: Problem, flow: Array, anchors: Seeds) -> Solution:
        trial = Trial(tile, request, flow if form.warp else None, anchors)
        return summarise(trial, trial.settled(1 + form.warp, form, weights.anywhere()))

    out = tiles.solve_tiles(problem, form, coarse, one)
    out.seed_misfit = at_seeds(out, problem, problem.seeds)[0] - problem.seeds.value
    return out
