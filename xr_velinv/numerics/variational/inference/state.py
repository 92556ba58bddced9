"""The unknowns: a list of terms, each a spline field with a prior and an effect on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from ...diffusion import face_depth
from ...filters import fill_nearest
from ...geometry import Array, Geometry, sides, transform
from ...lazy import lazy
from ...linalg.design import AtPoints, Design, OnLattice, Summand
from ...linalg.layout import Basis, layout_of
from ...linalg.tables import Tables
from ...problem import Problem
from .places import Places, Probe
from .prior import Penalty, Prior

_SHALLOWEST = 0.05  # A cell that dries out keeps this share of its usual depth.
Reading = tuple[Tables, Any]  # A field read through tables, times a number or a map.


class TracerSlopes(NamedTuple):
    """What a term may need of one tracer to say how it changes it. Maps are (time, y, x).

    `advection` probes along the gradient, `contrast` is that gradient's size per metre, and
    `spreading` is the diffusion term for a diffusivity of 1 m2/s. `step_share` is the share of an
    observation's time that lies in its own step: what an image brings, such as its offset, counts
    by that much. `value` is the tracer itself, and `carried` the (u, v) along which it was
    followed.
    """

    tracer: int
    advection: Probe
    contrast: Array
    spreading: Array
    step_share: Array | float = 1.0
    value: Array = np.zeros(1)
    carried: Array = np.zeros((2, 1, 1, 1))

    @property
    def at(self) -> Places:
        return self.advection.at


@dataclass(frozen=True)
class Term:
    """One unknown field. A subclass overrides whichever of the effects it has."""

    name: str
    basis: Basis
    prior: Prior
    diverges: ClassVar[bool] = False
    meets_the_shore: ClassVar[bool] = False  # Whether its velocity may cross a walled shore.
    advects: ClassVar[bool] = True  # Whether its velocity advects the tracers.

    @property
    def moves(self) -> bool:
        """Whether it is part of the velocity."""
        return type(self).velocity is not Term.velocity

    def velocity(self, probe: Probe) -> list[Reading]:
        """Its share of the velocity, in m/s."""
        return []

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        """Its share of the tracer's change following the water, per second."""
        return []

    def streamfunction(self, at: Places) -> list[Reading]:
        """Its flow's streamfunction in m2/s, if it has one in closed form."""
        return []

    def sea_level(self, at: Places) -> list[Reading]:
        """Its share of the sea level, in m."""
        return []


@dataclass(frozen=True)
class TracerTerm(Term):
    """A term that changes only the tracer with this number."""

    tracer: int


class State:
    """The terms on a problem's grid, as one vector of unknowns.

    With `flux` they are read as a C-grid model would read them. If they are `walled`, their flow
    across the shore fades in the cells beside it, as a sea's surface flow sinks there or wells up.
    The tracers' patterns go on with the whole of it: were they held too, a pattern that is seen to
    meet the shore would be taken for a far swifter flow outside.
    """

    def __init__(
        self, problem: Problem, terms: list[Term], flux: bool = False, walled: bool = False
    ) -> None:
        self.problem, self.terms, self.flux, self.walled = problem, terms, flux, walled
        self.layout = layout_of(tuple(term.basis for term in terms))
        self.depth = fill_nearest(problem.grid.depth / problem.grid.mean_depth)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its tables are not sent to another process, which makes its own."""
        return State, (self.problem, self.terms, self.flux, self.walled)

    @property
    def geometry(self) -> Geometry:
        return self.problem.geometry

    @property
    def prior_mean(self) -> Array:
        """The vector of unknowns that the priors expect."""
        return np.repeat([term.prior.mean for term in self.terms], np.diff(self.layout.starts))

    def field(self, vector: Array, name: str) -> Array:
        """A view of one term's (time, y, x) coefficients in a vector of unknowns."""
        return self.layout.field(vector, [term.name for term in self.terms].index(name))

    def unit(self, name: str) -> Array:
        """The vector of unknowns in which one term is 1 everywhere, and the others are 0."""
        return self.only(np.ones(self.layout.size), lambda term: term.name == name)

    @lazy
    def penalties(self) -> dict[str, Penalty]:
        return {
            term.name: Penalty(self.layout, field, term.prior, self.geometry.spacing)
            for field, term in enumerate(self.terms)
        }

    def cells(self, seconds: Array) -> Places:
        """Every cell, at some times."""
        y, x = self.geometry.axes
        down, across = ((a.edges[:-1], a.edges[1:]) if self.flux else None for a in (y, x))
        return Places(
            self.geometry,
            self.depth,
            seconds,
            y.centres,
            x.centres,
            False,
            (down, across),
            self._swell,
        )

    def points(self, seconds: Array, eta: Array, xi: Array) -> Places:
        """Scattered places, each at its own time."""
        return Places(
            self.geometry, self.depth, seconds + np.zeros(len(xi)), eta, xi, True, swell=self._swell
        )

    def component(self, seconds: Array, k: int) -> OnLattice:
        """The design of u (`k` = 0) or v (1) at every cell; on a C-grid, its two faces' mean."""
        probe, geometry = Probe(self.cells(seconds), 1.0 - k, float(k)), self.geometry
        if self.flux and geometry.faces is not None:
            (mean_eta, step_eta), (mean_xi, step_xi) = map(self._face_shares, (0, 1))
            of_xi, of_eta = probe.of_rates
            east, north = transform(
                geometry.inverse.swapaxes(0, 1), of_xi * mean_xi, of_eta * mean_eta
            )
            probe = Probe(probe.at, east, north, of_xi * step_xi - of_eta * step_eta)
        return cast(OnLattice, self.velocity(probe))

    def flow(self, solution: Array, seconds: Array) -> Array:
        """The velocity of a vector of unknowns, as (u or v, time, y, x) in m/s."""
        return np.array([self.component(seconds, k).predict(solution) for k in (0, 1)])

    def design(self, at: Places, readings: list[list[Reading]]) -> Design:
        """The sum of each term's readings, as a design matrix."""
        summands = [Summand(field, *one) for field, each in enumerate(readings) for one in each]
        return (AtPoints if at.scattered else OnLattice)(self.layout, summands)

    def velocity(self, probe: Probe) -> Design:
        """The design of what a probe reads of the water's velocity."""
        held = probe
        if self.walled and (shore := self.problem.grid.shore).walls.any():
            east, north = probe.at.sample(shore.blocking)
            across = east * probe.along_x + north * probe.along_y
            held = Probe(probe.at, probe.along_x - across * east, probe.along_y - across * north)
        readings = [term.velocity(probe if term.meets_the_shore else held) for term in self.terms]
        return self.design(probe.at, readings)

    def sea_level(self, at: Places) -> Design:
        """The design of the sea level at some places, in m."""
        return self.design(at, [term.sea_level(at) for term in self.terms])

    def budget(self, slopes: TracerSlopes) -> Design:
        """The design of u . grad c less the tracer's gains, which equals minus its tendency."""
        readings = []
        for term in self.terms:
            applies = not isinstance(term, TracerTerm) or term.tracer == slopes.tracer
            gains = [(tables, -factor) for tables, factor in term.gain(slopes)] if applies else []
            readings.append((term.velocity(slopes.advection) if term.advects else []) + gains)
        return self.design(slopes.at, readings)

    def only(self, solution: Array, wanted: Callable[[Term], bool]) -> Array:
        """A solution with every term set to zero but those for which `wanted(term)` holds."""
        kept = np.repeat([bool(wanted(term)) for term in self.terms], np.diff(self.layout.starts))
        return solution * kept

    @lazy
    def _swell(self) -> tuple[Array, Array] | None:
        """Under a free surface: the (1, time, y, x) depth over its usual value, and those times."""
        grid = self.problem.grid
        if grid.depths is None:
            return None
        shares = np.nan_to_num(grid.depths / grid.depth, nan=1.0)
        return np.maximum(shares, _SHALLOWEST)[None], self.problem.seconds

    def _face_shares(self, axis: int) -> tuple[Array, Array]:
        """A cell's section over its two faces' along an axis: their mean, and their difference."""
        geometry = self.geometry
        section = geometry.face_metrics(axis).length * face_depth(self.depth, geometry, axis)
        centre = geometry.determinant * self.depth / geometry.scales[1 - axis]
        centre = centre * geometry.widths(1 - axis)
        before, after = (
            centre / side for side in sides(np.where(section > 0, section, np.inf), axis)
        )
        return (before + after) / 2, (after - before) / 4 * geometry.widths(axis)
