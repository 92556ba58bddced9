"""How nearly a fit closes the tracers' budgets, judged by what their equations leave over."""

import numpy as np

from ... import filters
from ...geometry import Array
from ..inference.noise import correlation
from ..inference.posterior import Posterior
from ..preparation.frames import WIDE
from ..terms.source import Source, StandingFronts
from .tracer import TracerEquation, TracerRows, tracer_equations

EXACT = 0.01  # A residual under this share of the tracer's change counts as exact.
_WARPED_NOISE = 0.04  # The correlation that white noise may show two cells apart, once warped.
_WHITE = 1.4  # Noise that is inflated by less than this counts as white.


def misfit(fit: Posterior) -> float:
    """The equation's typical noise over the tracer's rms change, for the worst tracer."""
    return max(
        float(np.sqrt(fit.noise[name].level * each.valid.sum() / ((each.values**2).sum() + 1e-300)))
        for name, each in tracer_equations(fit).items()
    )


def is_white(fit: Posterior) -> bool:
    """Whether every tracer's residuals are nearly independent from cell to cell."""
    return max(fit.noise[name].inflation for name in tracer_equations(fit)) < _WHITE


def advection(fit: Posterior, equation: TracerRows) -> Array:
    """(time, y, x): the rate at which the fitted flow changes a tracer; 0 where that is unknown."""
    moving = fit.state.only(fit.solution, lambda term: term.moves and term.advects)
    return equation.design.predict(moving) * equation.valid


def relative_residual(fit: Posterior) -> float:
    """The rms residual of the best tracer's equation, over the rms of its advection.

    White noise is left out, since it does not mislead a fit. Sources that may hold any front still
    explain nothing, so their pattern is left over too.
    """
    fronts, shares = any(isinstance(term, StandingFronts) for term in fit.state.terms), []
    for name, equation in tracer_equations(fit).items():
        if equation.valid.any():
            power = systematic_power(fit, name, fit.residuals[name], equation.valid)
            if fronts:
                power += mean_square(equation, source_pattern(fit, equation), equation.valid)
            moved = mean_square(equation, advection(fit, equation), equation.valid)
            shares.append(np.sqrt(power / (moved + 1e-300)))
    return float(min(shares, default=np.inf))


def as_diffusivity(fit: Posterior) -> float:
    """The diffusivity in m2/s whose diffusion would be as large as the best tracer's residual."""
    return min(
        float(
            np.linalg.norm(fit.residuals[name])
            / (np.linalg.norm(each.slopes.spreading * each.valid) + 1e-300)
        )
        for name, each in tracer_equations(fit).items()
    )


def beside_gaps(fit: Posterior) -> float:
    """The residual of the cells beside a gap over the advection, for the best tracer.

    It is scaled by those cells' share of all. Their gradient rests on values that were filled in.
    The error of that looks like noise, but follows the tracer's own detail, and so misleads a fit.
    """
    shares = []
    for name, equation in tracer_equations(fit).items():
        bridged = 0 if (kind := _kind(equation)) is None else kind % 2
        moved = np.linalg.norm(advection(fit, equation)) + 1e-300
        shares.append(np.linalg.norm(fit.residuals[name] * bridged) / moved * np.mean(bridged))
    return float(min(shares))


def systematic_power(fit: Posterior, name: str, misses: Array, cells: Array) -> float:
    """The part of the mean square of a tracer's (time, y, x) misses that neighbours share."""
    equation = tracer_equations(fit)[name]
    errors = misses * cells / np.sqrt(fit.variances[name])
    # Warping shares noise between neighbours, and a little of it further off.
    lag, chance = (1, 0.0) if _kind(equation) is not None else (2, _WARPED_NOISE)
    link = (correlation(errors, 1, lag) + correlation(errors, 2, lag)) / 2 - chance
    return max(link, 0.0) * mean_square(equation, misses, cells)


def mean_square(equation: TracerRows, rates: Array, cells: Array) -> float:
    """The mean square of (time, y, x) rates at some cells, with each step scaled by its length.

    Otherwise the rate between passes that are minutes apart, which is mostly noise, would rule it.
    """
    steps = np.diff(equation.state.problem.seconds)
    if _kind(equation) is None and len(steps) == len(rates):
        rates = rates * (steps / steps.mean())[:, None, None]
    return float(np.mean(rates[cells] ** 2))


def sources_exceed(fit: Posterior, share: float) -> bool:
    """Whether the sources' pattern is at least this share of the advection, in every tracer."""
    return all(
        np.linalg.norm(source_pattern(fit, each)) >= share * np.linalg.norm(advection(fit, each))
        for each in tracer_equations(fit).values()
    )


def source_pattern(fit: Posterior, equation: TracerRows) -> Array:
    """A tracer's fitted (time, y, x) sources, less each map's mean, which cannot imitate flow."""
    sources = fit.state.only(fit.solution, lambda term: isinstance(term, Source))
    source = equation.design.predict(sources) * equation.valid
    even = source.sum(axis=(1, 2)) / np.maximum(equation.valid.sum(axis=(1, 2)), 1)
    return (source - even[:, None, None]) * equation.valid


def wide_share(fit: Posterior) -> float:
    """The part of an instant's residual that is wider than a scheme's error, for the worst tracer.

    It is an rms share of the tracer's change, with each cell weighted by its own noise. The part
    that white noise would leave after the same blur is taken off.
    """
    shares = []
    for name, each in tracer_equations(fit).items():
        weights = np.sqrt(fit.precision(name))
        misses = np.where(each.valid, weights * fit.residuals[name], np.nan)[0]
        wide = filters.blur_known(misses, WIDE, fit.state.geometry)[each.valid[0]]
        excess = (wide**2).sum() - np.nansum(misses**2) / (4 * np.pi * WIDE**2)
        shares.append(np.sqrt(max(excess, 0.0) / (((weights * each.values) ** 2).sum() + 1e-300)))
    return float(max(shares))


def _kind(equation: TracerRows) -> Array | None:
    """How each row of an instant was differenced. Steps between images have no kinds."""
    return equation.kind if isinstance(equation, TracerEquation) else None
