"""The unknowns of a conserved tracer, and whether a source and a divergence are among them.

Either can do much of the flow's work, and on clean frames the evidence would let them, to fit a
stencil's error. But that error is narrow, and their own work is wide. So the plain equation is
fitted first, and they are let in only if it leaves a wide misfit. What is weaker is in the
error bars.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry import Array
from ...problem import Problem
from ..inference.posterior import Posterior
from ..inference.prior import Learn, Prior, octaves, smooth, uniform
from ..inference.state import Term
from ..observations.tracer import tracer_equations
from ..settings import Form, Request
from ..terms.background import background
from ..terms.bases import CONSTANT, SCALAR, in_space
from ..terms.diffusivity import diffusivity, diffusivity_map
from ..terms.divergence import Divergence
from ..terms.eddies import FLOW
from ..terms.flow import Flow
from ..terms.source import Source
from ..terms.uniform import uniform_flow
from . import fitted_errors

DIVERGENCE, SOURCE, EVEN_SOURCE = "divergence", "source", "even source"
CALLS_FOR_MORE = 0.02  # The wide misfit, as a share of the tracer's change, that lets both in.
_MINOR = 0.15  # One that explains less than this share of what the other does is not needed.


def terms(
    problem: Problem, request: Request, form: Form, speed: float, changes: Sequence[float]
) -> list[Term]:
    """The terms of a steady flow, with first guesses at their sizes.

    `speed` is a guess at the flow's rms in m/s, and `changes` at each tracer's rms rate of change.
    Followed frames tell a source and a divergence from the flow by their width, so there they have
    wider knots.
    """
    error, cell = problem.forcing.background_error, max(problem.geometry.spacing)
    basis, length = (CONSTANT, *in_space(problem.geometry, form.spacing)), 6 * cell
    flow = Prior(smooth(speed, length), 1, learn=Learn.SPECTRUM_AND_MAP)
    current = 3 * speed if form.warp else max(fitted_errors.LEAST_CURRENT, 3 * speed)
    if error is not None:
        flow = Prior(octaves(1.0, 2 * cell, 20 * cell), 1, stiffness=error**-2.0)
        current = float(np.mean(error))
    terms = [
        Flow(FLOW, basis, flow),
        *uniform_flow(problem.geometry, SCALAR, Prior(uniform(current))),
    ]
    basis = CONSTANT, *in_space(problem.geometry, form.spacing * (1 + form.warp))
    if form.divergent:
        prior = Prior(smooth(speed / 4, length), 1, learn=Learn.SPECTRUM)
        terms += [Divergence(DIVERGENCE, basis, prior)]
    for k, change in enumerate(changes):
        if form.source:
            prior = Prior(smooth(change / 4, length), 0, learn=Learn.SPECTRUM)
            terms += [Source(f"{SOURCE} {k}", basis, prior, k)]
        if form.source or form.warp and request.source is not False:
            terms += [Source(f"{EVEN_SOURCE} {k}", SCALAR, Prior(uniform(3 * change)), k)]
    if request.mu_map and problem.forcing.mu is None:
        terms += [diffusivity_map(problem, form.spacing, speed * cell, Learn.SPECTRUM)]
    terms += diffusivity(problem, 100 * speed * cell)
    return terms + background(problem, fitted_errors.ROUGH_GUESS)


def opened(form: Form, request: Request, wide: float) -> Form:
    """The form with a source and a divergence, if the user or a plain fit's misfit asks for them.

    `wide` is that misfit's wide part, as a share of the tracer's change. Anything weaker is left to
    the error bars. A map of the diffusivity is meant to explain just such a misfit, so with one
    they come only if asked for.
    """
    called_for = wide > CALLS_FOR_MORE and not request.mu_map
    source, divergent = (
        choice is True or (choice == "auto" and called_for)
        for choice in (request.source, request.divergent)
    )
    return replace(form, source=source, divergent=divergent)


def share_explained(posterior: Posterior, kind: str) -> float:
    """The largest share of any tracer's rms change that the terms named `kind` explain."""
    own = posterior.state.only(posterior.solution, lambda term: term.name.startswith(kind))

    def share(name: str, values: Array, done: Array) -> float:
        weights = posterior.precision(name)
        whole = posterior.residuals[name] + values  # As fitted, so less its noise.
        return float(np.sqrt(np.vdot(weights, done**2) / (np.vdot(weights, whole**2) + 1e-300)))

    rows = tracer_equations(posterior).items()
    return max(share(name, each.values, each.design.predict(own)) for name, each in rows)


def pruned(form: Form, request: Request, posterior: Posterior) -> Form:
    """The form without a source or a divergence that explains little beside the other."""
    shares = {kind: share_explained(posterior, kind) for kind in (SOURCE, DIVERGENCE)}
    needed = {kind: share >= _MINOR * max(shares.values()) for kind, share in shares.items()}
    return replace(
        form,
        source=form.source and (request.source is True or needed[SOURCE]),
        divergent=form.divergent and (request.divergent is True or needed[DIVERGENCE]),
    )
