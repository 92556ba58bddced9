"""A diffusivity that is not known."""

from ...geometry import transform
from ...problem import Problem
from ..inference.prior import Learn, Prior, smooth, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import CONSTANT, SCALAR, in_space

MU, MU_MAP = "mu", "mu map"
_MOST_KNOTS = 48  # Across a map of it.
MIXING = 0.035  # m/s. At sea the diffusivity is about this times the size of a cell. Fitted.


class Diffusivity(Term):
    """The field is mu in m2/s, the same for every tracer."""

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        return [(slopes.at.tables(self.basis), slopes.spreading)]


class DiffusivityMap(Term):
    """The field is what mu has beyond its one number, on cubic splines.

    Its slope counts too, since div(mu grad c) = mu laplacian(c) + grad(mu) . grad(c).
    """

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        at = slopes.at
        by_xi, by_eta = transform(at.geometry.metric, *slopes.advection.of_rates)
        return [
            (at.tables(self.basis), slopes.spreading),
            (at.tables(self.basis, by_xi=True), by_xi),
            (at.tables(self.basis, by_eta=True), by_eta),
        ]


def diffusivity_map(problem: Problem, spacing: int, deviation: float, learn: Learn) -> Term:
    """On knots at least twice the flow's `spacing` apart, with a guess at its spread in m2/s."""
    cells = max(2 * spacing, 4, max(problem.geometry.shape) / _MOST_KNOTS)
    prior = Prior(smooth(deviation, 4 * cells * problem.cell), learn=learn)
    return DiffusivityMap(MU_MAP, (CONSTANT, *in_space(problem.geometry, cells)), prior)


def diffusivity(problem: Problem, deviation: float, mean: float = 0.0) -> list[Term]:
    """One diffusivity for the whole scene, with a prior in m2/s; no term if the user gave it."""
    if problem.forcing.mu is not None:
        return []
    return [Diffusivity(MU, SCALAR, Prior(uniform(deviation), mean=mean))]
