"""A velocity whose pattern is known beforehand, such as a user's background."""

from dataclasses import dataclass, field

import numpy as np

from ...geometry import Array, transform
from ..inference.places import Places, Probe
from ..inference.state import Reading, Term


@dataclass(frozen=True)
class Pattern(Term):
    """The field multiplies `maps`: (u or v, time, y, x) in m/s, at `seconds` or steady.

    If they are geostrophic, `levels` has their (1, time, y, x) sea level in m.
    """

    maps: Array
    seconds: Array
    levels: Array | None = field(default=None, kw_only=True)

    def velocity(self, probe: Probe) -> list[Reading]:
        known = probe.at.sample_series(self.maps, self.seconds)
        at, factor = probe.at, probe.of(known)
        if probe.twist is not None:  # A C-grid's flux form also feels the flow's strain in a cell.
            across, down = (probe.volume * a for a in transform(at.geometry.inverse, *known))
            strain = (np.gradient(across, axis=-1) - np.gradient(down, axis=-2)) / 2
            factor = factor + probe.twist * strain / probe.volume
        return [(at.tables(self.basis), factor)]

    def sea_level(self, at: Places) -> list[Reading]:
        if self.levels is None:
            return []
        return [(at.tables(self.basis), at.sample_series(self.levels, self.seconds)[0])]
