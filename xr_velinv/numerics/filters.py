"""Spatial filters that respect land and gaps."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from .compiled import compiled
from .geometry import Array, Axis, Geometry


def box(width: int) -> Array:
    """Weights of a running mean. An even width takes half of each end cell, to stay centred."""
    weights = np.ones(width + 1 - width % 2)
    if width % 2 == 0:
        weights[[0, -1]] = 0.5
    return weights


def gaussian(sigma: float) -> Array:
    reach = max(1, int(3 * sigma + 0.5))
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)


def smooth(field: Array, weights: Array, geometry: Geometry, land: Array) -> Array:
    """Filter along each axis in turn. NaN stays NaN, and no window reaches across land.

    A window that is cut short fits a line in place of a mean, so slopes survive at coasts.
    """
    if len(weights) == 1:
        return field
    for axis in (1, 0):
        line = geometry.axes[axis]
        values, walls = (np.ascontiguousarray(a if axis else a.T) for a in (field, land))
        result = _local_line(values, walls, line.centres, line.period, weights)
        field = result if axis else result.T
    return np.ascontiguousarray(field)


def local_mean(field: Array, valid: Array, width: int) -> Array:
    """A bell-shaped mean of the valid cells about `width` across; NaN where none is near."""
    total, count = np.where(valid, field, 0.0), valid.astype(float)
    for _ in range(2):
        total, count = (ndimage.uniform_filter(a, width, mode="mirror") for a in (total, count))
    return total / np.where(count > 1e-6, count, np.nan)


def fill_nearest(field: Array) -> Array:
    """Replace each NaN with the nearest valid value."""
    missing = np.isnan(field)
    if not missing.any() or missing.all():
        return field
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return field[tuple(nearest)]


def white_noise(field: Array) -> float:
    """Standard deviation of the cell-to-cell noise, from the median fourth difference."""
    fourth = np.diff(np.diff(field, 2, axis=0), 2, axis=1)
    fourth = np.abs(fourth[np.isfinite(fourth)])
    return float(np.median(fourth)) / (0.6745 * 6) if fourth.size else 0.0


def thin(field: Array, factor: int, geometry: Geometry) -> Array:
    """Keep every `factor`-th row and column, and the last; interpolate back with cubics."""
    missing = np.isnan(field)
    if missing.all():
        return field
    result = fill_nearest(field)
    for axis, line in enumerate(geometry.axes):
        result = _thin_axis(result, factor, line, axis)
    return np.where(missing, np.nan, result)


def _thin_axis(field: Array, factor: int, line: Axis, axis: int) -> Array:
    kept = np.arange(0, line.size, factor)
    if line.periodic:
        nodes = np.append(line.centres[kept], line.centres[0] + line.period)
        spline = make_interp_spline(
            nodes, field.take(np.append(kept, 0), axis), bc_type="periodic", axis=axis
        )
    else:
        kept = np.union1d(kept, [line.size - 1])
        degree = min(3, len(kept) - 1)
        spline = make_interp_spline(line.centres[kept], field.take(kept, axis), degree, axis=axis)
    return spline(line.centres)


@compiled
def _local_line(lines: Array, land: Array, centres: Array, period: float, weights: Array) -> Array:
    size, half = lines.shape[1], len(weights) // 2
    out = np.full(lines.shape, np.nan)
    for row in range(len(lines)):
        for i in range(size):
            if np.isnan(lines[row, i]):
                continue
            total, first, second, value, moment = weights[half], 0.0, 0.0, 0.0, 0.0
            for direction in (-1, 1):
                j, shift = i, -centres[i]
                for k in range(1, half + 1):
                    j += direction
                    if j < 0 or j >= size:
                        if period == 0:
                            break
                        j, shift = j - direction * size, shift + direction * period
                    if land[row, j]:
                        break
                    change = lines[row, j] - lines[row, i]
                    if not np.isnan(change):
                        weight, offset = weights[half + k], centres[j] + shift
                        total += weight
                        first += weight * offset
                        second += weight * offset * offset
                        value += weight * change
                        moment += weight * offset * change
            out[row, i] = lines[row, i]
            if second > 0:
                out[row, i] += (second * value - first * moment) / (total * second - first**2)
    return out
