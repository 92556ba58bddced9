"""A diffusivity that is not known."""

from ..inference.model import Imprint, Part, Reading


class Diffusivity(Part):
    """The field is mu in m2/s, the same for every tracer."""

    def gain(self, imprint: Imprint) -> list[Reading]:
        return [(imprint.at.tables(self.basis), imprint.spreading)]
