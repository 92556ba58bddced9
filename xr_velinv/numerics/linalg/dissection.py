"""The order of elimination for unknowns that each fill a box in time and space.

Two unknowns can be coupled only if their boxes overlap. So those that straddle a cut separate
the two sides, which are ordered in the same way and eliminated first: nested dissection. A long
record of a small scene is cut in time, as a Kalman smoother would; a large scene, in space.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import Array

_LEAF_UNKNOWNS = 96


class Plan(NamedTuple):
    """A tree of fronts, children before parents, over the unknowns in order of elimination.

    Front `k` eliminates `own[k]:own[k + 1]`, which touches `touched[span[k]:span[k + 1]]`, and
    its columns of the factor are stored from `offset[k]`. `rank` is each unknown's place in the
    order.
    """

    own: Array
    span: Array
    touched: Array
    parent: Array
    offset: Array
    rank: Array


def dissect(low: Array, high: Array) -> Plan:
    """Boxes are whole numbers on (axis, unknown). One with `low >= high` wraps round its axis."""
    end = high.max() + 1
    wraps = low >= high
    # A box that wraps straddles every cut, but touches only what lies near the two ends.
    outer_low, outer_high = np.where(wraps, 0, low), np.where(wraps, end, high)
    cuts: list[Array] = []
    rings: list[Array] = []
    parent: list[int] = []

    def order(inner: Array, ring: Array) -> list[int]:
        """Append the fronts of some unknowns, and return those that have no parent yet."""
        starts, stops = outer_low[:, inner], outer_high[:, inner]
        first, last = starts.min(axis=1, keepdims=True), stops.max(axis=1, keepdims=True)
        begun, unfinished = low[:, ring] < last, high[:, ring] > first
        ring = ring[np.where(wraps[:, ring], begun | unfinished, begun & unfinished).all(axis=0)]
        sides = _best_cut(starts - first, stops - first) if len(inner) > _LEAF_UNKNOWNS else []
        separator = inner[~(sides[0] | sides[1])] if sides else inner
        around = np.concatenate([separator, ring])
        children = [root for side in sides for root in order(inner[side], around)]
        if not len(separator):
            return children
        for child in children:
            parent[child] = len(parent)
        cuts.append(separator)
        rings.append(ring)
        parent.append(-1)
        return [len(parent) - 1]

    order(np.arange(low.shape[1]), np.empty(0, int))
    rank = np.argsort(np.concatenate(cuts))
    own, span = (np.cumsum([0, *map(len, parts)]) for parts in (cuts, rings))
    touched = np.concatenate([np.sort(rank[ring]) for ring in rings])
    offset = np.append(0, np.cumsum(np.diff(own) * (np.diff(own) + np.diff(span))))
    return Plan(own, span, touched, np.array(parent), offset, rank)


def _best_cut(starts: Array, stops: Array) -> list[Array]:
    """Which unknowns lie wholly on each side of the cut that severs fewest for what it parts."""
    count, best, sides = starts.shape[1], np.inf, []
    for start, stop in zip(starts, stops, strict=True):
        before = np.cumsum(np.bincount(stop))
        after = np.cumsum(np.bincount(start, minlength=len(before))[::-1])[::-1]
        parted = before * after
        cost = (count - before - after + 1) * (before + after) / np.maximum(parted, 1e-9)
        cut = cost.argmin()
        if min(before[cut], after[cut]) > count / 16 and cost[cut] < best:
            best, sides = cost[cut], [stop <= cut, start >= cut]
    return sides
