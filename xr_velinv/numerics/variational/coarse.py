"""A problem on a grid of half the resolution, and the way back."""

from dataclasses import dataclass, replace

import numpy as np

from .. import filters
from ..geometry import Array, Axis, Geometry
from ..interpolation import interpolate
from ..problem import Problem


@dataclass(frozen=True)
class Halved:
    problem: Problem
    fine: Geometry

    @classmethod
    def of(cls, problem: Problem) -> "Halved":
        fine = problem.geometry
        geometry = Geometry(_axis(fine.y), _axis(fine.x), 2 * _means(fine.jacobian))
        land, dry = _means(problem.land) > 0.5, _means(problem.dry) > 0.5

        def tracer(maps: Array) -> Array:
            flat = maps.reshape(-1, *fine.shape)
            halved = [
                _means(filters.smooth(a, np.array([1.0, 2, 1]), fine, problem.dry)) for a in flat
            ]
            return np.where(dry, np.nan, halved).reshape(*maps.shape[:-2], *geometry.shape)

        seeds = replace(problem.seeds, xi=problem.seeds.xi / 2, eta=problem.seeds.eta / 2)
        coarse = replace(
            problem,
            geometry=geometry,
            tracers=tracer(problem.tracers),
            land=land,
            blank=dry & ~land,
            depth=_means(problem.depth),
            mu=None if problem.mu is None else _means(problem.mu),
            seeds=seeds,
            tendency=None if problem.tendency is None else tracer(problem.tendency),
            background=None if problem.background is None else _means(problem.background),
        )
        return cls(coarse.afloat(), fine)

    def refined(self, maps: Array) -> Array:
        """(field, y, x) on the fine grid, with gaps filled from their nearest values."""
        filled = np.array([filters.fill_nearest(a) for a in maps])
        xi, eta = np.meshgrid(self.fine.x.centres / 2, self.fine.y.centres / 2)
        found = interpolate(filled, self.problem.geometry, xi, eta, 1)
        return np.array([filters.fill_nearest(a) for a in found])


def _axis(line: Axis) -> Axis:
    edges = np.append(line.edges[:-1:2], line.edges[-1])
    return Axis(_means(line.centres[None])[0] / 2, edges / 2, line.periodic)


def _means(maps: Array) -> Array:
    """The mean of the valid cells in each 2 x 2 block."""
    total, count = np.nan_to_num(maps.astype(float)), np.isfinite(maps).astype(float)
    for axis in (-2, -1):
        starts = np.arange(0, maps.shape[axis], 2)
        total, count = (np.add.reduceat(a, starts, axis) for a in (total, count))
    return total / np.where(count > 0, count, np.nan)
