"""A velocity whose pattern is known beforehand, such as a user's background."""

from dataclasses import dataclass

from ...geometry import Array
from ..inference.places import Probe
from ..inference.state import Reading, Term


@dataclass(frozen=True)
class Pattern(Term):
    """The field multiplies `maps`: (u or v, time, y, x) in m/s, at `seconds` or steady."""

    maps: Array
    seconds: Array

    def velocity(self, probe: Probe) -> list[Reading]:
        known = probe.at.sample_series(self.maps, self.seconds)
        return [(probe.at.tables(self.basis), probe.of(known))]
