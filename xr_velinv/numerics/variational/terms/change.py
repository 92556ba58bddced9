"""How a conserved tracer's flow changes through a window: its trend, its bend, and so on."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...geometry import Array
from ..inference.places import Places, Probe
from ..inference.state import Reading
from .flow import Flow


def course(degree: int, seconds: Array, span: tuple[float, float]) -> Array:
    """A polynomial in time that is 1 at the end of a `span`, and stays level outside it.

    Frames tell most about the steps in the middle of a window, by a parabola. Gegenbauer's
    polynomials are orthogonal under that weight, so the size of each is learnt by itself.
    """
    share = np.clip(2 * (seconds - span[0]) / (span[1] - span[0]) - 1, -1, 1)
    return special.eval_gegenbauer(degree, 1.5, share) / special.eval_gegenbauer(degree, 1.5, 1.0)


@dataclass(frozen=True)
class Change(Flow):
    """The field is a streamfunction in m2/s, which is multiplied by its `course` in time."""

    degree: int
    span: tuple[float, float]

    def velocity(self, probe: Probe) -> list[Reading]:
        return self._in_time(super().velocity(probe), probe.at)

    def streamfunction(self, at: Places) -> list[Reading]:
        return self._in_time(super().streamfunction(at), at)

    def _in_time(self, readings: list[Reading], at: Places) -> list[Reading]:
        size = at.in_time(course(self.degree, at.seconds, self.span))
        return [(tables, factor * size) for tables, factor in readings]
