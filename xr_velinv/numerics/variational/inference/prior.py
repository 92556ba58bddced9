"""Gaussian priors on spline fields: squared derivatives in space, and a memory in time."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from math import comb

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...linalg.design import OnLattice, Summand
from ...linalg.layout import Layout
from ...linalg.splines import Knots
from ...linalg.tables import Table


class Learn(Enum):
    """What the evidence may change about a prior."""

    NOTHING = auto()
    SIZE = auto()
    SPECTRUM = auto()
    SPECTRUM_AND_MAP = auto()


@dataclass(frozen=True)
class Prior:
    """The penalty sum(strengths[k] * integral of |derivatives of order lowest + k|^2) / size.

    The field's spectrum is thus 1 / sum(strengths[k] * wavenumber^(2 (lowest + k))). It forgets
    itself exponentially over `memory` seconds. `stiffness` is a map, of any resolution, that
    multiplies the penalty. A uniform field may have a `mean`.

    `size` starts at 1, the physical expectation. Where the evidence would make it s, it becomes
    s ** adaptability[0] if s is under 1, and s ** adaptability[1] otherwise. That is a log-normal
    hyperprior: 0 holds the size, and 1 leaves it to the evidence.
    """

    strengths: tuple[float, ...]
    lowest: int = 0
    memory: float = np.inf
    mean: float = 0.0
    learn: Learn = Learn.NOTHING
    adaptability: tuple[float, float] = (1.0, 1.0)
    size: float = 1.0
    stiffness: Array | None = None


def uniform(deviation: float) -> tuple[float, ...]:
    """The strengths of a field that is the same everywhere."""
    return (deviation**-2,)


def smooth(deviation: float, length: float) -> tuple[float, ...]:
    """The strengths for a lowest derivative of this rms that varies over `length` m (Matérn)."""
    return tuple(np.array([1, 2 * length**2, length**4]) / (4 * np.pi * (deviation * length) ** 2))


def rough(deviation: float, length: float, step: float) -> tuple[float, ...]:
    """The strengths for linear splines `step` m apart, about this rms and correlation length."""
    first = 1 / (deviation**2 * (step**2 + 2 * np.pi * length**2))
    return first, first * length**2


def octaves(speed: float, shortest: float, longest: float) -> tuple[float, ...]:
    """The strengths for a potential whose flow has this rms in each component.

    Each octave between the two lengths, in m, holds the same energy, as in the ocean's mesoscale.
    """
    short, long = shortest**2, max(longest, 1.5 * shortest) ** 2
    first = np.log(long / short) / (8 * np.pi * speed**2 * (long - short))
    return first, first * (long + short), first * long * short


class Penalty:
    """One field's prior as observations of zero: differences of its coefficients, by order."""

    def __init__(self, layout: Layout, field: int, prior: Prior, cell: tuple[float, float]) -> None:
        time, y, x = layout.bases[field]
        self.layout, self.field, self.knots = layout, field, (y.count, x.count)
        dy, dx = (
            k.step * size if k.count > 1 else 1.0 for k, size in zip((y, x), cell, strict=True)
        )
        self.metres = dy, dx
        innovations = _innovations(time, prior.memory)
        self._designs = []
        for k in range(len(prior.strengths)):
            order = prior.lowest + k
            for a, b in zip(range(order + 1), range(order, -1, -1), strict=True):
                tables = innovations, _differences(y, a), _differences(x, b)
                factor = np.sqrt(comb(order, a) * dx * dy) / dy**a / dx**b
                middles = np.ix_(tables[1].index[:, a // 2], tables[2].index[:, b // 2])
                self._designs.append(
                    (k, OnLattice(layout, [Summand(field, tables, factor)]), middles)
                )

    def weights(self, prior: Prior) -> Array:
        """(order, y knot, x knot): the weight of each squared derivative."""
        stiffness = np.ones(self.knots) if prior.stiffness is None else prior.stiffness
        if stiffness.shape != self.knots:
            zoom = np.divide(self.knots, stiffness.shape)
            stiffness = np.exp(ndimage.zoom(np.log(stiffness), zoom, order=1, mode="nearest"))
        return np.reshape(prior.strengths, (-1, 1, 1)) * stiffness / prior.size

    def add(self, prior: Prior, matrix: Array, right: Array) -> None:
        weights = self.weights(prior)
        for k, design, middles in self._designs:
            design.add_normal(weights[k][middles], matrix)
        if prior.mean:
            self.layout.field(right, self.field)[:] += prior.mean * weights[0]

    def add_product(self, prior: Prior, values: Array, vector: Array) -> None:
        """Add the prior's precision times a vector of unknowns."""
        weights = self.weights(prior)
        for k, design, middles in self._designs:
            design.add_transposed(weights[k][middles] * design.predict(values), vector)

    def pin(self, matrix: Array) -> float:
        """Fix the constant that a potential is free to take; return the log of the pins' weight."""
        places = self.layout.field(self.layout.diagonal, self.field)
        places = places.reshape(len(places), -1)
        chosen = places[np.arange(len(places)), matrix[places].argmax(axis=1)]
        matrix[chosen] *= 2
        return float(np.log(matrix[chosen] / 2).sum())

    def energies(self, prior: Prior, solution: Array) -> Array:
        """(order, y knot, x knot): the penalty on a solution, summed over time."""
        squares = [(design.predict(solution) - prior.mean) ** 2 for _, design, _ in self._designs]
        return self._by_knot(prior, squares)

    def variances(self, prior: Prior, covariance: Array) -> Array:
        """(order, y knot, x knot): the penalty that a covariance adds on average."""
        return self._by_knot(prior, [each[1].variances(covariance) for each in self._designs])

    def _by_knot(self, prior: Prior, squares: list[Array]) -> Array:
        out = np.zeros((len(prior.strengths), *self.knots))
        for (k, _, middles), values in zip(self._designs, squares, strict=True):
            out[k][middles] += values.sum(axis=0)
        return out * self.weights(prior)


_differences = lru_cache(Knots.differences)


@lru_cache
def _innovations(time: Knots, memory: float) -> Table:
    """What is new at each node of a first-order autoregression, scaled to unit variance."""
    each = np.arange(time.count)
    link = np.append(0, np.exp(-np.diff(time.peaks) / memory))
    index = np.column_stack([np.maximum(each - 1, 0), each])
    weights = np.column_stack([-link, 1 + 0 * link]) / np.sqrt(1 - link**2)[:, None]
    return Table(index, weights, time.count)
