"""The flow through a line."""

import numpy as np

from ..geometry import Array, Axis, Geometry, transform

_TOUCH = 1e-6  # Of a cell. A piece so short only touches the cell that it lies in.


def steps(xi: Array, eta: Array, geometry: Geometry) -> Array:
    """(xi or eta, piece): from each point of a line to the next, the short way round any seam."""
    pairs = zip((xi, eta), (geometry.x, geometry.y), strict=True)
    return np.array(
        [np.diff(np.unwrap(a, period=line.period) if line.periodic else a) for a, line in pairs]
    )


class Section:
    """A line of close points, cut wherever it crosses a cell's edge or the line of its centre.

    Each piece then lies in one cell, and between the same four centres, so a coast cuts it exactly.
    """

    def __init__(self, xi: Array, eta: Array, geometry: Geometry) -> None:
        paths = np.cumsum(np.column_stack([[xi[0], eta[0]], steps(xi, eta, geometry)]), axis=1)
        cuts = [np.arange(len(xi), dtype=float)]
        for path, line in zip(paths, (geometry.x, geometry.y), strict=True):
            halves = 2 * line.index(path)
            counts = np.abs(np.diff(np.floor(halves))).astype(int)
            step = np.repeat(cuts[0][:-1].astype(int), counts)
            nth = np.arange(len(step)) - np.repeat(np.cumsum(counts) - counts, counts)
            crossed = np.floor(np.minimum(halves[step], halves[step + 1])) + 1 + nth
            cuts.append(step + (crossed - halves[step]) / np.diff(halves)[step])
        ends = np.array([np.interp(np.unique(np.concatenate(cuts)), cuts[0], a) for a in paths])
        kept = np.hypot(*np.diff(ends)) > _TOUCH
        by_xi, by_eta = np.diff(ends)[:, kept]
        xi, eta = (ends[:, 1:] + ends[:, :-1])[:, kept] / 2
        (rows, of_rows), (columns, of_columns) = _sides(geometry.y, eta), _sides(geometry.x, xi)
        self.cells = geometry.y.cell(eta), geometry.x.cell(xi)
        self.corners = rows[:, None], columns[None]
        self.weights = of_rows[:, None] * of_columns[None]
        # Each corner's own east and north, since those turn from cell to cell near a pole.
        metres = np.broadcast_to(geometry.jacobian, (2, 2, *geometry.shape))[:, :, *self.corners]
        self.dx, self.dy = transform(metres, by_xi, by_eta)

    def transport(self, u: Array, v: Array, land: Array) -> float:
        """The integral of a (y, x) velocity across the line, positive to its right.

        The velocity is linear between the cells that have one, and `land` lets nothing through.
        The result is NaN if the line crosses water that has no velocity.
        """
        across = u[self.corners] * self.dy - v[self.corners] * self.dx
        total = (self.weights * np.isfinite(across)).sum(axis=(0, 1))
        pieces = np.nansum(self.weights * across, axis=(0, 1)) / np.maximum(total, 0.25)
        pieces[np.isnan(u[self.cells])] = np.nan
        return float(pieces[~land[self.cells]].sum()) if np.isfinite(u).any() else np.nan


def _sides(line: Axis, position: Array) -> tuple[Array, Array]:
    """(before or after, point): the cells on either side of some parameters, and their weights."""
    index = line.index(position)
    cells, share = np.floor(index).astype(int) + np.array([[0], [1]]), index % 1
    return cells % line.size if line.periodic else cells.clip(0, line.size - 1), np.array(
        [1 - share, share]
    )
