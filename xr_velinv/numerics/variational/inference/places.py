"""Where a model is read, and what is asked of its velocity there."""

from dataclasses import dataclass

import numpy as np

from ...geometry import Array, Geometry, transform
from ...interpolation import interpolate
from ...lazy import lazy
from ...linalg.design import Tables
from ...linalg.layout import Basis
from ...linalg.splines import Knots

Span = tuple[Array, Array]


@dataclass(frozen=True)
class Places:
    """Every cell of a grid at some times or, if `scattered`, points that each have their own.

    `depth` is a map of the water's depth over its mean. Along an axis that has `spans`, a field
    is read at the two edges of each cell, as a C-grid model reads its streamfunction.
    """

    geometry: Geometry
    depth: Array
    seconds: Array
    eta: Array
    xi: Array
    scattered: bool = False
    spans: tuple[Span | None, Span | None] = (None, None)

    def tables(self, basis: Basis, by_eta: bool = False, by_xi: bool = False) -> Tables:
        """The tables that read a field, or its derivative along either axis or both."""
        found = []
        for knots, position, span, slope in zip(
            basis[1:], (self.eta, self.xi), self.spans, (by_eta, by_xi), strict=True
        ):
            if span is not None and knots.degree == 3:
                found.append(knots.across(*span)[slope])
            else:
                found.append(knots.slopes(position) if slope else knots.values(position))
        return basis[0].values(self.seconds), found[0], found[1]

    def sample(self, maps: Array) -> Array:
        """(..., y, x) maps at these places."""
        if not self.scattered:
            return maps
        if maps.shape[-2:] == (1, 1):
            return maps[..., 0]
        shape, half = self.geometry.shape, 2 if self.spans == (None, None) else 1
        flat = np.broadcast_to(maps, (*maps.shape[:-2], *shape)).reshape(-1, *shape)
        values = interpolate(flat, self.geometry, self.xi, self.eta, half)
        return values.reshape(*maps.shape[:-2], -1)

    def sample_series(self, maps: Array, seconds: Array) -> Array:
        """(component, time, y, x) maps of those times, at these places' own."""
        values = self.sample(maps)
        if maps.shape[1] == 1:
            return values[:, 0]
        table = Knots(tuple(seconds), 1).values(self.seconds)
        index, weights = table.index, table.weights
        before, after = (
            values[:, index[:, k], np.arange(len(index))]
            if self.scattered
            else values[:, index[:, k]]
            for k in (0, 1)
        )
        return before * self.in_time(weights[:, 0]) + after * self.in_time(weights[:, 1])

    def in_time(self, values: Array) -> Array:
        """One value for each of `seconds`, shaped to multiply what `sample` returns."""
        return values if self.scattered else values[:, None, None]


@dataclass(frozen=True)
class Probe:
    """The quantity `along_x` u + `along_y` v: a component or, along a gradient, an advection.

    A C-grid's flux form adds `twist` times the streamfunction's mixed derivative, over the volume.
    """

    at: Places
    along_x: Array | float
    along_y: Array | float
    twist: Array | None = None

    @lazy
    def of_rates(self) -> tuple[Array, Array]:
        """The weights of the flow's rates along xi and along eta."""
        jacobian = self.at.sample(self.at.geometry.jacobian)
        return transform(jacobian.swapaxes(0, 1), self.along_x, self.along_y)

    @lazy
    def volume(self) -> Array:
        return self.at.sample(self.at.geometry.determinant * self.at.depth)

    @lazy
    def of_slopes(self) -> tuple[Array, Array]:
        """The weights of a streamfunction's slopes along xi and along eta."""
        of_xi, of_eta = self.of_rates
        return -of_eta / self.volume, of_xi / self.volume

    def of(self, velocity: Array) -> Array:
        """The quantity for a known (u, v) at the same places."""
        return velocity[0] * self.along_x + velocity[1] * self.along_y
