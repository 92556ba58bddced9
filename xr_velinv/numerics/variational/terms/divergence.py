"""Flow that spreads and gathers, as over upwelling: h (u, v) = grad phi."""

from ...geometry import transform
from ...problem import Problem
from ..inference.places import Probe
from ..inference.prior import Learn, Prior, octaves
from ..inference.state import Reading, Term
from . import eddies
from .bases import CONSTANT, in_space

_SPEED = 0.015  # m/s.
_LENGTHS = 5e3, 40e3  # m.


class Divergence(Term):
    """The field is the velocity potential phi in m2/s, on cubic splines."""

    diverges = True

    def velocity(self, probe: Probe) -> list[Reading]:
        at = probe.at
        by_xi, by_eta = transform(at.sample(at.geometry.metric / at.depth), *probe.of_rates)
        return [
            (at.tables(self.basis, by_xi=True), by_xi),
            (at.tables(self.basis, by_eta=True), by_eta),
        ]


def upwelling(problem: Problem, spacing: int) -> Divergence:
    """The slow flow's divergent part, which is steady. A good background leaves less of it."""
    stated = problem.forcing.background_error
    share = 1.0 if stated is None else min(float(stated.mean()) / eddies.SPEED, 1.0)
    prior = Prior(octaves(share * _SPEED, *_LENGTHS), 1, learn=Learn.SIZE, adaptability=(0.0, 0.0))
    return Divergence("upwelling", (CONSTANT, *in_space(problem.geometry, 3 * spacing / 2)), prior)
