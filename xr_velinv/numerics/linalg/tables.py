"""Thin matrices along one axis, and three of them applied to a (time, y, x) array at once."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from ..lazy import lazy

_DENSE_TO = 14  # Columns for each entry of a row, up to which BLAS wins in spite of the zeros.


@dataclass(frozen=True, eq=False)
class Table:
    """Row `n` is the sum of `weights[n]` times the coefficients `index[n]`, of so many `columns`.

    A table is never changed, so what is derived from it may be kept under its identity.
    """

    index: Array
    weights: Array
    columns: int

    @property
    def rows(self) -> int:
        return len(self.index)

    @lazy
    def packed(self) -> tuple[Array, Array, Array]:
        """The entries that are not 0: where each row's start, their columns and their values."""
        kept = self.weights != 0
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        return starts.astype(np.uintp), self.index[kept].astype(np.uintp), self.weights[kept]

    @lazy
    def dense(self) -> Array | None:
        """The whole matrix, if it has few columns: fewer than its rows, and few for its entries."""
        few = self.columns < self.rows and self.columns <= _DENSE_TO * self.index.shape[1]
        return self.matrix if few else None

    @property
    def matrix(self) -> Array:
        places = (self.index + self.columns * np.arange(self.rows)[:, None]).ravel()
        sums = np.bincount(places, self.weights.ravel(), self.rows * self.columns)
        return sums.reshape(self.rows, self.columns)


Tables = tuple[Table, Table, Table]  # Along time, y and x.


def spread(tables: Tables, coefficients: Array) -> Array:
    """The (time, y, x) rows of some coefficients. The axes that grow most go last."""
    values, thin = coefficients, _thin(tables)
    if any(table.dense is None for table in tables):
        values = np.zeros([table.rows for table in thin])
        _read(
            tuple(table.packed for table in thin),
            np.require(coefficients, float, ["C", "W"]),
            values,
        )
    for axis, matrix in reversed(_dense(tables)):
        values = _along(axis, matrix, values)
    return values


def gather(tables: Tables, values: Array, sums: Array) -> None:
    """The transpose of `spread`, added to `sums`."""
    for axis, matrix in _dense(tables):
        values = _along(axis, matrix.T, values)
    _add(
        tuple(table.packed for table in _thin(tables)), np.require(values, float, ["C", "W"]), sums
    )


def gather_product(tables: Tables, one: Array, other: Any, sums: Array) -> None:
    """`gather` of a product. Where time's table reduces much, the product is never stored."""
    time, y, x = tables
    if np.shape(other) != one.shape or 2 * time.columns > time.rows:
        return gather(tables, one * other, sums)
    maps = np.zeros((time.columns, *one.shape[1:]))
    _add_product(time.packed, one, np.require(other, float, ["C", "W"]), maps)
    gather((_identity(time.columns), y, x), maps, sums)


def _dense(tables: Tables) -> list[tuple[int, Array]]:
    """The axes that BLAS takes, from the one that has most rows for each column."""
    matrices = [(axis, table.dense) for axis, table in enumerate(tables) if table.dense is not None]
    return sorted(matrices, key=lambda each: each[1].shape[1] / each[1].shape[0])


def _thin(tables: Tables) -> list[Table]:
    """What is left for the compiled loops."""
    return [table if table.dense is None else _identity(table.columns) for table in tables]


@lru_cache(maxsize=256)
def _identity(size: int) -> Table:
    return Table(np.arange(size)[:, None], np.ones((size, 1)), size)


def _along(axis: int, matrix: Array, values: Array) -> Array:
    if axis == 0:
        return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    if axis == 2:
        return (values.reshape(-1, values.shape[2]) @ matrix.T).reshape(*values.shape[:2], -1)
    return matrix @ values


@compiled
def _read(packed: tuple, coefficients: Array, out: Array) -> None:
    time, y, x = packed
    line = np.empty(coefficients.shape[2])
    for t in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(len(line)):
                line[i] = 0.0
            for a in range(time[0][t], time[0][t + 1]):
                for b in range(y[0][j], y[0][j + 1]):
                    weight, source = time[2][a] * y[2][b], coefficients[time[1][a], y[1][b]]
                    for i in range(len(line)):
                        line[i] += weight * source[i]
            for i in range(out.shape[2]):
                total = 0.0
                for c in range(x[0][i], x[0][i + 1]):
                    total += x[2][c] * line[x[1][c]]
                out[t, j, i] = total


@compiled
def _add(packed: tuple, values: Array, sums: Array) -> None:
    time, y, x = packed
    line = np.empty(sums.shape[2])
    for t in range(values.shape[0]):
        for j in range(values.shape[1]):
            for i in range(len(line)):
                line[i] = 0.0
            for i in range(values.shape[2]):
                value = values[t, j, i]
                for c in range(x[0][i], x[0][i + 1]):
                    line[x[1][c]] += x[2][c] * value
            for a in range(time[0][t], time[0][t + 1]):
                for b in range(y[0][j], y[0][j + 1]):
                    weight, target = time[2][a] * y[2][b], sums[time[1][a], y[1][b]]
                    for i in range(len(line)):
                        target[i] += weight * line[i]


@compiled
def _add_product(time: tuple, one: Array, other: Array, sums: Array) -> None:
    for t in range(len(one)):
        for j in range(one.shape[1]):
            first, second = one[t, j], other[t, j]
            for a in range(time[0][t], time[0][t + 1]):
                weight, target = time[2][a], sums[time[1][a], j]
                for i in range(len(target)):
                    target[i] += weight * first[i] * second[i]
