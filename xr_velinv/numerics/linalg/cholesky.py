"""Multifrontal Cholesky factors, and the inverse wherever the matrix has an entry.

scipy's banded factor costs the square of the number of knots, this one the power 1.5, and no
library that installs without a compiler gives the selected inverse that error bars need.
"""

from typing import Any

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from . import lapack
from .dissection import Plan

NO_SLOT = -1  # For entries that are 0 in the matrix and its inverse: a spare place at the end.


class Cholesky:
    """The factor of a positive definite matrix, whose `entries` lie at `slots` of the plan."""

    def __init__(self, plan: Plan, slots: Array, entries: Array) -> None:
        self._plan, self._slots, self._store = plan, slots, np.zeros(plan.offset[-1] + 1)
        self._store[slots] = entries
        self.log_determinant = _factorise(plan, self._store, lapack.POTRF, lapack.TRSM, lapack.SYRK)
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")

    def solve(self, right: Array) -> Array:
        ordered = np.empty(len(right))
        ordered[self._plan.rank] = right
        return self.draw(_forward(self._plan, self._store, ordered))

    def draw(self, white: Array) -> Array:
        """L^-T times a vector. White noise becomes a draw with the inverse as its covariance."""
        return _backward(self._plan, self._store, white.copy())[self._plan.rank]

    @property
    def nbytes(self) -> int:
        return self._store.nbytes

    def inverse(self, overwrite: bool = False) -> Array:
        """The inverse at the matrix's entries, by Takahashi's recursion.

        With `overwrite` it needs no more memory, and uses up the factor.
        """
        store = self.__dict__.pop("_store") if overwrite else self._store.copy()
        _invert(self._plan, store, lapack.POTRI, lapack.TRSM, lapack.SYMM, lapack.GEMM)
        return store[self._slots]


def slots_of(plan: Plan, rows: Array, columns: Array) -> Array:
    """Where the factor stores each entry. An entry and its mirror image share a slot."""
    front = np.repeat(np.arange(len(plan.parent)), np.diff(plan.own))
    return _slots(plan, front, rows, columns)


@compiled
def _slots(plan: Plan, front: Array, rows: Array, columns: Array) -> Array:
    out, low = np.empty(len(rows), np.int64), 0
    for n in range(len(rows)):
        one, other = plan.rank[rows[n]], plan.rank[columns[n]]
        column, row = min(one, other), max(one, other)
        node = front[column]
        first, count = plan.own[node], plan.own[node + 1] - plan.own[node]
        start, stop = plan.span[node], plan.span[node + 1]
        place = row - first
        if place >= count:
            follows = start <= low < stop - 1 and plan.touched[low + 1] == row  # As it mostly does.
            low, high = (low + 1, low + 1) if follows else (start, stop)
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if plan.touched[middle] < row else (low, middle)
            place = count + low - start
        out[n] = plan.offset[node] + (column - first) * (count + stop - start) + place
    return out


@compiled
def _front(tree: Plan, store: Array, node: int) -> tuple[int, int, Array, Array]:
    """A front's first unknown, its count, those it touches, and its columns of the factor."""
    first, count = tree.own[node], tree.own[node + 1] - tree.own[node]
    touched = tree.touched[tree.span[node] : tree.span[node + 1]]
    panel = store[tree.offset[node] : tree.offset[node + 1]].reshape(count, count + len(touched))
    return first, count, touched, panel


@compiled
def _place(first: int, count: int, touched: Array, position: Array) -> None:
    for k in range(count):
        position[first + k] = k
    for k in range(len(touched)):
        position[touched[k]] = count + k


@compiled
def _factorise(tree: Plan, store: Array, potrf: Any, trsm: Any, syrk: Any) -> float:
    work, position = lapack.scratch(), np.empty(tree.own[-1], np.int64)
    waiting, total = [(-1, np.empty((0, 0)))], 0.0
    for node in range(len(tree.parent)):
        first, count, touched, panel = _front(tree, store, node)
        _place(first, count, touched, position)
        update = np.zeros((len(touched), len(touched)))
        while len(waiting) > 1 and tree.parent[waiting[-1][0]] == node:
            child, part = waiting.pop()
            places = position[tree.touched[tree.span[child] : tree.span[child + 1]]]
            for a in range(len(places)):
                shift = 0 if places[a] < count else count
                target = update[places[a] - count] if shift else panel[places[a]]
                source, later = part[a, a:], places[a:]
                for b in range(len(later)):
                    target[np.uintp(later[b] - shift)] += source[b]
        top, stride = panel.ctypes.data, panel.shape[1]
        if lapack.triangle(potrf, work, top, count, stride):
            return np.nan
        for k in range(count):
            total += 2 * np.log(panel[k, k])
        if len(touched):
            below = top + np.uintp(8 * count)
            lapack.divide(trsm, work, np.bool_(True), top, below, len(touched), count, stride)
            lapack.downdate(syrk, work, below, update.ctypes.data, len(touched), count, stride)
        waiting.append((node, update))
    return total


@compiled
def _exchange(x: Array, local: Array, first: int, touched: Array, gather: Any) -> None:
    """Copy a front's unknowns, its own and then those it touches, from `x` or back to it."""
    count = len(local) - len(touched)
    for k in range(len(local)):
        place = first + k if k < count else touched[k - count]
        if gather:
            local[k] = x[place]
        else:
            x[place] = local[k]


@compiled
def _forward(tree: Plan, store: Array, x: Array) -> Array:
    for node in range(len(tree.parent)):
        first, count, touched, panel = _front(tree, store, node)
        local = np.empty(count + len(touched))
        _exchange(x, local, first, touched, np.int64(1))
        for column in range(count):
            local[column] /= panel[column, column]
            value, rest, entries = local[column], local[column + 1 :], panel[column, column + 1 :]
            for k in range(len(rest)):
                rest[k] -= value * entries[k]
        _exchange(x, local, first, touched, np.int64(0))
    return x


@compiled
def _backward(tree: Plan, store: Array, x: Array) -> Array:
    for node in range(len(tree.parent) - 1, -1, -1):
        first, count, touched, panel = _front(tree, store, node)
        local = np.empty(count + len(touched))
        _exchange(x, local, first, touched, np.int64(1))
        for column in range(count - 1, -1, -1):
            total, rest, entries = 0.0, local[column + 1 :], panel[column, column + 1 :]
            for k in range(len(rest)):
                total += rest[k] * entries[k]
            local[column] = (local[column] - total) / panel[column, column]
        _exchange(x, local, first, touched, np.int64(0))
    return x


@compiled
def _invert(tree: Plan, store: Array, potri: Any, trsm: Any, symm: Any, gemm: Any) -> None:
    work, position = lapack.scratch(), np.empty(tree.own[-1], np.int64)
    ancestors = [(-1, np.empty((0, 0)))]
    for node in range(len(tree.parent) - 1, -1, -1):
        first, count, touched, panel = _front(tree, store, node)
        rest, size = len(touched), count + len(touched)
        while ancestors[-1][0] != tree.parent[node]:
            ancestors.pop()
        block = np.empty((size, size))
        ancestors.append((node, block))
        if rest:
            above = _front(tree, store, tree.parent[node])
            _place(above[0], above[1], above[2], position)
            places = position[touched].astype(np.uintp)  # They ascend, so one triangle will do.
            for a in range(rest):
                source, later = ancestors[-2][1][places[a]], places[a:]
                target = block[count + a, count + a :]
                for b in range(len(later)):
                    target[b] = source[later[b]]
        for column in range(count):
            _copy(panel[column, :count], block[column])
        top, step = block.ctypes.data, np.uintp(8 * count)
        lapack.triangle(potri, work, top, count, size)
        if rest:
            gain, corner = panel.ctypes.data + step, top + np.uintp(8 * count * (size + 1))
            lapack.divide(trsm, work, np.bool_(False), panel.ctypes.data, gain, rest, count, size)
            lapack.minus_symmetric_product(symm, work, corner, gain, top + step, rest, count, size)
            lapack.subtract_inner_product(gemm, work, gain, top + step, top, rest, count, size)
        for column in range(count):
            _copy(block[column, column:], panel[column, column:])


@compiled
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
