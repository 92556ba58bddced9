"""A camera's faults, which change a tracer's brightness though nothing is added to the water."""

from dataclasses import dataclass

from ...geometry import Array, transform
from ...problem import Problem
from ..inference.prior import Learn, Prior, smooth, uniform
from ..inference.state import Reading, Term, TracerSlopes, TracerTerm
from .bases import CONSTANT, UNIFORM, in_space, in_time

VIGNETTE = "vignette"
_FLICKER = 0.01  # A first guess, as a share of the tracer's spread.
_DIMMING = 0.03  # A first guess at the share by which the light falls across a frame.


@dataclass(frozen=True)
class Flicker(TracerTerm):
    """The field is each frame's own brightness, with a knot at each.

    It multiplies the tracer's departure from a typical `level`; or with none it is simply added.
    """

    level: float | None

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        rates = slopes.at.rate_tables(self.basis)
        return [(rates, 1.0 if self.level is None else slopes.value - self.level)]


class Vignette(TracerTerm):
    """The field is the log of a fixed light on one tracer. Water that moves into it brightens."""

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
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
