"""The noise in a tracer's frames, the pixels that do not measure it, and frames to average."""

import numpy as np
from scipy import ndimage, optimize

from ... import filters
from ...constants import HOUR
from ...geometry import Array
from ...problem import Problem

# The classes of brightness, and the fewest pixels from which a class's noise is believed.
_CLASSES, _FEWEST = 8, 150
_SAMPLE = 400_000  # Pixels that are enough to measure the noise on.
_PLATEAU = 0.005  # If this share of the pixels have one extreme value, they were cut off there.
# The fewest frames that averaging may leave, and the most cells that water may go within one.
_FEWEST_GROUPS, _LONGEST_MEAN = 6, 0.5
_ROUNDING = 1e-7  # Of the tracer's spread: no frame is trusted beyond single precision.


def censored(frames: Array) -> Array:
    """Where (time, y, x) frames were cut off, by a threshold of detection or by a full sensor.

    Such a pixel says only that the tracer was fainter or brighter. Taken at its word, it would
    sharpen the edge of a patch in every frame, and so undo its diffusion.
    """
    known, cut = frames[np.isfinite(frames)], np.zeros(frames.shape, bool)
    for extreme in (known.min(), known.max()) if known.size else ():
        same = frames == extreme
        cut |= same & (same.sum() > _PLATEAU * known.size)
    return cut if (np.isfinite(frames) & ~cut).any() else np.zeros(frames.shape, bool)


def noise_law(frames: Array) -> Array:
    """How the noise of (time, y, x) frames grows with the tracer, as four numbers: low, a, b and c.

    A pixel's variance is a + b s + c s^2, where s is its value less `low`. The noise is measured
    from cell to cell, where the tracer has least variance of its own. It is at least that of
    rounding to the step between the frames' values.
    """
    some = frames[:: frames.size // _SAMPLE + 1]
    values = np.unique(some[np.isfinite(some)])
    if len(values) < 2:
        return np.array([0.0, 1.0, 0.0, 0.0])
    order = 4 if min(frames.shape[1:]) > 16 else 2
    rough = np.diff(np.diff(some, order, axis=1), order, axis=2) / (70 if order == 4 else 6)
    inner = slice(order // 2, -order // 2)
    level = ndimage.uniform_filter(np.nan_to_num(some, nan=values[0]), (1, 3, 3))[:, inner, inner]
    rough, level = rough[np.isfinite(rough)], level[np.isfinite(rough)]
    least = max(np.diff(values).min() ** 2 / 12, (_ROUNDING * np.ptp(values)) ** 2)
    if not len(rough):
        return np.array([values[0], least, 0.0, 0.0])
    low, high = np.quantile(level, [0.01, 1 - _FEWEST / max(len(level), 2 * _FEWEST)])
    classes = np.searchsorted(np.linspace(low, high, _CLASSES + 1)[1:-1], level)
    members = [each for k in range(_CLASSES) if (each := classes == k).sum() >= _FEWEST]
    members = members or [classes >= 0]
    signal = np.array([max(np.median(level[each]) - low, 0.0) for each in members])
    variance = np.array([filters.robust_deviation(rough[each]) ** 2 for each in members]) + least
    weights = np.array([min(each.sum(), 10 * _FEWEST) for each in members]) ** 0.5 / variance
    powers = (signal[:, None] / np.ptp(values)) ** np.arange(3)
    law = optimize.nnls(powers * weights[:, None], variance * weights)[0]
    law[0] = max(law[0], variance.min() / 2)
    return np.array([low, *law / np.ptp(values) ** np.arange(3)])


def variance_at(law: Array, tracer: Array) -> Array:
    """The variance of pixels with these values, by a `noise_law`."""
    signal = np.maximum(tracer - law[0], 0.0)
    return law[1] + signal * (law[2] + signal * law[3])


def alike_frames(problem: Problem) -> int:
    """How many frames in a row may be averaged, since the water hardly moves in them.

    The mean of frames that obey a steady equation obeys it too. It has less noise, and there are
    fewer steps to follow. Frames whose gaps differ are not averaged.
    """
    frames, seen = problem.tracers, np.isfinite(problem.tracers)
    most = min(len(problem.seconds) // _FEWEST_GROUPS, int(HOUR // problem.step))
    if most < 2 or (seen != seen[:, :1]).any():
        return 1
    middle = len(problem.seconds) // 2
    maps = filters.blur_known(frames[:, middle : middle + 2 * most + 1], 2.0, problem.geometry)
    maps[~seen[:, middle : middle + 2 * most + 1]] = np.nan
    changes = np.nanmean((maps[:, 1:] - maps[:, :1]) ** 2, axis=(2, 3))
    slopes = np.nanmean(np.diff(maps[:, :2], axis=3).prod(axis=1), axis=(1, 2))  # Free of noise.
    cells = np.sqrt(
        np.max((changes - changes[:, :1]) / np.abs(slopes[:, None] + 1e-300), 0).clip(0)
    )
    return max(int(np.searchsorted(np.maximum.accumulate(cells)[1::2], 2 * _LONGEST_MEAN)), 1)


def averaged(series: Array, count: int) -> Array:
    """The means of about `count` entries at a time, along the first axis."""
    return np.array([each.mean(axis=0) for each in np.array_split(series, len(series) // count)])
