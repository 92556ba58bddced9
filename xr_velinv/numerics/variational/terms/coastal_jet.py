"""The jet that a wind drives along a coast.

Its Ekman transport piles water against the shore, or draws it off, and the slope that this makes
carries a current downwind. It takes about a day to build, and fades within some 10 km. Its size
depends on the depth and the friction, and so is fitted. Swell, rivers and winds from further along
the coast drive such jets too, so one is allowed for even if no wind is given.
"""

import numpy as np
from scipy import ndimage

from ...constants import DAY, HOUR
from ...geometry import Array, transform
from ...problem import Problem
from ..inference.prior import Prior, uniform
from ..inference.state import Term
from .bases import SCALAR, UNIFORM, in_time
from .pattern import Pattern
from .wind import at_cells

_WIDTH = 12e3  # m: of the Gaussian under which land is a coast. A small island makes no jet.
SIZE = 0.007, 0.003  # s/m: the mean and deviation of its speed, over the wind's square along shore.
FREE = 0.12, 0.08  # m/s: a jet that the wind does not explain, with no wind given and with one.
_MEMORY = 2 * DAY


def coastal_jets(problem: Problem, share: float) -> list[Term]:
    """The terms of a free jet and of a wind-driven one, if there is land.

    `share` is the part of their flow that a background does not already have.
    """
    if not problem.grid.shore.walls.any() or problem.grid.coriolis is None:
        return []
    along, strength = _along_the_shore(problem)
    wind, places = problem.forcing.wind, problem.forcing.wind_places
    free = Prior(uniform(share * FREE[wind is not None]), memory=_MEMORY)
    basis, maps = (in_time(problem.seconds, DAY), *UNIFORM), (along * strength)[:, None]
    terms: list[Term] = [Pattern("coastal jet", basis, free, maps, problem.seconds)]
    if wind is None or places is None:
        return terms
    hours = problem.instant + problem.seconds[:, None] - np.arange(0, DAY, HOUR)
    weights = [
        np.interp(hours, wind.seconds, each).mean(axis=1) for each in np.eye(len(wind.seconds))
    ]
    pushes = np.tensordot(np.transpose(weights), np.abs(wind.maps) * wind.maps, 1)
    pushes = np.array([at_cells(each, places) for each in pushes])
    driven = maps * (pushes.real * along[0] + pushes.imag * along[1])
    prior = Prior(uniform(share * SIZE[1]), mean=SIZE[0] * (share == 1))
    return [*terms, Pattern("wind's coastal jet", SCALAR, prior, driven, problem.seconds)]


def _along_the_shore(problem: Problem) -> tuple[Array, Array]:
    """A (2, y, x) unit vector along the coast; and a map that falls from 1 beside it to 0."""
    cells = np.maximum(_WIDTH / np.array(problem.geometry.spacing), 1.0)
    land = ndimage.gaussian_filter(problem.grid.shore.walls * 1.0, cells, mode="nearest")
    by_eta, by_xi = np.gradient(land)
    east, north = transform(problem.geometry.inverse.swapaxes(0, 1), by_xi, by_eta)
    steepness = np.hypot(east, north)
    if_straight = 1 / (np.sqrt(2 * np.pi) * cells.mean() * problem.cell)
    strength = np.minimum(steepness / if_straight, 2 * land) * ~problem.grid.shore.lagoons
    return np.array([-north, east]) / (steepness + 1e-300), strength
