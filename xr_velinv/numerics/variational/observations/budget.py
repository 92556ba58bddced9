"""The tracer equation at one instant, from a regression over the slices around it.

With the stencil or the flux form that made the data, it is exact: these are the observations for a
model's own output, for other clean slices that lie close together, and for a given tendency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ... import filters, stencils, temporal
from ...derivatives import Recipe
from ...diffusion import ONE, diffuse
from ...geometry import Array, along, beside_faces, sides, transform
from ...lazy import lazy
from ...problem import Problem
from ..inference.places import Probe
from ..inference.state import State, TracerSlopes
from ..settings import Form
from .tracer import NoiseRule, TracerEquation


@dataclass(frozen=True)
class Budget:
    """One tracer's equation at an instant: u . `gradient` - mu * `spreading` - S = `change`.

    It is in the tracer's units per second. Maps are (y, x), and 0 where they are not `valid`.
    `gradient` has both components, per metre. `spreading` is the diffusion term for a mu of 1 m2/s;
    if mu is known, its diffusion is in `change` instead. `twist` weighs the mixed derivative of psi
    in the flux form. Cells of one `kind` have the same gaps about them, and so the same noise.
    """

    gradient: Array
    twist: Array | None
    spreading: Array
    change: Array
    kind: Array
    valid: Array

    @lazy
    def contrast(self) -> Array:
        return np.hypot(*self.gradient)

    def equation(
        self, state: State, tracer: int, rule: NoiseRule, kept: Array | bool
    ) -> TracerEquation:
        """The budget as observations of a state, on the cells that are `kept`."""
        at = state.cells(np.zeros(1))
        advection = Probe(at, self.gradient[0], self.gradient[1], self.twist)
        slopes = TracerSlopes(tracer, advection, self.contrast[None], self.spreading)
        valid = (self.valid & kept)[None]
        return TracerEquation(state, slopes, self.change[None], valid, rule, self.kind[None])


class Tracer:
    """One tracer's (y, x) `value` and `rate` of change, from a polynomial of a `degree` in time."""

    def __init__(self, problem: Problem, k: int, recipe: Recipe) -> None:
        self.problem, self.recipe = problem, recipe
        self.logged = any(problem.images.logged[k : k + 1])
        self.stack, seconds = problem.tracers[k], problem.seconds
        if problem.images.tendency is not None:
            self.degree, self.value, self.rate = 0, self.stack[0], problem.images.tendency[k]
        else:
            self.degree = recipe.time_degree or temporal.choose_degree(self.stack, seconds)
            # A straight line's slope belongs to the middle of its window.
            middle = seconds.mean() if self.degree == 1 else 0.0
            self.value, self.rate = temporal.regress(self.stack, seconds - middle, self.degree)
        self.rate = self._filter(
            self.rate, filters.box(recipe.smooth_tendency or recipe.smooth or 1)
        )
        self.count = np.isfinite(self.stack).sum(axis=0, dtype=np.int16)
        self._budgets: dict[tuple[object, ...], Budget] = {}

    def budget(self, form: Form) -> Budget:
        """The budget under a form's stencil and filter. The last two are kept for reuse."""
        key = form.flux, form.native, form.order, form.blur
        if key not in self._budgets:
            self._budgets = dict(list(self._budgets.items())[-1:]) | {key: self._budget(form)}
        return self._budgets[key]

    def _budget(self, form: Form) -> Budget:
        problem, geometry = self.problem, self.problem.geometry
        value = self._filter(
            self.value if form.native else self._bridged, filters.box(self.recipe.smooth or 1)
        )
        if form.blur:
            value = self._filter(value, filters.gaussian(form.blur))
        depth = problem.grid.depth if problem.forcing.conservative else ONE
        mu = ONE if problem.forcing.mu is None else problem.forcing.mu
        walls = problem.dry if form.flux else problem.grid.land
        spreading = np.zeros(value.shape)
        if mu.any():
            spreading = diffuse(value, geometry, form.order, mu, depth, walls)
        twist = None
        if form.flux:
            by_xi, by_eta, twist = self._flux_terms(value)
        else:
            by_xi, by_eta = stencils.slopes(value, geometry, form.order)
        gradient = np.array(transform(geometry.inverse.swapaxes(0, 1), by_xi, by_eta))
        if self.logged:  # The diffusion of c, over c.
            spreading = spreading + mu * (gradient**2).sum(axis=0)
        change = -self.rate + (0 if problem.forcing.mu is None else spreading)
        valid = np.isfinite(change + by_xi + by_eta + spreading)
        gradient, change = np.where(valid, gradient, 0), np.where(valid, change, 0)
        spreading = (
            np.where(valid, spreading, 0) if problem.forcing.mu is None else np.zeros((1, 1))
        )
        twist = None if twist is None else np.where(valid, twist, 0)
        return Budget(gradient, twist, spreading, change, self._kind, valid)

    @lazy
    def _bridged(self) -> Array:
        """The value with small gaps filled: from another slice and its change, if possible."""
        value, dry = self.value, self.problem.dry
        for k in np.argsort(np.abs(self.problem.seconds), kind="stable")[:5]:
            if (np.isnan(value) & np.isfinite(self.stack[k])).any():
                moved = self.stack[k] + filters.bridge(value - self.stack[k], dry)
                value = np.where(np.isnan(value), moved, value)
        return filters.bridge(value, dry)

    @lazy
    def _kind(self) -> Array:
        """A (y, x) class of cell: twice the slices it lacks, up to two, plus 1 beside a gap."""
        missing = np.minimum(len(self.stack) - self.count, 2)
        return (2 * missing + ~ndimage.binary_erosion(np.isfinite(self.value))).astype(np.int8)

    def _filter(self, field: Array, weights: Array) -> Array:
        return filters.smooth(field, weights, self.problem.geometry, self.problem.dry)

    def _flux_terms(self, value: Array) -> tuple[Array, Array, Array]:
        """Centred advection on a C-grid: each face's transport advects the mean of its cells."""
        geometry, means, bends = self.problem.geometry, [], []
        for axis, line in enumerate(geometry.axes):
            before, after = beside_faces(value, line, axis, np.nan)
            closed = np.logical_or(*beside_faces(self.problem.dry, line, axis, False))
            entering, leaving = sides(np.where(closed, 0.0, after - before), axis)
            means.append((entering + leaving) / (2 * along(np.diff(line.edges), axis)))
            bends.append(leaving - entering)
        return means[1], means[0], (bends[1] - bends[0]) / 4
