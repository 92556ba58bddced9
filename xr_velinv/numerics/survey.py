"""Where new measurements would most reduce the velocity's error, from draws of the fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .filters import fill_nearest
from .geometry import Array, Geometry, transform
from .interpolation import interpolate
from .problem import Problem

DRAWS = 500
_STATIONS = 5000  # At most, on a lattice, at which the draws are kept.
_MOST_CELLS = 2**22  # Of the draws that are in memory at once on the whole grid.
_STOPS = 14  # Along a section, for judging it.
_CANDIDATES, _FINALISTS, _CLIMBS = 4000, 200, 6
_INSTRUMENT = 0.2  # A measurement's error, over the rms error that there is now.


@dataclass(frozen=True)
class Survey:
    """Draws of the velocity's error, as (draw, component, station), and the stations' places."""

    draws: Array
    xi: Array
    eta: Array
    index: Array  # The nearest station to each cell of `geometry`.
    geometry: Geometry

    @classmethod
    def of(cls, errors: Callable[[slice], Array], problem: Problem) -> "Survey":
        """`errors` gives some of `DRAWS` draws of a slice's error, as (draw, u or v, y, x)."""
        geometry, water = problem.geometry, ~problem.dry
        stride, chosen = int(np.ceil(np.sqrt(water.sum() / _STATIONS))), np.zeros(water.shape, bool)
        chosen[stride // 2 :: stride, stride // 2 :: stride] = True
        j, i = np.nonzero(chosen & water if (chosen & water).any() else water)
        batch = max(_MOST_CELLS // water.size, 1)
        batches = (slice(k, k + batch) for k in range(0, DRAWS, batch))
        draws = np.concatenate([errors(each)[:, :2, j, i] for each in batches])
        number = np.full(water.shape, np.nan)
        number[j, i] = np.arange(len(j))
        places = geometry.x.centres[i], geometry.y.centres[j]
        return cls(draws.astype(np.float32), *places, fill_nearest(number).astype(int), geometry)

    @property
    def noise(self) -> float:
        return _INSTRUMENT**2 * float(np.mean(self.draws[:50] ** 2))

    def stations(self, xi: Array, eta: Array) -> Array:
        return self.index[self.geometry.y.cell(eta), self.geometry.x.cell(xi)]

    def explained(self, stations: Array, noise: float) -> Array:
        """The variance at each station that measuring both components at `stations` removes."""
        flat = self.draws.reshape(DRAWS, -1)
        seen = self.draws[:, :, np.unique(stations)].reshape(DRAWS, -1).astype(float)
        root = np.linalg.cholesky(seen.T @ seen + DRAWS * noise * np.eye(seen.shape[1]))
        basis = np.linalg.solve(root, seen.T).astype(np.float32)
        chance = float((basis**2).sum()) / DRAWS  # What unrelated draws would seem to explain.
        apparent = ((basis @ flat) ** 2).mean(axis=0) * len(basis) / DRAWS
        removed = (apparent - chance * (flat**2).mean(axis=0)) / (1 - chance)
        return removed.reshape(2, -1).sum(axis=0)

    def remaining(self, xi: Array, eta: Array) -> tuple[Array, float]:
        """A map of the share of variance that these points leave, and the fall in rms error."""
        stations = np.unique(self.stations(xi, eta))
        stations = stations[np.unique(np.linspace(0, len(stations) - 1, DRAWS // 5).astype(int))]
        before = (self.draws**2).mean(axis=0).sum(axis=0)
        removed = self.explained(stations, self.noise)
        gain = 1 - np.sqrt(np.clip(1 - removed.sum() / before.sum(), 0, 1))
        return np.clip(1 - removed / before, 0, 1), float(gain)


def best_points(survey: Survey, count: int) -> Array:
    """(xi or eta, point) of stations chosen one by one, each the best given those before it."""
    draws, noise = survey.draws.astype(float), DRAWS * survey.noise
    chosen: list[int] = []
    count = min(count, draws.shape[2])
    for _ in range(count):
        flat = draws.reshape(DRAWS, -1)
        gram, sizes = flat @ flat.T, (flat**2).sum(axis=0)
        worth = ((gram @ flat) * flat).sum(axis=0) / (sizes + noise)
        worth = worth.reshape(2, -1).sum(axis=0)
        worth[chosen] = -1
        chosen.append(int(worth.argmax()))
        for k in (0, 1):  # The square-root update of an ensemble filter.
            seen = draws[:, k, chosen[-1]].copy()
            total = seen @ seen + noise
            flat -= np.outer(seen, seen @ flat) / (total + np.sqrt(total * noise))
    return np.array([survey.xi[chosen], survey.eta[chosen]])


def best_section(survey: Survey, problem: Problem, length: float, points: int) -> Array | None:
    """(xi or eta, point) of the best straight section on water; None if none is so long."""
    random, (y, x) = np.random.default_rng(0), problem.geometry.axes
    before = (survey.draws**2).mean(axis=0).sum(axis=0)
    noise, samples = survey.noise, max(points, int(2 * length / min(problem.geometry.spacing)) + 1)

    def afloat(guesses: Array) -> tuple[Array, Array]:
        """Those (xi, eta, angle) whose sections lie on water, and the stations along each."""
        paths = _sections(guesses, length, problem.geometry, 33)
        dense = np.linspace(0, 32, min(samples, 2000))
        xi, eta = (np.array([np.interp(dense, np.arange(33), p) for p in part]) for part in paths)
        inside = (x.centres[0] <= xi) & (xi <= x.centres[-1])
        inside &= (y.centres[0] <= eta) & (eta <= y.centres[-1])
        ashore = problem.dry[y.cell(np.nan_to_num(eta)), x.cell(np.nan_to_num(xi))]
        wet = (inside & ~ashore).all(axis=1)
        stops = np.linspace(0, xi.shape[1] - 1, _STOPS).astype(int)
        return guesses[wet], survey.stations(xi[wet][:, stops], eta[wet][:, stops])

    def worth(stops: Array) -> Array:
        return np.array([survey.explained(s, noise).sum() for s in stops])

    start = random.integers(len(survey.xi), size=_CANDIDATES)
    angles = np.append(
        np.tile([0, np.pi / 2], _CANDIDATES // 8), random.uniform(0, np.pi, _CANDIDATES)
    )
    guesses, stops = afloat(
        np.column_stack([survey.xi[start], survey.eta[start], angles[:_CANDIDATES]])
    )
    if not len(guesses):
        return None
    # Half the finalists cross the most uncertain water; the rest are taken as they come.
    kept = np.union1d(
        np.argsort(-before[stops].sum(axis=1))[: _FINALISTS // 2],
        np.arange(len(stops))[-_FINALISTS // 2 :],
    )
    values = worth(stops[kept])

    def climbed(best: Array, value: float) -> tuple[Array, float]:
        for size in (0.08, 0.04, 0.02, 0.01):
            steps = size * random.normal(size=(30, 3)) * [x.size, y.size, np.pi]
            near, stops = afloat(best + steps)
            gains = worth(stops)
            if len(gains) and gains.max() > value:
                best, value = near[gains.argmax()], gains.max()
        return best, value

    # The worth has many local peaks, so several of the best are refined.
    peaks = [climbed(guesses[kept[k]], values[k]) for k in np.argsort(-values)[:_CLIMBS]]
    best = max(peaks, key=lambda peak: peak[1])[0]
    path = _sections(best[None], length, problem.geometry, 33)[:, 0]
    return np.array([np.interp(np.linspace(0, 32, points), np.arange(33), part) for part in path])


def _sections(guesses: Array, length: float, geometry: Geometry, count: int) -> Array:
    """(xi or eta, section, point): lines of constant heading, from each middle and angle."""
    inverse = np.broadcast_to(geometry.inverse, (2, 2, *geometry.shape)).reshape(4, *geometry.shape)
    inverse = np.moveaxis(np.ascontiguousarray(np.moveaxis(inverse, 0, -1), float), -1, 0)
    step = np.array([np.cos(guesses[:, 2]), np.sin(guesses[:, 2])]) * length / (count - 1)

    def move(place: Array, way: int) -> Array:
        there = interpolate(inverse, geometry, place[0], place[1], 1).reshape(2, 2, -1)
        return way * np.array(transform(there, *step))

    path = [guesses[:, :2].T]
    for way in (-1, 1):
        path.reverse()
        for _ in range(count // 2):
            path.append(path[-1] + move(path[-1] + move(path[-1], way) / 2, way))
    return np.stack(path, axis=-1)
