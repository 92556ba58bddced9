"""Flow without divergence: h (u, v) = (psi_y, -psi_x), with h the depth over its mean."""

from dataclasses import dataclass, field

from ...geometry import Array
from ..inference.places import Places, Probe
from ..inference.state import Reading, Term


@dataclass(frozen=True)
class Flow(Term):
    """The field is the streamfunction psi in m2/s, on cubic splines.

    A flow that is geostrophic has a `balance`: a map of its sea level over psi, -f / g.
    """

    balance: Array | None = field(default=None, kw_only=True)

    def velocity(self, probe: Probe) -> list[Reading]:
        of_xi_slope, of_eta_slope = probe.of_slopes
        readings = [
            (probe.at.tables(self.basis, by_xi=True), of_xi_slope),
            (probe.at.tables(self.basis, by_eta=True), of_eta_slope),
        ]
        if probe.twist is not None:
            readings.append((probe.at.tables(self.basis, True, True), probe.twist / probe.volume))
        return readings

    def streamfunction(self, at: Places) -> list[Reading]:
        return [(at.tables(self.basis), 1.0)]

    def sea_level(self, at: Places) -> list[Reading]:
        return [] if self.balance is None else [(at.tables(self.basis), at.sample(self.balance))]


@dataclass(frozen=True)
class UniformFlow(Term):
    """The field is psi's mean change from cell to cell along array axis 0 or 1, in m2/s.

    It stands apart from `Flow`, whose splines cannot slope across a periodic domain, and whose
    prior would otherwise have to allow for a drift much faster than the eddies.
    """

    axis: int

    def velocity(self, probe: Probe) -> list[Reading]:
        return [(probe.at.tables(self.basis), probe.of_slopes[1 - self.axis])]

    def streamfunction(self, at: Places) -> list[Reading]:
        return [(at.tables(self.basis), at.xi if self.axis else at.eta[:, None])]
