"""Water that runs through the tracer's pattern without taking all of it along."""

from dataclasses import dataclass

from ...geometry import Array
from ...problem import Problem
from ..inference.prior import Prior, rough, uniform
from ..inference.state import Reading, Term, TracerSlopes, TracerTerm
from .bases import CONSTANT, SCALAR, in_space

SHARE = 0.3  # The standard deviation of the lag.


@dataclass(frozen=True)
class Lag(TracerTerm):
    """The field is the share of a known flow that one tracer does not follow.

    Mixing and exchange with the air wear down what a current brings, so a pattern moves more
    slowly than its water. Without this term the fit would slow the water to match, and cancel a
    good background. `maps` is that flow: (u or v, time, y, x) in m/s, at `seconds` or steady.
    """

    maps: Array
    seconds: Array

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        known = slopes.at.sample_series(self.maps, self.seconds)
        return [(slopes.at.tables(self.basis), slopes.advection.of(known))]


def lag(problem: Problem, spacing: int, background: Array) -> list[Term]:
    """For each tracer, its mean lag behind a background, and one that varies from knot to knot.

    A geostrophic current is that of the tracer's own layer, so less is allowed behind it.
    """
    share = SHARE / (3 if problem.forcing.geostrophic else 1)
    knot, fine = spacing * problem.cell, (CONSTANT, *in_space(problem.geometry, spacing, 1))
    table = ("lag", SCALAR, uniform(share)), ("local lag", fine, rough(share, knot, knot))
    return [
        Lag(f"{name} {k}", basis, Prior(strengths), k, background, problem.seconds)
        for k in range(len(problem.tracers))
        for name, basis, strengths in table
    ]
