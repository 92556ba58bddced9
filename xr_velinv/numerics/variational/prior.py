"""Gaussian priors on spline fields: weighted sums of squared derivatives of three orders."""

from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from . import rows
from .basis import Basis
from .cholesky import CENTRE, Cholesky, Stencil
from .dissection import WIDTH
from .rows import Rows


class Term(NamedTuple):
    """A difference of coefficients, the number of places it fits at, and the number of knots."""

    pattern: Array
    places: tuple[int, int]
    knots: tuple[int, int]


class Alone(NamedTuple):
    """A prior before any data: its precision's log-determinant, and the variances it penalises."""

    log_determinant: float
    variances: Array
    coast: Array


@dataclass(frozen=True)
class Prior:
    """The penalty sum(strength[k] * integral of |derivatives of order lowest + k|^2).

    The field's `means`, a uniform flow or a uniform source, are unknowns of the border with the
    standard deviation `spread`. The flow through a `coast` is penalised too, each row with a
    strength of its own.
    """

    basis: Basis
    field: int
    lowest: int
    means: tuple[int, ...] = ()
    spread: float = 1.0
    coast: Rows | None = None

    def terms(self) -> list[tuple[int, Term]]:
        (dy, dx), (height, width), found = self.basis.metres, self.basis.shape, []
        wrap_y, wrap_x = self.basis.periodic
        for k in range(3):
            order = self.lowest + k
            for a, b in zip(range(order + 1), range(order, -1, -1), strict=True):
                pattern = np.outer(_difference(a, dy), _difference(b, dx))
                places = height - a * (not wrap_y), width - b * (not wrap_x)
                size = np.sqrt(comb(order, a) * dx * dy)
                found.append((k, Term(size * pattern, places, self.basis.shape)))
        return found

    def strengths(self, size: float, length: float) -> Array:
        """For a lowest derivative of about this rms, varying over this length in m."""
        return np.array([1, 2 * length**2, length**4]) / (4 * np.pi * (size * length) ** 2)

    def add(self, matrix: Stencil, strength: Array, amplitude: Array, walls: Array) -> None:
        """Add the precision, times `amplitude` at each knot."""
        for k, term in self.terms():
            _add(term, self.field, strength[k] * amplitude, matrix.inner)
        if self.coast is not None:
            rows.add_normal(self.coast, walls, matrix)
        for mean in self.means:
            matrix.border[mean, mean - len(matrix.border)] += self.spread**-2

    def pin(self, matrix: Stencil) -> float:
        """Fix the constant that a potential is free to take; return the log of the pin's weight."""
        if self.lowest == 0:
            return 0.0
        diagonal = matrix.inner[:, self.field, CENTRE, self.field]
        knot = diagonal.argmax()
        diagonal[knot] *= 2
        return float(np.log(diagonal[knot] / 2))

    def energies(self, solution: Array, fields: int) -> Array:
        """(order, knot): the squared derivatives of a solution."""
        out, values = np.zeros((3, self.basis.size)), solution[self.field :: fields].copy()
        for k, term in self.terms():
            _square(term, values, out[k])
        return out

    def variances(self, covariance: Stencil) -> Array:
        """(order, knot): the variance of those derivatives."""
        out = np.zeros((3, self.basis.size))
        for k, term in self.terms():
            _measure(term, self.field, covariance.inner, out[k])
        return out

    def alone(self, strength: Array, amplitude: Array, walls: Array) -> Alone:
        means, coast = len(self.means), self.coast
        if coast is not None:
            border, layout = np.ascontiguousarray(coast.border[:, :means]), (*self.basis.shape, 1)
            coast = coast._replace(fields=0 * coast.fields, border=border, layout=layout)
        single = replace(self, field=0, means=tuple(range(means)), coast=coast)
        matrix = Stencil.zeros(self.basis.size, 1, means)
        single.add(matrix, strength, amplitude, walls)
        pinned = single.pin(matrix)
        for ridge in (1e-15, 1e-13, 1e-11, 1e-9, 1e-6):  # Rounding can swamp the longest waves.
            try:
                factor = Cholesky(matrix, self.basis.shape, self.basis.periodic)
                break
            except np.linalg.LinAlgError:
                matrix.stiffen(ridge)
        covariance = factor.selected_inverse()
        through = np.empty(0) if coast is None else rows.variances(coast, covariance)
        return Alone(factor.log_determinant - pinned, single.variances(covariance), through)


def _difference(order: int, step: float) -> Array:
    return np.diff(np.eye(order + 1), order, axis=0)[0] / step**order


@compiled
def _knots(term: Term) -> tuple[Array, Array, Array]:
    """The knots under the pattern at each place, with the pattern flat, and its offsets."""
    size, columns, (height, width) = term.pattern.size, term.pattern.shape[1], term.knots
    knots = np.empty((term.places[0], term.places[1], size), np.int64)
    offsets = np.empty(size, np.int64)
    for p in range(size):
        a, b = p // columns, p % columns
        offsets[p] = a * WIDTH + b
        for j in range(term.places[0]):
            first = (j + a) % height * width
            for i in range(term.places[1]):
                knots[j, i, p] = first + (i + b if i + b < width else i + b - width)
    return knots.reshape(-1, size), term.pattern.ravel(), offsets


@compiled
def _add(term: Term, field: int, weights: Array, inner: Array) -> None:
    knots, pattern, offsets = _knots(term)
    for n in range(len(knots)):
        weight = weights[knots[n, (len(pattern) - 1) // 2]]
        for p in range(len(pattern)):
            for q in range(len(pattern)):
                offset = CENTRE + offsets[q] - offsets[p]
                inner[knots[n, p], field, offset, field] += weight * pattern[p] * pattern[q]


@compiled
def _square(term: Term, values: Array, out: Array) -> None:
    knots, pattern, _ = _knots(term)
    for n in range(len(knots)):
        total = 0.0
        for p in range(len(pattern)):
            total += pattern[p] * values[knots[n, p]]
        out[knots[n, (len(pattern) - 1) // 2]] += total**2


@compiled
def _measure(term: Term, field: int, inner: Array, out: Array) -> None:
    knots, pattern, offsets = _knots(term)
    for n in range(len(knots)):
        total = 0.0
        for p in range(len(pattern)):
            for q in range(len(pattern)):
                offset = CENTRE + offsets[q] - offsets[p]
                total += pattern[p] * pattern[q] * inner[knots[n, p], field, offset, field]
        out[knots[n, (len(pattern) - 1) // 2]] += total
