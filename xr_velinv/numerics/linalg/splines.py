"""B-splines along one axis. Every unknown field is a product of three: in time, y and x."""

from dataclasses import dataclass, field
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from ..geometry import Array
from .tables import Table


@dataclass(frozen=True)
class Knots:
    """Splines of degree 0, 1 or 3 between ascending `breaks`. Past the ends they stay level."""

    breaks: tuple[float, ...]
    degree: int
    periodic: bool = False

    @classmethod
    def constant(cls) -> "Knots":
        """One function, which is 1 everywhere."""
        return cls((0.0, 1.0), 0)

    @property
    def intervals(self) -> int:
        return len(self.breaks) - 1

    @property
    def count(self) -> int:
        return self.intervals + (0 if self.periodic else self.degree)

    @property
    def step(self) -> float:
        return (self.breaks[-1] - self.breaks[0]) / self.intervals

    @property
    def peaks(self) -> Array:
        """Where each spline is largest."""
        place = np.arange(self.count) + (1 - self.degree) / 2
        return np.interp(place, np.arange(len(self.breaks)), self.breaks)

    def values(self, position: Array) -> Table:
        first, fraction = self._place(position)
        return self._table(first, _shapes(fraction, self.degree))

    def slopes(self, position: Array) -> Table:
        """The derivatives of cubic splines."""
        first, t = self._place(position)
        s = 1 - t
        rates = np.stack([-(s**2), 3 * t**2 - 4 * t, 4 * s - 3 * s**2, t**2], axis=1) / 2
        return self._table(first, rates / np.diff(self.breaks)[first, None])

    def across(self, low: Array, high: Array) -> tuple[Table, Table]:
        """The mean of the values at both edges of cells, and their difference over the width."""
        first = self._place((low + high) / 2)[0]
        start, width = np.array(self.breaks)[first], np.diff(self.breaks)[first]
        before, after = (_shapes((edge - start) / width, self.degree) for edge in (low, high))
        slope = (after - before) / (high - low)[:, None]
        return self._table(first, (before + after) / 2), self._table(first, slope)

    def differences(self, order: int) -> Table:
        """Differences of neighbouring coefficients, at every place where they fit."""
        first = np.arange(self.count - order * (not self.periodic))
        pattern = np.diff(np.eye(order + 1), order, axis=0)[0]
        return self._table(first, np.tile(pattern, (len(first), 1)))

    def supports(self) -> tuple[Array, Array]:
        """Where each spline starts and ends. One that wraps round starts after it ends.

        A step function reaches over its successor, to which a prior may tie it.
        """
        each, breaks = np.arange(self.count), np.array(self.breaks, float)
        low, high = each - self.degree, each + 1 + (self.degree == 0)
        low = low % self.intervals if self.periodic else np.maximum(low, 0)
        if not self.periodic:
            breaks[[0, -1]] = -np.inf, np.inf
        return breaks[low], breaks[np.minimum(high, self.intervals)]

    def _place(self, position: Array) -> tuple[Array, Array]:
        """The interval that holds each position, and how far along it that lies."""
        breaks = np.array(self.breaks)
        if self.periodic:
            position = breaks[0] + (position - breaks[0]) % (breaks[-1] - breaks[0])
        first = np.searchsorted(breaks[1:-1], position, side="right")
        return first, np.clip((position - breaks[first]) / np.diff(breaks)[first], 0, 1)

    def _table(self, first: Array, weights: Array) -> Table:
        index = (first[:, None] + np.arange(weights.shape[1])) % self.count
        return Table(index, weights, self.count)


@dataclass(frozen=True)
class Overlaps:
    """The pairs of splines that meet, one of each set, and `number[first, second]` or -1."""

    first: Array
    second: Array
    number: Array
    _products: WeakKeyDictionary = field(default_factory=WeakKeyDictionary)

    def products(self, one: Table, other: Table) -> Table:
        """Each row's outer product of two tables, over these pairs. It is kept while they are."""
        known = self._products.setdefault(one, WeakKeyDictionary())
        if other not in known:
            number = self.number[one.index[:, :, None], other.index[:, None, :]]
            weights = one.weights[:, :, None] * other.weights[:, None, :] * (number >= 0)
            index, weights = (a.reshape(one.rows, -1) for a in (np.maximum(number, 0), weights))
            known[other] = Table(index, weights, len(self.first))
        return known[other]


@lru_cache(maxsize=512)
def overlaps(one: Knots, other: Knots, one_field: bool) -> Overlaps:
    """Within the splines of `one_field`, neighbouring step functions meet too."""
    breaks = np.union1d(one.breaks, other.breaks)
    middles = (breaks[1:] + breaks[:-1]) / 2
    meet = np.zeros((one.count, other.count), bool)
    meet[one.values(middles).index[:, :, None], other.values(middles).index[:, None, :]] = True
    if one_field:
        meet |= np.eye(one.count, k=1, dtype=bool) | np.eye(one.count, k=-1, dtype=bool)
    number = np.full(meet.shape, -1, np.int32)
    number[meet] = np.arange(meet.sum())
    first, second = np.nonzero(meet)
    return Overlaps(first, second, number)


def _shapes(t: Array, degree: int) -> Array:
    s = 1 - t
    if degree == 3:
        return np.stack([s**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * s**2 + 3 * s**3, t**3], 1) / 6
    return np.stack([s, t], axis=1) if degree else np.ones((len(t), 1))
