"""The ocean prior's variance: the posterior's, with the flow that no row can tell of."""

import numpy as np

from ... import filters
from ...geometry import Array
from .. import constants, recipes
from ..inference.posterior import Posterior
from ..settings import Form


def ocean_variances(fit: Posterior, form: Form, maps: dict[str, Array]) -> dict[str, Array]:
    """The (time, y, x) variances of u and v in (m/s)^2, given those of the spline fields.

    Part of the surface's flow leaves no trace in a tracer: it is finer than the knots, or shears
    away from the layer that holds the tracer. That is a part of the model like any other, but no
    image has a row for it, so its posterior is its prior and needs no solve. It is as lively as
    the eddies' prior, and far more of an analysis's flow is of this kind.

    A spline's variance ripples from knot to knot. The sea's does not, so it is averaged over one.
    """
    ocean, problem, prior = constants.OCEAN, fit.model.problem, fit.priors[recipes.FLOW]
    helped = problem.background is not None
    speed = ocean.background_misses if helped else ocean.eddy_speed
    if problem.background_error is not None:
        speed = 1.0
    stiffness = 1.0 if prior.stiffness is None else prior.stiffness
    eddies = speed**2 * prior.size / stiffness
    share = ocean.unseen_share * (ocean.seeded if len(problem.seeds) else 1.0)
    unseen = share**2 * eddies
    if problem.analysis and problem.background_error is None:
        unseen = unseen + ocean.analysis_share**2 * speed**2 * (1 / stiffness - 1)
    if ocean.dump:
        ocean.dump.append((maps["u_variance"], maps["v_variance"], speed**2, prior.size, stiffness))
    return {
        name: np.array([filters.spread_known(each, 0.6 * form.spacing) for each in maps[name]])
        + unseen
        for name in ("u_variance", "v_variance")
    }
