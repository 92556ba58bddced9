"""Checks that need no truth: seeds or images are withheld, and predicted from the rest."""

from dataclasses import replace
from functools import partial

import numpy as np

from .. import filters
from ..advection import follow, resample
from ..geometry import Array
from ..problem import Problem
from .preparation import screening
from .settings import Request
from .solution import at_seeds
from .solve import answer_slice, study


def predicted_seeds(
    problem: Problem, window: Problem, request: Request, points: Array
) -> tuple[Array, Array]:
    """The value and the variance for a slice's seeds at some `points`, from a fit without them."""

    def without(whole: Problem) -> Problem:
        return whole.with_seeds(whole.seeds.take(~np.isin(whole.seeds.point, points)))

    withheld = problem.seeds.take(np.isin(problem.seeds.point, points))
    solution = answer_slice(
        without(problem), study(lambda: without(window), request, np.array([problem.instant]))
    )
    if not solution.maps:
        return np.full(len(withheld), np.nan), np.full(len(withheld), np.nan)
    return at_seeds(solution.maps, problem, withheld)


def image_errors(window: Problem, request: Request, wanted: Array, folds: int) -> Array:
    """(wanted instant, advected or still): the squared error of predicting each image.

    Every `folds`-th image is withheld at once, and the flow is fitted to the others. An image is
    then predicted from its two neighbours, advected to its time along that flow, or left still.
    The ends of the window have no prediction. Each tracer is in units of its usual change.
    """
    window = screening.without(window, screening.faulty_images(window) > 0)
    clear = np.flatnonzero(np.isfinite(window.tracers).any(axis=(0, 2, 3)))
    asked = np.abs(window.instant + window.seconds[:, None] - wanted).argmin(axis=0)
    changes = np.diff(window.tracers[:, clear], axis=1).reshape(len(window.tracers), -1) ** 2
    usual = np.nansum(changes, axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1) + 1e-300
    errors = np.full((len(window.seconds), 2), np.nan)
    for fold in range(folds):
        ranks = np.arange(1 + fold, len(clear) - 1, folds)
        withheld = np.isin(np.arange(len(window.seconds)), clear[ranks])
        ranks = ranks[np.isin(clear[ranks], asked)]
        if not len(ranks):
            continue
        rest = screening.without(window, withheld[None])
        fitted = study(partial(replace, rest), request, rest.instant + rest.seconds[clear[ranks]])
        for rank in ranks:
            maps = answer_slice(rest.around(clear[rank], request.window), fitted).maps
            if maps:
                flow = np.where(window.dry, 0.0, [maps["u"], maps["v"]])
                squares = _squared_errors(window.take(clear[rank - 1 : rank + 2]), flow)
                errors[clear[rank]] = (squares / usual).sum(axis=1)
    return errors[asked]


def _squared_errors(three: Problem, flow: Array) -> Array:
    """(advected or still, tracer) for the middle of three slices, on cells that both predict.

    Each neighbour predicts by itself: in their mean, the errors of a wrong flow would cancel. An
    even change, such as the day's heating, is no error of either prediction. The images are
    blurred by a cell, or interpolation alone would gain skill by smoothing their noise.
    """
    squares, geometry = np.zeros((2, len(three.tracers))), three.geometry
    blurred = filters.blur_known(three.tracers, 1.0, geometry) + 0 * three.tracers
    for side in (0, 2):
        places = follow(flow, three.seconds[side] - three.seconds[1], geometry)
        for k, stack in enumerate(blurred):
            image = stack[side]
            misses = (
                np.array([resample(image, np.isfinite(image), places, geometry), image]) - stack[1]
            )
            misses = misses[:, np.isfinite(misses).all(axis=0)]
            if misses.size:
                squares[:, k] += misses.var(axis=1) * misses.shape[1]
    return squares
