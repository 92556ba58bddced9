"""One step from a fit towards the weights of greatest evidence.

Each penalty's strength is multiplied by the degrees of freedom that the data took from it, over
the energy that it holds: the fixed-point iteration of Fellner and Schall (Wood and Fasiolo, 2017).
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..filters import local_sum
from ..geometry import Array
from . import noise, rows
from .fit import FIRMEST_WALL, Fit
from .model import Model
from .settings import Noise, Request, Weights

_PRECISION = 1e-6  # No row is trusted beyond this share of its group's signal.
# A source or a divergence can stand in for flow, and truncation error must not decide which.
_AMBIGUOUS_PRECISION = 2e-3
_LARGEST_STEP = 100.0
_LOCAL_FREEDOM = 20.0  # The prior's amplitude is even over a patch with this many.
_BORROWED = 3.0
_COAST_WINDOW = 15


def improved(fit: Fit, request: Request, temper: bool = True) -> Weights:
    """Better weights. Without `temper`, evidence stays comparable from one fit to the next."""
    weights = with_noise(fit, request, temper)
    strengths, amplitudes = dict(weights.strengths), dict(weights.amplitudes)
    for name, prior in fit.model.priors.items():
        before, after = fit.alone[name].variances, prior.variances(fit.covariance)
        learnt, energies = (before - after) * fit.penalties(name), fit.energies[name]
        step = (np.maximum(learnt.sum(axis=1), 0) + 1e-3) / (energies.sum(axis=1) + 1e-3)
        step = np.clip(step, 1 / _LARGEST_STEP, _LARGEST_STEP)
        strengths[name] = _bounded(strengths[name] * step, fit.model)
        if name == "psi":
            sums = np.maximum(learnt.sum(axis=0), 0), step @ energies / fit.amplitudes[name]
            amplitudes[name] = _amplitude(*(a.reshape(prior.basis.shape) for a in sums))
    weights = Weights(strengths, weights.noise, amplitudes, _walls(fit))
    if request.smoothness is not None:
        change = (request.smoothness / smoothness(fit.model, weights)) ** 4
        weights = replace(weights, strengths=strengths | {"psi": strengths["psi"] * change})
    return weights


def with_noise(fit: Fit, request: Request, temper: bool = True) -> Weights:
    """The fit's weights, with each group's noise learnt from its residuals."""
    model, found, unexplained = fit.model, dict(fit.weights.noise), 1.0
    precision = _PRECISION if model.fields == 1 else _AMBIGUOUS_PRECISION
    for k, (name, group) in enumerate(fit.groups.items()):
        old, evidence = found[name], (fit.residuals[name], fit.freedom(name))
        if not len(group.values):
            continue
        if group.budget is None:
            expected = 0.1 * unexplained * model.speed**2 * (not np.all(group.known))
            floor = (_PRECISION * model.speed) ** 2
            found[name] = noise.learn_points(group, old, *evidence, expected, floor)
            continue
        signal = model.scales[k][0] ** 2
        new = noise.learn_tracer(group, *evidence, signal * precision**2)
        # Tempering grows slowly, or a fit that is still too smooth would take signal for noise.
        new = replace(new, temper=min(new.temper, 2 * old.temper) if temper else old.temper)
        found[name] = new if request.noise is None else _at_level(new, request.noise[k] ** 2)
        unexplained = min(unexplained, found[name].level / signal)
    return replace(fit.weights, noise=found)


def smoothness(model: Model, weights: Weights) -> float:
    """The wavelength in m at which the prior and the tracers weigh the same, at a typical cell."""
    tracers = [weights.noise[f"tracer{k}"] for k in range(len(model.scales))]
    data = sum(g**2 / (n.level * n.temper) for (_, g), n in zip(model.scales, tracers, strict=True))
    prior = weights.strengths["psi"][2] * np.median(weights.amplitudes.get("psi", 1.0))
    return float(2 * np.pi * (2 * prior * np.prod(model.geometry.spacing) / data) ** 0.25)


def _at_level(found: Noise, level: float) -> Noise:
    assert found.variance is not None
    return replace(found, level=level, variance=found.variance * (level / found.level))


def _amplitude(learnt: Array, energy: Array) -> Array:
    """Let a jet be rougher than the water around it, as far as the data there can tell."""
    width = max(np.sqrt(_LOCAL_FREEDOM * learnt.size / (4 * np.pi * max(learnt.sum(), 1))), 2.0)
    above, below = (
        ndimage.gaussian_filter(a, width, mode="constant", truncate=3) * 4 * np.pi * width**2
        for a in (learnt, energy)
    )
    amplitude = (above + _BORROWED) / (below + _BORROWED)
    return np.maximum(amplitude, 1e-7 * amplitude.max())


def _walls(fit: Fit) -> Array | None:
    model = fit.model
    if model.coast is None:
        return None
    _, j, i = model.coast
    coasts = {k: prior.coast for k, prior in model.priors.items() if prior.coast is not None}
    learnt = sum(fit.alone[k].coast - rows.variances(c, fit.covariance) for k, c in coasts.items())
    sums = []
    for values in (np.maximum(learnt, 0), sum(flow**2 for flow in fit.through.values())):
        full = np.zeros(model.geometry.shape)
        np.add.at(full, (j, i), values * fit.walls)
        sums.append(local_sum(full, _COAST_WINDOW)[j, i] + 0.1)
    step = np.clip(sums[0] / sums[1], _LARGEST_STEP**-2, _LARGEST_STEP)
    walls = np.full(model.geometry.shape, np.nan)
    walls[j, i] = np.minimum(fit.walls * step, (FIRMEST_WALL * model.speed) ** -2)
    return walls


def _bounded(strength: Array, model: Model) -> Array:
    """Keep the lengths at which one order gives way to the next within what rounding allows."""
    knot = min(model.basis.metres)
    shortest, longest = knot / 10, knot * min(50, max(model.basis.shape))
    low, middle, high = strength
    high = max(high, middle * shortest**2, low * shortest**4)
    low = max(low, middle / longest**2, high / longest**4)
    return np.array([low, max(middle, 1e-2 * np.sqrt(low) * np.sqrt(high)), high])
