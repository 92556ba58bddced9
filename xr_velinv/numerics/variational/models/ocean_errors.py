"""The ocean prior's representation error: the flow that images of a real sea do not show."""

from collections.abc import Sequence

import numpy as np

from ...constants import DAY
from ...geometry import Array
from ...problem import Problem, Status
from ..inference.posterior import Posterior
from ..inference.prior import Learn
from ..inference.state import Term
from ..observations import residuals
from ..observations.tracer import tracer_equations
from ..terms import background, eddies
from ..terms.diffusivity import MU
from ..terms.pattern import Pattern
from ..terms.unobserved import FlowAtSeeds, RandomEddies, Unobserved
from .fitted_errors import ORDINARY_CURRENT, is_swamped

# Flow that is finer than the knots, or shears away from the tracer's layer: in m/s everywhere, and
# as a share of a front's thermal wind. Fitted.
EVERYWHERE, AT_FRONTS = 0.07, 0.3
WHEN_LOST = 2.0  # The same share, where the images do not follow the current at all. Fitted.
RATIO_ERROR = 0.23  # Of the tracer's velocity over the surface's, as a share of it. Fitted.
WHEN_HELPED = 0.6  # The share of all those that a background or seeds leave.
WIDEST, MEMORY = 60e3, 2 * DAY
DEBUG = {}
_FARTHEST = (
    2.0  # Cells that an ordinary current may move between slices before features can be lost.
)
_LOST_CELLS, _LOST_SHARE = (
    0.7,
    0.4,
)  # What warping then leaves: of a cell's contrast, and of the change.


def front_energy(problem: Problem, terms: Sequence[Term]) -> Array:
    """A (y, x) map of the thermal wind's mean square nearby in (m/s)^2; 0 if no term is one."""
    fronts = [t.maps for t in terms if isinstance(t, Pattern) and t.name.startswith("thermal wind")]
    return (
        eddies.energy_nearby(problem, np.sum(fronts, axis=0))
        if fronts
        else np.zeros(problem.dry.shape)
    )


def flow_at_seeds(problem: Problem, spacing: int, energy: Array) -> Term:
    """What seeds may add to the flow that the tracers show, given the `front_energy`.

    It is as fine as the eddies, and its size is not learnt. A smooth field that may grow would
    thread every wiggle of a dense section, and overshoot far beyond its ends.
    """
    variance, lengths = (
        EVERYWHERE**2 + AT_FRONTS**2 * energy,
        (eddies.FINEST * problem.cell, WIDEST),
    )
    flow = eddies.learning(eddies.eddies(problem, 2 * spacing, variance, lengths), Learn.NOTHING)
    return FlowAtSeeds("flow at seeds", flow.basis, flow.prior)


def unobserved(posterior: Posterior, persistence: Array) -> tuple[Unobserved, Status]:
    state, problem = posterior.state, posterior.state.problem
    forcing, status = problem.forcing, Status(0)
    helped = WHEN_HELPED if forcing.background is not None or len(problem.seeds) else 1.0
    energy = front_energy(problem, state.terms)
    DEBUG.update(
        energy=energy,
        rho=persistence,
        step=problem.step,
        cell=problem.cell,
        res=residuals.relative_residual(posterior),
    )
    if forcing.background is not None:
        energy = energy + background.NARROW_ERROR[1] ** 2 * eddies.energy_nearby(
            problem, forcing.background
        )
    share = np.hypot(AT_FRONTS, WHEN_LOST * helped**2 * problem.images.analysis)
    variance = (helped * EVERYWHERE) ** 2 + share**2 * energy
    read = state.only(posterior.solution, lambda term: term.moves and term.name != "background")
    modes = [helped * RATIO_ERROR * read]
    if forcing.background_error is not None:
        variance, modes = (share * forcing.background_error) ** 2 + 0 * energy, []
    if MU in posterior.priors:  # The mixing is assumed, so it is known only in size.
        modes.append(state.unit(MU) * posterior.solution)
    if _loses_track(posterior):
        status = Status.SLICES_TOO_FAR_APART
    elif not problem.images.analysis and is_swamped(posterior):
        status = Status.WEAK_ADVECTION
    return Unobserved(modes, [RandomEddies.of(state, variance, WIDEST, MEMORY)]), status


def _loses_track(posterior: Posterior) -> bool:
    """Whether an ordinary current moves far between slices, and the features do not follow.

    What is left after warping is then as large as the features, and much of the whole change.
    """
    problem = posterior.state.problem
    step, cell = (
        np.median(np.diff(problem.seconds)) if problem.step else 0.0,
        max(problem.geometry.spacing),
    )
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
