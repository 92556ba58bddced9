"""Water that runs through the tracer's pattern without taking all of it along."""

from dataclasses import dataclass

from ...geometry import Array
from ..inference.model import Imprint, Part, Reading


@dataclass(frozen=True)
class Lag(Part):
    """The field is the share of a known flow that one tracer does not follow.

    Mixing and exchange with the air wear down what a current brings, so a pattern moves more
    slowly than its water. Without this part the fit would slow the water to match, and cancel a
    good background. `maps` is that flow: (u or v, time, y, x) in m/s, at `seconds` or steady.
    """

    tracer: int
    maps: Array
    seconds: Array

    def gain(self, imprint: Imprint) -> list[Reading]:
        if imprint.tracer != self.tracer:
            return []
        known = imprint.at.sample_series(self.maps, self.seconds)
        return [(imprint.at.tables(self.basis), imprint.advection.of(known))]
