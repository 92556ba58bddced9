"""Scenes too large for one factorisation: overlapping tiles, tied together by a coarse solution."""

import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from tqdm import tqdm

from ..geometry import Array, Box, crop
from ..problem import Problem, Seeds, Status
from .settings import Form
from .solution import Solution

# One factorisation's limits: knots times the square of the fields, and cells times the tracers.
MOST_KNOTS, MOST_CELLS = 160_000, 4_300_000
_OVERLAP = 6  # Knots that a tile reaches past its own part.


def fits_whole(problem: Problem, form: Form) -> bool:
    return problem.land.size <= _side(problem, form) ** 2


def solve_tiles(
    problem: Problem,
    form: Form,
    coarse: Solution,
    solve: Callable[[Problem, Array, Seeds], Solution],
) -> Solution:
    """Blend `solve(tile, flow, anchors)` over all tiles. `coarse` has maps on the same grid."""
    shape, overlap = problem.geometry.shape, _OVERLAP * max(form.spacing, 4)
    length = max(_side(problem, form) - 2 * overlap, 2 * overlap)
    totals = {name: np.zeros(shape) for name in coarse.maps}
    shares, solved = np.zeros(shape), []
    parts = list(product(*(_parts(n, length, overlap) for n in shape)))
    unwatched = threading.current_thread() is not threading.main_thread()
    for (rows, down), (columns, across) in tqdm(
        parts, unit="tile", delay=3, leave=False, disable=unwatched
    ):
        box, share = (rows, columns), np.outer(down, across)
        tile, maps = problem.crop(box), {k: crop(a, box) for k, a in coarse.maps.items()}
        if not tile.defect():
            found = solve(
                tile, np.array([maps["u"], maps["v"]]), _anchors(problem, box, form, maps)
            )
            found.maps["psi"] += np.mean(maps["psi"] - found.maps["psi"])
            maps, found.maps = found.maps, {}
            solved.append(found)
        for name, total in totals.items():
            total[box] += share * maps[name]
        shares[box] += share
    for total in totals.values():
        total /= shares
    out = replace(coarse, form=form, order=form.order, maps=totals)
    if solved:
        out.noise = list(np.median([found.noise for found in solved], axis=0))
        out.smoothness = float(np.median([found.smoothness for found in solved]))
        weak = np.mean([bool(found.status & Status.WEAK_ADVECTION) for found in solved]) >= 0.5
        out.status = out.status & ~Status.WEAK_ADVECTION | (
            Status.WEAK_ADVECTION if weak else Status(0)
        )
    return out


def _side(problem: Problem, form: Form) -> int:
    tracers = len(problem.tracers)
    fields = 1 + form.divergent + form.source * tracers
    by_knots = np.sqrt(MOST_KNOTS) / fields * form.spacing
    return int(min(by_knots, np.sqrt(MOST_CELLS / tracers / min(fields, 2))))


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


def _anchors(problem: Problem, box: Box, form: Form, maps: dict[str, Array]) -> Seeds:
    """The coarse velocity at each knot along a tile's cut edges."""
    geometry, rim = problem.geometry.crop(box), np.zeros(maps["u"].shape, bool)
    for axis, (part, line) in enumerate(zip(box, problem.geometry.axes, strict=True)):
        for end, cut in ((0, part.start > 0), (-1, part.stop < line.size)):
            if cut or line.periodic:
                np.moveaxis(rim, axis, 0)[end, :: max(form.spacing, 2)] = True
    j, i = np.nonzero(rim & ~problem.dry[box])
    twice, along_x = np.tile(np.arange(len(j)), 2), np.repeat([1.0, 0.0], len(j))
    value, variance = (
        np.append(maps[f"u{k}"][j, i], maps[f"v{k}"][j, i]) for k in ("", "_variance")
    )
    xi, eta = geometry.x.centres[i][twice], geometry.y.centres[j][twice]
    return Seeds(twice, xi, eta, along_x, 1 - along_x, value, np.sqrt(variance), 0 * value)
