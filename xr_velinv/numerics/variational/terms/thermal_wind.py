"""The current that balances a front of density: u = (H / f) k x grad b.

The buoyancy b comes from the tracers by TEOS-10, and H is the depth to which the front reaches.
This supplies flow along the contours, which a tracer's motion cannot show. Wide fronts reach
deeper than narrow ones, and last longer, so there is a term for each of a few widths.
"""

from functools import reduce

import numpy as np

from ... import filters
from ...advection import bilinear
from ...constants import DAY, HOUR
from ...geometry import Array, transform
from ...mosaic import without_gaps
from ...problem import Problem
from ...seawater import buoyancy_rates
from ..inference.prior import Prior, uniform
from ..preparation import warm_layer
from ..preparation.slopes import gradient
from .background import narrower_than
from .bases import SCALAR
from .pattern import Pattern

# Each width of front in m, the depth H in m that it adds, and its memory. Fitted.
FRONTS = (4e3, 30.0, 2 * HOUR), (25e3, 90.0, DAY / 2), (80e3, 330.0, 3 * DAY / 2)
# The furthest that a jet lies beside its front, in m, and the speed in m/s that puts it so far.
TILT = 40e3, 0.5
_DEPTH_DEVIATION = 0.08  # As a share of the depth.
_DEEPEST = 2.0  # The most by which a background may deepen the fronts.
_FASTEST_FRONT = 1.0  # m/s.
_FASTEST_PLUME = 0.3  # A strong front of salinity alone is a thin layer of river water.
_EQUATORIAL = 2.5e-5  # 1/s: f at 10 degrees, within which the balance fades out.


def thermal_wind(problem: Problem, unresolved: float | None = None) -> list[Pattern]:
    """The terms, if the tracers include temperature or salinity and the latitude is known.

    With `unresolved`, they have only the flow that is narrower than that many m, since a background
    has the rest. The background's strength against the fronts' then sets their depth.
    """
    coriolis = problem.grid.coriolis
    if coriolis is None or (slopes := _buoyancy_slopes(problem)) is None:
        return []
    balance = np.array([-1, 1]).reshape(2, 1, 1, 1) * coriolis / (coriolis**2 + _EQUATORIAL**2)
    seen = np.isfinite(slopes).all(axis=0)
    sums = np.array([*np.where(seen, slopes[::-1], 0), seen])
    left = np.inf if problem.grid.floor is None else filters.fill_nearest(problem.grid.floor)
    winds = []
    for width, depth, memory in FRONTS:  # No front reaches below the sea floor.
        winds.append(np.clip(left, 0, depth) * balance * _averaged(sums, problem, width, memory))
        left = left - depth
    _tilt(winds[1:], problem, np.sign(coriolis))
    total = reduce(np.add, winds)
    fastest = _FASTEST_FRONT if "temperature" in problem.images.kinds else _FASTEST_PLUME
    limit = 1 / np.sqrt(1 + (total[0] ** 2 + total[1] ** 2) / fastest**2)
    winds = [np.multiply(wind, limit, wind) for wind in winds]
    if unresolved is not None:
        deeper = _deeper(problem, total * limit, unresolved)
        winds = [deeper * narrower_than(wind, problem, unresolved) for wind in winds]
    shore = problem.grid.shore  # A lagoon is too shallow for any but the narrowest fronts.
    winds = [shore.bent(wind * ~shore.lagoons if k else wind) for k, wind in enumerate(winds)]
    # The narrowest holds the images' own noise, so the same images must not fit its depth.
    priors = [Prior(uniform(_DEPTH_DEVIATION if k else 1e-5), mean=1.0) for k in range(len(winds))]
    return [
        Pattern(f"thermal wind {k}", SCALAR, prior, wind, problem.seconds)
        for k, (wind, prior) in enumerate(zip(winds, priors, strict=True))
    ]


def _buoyancy_slopes(problem: Problem) -> Array | None:
    """(x or y, time, y, x) in 1/s2, NaN where no tracer has one; None if none is of real water."""
    slopes = [
        rate * gradient(without_gaps(stack, problem.dry), problem.geometry)
        for stack, rate in buoyancy_rates(problem.images)
    ]
    if len(slopes) < 2:
        return next(iter(slopes), None)
    return np.where(np.isnan(slopes).all(axis=0), np.nan, np.nansum(slopes, axis=0))


def _averaged(sums: Array, problem: Problem, width: float, memory: float) -> Array:
    """The slopes' mean over `width` m and `memory` seconds. It fades far from any data.

    `sums` is (3, time, y, x): two slopes, 0 where unknown, and then 1 where they are known.
    A front that reaches deep is there in every image. A patch of thin cloud is in one alone, and
    the afternoon's warm layer is gone by night, so the mean over time leaves those out.
    """
    cells = np.maximum(width / np.array(problem.geometry.spacing), 0.5)
    weights = np.exp(-np.abs(problem.seconds[:, None] - problem.seconds) / memory)
    weights *= warm_layer.night_weights(problem)
    weights /= weights.sum(axis=1, keepdims=True)
    sums = filters.spread((weights @ sums.reshape(3, len(weights), -1)).reshape(sums.shape), cells)
    return sums[:2] / (sums[2] + 0.01)


def _tilt(winds: list[Array], problem: Problem, hemisphere: Array) -> None:
    """Move the deep fronts' (u or v, time, y, x) flows towards the light water, in place.

    A front slopes down under its light side, so its jet lies there, and not over
    its outcrop: the Gulf Stream's core is some 30 km inside its north wall.
    """
    rows, columns = np.indices(problem.geometry.shape)
    for k in range(len(problem.seconds)):
        u, v = np.sum([wind[:, k] for wind in winds], axis=0)
        reach = hemisphere * TILT[0] / np.sqrt(u**2 + v**2 + TILT[1] ** 2)
        across, down = transform(problem.geometry.inverse, reach * v, -reach * u)
        for wind in winds:
            wind[:, k] = bilinear(wind[:, k], rows - down, columns - across)


def _deeper(problem: Problem, wind: Array, resolved: float) -> float:
    """The factor on the fronts' depth that fits a background best, at the finest scales it has."""
    assert problem.forcing.background is not None
    ours, theirs = (a.mean(axis=1, keepdims=True) for a in (wind, problem.forcing.background))
    ours = ours - narrower_than(ours, problem, resolved)
    ours, theirs = (
        narrower_than(a, problem, 2 * resolved)[..., ~problem.dry] for a in (ours, theirs)
    )
    eddies = (~problem.dry).sum() * np.prod(problem.geometry.spacing) / (4 * resolved) ** 2
    # Each eddy is one observation, with the background's own variance as its error.
    weight = eddies / (np.mean(theirs**2) + 1e-12)
    factor = (1 + weight * np.mean(ours * theirs)) / (1 + weight * np.mean(ours**2))
    return float(np.clip(factor, 0.0, _DEEPEST))
