"""A problem on a grid of half the resolution, and the way back."""

from dataclasses import replace

import numpy as np

from ... import filters
from ...advection import bilinear
from ...geometry import Array, Axis, Geometry
from ...problem import Problem, with_maps


def halved(problem: Problem) -> Problem:
    """The problem with each 2 x 2 block of cells as one."""
    fine = problem.geometry
    geometry = Geometry(_axis(fine.y), _axis(fine.x), 2 * _means(fine.jacobian))
    land, dry = _means(problem.grid.land) > 0.5, _means(problem.dry) > 0.5

    def images(maps: Array) -> Array:
        flat = [_image(image, problem) for image in maps.reshape(-1, *fine.shape)]
        return np.where(dry, np.nan, flat).reshape(*maps.shape[:-2], *geometry.shape)

    grid = replace(with_maps(problem.grid, _means), geometry=geometry, land=land, blank=dry & ~land)
    pieces = with_maps(problem.images, images), with_maps(problem.forcing, _means)
    grid = replace(grid, sea=None, inland=None, off_swath=None)
    return Problem(grid, *pieces, tuple(each.halved() for each in problem.measurements)).afloat()


def refined(maps: Array, coarse: Geometry, fine: Geometry, halvings: int = 1) -> Array:
    """(..., y, x) maps without gaps, interpolated linearly to the grid that was halved."""
    rows, columns = (
        np.interp(new.centres / 2**halvings, old.centres, np.arange(old.size))
        for old, new in zip(coarse.axes, fine.axes, strict=True)
    )
    places = np.broadcast_arrays(rows[:, None], columns)
    return bilinear(maps.reshape(-1, *coarse.shape), *places).reshape(*maps.shape[:-2], *fine.shape)


def _axis(line: Axis) -> Axis:
    edges = np.append(line.edges[:-1:2], line.edges[-1])
    return Axis(_means(line.centres[None])[0] / 2, edges / 2, line.periodic)


def _image(image: Array, problem: Problem) -> Array:
    """An image on the halved grid, filtered against aliasing. Small gaps are filled for that."""
    whole = filters.bridge(image, problem.dry)
    smooth = filters.smooth(whole, np.array([1.0, 2, 1]), problem.geometry, problem.dry)
    return np.where(_means(np.isfinite(image)) >= 0.5, _means(smooth), np.nan)


def _means(maps: Array) -> Array:
    """The mean of the valid cells in each 2 x 2 block."""
    known = np.isfinite(maps)
    sums = np.array([np.where(known, maps, 0.0), known])
    for axis in (-2, -1):
        sums = np.moveaxis(sums, axis, 0)
        pairs = sums[::2].copy(order="K")
        pairs[: len(sums) // 2] += sums[1::2]
        sums = np.moveaxis(pairs, 0, axis)
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
