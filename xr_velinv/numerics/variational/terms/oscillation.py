"""Currents that turn at a known rate: inertial motion, and the two rotary halves of a tide.

Knowing the period lets a few slowly changing fields describe every hour of a record, and lets
the hours in which the tracer shows one component tell of the other.
"""

from dataclasses import dataclass

import numpy as np

from ...constants import DAY, SEMIDIURNAL
from ...geometry import Array
from ...problem import Problem
from ..inference.places import Probe
from ..inference.prior import Learn, Prior, rough
from ..inference.state import Reading, Term
from .bases import in_space, in_time

TIDE_SPEED, INERTIAL_SPEED = 0.025, 0.075  # m/s. Fitted.
MEMORY = 3 * DAY  # Of their amplitude and phase.
_INERTIAL_LENGTH = 75e3  # m.
_TIDE_LENGTH = 2 * _INERTIAL_LENGTH
_COASTAL_WIDTH = 20e3  # m, within which a coast damps inertial motion.
_ADAPTABILITY = 0.0, 0.8  # A shelf's tide may be many times the open sea's.


@dataclass(frozen=True)
class Oscillation(Term):
    """The field is the speed in m/s of a current that points at `frequency` t + `phase`.

    Angles are anticlockwise from u. `taper` is a map that multiplies the speed.
    """

    frequency: float
    phase: float
    taper: Array
    diverges = True

    def velocity(self, probe: Probe) -> list[Reading]:
        at = probe.at
        angle = at.in_time(self.frequency * at.seconds + self.phase)
        along = probe.along_x * np.cos(angle) + probe.along_y * np.sin(angle)
        return [(at.tables(self.basis), along * at.sample(self.taper))]


def oscillations(
    problem: Problem, spacing: int, step: float, tide_share: float, inertial_share: float
) -> list[Term]:
    """Tides and inertial motion at some share of their usual speed, if `step` s resolves them."""
    if not 0 < step < SEMIDIURNAL / 4:
        return []
    # A tide keeps its phase for longer than the wind's ringing does, so its knots are twice as far.
    span = np.ptp(problem.seconds)
    tide = tide_share * TIDE_SPEED, _TIDE_LENGTH, np.clip(span, DAY, 2 * DAY), np.ones((1, 1))
    table = [(f"tide {way}", way * 2 * np.pi / SEMIDIURNAL, *tide) for way in (-1, 1)]
    if problem.grid.coriolis is not None:
        rate, speed = -float(np.mean(problem.grid.coriolis)), inertial_share * INERTIAL_SPEED
        table += [("inertial", rate, speed, _INERTIAL_LENGTH, DAY, offshore(problem))]
    terms: list[Term] = []
    for name, frequency, speed, length, interval, taper in table:
        knots = max(length, 2 * spacing * problem.cell)
        times = in_time(problem.seconds, max(interval, span / 3))
        basis = times, *in_space(problem.geometry, knots / problem.cell)
        strengths = rough(speed, length, knots)
        prior = Prior(strengths, 0, MEMORY, learn=Learn.SIZE, adaptability=_ADAPTABILITY)
        # Two currents at right angles make up one of any phase.
        terms += [
            Oscillation(f"{name} {k}", basis, prior, frequency, k * np.pi / 2, taper)
            for k in (0, 1)
        ]
    return terms


def offshore(problem: Problem) -> Array:
    """A map that rises from 0 at the coast, which stops free oscillations, to 1 far from it."""
    return -np.expm1(-problem.grid.shore.distance / _COASTAL_WIDTH)
