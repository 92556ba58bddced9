"""The ocean prior's representation error: the flow that images of a real sea do not show."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...constants import DAY
from ...filters import spread
from ...geometry import Array
from ...problem import Problem, Status
from ..inference.posterior import Posterior
from ..inference.prior import Learn
from ..inference.state import Term
from ..observations import residuals
from ..observations.tracer import tracer_equations
from ..terms import eddies
from ..terms.diffusivity import MU
from ..terms.pattern import Pattern
from ..terms.unobserved import FlowAtSeeds, RandomEddies, Unobserved
from .fitted_errors import ORDINARY_CURRENT, is_swamped, unknown_current

# All of these are fitted. The first two are the speed in m/s of flow that is finer than the knots,
# on cells of `_CELL` m: under images, and under an analysis. It grows as a power of the cell's
# size, from half that size: on a finer grid the images' errors limit the detail, and not the knots.
EVERYWHERE, IN_ANALYSIS = 0.0437, 0.11
_CELL, _CELL_POWER = 10e3, 0.2
# Shares of a front's thermal wind: what shears away from the tracer's layer, what an analysis
# misplaces or lacks, and what may be missed where the current outruns the images.
AT_FRONTS, ANALYSIS_FRONTS, OUTRUN = 0.4, 1.65, 1.9
RATIO_ERROR = 0.47  # The relative error of the ratio of the tracer's velocity to the surface's.
# Jets and wakes that the cells beside land do not resolve: in m/s, and as a share of the flow near.
AT_A_COAST = 0.06, 0.7
# What tides and wind drive through a channel that is too narrow for the knots, in m/s. The shores
# leave about a third of it in each component.
IN_A_CHANNEL = 0.3
_NARROW_SHARE = 0.3  # The speed of the narrow fronts that a background lacks, over its own.
HALF_OPEN = 0.175  # The relative residual at which half of `AT_FRONTS` and `RATIO_ERROR` is left.
SWIFT = 0.42  # m/s. A current that is found to be so swift has not been missed.
# The share of those errors that is left with a background or seeds. Sea level leaves its square.
WHEN_HELPED = 0.9
WIDEST, MEMORY = 60e3, DAY  # The size in m, and the life in s, of this flow's eddies.
_AT_SEEDS = 0.07, 0.3  # What seeds may add: in m/s, and as a share of the thermal wind.
_REACH = 20e3  # m. A current that goes further than this in a step may outrun the images.
# Cells that an ordinary current may move between slices before features can be lost.
_FARTHEST = 1.7
# They were lost if the residual is over both this share of the tracer's contrast across a cell, and
# this share of its whole change.
_LOST_CELLS, _LOST_SHARE = 0.7, 0.4


def front_energy(problem: Problem, terms: Sequence[Term]) -> Array:
    """A (y, x) map of the thermal wind's mean square nearby in (m/s)^2; 0 if no term is one."""
    fronts = [t.maps for t in terms if isinstance(t, Pattern) and t.name.startswith("thermal wind")]
    if not fronts:
        return np.zeros(problem.dry.shape)
    return eddies.energy_nearby(problem, reduce(np.add, fronts))


def flow_at_seeds(problem: Problem, spacing: int, energy: Array) -> Term:
    """The part of that unseen flow which seeds can measure, as a term to be fitted.

    `energy` is the `front_energy`. The term is as fine as the eddies, and its size is not learnt. A
    smooth field that may grow would thread every wiggle of a dense section, and overshoot far
    beyond its ends.
    """
    variance = _AT_SEEDS[0] ** 2 + _AT_SEEDS[1] ** 2 * energy
    lengths = (eddies.FINEST * problem.cell, WIDEST)
    flow = eddies.with_learning(
        eddies.eddies(problem, 2 * spacing, variance, lengths), Learn.NOTHING
    )
    return FlowAtSeeds("flow at seeds", flow.basis, flow.prior)


def unobserved(posterior: Posterior, persistence: Array) -> tuple[Unobserved, Status]:
    """The representation error of a posterior, and any fault that it shows in the whole window.

    `persistence` is a (y, x) map, from 0 where the images' features are lost to 1. A tracer follows
    the surface the better, the more nearly its budget closes. So the errors that scale with the
    flow fade with the equation's relative residual.
    """
    state, problem = posterior.state, posterior.state.problem
    forcing, analysis, status = problem.forcing, problem.images.analysis, Status(0)
    helped = WHEN_HELPED if forcing.background is not None or problem.is_measured else 1.0
    helped *= WHEN_HELPED if problem.heights else 1.0
    opened = 1 / (1 + HALF_OPEN / (residuals.relative_residual(posterior) + 1e-300))
    fronts = energy = front_energy(problem, state.terms)
    flow = state.flow(posterior.solution, problem.seconds)
    if forcing.background is not None:
        energy = fronts + _NARROW_SHARE**2 * eddies.energy_nearby(problem, forcing.background)
    by_cell = max(problem.cell / _CELL, 0.5) ** _CELL_POWER
    finer = (IN_ANALYSIS if analysis else EVERYWHERE) * by_cell
    variance = (helped * finer) ** 2 + (opened * AT_FRONTS) ** 2 * energy
    if analysis:
        variance += (helped**2 * ANALYSIS_FRONTS) ** 2 * energy
    elif forcing.background is None:
        outrun = _outrun(problem, flow, persistence, fronts) * helped**2
        if np.mean((outrun > 4 * variance)[~problem.dry]) > 0.1:
            status = Status.CURRENT_OUTRUNS_IMAGES
        variance += outrun
    from_shore = np.maximum(problem.grid.shore.distance / problem.cell - 1, 0)
    if from_shore.min() < np.inf:
        nearby = eddies.energy_nearby(problem, flow)
        variance += (AT_A_COAST[0] ** 2 + AT_A_COAST[1] ** 2 * nearby) * np.exp(-from_shore)
        variance += IN_A_CHANNEL**2 * problem.grid.shore.narrowness
    shown = state.only(posterior.solution, lambda term: term.moves and term.name != "background")
    modes = [helped * opened * RATIO_ERROR * shown]
    if forcing.background_error is not None:
        variance, modes = (AT_FRONTS * forcing.background_error) ** 2 + 0 * energy, []
    if MU in posterior.priors:  # The mixing is assumed, so it is known only in size.
        modes.append(state.unit(MU) * posterior.solution)
    if _loses_track(posterior):
        status |= Status.SLICES_TOO_FAR_APART
    elif not analysis and is_swamped(posterior):
        status |= Status.WEAK_ADVECTION
    if status & ~Status.CURRENT_OUTRUNS_IMAGES and not problem.heights:
        modes += unknown_current(state)
    return Unobserved(modes, RandomEddies.of(state, variance, WIDEST, MEMORY)), status


def _outrun(problem: Problem, flow: Array, persistence: Array, fronts: Array) -> Array:
    """A (y, x) map of the variance of a current that the images may have failed to follow.

    That is where a front's own flow goes far in a step, no features persist, and yet the flow
    that was found is slow. In summer a warm lid can hide most of a boundary current's front.
    """
    # A current is judged as a whole, so its speed is averaged over twice the widest eddies.
    cells = 2 * eddies.WIDEST / np.array(problem.geometry.spacing)
    weights, squares = np.where(problem.dry, 0.0, fronts), (flow**2).sum(axis=0).mean(axis=0)
    fitted = spread(weights * squares, cells) / (spread(weights, cells) + 1e-300)
    travel, slow = 2 * fronts * problem.step**2, 1 / (1 + (fitted / SWIFT**2) ** 4)
    return OUTRUN**2 * fronts * (1 - persistence) ** 2 * travel / (travel + _REACH**2) * slow


def _loses_track(posterior: Posterior) -> bool:
    """Whether an ordinary current moves far between slices, and the features do not follow.

    What is left after warping is then as large as the features, and much of the whole change.
    The shorter steps decide, since passes that come in close pairs are followed within each.
    """
    problem = posterior.state.problem
    step = np.quantile(np.diff(problem.seconds), 0.25) if problem.step else 0.0
    cell = max(problem.geometry.spacing)
    if ORDINARY_CURRENT * step < _FARTHEST * cell:
        return False
    if step > eddies.MEMORY / 2:
        return True
    return not problem.images.analysis and all(
        np.linalg.norm(posterior.residuals[name])
        > max(
            _LOST_CELLS * cell / step * np.linalg.norm(equation.slopes.contrast),
            _LOST_SHARE * np.linalg.norm(equation.values),
        )
        for name, equation in tracer_equations(posterior).items()
    )
