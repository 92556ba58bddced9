"""The errors of a model's advection scheme: its mixing and its dispersion. They are no physics."""

import numpy as np

from ...geometry import transform
from ..inference.prior import Learn, Prior, uniform
from ..inference.state import Reading, Term, TracerSlopes
from .bases import SCALAR

SCHEME_MIXING = "scheme mixing"
_SHARE = 0.05  # A first guess at either.


class SchemeMixing(Term):
    """The field is a share of the first-order upwind scheme's mixing.

    That acts along each axis of the grid, as a diffusivity of half a cell times the speed along it.
    """

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        rates = transform(slopes.at.geometry.inverse, *slopes.carried)
        mixing = np.zeros(slopes.value.shape)
        for axis, rate in zip((2, 1), rates, strict=True):
            speed, value, out = (
                np.moveaxis(a, axis, 0) for a in (np.abs(rate), slopes.value, mixing)
            )
            out[1:-1] += np.diff((speed[1:] + speed[:-1]) / 4 * np.diff(value, axis=0), axis=0)
        return [(slopes.at.tables(self.basis), mixing)]


class SchemeDispersion(Term):
    """The field is a share of the error by which centred differences slow narrow features."""

    def gain(self, slopes: TracerSlopes) -> list[Reading]:
        rates = transform(slopes.at.geometry.inverse, *slopes.carried)
        lag = np.zeros(slopes.value.shape)
        for axis, rate in zip((2, 1), rates, strict=True):
            speed, value, out = (np.moveaxis(a, axis, 0) for a in (rate, slopes.value, lag))
            third = np.diff(value, 3, axis=0)
            out[2:-2] -= speed[2:-2] * np.nan_to_num(third[1:] + third[:-1]) / 12
        return [(slopes.at.tables(self.basis), lag)]


def errors() -> list[Term]:
    """Both terms, each one number for the scene."""
    prior = Prior(uniform(_SHARE), learn=Learn.SIZE)
    return [
        SchemeMixing(SCHEME_MIXING, SCALAR, prior),
        SchemeDispersion("dispersion", SCALAR, prior),
    ]
