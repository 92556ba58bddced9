"""Flow that spreads and gathers, as over upwelling: h (u, v) = grad phi."""

from ...geometry import transform
from ..inference.model import Part, Reading
from ..inference.places import Probe


class Divergence(Part):
    """The field is the velocity potential phi in m2/s, on cubic splines."""

    diverges = True

    def velocity(self, probe: Probe) -> list[Reading]:
        at = probe.at
        by_xi, by_eta = transform(at.sample(at.geometry.metric / at.depth), *probe.of_rates)
        return [
            (at.tables(self.basis, by_xi=True), by_xi),
            (at.tables(self.basis, by_eta=True), by_eta),
        ]
