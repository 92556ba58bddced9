"""The slow flow of the sea: eddies and jets, which are fine in space and outlast days of cloud."""

from dataclasses import replace

import numpy as np

from ...constants import DAY
from ...filters import blur_known, spread_known
from ...geometry import Array
from ...problem import Problem
from ..inference.prior import Learn, Prior, octaves
from .bases import in_space, in_time
from .flow import Flow

FLOW = "flow"  # The name of every model's main streamfunction.
SPEED = 0.2  # m/s, as the rms of one component. Fitted.
_IN_A_LAGOON = 0.08  # m/s. Such water is too narrow and too shallow for the sea's eddies.
FINEST = 2.5  # Cells. Finer eddies would hang on where the knots fall.
WIDEST = 120e3  # m.
MEMORY = 12 * DAY
KNOT_INTERVAL = 3 * DAY
NEARBY = 40e3  # m, within which eddies gain the variance of the current that sheds them.
_MOST_NEAR = 12  # The most cells that count as near, and the fewest such spans across a scene.
_ADAPTABILITY = 0.0, 0.5  # The evidence may make the eddies faster, but never slower.


def eddies(
    problem: Problem,
    spacing: float,
    variance: Array | float,
    lengths: tuple[float, float] | None = None,
    name: str = FLOW,
) -> Flow:
    """Eddies on knots `spacing` cells apart, with equal energy in each octave of `lengths` (m).

    `variance` is that of one component in (m/s)^2: a number, or a (y, x) map.
    """
    shortest, longest = lengths or (FINEST * problem.cell, WIDEST)
    if (lagoons := problem.grid.shore.lagoons).any():
        variance = np.where(lagoons, np.minimum(variance, _IN_A_LAGOON**2), variance)
    least = float(np.min(variance))
    prior = Prior(
        octaves(least**0.5, shortest, longest),
        lowest=1,
        memory=MEMORY,
        learn=Learn.SIZE,
        adaptability=_ADAPTABILITY,
        stiffness=least / variance if isinstance(variance, np.ndarray) else None,
    )
    times = in_time(problem.seconds, KNOT_INTERVAL)
    return Flow(name, (times, *in_space(problem.geometry, spacing)), prior)


def with_learning(flow: Flow, learn: Learn) -> Flow:
    """The same term, with another rule for what the evidence may change of its prior."""
    return replace(flow, prior=replace(flow.prior, learn=learn))


def speed_nearby(flow: Array, problem: Problem) -> Array:
    """A (y, x) map of one component's mean square, half from nearby and half from the scene."""
    power = np.where(problem.dry, np.nan, (flow**2).mean(axis=0))
    cells = max(NEARBY / 2 / max(problem.geometry.spacing), 2.0)
    cells = min(cells, min(power.shape) / _MOST_NEAR, _MOST_NEAR)
    return (blur_known(power, cells, problem.geometry) + np.nanmean(power)) / 2


def energy_nearby(problem: Problem, flow: Array) -> Array:
    """A (y, x) map of one component's mean square nearby, for a (u or v, time, y, x) flow."""
    power = np.where(problem.dry, np.nan, np.mean(np.square(flow), axis=(0, 1)))
    return spread_known(power, NEARBY / np.array(problem.geometry.spacing))
