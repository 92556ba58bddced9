"""A flow on the faces of its cells, and its streamfunction at their corners, as on a C-grid.

Face maps come in pairs: across array axis 0, of (y + 1, x), and across axis 1, of (y, x + 1).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .diffusion import face_depth
from .filters import fill_nearest
from .geometry import Array, beside_faces, sides, to_faces, transform
from .lazy import lazy
from .problem import Problem

SIDES = ("south", "north", "west", "east")  # Of a cell, in the order of the two array axes.


def through_sides(psi: Array) -> dict[str, Array]:
    """The transport through each side of each cell, from psi at the (..., y + 1, x + 1) corners."""
    north, east = -np.diff(psi, axis=-1), np.diff(psi, axis=-2)
    return dict(
        zip(
            SIDES,
            (north[..., :-1, :], north[..., 1:, :], east[..., :-1], east[..., 1:]),
            strict=True,
        )
    )


class Faces:
    """The faces of a problem's grid. Transports are in m2/s, times the depth over its mean."""

    def __init__(self, problem: Problem) -> None:
        self.problem, geometry = problem, problem.geometry
        self._depth = fill_nearest(problem.grid.depth / problem.grid.mean_depth)
        axes = list(enumerate(geometry.axes))
        self.wet = [~np.logical_or(*beside_faces(problem.dry, line, k)) for k, line in axes]
        self._sections = [
            geometry.face_metrics(k).length
            * face_depth(self._depth, geometry, k)
            * np.ones(wet.shape)
            for k, wet in enumerate(self.wet)
        ]

    def flows(
        self, maps: dict[str, Array], errors: Array | None, diverges: bool
    ) -> tuple[list[Array], Array]:
        """The velocities across both axes, and psi, for a fit's (y, x) `maps`.

        With (member, u or v, y, x) `errors`, each has the members first. Unless the model
        `diverges`, no cell gains or loses water.
        """
        mean, velocities, psis = self.exact(maps) or self.transports(maps["u"], maps["v"]), [], []
        for error in [None] if errors is None else errors:
            transports = (
                mean
                if error is None
                else [a + b for a, b in zip(mean, self.transports(*error), strict=True)]
            )
            closed = self.without_divergence(transports)
            velocities.append(self.velocities(transports if diverges else closed))
            psis.append(self.streamfunction(closed))
        which = 0 if errors is None else slice(None)
        return [np.array(each)[which] for each in zip(*velocities, strict=True)], np.array(psis)[
            which
        ]

    def transports(self, u: Array, v: Array) -> list[Array]:
        """For (y, x) maps at the centres, in m/s: the mean of the two cells beside each face."""
        geometry = self.problem.geometry
        rates = transform(geometry.inverse, u, v)[::-1]
        volume = geometry.determinant * self._depth
        return [
            np.where(wet, to_faces(rate * volume * geometry.widths(1 - k), line, k), 0.0)
            for k, (wet, rate, line) in enumerate(zip(self.wet, rates, geometry.axes, strict=True))
        ]

    def exact(self, maps: dict[str, Array]) -> list[Array] | None:
        """The transports that a fit gave `through_sides`, if it did."""
        if SIDES[0] not in maps or np.isnan(maps[SIDES[0]]).any():
            return None
        south, north, west, east = (maps[side] for side in SIDES)
        both = np.vstack([south, north[-1:]]), np.hstack([west, east[:, -1:]])
        return [np.where(wet, each, 0.0) for wet, each in zip(self.wet, both, strict=True)]

    def without_divergence(self, transports: list[Array]) -> list[Array]:
        """The nearest transports that have no divergence in any cell. Coasts stay closed."""
        divergence, conductance, solve = self._poisson
        flat = np.concatenate([each.ravel() for each in transports])
        for _ in range(2):  # The second round removes what the slight damping left.
            flat = flat - conductance * (divergence.T @ solve(divergence @ flat))
        parts = np.split(flat, [transports[0].size])
        return [part.reshape(each.shape) for part, each in zip(parts, transports, strict=True)]

    def velocities(self, transports: list[Array]) -> list[Array]:
        """Velocities in m/s from transports; NaN on a face with land on both sides."""
        axes = enumerate(self.problem.geometry.axes)
        ashore = [np.logical_and(*beside_faces(self.problem.dry, line, k)) for k, line in axes]
        return [
            np.where(land, np.nan, each / np.where(wet, section, 1.0))
            for land, wet, each, section in zip(
                ashore, self.wet, transports, self._sections, strict=True
            )
        ]

    def streamfunction(self, transports: list[Array]) -> Array:
        """(y + 1, x + 1) for transports without divergence. It is 0 on average over the water."""
        north, east = transports
        first_row = -np.append(0.0, np.cumsum(north[0]))
        psi = first_row + np.vstack([np.zeros(east.shape[1]), np.cumsum(east, axis=0)])
        centres = np.mean([sides(each, 1) for each in sides(psi, 0)], axis=(0, 1))
        return (psi - centres[~self.problem.dry].mean()) * self.problem.grid.mean_depth

    @lazy
    def _poisson(self) -> tuple:
        """The divergence as a matrix, each face's conductance, and a solver for their Laplacian."""
        geometry, steps = self.problem.geometry, []
        for line in geometry.axes:
            step = sparse.eye(line.size, line.size + 1, 1) - sparse.eye(line.size, line.size + 1)
            if line.periodic:  # Its two ends are one face, and each counts for half.
                ends = sparse.eye(line.size + 1).tolil()
                ends[np.ix_([0, -1], [0, -1])] = 0.5
                step = step @ ends
            steps.append(step)
        rows, columns = (sparse.eye(n) for n in geometry.shape)
        divergence = sparse.hstack(
            [sparse.kron(steps[0], columns), sparse.kron(rows, steps[1])]
        ).tocsr()
        parts = enumerate(zip(self.wet, self._sections, strict=True))
        conductance = np.concatenate(
            [
                np.where(wet, a / geometry.face_metrics(k).distance, 0.0).ravel()
                for k, (wet, a) in parts
            ]
        )
        laplacian = divergence @ sparse.diags(conductance) @ divergence.T
        # A closed basin leaves the potential's level free, and land has none.
        damping = sparse.eye(laplacian.shape[0]) * 1e-12 * conductance.max()
        return divergence, conductance, splu((laplacian + damping).tocsc(), "MMD_AT_PLUS_A").solve
