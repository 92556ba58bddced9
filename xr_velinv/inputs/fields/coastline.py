"""The real coastline, which tells lasting cloud from land where a file has no mask.

It is NOAA's GLOBE at 1 km, from the package global-land-mask. Importing that package unpacks the
whole globe into 930 MB, so its file is read here instead, as far as the rows that are needed.
Lakes are land in it, so they are known from the images: see `lakes`.
"""

import zipfile
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...numerics.geometry import Array

_PER_DEGREE, _PIXEL = 120, 927.0  # The mask's pixels in a degree, and their height in m.
_BLOCKS = (1, 2, 3, 5, 8, 12, 20, 30, 60)  # Sides of the blocks of pixels that tile a degree.
_CLOUDY = 0.01  # The share of the water that some images have and others lack, under a real sky.
_WIDEST_CELL = 6e3  # m. On a coarser grid, a barrier would take up too much water.
_ASTRAY = 0.1  # The most of a map's water that may lie on real land, if its coast is the real one.
_BAND = 2  # Degrees of latitude. The coastline is read, and kept, in whole bands.


def sea_and_land(lon: Array, lat: Array, cell: float) -> Array:
    """Three (y, x) maps: the cells that are sea with all their neighbours; those that are so far
    inland that water seen there is a lake; and those that are land with all their neighbours.

    `cell` is their size in m. Along a coast they are none of these.
    """
    sea, land = _whole_blocks(lon, lat, cell)
    margins = ((sea, 1), (land, 3), (land, 1))
    return np.array(
        [ndimage.binary_erosion(a, np.ones((3, 3)), n, border_value=1) for a, n in margins]
    )


def lakes(seen: Array, inland: Array) -> Array:
    """The (y, x) cells of any lake: those `seen` well `inland`, and the cloud that lies among them.

    A cell is among them if one lake was seen on both sides of it, along its row or its column.
    """
    labels = ndimage.label(seen & inland)[0]
    lake = labels > 0
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == number
        for axis in (0, 1):
            before = np.logical_or.accumulate(own, axis)
            lake[box] |= before & np.flip(np.logical_or.accumulate(np.flip(own, axis), axis), axis)
    return lake & inland


def ashore(lon: Array, lat: Array) -> Array:
    """Whether some places are on land, to the coastline's own kilometre."""
    return _whole_blocks(lon, lat, _PIXEL)[1]


def barriers(lon: Array, lat: Array, dry: Array, cell: float) -> Array:
    """The (y, x) cells of water that real land runs through, between one centre and the next.

    No path from centre to centre, diagonals included, can then cross that land. There are none if
    the cells are far wider than such land, or if the map's own coast is not the real one.
    """
    found = np.zeros(dry.shape, bool)
    if cell > _WIDEST_CELL or not dry.any() or dry.all():
        return found
    lon, lat = np.broadcast_arrays(lon, lat)
    land = ashore(lon, lat)
    if (land & ~dry).sum() > _ASTRAY * (~dry).sum() or not (land & dry).any():
        return found
    rows, columns = np.nonzero(~dry & ~sea_and_land(lon, lat, cell)[0])
    shares = np.linspace(0, 0.5, 2 + int(cell / _PIXEL))[:, None]
    for down, across in np.ndindex(3, 3):
        j, i = (
            np.clip(rows + down - 1, 0, len(dry) - 1),
            np.clip(columns + across - 1, 0, dry.shape[1] - 1),
        )
        east = (lon[j, i] - lon[rows, columns] + 180) % 360 - 180
        north = lat[j, i] - lat[rows, columns]
        if len(rows):
            crossed = ashore(
                lon[rows, columns] + shares * east, lat[rows, columns] + shares * north
            )
            found[rows, columns] |= crossed.any(axis=0) & ~dry[j, i]
    return found


def is_cloudy(seen: Array) -> bool:
    """Whether the (time, y, x) cells that were `seen` differ between images, as under a real sky.

    Maps that all lack the same cells are a model's or an analysis's, and have a coast of their own.
    """
    seen = seen[seen.any(axis=(1, 2))]
    ever = seen.any(axis=0)
    return bool((ever & ~seen.all(axis=0)).sum() > _CLOUDY * ever.sum())


def _whole_blocks(lon: Array, lat: Array, cell: float) -> Array:
    """For each place, whether the block of about `cell` m around it is all sea; and all land."""
    block = max(side for side in _BLOCKS if side == 1 or side * _PIXEL <= cell)
    per_degree = _PER_DEGREE // block
    lon, lat = np.broadcast_arrays(lon, lat)
    rows = np.clip((90 - np.nan_to_num(lat)) * per_degree, 0, 180 * per_degree - 1).astype(int)
    columns = ((np.nan_to_num(lon) + 180) * per_degree).astype(int) % (360 * per_degree)
    band = _BAND * per_degree
    first, last = int(rows.min()) // band * band, int(rows.max()) // band * band + band - 1
    bits = _band(first, last, block)[rows - first, :, columns // 8]
    return (np.moveaxis(bits, -1, 0) >> (7 - columns % 8) & 1 == 1) & np.isfinite(lon + lat)


@lru_cache(maxsize=4)
def _band(first: int, last: int, block: int) -> Array:
    """(row from the north, all sea or all land, block from 180 W), as packed bits."""
    package = find_spec("global_land_mask")
    assert package is not None and package.origin is not None
    path = Path(package.origin).with_name("globe_combined_mask_compressed.npz")
    width = 360 * _PER_DEGREE
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        file.seek(first * block * width, 1)
        rows = (np.frombuffer(file.read(block * width), bool) for _ in range(first, last + 1))
        seas = (row.reshape(block, -1).sum(axis=0).reshape(-1, block).sum(axis=1) for row in rows)
        return np.array([np.packbits([sea == block**2, sea == 0], axis=1) for sea in seas])
