"""A diffusivity that is not known."""

from ...problem import Problem
from ..inference.prior import Prior, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import SCALAR

MU = "mu"
MIXING = 0.035  # m/s. At sea the diffusivity is about this times the size of a cell. Fitted.


class Diffusivity(Term):
    """The field is mu in m2/s, the same for every tracer."""

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        return [(slopes.at.tables(self.basis), slopes.spreading)]


def diffusivity(problem: Problem, deviation: float, mean: float = 0.0) -> list[Term]:
    """One diffusivity for the whole scene, with a prior in m2/s; no term if the user gave it."""
    if problem.forcing.mu is not None:
        return []
    return [Diffusivity(MU, SCALAR, Prior(uniform(deviation), mean=mean))]
