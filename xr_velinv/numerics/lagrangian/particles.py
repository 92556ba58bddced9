"""Particles advected by a velocity that is linear between its cells and between its times."""

from collections.abc import Iterable
from enum import IntEnum
from itertools import pairwise

import numpy as np

from ..advection import bracket
from ..compiled import compiled
from ..geometry import Array, Geometry, transform

# In one step of the Runge-Kutta scheme: cells, and radians by which the water turns or shears.
_LONGEST_STEP, _WIDEST_TURN = 0.5, 0.3
_MOST_STEPS = 10_000  # Between two times.


class Fate(IntEnum):
    """What became of a particle. The values are stored in results, so they never change."""

    AFLOAT = 0
    STRANDED = 1
    LEFT_THE_MAP = 2


def tracks(
    starts: Array, flows: Iterable[tuple[float, Array]], seconds: Array, geometry: Geometry
) -> tuple[Array, Array]:
    """(time, member, particle, row or column) at `seconds`, and each (member, particle)'s `Fate`.

    `starts` is (particle, row or column) in fractional cells at the first of those times, which
    may descend. `flows` gives times in the same order, from that one to the last, each with its
    (member, u or v, y, x) velocity in m/s, NaN on land. Two of them are in memory at once.

    A particle is NaN once it enters a cell with no velocity, or passes an open edge. On a periodic
    axis it is not wrapped round.
    """
    y, x = geometry.axes
    history: list[Array] = []
    for (first, before), (last, after) in pairwise((t, _rates(a, geometry)) for t, a in flows):
        if not history:
            places = np.repeat(starts[None].astype(float), len(before), axis=0)
            fates, history = np.zeros(places.shape[:2], np.int8), [places.copy()]
        shares, done = (seconds[len(history) :] - first) / (last - first), 0.0
        shear = max(
            np.fmax.reduce(np.abs(np.diff(before, axis=k)), None, initial=0) for k in (1, 2)
        )
        stops = shares[shares <= 1 + 1e-9]
        for k, share in enumerate([*stops, 1.0]):
            _advance(
                places,
                fates,
                before,
                after,
                done,
                share,
                last - first,
                shear,
                y.periodic,
                x.periodic,
            )
            history, done = history + [places.copy()] * (k < len(stops)), share
    return np.array(history), fates


def _rates(flows: Array, geometry: Geometry) -> Array:
    """(member, y, x, 2): rows and columns per second."""
    by_xi, by_eta = transform(geometry.inverse, flows[:, 0], flows[:, 1])
    return np.stack([by_eta / geometry.widths(0), by_xi / geometry.widths(1)], axis=-1)


@compiled
def _rate(
    before: Array, after: Array, share: float, y: float, x: float, wrap_y: bool, wrap_x: bool
) -> tuple[float, float]:
    """The mean of the four cells about a place that have a velocity, a share of the way in time."""
    top, below, s = bracket(y, before.shape[0], wrap_y)
    left, right, t = bracket(x, before.shape[1], wrap_x)
    down = across = total = 0.0
    for j, of_row in ((top, 1 - s), (below, s)):
        for i, of_column in ((left, 1 - t), (right, t)):
            first = before[j, i, 0] + share * (after[j, i, 0] - before[j, i, 0])
            if not np.isnan(first):
                weight = of_row * of_column
                down += weight * first
                across += weight * (before[j, i, 1] + share * (after[j, i, 1] - before[j, i, 1]))
                total += weight
    return (down / total, across / total) if total > 0 else (0.0, 0.0)


@compiled
def _fate(before: Array, after: Array, y: float, x: float, wrap_y: bool, wrap_x: bool) -> int:
    (rows, columns, _), j, i = before.shape, int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
    if not ((wrap_y or 0 <= j < rows) and (wrap_x or 0 <= i < columns)):
        return 2
    return int(np.isnan(before[j % rows, i % columns, 0] + after[j % rows, i % columns, 0]))


@compiled
def _advance(
    places: Array,
    fates: Array,
    befores: Array,
    afters: Array,
    start: float,
    stop: float,
    span: float,
    shear: float,
    wrap_y: bool,
    wrap_x: bool,
) -> None:
    """Move particles between two shares of an interval of `span` s, by the classical scheme.

    `shear` is the flow's greatest gradient, in 1/s.
    """
    for m in range(places.shape[0]):
        before, after = befores[m], afters[m]
        for n in range(places.shape[1]):
            y, x, now = places[m, n, 0], places[m, n, 1], start
            while now < stop and not fates[m, n]:
                v1, u1 = _rate(before, after, now, y, x, wrap_y, wrap_x)
                pace = max(np.sqrt(u1 * u1 + v1 * v1) / _LONGEST_STEP, shear / _WIDEST_TURN)
                steps = min(int(pace * abs(span) * (stop - now)) + 1, _MOST_STEPS)
                share = (stop - now) / steps
                dt, middle = share * span, now + share / 2
                v2, u2 = _rate(
                    before, after, middle, y + v1 * dt / 2, x + u1 * dt / 2, wrap_y, wrap_x
                )
                v3, u3 = _rate(
                    before, after, middle, y + v2 * dt / 2, x + u2 * dt / 2, wrap_y, wrap_x
                )
                v4, u4 = _rate(before, after, now + share, y + v3 * dt, x + u3 * dt, wrap_y, wrap_x)
                y += dt * (v1 + 2 * (v2 + v3) + v4) / 6
                x += dt * (u1 + 2 * (u2 + u3) + u4) / 6
                now = stop if steps == 1 else now + share
                fates[m, n] = _fate(before, after, y, x, wrap_y, wrap_x)
            places[m, n, 0], places[m, n, 1] = (np.nan, np.nan) if fates[m, n] else (y, x)
