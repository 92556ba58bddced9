"""Pixels at any positions, put on a regular grid with no shift of their pattern.

The nearest pixel lies up to half a cell away, by a different amount in each pass, and that reads as
flow. So each cell takes the value at its own centre of a plane through the pixels around it. Unlike
interpolation along a swath's rows, this is not upset by scans that overlap (the bow tie).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._errors import VelinvError
from ...numerics.geometry import Array
from ..grid.layout import unit_vectors
from ..grid.metrics import EARTH_RADIUS
from ..limits import MOST_CELLS
from .regions import Region

_NEIGHBOURS = 7
_REACH = 2  # Cells, within which those pixels lie.
_CELLS_AT_ONCE = 200_000


class Lattice(NamedTuple):
    """A grid of longitude and latitude, whose cells are about `cell` m a side."""

    lon: Array
    lat: Array
    cell: float

    @classmethod
    def over(cls, region: Region, cell: float) -> "Lattice":
        down = np.degrees(cell / EARTH_RADIUS)
        across = down / np.cos(np.radians((region.south + region.north) / 2))
        counts = (
            int((region.east - region.west) / across) + 1,
            int((region.north - region.south) / down) + 1,
        )
        if counts[0] * counts[1] > MOST_CELLS or min(counts) < 4:
            raise VelinvError(
                f"Cells of {cell:.4g} m over {region} make a grid of {counts[1]} x {counts[0]}. It "
                f"needs 4 a side, and at most {MOST_CELLS:,} in all. Choose another region or "
                "resolution (in metres)."
            )
        lon, lat = (step * np.arange(n) for step, n in zip((across, down), counts, strict=True))
        return cls(region.west + lon, region.south + lat, cell)

    @classmethod
    def of(cls, lon: Array, lat: Array) -> "Lattice":
        """The one with these even lines, such as a stored result has."""
        cell = np.radians(np.ptp(lat) / (len(lat) - 1)) * EARTH_RADIUS
        return cls(lon, lat, float(f"{cell:.8g}"))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lat), len(self.lon)

    @property
    def box(self) -> Region:
        """With the pixels that the outer cells rest on."""
        down = _REACH * np.degrees(self.cell / EARTH_RADIUS)
        across = down / max(np.cos(np.radians(np.abs(self.lat).max())), 0.05)
        lon, lat = self.lon[[0, -1]], self.lat[[0, -1]]
        return Region(lon[0] - across, lon[1] + across, lat[0] - down, lat[1] + down)

    def halves(self) -> tuple[int, list["Lattice"]]:
        """The longer axis, and the two halves along it."""
        axis = int(np.argmax(self.shape))
        lines = np.array_split((self.lat, self.lon)[axis], 2)
        return axis, [self._replace(lon=a) if axis else self._replace(lat=a) for a in lines]

    @property
    def coords(self) -> dict[str, tuple[str, Array, dict[str, str]]]:
        """As xarray takes them, the latitude first."""
        return {
            "lat": ("lat", self.lat, {"units": "degrees_north"}),
            "lon": ("lon", self.lon, {"units": "degrees_east"}),
        }


def pixel_size(lon: Array, lat: Array) -> Array:
    """The typical distance in m between neighbours, along each axis of two maps of positions."""
    points = unit_vectors(lon, lat)
    steps = (np.linalg.norm(np.diff(points, axis=k), axis=0) for k in (1, 2))
    return EARTH_RADIUS * np.array(
        [np.nanmedian(a) if np.isfinite(a).any() else np.nan for a in steps]
    )


def resampled(maps: Array, lon: Array, lat: Array, lattice: Lattice) -> Array:
    """(map, y, x) on the lattice, from (map, row, column) pixels at some positions.

    A cell is NaN where its nearest pixel is, and off the swath. Pixels that are much finer than the
    cells are first averaged in blocks, each at the mean position of its known pixels.
    """
    out = np.full((len(maps), *lattice.shape), np.nan, np.float32)
    size = pixel_size(lon, lat)
    if np.isnan(size).any():
        return out
    blocks = np.maximum(lattice.cell / size, 1).astype(int)
    points, fitted = unit_vectors(lon, lat), None
    cells = unit_vectors(lattice.lon, lattice.lat[:, None]).reshape(3, -1)
    for image, values in zip(out.reshape(len(maps), -1), maps, strict=True):
        known = np.isfinite(values)
        if known.any() and (fitted is None or not np.array_equal(known, fitted[0])):
            fitted = known, _weights(*_in_blocks(points, known, blocks), cells)
        if known.any() and fitted is not None:
            where, index, weights = fitted[1]
            means = _means(np.where(np.isfinite(points[0]), values, np.nan), blocks).ravel()
            image[where] = (np.nan_to_num(means[index]) * weights).sum(axis=1)
    return out


def _in_blocks(points: Array, known: Array, blocks: Array) -> tuple[Array, Array]:
    """Each block's position as (3, row, column), and whether most of its pixels are known."""
    if (blocks == 1).all():
        return points, known
    mostly = _means(known * 1.0, blocks) >= 0.5
    of_known, whole = (
        np.array([_means(a, blocks) for a in each])
        for each in (np.where(known, points, np.nan), points)
    )
    return np.where(mostly, of_known, whole), mostly


def _means(values: Array, blocks: Array) -> Array:
    if (blocks == 1).all():
        return values
    rows, columns = values.shape // blocks
    tiles = values[: rows * blocks[0], : columns * blocks[1]].reshape(rows, blocks[0], columns, -1)
    count = np.isfinite(tiles).sum(axis=(1, 3))
    return np.nansum(tiles, axis=(1, 3)) / np.where(count, count, np.nan)


def _weights(points: Array, known: Array, cells: Array) -> tuple[Array, Array, Array]:
    """The cells that have a value and, as (cell, neighbour), their pixels and weights."""
    placed, none = np.flatnonzero(np.isfinite(points[0])), np.empty((0, _NEIGHBOURS), int)
    if len(placed) < _NEIGHBOURS or min(known.shape) < 2:
        return none[:, 0], none, none
    steps = [np.linalg.norm(np.gradient(points, axis=k), axis=0).ravel() for k in (1, 2)]
    usual = np.hypot(*map(np.nanmedian, steps))
    reach = np.fmin(np.hypot(*steps), 6 * usual) / 2  # Pixels grow towards a swath's edge.
    flat = points.reshape(3, -1).T
    tree, parts = KDTree(flat[placed], balanced_tree=False), []
    for start in range(0, cells.shape[1], _CELLS_AT_ONCE):
        some = cells[:, start : start + _CELLS_AT_ONCE].T
        apart, nearest = tree.query(some, distance_upper_bound=3.1 * usual)
        nearest = placed[np.minimum(nearest, len(placed) - 1)]
        where = np.flatnonzero((apart <= 1.02 * reach[nearest]) & known.ravel()[nearest])
        some, scale = some[where], reach[nearest[where], None]
        apart, index = tree.query(some, _NEIGHBOURS)
        index = placed[index]
        east = np.cross([0, 0, 1.0], some)
        east /= np.linalg.norm(east, axis=1, keepdims=True) + 1e-300
        offsets = (flat[index] - some[:, None]) / scale[..., None]
        terms = [
            np.ones(index.shape),
            *(np.einsum("cnk,ck->cn", offsets, a) for a in (east, np.cross(some, east))),
        ]
        design = np.stack(terms, axis=-1)
        weighted = design * (np.exp(-1.5 * (apart / scale) ** 2) * known.ravel()[index])[..., None]
        normal = np.einsum("cna,cnb->cab", weighted, design)
        normal += normal[:, :1, :1] * np.diag([0, 1e-4, 1e-4])  # A lone pixel gives no slope.
        first = np.linalg.inv(normal)[:, 0]
        parts.append((start + where, index, np.einsum("cna,ca->cn", weighted, first)))
    where, index, weights = map(np.concatenate, zip(*parts, strict=True))
    return where, index, weights
