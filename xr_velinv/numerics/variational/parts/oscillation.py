"""Currents that turn at a known rate: inertial motion, and the two rotary halves of a tide.

Knowing the period lets a few slowly changing fields describe every hour of a record, and lets
the hours in which the tracer shows one component tell of the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...geometry import Array
from ...linalg.layout import Basis
from ...problem import Problem
from ..inference.model import Part, Reading
from ..inference.places import Probe
from ..inference.prior import Prior

SEMIDIURNAL = 2 * np.pi / (12.4206 * 3600)  # The M2 tide, in radians per second.


@dataclass(frozen=True)
class Oscillation(Part):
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


def turning(
    name: str, basis: Basis, prior: Prior, frequency: float, taper: Array
) -> list[Oscillation]:
    """The two parts that make up a current of any phase."""
    return [
        Oscillation(f"{name} {k}", basis, prior, frequency, k * np.pi / 2, taper) for k in (0, 1)
    ]


def offshore(problem: Problem, width: float) -> Array:
    """A map that rises from 0 at the coast, which stops free oscillations, over `width` m."""
    if not problem.dry.any():
        return np.ones((1, 1))
    distance = ndimage.distance_transform_edt(~problem.dry, problem.geometry.spacing)
    return 1 - np.exp(-distance / width)
