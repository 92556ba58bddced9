"""A user's background as the prior mean, with the detail it lost and the eddies it lacks."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...problem import Problem
from ..inference.prior import Learn, Prior, uniform
from ..inference.state import Term
from . import eddies
from .bases import SCALAR
from .flow import Flow
from .pattern import Pattern

RESOLVED = 25e3  # m. A background, such as altimetry, has the flow that is wider than this.
# A background's error in the narrower flow, and then in the wider. Each is a speed in m/s, and a
# share of its own speed nearby. Altimetry's are larger, since it is mapped from tracks that lie
# days apart. All are fitted.
_ERRORS, _ALTIMETRY_ERRORS = ((0.06, 0.3), (0.01, 0.1)), ((0.06, 0.5), (0.03, 0.45))
_FAST_ERROR = 0.1  # The share of tides and wind drift that it lacks, unless it is geostrophic.
_PATTERNS = 3  # A snapshot's patterns of error: two for a tide's ellipse, and one for the wind.
_AT_ITS_PEAK = 2.0  # Their size over their rms, since a snapshot may catch any of them at a peak.
_LOST_DETAIL = 1.5, 0.4  # The mean and the deviation of the factor on a first-order estimate.
# A map's power below half of `RESOLVED`, over its power below all of it. The ratio is under the
# first figure if the map was smoothed at that length, and over the second if it has its own detail.
_SMOOTHED, _DETAILED = 0.14, 0.22


def background(problem: Problem, deviation: float, at_sea: bool = False) -> list[Term]:
    """The background times a factor of 1, give or take a `deviation` unless its error is stated."""
    maps, stated = problem.forcing.background, problem.forcing.background_error is not None
    prior = Prior(uniform(1e-5 if stated else deviation), mean=1.0)
    if maps is None:
        return []
    maps = at_the_coast(problem, maps) if at_sea else maps
    return [Pattern("background", SCALAR, prior, maps, problem.seconds)]


def at_the_coast(problem: Problem, maps: Array) -> Array:
    """A background's (u or v, time, y, x) maps, bent round land. Altimetry sees into no lagoon."""
    shore = problem.grid.shore
    return shore.bent(maps * ~shore.lagoons if problem.forcing.geostrophic else maps)


def lost_detail(problem: Problem, maps: Array) -> Pattern:
    """What smoothing took from a background's (u or v, time, y, x) maps.

    Altimetry is the flow under a filter. To first order, what the filter took away is what it
    would take if applied again (van Cittert's deconvolution). A background that has fine detail
    of its own gets none.
    """
    detail, finer = (narrower_than(maps, problem, size) for size in (RESOLVED, RESOLVED / 2))
    wide, fine = (np.median((a**2).sum(axis=0)[:, ~problem.dry]) for a in (detail, finer))
    share = float(np.interp(fine / (wide + 1e-300), (_SMOOTHED, _DETAILED), (1.0, 0.0)))
    prior = Prior(uniform(_LOST_DETAIL[1]), mean=share * _LOST_DETAIL[0])
    return Pattern("lost detail", SCALAR, prior, at_the_coast(problem, detail), problem.seconds)


def missing_eddies(problem: Problem, spacing: int, maps: Array, of_fronts: Array) -> list[Term]:
    """The narrow eddies that a background lacks, and its own error in the wide ones.

    `of_fronts` is a (y, x) map of the variance that narrow fronts add, in (m/s)^2.
    """
    energy, finest = eddies.energy_nearby(problem, maps), eddies.FINEST * problem.cell
    errors = _ALTIMETRY_ERRORS if problem.forcing.geostrophic else _ERRORS
    narrow, wide = (least**2 + share**2 * energy for least, share in errors)
    knots, lengths = max(RESOLVED / problem.cell, 2 * spacing), (RESOLVED, eddies.WIDEST)
    error = eddies.eddies(
        problem, knots, wide + _when_blind(problem), lengths, "background's error"
    )
    return [
        replace(error, prior=replace(error.prior, adaptability=(0.0, 1.0))),
        eddies.eddies(problem, spacing, narrow + of_fronts, (finest, RESOLVED)),
    ]


def stated_error(problem: Problem, spacing: int, error: Array) -> Flow:
    """Eddies of the size that the user gave as the background's error. That size is not learnt."""
    variance = error**2 + _when_blind(problem)
    return eddies.with_learning(eddies.eddies(problem, spacing, variance), Learn.NOTHING)


def snapshot_errors(problem: Problem, flow: Array) -> list[Term]:
    """What a background with no time holds of one moment's tide and wind, as steady patterns.

    Such a background may be a snapshot. It then differs from the window's mean as the flow does at
    any one time, so the patterns are the main ways in which the fitted (u or v, step, y, x) `flow`
    varies. The images say how much of each to take out again.
    """
    known = problem.forcing.background
    if known is None or known.shape[1] > 1 or problem.forcing.geostrophic or flow.shape[1] < 2:
        return []
    changes = (flow - flow.mean(axis=1, keepdims=True)) * ~problem.dry
    mixtures = np.linalg.eigh(np.einsum("csyx,ctyx->st", changes, changes))[1][:, -_PATTERNS:]
    patterns = np.einsum("sk,csyx->kcyx", mixtures, changes) / np.sqrt(flow.shape[1])
    return [
        Pattern(
            f"snapshot {k}", SCALAR, Prior(uniform(_AT_ITS_PEAK)), maps[:, None], problem.seconds
        )
        for k, maps in enumerate(patterns)
    ]


def fast_share(problem: Problem) -> float:
    """The share of the wind-driven and tidal flow that a background does not explain."""
    forcing = problem.forcing
    return 1.0 if forcing.background is None or forcing.geostrophic else _FAST_ERROR


def narrower_than(maps: Array, problem: Problem, length: float) -> Array:
    """(component, time, y, x) maps, less their mean under a Gaussian of `length` m."""
    cells = length / np.array(problem.geometry.spacing)
    return maps - ndimage.gaussian_filter(maps, cells, mode="nearest", truncate=3, axes=(2, 3))


def _when_blind(problem: Problem) -> Array | float:
    """The variance in (m/s)^2 that a background lacks where it says nothing, as at the equator."""
    blind = problem.forcing.background_blind
    return 0.0 if blind is None else (blind * eddies.SPEED) ** 2
