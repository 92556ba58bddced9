"""An image that is placed slightly wrong, which looks like a jolt of the whole sea."""

from dataclasses import dataclass

import numpy as np

from ...linalg.tables import Table
from ...problem import Problem
from ..inference.prior import Learn, Prior, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import UNIFORM, in_time

# A first guess in cells, and how readily it grows. At sea that is slowly, or it could take up a
# tide. An exact equation shows any real shift, and a false one would slow a steady drift.
AT_SEA, IF_SHOWN = (0.06, 0.5), (0.003, 1.0)


@dataclass(frozen=True)
class Navigation(Term):
    """The field is each image's shift in m along u (`axis` 0) or v (1), with a knot at each.

    Between passes that are minutes apart, a shift of 300 m would otherwise read as a swift current.
    """

    axis: int

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        time, *space = slopes.at.tables(self.basis)
        steps = np.diff(self.basis[0].breaks)[time.index[:, :1]]
        speed = Table(time.index, np.array([-1.0, 1.0]) / steps, time.columns)
        slope = slopes.advection.along_y if self.axis else slopes.advection.along_x
        return [((speed, space[0], space[1]), slope * slopes.step_share)]


def navigation(problem: Problem, cells: float, growth: float) -> list[Term]:
    """The terms, if three or more images may have been taken from orbit."""
    from_orbit = problem.grid.coriolis is not None and problem.geometry.faces is None
    if not from_orbit or len(problem.seconds) < 3:
        return []
    strengths = uniform(cells * problem.cell)
    prior = Prior(strengths, memory=1.0, learn=Learn.SIZE, adaptability=(1.0, growth))
    basis = in_time(problem.seconds, 0), *UNIFORM
    return [Navigation(f"navigation {axis}", basis, prior, axis) for axis in (0, 1)]
