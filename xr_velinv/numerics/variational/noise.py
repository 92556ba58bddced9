"""The variance of each row, learnt from the residuals of a fit."""

from dataclasses import replace

import numpy as np

from ..filters import local_sum
from ..geometry import Array
from .budget import Budget
from .model import Group
from .settings import Noise

_TAILS = 4.0  # Degrees of freedom of the Student's t that the errors are taken to follow.
_WINDOW = 9  # Cells across which a tracer's noise is taken to be even.
_BORROWED = 3.0  # Observations' worth of the scene's typical noise that each window borrows.
_CONTRASTS = (0.0, 0.1, 0.3, 1.0, 3.0)
_MOST_TEMPER = 10.0


def row_variances(group: Group, noise: Noise) -> Array:
    """The variance of each of a group's rows, before tempering."""
    rows = group.rows
    if group.budget is None:
        if noise.variance is not None and len(noise.variance) == len(rows.j):
            return noise.variance
        return np.broadcast_to(group.known + noise.level * group.scale, rows.j.shape)
    if noise.variance is not None:
        return noise.variance[rows.j, rows.i]
    return noise.level * _shape(_steepness(group.budget, rows.j, rows.i), noise.contrast)


def learn_tracer(group: Group, residual: Array, freedom: Array, floor: float) -> Noise:
    """Noise that follows the gradient, the kind of row and the place, with heavy tails.

    `freedom` is the share of each row's error that the fit leaves in its residual.
    """
    assert group.budget is not None
    j, i, size = group.rows.j, group.rows.i, group.budget.valid.shape
    squares = residual**2 + floor * freedom
    steepness, some = _steepness(group.budget, j, i), slice(None, None, len(j) // 20_000 + 1)
    contrast = min(
        _CONTRASTS, key=lambda c: _misfit(squares[some], freedom[some], _shape(steepness[some], c))
    )
    shape, kind = _shape(steepness, contrast), group.budget.kind[j, i]

    def spread(values: Array) -> Array:
        full = np.zeros(size)
        full[j, i] = values
        return local_sum(full, _WINDOW)

    counts, trust = spread(freedom), np.ones(len(j))
    for _ in range(2):
        scaled = trust * squares / shape
        local = spread(scaled)
        level = max(float(np.median((local[j, i] / (counts[j, i] + 1e-300))[some])), floor)
        local = (local + _BORROWED * level) / (counts + _BORROWED)
        relative = np.bincount(kind, scaled / local[j, i]) + 20
        factor = (relative / (np.bincount(kind, freedom) + 20))[kind]
        shape = shape * factor
        variance = shape * local[j, i]
        trust = _trust(squares / (variance * np.maximum(freedom, 0.1)))
    local[j, i] = variance / trust
    standard = np.zeros(size)
    standard[j, i] = residual / np.sqrt(local[j, i])
    return Noise(level, _temper(standard), contrast, local)


def learn_points(
    group: Group, noise: Noise, residual: Array, freedom: Array, expected: float, floor: float
) -> Noise:
    """One variance beyond the known ones, drawn towards `expected` when the rows are few."""
    level, trust = noise.level, np.ones(len(residual))
    for _ in range(3):
        variance = group.known + level * group.scale
        share = level * group.scale / variance
        observed = (trust * share * residual**2 / variance).sum() * level + expected
        level = max(observed / ((share * freedom).sum() + 1), floor)
        variance = group.known + level * group.scale
        trust = _trust(residual**2 / (variance * np.maximum(freedom, 0.1)))
    return replace(noise, level=level, variance=variance / trust)


def _trust(surprise: Array) -> Array:
    """Full weight out to two standard deviations, and a Student's t's beyond."""
    return np.minimum(1.0, (_TAILS + 4) / (_TAILS + surprise))


def _steepness(budget: Budget, j: Array, i: Array) -> Array:
    squares = budget.by_xi[j, i] ** 2 + budget.by_eta[j, i] ** 2
    if not len(j):
        return squares
    return squares / max(np.median(squares[:: len(j) // 20_000 + 1]), 1e-4 * squares.mean(), 1e-300)


def _shape(steepness: Array, contrast: float) -> Array:
    return (1 + contrast * steepness) / (1 + contrast)


def _misfit(squares: Array, freedom: Array, shape: Array) -> float:
    """Minus the log-likelihood of a shape of the noise, under Laplace's distribution."""
    size = np.sqrt(squares * freedom / shape).sum()
    return float(np.log(size + 1e-300) + np.average(np.log(shape), weights=freedom) / 2)


def _temper(standard: Array) -> float:
    """The cells in one patch of correlated error, if the correlation falls off as a Gaussian."""
    area = 1.0
    for first, second in ((standard[1:], standard[:-1]), (standard[:, 1:], standard[:, :-1])):
        both = (first != 0) & (second != 0)
        link = (first * second).sum() / ((first**2 + second**2).sum(where=both) / 2 + 1e-300)
        link = np.clip(link, 1e-9, 0.99)
        area *= 1 + 2 * (link ** (np.arange(1, 30) ** 2)).sum()
    return float(min(area, _MOST_TEMPER))
