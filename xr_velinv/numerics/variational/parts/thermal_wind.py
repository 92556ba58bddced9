"""The current that balances a front of density: u = (H / f) k x grad b.

The buoyancy b comes from the tracers by TEOS-10, and H is the depth to which the front reaches.
This supplies flow along the contours, which a tracer's motion cannot show. Wide fronts reach
deeper than narrow ones, so there is a part for each of a few widths.
"""

import gsw
import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem
from .. import constants
from ..images.slopes import gradient
from ..inference.prior import Prior, uniform
from .background import narrower_than
from .bases import CONSTANT, UNIFORM
from .pattern import Pattern

_EQUATORIAL = 2.5e-5  # 1/s: f at 10 degrees, within which the balance fades out.
_USUAL_TEMPERATURE = 15.0  # In degrees Celsius, if only the salinity is known.


def thermal_wind(problem: Problem, unresolved: float | None = None) -> list[Pattern]:
    """The parts, if the tracers include temperature or salinity and the latitude is known.

    With `unresolved`, only what is narrower than that many m. The background has the rest, and
    its strength against the fronts' sets their depth.
    """
    if problem.coriolis is None or (slopes := _buoyancy_slopes(problem)) is None:
        return []
    ocean, seconds = constants.OCEAN, problem.seconds
    balance = problem.coriolis / (problem.coriolis**2 + _EQUATORIAL**2)
    winds = []
    for width, depth, memory in ocean.fronts:
        east, north = _averaged(slopes, problem, width, memory)
        winds.append(depth * balance * np.array([-north, east]))
    total = np.sum(winds, axis=0)
    fastest = ocean.fastest_front if "temperature" in problem.kinds else ocean.fastest_plume
    limit = 1 / np.sqrt(1 + (total**2).sum(axis=0) / fastest**2)
    winds, deeper = [wind * limit for wind in winds], 1.0
    if unresolved is not None:
        deeper = _deeper(problem, total * limit, unresolved)
        winds = [narrower_than(wind, problem, unresolved) for wind in winds]
    # The narrowest is made of the images' own noise too, so they cannot be let judge its depth.
    doubts = [1e-3, *[ocean.front_depth_doubt] * (len(winds) - 1)]
    priors = [Prior(uniform(doubt), mean=1.0) for doubt in doubts]
    return [
        Pattern(f"thermal wind {k}", (CONSTANT, *UNIFORM), prior, deeper * wind, seconds)
        for k, (wind, prior) in enumerate(zip(winds, priors, strict=True))
    ]


def _buoyancy_slopes(problem: Problem) -> Array | None:
    """(x or y, time, y, x) in 1/s2, NaN where no tracer has one; None if none is of real water."""
    water: dict[str, Array] = {}
    for k, (kind, stack) in enumerate(zip(problem.kinds, problem.tracers, strict=True)):
        values = stack[np.isfinite(stack)]
        if not kind or not len(values):
            continue
        typical = float(np.median(values[:: len(values) // 10_000 + 1]))
        if kind == "salinity" and 0 <= typical < 45:
            water.setdefault(kind, stack)
        elif kind == "temperature":
            zero, degree = (
                (32.0, 5 / 9) if k in problem.fahrenheit else (273.15 * (typical > 200), 1)
            )
            if -3 < (typical - zero) * degree < 40:
                water.setdefault(kind, (stack - zero) * degree)
    if not water:
        return None

    def usual(kind: str, default: float) -> Array | float:
        """A map of the record's mean, on which the expansion depends."""
        if kind not in water:
            return default
        seen = np.isfinite(water[kind]).sum(axis=0)
        return filters.fill_nearest(np.nansum(water[kind], axis=0) / np.where(seen, seen, np.nan))

    salinity = gsw.SR_from_SP(np.clip(usual("salinity", problem.salinity), 0, 45))
    temperature = np.clip(usual("temperature", _USUAL_TEMPERATURE), -3, 40)
    _, expansion, contraction = gsw.rho_alpha_beta(salinity, temperature, 0)
    per_unit = {"temperature": expansion, "salinity": -contraction}
    parts = [per_unit[kind] * gradient(a, problem.geometry) for kind, a in water.items()]
    return np.where(
        np.isnan(parts).all(axis=0), np.nan, constants.GRAVITY * np.nansum(parts, axis=0)
    )


def _averaged(slopes: Array, problem: Problem, width: float, memory: float) -> Array:
    """The slopes' mean over `width` m and `memory` seconds. It fades far from any data."""
    cells = np.maximum(width / np.array(problem.geometry.spacing), 0.5)
    seen = np.isfinite(slopes).all(axis=0)
    weights = np.exp(-np.abs(problem.seconds[:, None] - problem.seconds) / memory)
    weights /= weights.sum(axis=1, keepdims=True)
    sums = np.array([np.tensordot(weights, a, 1) for a in (*np.where(seen, slopes, 0), seen)])
    for each in sums.reshape(-1, *seen.shape[1:]):
        each[:] = filters.spread(each, *cells)
    return sums[:2] / (sums[2] + 0.01)


def _deeper(problem: Problem, wind: Array, resolved: float) -> float:
    """The factor on the fronts' depth that fits a background best, at the finest scales it has."""
    assert problem.background is not None
    ours, theirs = (a.mean(axis=1, keepdims=True) for a in (wind, problem.background))
    ours = ours - narrower_than(ours, problem, resolved)
    ours, theirs = (
        narrower_than(a, problem, 2 * resolved)[..., ~problem.dry] for a in (ours, theirs)
    )
    eddies = (~problem.dry).sum() * np.prod(problem.geometry.spacing) / (4 * resolved) ** 2
    # Each eddy is one observation, with the background's own variance as its error.
    weight = eddies / (np.mean(theirs**2) + 1e-12)
    found = (1 + weight * np.mean(ours * theirs)) / (1 + weight * np.mean(ours**2))
    return float(np.clip(found, 0.0, constants.OCEAN.deepest_fronts))
