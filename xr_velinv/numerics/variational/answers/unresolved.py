"""The ocean prior's variance: the posterior's, with the parts that no image can tell of."""

import numpy as np

from ... import filters
from ...geometry import Array
from .. import constants, recipes
from ..inference.posterior import Posterior
from ..settings import Form


def ocean_variances(
    fit: Posterior, form: Form, maps: dict[str, Array], openness: float
) -> dict[str, Array]:
    """The (time, y, x) variances of u and v in (m/s)^2, given the spline fields' and their flow.

    Two unknowns of the model have no row, so their posterior is their prior, and needs no solve.
    One is the flow that leaves no trace in a tracer: it is finer than the knots, or shears away
    from the tracer's layer. There is more of it along fronts, and far more in an analysis.
    The other is the tracer's slip, which scales whatever flow was read from its motion.
    Both are smaller where images alone nearly close their budget, as they then follow the water.

    A spline's variance ripples from knot to knot. The sea's does not, so it is averaged over one.
    """
    ocean, problem, prior = constants.OCEAN, fit.model.problem, fit.priors[recipes.FLOW]
    background, (everywhere, share) = problem.background, ocean.unseen
    helped = ocean.unseen_when_helped if background is not None or len(problem.seeds) else 1.0
    if problem.analysis:
        share = np.hypot(share, ocean.analysis_share * helped**2)
    elif helped == 1:
        least = ocean.unseen_when_closed["temperature" in problem.kinds]
        helped = float(np.interp(openness, ocean.nearly_closed, (least, 1.0)))
    if problem.background_error is not None:
        unseen, slip = (share * problem.background_error) ** 2, 0.0
    else:
        assert prior.stiffness is not None
        speed = ocean.eddy_speed if background is None else ocean.background_misses
        fronts = speed**2 * (1 / prior.stiffness - 1)
        unseen, slip = (helped * everywhere) ** 2 + share**2 * fronts, helped * ocean.slip_doubt
    found = {}
    for k, name in enumerate("uv"):
        own = [filters.spread_known(a, 0.6 * form.spacing) for a in maps[f"{name}_variance"]]
        read = maps[name] - (0.0 if background is None else background[k].mean(axis=0))
        found[f"{name}_variance"] = np.array(own) + unseen + (slip * read) ** 2
    return found
