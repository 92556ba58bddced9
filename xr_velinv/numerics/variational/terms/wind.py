"""The current that the wind drives: a drift at the surface, over a slab that rings inertially.

With velocities as complex numbers u + iv, the slab of a mixed layer of depth H obeys

    dZ/dt + (r + i f) Z = stress / (density H),

which holds both Ekman's transport and the inertial circles after a storm. The surface runs ahead
of it by a small share of the wind. Both depend on the mixed layer and the waves, so each has a
complex factor that is unknown, with a physical prior.
"""

import numpy as np
from scipy import ndimage

from ...constants import DAY, DENSITY, HOUR, WIND_STRESS
from ...geometry import Array
from ...problem import Problem
from ..inference.prior import Prior, uniform
from .bases import SCALAR
from .oscillation import offshore
from .pattern import Pattern

_EQUATORIAL = 7.6e-6  # 1/s: f at 3 degrees, within which the drift turns downwind.
_LONGEST_STEP = HOUR / 2  # The longest step of the slab's integration.
_SURFACE_SHARE = 0.005  # Of the 10 m wind, by which the surface outruns the mixed layer.
_SURFACE_ANGLE = 0.4  # In radians, to the wind's right in the north.
_MIXED_LAYER = 32.0  # The slab's depth in m.
_SLAB_MEMORY = 3 * DAY / 2  # One over its damping rate r.
_DEVIATION = 0.25  # Of both factors, as a share of them.
UNEXPLAINED = 0.6  # The share of the drift and of inertial motion that a given wind misses.


class WindDrift(Pattern):
    """A pattern that the wind drives. The result reports their sum by itself."""

    meets_the_shore = True


def wind_drift(problem: Problem, share: float) -> list[WindDrift]:
    """The terms of the surface drift and of the slab, if there is a wind.

    `share` is the part of their flow that a background does not already have.
    """
    places, slices = problem.forcing.wind_places, problem.seconds
    if problem.forcing.wind is None or places is None or problem.grid.coriolis is None:
        return []
    seconds = np.sort(np.append(slices, (slices[1:] + slices[:-1]) / 2))
    surface, slab = _responses(problem)
    angle = _SURFACE_ANGLE * np.tanh(problem.grid.coriolis / _EQUATORIAL)
    factors = _SURFACE_SHARE * np.exp(-1j * angle), offshore(problem) / _MIXED_LAYER
    terms = []
    for name, response, factor in zip(("surface", "slab"), (surface, slab), factors, strict=True):
        along = factor * np.array([at_cells(a, places) for a in response])
        for way, turn, mean in (("along", 1, float(share == 1)), ("across", 1j, 0.0)):
            prior = Prior(uniform(share * _DEVIATION), mean=mean)
            maps = np.array([(turn * along).real, (turn * along).imag])
            terms += [WindDrift(f"{name} {way}", SCALAR, prior, maps, seconds)]
    return terms


def _responses(problem: Problem) -> Array:
    """(wind in m/s or the slab's transport in m2/s, time, y, x) on the wind's own grid.

    The times are the slices and, between them, the steps. A step has the mean over its length,
    since that is what moves the tracer.
    """
    wind, slices = problem.forcing.wind, problem.seconds
    assert wind is not None
    times = wind.seconds - problem.instant
    start = min(times[0], slices[0]) if len(times) > 1 else slices[0]
    ticks = np.union1d(np.arange(start, slices[-1], _LONGEST_STEP), slices)
    place = np.interp(ticks, times, np.arange(len(times)))
    decay = 1 / _SLAB_MEMORY + 1j * wind.coriolis

    def at(tick: int) -> Array:
        k = int(place[tick])
        before, after = wind.maps[k], wind.maps[min(k + 1, len(times) - 1)]
        return before + (place[tick] - k) * (after - before)

    def steady(air: Array) -> Array:
        return WIND_STRESS * np.abs(air) * air / DENSITY / decay

    out = np.zeros((2 * len(slices) - 1, 2, *wind.maps.shape[1:]), complex)
    now = np.array([at(0), steady(at(0))])
    for tick, time in enumerate(ticks):
        step = np.searchsorted(slices, time)
        if tick:
            span, air = time - ticks[tick - 1], at(tick)
            goal, last = steady((air + now[0]) / 2), now
            now = np.array([air, goal + (last[1] - goal) * np.exp(-decay * span)])
            if step:
                out[2 * step - 1] += (last + now) / 2 * span / (slices[step] - slices[step - 1])
        if time == slices[step]:
            out[2 * step] = now
    return out.swapaxes(0, 1)


def at_cells(field: Array, places: Array) -> Array:
    """A complex map on the wind's grid, at (row or column, y, x) `places` on it."""
    return ndimage.map_coordinates(field, places, order=1, mode="nearest")
