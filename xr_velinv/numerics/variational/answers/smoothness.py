"""The length under which the prior damps the flow's detail: measured, or set by the user."""

from dataclasses import replace

import numpy as np

from ..inference.posterior import Posterior, Weights
from ..recipes import FLOW
from ..rows.tracer import tracer_rows


def smoothness(posterior: Posterior, weights: Weights) -> float:
    """The wavelength in m at which the prior and the tracers weigh the same, at a typical cell."""
    data = 1e-300
    for name, rows in tracer_rows(posterior).items():
        noise, cells = weights.noise[name], max(rows.valid.any(axis=0).sum(), 1)
        data += (rows.imprint.contrast**2).sum() / cells / (noise.level * noise.temper)
    prior = weights.priors.get(FLOW, posterior.priors[FLOW])
    strength = prior.strengths[2] / prior.size
    strength *= 1.0 if prior.stiffness is None else float(np.median(prior.stiffness))
    area = np.prod(posterior.model.geometry.spacing)
    return float(2 * np.pi * (2 * strength * area / data) ** 0.25)


def at_smoothness(posterior: Posterior, weights: Weights, wanted: float | None) -> Weights:
    """The weights with the flow's prior scaled to give that length, if one is wanted."""
    if wanted is None:
        return weights
    prior = weights.priors.get(FLOW, posterior.priors[FLOW])
    prior = replace(prior, size=prior.size * (smoothness(posterior, weights) / wanted) ** 4)
    return replace(weights, priors=weights.priors | {FLOW: prior})
