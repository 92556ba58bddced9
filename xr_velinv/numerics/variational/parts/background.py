"""A user's background as the prior mean, and the detail that its own smoothing took from it."""

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...problem import Problem
from .. import constants
from ..inference.prior import Prior, uniform
from .bases import CONSTANT, UNIFORM
from .pattern import Pattern

# A map's power under half of a length, over its power under that length. A Gaussian of that
# length leaves less than the first figure; a field with eddies of its own there has the second.
_SMOOTHED, _DETAILED = 0.14, 0.22


def background(problem: Problem, ocean: bool) -> list[Pattern]:
    """The background times a factor near 1 and, under the ocean prior, its lost detail.

    Altimetry is the flow under a filter. To first order, what the filter took away is what it
    would take if applied again (van Cittert's deconvolution). A background that has fine detail,
    or whose error the user stated, is taken as it is.
    """
    maps, stated = problem.background, problem.background_error is not None
    if maps is None:
        return []
    basis, doubt = (CONSTANT, *UNIFORM), 1e-3 if stated else 0.02 if ocean else 0.3
    parts = [Pattern("background", basis, Prior(uniform(doubt), mean=1.0), maps, problem.seconds)]
    if stated or not ocean:
        return parts
    length = constants.OCEAN.background_resolves
    detail, finer = (narrower_than(maps, problem, size) for size in (length, length / 2))
    wide, fine = (np.median((a**2).sum(axis=0)[:, ~problem.dry]) for a in (detail, finer))
    share = float(np.interp(fine / (wide + 1e-300), (_SMOOTHED, _DETAILED), (1.0, 0.0)))
    factor, doubt = constants.OCEAN.lost_detail
    prior = Prior(uniform(doubt), mean=share * factor)
    return [*parts, Pattern("lost detail", basis, prior, detail, problem.seconds)]


def narrower_than(maps: Array, problem: Problem, length: float) -> Array:
    """(component, time, y, x) maps, less their mean under a Gaussian of `length` m."""
    cells = length / np.array(problem.geometry.spacing)
    return maps - ndimage.gaussian_filter(maps, cells, mode="nearest", truncate=3, axes=(2, 3))
