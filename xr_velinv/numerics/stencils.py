"""Derivatives along one axis, on uneven grids, never across a missing cell."""

import numpy as np
from scipy import fft

from .compiled import compiled
from .geometry import Array, Axis, Geometry, transform

Order = int | str


def differentiate(field: Array, line: Axis, axis: int, order: Order, times: int = 1) -> Array:
    """First or second derivative of a map with respect to the parameter of array axis 0 or 1.

    Beside NaN or an open edge the stencil shifts to one side, and it shortens where the run of
    valid cells is short. A spectral derivative is taken on each whole, even, periodic line;
    other lines get order 8.
    """
    if field.shape[axis] == 1:
        return np.zeros_like(field)
    lines = np.ascontiguousarray(field if axis == 1 else field.T, dtype=float)
    if order == "spectral" and line.periodic and line.uniform:
        result = _spectral(lines, times)
        broken = np.isnan(result[:, 0])
        if broken.any():
            result[broken] = _finite(lines[broken], line.centres, line.period, 8, times)
    else:
        points = 8 if order == "spectral" else int(order)
        result = _finite(lines, line.centres, line.period, points, times)
    return result if axis == 1 else np.ascontiguousarray(result.T)


def slopes(field: Array, geometry: Geometry, order: Order) -> tuple[Array, Array]:
    """Derivatives with respect to (xi, eta)."""
    return differentiate(field, geometry.x, 1, order), differentiate(field, geometry.y, 0, order)


def gradient(field: Array, geometry: Geometry, order: Order) -> tuple[Array, Array]:
    """Derivatives per metre along the axes of the output frame."""
    return transform(geometry.inverse.swapaxes(0, 1), *slopes(field, geometry, order))


def curl_and_divergence(u: Array, v: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Vorticity and divergence in 1/s, curvature terms included."""
    area, (y, x) = geometry.determinant, geometry.axes
    of_xi, of_eta = transform(geometry.jacobian.swapaxes(0, 1), u, v)  # Along each axis.
    curl = (differentiate(of_eta, x, 1, 2) - differentiate(of_xi, y, 0, 2)) / area
    of_xi, of_eta = transform(geometry.inverse * area, u, v)  # Through each cell's sides.
    return curl, (differentiate(of_xi, x, 1, 2) + differentiate(of_eta, y, 0, 2)) / area


def _spectral(lines: Array, times: int) -> Array:
    size = lines.shape[1]
    factor = (2j * np.pi * fft.rfftfreq(size)) ** times
    return fft.irfft(fft.rfft(lines) * factor, size)


@compiled
def _weights(offsets: Array, count: int, times: int, table: Array) -> None:
    """Fornberg's recursion: `table[times, :count]` differentiates at offset zero."""
    table[:] = 0.0
    table[0, 0] = 1.0
    previous = 1.0
    for i in range(1, count):
        product = 1.0
        for j in range(i):
            step = offsets[i] - offsets[j]
            product *= step
            for m in range(times, -1, -1):
                lower = m * table[m - 1, j] if m else 0.0
                if j == i - 1:
                    table[m, i] = previous * (lower - offsets[j] * table[m, j]) / product
                table[m, j] = (offsets[i] * table[m, j] - lower) / step
        previous = product


@compiled
def _offsets(centres: Array, period: float, i: int, first: int, count: int, out: Array) -> None:
    size = len(centres)
    for k in range(count):
        j = i + first + k
        out[k] = centres[j % size] + (j // size) * period - centres[i]


@compiled
def _run(line: Array, periodic: bool, i: int, direction: int, most: int) -> int:
    """How many valid cells follow cell `i` in one direction."""
    size = len(line)
    for k in range(1, most + 1):
        j = i + direction * k
        if not (periodic or 0 <= j < size) or np.isnan(line[j % size]):
            return k - 1
    return most


@compiled
def _finite(lines: Array, centres: Array, period: float, order: int, times: int) -> Array:
    size, half = lines.shape[1], order // 2
    offsets, table = np.empty(order + 2), np.empty((3, order + 2))
    centred = np.zeros((order + 1, size))
    for i in range(half, size - half):
        _offsets(centres, period, i, -half, order + 1, offsets)
        _weights(offsets, order + 1, times, table)
        centred[:, i] = table[times, : order + 1]
    out = np.full(lines.shape, np.nan)
    for row in range(len(lines)):
        line, result = lines[row], out[row]
        if size > order:
            inner, middle = result[half : size - half], line[half : size - half]
            inner[:] = 0.0
            for k in range(order + 1):
                weight, shifted = centred[k, half:], line[k:]
                for i in range(size - order):
                    inner[i] += weight[i] * (shifted[i] - middle[i])
        for i in range(size):
            if not np.isnan(result[i]) or np.isnan(line[i]):
                continue
            before = _run(line, period > 0, i, -1, order + 1)
            after = _run(line, period > 0, i, 1, order + 1)
            wanted = order + 1 if min(before, after) >= half else order + times
            count = min(wanted, before + after + 1)
            if count > times:
                first = max(-before, min(-half, after + 1 - count))
                _offsets(centres, period, i, first, count, offsets)
                _weights(offsets, count, times, table)
                result[i] = 0.0
                for k in range(count):
                    result[i] += table[times, k] * (line[(i + first + k) % size] - line[i])
    return out
