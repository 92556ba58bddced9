"""The length under which the prior damps the flow's detail: measured, or set by the user."""

from dataclasses import replace

import numpy as np

from ..inference.posterior import Hyperparameters, Posterior
from ..observations.tracer import tracer_equations
from ..terms.eddies import FLOW


def smoothness(posterior: Posterior, learnt: Hyperparameters) -> float:
    """The wavelength in m at which the prior and the tracers weigh the same, at a typical cell."""
    data = 1e-300
    for name, equation in tracer_equations(posterior).items():
        noise, cells = learnt.noise[name], max(equation.valid.any(axis=0).sum(), 1)
        data += (equation.slopes.contrast**2).sum() / cells / (noise.level * noise.inflation)
    prior = learnt.priors.get(FLOW, posterior.priors[FLOW])
    strength = prior.strengths[2] / prior.size
    strength *= 1.0 if prior.stiffness is None else float(np.median(prior.stiffness))
    area = np.prod(posterior.state.geometry.spacing)
    return float(2 * np.pi * (2 * strength * area / data) ** (1 / 4))


def at_smoothness(
    posterior: Posterior, learnt: Hyperparameters, wanted: float | None
) -> Hyperparameters:
    """The hyperparameters with the flow's prior scaled to give that length, if one is wanted."""
    if wanted is None:
        return learnt
    prior = learnt.priors.get(FLOW, posterior.priors[FLOW])
    prior = replace(prior, size=prior.size * (smoothness(posterior, learnt) / wanted) ** 4)
    return replace(learnt, priors=learnt.priors | {FLOW: prior})
