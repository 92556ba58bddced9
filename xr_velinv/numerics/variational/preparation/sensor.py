"""The errors of one tracer's images, learnt from the images themselves.

Nothing is assumed of the sensor. Its noise is what keeps three close images from lying on a line,
and what cloud does to the pixels beside it shows in their difference from the other images.
"""

import numpy as np
from scipy import ndimage

from ... import filters
from ...advection import follow, resample
from ...constants import HOUR
from ...geometry import Array, Geometry
from ..inference.noise import TAILS
from .sweeps import Sides

_RINGS = (1.0, 2.0, 3.0, 5.0)  # Cells from a cloud, out to which pixels form a class of their own.
_UNCHANGED = 2 * HOUR  # Within this time the sea hardly changes, so images differ by their errors.
_FEWEST = 50  # Pixels from which a statistic is believed.
_SPOT = 2.0  # The number of pixels that a cold spot's one error is taken to show in.


def beside_cloud(seen: Array, dry: Array) -> Array:
    """(time, y, x): each pixel's ring about the nearest cloud, from 0 outwards."""
    clear = seen | dry
    distances = [
        np.full(dry.shape, np.inf) if each.all() else ndimage.distance_transform_edt(each)
        for each in clear
    ]
    return np.searchsorted(_RINGS, distances).astype(np.int8)


def noise(images: Array, seen: Array, seconds: Array, flow: Array, geometry: Geometry) -> float:
    """The variance of a pixel's error under a clear sky.

    Noise from cell to cell shows in one image. Noise that is alike over kilometres looks like the
    sea, and shows only against images so close in time that the sea has hardly changed.
    `flow` is (u or v, step, y, x).
    """
    counts, steps = seen.sum(axis=(1, 2)), np.diff(seconds)
    clearest = np.argsort(-counts, kind="stable")[:3]
    white = np.median([filters.white_noise(np.where(seen[k], images[k], np.nan)) for k in clearest])
    believed = np.exp(-steps[1:] * steps[:-1] / (steps[1:] + steps[:-1]) / _UNCHANGED)
    excesses, weights = [], []
    for k in np.argsort(-believed * (seen[2:] & seen[1:-1] & seen[:-2]).sum(axis=(1, 2)))[:5] + 1:
        shares = steps[[k, k - 1]] / (steps[k] + steps[k - 1])
        miss = np.where(seen[k], images[k], np.nan)
        for way, step, share in zip((-1, 1), (k - 1, k), shares, strict=True):
            places = follow(flow[:, step], way * steps[step], geometry)
            miss = miss - share * resample(images[k + way], seen[k + way], places, geometry)
        miss = (miss - filters.spread_known(miss, 8.0))[np.isfinite(miss)]
        if len(miss) >= _FEWEST:
            variance = filters.robust_deviation(miss) ** 2 / (1 + (shares**2).sum())
            excesses.append(believed[k - 1] * max(variance - white**2, 0.0))
            weights.append(len(miss) * believed[k - 1] + 1e-300)
    return float(white**2 + (np.average(excesses, weights=weights) if excesses else 0.0))


def pixel_errors(
    images: Array, seen: Array, rings: Array, clear: float, sides: Sides
) -> tuple[Array, Array]:
    """(time, y, x): each pixel's bias and variance, given the variance under a `clear` sky.

    A ring's bias and extra variance are those of its misses over the outermost ring's. A pixel
    whose neighbourhood misses by far more than that is a cold spot, and its variance grows as
    Student's t says.
    """
    tested = seen & np.isfinite(sides.variance)
    miss = np.where(tested, images - sides.expected, 0.0)
    bias, variance = np.zeros(len(_RINGS) + 1), np.full(len(_RINGS) + 1, clear)
    ring, weight = rings[tested], 1 / (sides.variance[tested] + clear + 1e-300) ** 2
    counts, totals = (np.bincount(ring, a, len(bias)) for a in (None, weight))
    if (counts >= _FEWEST).sum() > 1:
        outer = np.flatnonzero(counts >= _FEWEST)[-1]
        means, excess = (
            np.bincount(ring, weight * a, len(bias)) / (totals + 1e-300)
            for a in (miss[tested], miss[tested] ** 2 - sides.variance[tested])
        )
        believed = (counts / (counts + 10 * _FEWEST))[:outer]
        bias[:outer] = believed * (means - means[outer])[:outer]
        variance[:outer] += believed * np.maximum(excess - excess[outer], 0)[:outer]
    bias, variance = bias[rings], variance[rings]
    share = variance / (variance + sides.variance + 1e-300)
    local = filters.spread((share * (miss - bias)) ** 2, 1.0)
    local = _SPOT * local + (1 - share) * variance
    return bias, np.where(seen, (TAILS * variance + local) / (TAILS + 1), np.inf)
