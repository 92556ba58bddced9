"""The order of elimination for unknowns on a rectangle of knots: nested dissection."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..geometry import Array

REACH = 3  # A cubic B-spline overlaps this many neighbours on each side.
WIDTH = 2 * REACH + 1
_LEAF_UNKNOWNS = 64


class Plan(NamedTuple):
    """A tree of fronts, children before parents, over the unknowns in order of elimination.

    Front `k` eliminates `own[k]:own[k + 1]`, which touches `touched[span[k]:span[k + 1]]`.
    The last front holds the border. `rank` is each knot's place in the order, `knot` its
    inverse, and `neighbour` the knot at each offset of the stencil, or -1.
    """

    own: Array
    span: Array
    touched: Array
    parent: Array
    offset: Array
    rank: Array
    knot: Array
    neighbour: Array


@lru_cache(maxsize=16)
def plan(shape: tuple[int, int], periodic: tuple[bool, bool], fields: int, border: int) -> Plan:
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    padded = index
    for axis in (0, 1):
        width = [(REACH, REACH) if k == axis else (0, 0) for k in (0, 1)]
        padded = (
            np.pad(padded, width, mode="wrap")
            if periodic[axis]
            else np.pad(padded, width, constant_values=-1)
        )
    cuts: list[Array] = []
    rings: list[Array] = []
    parent: list[int] = []

    def dissect(box: list[tuple[int, int]], wraps: tuple[bool, bool]) -> int:
        sizes = [stop - start for start, stop in box]
        axis = wraps.index(True) if any(wraps) else int(sizes[1] > sizes[0])
        (start, stop), cut, parts = box[axis], box[axis], []
        if sizes[0] * sizes[1] * fields > _LEAF_UNKNOWNS and sizes[axis] >= REACH + 2:
            first = start if wraps[axis] else (start + stop - REACH) // 2
            cut = first, first + REACH
            parts = [part for part in ((start, first), (cut[1], stop)) if part[1] > part[0]]
        rest = wraps[0] and axis != 0, wraps[1] and axis != 1
        children = [dissect([p if k == axis else box[k] for k in (0, 1)], rest) for p in parts]
        cuts.append(index[tuple(slice(*(cut if k == axis else box[k])) for k in (0, 1))].ravel())
        around = padded[tuple(slice(low, high + 2 * REACH) for low, high in box)]
        sides = (around[:REACH], around[-REACH:], around[:, :REACH], around[:, -REACH:])
        rings.append(np.concatenate(sides, axis=None))
        for child in children:
            parent[child] = len(parent)
        parent.append(-1)
        return len(parent) - 1

    root = dissect([(0, shape[0]), (0, shape[1])], periodic)
    parent[root] = root + 1
    knot = np.concatenate(cuts)
    rank = np.append(np.argsort(knot), -1)
    ends = np.cumsum([len(cut) for cut in cuts])
    last = knot.size * fields + np.arange(border)
    touched = []
    for ring, end in zip(rings, ends, strict=True):
        later = np.unique(rank[ring])
        later = later[later >= end, None] * fields + np.arange(fields)
        touched.append(np.append(later, last))
    own = np.concatenate([[0], ends * fields, [knot.size * fields + border]])
    span = np.cumsum([0, *map(len, touched), 0])
    offset = np.append(0, np.cumsum(np.diff(own) * (np.diff(own) + np.diff(span))))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (WIDTH, WIDTH))
    neighbour = windows.astype(np.int32).reshape(knot.size, WIDTH * WIDTH)
    tree = np.array([*parent, -1])
    return Plan(own, span, np.concatenate(touched), tree, offset, rank, knot, neighbour)
