"""Representation error: flow that is there, and that no observation of the tracers can show.

These terms enter no tracer equation, so their posterior is their prior and needs no solve. Each
has a covariance in space and time, a variance in closed form, and draws that match it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ... import filters
from ...compiled import compiled
from ...geometry import Array, Geometry
from ...lazy import lazy
from ..inference.state import State
from .flow import Flow

Key = tuple[int, ...]  # A draw's number, and whatever else seeds its random numbers.
_WAVES = 16  # Random waves in each band of a draw.
_BANDS = 3  # Of eddies' sizes.
_HELD = 0.9  # The share of the shore's blocking that they feel, since its direction is in doubt.
_FINEST = 2.0  # Cells: the length of the narrowest band.


class FlowAtSeeds(Flow):
    """The part of that flow which measured velocities can show. It advects no tracer.

    Without it, thousands of cells that share one bias would outvote a few exact measurements.
    """

    advects = False


class _Band(NamedTuple):
    """Eddies of one size: their length in cells along (y, x), and a map of psi's rms in m2/s.

    The map has one more cell on every side.
    """

    cells: Array
    amplitude: Array


@dataclass(frozen=True)
class RandomEddies:
    """A random flow without divergence, whose variance follows a map and which keeps off coasts.

    Its streamfunction is a sum over a few bands, each a smooth amplitude times a field with a
    Gaussian covariance in space, and in time over `memory` seconds. That field is a sum of random
    waves (Rahimi and Recht, 2007), so it can be read at any time, and is the same in every window.
    `volume` is a map of each cell's area times its relative depth. `blocking` is the shore's.
    """

    geometry: Geometry
    volume: Array
    memory: float
    blocking: Array
    bands: list[_Band] = field(default_factory=list)

    @classmethod
    def of(cls, state: State, variance: Array, widest: float, memory: float) -> "RandomEddies":
        """Eddies up to `widest` m, with about this (y, x) `variance` in each component, in (m/s)^2.

        The bands share it equally. Where a coast leaves no room for the wide ones, the narrow ones
        take their part.
        """
        geometry, dry = state.geometry, state.problem.dry
        eddies = cls(geometry, geometry.determinant * state.depth, memory, np.zeros((2, 1, 1)))
        spacing = geometry.spacing
        shore = state.problem.grid.shore.distance
        finest, left = _FINEST * max(spacing), np.where(dry, np.nan, variance)
        for k, length in enumerate(np.geomspace(max(widest, finest), finest, _BANDS)):
            cells = length / np.array(spacing)
            amplitude = filters.spread_known(
                eddies._amplitude(cells, left / (_BANDS - k)), cells / 2
            )
            amplitude = np.pad(amplitude * -np.expm1(-shore / length), 1, mode="edge")
            eddies.bands.append(_Band(cells, amplitude))
            left = np.maximum(left - eddies._variance(eddies.bands[-1:]).mean(axis=0), 0.0)
        if not state.walled:
            return eddies
        return replace(eddies, blocking=_HELD * state.problem.grid.shore.blocking)

    def variance(self) -> Array:
        """The variance of the velocity, as (u or v, y, x) in (m/s)^2."""
        return self._variance(self.bands)

    def draws(self, keys: Sequence[Key], seconds: float) -> Array:
        """One (u or v, y, x) flow in m/s for each key, at a time on the record's clock."""
        randoms = np.array(
            [np.random.default_rng(key).normal(size=(_BANDS, 5, _WAVES)) for key in keys]
        )
        psi = np.zeros((len(keys), *self.bands[0].amplitude.shape))
        for band, (real, imaginary, rate, *numbers) in zip(
            self.bands, np.moveaxis(randoms, 0, 2), strict=True
        ):
            down, across = (
                _waves(line.centres[0] + np.arange(-1, line.size + 1), line.period, number / cells)
                for line, number, cells in zip(self.geometry.axes, numbers, band.cells, strict=True)
            )
            down *= ((real + 1j * imaginary) * np.exp(1j * rate * seconds / self.memory))[:, None]
            down /= np.sqrt(_WAVES)
            psi += down.view(float) @ across.view(float).swapaxes(1, 2) * band.amplitude
        slopes = np.empty((len(keys), 2, *self.geometry.shape))
        slopes[:, 0] = (psi[:, 2:, 1:-1] - psi[:, :-2, 1:-1]) / self.geometry.widths(0)
        slopes[:, 1] = (psi[:, 1:-1, :-2] - psi[:, 1:-1, 2:]) / self.geometry.widths(1)
        return np.einsum("cayx,nayx->ncyx", self._to_velocity, slopes)

    @lazy
    def _to_velocity(self) -> Array:
        """(u or v, down or across, y, x): the weights of psi's slopes, taken over two cells."""
        weights = self.geometry.jacobian / (2 * self.volume)
        if not self.blocking.any():
            return weights
        return weights - self.blocking[:, None] * (self.blocking[:, None] * weights).sum(axis=0)

    def _amplitude(self, cells: Array, variance: Array) -> Array:
        """The (y, x) rms of psi in m2/s at which eddies so many `cells` wide have a `variance`."""
        unit = _Band(cells, np.ones(np.add(variance.shape, 2)))
        return np.sqrt(variance / self._variance([unit]).mean(axis=0))

    def _variance(self, bands: list[_Band]) -> Array:
        out, (y, x) = np.zeros((2, *self.geometry.shape)), self.geometry.axes
        weights = np.ascontiguousarray(self._to_velocity), np.diff(y.edges), np.diff(x.edges)
        for band in bands:
            _add_variance(band.amplitude, np.exp(-0.5 / band.cells**2), *weights, out)
        return out


@dataclass(frozen=True)
class Unobserved:
    """A model's whole representation error: some `modes`, and random `eddies`.

    Each mode is a vector of the state's unknowns, with a standard normal factor of its own.
    """

    modes: list[Array]
    eddies: RandomEddies


def _waves(position: Array, period: float, numbers: Array) -> Array:
    """(draw, position, wave): complex waves along one axis, which fit it if it has a `period`."""
    if period:
        numbers = np.round(numbers * period / (2 * np.pi)) * 2 * np.pi / period
    angles = position[:, None] * numbers[:, None]
    return np.cos(angles) + 1j * np.sin(angles)


@compiled
def _add_variance(
    amplitude: Array, links: Array, weights: Array, heights: Array, widths: Array, out: Array
) -> None:
    """Add the variance of one band's u and v, which are centred differences of its psi, to `out`.

    `links` are psi's correlations one cell apart along y and x. `weights` are `_to_velocity`, whose
    maps may have one row or one column.
    """
    crossed, free_y, free_x = 2 * links[0] * links[1], 2 - 2 * links[0] ** 4, 2 - 2 * links[1] ** 4
    for k in range(2):
        for j in range(len(heights)):
            row = min(j, weights.shape[2] - 1)
            for i in range(len(widths)):
                column = min(i, weights.shape[3] - 1)
                of_down = weights[k, 0, row, column] / heights[j]
                of_across = weights[k, 1, row, column] / widths[i]
                below, above = amplitude[j, i + 1], amplitude[j + 2, i + 1]
                before, after = amplitude[j + 1, i], amplitude[j + 1, i + 2]
                down, across = of_down * (above - below), of_across * (before - after)
                out[k, j, i] += down**2 + across**2 + crossed * down * across
                out[k, j, i] += free_y * of_down**2 * above * below
                out[k, j, i] += free_x * of_across**2 * after * before
