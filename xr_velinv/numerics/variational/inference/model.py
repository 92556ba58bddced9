"""A model is a list of parts. Each is a spline field, with a prior and its effect on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...diffusion import face_depth
from ...filters import fill_nearest
from ...geometry import Array, Geometry, sides, transform
from ...lazy import lazy
from ...linalg.design import AtPoints, Design, OnLattice, Term
from ...linalg.layout import Basis, layout_of
from ...linalg.tables import Tables
from ...problem import Problem
from .places import Places, Probe
from .prior import Penalty, Prior

Reading = tuple[Tables, Any]  # A field read through tables, times a number or a map.


class Imprint(NamedTuple):
    """What a part may need of one tracer to say how it changes it. Maps are (time, y, x).

    `advection` probes along the gradient, `contrast` is that gradient's size per metre, and
    `spreading` is the diffusion term for a diffusivity of 1 m2/s. `fresh` is the share of a row's
    time that lies in its own step: what an image brings, such as its offset, counts by that much.
    """

    tracer: int
    advection: Probe
    contrast: Array
    spreading: Array
    fresh: Array | float = 1.0

    @property
    def at(self) -> Places:
        return self.advection.at


@dataclass(frozen=True)
class Part:
    """One unknown field. A subclass overrides whichever of the three effects it has."""

    name: str
    basis: Basis
    prior: Prior
    diverges: ClassVar[bool] = False
    felt: ClassVar[bool] = True  # Whether its velocity carries the tracers.

    @property
    def moves(self) -> bool:
        """Whether it is part of the velocity."""
        return type(self).velocity is not Part.velocity

    def velocity(self, probe: Probe) -> list[Reading]:
        """Its share of the velocity, in m/s."""
        return []

    def gain(self, imprint: Imprint) -> list[Reading]:
        """Its share of the tracer's change following the water, per second."""
        return []

    def streamfunction(self, at: Places) -> list[Reading]:
        """Its flow's streamfunction in m2/s, if it has one in closed form."""
        return []


class Model:
    """Parts on a problem's grid. `flux` reads them as a C-grid model would."""

    def __init__(self, problem: Problem, parts: list[Part], flux: bool = False) -> None:
        self.problem, self.parts, self.flux = problem, parts, flux
        self.layout = layout_of(tuple(part.basis for part in parts))
        self.depth = fill_nearest(problem.depth / problem.mean_depth)

    @property
    def geometry(self) -> Geometry:
        return self.problem.geometry

    @lazy
    def penalties(self) -> dict[str, Penalty]:
        return {
            part.name: Penalty(self.layout, field, part.prior, self.geometry.spacing)
            for field, part in enumerate(self.parts)
        }

    def cells(self, seconds: Array) -> Places:
        """Every cell, at some times."""
        y, x = self.geometry.axes
        down, across = ((a.edges[:-1], a.edges[1:]) if self.flux else None for a in (y, x))
        return Places(
            self.geometry, self.depth, seconds, y.centres, x.centres, False, (down, across)
        )

    def points(self, seconds: Array, eta: Array, xi: Array) -> Places:
        return Places(self.geometry, self.depth, seconds + np.zeros(len(xi)), eta, xi, True)

    def component(self, seconds: Array, k: int) -> Design:
        """u (0) or v (1) at every cell. A model's own is the mean of its two faces'."""
        probe, geometry = Probe(self.cells(seconds), 1.0 - k, float(k)), self.geometry
        if self.flux and geometry.faces is not None:
            (mean_eta, step_eta), (mean_xi, step_xi) = map(self._face_shares, (0, 1))
            of_xi, of_eta = probe.of_rates
            east, north = transform(
                geometry.inverse.swapaxes(0, 1), of_xi * mean_xi, of_eta * mean_eta
            )
            probe = Probe(probe.at, east, north, of_xi * step_xi - of_eta * step_eta)
        return self.velocity(probe)

    def flow(self, solution: Array, seconds: Array) -> Array:
        """(u or v, time, y, x) in m/s."""
        return np.array([self.component(seconds, k).predict(solution) for k in (0, 1)])

    def design(self, at: Places, readings: list[list[Reading]]) -> Design:
        """The sum of each part's readings, as rows."""
        terms = [Term(field, *one) for field, own in enumerate(readings) for one in own]
        return (AtPoints if at.scattered else OnLattice)(self.layout, terms)

    def velocity(self, probe: Probe) -> Design:
        return self.design(probe.at, [part.velocity(probe) for part in self.parts])

    def budget(self, imprint: Imprint) -> Design:
        """Advection less the other changes: what minus the tracer's tendency should equal."""
        readings = [
            (part.velocity(imprint.advection) if part.felt else [])
            + [(tables, -factor) for tables, factor in part.gain(imprint)]
            for part in self.parts
        ]
        return self.design(imprint.at, readings)

    def only(self, solution: Array, wanted: Callable[[Part], bool]) -> Array:
        """A solution with every part set to zero but those for which `wanted(part)` holds."""
        kept = np.repeat([bool(wanted(part)) for part in self.parts], np.diff(self.layout.starts))
        return solution * kept

    def _face_shares(self, axis: int) -> tuple[Array, Array]:
        """A cell's section over its two faces' along an axis: their mean, and their difference."""
        geometry = self.geometry
        section = geometry.face_metrics(axis).length * face_depth(self.depth, geometry, axis)
        own = geometry.determinant * self.depth / geometry.scales[1 - axis]
        own = own * geometry.widths(1 - axis)
        before, after = (own / side for side in sides(np.where(section > 0, section, np.inf), axis))
        return (before + after) / 2, (after - before) / 4 * geometry.widths(axis)
