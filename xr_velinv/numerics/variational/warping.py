"""Neighbouring slices carried back along a flow, so that what is left changes slowly."""

import numpy as np

from ..compiled import compiled
from ..geometry import Array, Geometry, transform
from ..interpolation import interpolate

_LONGEST_STEP = 3.0  # Cells in one step along a path.


def warp(tracers: Array, seconds: Array, velocity: Array, geometry: Geometry) -> Array:
    """(tracer, time, y, x) sampled along the paths of a steady (2, y, x) velocity in m/s."""
    y, x = geometry.axes
    by_xi, by_eta = transform(geometry.inverse, *np.nan_to_num(velocity))
    rates = np.stack([by_eta / geometry.widths(0), by_xi / geometry.widths(1)], axis=-1)
    out = tracers.copy()
    for side in (np.flatnonzero(seconds > 0), np.flatnonzero(seconds < 0)[::-1]):
        places = np.stack(list(np.indices(geometry.shape, float)), axis=-1)
        for k, span in zip(side, np.diff(seconds[side], prepend=0.0), strict=True):
            _advance(places, rates, span, y.periodic, x.periodic)
            eta, xi = (line.parameter(places[..., a]) for a, line in enumerate((y, x)))
            for tracer, stack in zip(tracers, out, strict=True):
                stack[k] = interpolate(tracer[k, None], geometry, xi, eta, 3, strict=True)[0]
    return out


@compiled
def _bracket(place: float, size: int, periodic: bool) -> tuple[int, int, float]:
    place = place % size if periodic else min(max(place, 0.0), size - 1.0)
    low = min(int(place), size - 1)
    return low, low + 1 if low + 1 < size else 0, place - low


@compiled
def _rate(rates: Array, y: float, x: float, wrap_y: bool, wrap_x: bool) -> tuple[float, float]:
    j, k, s = _bracket(y, rates.shape[0], wrap_y)
    i, m, t = _bracket(x, rates.shape[1], wrap_x)
    a, b, c, d = (1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t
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
            steps = min(int(np.hypot(u, v) * abs(span) / _LONGEST_STEP) + 1, 64)
            dt = span / steps
            for _ in range(steps):
                v2, u2 = _rate(rates, y + v * dt / 2, x + u * dt / 2, wrap_y, wrap_x)
                v3, u3 = _rate(rates, y + (2 * v2 - v) * dt, x + (2 * u2 - u) * dt, wrap_y, wrap_x)
                y, x = y + dt * (v + 4 * v2 + v3) / 6, x + dt * (u + 4 * u2 + u3) / 6
                v, u = _rate(rates, y, x, wrap_y, wrap_x)
            places[j, i, 0], places[j, i, 1] = y, x
