"""The shore as a flow meets it: how far away it is, which way it faces, and how it turns a flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import SuperLU, splu

from .geometry import Array, Geometry, transform
from .lazy import lazy

_SMOOTHED = 1.4  # Cells, over which a staircase of cells is made a smooth line.
_POOLED = 0.8  # Cells, over which the shore's direction is averaged.
_TURNS_WITHIN = 9e3  # m from a shore, at which half of a surface flow towards it is left.
REACH = 6e3  # m from the shore, within which a known flow that meets it is turned aside.
_FADED = 5 * REACH  # Further out, the turn is too slight to be worth solving for.
_OPEN = 3  # Cells. A channel is water that has no open sea within so many.
_INLET, _WIDE_SEA = 5e3, 50e3  # m: the widest mouth of a lagoon, and the widest lagoon.


@dataclass(frozen=True)
class Shore:
    """The edge of the `walls`: a (y, x) map of land, and of barriers narrower than a cell."""

    geometry: Geometry
    walls: Array

    def __reduce__(self) -> tuple[Any, ...]:
        """Its factorisation cannot be sent to another process, which makes its own."""
        return Shore, (self.geometry, self.walls)

    @lazy
    def distance(self) -> Array:
        """(y, x) in m: from each cell's centre to the nearest wall's, or infinite with none."""
        if not self.walls.any():
            return np.broadcast_to(np.inf, self.walls.shape)
        return ndimage.distance_transform_edt(~self.walls, self.geometry.spacing)

    @lazy
    def normal(self) -> Array:
        """(u or v, y, x): a vector across the shore nearby, which may point either way.

        It is the main axis of the slopes of the map of walls, so that a channel and a thin barrier,
        whose two sides cancel in a mean slope, have one too. Its square is 1 beside a straight
        shore, and less where the shore is so ragged that no one direction crosses it.
        """
        by_eta, by_xi = (
            ndimage.gaussian_filter(self.walls * 1.0, _SMOOTHED, order, mode="nearest")
            for order in ((1, 0), (0, 1))
        )
        east, north = transform(self.geometry.inverse.swapaxes(0, 1), by_xi, by_eta)
        doubled, total = (
            ndimage.gaussian_filter(each, _POOLED, mode="nearest")
            for each in ((east + 1j * north) ** 2, east**2 + north**2)
        )
        axis = np.sqrt(doubled / (total + 1e-300))
        return np.array([axis.real, axis.imag])

    @lazy
    def blocking(self) -> Array:
        """(u or v, y, x): the `normal`, whose square is scaled to the share of flow that it stops.

        That share is nearly all in a fine first cell, and falls by e with each cell further out.
        """
        cell = min(self.geometry.spacing)
        in_first_cell = _TURNS_WITHIN / (_TURNS_WITHIN + cell / 2)
        return (
            self.normal * (in_first_cell * np.exp(np.minimum(1 - self.distance / cell, 0))) ** 0.5
        )

    @lazy
    def narrowness(self) -> Array:
        """(y, x): 1 in a channel that is a cell or two wide, and 0 by an open coast or at sea.

        Beside an open coast the water nearby lies ever further from land. In a channel it cannot.
        """
        cells = np.minimum(self.distance / min(self.geometry.spacing), _OPEN + 1)
        return 1 - np.maximum(ndimage.maximum_filter(cells, 2 * _OPEN + 1) - 1, 0) / _OPEN

    @lazy
    def lagoons(self) -> Array:
        """(y, x): narrow water, such as a sound or a fjord, that only inlets join to a wide sea."""
        cell = min(self.geometry.spacing)
        waters = ndimage.label(self.distance > (_INLET + cell) / 2)[0]
        wide = np.isin(waters, waters[self.distance > _WIDE_SEA / 2])
        if cell > _INLET or not wide.any() or not self.walls.any():
            return np.zeros(wide.shape, bool)
        steps = int(np.ceil(_INLET / cell)) + 1
        return ~ndimage.binary_dilation(wide, iterations=steps, mask=~self.walls) & ~self.walls

    def bent(self, flow: Array) -> Array:
        """A (u or v, time, y, x) flow in m/s, less the potential flow that crosses the shore.

        That keeps its vorticity, and turns it along the coast as a river turns round a pier. The
        correction fades over `REACH`.
        """
        if not self.walls.any() or self.walls.all():
            return flow
        (outflow, slope, laplacian), count = self._potential_flow, flow.shape[1]
        flat = np.nan_to_num(np.broadcast_to(flow, (2, count, *self.walls.shape)))
        flat = flat.swapaxes(0, 1).reshape(count, -1).T
        correction = slope @ laplacian.solve(outflow @ flat)
        bent = flow - correction.T.reshape(count, 2, *self.walls.shape).swapaxes(0, 1)
        return bent[..., *self._nearest_water]

    @lazy
    def _nearest_water(self) -> Array:
        """(row or column, y, x). A barrier's cell has the flow of the water beside it."""
        return ndimage.distance_transform_edt(
            self.walls, return_distances=False, return_indices=True
        )

    @lazy
    def _potential_flow(self) -> tuple[sparse.csr_array, sparse.csr_array, SuperLU]:
        """Three steps, by finite volumes, between flattened maps.

        They are a flow's transport from each cell into walls; the velocity of a potential; and the
        factors of the equation that gives that potential, with the same transport at the walls.
        The potential is only solved for near the shore.
        """
        geometry, shape, size = self.geometry, self.walls.shape, self.walls.size
        cells, wet = np.arange(size).reshape(shape), ~self.walls.ravel()
        inverse = np.broadcast_to(geometry.inverse, (2, 2, *shape)).reshape(2, 2, size)
        normal, widths = self.normal.reshape(2, size), np.ones((2, *shape))
        widths *= np.broadcast_arrays(geometry.widths(1), geometry.widths(0))
        area = (geometry.determinant * widths.prod(axis=0)).ravel()
        laplacian, outflow, slopes = sparse.diags_array(area / REACH**2), np.zeros((2, size)), 0
        for axis, line in enumerate(geometry.axes):
            per_cell = inverse[1 - axis] / widths[1 - axis].ravel()  # The gradient of the index.
            sides = []
            for way in (-1, 1):
                other = np.roll(cells, -way, axis).ravel()
                on_map = line.periodic | ((other - cells.ravel()) * way > 0)
                outflow += (
                    way * (wet & ~wet[other] & on_map) * area * (per_cell * normal).sum(0) * normal
                )
                is_open = sparse.diags_array(1.0 * (wet & wet[other] & on_map))
                step = is_open @ (_picking(other) - sparse.eye_array(size))
                laplacian -= sparse.diags_array(area * (per_cell**2).sum(axis=0)) @ step
                sides.append((way * step, is_open.diagonal()))
            mean = sparse.diags_array(1 / np.maximum(sides[0][1] + sides[1][1], 1))
            along = mean @ (sides[0][0] + sides[1][0])
            slopes += sparse.vstack([sparse.diags_array(each) @ along for each in per_cell])
        near = np.flatnonzero(wet & (self.distance.ravel() < _FADED + max(geometry.spacing)))
        return (
            sparse.csr_array(sparse.hstack([sparse.diags_array(each) for each in outflow]))[near],
            sparse.csr_array(slopes)[:, near],
            splu(sparse.csc_array(laplacian)[near][:, near], permc_spec="MMD_AT_PLUS_A"),
        )


def _picking(index: Array) -> sparse.csr_array:
    """The matrix that takes these entries of a vector."""
    return sparse.csr_array(
        (np.ones(len(index)), (np.arange(len(index)), index)), (len(index),) * 2
    )
