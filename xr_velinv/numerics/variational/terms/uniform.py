"""Flow that is the same everywhere: a mean current, or what weather drives if no wind is given."""

from dataclasses import replace

import numpy as np

from ...constants import HOUR
from ...geometry import Array, Geometry
from ...linalg.layout import Basis
from ...problem import Problem, typical_step
from ..inference.prior import Learn, Prior, uniform
from ..inference.state import State, Term
from .bases import UNIFORM, in_time
from .flow import UniformFlow

SPEED = 0.03  # m/s: the usual rms of the flow that weather drives.
MEMORY = 12 * HOUR
_ADAPTABILITY = 0.0, 0.3


def uniform_flow(
    geometry: Geometry, basis: Basis, prior: Prior, name: str = "uniform flow"
) -> list[Term]:
    """The two terms of a flow that is the same everywhere, given a `prior` in m/s."""
    priors = [
        replace(prior, strengths=(prior.strengths[0] / cell**2,)) for cell in geometry.spacing
    ]
    return [UniformFlow(f"{name} {axis}", basis, priors[axis], axis) for axis in (0, 1)]


def as_unknowns(state: State, velocity: Array) -> Array:
    """The vector of unknowns whose uniform flow is a given (u, v) in m/s."""
    units = np.array([state.unit(f"uniform flow {axis}") for axis in (0, 1)])
    flows = [state.flow(unit, np.zeros(1)).mean(axis=(1, 2, 3)) for unit in units]
    return np.linalg.solve(np.transpose(flows), velocity) @ units


def weather_driven(problem: Problem, share: float, step: float) -> list[Term]:
    """A uniform flow in each step, with a `share` of the usual speed over `step` seconds."""
    knots = long_steps(problem.seconds) if problem.step else problem.seconds
    speed = share * SPEED / np.hypot(1, step / MEMORY)  # A long step averages it.
    prior = Prior(uniform(speed), 0, MEMORY, learn=Learn.SIZE, adaptability=_ADAPTABILITY)
    return uniform_flow(problem.geometry, (in_time(knots, 0), *UNIFORM), prior)


def long_steps(seconds: Array) -> Array:
    """The middle time of each step between images, but for very short steps: a fast flow's knots.

    With knots at the images themselves, a flow that zigzags between them would move nothing and go
    unseen. With one between a close pair, a misplaced image could pass for a jolt of the sea.
    """
    steps = np.diff(seconds)
    return (seconds[1:] + seconds[:-1])[steps > typical_step(steps) / 10] / 2
