"""Linear functionals of the unknowns, each of which reads one 4 x 4 patch of splines."""

from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from .basis import Table
from .cholesky import Stencil
from .dissection import REACH, WIDTH

VALUE, BY_XI, BY_ETA, MIXED = range(4)


class Rows(NamedTuple):
    """Row `n` lies at place `j[n]` of table `y` and place `i[n]` of table `x`.

    It is the sum of `terms[n, k]` times the value, slopes and mixed derivative of the field
    `fields[k]`, and of `border[n]` times the border's unknowns. `layout` is the number of knots
    along y and x, and of fields. Rows of one patch are fastest when they lie together.
    """

    y: Table
    x: Table
    j: Array
    i: Array
    fields: Array
    terms: Array
    border: Array
    layout: tuple[int, int, int]


@compiled
def _patch(rows: Rows, n: int, unknowns: Array) -> None:
    """The unknowns that row `n` reads."""
    height, width, fields = rows.layout
    top, left = rows.y.first[rows.j[n]], rows.x.first[rows.i[n]]
    for a in range(4):
        for b in range(4):
            knot = (top + a) % height * width + (left + b) % width
            for k in range(len(rows.fields)):
                unknowns[16 * k + 4 * a + b] = knot * fields + rows.fields[k]
    for b in range(rows.border.shape[1]):
        unknowns[16 * len(rows.fields) + b] = height * width * fields + b


@compiled
def _expand(
    y: Array, x: Array, terms: Array, border: Array, n: int, j: int, i: int, out: Array
) -> None:
    """Row `n` on those unknowns."""
    for k in range(terms.shape[1]):
        for a in range(4):
            plain = terms[n, k, VALUE] * y[j, 0, a] + terms[n, k, BY_ETA] * y[j, 1, a]
            sloped = terms[n, k, BY_XI] * y[j, 0, a] + terms[n, k, MIXED] * y[j, 1, a]
            for b in range(4):
                out[16 * k + 4 * a + b] = plain * x[i, 0, b] + sloped * x[i, 1, b]
    for b in range(border.shape[1]):
        out[16 * terms.shape[1] + b] = border[n, b]


@compiled
def _runs(rows: Rows) -> tuple[Array, int]:
    """Where each run of rows on one patch starts, and the length of an expanded row."""
    patch = rows.y.first[rows.j].astype(np.int64) * rows.layout[1] + rows.x.first[rows.i]
    changes = np.ones(len(patch) + 1, np.bool_)
    changes[1:-1] = patch[1:] != patch[:-1]
    return np.flatnonzero(changes), 16 * len(rows.fields) + rows.border.shape[1]


@compiled
def _exchange(fields: Array, unknowns: Array, local: Array, matrix: Stencil, add: bool) -> None:
    """Add a patch's matrix to a stencil, or read it from one."""
    inner, border = matrix
    count, size = inner.shape[1], 16 * len(fields)
    for p in range(size):
        knot, field = unknowns[p] // count, fields[p // 16]
        corner = (REACH - p % 16 // 4) * WIDTH + REACH - p % 4
        for k in range(len(fields)):
            other = fields[k]
            for q in range(16):
                offset = np.uintp(corner + q // 4 * WIDTH + q % 4)
                if add:
                    inner[knot, field, offset, other] += local[p, 16 * k + q]
                else:
                    local[p, 16 * k + q] = inner[knot, field, offset, other]
    for p in range(size, len(unknowns)):
        for q in range(len(unknowns)):
            if add:
                border[p - size, unknowns[q]] += local[p, q]
            else:
                local[p, q] = local[q, p] = border[p - size, unknowns[q]]


@compiled
def predict(rows: Rows, solution: Array) -> Array:
    """G x."""
    starts, size = _runs(rows)
    (_, y), (_, x), j, i, _, terms, border, _ = rows
    unknowns, row, local = np.empty(size, np.int64), np.empty(size), np.empty(size)
    out = np.empty(len(j))
    for run in range(len(starts) - 1):
        _patch(rows, starts[run], unknowns)
        for p in range(size):
            local[p] = solution[unknowns[p]]
        for n in range(starts[run], starts[run + 1]):
            _expand(y, x, terms, border, n, j[n], i[n], row)
            total = 0.0
            for p in range(size):
                total += row[p] * local[p]
            out[n] = total
    return out


@compiled
def add_transposed(rows: Rows, values: Array, out: Array) -> None:
    """out += G^T values."""
    starts, size = _runs(rows)
    (_, y), (_, x), j, i, _, terms, border, _ = rows
    unknowns, row, local = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for run in range(len(starts) - 1):
        _patch(rows, starts[run], unknowns)
        local[:] = 0.0
        for n in range(starts[run], starts[run + 1]):
            _expand(y, x, terms, border, n, j[n], i[n], row)
            for p in range(size):
                local[p] += values[n] * row[p]
        for p in range(size):
            out[unknowns[p]] += local[p]


@compiled
def add_normal(rows: Rows, weights: Array, matrix: Stencil) -> None:
    """matrix += G^T diag(weights) G."""
    starts, size = _runs(rows)
    (_, y), (_, x), j, i, _, terms, border, _ = rows
    unknowns, local = np.empty(size, np.int64), np.empty((size, size))
    block = np.empty((np.diff(starts).max() if len(j) else 0, size))
    for run in range(len(starts) - 1):
        first, count = starts[run], starts[run + 1] - starts[run]
        for n in range(first, first + count):
            row, root = block[n - first], np.sqrt(weights[n])
            _expand(y, x, terms, border, n, j[n], i[n], row)
            for p in range(size):
                row[p] *= root
        np.dot(block[:count].T, block[:count], local)
        _patch(rows, first, unknowns)
        _exchange(rows.fields, unknowns, local, matrix, True)


@compiled
def variances(rows: Rows, covariance: Stencil) -> Array:
    """The diagonal of G C G^T."""
    starts, size = _runs(rows)
    (_, y), (_, x), j, i, _, terms, border, _ = rows
    unknowns, local = np.empty(size, np.int64), np.empty((size, size))
    block = np.empty((np.diff(starts).max() if len(j) else 0, size))
    product, out = np.empty_like(block), np.empty(len(j))
    for run in range(len(starts) - 1):
        first, count = starts[run], starts[run + 1] - starts[run]
        _patch(rows, first, unknowns)
        _exchange(rows.fields, unknowns, local, covariance, False)
        for n in range(first, first + count):
            _expand(y, x, terms, border, n, j[n], i[n], block[n - first])
        np.dot(block[:count], local, product[:count])
        for n in range(count):
            total = 0.0
            for p in range(size):
                total += block[n, p] * product[n, p]
            out[first + n] = max(total, 0.0)
    return out
