"""Whatever adds tracer or takes it away: heating, rain, growth, mixing from below."""

from dataclasses import dataclass

import numpy as np

from ..inference.model import Imprint, Part, Reading


@dataclass(frozen=True)
class Source(Part):
    """The field is a source of one tracer, in its units per second."""

    tracer: int

    def gain(self, imprint: Imprint) -> list[Reading]:
        return (
            [(imprint.at.tables(self.basis), imprint.fresh)]
            if imprint.tracer == self.tracer
            else []
        )


class StandingFronts(Source):
    """The field is a speed in m/s, and the source is that times the tracer's mean gradient.

    A front may stand still while water runs through it, held by mixing or by a slope. This part
    takes such fronts up, so that the flow is read from the way that their anomalies move.
    """

    def gain(self, imprint: Imprint) -> list[Reading]:
        if imprint.tracer != self.tracer:
            return []
        clear = np.maximum((imprint.contrast > 0).sum(axis=0), 1)
        squares = (imprint.contrast**2).sum(axis=0) / clear
        return [(imprint.at.tables(self.basis), np.sqrt(squares + 0.01 * squares.mean()))]
