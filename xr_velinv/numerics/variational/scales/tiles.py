"""Scenes too large for one factorisation: overlapping tiles, tied together by a coarse solution."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ... import work
from ...geometry import Array, Box, crop
from ...problem import Problem, Seeds, Status
from ..answers.solution import Solution
from ..settings import Form
from .coarse import refined

# One factorisation's limits: knots times the square of the fields, and cells times the tracers.
MOST_KNOTS, MOST_CELLS = 160_000, 4_300_000
# The same for a record: knots, and rows of all its tracers.
MOST_RECORD_KNOTS, MOST_RECORD_ROWS = 8_000, 2_800_000
_OVERLAP = 6  # Knots that a tile reaches past its own part.


def instant_side(problem: Problem, form: Form) -> int:
    """Cells along the side of the largest square that one instant's fit may cover."""
    tracers = len(problem.tracers)
    fields = 1 + form.divergent + form.source * tracers
    by_knots = np.sqrt(MOST_KNOTS) / fields * form.spacing
    return int(min(by_knots, np.sqrt(MOST_CELLS / tracers / min(fields, 2))))


def record_side(problem: Problem, form: Form) -> int:
    """The same for a record."""
    images = len(problem.tracers) * len(problem.seconds)
    return int(min(np.sqrt(MOST_RECORD_KNOTS) * form.spacing, np.sqrt(MOST_RECORD_ROWS / images)))


def on_finer_grid(
    solution: Solution, coarse: Problem, fine: Problem, halvings: int = 1
) -> Solution:
    grids = coarse.geometry, fine.geometry, halvings
    return replace(solution, maps={k: refined(a, *grids) for k, a in solution.maps.items()})


def solve_tiles(
    problem: Problem,
    form: Form,
    side: int,
    coarse: Solution,
    solve: Callable[[Problem, Box, dict[str, Array]], Solution],
) -> Solution:
    """Blend `solve(tile, its box, the coarse maps there)` over tiles of at most `side` cells."""
    shape, overlap = problem.geometry.shape, _OVERLAP * max(form.spacing, 4)
    length = max(side - 2 * overlap, 2 * overlap)
    totals = {name: np.zeros(maps.shape) for name, maps in coarse.maps.items()}
    shares, solved = np.zeros(shape), []
    parts = list(product(*(_parts(n, length, overlap) for n in shape)))
    for k in work.stages(len(parts)):
        (rows, down), (columns, across) = parts[k]
        box, share = (rows, columns), np.outer(down, across)
        tile, maps = problem.crop(box), {k: crop(a, box) for k, a in coarse.maps.items()}
        if tile.has_pairs():
            found = solve(tile, box, maps)
            found.maps["psi"] += np.mean(maps["psi"] - found.maps["psi"], (1, 2), keepdims=True)
            maps, found.maps = found.maps, {}
            solved.append(found)
        for name, total in totals.items():
            total[:, rows, columns] += share * maps[name]
        shares[box] += share
    for total in totals.values():
        total /= shares
    out = replace(coarse, form=form, order=form.order, maps=totals)
    if solved:
        out.noise = list(np.median([found.noise for found in solved], axis=0))
        out.smoothness = float(np.median([found.smoothness for found in solved]))
        out.openness = float(np.median([found.openness for found in solved]))
        for fault in (Status.WEAK_ADVECTION, Status.SLICES_TOO_FAR_APART):
            common = np.mean([fault in found.status for found in solved]) >= 0.5
            out.status = out.status | fault if common else out.status & ~fault
    return out


def anchors(problem: Problem, box: Box, form: Form, maps: dict[str, Array]) -> Seeds:
    """One instant's coarse velocity at each knot along a tile's cut edges."""
    geometry = problem.geometry.crop(box)
    rim = np.zeros(geometry.shape, bool)
    for axis, (part, line) in enumerate(zip(box, problem.geometry.axes, strict=True)):
        for end, cut in ((0, part.start > 0), (-1, part.stop < line.size)):
            if cut or line.periodic:
                np.moveaxis(rim, axis, 0)[end, :: max(form.spacing, 2)] = True
    j, i = np.nonzero(rim & ~problem.dry[box])
    twice, along_x = np.tile(np.arange(len(j)), 2), np.repeat([1.0, 0.0], len(j))
    value, variance = (
        np.append(maps[f"u{k}"][0, j, i], maps[f"v{k}"][0, j, i]) for k in ("", "_variance")
    )
    xi, eta, now = geometry.x.centres[i][twice], geometry.y.centres[j][twice], 0 * value
    return Seeds(twice, xi, eta, along_x, 1 - along_x, value, np.sqrt(variance), now, now)


def _parts(size: int, length: int, overlap: int) -> list[tuple[slice, Array]]:
    """Overlapping stretches of an axis, each with a weight that fades towards its neighbours."""
    cuts = np.linspace(0, size, -(-size // length) + 1).astype(int)
    parts = []
    for low, high in zip(cuts[:-1], cuts[1:], strict=True):
        cells = np.arange(max(low - overlap, 0), min(high + overlap, size))
        inside = np.minimum(
            cells + 0.5 - low if low else np.inf, high - cells - 0.5 if high < size else np.inf
        )
        fade = np.clip(inside / (0.75 * overlap) + np.zeros(len(cells)), -1, 1)
        parts.append((slice(int(cells[0]), int(cells[-1]) + 1), (1 + np.sin(np.pi / 2 * fade)) / 2))
    return parts
