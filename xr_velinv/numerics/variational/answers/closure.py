"""How nearly a fit closes the tracers' budgets: the one question that picks a model's family."""

import numpy as np

from ... import filters
from ...geometry import Array
from .. import constants
from ..inference.noise import correlation
from ..inference.posterior import Posterior
from ..parts.source import Source, StandingFronts
from ..rows.tracer import TracerRows, tracer_rows

_WARPED_NOISE = 0.04  # The correlation that white noise may show two cells apart, once warped.
WHITE = 1.4  # Noise that is tempered by less than this counts as white.


def misfit(fit: Posterior) -> float:
    """The worst tracer's typical noise, over its rms change."""
    return max(
        float(np.sqrt(fit.noise[name].level * rows.valid.sum() / ((rows.values**2).sum() + 1e-300)))
        for name, rows in tracer_rows(fit).items()
    )


def is_white(fit: Posterior) -> bool:
    return max(fit.noise[name].temper for name in tracer_rows(fit)) < WHITE


def is_truncation(fit: Posterior) -> bool:
    """Whether the budget nearly closes, and what is left is not the noise that the data show."""
    for name, rows in tracer_rows(fit).items():
        noise = filters.white_noise(np.where(rows.valid, rows.values, np.nan)[0])
        left = np.sqrt((fit.residuals[name] ** 2).sum() / max(rows.valid.sum(), 1))
        if not 0.4 * left < noise < 2.5 * left:
            return misfit(fit) < constants.EXACT_CLOSURE
    return False


def hopeless(fit: Posterior) -> bool:
    """Whether so much is left on coarse knots that no finer form can close the budget."""
    return misfit(fit) > 10 * constants.EXACT_CLOSURE and not is_white(fit)


def advection(fit: Posterior, rows: TracerRows) -> Array:
    """(time, y, x): the rate at which the fitted flow changes a tracer; 0 where it has no row."""
    moving = fit.model.only(fit.solution, lambda part: part.moves and part.felt)
    return rows.design.predict(moving) * rows.valid


def openness(fit: Posterior, typical: bool) -> float:
    """What the best tracer's equation leaves over, less white noise, as a share of its advection.

    That is its residual's rms or, with `typical`, its size at a median cell. Under the ocean
    prior, whose sources can hold any front still, their pattern is left over too.
    """
    fronts, shares = any(isinstance(part, StandingFronts) for part in fit.model.parts), []
    for name, rows in tracer_rows(fit).items():
        if not rows.valid.any():
            continue
        left, long = fit.residuals[name], _lengths(fit, rows)
        errors = left / np.sqrt(fit.variances[name])
        # Warping shares noise between neighbours, and a little of it further off.
        lag, chance = (1, 0.0) if rows.kind is not None else (2, _WARPED_NOISE)
        link = max((correlation(errors, 1, lag) + correlation(errors, 2, lag)) / 2 - chance, 0.0)
        power = link * (
            fit.noise[name].level if typical else np.mean((long * left)[rows.valid] ** 2)
        )
        if fronts:
            power += np.mean((long * source_pattern(fit, rows))[rows.valid] ** 2)
        moved = np.mean((long * advection(fit, rows))[rows.valid] ** 2)
        shares.append(np.sqrt(power / (moved + 1e-300)))
    return float(min(shares, default=np.inf))


def _lengths(fit: Posterior, rows: TracerRows) -> Array:
    """Each step's length over the mean. The rate between passes minutes apart is mostly noise."""
    steps = np.diff(fit.model.problem.seconds)
    return (steps / steps.mean())[:, None, None] if rows.kind is None and len(steps) else np.ones(1)


def sources_exceed(fit: Posterior, share: float) -> bool:
    """Whether the sources' pattern is at least this share of the advection, in every tracer."""
    return all(
        np.linalg.norm(source_pattern(fit, rows)) >= share * np.linalg.norm(advection(fit, rows))
        for rows in tracer_rows(fit).values()
    )


def is_hidden(fit: Posterior) -> bool:
    """Whether noise exceeds every tracer's advection, so that an open budget would not show.

    The noise is that of one step, before the sweeps averaged it over several.
    """
    return all(
        np.linalg.norm(fit.residuals[name] / rows.imprint.fresh * _lengths(fit, rows))
        > np.linalg.norm(advection(fit, rows) * _lengths(fit, rows))
        for name, rows in tracer_rows(fit).items()
    )


def source_pattern(fit: Posterior, rows: TracerRows) -> Array:
    """(time, y, x): a tracer's sources less each map's mean, which hides nothing."""
    sources = fit.model.only(fit.solution, lambda part: isinstance(part, Source))
    source = rows.design.predict(sources) * rows.valid
    even = source.sum(axis=(1, 2)) / np.maximum(rows.valid.sum(axis=(1, 2)), 1)
    return (source - even[:, None, None]) * rows.valid
