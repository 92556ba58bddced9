"""Multifrontal Cholesky factors of matrices on knots, and the inverse on the same pattern.

scipy's banded factor costs the square of the number of knots, this one the power 1.5, and no
library that installs without a compiler gives the selected inverse that error bars need.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from . import lapack
from .dissection import REACH, WIDTH, Plan, plan

CENTRE = REACH * WIDTH + REACH


class Stencil(NamedTuple):
    """A symmetric matrix over the unknowns: each knot's fields in turn, and then the border.

    `inner[knot, field, offset, other field]` couples neighbouring knots, and `border` holds the
    last rows whole.
    """

    inner: Array
    border: Array

    @classmethod
    def zeros(cls, knots: int, fields: int, border: int) -> "Stencil":
        inner = np.zeros((knots, fields, WIDTH * WIDTH, fields))
        return cls(inner, np.zeros((border, knots * fields + border)))

    def stiffen(self, share: float, border: float = 0.0) -> None:
        """Raise the diagonal by a share of itself, and the border's by at least `border`."""
        for field in range(self.inner.shape[1]):
            self.inner[:, field, CENTRE, field] *= 1 + share
        for k, row in enumerate(self.border):
            row[k - len(self.border)] *= 1 + max(share, border)


class Cholesky:
    """The factor of a positive definite `Stencil`."""

    def __init__(
        self, matrix: Stencil, shape: tuple[int, int], periodic: tuple[bool, bool]
    ) -> None:
        self._fields, self._border = matrix.inner.shape[1], len(matrix.border)
        self._plan = plan(shape, periodic, self._fields, self._border)
        self._store = np.zeros(self._plan.offset[-1])
        routines = lapack.POTRF, lapack.TRSM, lapack.SYRK
        self.log_determinant = _factorise(self._plan, *matrix, self._store, *routines)
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        inner = self._plan.knot[:, None] * self._fields + np.arange(self._fields)
        self._order = np.append(inner, inner.size + np.arange(self._border))

    def solve(self, right: Array) -> Array:
        return self.backward(self.forward(right))

    def forward(self, right: Array) -> Array:
        """L^-1 times a vector."""
        return _forward(self._plan, self._store, right[self._order])

    def backward(self, white: Array) -> Array:
        """L^-T times a vector. White noise becomes a draw with the inverse as its covariance."""
        out = np.empty(len(white))
        out[self._order] = _backward(self._plan, self._store, white.copy())
        return out

    def selected_inverse(self) -> Stencil:
        """The inverse, wherever the matrix may have an entry (Takahashi's recursion)."""
        out = Stencil.zeros(len(self._plan.knot), self._fields, self._border)
        _invert(self._plan, self._store, *out, lapack.POTRI, lapack.TRSM, lapack.GEMM)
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
def _exchange(
    tree: Plan, inner: Array, border: Array, first: int, position: Array, panel: Array, read: bool
) -> None:
    """Add a stencil's entries to a front's columns (`read`), or copy the columns back."""
    fields = inner.shape[1]
    size = len(inner) * fields
    for column in range(len(panel)):
        unknown = original = first + column
        if unknown < size:
            knot, field = tree.knot[unknown // fields], unknown % fields
            original = knot * fields + field
            for offset in range(WIDTH * WIDTH):
                other = tree.neighbour[knot, offset]
                for g in range(fields):
                    row = tree.rank[other] * fields + g
                    if row < unknown:
                        continue
                    if read:
                        panel[column, position[row]] += inner[knot, field, offset, g]
                    else:
                        value = panel[column, position[row]]
                        inner[knot, field, offset, g] = value
                        inner[other, g, WIDTH * WIDTH - 1 - offset, field] = value
        for b in range(max(unknown - size, 0), len(border)):
            if read:
                panel[column, position[size + b]] += border[b, original]
            else:
                border[b, original] = panel[column, position[size + b]]
                if unknown >= size:
                    border[unknown - size, size + b] = border[b, original]


@compiled
def _factorise(
    tree: Plan, inner: Array, border: Array, store: Array, potrf: Any, trsm: Any, syrk: Any
) -> float:
    work, position = lapack.scratch(), np.empty(tree.own[-1], np.int64)
    waiting, total = [(-1, np.empty((0, 0)))], 0.0
    for node in range(len(tree.parent)):
        first, count, touched, panel = _front(tree, store, node)
        if count == 0:
            continue
        _place(first, count, touched, position)
        _exchange(tree, inner, border, first, position, panel, True)
        update = np.zeros((len(touched), len(touched)))
        while len(waiting) > 1 and tree.parent[waiting[-1][0]] == node:
            child, part = waiting.pop()
            places = position[tree.touched[tree.span[child] : tree.span[child + 1]]]
            for a in range(len(places)):
                shift = 0 if places[a] < count else count
                target, source = update[places[a] - count] if shift else panel[places[a]], part[a]
                for b in range(a, len(places)):
                    target[np.uintp(places[b] - shift)] += source[np.uintp(b)]
        top, stride = panel.ctypes.data, panel.shape[1]
        if lapack.triangle(potrf, work, top, count, stride):
            return np.nan
        for k in range(count):
            total += 2 * np.log(panel[k, k])
        if len(touched):
            below = top + np.uintp(8 * count)
            lapack.divide(trsm, work, True, top, below, len(touched), count, stride)
            lapack.downdate(syrk, work, below, update.ctypes.data, len(touched), count, stride)
        waiting.append((node, update))
    return total


@compiled
def _forward(tree: Plan, store: Array, x: Array) -> Array:
    for node in range(len(tree.parent)):
        first, count, touched, panel = _front(tree, store, node)
        local = np.concatenate((x[first : first + count], x[touched]))
        for column in range(count):
            local[column] /= panel[column, column]
            value, rest, entries = local[column], local[column + 1 :], panel[column, column + 1 :]
            for k in range(len(rest)):
                rest[k] -= value * entries[k]
        x[first : first + count], x[touched] = local[:count], local[count:]
    return x


@compiled
def _backward(tree: Plan, store: Array, x: Array) -> Array:
    for node in range(len(tree.parent) - 1, -1, -1):
        first, count, touched, panel = _front(tree, store, node)
        local = np.concatenate((x[first : first + count], x[touched]))
        for column in range(count - 1, -1, -1):
            total, rest, entries = 0.0, local[column + 1 :], panel[column, column + 1 :]
            for k in range(len(rest)):
                total += rest[k] * entries[k]
            local[column] = (local[column] - total) / panel[column, column]
        x[first : first + count] = local[:count]
    return x


@compiled
def _invert(
    tree: Plan, store: Array, inner: Array, border: Array, potri: Any, trsm: Any, gemm: Any
) -> float:
    work, position = lapack.scratch(), np.empty(tree.own[-1], np.int64)
    ancestors, alive = [(-1, np.empty((0, 0)))], 0.0
    for node in range(len(tree.parent) - 1, -1, -1):
        first, count, touched, panel = _front(tree, store, node)
        rest, size = len(touched), count + len(touched)
        while ancestors[-1][0] != tree.parent[node]:
            ancestors.pop()
        block = np.empty((size, size))
        ancestors.append((node, block))
        if count == 0:
            continue
        if rest:
            above = _front(tree, store, tree.parent[node])
            _place(above[0], above[1], above[2], position)
            places = position[touched].astype(np.uintp)
            for a in range(rest):
                source, target = ancestors[-2][1][places[a]], block[count + a, count:]
                for b in range(rest):
                    target[b] = source[places[b]]
        scaled = panel.copy()
        for column in range(count):
            block[column, :count], block[column, count:] = panel[column, :count], 0.0
        top, step = block.ctypes.data, np.uintp(8 * count)
        lapack.triangle(potri, work, top, count, size)
        if rest:
            gain, corner = scaled.ctypes.data + step, top + np.uintp(8 * count * (size + 1))
            lapack.divide(trsm, work, False, scaled.ctypes.data, gain, rest, count, size)
            lapack.subtract_product(
                gemm, work, False, corner, gain, top + step, (rest, count, rest), size
            )
            lapack.subtract_product(
                gemm, work, True, gain, top + step, top, (count, count, rest), size
            )
        alive += scaled[0, 0]  # Or it would be freed while LAPACK holds its address.
        for row in range(size):
            for column in range(min(row, count)):
                block[row, column] = block[column, row]
        _place(first, count, touched, position)
        _exchange(tree, inner, border, first, position, block[:count], False)
    return alive
