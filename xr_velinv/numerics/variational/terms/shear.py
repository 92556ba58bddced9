"""The difference between the flow of the layer that holds a tracer and that of the surface."""

from dataclasses import dataclass

from ...problem import Problem
from ..inference.prior import Prior, rough, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import CONSTANT, SCALAR, in_space

SPEED = 0.1  # m/s.
_LENGTH = 70e3  # m.


@dataclass(frozen=True)
class Shear(Term):
    """The field is a speed in m/s along u (`axis` 0) or v (1), which only the tracers feel.

    Wind drives the surface across the mixed layer beneath it. Images alone cannot tell the two
    apart, but a background can, and must not be dragged towards the layer's flow.
    """

    axis: int

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        probe = slopes.advection
        return [(slopes.at.tables(self.basis), probe.along_y if self.axis else probe.along_x)]


def shear(problem: Problem, spacing: int) -> list[Term]:
    """A steady shear along u and v: its mean, and a wide pattern.

    A geostrophic background has none of the wind's shear, which is most of it.
    """
    speed = SPEED / (4 if problem.forcing.geostrophic else 1)
    step = max(_LENGTH, 2 * spacing * problem.cell)
    wide = CONSTANT, *in_space(problem.geometry, step / problem.cell, 1)
    table = ("shear", wide, rough(speed, _LENGTH, step)), ("mean shear", SCALAR, uniform(speed))
    return [
        Shear(f"{name} {axis}", basis, Prior(strengths), axis)
        for name, basis, strengths in table
        for axis in (0, 1)
    ]
