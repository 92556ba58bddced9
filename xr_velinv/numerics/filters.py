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


def local_sum(field: Array, width: int) -> Array:
    """The sum of (..., y, x) maps under a tent that is 1 at its peak and `width` to its foot."""
    tent = 1 - np.abs(np.arange(1 - width, width)) / width
    # Not a running sum, whose rounding would swamp the small values.
    return _correlated(field, tent, tent, False, False)


def blur(maps: Array, cells: float | Array, geometry: Geometry) -> Array:
    """(..., y, x) maps under a Gaussian of `cells`, along (y, x). Past an open edge they are 0."""
    down, across = (gaussian(each) / gaussian(each).sum() for each in np.broadcast_to(cells, 2))
    return _correlated(maps, down, across, geometry.y.periodic, geometry.x.periodic)


def _correlated(maps: Array, down: Array, across: Array, wrap_y: bool, wrap_x: bool) -> Array:
    flat = np.require(maps, float, ["C", "W"]).reshape(-1, *maps.shape[-2:])
    return _correlate(flat, down, across, wrap_y, wrap_x).reshape(maps.shape)


def blur_known(maps: Array, cells: float | Array, geometry: Geometry) -> Array:
    """The Gaussian mean of the cells that are not NaN; 0 where none is near."""
    known = np.isfinite(maps)
    sums = blur(np.where(known, maps, 0.0), cells, geometry)
    sums /= blur(known, cells, geometry) + 1e-300
    return sums


def spread_known(maps: Array, cells: float | Array, least: float = 1e-300) -> Array:
    """The mean under `spread` of (..., y, x) maps' known cells; it fades at a share `least`."""
    return _spread_maps(maps, cells, least)


def fill_nearest(field: Array) -> Array:
    """Replace each NaN with the nearest valid value."""
    missing = np.isnan(field)
    if not missing.any() or missing.all():
        return field
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return field[tuple(nearest)]


def bridge(field: Array, land: Array) -> Array:
    """Fill the missing cells within two of valid ones, as a thin plate would. Land stays NaN."""
    known = np.isfinite(field)
    if (known | land).all() or not known.any():
        return field
    wanted = ndimage.binary_dilation(known, iterations=2, mask=~land) & ~known
    filled = np.pad(np.where(wanted, fill_nearest(field), field), 2, constant_values=np.nan)
    _relax(filled, np.argwhere(wanted) + 2)
    return filled[2:-2, 2:-2]


def robust_deviation(errors: Array) -> float:
    """The standard deviation of normal errors about 0, from their median size."""
    return float(np.median(np.abs(errors))) / 0.6745 if errors.size else 0.0


def white_noise(field: Array) -> float:
    """Standard deviation of the cell-to-cell noise, from the median fourth difference."""
    fourth = np.diff(np.diff(field, 2, axis=0), 2, axis=1)
    return robust_deviation(fourth[np.isfinite(fourth)]) / 6


def gradient_filter(field: Array) -> float:
    """The narrowest Gaussian, in cells, that leaves noise under 1% of the gradient's variance."""
    steps = [a[np.isfinite(a)] for a in (field[2:] - field[:-2], field[:, 2:] - field[:, :-2])]
    if not all(map(len, steps)):
        return 0.0
    noise = 4 * white_noise(field) ** 2
    signal = max(sum(np.mean(a**2) for a in steps) - noise, 0.02 * noise)
    for sigma in (0.0, 0.7, 1.0, 1.5, 2.0):
        weights = gaussian(sigma) / gaussian(sigma).sum() if sigma else np.ones(1)
        passed = (np.convolve(weights, [1, 0, -1]) ** 2).sum() / 2 * (weights**2).sum()
        if noise * passed <= 0.01 * signal:
            return sigma
    return 3.0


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
def _correlate(maps: Array, down: Array, across: Array, wrap_y: bool, wrap_x: bool) -> Array:
    """Both axes in one pass along whole rows, which is several times faster than scipy's."""
    (count, rows, columns), reach = maps.shape, len(across) // 2
    out, padded = np.zeros(maps.shape), np.zeros(columns + 2 * reach)
    line = padded[reach : reach + columns]
    for t in range(count):
        for j in range(rows):
            for i in range(columns):
                line[i] = 0.0
            for k in range(len(down)):
                row = j + k - len(down) // 2
                if wrap_y or 0 <= row < rows:
                    source, weight = maps[t, row % rows], down[k]
                    for i in range(columns):
                        line[i] += weight * source[i]
            for i in range(reach if wrap_x else 0):
                padded[i] = line[(i - reach) % columns]
                padded[reach + columns + i] = line[i % columns]
            target = out[t, j]
            for k in range(len(across)):
                source, weight = padded[k:], across[k]
                for i in range(columns):
                    target[i] += weight * source[i]
    return out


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


@compiled
def _relax(field: Array, cells: Array) -> None:
    """Over-relaxed sweeps towards the least sum of squared second differences."""
    for _ in range(30):
        for n in range(len(cells)):
            j, i, force, stiffness = cells[n, 0], cells[n, 1], 0.0, 0.0
            for shift in (-1, 0, 1):
                weight = 1.0 if shift else -2.0
                a, b = j + shift, i + shift
                for bend in (
                    field[a - 1, i] - 2 * field[a, i] + field[a + 1, i],
                    field[j, b - 1] - 2 * field[j, b] + field[j, b + 1],
                ):
                    if not np.isnan(bend):
                        force, stiffness = force + weight * bend, stiffness + weight**2
            for a in (j - 1, j + 1):
                for b in (i - 1, i + 1):
                    twist = field[j, i] - field[a, i] - field[j, b] + field[a, b]
                    if not np.isnan(twist):
                        force, stiffness = force + 2 * twist, stiffness + 2
            if stiffness:
                field[j, i] -= 1.5 * force / stiffness


def spread(maps: Array, cells: float | Array) -> Array:
    """(..., y, x) maps under a bell, with 0 past the edges.

    `cells` is its standard deviation, or one along each of y and x. The bell is four exponentials
    in turn, so its cost does not grow with its width.
    """
    return _spread_maps(maps, cells, 0.0)


def _spread_maps(maps: Array, cells: float | Array, least: float) -> Array:
    out, (down, across) = np.array(maps, float, order="C"), np.ones(2) * cells
    _spread(out.reshape(-1, *out.shape[-2:]), down, across, least)
    return out


@compiled
def _spread(maps: Array, down: float, across: float, least: float) -> None:
    """In place. If `least` is not 0, NaN is left out, and the sums become means."""
    count, rows, columns = maps.shape
    known, turned = np.empty((rows, columns)), np.empty((columns, rows))
    for k in range(count):
        values, weights = maps[k].reshape(-1), known.reshape(-1)
        for n in range(len(values) if least else 0):
            weights[n] = abs(values[n]) < np.inf
            values[n] = values[n] if weights[n] else 0.0
        for each in (maps[k], known):
            _down_columns(each, turned, across)
            _down_columns(turned, each, down)
            if not least:
                break
        for n in range(len(values) if least else 0):
            values[n] /= weights[n] + least


@compiled
def _down_columns(source: Array, field: Array, cells: float) -> None:
    """Fill `field` with the transpose of `source`, under the bell along its own first axis."""
    keep, (rows, columns) = 1 + (1 - np.sqrt(1 + cells**2)) * 2 / cells**2, field.shape
    for j in range(rows):
        for i in range(columns):
            field[j, i] = source[i, j]
    for sweep in range(4):
        last = np.zeros(columns)
        for j in range(rows):
            row = field[rows - 1 - j if sweep % 2 else j]
            for i in range(columns):
                last[i] = row[i] = keep * last[i] + (1 - keep) * row[i]
