"""An image that is placed slightly wrong, which looks like a jolt of the whole sea."""

from dataclasses import dataclass

from ...problem import Problem
from ..inference.prior import Learn, Prior, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import UNIFORM, in_time

# A first guess at the shift in cells, and how readily the evidence may raise it. Under the ocean
# prior that is slowly, or shifts could take up a tide. For a conserved tracer the guess is tiny:
# its equation shows any real shift, and a false one would slow a steady drift.
AT_SEA, IF_SHOWN = (0.06, 0.5), (0.003, 1.0)


@dataclass(frozen=True)
class Navigation(Term):
    """The field is each image's shift in m along u (`axis` 0) or v (1), with a knot at each.

    Between passes that are minutes apart, a shift of 300 m would otherwise read as a swift current.
    """

    axis: int

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        slope = slopes.advection.along_y if self.axis else slopes.advection.along_x
        return [(slopes.at.rate_tables(self.basis), slope * slopes.step_share)]


def navigation(problem: Problem, cells: float, growth: float) -> list[Term]:
    """The terms, if three or more images may have been taken from orbit."""
    from_orbit = problem.grid.coriolis is not None and problem.geometry.faces is None
    if not from_orbit or len(problem.seconds) < 3:
        return []
    strengths = uniform(cells * problem.cell)
    prior = Prior(strengths, memory=1.0, learn=Learn.SIZE, adaptability=(1.0, growth))
    basis = in_time(problem.seconds, 0), *UNIFORM
    return [Navigation(f"navigation {axis}", basis, prior, axis) for axis in (0, 1)]
