"""Whatever adds tracer or takes it away: heating, rain, growth, mixing from below."""

import numpy as np

from ...constants import HOUR
from ...linalg.splines import Knots
from ...problem import Problem
from ..inference.prior import Learn, Prior, rough, uniform
from ..inference.state import Reading, TracerSlopes, TracerTerm
from .bases import CONSTANT, UNIFORM, in_space, in_time

# Sizes are speeds in m/s, which are multiplied by the tracer's gradient, so they suit any tracer.
STANDING = 0.01  # Fitted.
_HEATING = 0.04
_PATCHES, _MEMORY = 36e3, 8 * HOUR  # Of the heating, in m and s.


class Source(TracerTerm):
    """The field is a source of one tracer, in its units per second."""

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        return [(slopes.at.tables(self.basis), slopes.step_share)]


class StandingFronts(Source):
    """The field is a speed in m/s, and the source is that times the tracer's mean gradient.

    A front may stand still while water runs through it, held by mixing or by a slope. This term
    takes such fronts up, so that the flow is read from the way that their anomalies move.
    """

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        clear = np.maximum((slopes.contrast > 0).sum(axis=0), 1)
        squares = (slopes.contrast**2).sum(axis=0) / clear
        return [(slopes.at.tables(self.basis), np.sqrt(squares + 0.01 * squares.mean()))]


def offsets(problem: Problem, k: int, contrast: float) -> Source:
    """An even change of tracer `k` in each step. `contrast` is its rms gradient per metre."""
    steps = in_time(problem.seconds, 0, degree=0)
    return Source(f"offset {k}", (steps, *UNIFORM), Prior(uniform(10 * contrast), memory=1.0), k)


def weather_heating(problem: Problem, spacing: int, k: int, contrast: float) -> Source:
    """A source as wide as the weather's patches, on linear splines."""
    knot = spacing * problem.cell
    step = float(np.clip(_PATCHES, 2 * knot, 4 * knot))
    strengths = rough(_HEATING * contrast, 3 * step / 2, step)
    basis = _heating_times(problem), *in_space(problem.geometry, step / problem.cell, 1)
    return Source(f"heating {k}", basis, Prior(strengths, 0, _MEMORY, learn=Learn.SIZE), k)


def standing_fronts(problem: Problem, spacing: int, k: int) -> StandingFronts:
    """The steady source that holds tracer `k`'s fronts in place, on linear splines."""
    knot, basis = spacing * problem.cell, (CONSTANT, *in_space(problem.geometry, spacing, 1))
    return StandingFronts(f"fronts {k}", basis, Prior(rough(STANDING, knot / 2, knot)), k)


def _heating_times(problem: Problem) -> Knots:
    """The heating's knots in time: a value in each step if they are few, or else up to a dozen."""
    seconds = problem.seconds
    steps = in_time(seconds, 0, degree=0)
    return steps if steps.count <= 8 else in_time(seconds, max(_MEMORY / 2, np.ptp(seconds) / 12))
