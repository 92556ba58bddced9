"""Cells that cannot be the tracer: lone spikes, and small patches that show in one slice only."""

from itertools import pairwise

import numpy as np

from .compiled import compiled
from .geometry import Array

# How far a cell's neighbours reach, and one in how many of them is left out at either extreme.
_LONE, _PATCH = (2, 12), (5, 4)
_FAR = 20.0  # Times the usual misfit. A sharp front's stays under this.


def despike(tracers: Array) -> Array:
    """(tracer, time, y, x) images, with NaN in place of spikes and brief patches."""
    out = tracers
    for k, stack in enumerate(tracers):
        # A spike that hides among a map's own features still stands out of its changes.
        changes = [_lone(after - before) for before, after in pairwise(stack)]
        for t, field in enumerate(stack):
            spikes = _lone(field)
            if changes:
                near = [stack[n] for n in (t - 1, t + 1) if 0 <= n < len(stack)]
                spikes |= _patches(field, near[0], near[-1])
                spikes |= np.all(changes[max(t - 1, 0) : t + 1], axis=0)
            if spikes.any():
                out = tracers.copy() if out is tracers else out
                out[k, t][spikes] = np.nan
    return out


def standing_out(misses: Array) -> Array:
    """The cells of a (y, x) map of misfits that lie far outside those of a wide neighbourhood."""
    out, sizes = np.zeros(misses.shape, bool), np.abs(misses[np.isfinite(misses)])
    j, i = np.nonzero(np.abs(misses) > (_FAR * np.median(sizes) if len(sizes) else np.inf))
    distance, spread = _each_beyond(misses, j.copy(), i.copy()).T
    out[j, i] = distance > _FAR * spread
    return out


@compiled
def _beyond(
    field: Array, j: int, i: int, sizes: tuple[int, int], near: Array
) -> tuple[float, float]:
    """A cell's distance from its neighbours' range, and that range."""
    reach, trimmed = sizes
    value, count, above, below = field[j, i], 0, 0, 0
    for a in range(max(j - reach, 0), min(j + reach + 1, field.shape[0])):
        for b in range(max(i - reach, 0), min(i + reach + 1, field.shape[1])):
            if (a != j or b != i) and not np.isnan(field[a, b]):
                near[count] = field[a, b]
                count = count + 1
                above = above + (field[a, b] >= value)
                below = below + (field[a, b] <= value)
        if min(above, below) > len(near) // trimmed:  # Most cells are soon seen to be ordinary.
            break
    skipped = max(count // trimmed, 1)
    if count < 8 or min(above, below) > skipped:
        return 0.0, 0.0
    for k in range(1, count):  # An insertion sort: numba's own takes seconds to compile.
        while k and near[k] < near[k - 1]:
            near[k], near[k - 1], k = near[k - 1], near[k], k - 1
    low, high = near[skipped], near[count - 1 - skipped]
    return max(value - high, low - value) if high > low else 0.0, high - low


@compiled
def _lone(field: Array) -> Array:
    rows, columns = field.shape
    out, near = np.zeros(field.shape, np.bool_), np.empty(24)
    for j in range(rows):
        for i in range(columns):
            value = field[j, i]
            if np.isnan(value):
                continue
            if 0 < j < rows - 1 and 0 < i < columns - 1:
                beside = (value - field[j, i - 1]) * (value - field[j, i + 1])
                if beside <= 0 and (value - field[j - 1, i]) * (value - field[j + 1, i]) <= 0:
                    continue
            distance, spread = _beyond(field, j, i, _LONE, near)
            out[j, i] = distance > 1.5 * spread
    return out


def _patches(field: Array, before: Array, after: Array) -> Array:
    """Cells that stand out of a wide neighbourhood, and of the slices on both sides."""
    out = np.zeros(field.shape, bool)
    jumps = np.fmin(np.abs(field - before), np.abs(field - after))
    some = jumps.ravel()[:: field.size // 5000 + 1]
    some = some[np.isfinite(some)]
    j, i = np.nonzero(jumps > (8 * np.median(some) if len(some) else np.inf))
    distance, spread = _each_beyond(field, j.copy(), i.copy()).T
    sudden = jumps[j, i] > np.maximum(1.5 * spread, 0.5 * distance)
    out[j, i] = sudden & (distance > 0.75 * spread)
    return out


@compiled
def _each_beyond(field: Array, rows: Array, columns: Array) -> Array:
    out, near = np.empty((len(rows), 2)), np.empty(120)
    for n in range(len(rows)):
        out[n, 0], out[n, 1] = _beyond(field, rows[n], columns[n], _PATCH, near)
    return out
