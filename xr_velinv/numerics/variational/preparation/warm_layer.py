"""The afternoon's warm layer, which is an error of an image and no front.

Where the wind is light the sun warms the top metre by tenths of a degree, in patches tens of
kilometres wide. They do not move with the water, reach no depth, and are gone by night.
"""

import numpy as np

from ... import filters
from ...constants import DAY, HOUR
from ...geometry import Array
from ...mosaic import mean_map
from ...problem import Problem

_WARMEST, _WARM_FOR = 14.5 * HOUR, 3 * HOUR  # In solar time: the peak, and its half-width.
PATCH = 20e3  # m: the finest detail of the layer that is taken out.
SCATTER = 0.2  # Degrees, by which a patch of one image departs from the day's course.
_DISTRUST = 10.0  # What the peak adds to an image's variance as a map of deep fronts, as a share.


def afternoon(problem: Problem) -> Array:
    """For each image, the share of the day's warming that it may hold: 0 by night or if unknown."""
    seconds = _solar_seconds(problem)
    if seconds is None:
        return np.zeros(len(problem.seconds))
    return np.exp(-(((seconds % DAY - _WARMEST) / _WARM_FOR) ** 2))


def night_weights(problem: Problem) -> Array:
    """For each image, its weight as a map of the water under the layer."""
    return 1 / (1 + _DISTRUST * afternoon(problem) ** 2)


def removed(problem: Problem) -> Problem:
    """The problem without each day's warm layer, as far as that afternoon's images show one."""
    seconds, share = _solar_seconds(problem), afternoon(problem)
    if seconds is None or np.ptp(share) < 0.2:
        return problem
    tracers, days = problem.tracers.copy(), seconds // DAY
    cells = np.maximum(PATCH / np.array(problem.geometry.spacing), 1.0)
    for stack, kind in zip(tracers, problem.images.kinds, strict=True):
        seen = np.isfinite(stack)
        if kind != "temperature" or not seen.any():
            continue
        anomalies = np.nan_to_num(stack - mean_map(stack))
        sums, counts = filters.spread(anomalies, cells), filters.spread(seen, cells)
        for day in np.unique(days[share > 0.1]):
            lag = (seconds - day * DAY - _WARMEST) / (DAY / 2)
            warming = _warming(sums, counts, lag, share * (days == day))
            stack[days == day] -= share[days == day, None, None] * warming
    return problem.with_images(tracers=tracers)


def _warming(sums: Array, counts: Array, lag: Array, share: Array) -> Array:
    """A (y, x) map of one day's peak warming, from (time, y, x) local sums of the anomalies.

    Each patch is regressed on a level, a trend along `lag`, and `share`. The scene's own mean
    warming is the prior's mean and its spread, so a day with none is left as it is.
    """
    design = np.array([np.ones(len(lag)), lag, share])
    weighted = design * np.exp(-(lag**2)) / SCATTER**2
    normal = np.einsum("at,bt,tyx->yxab", weighted, design, counts)
    right = np.einsum("at,tyx->yxa", weighted, sums)
    ridge = np.diag([1.0, SCATTER**-2, 1.0])
    mean = max(np.linalg.solve(normal.mean(axis=(0, 1)) + ridge, right.mean(axis=(0, 1)))[2], 1e-5)
    ridge[2, 2], right[..., 2] = mean**-2, right[..., 2] + 1 / mean
    return np.maximum(np.linalg.solve(normal + ridge, right[..., None])[..., 2, 0], 0.0)


def _solar_seconds(problem: Problem) -> Array | None:
    """Each image's local solar time since a midnight, for a temperature with date and place."""
    longitude, start = problem.grid.longitude, problem.images.start_hour
    if longitude is None or start is None or "temperature" not in problem.images.kinds:
        return None
    east = np.angle(np.nanmean(np.exp(1j * np.radians(longitude)))) / (2 * np.pi) * DAY
    return start * HOUR + problem.instant + problem.seconds + east
