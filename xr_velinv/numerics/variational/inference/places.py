"""Where a model is read, and what is asked of its velocity there."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...geometry import Array, Geometry, transform
from ...interpolation import interpolate
from ...lazy import lazy
from ...linalg.layout import Basis
from ...linalg.splines import Knots
from ...linalg.tables import Table, Tables

Span = tuple[Array, Array]


@dataclass(frozen=True)
class Places:
    """Every cell of a grid at some times or, if `scattered`, points that each have their own.

    `depth` is a map of the water's depth over its mean. Along an axis that has `spans`, a field
    is read at the two edges of each cell, as a C-grid model reads its streamfunction. Under a free
    surface, `swell` has the (1, time, y, x) factors on the depth, and their seconds.
    """

    geometry: Geometry
    depth: Array
    seconds: Array
    eta: Array
    xi: Array
    scattered: bool = False
    spans: tuple[Span | None, Span | None] = (None, None)
    swell: tuple[Array, Array] | None = None
    _tables: dict[tuple[int, Knots, bool], Table] = field(default_factory=dict, init=False)

    def tables(self, basis: Basis, by_eta: bool = False, by_xi: bool = False) -> Tables:
        """The tables that read a field, or its derivative along either axis or both."""
        time, y, x = basis
        return self._table(0, time, False), self._table(1, y, by_eta), self._table(2, x, by_xi)

    def rate_tables(self, basis: Basis) -> Tables:
        """The tables that read the rate of change per second of a field that is linear in time."""
        time, y, x = self.tables(basis)
        steps = np.diff(basis[0].breaks)[time.index[:, :1]]
        return Table(time.index, np.array([-1.0, 1.0]) / steps, time.columns), y, x

    def _table(self, axis: int, knots: Knots, slope: bool) -> Table:
        """Terms on the same knots share a table, and so the products of tables too."""
        if (axis, knots, slope) not in self._tables:
            position, span = (self.seconds, self.eta, self.xi)[axis], (None, *self.spans)[axis]
            if span is not None and knots.degree == 3:
                table = knots.across(*span)[slope]
            elif self.scattered:
                table = knots.slopes(position) if slope else knots.values(position)
            else:
                table = _on_lattice(knots, slope, np.asarray(position, float).tobytes())
            self._tables[axis, knots, slope] = table
        return self._tables[axis, knots, slope]

    def sample(self, maps: Array) -> Array:
        """The values of (..., y, x) maps at these places."""
        if not self.scattered:
            return maps
        if maps.shape[-2:] == (1, 1):
            return maps[..., 0]
        shape, half = self.geometry.shape, 2 if self.spans == (None, None) else 1
        flat = np.broadcast_to(maps, (*maps.shape[:-2], *shape)).reshape(-1, *shape)
        values = interpolate(flat, self.geometry, self.xi, self.eta, half)
        return values.reshape(*maps.shape[:-2], -1)

    def sample_series(self, maps: Array, seconds: Array) -> Array:
        """The values here and now of (component, time, y, x) maps that are at other `seconds`."""
        if maps.shape[1] == 1:
            return self.sample(maps)[:, 0]
        table = self._table(0, Knots(tuple(seconds), 1), False)
        needed = slice(table.index.min(), table.index.max() + 1)  # Often that is two times.
        values = self.sample(maps[:, needed])
        if self.scattered:
            rows = np.arange(table.rows)[:, None]
            return (values[:, table.index - needed.start, rows] * table.weights).sum(axis=-1)
        series = table.matrix[:, needed] @ values.reshape(*values.shape[:2], -1)
        return series.reshape(len(values), table.rows, *values.shape[2:])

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

    @property
    def of_rates(self) -> tuple[Array, Array]:
        """The weights of the flow's rates along xi and along eta."""
        jacobian = self.at.sample(self.at.geometry.jacobian)
        return transform(jacobian.swapaxes(0, 1), self.along_x, self.along_y)

    @lazy
    def volume(self) -> Array:
        """Each cell's area times its relative depth, by which a transport becomes a velocity."""
        at = self.at
        usual = at.sample(at.geometry.determinant * at.depth)
        return usual if at.swell is None else usual * at.sample_series(*at.swell)[0]

    @lazy
    def of_slopes(self) -> tuple[Array, Array]:
        """The weights of a streamfunction's slopes along xi and along eta."""
        of_xi, of_eta = self.of_rates
        return -of_eta / self.volume, of_xi / self.volume

    def of(self, velocity: Array) -> Array:
        """The quantity for a known (u, v) at the same places."""
        return velocity[0] * self.along_x + velocity[1] * self.along_y


@lru_cache
def _on_lattice(knots: Knots, slope: bool, positions: bytes) -> Table:
    """A table along one axis. It is cached, since each solve reads the same cells and times."""
    return (knots.slopes if slope else knots.values)(np.frombuffer(positions))
