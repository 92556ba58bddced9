"""A tracer that is lost in proportion to itself, as a dye is when it bleaches in the sun."""

from dataclasses import dataclass

from ..inference.state import Reading, TracerSlopes, TracerTerm

DECAY = "decay"


@dataclass(frozen=True)
class Decay(TracerTerm):
    """The field is the rate of one tracer's decay, in 1/s.

    It acts on the departure from a typical `level`, and an even source takes the rest. So the rate
    rests on how the pattern fades, and not on a camera's dark level or the zero of the units.
    """

    level: float

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        return [(slopes.at.tables(self.basis), self.level - slopes.value)]
