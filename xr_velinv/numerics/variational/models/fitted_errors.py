"""The representation error of a conserved tracer, whose priors are fitted to the data.

Its posterior knows the noise, and no more. It has never seen the flow that follows the contours. It
takes part of an inexact equation's error for flow, which then leaves no residual. And it can take
noise in the gradient for bends in the contours, or a pattern in the heating for motion.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...problem import Problem, Status
from ..inference.noise import correlation
from ..inference.posterior import Posterior
from ..inference.state import State
from ..observations import residuals
from ..observations.tracer import tracer_equations
from ..settings import Form
from ..terms import eddies, uniform
from ..terms.diffusivity import MU, MU_MAP
from ..terms.null_space import null_space
from ..terms.unobserved import RandomEddies, Unobserved
from .model import Estimate

LEAST_CURRENT = 0.5  # m/s: a uniform flow of this speed is always allowed for.
ROUGH_GUESS = 0.3  # The share of the speed by which a background or a seed may at first be wrong.
ORDINARY_CURRENT = 0.1  # m/s.
# The flow's relative error over the equation's relative residual: in a plain fit, and where another
# field takes up most of the equation's error and so hides it. Fitted.
_PER_RESIDUAL, _PER_HIDDEN_RESIDUAL = 0.3, 2.0
LARGEST_ERROR = 0.35  # The most relative error that an inexact equation gives the flow. Fitted.
_WEAKEST_ADVECTION = 0.12  # Advection under this share of the sources' pattern is swamped.
_STRAIGHT = 1e-4  # Contours are straight if their direction's variance is under this, in rad^2.


def relative_error(problem: Problem, form: Form, residual: float) -> float:
    """The relative error of an instant's flow, given its equation's relative `residual`."""
    hidden = form.has_source_or_divergence or problem.grid.unused_depth
    return (_PER_HIDDEN_RESIDUAL if hidden else _PER_RESIDUAL) * residual


def estimated(
    posterior: Posterior,
    form: Form,
    time_degree: int,
    share: float,
    beyond: Array | float = 0.0,
    more_modes: Sequence[Array] = (),
) -> Estimate:
    """The estimate from a posterior, with the null space and the equation's error in its errors.

    That error has made the flow wrong by a `share` of itself. `beyond` is any further (y, x)
    variance of the flow in (m/s)^2. Each of `more_modes` is a vector of unknowns that is one
    standard deviation of a further error.
    """
    state, problem = posterior.state, posterior.state.problem
    mean, status = posterior.solution, Status(0)
    modes = null_space(
        posterior, problem.tracers[0, problem.clearest(1)], residuals.misfit(posterior)
    )
    uniform_mu = MU in posterior.priors and MU_MAP not in posterior.priors
    if uniform_mu and (mu := state.field(mean, MU).item()) < 0:
        # Diffusion is not resolved. The mean is that given mu = 0, and the step there is an error.
        step = posterior.factor.solve(state.unit(MU))
        modes.append(step * mu / state.field(step, MU).item())
        mean = mean - modes[-1]
        state.field(mean, MU)[:] = 0.0
    if MU_MAP in posterior.priors:  # A map of mu absorbs part of the equation's error.
        modes.append(_PER_HIDDEN_RESIDUAL * residuals.as_diffusivity(posterior) * state.unit(MU))
    variance = eddies.speed_nearby(state.flow(mean, np.zeros(1))[:, 0], problem)
    share = np.hypot(share, _PER_HIDDEN_RESIDUAL * residuals.beside_gaps(posterior))
    variance = min(share, LARGEST_ERROR) ** 2 * variance + beyond
    if (along := _blind_direction(posterior)) is not None:
        status = Status.ALONG_CONTOUR_FLOW_UNKNOWN
        modes.append(uniform.as_unknowns(state, LEAST_CURRENT * along))
    elif form.source and is_swamped(posterior):
        status = Status.WEAK_ADVECTION
        modes += unknown_current(state)
    random = RandomEddies.of(
        state, variance, 4 * max(form.spacing, 2) * problem.cell, eddies.MEMORY
    )
    return Estimate(mean, Unobserved([*modes, *more_modes], random), status, form, time_degree)


def unknown_current(state: State) -> list[Array]:
    """Two modes that make up an ordinary current in any direction, for a tracer that shows none."""
    return [uniform.as_unknowns(state, ORDINARY_CURRENT * each) for each in np.eye(2)]


def is_swamped(posterior: Posterior) -> bool:
    """Whether the sources' pattern dwarfs the advection, in every tracer."""
    return residuals.sources_exceed(posterior, 1 / _WEAKEST_ADVECTION)


def _blind_direction(posterior: Posterior) -> Array | None:
    """The unit vector along the contours, if they are all straight and parallel; otherwise None.

    The flow along them then changes no image. A coast, a tile's anchors or a seed would still fix
    it.
    """
    problem = posterior.state.problem
    if problem.grid.land.any() or "anchors" in posterior.observations:
        return None
    seen, allowance = np.zeros((2, 2)), _STRAIGHT
    for equation in tracer_equations(posterior).values():
        probe = equation.slopes.advection
        inner = ndimage.binary_erosion(equation.valid, np.ones((1, 3, 3)))
        gradient = np.array([inner * a for a in (probe.along_x, probe.along_y)])
        flat = gradient.reshape(2, -1)
        sizes, directions = np.linalg.eigh(flat @ flat.T)
        if sizes[0] > 0.25 * sizes[1] or sizes[1] == 0:
            return None
        # Along the contours the gradient is either noise, or bends that last for some cells.
        along = np.tensordot(directions[:, 0], gradient, 1)
        if sizes[0] > _STRAIGHT * sizes[1] and max(correlation(along, k, 4) for k in (1, 2)) > 0.2:
            return None
        seen += np.outer(directions[:, 1], directions[:, 1])
        allowance += 0.01 * sizes[0] / sizes[1]
    sizes, directions = np.linalg.eigh(seen)
    along, seeds = directions[:, 0], problem.seeds
    measured = np.abs(seeds.along_x * along[0] + seeds.along_y * along[1]) > 0.1
    return along if sizes[0] < allowance and not measured.any() else None
