"""The ocean prior: the currents, fronts and mixing that a real sea has, corrected by its images.

Where a front stands still, a source cancels its advection, and the evidence would drop both. So
each term has a physical size, which the evidence may raise but not lower. `ocean_terms` lists the
unknowns, `ocean_equations` ties them to the data, and `ocean_errors` adds what no image shows.
"""

from dataclasses import dataclass

import numpy as np

from ...constants import HOUR
from ...geometry import Array
from ...problem import Problem
from ..inference.noise import Noise, correlation
from ..inference.posterior import Posterior
from ..inference.state import State
from ..observations.pairs import velocity_ratio
from ..observations.tracer import tracer_equations
from ..preparation.clean import AT_SEA, ProcessNoise
from ..settings import Form, Request
from ..terms import eddies
from . import ocean_errors
from .model import Model, Start
from .ocean_equations import DAILY, OceanEquations

# One factorisation's limits: its knots, and the cells of all its images.
MOST_KNOTS, _MOST_CELLS = 8_000, 2_800_000
# Cells. Up to this many the knots are two cells apart, so that it hardly matters where they fall.
_CLOSE_KNOTS_TO = 10_000
MANY_PIXELS = 500_000  # In a window. Up to this many, a solve is cheap.
# The grid is halved until a fast current, in m/s, moves the water only so many cells in a step.
_FAST_CURRENT, _REACH = 0.5, 2.5
_FEWEST_CELLS = 30  # Across the coarsest grid.


@dataclass(frozen=True)
class OceanPrior(Model):
    """The model for a real sea, whose tracer equation is wrong over several cells at a time."""

    at_sea, longest_gap = True, 3 * HOUR
    useful_error = 0.65  # Much of its flow is assumed, and may not be there.

    @classmethod
    def of(cls, problem: Problem, request: Request) -> "OceanPrior":
        """The model with a source, a divergence and a warp, unless the user ruled them out."""
        form = Form(
            spacing=request.spacing or 2 + (problem.dry.size > _CLOSE_KNOTS_TO),
            order=4 if request.recipe.order == "auto" else request.recipe.order,
            source=request.source is not False,
            divergent=request.divergent is not False,
            warp=request.warp is not False and problem.images.tendency is None,
        )
        return cls(request, form)

    def equations(self, problem: Problem, start: Start) -> OceanEquations:
        return OceanEquations(self, problem, start.flow)

    def solves(self, problem: Problem, start: Start) -> int:
        """Five, or three if solves on a coarser grid have already brought the warp near."""
        return 3 if self.solves_on_half(problem) else 5

    def solves_on_half(self, problem: Problem) -> int:
        """Three if the water may move far in a step, or that motion would not be found at all.

        Otherwise a large window makes two there, since they cost far less than on its own grid.
        """
        if not self.form.warp or min(problem.geometry.shape) < 2 * _FEWEST_CELLS:
            return 0
        return 3 if _may_move_far(problem) else 2 * (problem.tracers.size > MANY_PIXELS)

    def largest_side(self, problem: Problem) -> int:
        images = len(problem.tracers) * len(problem.seconds)
        return int(min(np.sqrt(MOST_KNOTS) * self.form.spacing, np.sqrt(_MOST_CELLS / images)))

    def noise_for_finer_grid(self, posterior: Posterior) -> dict[str, Noise]:
        """The noise that the coarser grid found, since the sea's errors are several cells wide.

        Between daily images much of it is the warp's own error, which each grid has to find anew.
        """
        if posterior.state.problem.step >= DAILY:
            return {}
        names = tracer_equations(posterior)
        return {name: posterior.observations[name].learn(name, posterior) for name in names}

    def process_noise(self, problem: Problem) -> ProcessNoise:
        return AT_SEA

    def tracer_velocity(self, problem: Problem, flow: Array) -> Array:
        return velocity_ratio(problem, flow) * flow

    def climate(self, state: State, flow: Array, turnover: float) -> tuple[Array, float]:
        """A forecast tends to the sea's usual eddies, which are stronger along its fronts."""
        fronts = ocean_errors.front_energy(state.problem, state.terms)
        return eddies.SPEED**2 + fronts, eddies.MEMORY


def _may_move_far(problem: Problem) -> bool:
    """Whether a fast current would cross several cells in a step, or the images show that one does.

    They show it if the tracer's slopes are poorly correlated from one image to the next.
    """
    if _FAST_CURRENT * problem.step > _REACH * min(problem.geometry.spacing):
        return True
    slopes = np.nan_to_num(problem.tracers[0, :, :, 2:] - problem.tracers[0, :, :, :-2])
    return len(slopes) > 1 and correlation(slopes, 0) < 0.5
