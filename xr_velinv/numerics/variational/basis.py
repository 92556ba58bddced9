"""Cubic B-splines on evenly spaced knots: the one basis of every unknown field."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry import Array, Axis, Geometry
from ..lazy import lazy


class Table(NamedTuple):
    """For each place on an axis: its first spline, and `weights[place, value or slope, 4]`."""

    first: Array
    weights: Array


@dataclass(frozen=True)
class Knots:
    """Knots along one axis, about `spacing` cells apart. At 1 they are the cells' edges."""

    line: Axis
    spacing: int

    @property
    def intervals(self) -> int:
        return max(-(-self.line.size // self.spacing), min(self.line.size, 4))

    @property
    def count(self) -> int:
        return self.intervals + (0 if self.line.periodic else 3)

    @property
    def step(self) -> float:
        """Mean distance between knots, in the axis's parameter."""
        return float(self.line.edges[-1] - self.line.edges[0]) / self.intervals

    def at(self, position: Array) -> Table:
        """Values and slopes at points."""
        place, rate = self._place(self.line.wrap(position))
        first = np.clip(np.floor(place), 0, self.intervals - 1)
        weights = _cubic(place - first)
        weights[:, 1] *= rate[:, None]
        return Table(first.astype(np.int32), weights)

    @lazy
    def centres(self) -> Table:
        return self.at(self.line.centres)

    @lazy
    def corners(self) -> Table:
        """The mean of each cell's two edge values, and their difference over its width."""
        first, place = self.centres.first, self._place(self.line.edges)[0]
        low, high = _cubic(place[:-1] - first)[:, 0], _cubic(place[1:] - first)[:, 0]
        slope = (high - low) / np.diff(self.line.edges)[:, None]
        return Table(first, np.stack([(low + high) / 2, slope], axis=1))

    def _place(self, position: Array) -> tuple[Array, Array]:
        """A position in knots, and its rate of change with the parameter."""
        edges = self.line.edges
        if self.intervals < self.line.size:
            return (position - edges[0]) / self.step, np.full(position.shape, 1 / self.step)
        rates = np.interp(position, self.line.centres, 1 / np.diff(edges))
        return np.interp(position, edges, np.arange(len(edges))), rates


@dataclass(frozen=True)
class Basis:
    y: Knots
    x: Knots
    metres: tuple[float, float]  # Between knots, along (y, x).

    @classmethod
    def on(cls, geometry: Geometry, spacing: int) -> "Basis":
        y, x = Knots(geometry.y, spacing), Knots(geometry.x, spacing)
        cell = geometry.spacing
        return cls(y, x, (y.step * cell[0], x.step * cell[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.count, self.x.count

    @property
    def size(self) -> int:
        return self.y.count * self.x.count

    @property
    def periodic(self) -> tuple[bool, bool]:
        return self.y.line.periodic, self.x.line.periodic


def _cubic(t: Array) -> Array:
    s = 1 - t
    value = [s**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * s**2 + 3 * s**3, t**3]
    slope = [-3 * s**2, -12 * t + 9 * t**2, 12 * s - 9 * s**2, 3 * t**2]
    return np.ascontiguousarray(np.array([value, slope]).transpose(2, 0, 1)) / 6
