"""A camera's faults, which change a tracer's brightness though nothing is added to the water."""

from dataclasses import dataclass

import numpy as np

from ...geometry import Array, transform
from ...linalg.tables import Table
from ...problem import Problem
from ..inference.prior import Learn, Prior, smooth, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import CONSTANT, UNIFORM, in_space, in_time

VIGNETTE = "vignette"
_FLICKER = 0.01  # A first guess, as a share of the tracer's spread.
_DIMMING = 0.03  # A first guess at the share by which the light falls across a frame.


@dataclass(frozen=True)
class Flicker(Term):
    """The field is each frame's own brightness, with a knot at each.

    It multiplies the tracer's departure from a typical `level`; or with none it is simply added.
    """

    tracer: int
    level: float | None

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        if slopes.tracer != self.tracer:
            return []
        time, y, x = slopes.at.tables(self.basis)
        steps = np.diff(self.basis[0].breaks)[time.index[:, :1]]
        rate = Table(time.index, np.array([-1.0, 1.0]) / steps, time.columns)
        return [((rate, y, x), 1.0 if self.level is None else slopes.value - self.level)]


@dataclass(frozen=True)
class Vignette(Term):
    """The field is the log of a fixed light on one tracer. Water that moves into it brightens."""

    tracer: int

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        if slopes.tracer != self.tracer:
            return []
        at = slopes.at
        by_xi, by_eta = transform(at.geometry.inverse, *(slopes.value * slopes.carried))
        return [
            (at.tables(self.basis, by_xi=True), by_xi),
            (at.tables(self.basis, by_eta=True), by_eta),
        ]


def flicker(seconds: Array, k: int, level: float, spread: float) -> list[Term]:
    """The gain and the offset of tracer `k`'s frames at some `seconds`."""
    basis = in_time(seconds, 0), *UNIFORM
    return [
        Flicker(f"{name} {k}", basis, Prior(uniform(size), memory=1e-9, learn=Learn.SIZE), k, about)
        for name, size, about in (("gain", _FLICKER, level), ("offset", _FLICKER * spread, None))
    ]


def vignette(problem: Problem, k: int) -> Term:
    """A light that varies smoothly over the whole frame."""
    side = max(problem.geometry.shape)
    prior = Prior(
        smooth(_DIMMING / side / problem.cell, side * problem.cell / 2), 1, learn=Learn.SIZE
    )
    return Vignette(f"{VIGNETTE} {k}", (CONSTANT, *in_space(problem.geometry, side)), prior, k)
