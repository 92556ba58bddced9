"""The difference between the flow of the layer that holds a tracer and that of the surface."""

from dataclasses import dataclass

from ..inference.model import Imprint, Part, Reading


@dataclass(frozen=True)
class Shear(Part):
    """The field is a speed in m/s along u (`axis` 0) or v (1), which only the tracers feel.

    Wind drives the surface across the mixed layer beneath it. Images alone cannot tell the two
    apart, but a background can, and must not be dragged towards the layer's flow.
    """

    axis: int

    def gain(self, imprint: Imprint) -> list[Reading]:
        probe = imprint.advection
        return [(imprint.at.tables(self.basis), probe.along_y if self.axis else probe.along_x)]
