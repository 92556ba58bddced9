"""Polynomial regression over the slices of a time window, cell by cell."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .compiled import compiled
from .geometry import Array

HIGHEST_DEGREE = 8


class Regression(NamedTuple):
    """The tracer, and its rate per second."""

    value: Array
    rate: Array


def regress(stack: Array, seconds: Array, degree: int) -> Regression:
    """Fit each cell of (time, y, x), and evaluate the fit at `seconds` = 0.

    A cell with missing slices gets as high a degree as it has data for; one whose valid slices
    all lie to one side of zero is NaN.
    """
    count = len(seconds)
    flat = np.ascontiguousarray(stack).reshape(count, -1)
    span = max(float(np.abs(seconds).max()), 1e-300)
    value, rate = _regress(flat, seconds / span, min(degree, count - 1))
    rate /= span
    return Regression(value.reshape(stack.shape[1:]), rate.reshape(stack.shape[1:]))


def choose_degree(stack: Array, seconds: Array) -> int:
    """The highest degree whose term stands above the noise.

    A term is signal if it holds three times the power of those above it. The last has none
    above it, and is signal if its map is smooth.
    """
    count = len(seconds)
    if count <= 2:
        return 1
    scaled = 2 * (seconds - seconds.min()) / np.ptp(seconds) - 1
    basis = np.linalg.qr(legendre.legvander(scaled, count - 1))[0]
    rows = stack[:, :: max(1, stack.shape[1] // 64)]
    terms = np.tensordot(basis.T, rows - rows[0], 1)
    whole = np.isfinite(terms[0])
    if whole.sum() < 16:
        return 1
    power = (terms[:, whole] ** 2).mean(axis=1)
    degree = 1
    for candidate in range(2, min(count - 1, HIGHEST_DEGREE) + 1):
        if candidate < count - 1:
            signal = power[candidate] > 3 * power[candidate + 1 :].mean()
        else:
            steps = np.diff(terms[-1], axis=1) ** 2
            smooth = np.nansum(steps) < np.isfinite(steps).sum() * power[-1]
            signal = smooth and degree == candidate - 1
        if signal:
            degree = candidate
    return degree


@compiled
def _fit_weights(times: Array, valid: Array, degree: int, out: Array) -> None:
    """Weights of the value and the rate, from polynomials orthogonal on the valid times."""
    count = valid.sum()
    out[:] = 0.0
    degree = min(degree, count - 1)
    current, previous = valid * 1.0, np.zeros(len(times))
    value, slope, last_value, last_slope, last_norm = 1.0, 0.0, 0.0, 0.0, 1.0
    for _ in range(degree + 1):
        norm = (current * current).sum()
        out[0] += current * value / norm
        out[1] += current * slope / norm
        shift, ratio = (times * current * current).sum() / norm, norm / last_norm
        current, previous = (times - shift) * current - ratio * previous, current
        slope, last_slope = value - shift * slope - ratio * last_slope, slope
        value, last_value = -shift * value - ratio * last_value, value
        last_norm = norm
    if count == 0 or times[valid].min() > 0 or times[valid].max() < 0:
        out[:] = np.nan
    elif count == 1:
        out[1] = np.nan


@compiled
def _regress(flat: Array, times: Array, degree: int) -> Array:
    count, cells = flat.shape
    out, weights, valid = np.empty((2, cells)), np.empty((2, count)), np.ones(count, np.bool_)
    _fit_weights(times, valid, degree, weights)
    for cell in range(cells):
        changed, base = False, np.nan
        for k in range(count):
            present = not np.isnan(flat[k, cell])
            changed |= present != valid[k]
            valid[k] = present
            if present:
                base = flat[k, cell]
        if changed:
            _fit_weights(times, valid, degree, weights)
        value, rate = 0.0 * weights[0, 0], 0.0 * weights[1, 0]
        for k in range(count):
            if valid[k]:
                value += weights[0, k] * (flat[k, cell] - base)
                rate += weights[1, k] * (flat[k, cell] - base)
        out[0, cell], out[1, cell] = base + value, rate
    return out
