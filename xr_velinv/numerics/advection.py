"""Maps advected along a flow: where each cell's water goes, and a map's value there."""

from typing import Any

import numpy as np

from .compiled import compiled
from .geometry import Array, Geometry, transform

_LONGEST_STEP = 3.0  # Cells in one step along a path.


def follow(velocity: Array, seconds: float, geometry: Geometry) -> Array:
    """(y, x, 2): the fractional row and column that each cell's water has after some seconds."""
    places = _cells(geometry)
    _advance(places, _rates(velocity, geometry), seconds, geometry.y.periodic, geometry.x.periodic)
    return places


def resample(image: Array, seen: Array, places: Array, geometry: Geometry) -> Array:
    """An image at `places`, by cubics: quick, for images that are no more exact than that.

    `image` may have its small gaps bridged. The result is NaN where the nearest cell is not `seen`.
    """
    return _resample(image, seen, places, geometry.y.periodic, geometry.x.periodic)


def bilinear(maps: Array, rows: Array, columns: Array) -> Array:
    """(map, y, x) maps at finite fractional indices. Past the edges they stay level."""
    arrays = (np.require(a, float, ["C", "W"]) for a in (maps, rows.ravel(), columns.ravel()))
    return _bilinear(*arrays).reshape(len(maps), *rows.shape)


def _cells(geometry: Geometry) -> Array:
    return np.stack(list(np.indices(geometry.shape, float)), axis=-1)


def _rates(velocity: Array, geometry: Geometry) -> Array:
    """(y, x, 2): rows and columns per second."""
    by_xi, by_eta = transform(geometry.inverse, *np.where(np.isfinite(velocity), velocity, 0.0))
    return np.stack([by_eta / geometry.widths(0), by_xi / geometry.widths(1)], axis=-1)


@compiled
def cubic(a: float, b: float, c: float, d: float, t: float) -> float:
    """The cubic through four even samples, a share `t` of the way from the second to the third."""
    return b + t * (
        c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2))
    )


@compiled
def _resample(image: Array, seen: Array, places: Array, wrap_y: bool, wrap_x: bool) -> Array:
    rows, columns = image.shape
    out, line = np.full(image.shape, np.nan), np.empty(4)
    for j in range(rows):
        for i in range(columns):
            y, x = places[j, i, 0], places[j, i, 1]
            if not ((wrap_y or 0 <= y <= rows - 1) and (wrap_x or 0 <= x <= columns - 1)):
                continue
            top, below, s = bracket(y, rows, wrap_y)
            left, right, t = bracket(x, columns, wrap_x)
            if not seen[below if s > 0.5 else top, right if t > 0.5 else left]:
                continue
            if (wrap_y or 0 < top < rows - 2) and (wrap_x or 0 < left < columns - 2):
                last = right + 1 if right + 1 < columns else 0
                for k in range(4):
                    row = top - 1 + k if top - 1 + k < rows else top - 1 + k - rows
                    a, b = image[row, left - 1], image[row, left]
                    line[k] = cubic(a, b, image[row, right], image[row, last], t)
                out[j, i] = cubic(line[0], line[1], line[2], line[3], s)
            if np.isnan(out[j, i]):
                first = (1 - t) * image[top, left] + t * image[top, right]
                second = (1 - t) * image[below, left] + t * image[below, right]
                out[j, i] = (1 - s) * first + s * second
    return out


@compiled
def bracket(place: float, size: int, periodic: bool) -> tuple[int, int, float]:
    place = place % size if periodic else min(max(place, 0.0), size - 1.0)
    low = min(int(place), size - 1 if periodic else max(size - 2, 0))
    return low, low + 1 if low + 1 < size else 0, place - low


@compiled
def _corners(y: float, x: float, shape: tuple, wrap_y: bool, wrap_x: bool) -> tuple[Any, Any]:
    """The two rows and two columns about a place, and the bilinear weights of their four cells."""
    (j, k, s), (i, m, t) = bracket(y, shape[0], wrap_y), bracket(x, shape[1], wrap_x)
    cells = np.uintp(j), np.uintp(k), np.uintp(i), np.uintp(m)  # Unsigned indices are quicker.
    return cells, ((1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t)


@compiled
def _bilinear(maps: Array, rows: Array, columns: Array) -> Array:
    out = np.empty((len(maps), len(rows)))
    for n in range(len(rows)):
        (j, k, i, m), (a, b, c, d) = _corners(rows[n], columns[n], maps.shape[1:], False, False)
        for f in range(len(maps)):
            out[f, n] = (
                a * maps[f, j, i] + b * maps[f, j, m] + c * maps[f, k, i] + d * maps[f, k, m]
            )
    return out


@compiled
def _rate(rates: Array, y: float, x: float, wrap_y: bool, wrap_x: bool) -> tuple[float, float]:
    (j, k, i, m), (a, b, c, d) = _corners(y, x, rates.shape, wrap_y, wrap_x)
    return (
        a * rates[j, i, 0] + b * rates[j, m, 0] + c * rates[k, i, 0] + d * rates[k, m, 0],
        a * rates[j, i, 1] + b * rates[j, m, 1] + c * rates[k, i, 1] + d * rates[k, m, 1],
    )


@compiled
def _advance(places: Array, rates: Array, span: float, wrap_y: bool, wrap_x: bool) -> None:
    """Move (y, x, 2) fractional indices on by Kutta's third-order scheme."""
    for j in range(places.shape[0]):
        for i in range(places.shape[1]):
            y, x = places[j, i, 0], places[j, i, 1]
            v, u = _rate(rates, y, x, wrap_y, wrap_x)
            steps = min(int(np.sqrt(u * u + v * v) * abs(span) / _LONGEST_STEP) + 1, 64)
            dt = span / steps
            for step in range(steps):
                if step:
                    v, u = _rate(rates, y, x, wrap_y, wrap_x)
                v2, u2 = _rate(rates, y + v * dt / 2, x + u * dt / 2, wrap_y, wrap_x)
                v3, u3 = _rate(rates, y + (2 * v2 - v) * dt, x + (2 * u2 - u) * dt, wrap_y, wrap_x)
                y, x = y + dt * (v + 4 * v2 + v3) / 6, x + dt * (u + 4 * u2 + u3) / 6
            places[j, i, 0], places[j, i, 1] = y, x
