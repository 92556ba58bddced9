"""The sea level of the slow flow, and all else that an altimeter's heights hold.

Geostrophy gives the slow terms a sea level of -(f / g) psi. Tides and wind drift have none here,
since the products take theirs out. The other terms move no water.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...constants import DAY, GRAVITY
from ...geometry import Array, Geometry, transform
from ...heights import REACH, Heights
from ...linalg.splines import Knots
from ...problem import Problem
from ..inference.places import Places
from ..inference.prior import Learn, Prior, rough, uniform
from ..inference.state import Reading, Term
from . import eddies
from .bases import CONSTANT, SCALAR, UNIFORM, in_space, in_time
from .flow import Flow
from .pattern import Pattern

_DATUM, _SWELLING = 2.0, 0.1  # m: the level of the whole scene, and how much that varies.
_OFFSET, _TILT = 0.02, 4e-7  # A pass's own error in m, and a swath's in m for each m across it.
CHANGE = 0.12  # m. Eddies change the sea level by this rms over their memory.
# In m: the correlation lengths of that change and of the mean sea level, and their knots' spacing.
_CHANGE_LENGTH, _MEAN_LENGTH, _KNOTS = 50e3, 150e3, 25e3
_MEAN = 0.1  # m: the rms of the mean sea level's pattern, which an anomaly lacks.
_WAVES, _WAVE_LENGTH, _WAVE_KNOTS = 0.025, 30e3, 12e3  # m: the rms and sizes of `_unbalanced`.
_SOON = 3 * DAY  # The change outside a window has a knot this far from it.
_MEMORY = 4 * DAY  # The eddies' memory with heights, which show a change that images cannot.
_APART = 1e-3  # s. A memory after which nothing of one pass's error is left in the next.


class Level(Term):
    """The field is a part of the sea level, in m."""

    def sea_level(self, at: Places) -> list[Reading]:
        return [(at.tables(self.basis), 1.0)]


@dataclass(frozen=True)
class InHeightsOnly(Term):
    """An error of the heights, and no part of the sea level: the field times their `factor`."""

    factor: Array


def balanced(problem: Problem, terms: list[Term]) -> list[Term]:
    """The slow flow's terms, each with the sea level that balances it geostrophically."""
    assert problem.grid.coriolis is not None
    balance = np.broadcast_to(-problem.grid.coriolis / GRAVITY, problem.dry.shape)

    def with_level(term: Term) -> Term:
        if isinstance(term, Pattern):
            return replace(
                term, levels=balance * _streamfunction(term.maps, problem.geometry)[None]
            )
        if isinstance(term, Flow):
            return replace(term, balance=balance, prior=replace(term.prior, memory=_MEMORY))
        return term

    return list(map(with_level, terms))


def besides_the_flow(problem: Problem, heights: Heights) -> list[Term]:
    """The terms for all that heights hold besides the slow flow's sea level.

    They are the level of the whole scene, each pass's offset and tilt, the sea's change outside the
    window, a swath's unbalanced part, and the mean sea level that an anomaly lacks.
    """
    times = in_time(problem.seconds, eddies.KNOT_INTERVAL), *UNIFORM
    terms: list[Term] = [
        Level("datum", SCALAR, Prior(uniform(_DATUM))),
        Level("swelling", times, Prior(uniform(_SWELLING), memory=eddies.MEMORY)),
    ]
    seconds, cells = heights.seconds - problem.instant, max(_KNOTS / problem.cell, 4.0)
    errors = ("offset", _OFFSET, np.ones(len(heights))), ("tilt", _TILT, heights.across)
    for name, size, factor in errors:
        if len(passes := np.unique(seconds[factor != 0])):
            basis = Knots(tuple(passes), 1) if len(passes) > 1 else CONSTANT, *UNIFORM
            prior = Prior(uniform(size), memory=_APART)
            terms += [InHeightsOnly(f"pass {name}", basis, prior, factor)]
    space, step, lead = (
        in_space(problem.geometry, cells, 1),
        cells * problem.cell,
        problem.lead(seconds),
    )
    for sign, end in ((-1, problem.seconds[0]), (1, problem.seconds[-1])):
        if (factor := share_changed(lead) * (sign * lead > 0)).any():
            knots = Knots(tuple(np.sort(end + sign * np.array([0, _SOON, REACH]))), 1)
            prior = Prior(rough(CHANGE, _CHANGE_LENGTH, step), memory=2 * _SOON)
            terms += [InHeightsOnly(f"change on side {sign}", (knots, *space), prior, factor)]
    if heights.on_swath.any():
        terms += [_unbalanced(problem, heights)]
    if heights.anomaly.any():
        prior, lacking = Prior(rough(_MEAN, _MEAN_LENGTH, step)), -1.0 * heights.anomaly
        terms += [InHeightsOnly("mean sea level", (CONSTANT, *space), prior, lacking)]
        if not heights.anomaly.all():
            terms += [InHeightsOnly("mean datum", SCALAR, Prior(uniform(_DATUM)), lacking)]
    return terms


def _unbalanced(problem: Problem, heights: Heights) -> Term:
    """What a swath holds that no slow current balances: internal tides, wet air, its own smoothing.

    A swath is so dense that this would pass for eddies. Images that contradict it make it larger.
    """
    cells = max(_WAVE_KNOTS / problem.cell, 3.0)
    strengths = rough(_WAVES, _WAVE_LENGTH, cells * problem.cell)
    prior = Prior(strengths, learn=Learn.SIZE, adaptability=(0.0, 1.0))
    basis = CONSTANT, *in_space(problem.geometry, cells, 1)
    return InHeightsOnly("unbalanced", basis, prior, 1.0 * heights.on_swath)


def share_changed(lead: Array) -> Array:
    """The rms change of the sea level so many seconds past a window, over `CHANGE`."""
    return np.sqrt(np.abs(lead) / eddies.MEMORY)


def _streamfunction(flow: Array, geometry: Geometry) -> Array:
    """(time, y, x) in m2/s: the one whose flow is nearest a (u or v, time, y, x) one."""
    along_xi, along_eta = (geometry.determinant * a for a in transform(geometry.inverse, *flow))
    curl, eigenvalues = np.zeros(flow.shape[1:]), np.zeros(geometry.shape)
    for axis, (slope, line) in enumerate(zip((along_xi, -along_eta), geometry.axes, strict=True)):
        slope, shape = np.moveaxis(slope, axis + 1, -1), (-1, 1) if axis == 0 else (1, -1)
        steps = (slope[..., 1:] + slope[..., :-1]) / 2 * np.diff(line.centres)
        curl += np.moveaxis(np.diff(steps, prepend=0.0, append=0.0), -1, axis + 1)
        eigenvalues += (2 * np.cos(np.pi * np.arange(line.size) / line.size) - 2).reshape(shape)
    eigenvalues[0, 0] = np.inf
    spectrum = fft.dctn(curl, axes=(1, 2), norm="ortho") / eigenvalues
    return fft.idctn(spectrum, axes=(1, 2), norm="ortho")
