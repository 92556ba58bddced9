"""Design matrices G: linear observations of spline fields, on a lattice or at scattered points.

Both kinds answer the four questions of least squares: G x, G^T d, G^T W G and diag(G C G^T).
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from ..lazy import lazy
from .layout import Layout
from .splines import Overlaps
from .tables import Table, Tables, gather_product, spread


class Summand(NamedTuple):
    """A `factor` times a field, read through one table along each of time, y and x."""

    field: int
    tables: Tables
    factor: Any = 1.0


class OnLattice:
    """One row at each (time, y, x) of a lattice: the sum of some summands, whose factors are maps.

    G is never formed. A summand is separable, so each product is three small ones, along one axis
    at a time. A row that is not wanted gets a weight of 0.
    """

    def __init__(self, layout: Layout, summands: list[Summand]) -> None:
        self.layout, self.shape = layout, tuple(table.rows for table in summands[0].tables)
        self.summands = [
            summand
            for summand in summands
            if np.ndim(summand.factor) == 3 or np.any(summand.factor)
        ]

    def predict(self, solution: Array) -> Array:
        out = np.zeros(self.shape)
        for field, tables, factor in self.summands:
            if (coefficients := self.layout.field(solution, field)).any():
                out += _times(spread(tables, coefficients), factor)
        return out

    def predict_each(self, solutions: Array) -> Array:
        """(solution, y, x) for (solution, unknown) vectors, on a lattice of one time."""
        count, starts = len(solutions), self.layout.starts
        out = np.zeros((count, *self.shape[1:]))
        each = Table(np.arange(count)[:, None], np.ones((count, 1)), count)
        for field, (time, y, x), factor in self.summands:
            fields = solutions[:, starts[field] : starts[field + 1]]
            nearest = fields.reshape(count, *self.layout.shapes[field])[:, time.index[0]]
            now = np.einsum("t,ntyx->nyx", time.weights[0], nearest)
            out += _times(spread((each, y, x), now), factor)
        return out

    def add_transposed(self, values: Array, vector: Array) -> None:
        values = np.require(np.broadcast_to(values, self.shape), float, ["C", "W"])
        for field, tables, factor in self.summands:
            gather_product(tables, values, factor, self.layout.field(vector, field))

    def add_normal(self, weights: Array, matrix: Array) -> None:
        weighted = np.empty(self.shape)
        for one, others in self._couples:
            np.multiply(weights, one.factor, weighted)
            for other, tables in others:
                block = self.layout.block(matrix, one.field, other.field)
                gather_product(tables, weighted, other.factor, block)

    def variances(self, covariance: Array) -> Array:
        out = np.zeros(self.shape)
        for one, others in self._couples:
            total = np.zeros(self.shape)
            for other, tables in others:
                block = self.layout.block(covariance, one.field, other.field)
                block = block if one.field == other.field else 2 * block
                total += _times(spread(tables, block), other.factor)
            out += _times(total, one.factor)
        return np.maximum(out, 0.0)

    @lazy
    def _couples(self) -> list[tuple[Summand, list[tuple[Summand, Any]]]]:
        """Each summand, with those that it shares a block with and the products of their tables."""

        def products(one: Summand, other: Summand) -> tuple[Table, ...]:
            pairs = self.layout.pairs[one.field, other.field]
            return tuple(map(Overlaps.products, pairs, one.tables, other.tables))

        return [
            (
                one,
                [(each, products(one, each)) for each in self.summands if one.field <= each.field],
            )
            for one in self.summands
        ]


class AtPoints:
    """Row `n` is the sum of some summands, each read through row `n` of its three tables."""

    def __init__(self, layout: Layout, summands: list[Summand]) -> None:
        self.layout, self.summands, self.shape = layout, summands, (summands[0].tables[0].rows,)

    def predict(self, solution: Array) -> Array:
        out, sums = np.zeros((2, *self.shape))
        for each in self.summands:
            coefficients = np.require(self.layout.field(solution, each.field), float, ["C", "W"])
            _couple(self._alone(each), coefficients, sums, 0)
            out += sums * each.factor
        return out

    def add_transposed(self, values: Array, vector: Array) -> None:
        for each in self.summands if values.any() else ():
            sums = self.layout.field(vector, each.field)
            _couple(self._alone(each), sums, values * each.factor * 1.0, 1)

    def add_normal(self, weights: Array, matrix: Array) -> None:
        for one, other, meeting in self._couples():
            block = self.layout.block(matrix, one.field, other.field)
            _couple(meeting, block, weights * one.factor * other.factor * np.ones(self.shape), 1)

    def variances(self, covariance: Array) -> Array:
        out, sums = np.zeros((2, *self.shape))
        for one, other, meeting in self._couples():
            _couple(meeting, self.layout.block(covariance, one.field, other.field), sums, 0)
            out += (1 if one.field == other.field else 2) * sums * one.factor * other.factor
        return np.maximum(out, 0.0)

    def _couples(self) -> Iterator[tuple[Summand, Summand, Any]]:
        for one, other in product(self.summands, repeat=2):
            if one.field <= other.field:
                first, second = (
                    tuple(a.packed for a in summand.tables) for summand in (one, other)
                )
                numbers = tuple(axis.number for axis in self.layout.pairs[one.field, other.field])
                yield one, other, (first, second, numbers)

    def _alone(self, summand: Summand) -> Any:
        """Its meeting with the number 1, under which a block is the field's own coefficients."""
        numbers = tuple(
            np.arange(table.columns, dtype="i4").reshape(-1, 1) for table in summand.tables
        )
        return tuple(table.packed for table in summand.tables), (self._ones.packed,) * 3, numbers

    @lazy
    def _ones(self) -> Table:
        return Table(np.zeros((*self.shape, 1), int), np.ones((*self.shape, 1)), 1)


Design = OnLattice | AtPoints


def _times(values: Array, factor: Any) -> Array:
    """In place, since a record's maps are too large to be copied freely."""
    values *= factor
    return values


@compiled
def _couple(meeting: Any, block: Array, rows: Array, adding: int) -> None:
    """Each row's outer product of two summands: add it to a block by `rows`, or sum into them."""
    places, weights = np.empty((3, 16), np.uintp), np.empty((3, 16))  # Two cubics have 16 pairs.
    (one, other, numbers), counts = meeting, np.zeros(3, np.int64)
    for n in range(len(rows)):
        for axis in range(3):
            first, second, number = one[axis], other[axis], numbers[axis]
            count = 0
            for a in range(first[0][n], first[0][n + 1]):
                for b in range(second[0][n], second[0][n + 1]):
                    place = number[first[1][a], second[1][b]]
                    if place >= 0:
                        places[axis, count] = place
                        weights[axis, count] = first[2][a] * second[2][b]
                        count += 1
            counts[axis] = count
        total = 0.0
        for t in range(counts[0]):
            for j in range(counts[1]):
                line, weight = block[places[0, t], places[1, j]], weights[0, t] * weights[1, j]
                for i in range(counts[2]):
                    if adding:
                        line[places[2, i]] += rows[n] * weight * weights[2, i]
                    else:
                        total += line[places[2, i]] * weight * weights[2, i]
        if not adding:
            rows[n] = total
