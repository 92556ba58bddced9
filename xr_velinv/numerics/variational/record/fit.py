"""A whole stretch of record fitted at once, from coarse grids to fine."""

from dataclasses import dataclass, replace

import numpy as np

from ... import work
from ...geometry import Array
from ...problem import Problem
from .. import constants, recipes
from ..answers.smoothness import at_smoothness
from ..inference import learning
from ..inference.model import Model
from ..inference.noise import correlation
from ..inference.posterior import Posterior, Rows, Weights
from ..rows.coasts import coasts
from ..rows.pairs import ImagePairs
from ..rows.seeds import SeedRows
from ..rows.tracer import NoiseRule
from ..scales.coarse import halved, refined
from ..settings import Form, Request

_FAST_CURRENT = 0.5  # m/s. It should move no more than `_REACH` cells on the coarsest grid.
_REACH = 2.5
_FEWEST_CELLS = 30  # Across the coarsest grid.
_MANY_PIXELS = 500_000  # In a stretch. Up to this many, a step is cheap.
_DAMPING = 0.7  # The share of each step that the warp takes.
_LONGEST_STEP = 3.0  # Cells by which one step may move a warp: the gradient holds no further.


@dataclass(frozen=True)
class RecordFit:
    """A posterior, with the (u or v, pair, y, x) `flow` that it gives for the next warp."""

    posterior: Posterior
    form: Form
    flow: Array


def fit_record(
    problem: Problem,
    request: Request,
    form: Form,
    steps: int,
    flow: Array | None = None,
    weights: Weights | None = None,
) -> RecordFit:
    """Clean the tracers, solve and learn, `steps` times over, from a `flow` or coarser grids."""
    pairs, weights = ImagePairs(problem, request, form), weights or Weights()
    early = 0 if flow is not None else _steps_on_half(problem, form)
    if early and not _may_move_far(problem):
        steps = max(steps - early, 1)
    for step in work.stages(steps):
        if flow is None:
            flow = _first_flow(problem, request, form, pairs.seconds, early)
        pairs.follow(flow)
        cleaned = replace(problem, tracers=np.array([each.maps for each in pairs.clean]))
        model = Model(problem, recipes.record(cleaned, form, pairs.contrasts))
        rows: dict[str, Rows] = {
            f"tracer {k}": pairs.rows(model, k, _noise_rule(pairs, k, form))
            for k in range(len(problem.tracers))
        }
        rough = form.ocean and not len(problem.seeds)
        posterior = Posterior(model, rows | _coasts_and_seeds(model, form), weights, rough)
        felt = model.only(posterior.solution, lambda part: part.felt)
        flow = _towards(flow, model.flow(felt, pairs.seconds), pairs, step)
        if step < steps - 1:
            weights = at_smoothness(posterior, learning.improved(posterior), request.smoothness)
            del posterior, rows, model  # Freed before the next are made.
    assert flow is not None
    return RecordFit(posterior, replace(form, blur=min(pairs.blurs)), flow)


def _steps_on_half(problem: Problem, form: Form) -> int:
    """How many steps are first taken on a grid of half the resolution.

    Water that may move far needs them to be found at all. A large stretch takes its own first steps
    there: they have only to bring the warp within a cell, and cost a fifth as much.
    """
    if not form.warp or min(problem.geometry.shape) < 2 * _FEWEST_CELLS:
        return 0
    if _may_move_far(problem):
        return 3
    return 2 if form.ocean and problem.tracers.size > _MANY_PIXELS else 0


def _may_move_far(problem: Problem) -> bool:
    cells = _FAST_CURRENT * problem.step / min(problem.geometry.spacing)
    return cells > _REACH or _features_leave(problem)


def _first_flow(
    problem: Problem, request: Request, form: Form, seconds: Array, steps: int
) -> Array:
    """The flow after some `steps` on a coarser grid; with none, the prior's mean."""
    if steps:
        coarse = halved(problem)
        fit = fit_record(coarse, Request(source=request.source), form, steps)
        return refined(fit.flow, coarse.geometry, problem.geometry)
    model = Model(problem, recipes.record(problem, form, [1.0] * len(problem.tracers)))
    means = np.repeat([part.prior.mean for part in model.parts], np.diff(model.layout.starts))
    return model.flow(means, seconds)


def _features_leave(problem: Problem) -> bool:
    """Whether the gradient is unlike itself one image later, as when it moved past its width."""
    if len(problem.seconds) == 1:
        return False
    slopes = np.nan_to_num(problem.tracers[0, :, :, 2:] - problem.tracers[0, :, :, :-2])
    return correlation(slopes, 0) < 0.5


def _towards(flow: Array, fitted: Array, pairs: ImagePairs, step: int) -> Array:
    """The next flow to warp along. A long step is cut short, so that the warp cannot run away."""
    change = (fitted - flow) * (_DAMPING if step else 1.0)
    if len(pairs.steps):
        cells = np.hypot(*change) * pairs.problem.step / max(pairs.problem.geometry.spacing)
        change /= np.maximum(cells / _LONGEST_STEP, 1.0)
    return flow + change


def _noise_rule(pairs: ImagePairs, k: int, form: Form) -> NoiseRule:
    ocean, contrast, given = constants.OCEAN, pairs.contrasts[k], pairs.request.noise
    return NoiseRule(
        first=None,
        floor=ocean.least_noise * contrast * (1.0 if form.ocean else 0.1),
        fixed=None if given is None else given[k],
        window=5,
        contrasts=(0.0, 1.5, 0.3),
        most_in_space=ocean.most_cells_alike,
        by_row=False,
    )


def _coasts_and_seeds(model: Model, form: Form) -> dict[str, Rows]:
    ocean, seeds = constants.OCEAN, model.problem.seeds
    rows: dict[str, Rows] = {**coasts(model, 10 * ocean.through_coast, exact=False, learnt=False)}
    if len(seeds):
        rows["seeds"] = SeedRows(model, seeds, ocean.seed_error, ocean.seed_error)
    return rows
