"""One step from a posterior towards the hyperparameters of greatest evidence.

Each penalty's strength is multiplied by the degrees of freedom that the data took from it, over
the energy that it holds: the fixed-point iteration of Fellner and Schall (Wood and Fasiolo, 2017).
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...geometry import Array
from .noise import FEW
from .posterior import Hyperparameters, Posterior
from .prior import Learn, Penalty, Prior

_LARGEST_STEP = 100.0  # The most that one step may multiply or divide a strength by.
_LOCAL_FREEDOM = 20.0  # A prior's stiffness is even over a patch with this many degrees of freedom.
_IDLE = 1e-3  # Degrees of freedom and energy under which a penalty is left as it is.
_BORROWED = 3.0  # The degrees of freedom that the first guess is worth.


def improved(posterior: Posterior) -> Hyperparameters:
    """The hyperparameters after one step: of each prior that can be learnt, and of the noise."""
    priors = {}
    for name, prior in posterior.hyperparameters.priors.items():
        learn = _size if prior.learn is Learn.SIZE else _spectrum
        priors[name] = learn(posterior, name, prior)
    return replace(with_noise(posterior), priors=priors)


def with_noise(posterior: Posterior) -> Hyperparameters:
    """The same priors, with the noise that the residuals show."""
    noise = {name: each.learn(name, posterior) for name, each in posterior.observations.items()}
    return replace(posterior.hyperparameters, noise=noise)


def agrees(posterior: Posterior, loose: bool = False) -> bool:
    """Whether the residuals are about as large as expected, and the fields no rougher.

    Hyperparameters that are `loose` on purpose may leave smaller residuals, and rougher fields.
    """
    data = [name for name, each in posterior.observations.items() if not each.assumed]
    for name in data:
        squares = (posterior.residuals[name] ** 2 / posterior.variances[name]).sum()
        surprise = (squares + FEW) / (posterior.freedom(name).sum() + FEW)
        too_small = surprise < 0.25 and not loose and posterior.residuals[name].ndim > 1
        if too_small or surprise > 2.5:
            return False
    allowed = sum(posterior.leverage(name).sum() for name in data) + 5
    return loose or sum(energy.sum() for energy in posterior.energies.values()) < 2 * allowed


def _size(posterior: Posterior, name: str, prior: Prior) -> Prior:
    """A prior of fixed shape, with the size that the term's energy per degree of freedom shows."""
    energy = posterior.energies[name].sum() * prior.size
    wanted = (energy + _BORROWED) / (posterior.signal_freedom[name] + _BORROWED)
    return replace(prior, size=float(wanted ** prior.adaptability[int(wanted > 1)]))


def _spectrum(posterior: Posterior, name: str, prior: Prior) -> Prior:
    """A prior with a new strength for each order of derivative, and perhaps a new map."""
    penalty, energies = posterior.state.penalties[name], posterior.energies[name]
    left = posterior.spreads[name]  # First, as that frees its factor before the prior's is made.
    learnt = posterior.before_data.spreads[name] - left
    step = (np.maximum(learnt.sum(axis=(1, 2)), 0) + _IDLE) / (energies.sum(axis=(1, 2)) + _IDLE)
    step = np.clip(step, 1 / _LARGEST_STEP, _LARGEST_STEP)
    new = replace(prior, strengths=_bounded(prior.strengths * step / prior.size, penalty), size=1.0)
    if prior.learn is Learn.SPECTRUM:
        return new
    stiffness = penalty.weights(prior)[0] * prior.size / prior.strengths[0]
    energy = np.tensordot(step, energies, 1) / stiffness
    return replace(new, stiffness=_stiffness(np.maximum(learnt.sum(axis=0), 0), energy))


def _stiffness(learnt: Array, energy: Array) -> Array:
    """A map of the factor on a prior's penalty, from each knot's degrees of freedom and energy.

    It lets a jet be rougher than the water around it, as far as the data there can tell.
    """
    width = max(np.sqrt(_LOCAL_FREEDOM * learnt.size / (4 * np.pi * max(learnt.sum(), 1))), 2.0)
    above, below = (
        ndimage.gaussian_filter(a, width, mode="constant", truncate=3) * 4 * np.pi * width**2
        for a in (learnt, energy)
    )
    stiffness = (above + _BORROWED) / (below + _BORROWED)
    return np.maximum(stiffness, 1e-7 * stiffness.max())


def _bounded(strengths: Array, penalty: Penalty) -> tuple[float, ...]:
    """Keep the lengths at which one order gives way to the next within what rounding allows."""
    knot = min(penalty.metres)
    shortest, longest = knot / 10, knot * min(50, max(penalty.knots))
    low, middle, high = strengths
    high = max(high, middle * shortest**2, low * shortest**4)
    low = max(low, middle / longest**2, high / longest**4)
    return low, max(middle, 1e-2 * np.sqrt(low) * np.sqrt(high)), high
