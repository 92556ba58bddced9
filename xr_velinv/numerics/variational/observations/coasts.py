"""No flow through a coast, as observations whose firmness is learnt along it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...filters import local_sum
from ...geometry import Array, beside_faces, transform
from ...linalg.design import Design
from ..inference.noise import Noise
from ..inference.places import Probe
from ..inference.posterior import Posterior
from ..inference.state import State

# The flow through a coast, as a share of the speed: the least that is ever allowed, and the first
# guesses for land and for what may be a lasting cloud. That starts open, until the data shut it.
_FIRMEST, _LAND, _PERHAPS_CLOUD = 1e-5, 0.1, 1.0
_NOW = np.zeros(1)
_WINDOW = 15  # Cells of coast that share their evidence.


@dataclass(frozen=True)
class CoastalFlow:
    """The flow into land, observed to be zero beside each of the `cells` (rows, columns).

    Its variance in (m/s)^2 starts at `first`. If it is `learnt`, it then follows the residuals
    along the coast, down to `least`.
    """

    design: Design
    cells: tuple[Array, Array]
    first: Array
    least: float
    learnt: bool
    assumed = True

    @property
    def values(self) -> Array:
        return np.zeros(len(self.first))

    @property
    def valid(self) -> Array:
        return np.ones(len(self.first), bool)

    def first_noise(self) -> Noise:
        return Noise(1.0)

    def variances(self, noise: Noise) -> Array:
        if noise.local is None:
            return self.first
        known = noise.local[self.cells]
        return np.where(np.isnan(known) | (self.first <= self.least), self.first, known)

    def learn(self, name: str, posterior: Posterior) -> Noise:
        if not self.learnt:
            return posterior.noise[name]
        shape, variances = posterior.state.geometry.shape, posterior.variances[name]
        shown = np.maximum(posterior.before_data.leverage(name) - posterior.leverage(name), 0)
        sums = []
        for values in (posterior.residuals[name] ** 2 / variances, shown):
            full = np.zeros(shape)
            np.add.at(full, self.cells, values)
            sums.append(local_sum(full, _WINDOW)[self.cells] + 0.1)
        local = np.full(shape, np.nan)
        local[self.cells] = np.maximum(
            variances * np.clip(sums[0] / sums[1], 1e-2, 1e4), self.least
        )
        return Noise(1.0, local=local)


def coasts(
    state: State, speed: float, exact: bool, learnt: bool, seconds: Array = _NOW
) -> dict[str, CoastalFlow]:
    """The observations of no flow through land, by name.

    In the flux form they are at each closed face, at the time 0. Otherwise they are along a
    smoothed shore, at each of some `seconds`. `speed` is the flow's rms in m/s. With `exact`, land
    lets nothing through at all.
    """
    problem = state.problem
    if not problem.dry.any():
        return {}
    rules = {"shore": _shore(state, seconds)}
    if state.flux:
        rules = {f"faces across {axis}": _faces(state, axis) for axis in (0, 1)}
    land, rows = ndimage.binary_dilation(problem.grid.land), {}
    for name, (probe, cells) in rules.items():
        if len(cells[0]):
            share = np.where(land[cells], _FIRMEST if exact else _LAND, _PERHAPS_CLOUD)
            variances = (speed * share) ** 2, (speed * _FIRMEST) ** 2
            design = state.design(probe.at, [term.velocity(probe) for term in state.terms])
            rows[name] = CoastalFlow(design, cells, *variances, learnt)
    return rows


def _faces(state: State, axis: int) -> tuple[Probe, tuple[Array, Array]]:
    """A probe of the flow through each face between water and land on one axis; and its cells."""
    lines = state.geometry.axes
    index = np.nonzero(np.not_equal(*beside_faces(state.problem.dry, lines[axis], axis)))
    j, i = (np.minimum(k, line.size - 1) for k, line in zip(index, lines, strict=True))
    eta, xi = ((a.edges if k == axis else a.centres)[index[k]] for k, a in enumerate(lines))
    edges, along = lines[1 - axis].edges, index[1 - axis]
    span = edges[along], edges[along + 1]
    at = replace(state.points(np.zeros(1), eta, xi), spans=(span, None) if axis else (None, span))
    normal = at.sample(state.geometry.inverse)[1 - axis]
    return Probe(at, *normal / np.hypot(*normal)), (j, i)


def _shore(state: State, seconds: Array) -> tuple[Probe, tuple[Array, Array]]:
    """A probe of the flow across the smoothed shore in each cell beside land; and those cells."""
    dry, (y, x) = state.problem.dry, state.geometry.axes
    by_eta, by_xi = (
        ndimage.gaussian_filter(dry * 1.0, 1.0, order, mode="nearest") for order in ((1, 0), (0, 1))
    )
    clear = np.hypot(by_xi, by_eta) > 0.1  # Not in a channel, nor beside a speck.
    j, i = np.tile(np.nonzero(ndimage.binary_dilation(dry) & ~dry & clear), len(seconds))
    at = state.points(np.repeat(seconds, len(j) // len(seconds)), y.centres[j], x.centres[i])
    inverse = at.sample(state.geometry.inverse).swapaxes(0, 1)
    normal = np.array(transform(inverse, by_xi[j, i], by_eta[j, i]))
    return Probe(at, *normal / np.hypot(*normal)), (j, i)
