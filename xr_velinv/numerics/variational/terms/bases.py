"""The knots that terms are built on."""

import numpy as np

from ...geometry import Array, Axis, Geometry
from ...linalg.splines import Knots

CONSTANT = Knots.constant()
UNIFORM = CONSTANT, CONSTANT
SCALAR = CONSTANT, CONSTANT, CONSTANT  # One number, for every time and place.
_ENOUGH_CELLS = 500_000  # For a statistic of a whole map.


def in_space(geometry: Geometry, cells: float, degree: int = 3) -> tuple[Knots, Knots]:
    """Knots along y and x, about `cells` apart. At 1 they are the cells' edges."""
    return _along(geometry.y, cells, degree), _along(geometry.x, cells, degree)


def in_time(seconds: Array, interval: float, degree: int = 1) -> Knots:
    """Knots at slices about `interval` seconds apart; a constant if the slices span less."""
    count = min(len(seconds) - 1, round(np.ptp(seconds) / interval) if interval else len(seconds))
    if count < 1:
        return CONSTANT
    wanted = np.linspace(seconds[0], seconds[-1], count + 1)
    nearest = np.abs(seconds[:, None] - wanted).argmin(axis=0)
    return Knots(
        tuple(seconds if count == len(seconds) - 1 else seconds[np.unique(nearest)]), degree
    )


def sampling_stride(cells: int) -> int:
    """The stride that leaves enough of so many cells. It is odd, so as not to follow the knots."""
    return 1 + 2 * (cells // _ENOUGH_CELLS)


def _along(line: Axis, cells: float, degree: int) -> Knots:
    fewest = min(line.size, 4) if line.periodic or cells <= 8 else 1
    count = max(int(np.ceil(line.size / cells - 1e-9)), fewest)
    breaks = (
        line.edges if count >= line.size else np.linspace(line.edges[0], line.edges[-1], count + 1)
    )
    return Knots(tuple(breaks), degree, line.periodic)
