"""Design matrices G: linear observations of spline fields, on a lattice or at scattered points.

Both kinds answer the four questions of least squares: G x, G^T d, G^T W G and diag(G C G^T).
"""

from collections import defaultdict
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..geometry import Array
from ..lazy import lazy
from .layout import Layout
from .splines import Table

Tables = tuple[Table, Table, Table]


class Term(NamedTuple):
    """A `factor` times a field, read through one table along each of time, y and x."""

    field: int
    tables: Tables
    factor: Any = 1.0


class OnLattice:
    """One row at each (time, y, x) of a lattice: the sum of some terms, whose factors are maps.

    G is never formed. A term is separable, so each product is three small ones, along one axis
    at a time. A row that is not wanted gets a weight of 0.
    """

    def __init__(self, layout: Layout, terms: list[Term]) -> None:
        self.layout, self.terms = layout, sorted(terms, key=lambda term: term.field)
        self.shape = tuple(len(table.index) for table in terms[0].tables)

    def predict(self, solution: Array) -> Array:
        out = np.zeros(self.shape)
        for term, matrices in zip(self.terms, self._singles, strict=True):
            out += term.factor * _spread(matrices, self.layout.field(solution, term.field))
        return out

    def add_transposed(self, values: Array, vector: Array) -> None:
        for term, matrices in zip(self.terms, self._singles, strict=True):
            self.layout.field(vector, term.field)[:] += _gather(matrices, term.factor * values)

    def add_normal(self, weights: Array, matrix: Array) -> None:
        weights = np.broadcast_to(weights, self.shape)
        for one, others in self._couples.items():
            weighted = weights * self.terms[one].factor
            for other, matrices in others:
                fields = self.terms[one].field, self.terms[other].field
                block = self.layout.block(matrix, *fields)
                sums = _gather(matrices, weighted * self.terms[other].factor)
                block += sums
                if one != other and fields[0] == fields[1]:
                    mirror = [a.number[a.second, a.first] for a in self.layout.pairs[fields]]
                    block += sums.take(mirror[0], 0).take(mirror[1], 1).take(mirror[2], 2)

    def variances(self, covariance: Array) -> Array:
        out = np.zeros(self.shape)
        for one, others in self._couples.items():
            total = np.zeros(self.shape)
            for other, matrices in others:
                term = self.terms[other]
                block = self.layout.block(covariance, self.terms[one].field, term.field)
                total += _spread(matrices, block if one == other else 2 * block) * term.factor
            out += total * self.terms[one].factor
        return np.maximum(out, 0.0)

    @lazy
    def _singles(self) -> list[list[Any]]:
        return [
            [_matrix(*both) for both in zip(tables, self.layout.shapes[field], strict=True)]
            for field, tables, _ in self.terms
        ]

    @lazy
    def _couples(self) -> dict[int, list[tuple[int, list[Any]]]]:
        """For each two terms, the products of their tables, on the pairs of splines that meet."""
        found = defaultdict(list)
        for one, other in combinations_with_replacement(range(len(self.terms)), 2):
            first, second = self.terms[one], self.terms[other]
            pairs, matrices = self.layout.pairs[first.field, second.field], []
            for a, b, axis in zip(first.tables, second.tables, pairs, strict=True):
                number = axis.number[a.index[:, :, None], b.index[:, None, :]]
                weights = a.weights[:, :, None] * b.weights[:, None, :] * (number >= 0)
                flat = (part.reshape(len(number), -1) for part in (np.maximum(number, 0), weights))
                matrices.append(_matrix(Table(*flat), len(axis.first)))
            found[one].append((other, matrices))
        return found


class AtPoints:
    """Row `n` is the sum of some terms, each read through row `n` of its three tables."""

    def __init__(self, layout: Layout, terms: list[Term]) -> None:
        self.layout, self.shape = layout, (len(terms[0].tables[0].index),)
        self._matrix = sparse.csr_array((*self.shape, layout.size))
        for field, tables, factor in terms:
            index, weights = np.zeros((*self.shape, 1), int), np.reshape(factor, (-1, 1))
            for table, count in zip(tables, layout.shapes[field], strict=True):
                index = (index[:, :, None] * count + table.index[:, None]).reshape(*self.shape, -1)
                weights = (weights[:, :, None] * table.weights[:, None]).reshape(index.shape)
            self._matrix += _sparse(Table(index + layout.starts[field], weights), layout.size)

    def predict(self, solution: Array) -> Array:
        return self._matrix @ solution

    def add_transposed(self, values: Array, vector: Array) -> None:
        vector += self._matrix.T @ values

    def add_normal(self, weights: Array, matrix: Array) -> None:
        weighted = sparse.diags_array(np.broadcast_to(weights, self.shape)) @ self._matrix
        normal = (self._matrix.T @ weighted).tocoo()
        places = self.layout.locate(normal.row, normal.col)
        matrix[places[places >= 0]] += normal.data[places >= 0]

    def variances(self, covariance: Array) -> Array:
        used = abs(self._matrix)
        needed = (used.T @ used).tocoo()
        ends = np.minimum(needed.row, needed.col), np.maximum(needed.row, needed.col)
        places = self.layout.locate(*ends)
        needed.data = np.where(places >= 0, covariance[places], 0.0)
        return np.maximum(((self._matrix @ needed.tocsr()) * self._matrix).sum(axis=1), 0.0)


Design = OnLattice | AtPoints


def _sparse(table: Table, columns: int) -> Any:
    rows, width = table.index.shape
    parts = table.weights.ravel(), table.index.ravel(), np.arange(rows + 1) * width
    return sparse.csr_array(parts, shape=(rows, columns))


def _matrix(table: Table, columns: int) -> Any:
    """A table as a matrix: dense where BLAS outruns a sparse product, in spite of the zeros."""
    rows, width = table.index.shape
    if columns > 14 * width:
        return _sparse(table, columns)
    places = (table.index + columns * np.arange(rows)[:, None]).ravel()
    return np.bincount(places, table.weights.ravel(), rows * columns).reshape(rows, columns)


def _spread(matrices: list[Any], values: Array) -> Array:
    """Apply one matrix along each axis, starting with those that leave the least."""
    growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
    for axis in sorted((1, 2, 0), key=lambda k: growth[k]):
        matrix, shape = matrices[axis], list(values.shape)
        shape[axis] = matrix.shape[0]
        if axis == 0:
            values = matrix @ values.reshape(len(values), -1)
        elif axis == 2:
            values = values.reshape(-1, values.shape[2]) @ matrix.T
        else:
            dense = isinstance(matrix, np.ndarray)
            values = matrix @ values if dense else np.array([matrix @ part for part in values])
        values = values.reshape(shape)
    return values


def _gather(matrices: list[Any], values: Array) -> Array:
    return _spread([matrix.T for matrix in matrices], values)
