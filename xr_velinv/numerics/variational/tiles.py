"""Scenes too large for one factorisation: overlapping tiles, each fading into its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .. import work
from ..geometry import Array, Box, crop
from ..problem import Problem, Seeds, Status
from .models.model import Model
from .solution import Draws, Solution

_OVERLAP = 6  # Knots that a tile reaches past its own part.


@dataclass(frozen=True)
class _TiledDraws:
    """Draws of a tiled fit's error. `tiles` has each one's box, (y, x) weight and own draws.

    Tiles' draws are independent, so they add with the roots of their weights. Whatever weight is
    left, where a tile had no data, goes to the draws of the `coarse` fit.
    """

    tiles: list[tuple[Box, Array, Draws]]
    coarse: Draws

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        flows = self.coarse.at(instant, share, which)
        left = np.ones(flows.shape[2:])
        for box, weight, _ in self.tiles:
            left[box] -= weight
        flows *= np.sqrt(np.maximum(left, 0.0))
        for (rows, columns), weight, draws in self.tiles:
            flows[..., rows, columns] += np.sqrt(weight) * draws.at(instant, share, which)
        return flows


def blended(
    problem: Problem, model: Model, coarse: Solution, solve: Callable[[Box, int], Solution | None]
) -> Solution:
    """One solution from all the tiles, each of which is fitted by `solve(box, number)`.

    Where that gives None, the `coarse` solution's maps stay. Each tile's psi is first shifted to
    the coarse one's mean there, since its constant is free.
    """
    overlap = _OVERLAP * max(model.form.spacing, 4)
    length = max(model.largest_side(problem) - 2 * overlap, 2 * overlap)
    totals = {name: np.zeros(maps.shape) for name, maps in coarse.maps.items()}
    parts = list(product(*(_parts(n, length, overlap) for n in problem.geometry.shape)))
    solved, draws = [], []
    for number in work.stages(len(parts)):
        (rows, down), (columns, across) = parts[number]
        box, share = (rows, columns), np.outer(down, across)
        maps = {name: crop(each, box) for name, each in coarse.maps.items()}
        if part := solve(box, number):
            part.maps["psi"] += np.mean(maps["psi"] - part.maps["psi"], (1, 2), keepdims=True)
            maps, part.maps = maps | part.maps, {}
            solved.append(part)
            draws += [(box, share, part.draws)] if part.draws else []
        for name, total in totals.items():
            total[:, rows, columns] += share * maps[name]
    found = (coarse.model or model).form
    model = replace(model, form=replace(model.form, source=found.source, divergent=found.divergent))
    out = replace(coarse, model=model, order=model.form.order, maps=totals)
    out.draws = coarse.draws and _TiledDraws(draws, coarse.draws)
    if solved:
        out.noise = list(np.median([part.noise for part in solved], axis=0))
        out.smoothness = float(np.median([part.smoothness for part in solved]))
        out.relative_residual = float(np.median([part.relative_residual for part in solved]))
        for fault in (Status.WEAK_ADVECTION, Status.SLICES_TOO_FAR_APART):
            common = np.mean([fault in part.status for part in solved]) >= 0.5
            out.status = out.status | fault if common else out.status & ~fault
    return out


def rim(problem: Problem, box: Box, spacing: int, maps: dict[str, Array]) -> Seeds:
    """Seeds along a tile's cut edges, one at each knot, from a coarser fit's `maps` and errors."""
    geometry = problem.geometry.crop(box)
    rim = np.zeros(geometry.shape, bool)
    for axis, (part, line) in enumerate(zip(box, problem.geometry.axes, strict=True)):
        for end, cut in ((0, part.start > 0), (-1, part.stop < line.size)):
            if cut or line.periodic:
                np.moveaxis(rim, axis, 0)[end, :: max(spacing, 2)] = True
    j, i = np.nonzero(rim & ~problem.dry[box])
    twice, along_x = np.tile(np.arange(len(j)), 2), np.repeat([1.0, 0.0], len(j))
    value, variance = (
        np.append(maps[f"u{k}"][0, j, i], maps[f"v{k}"][0, j, i]) for k in ("", "_variance")
    )
    xi, eta, now = geometry.x.centres[i][twice], geometry.y.centres[j][twice], 0 * value
    return Seeds(twice, xi, eta, along_x, 1 - along_x, value, np.sqrt(variance), now, now)


def _parts(size: int, length: int, overlap: int) -> list[tuple[slice, Array]]:
    """Overlapping parts of an axis, each with a weight that fades. The weights sum to 1."""
    cuts = np.linspace(0, size, -(-size // length) + 1).astype(int)
    parts = []
    for low, high in zip(cuts[:-1], cuts[1:], strict=True):
        cells = np.arange(max(low - overlap, 0), min(high + overlap, size))
        inside = np.minimum(
            cells + 0.5 - low if low else np.inf, high - cells - 0.5 if high < size else np.inf
        )
        fade = np.clip(inside / (0.75 * overlap) + np.zeros(len(cells)), -1, 1)
        parts.append((slice(int(cells[0]), int(cells[-1]) + 1), (1 + np.sin(np.pi / 2 * fade)) / 2))
    total = np.zeros(size)
    for part, weight in parts:
        total[part] += weight
    return [(part, weight / total[part]) for part, weight in parts]
