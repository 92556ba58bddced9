"""Particles advected by a velocity that is linear between its cells and between its times."""

from collections.abc import Iterable
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..advection import bracket
from ..compiled import compiled
from ..geometry import Array, Geometry, transform

# In one step of the Runge-Kutta scheme: cells, and radians by which the water turns or shears.
_LONGEST_STEP, _WIDEST_TURN = 0.5, 0.3
_MOST_STEPS = 1_000_000  # Between two times.


class Fate(IntEnum):
    """What became of a particle. The values are stored in results, so they never change."""

    AFLOAT = 0
    STRANDED = 1
    LEFT_THE_MAP = 2
    ENTERED_A_GAP = 3


# Two further endings, which are never stored: where a grid of longitude and latitude cannot follow
# a particle; and a cell that a barrier runs through, which strands those that come from outside it.
AT_A_POLE, AT_A_BARRIER = 4, 5


class Snapshot(NamedTuple):
    """A flow at one time in s: its (member, u or v, y, x) `velocity` in m/s, NaN where it has none.

    `endings` is (member, y, x): the fate of a particle that enters each cell, or 0.
    """

    seconds: float
    velocity: Array
    endings: Array


def tracks(
    starts: Array, flows: Iterable[Snapshot], seconds: Array, geometry: Geometry
) -> tuple[Array, Array]:
    """(time, member, particle, row or column) at `seconds`, and each (member, particle)'s `Fate`.

    `starts` is (member, particle, row or column) in fractional cells at the first of those times,
    which may descend. `flows` are in the same order, from that time to the last, and two of them
    are in memory at once. One flow may serve all members.

    A particle is NaN once it has ended. On a periodic axis it is not wrapped round.
    """
    places, fates = starts.astype(float), np.zeros(starts.shape[:2], np.int8)
    history, done, way = (
        np.empty((len(seconds), *places.shape)),
        1,
        np.sign(seconds[-1] - seconds[0]),
    )
    history[0], elapsed = places, way * seconds
    wraps = geometry.y.periodic, geometry.x.periodic
    area = np.ascontiguousarray(np.broadcast_to(geometry.determinant, geometry.shape))
    for before, after in pairwise(_in_cells(each, geometry) for each in flows):
        span = after.seconds - before.seconds
        until = np.searchsorted(elapsed, way * (after.seconds + 1e-9 * span), "right")
        stops = np.minimum((seconds[done:until] - before.seconds) / span, 1.0)
        shear = max(
            np.fmax.reduce(np.abs(np.diff(each.velocity, axis=k)), None, initial=0)
            for each in (before, after)
            for k in (1, 2)
        )
        endings = np.maximum(before.endings, after.endings)
        maps = before.velocity, after.velocity, area, endings
        _advance(places, fates, *maps, stops, history[done:until], span, shear, *wraps)
        done = max(int(until), done)
    return history, fates


def _in_cells(flow: Snapshot, geometry: Geometry) -> Snapshot:
    """The flow with its velocity as (member, y, x, 2): rows and columns per second."""
    by_xi, by_eta = transform(geometry.inverse, flow.velocity[:, 0], flow.velocity[:, 1])
    rates = np.stack([by_eta / geometry.widths(0), by_xi / geometry.widths(1)], axis=-1)
    return flow._replace(velocity=rates)


@compiled
def _rate(flow: tuple, share: float, y: float, x: float) -> tuple[float, float]:
    """The mean of the four cells about a place that have a velocity, a share of the way in time.

    Each counts by its area, which keeps the speed right where meridians converge.
    """
    before, after, area, wrap_y, wrap_x = flow
    top, below, s = bracket(y, before.shape[0], wrap_y)
    left, right, t = bracket(x, before.shape[1], wrap_x)
    down = across = total = 0.0
    for j, of_row in ((top, 1 - s), (below, s)):
        for i, of_column in ((left, 1 - t), (right, t)):
            first = before[j, i, 0] + share * (after[j, i, 0] - before[j, i, 0])
            if not np.isnan(first):
                weight = of_row * of_column * area[j, i]
                down += weight * first
                across += weight * (before[j, i, 1] + share * (after[j, i, 1] - before[j, i, 1]))
                total += weight
    return (down / total, across / total) if total > 0 else (0.0, 0.0)


@compiled
def _fate(endings: Array, y: float, x: float, wrap_y: bool, wrap_x: bool) -> int:
    (rows, columns), j, i = endings.shape, int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
    if not ((wrap_y or 0 <= j < rows) and (wrap_x or 0 <= i < columns)):
        return 2
    return int(endings[j % rows, i % columns])


@compiled
def _advance(
    places: Array,
    fates: Array,
    befores: Array,
    afters: Array,
    area: Array,
    endings: Array,
    stops: Array,
    history: Array,
    span: float,
    shear: float,
    wrap_y: bool,
    wrap_x: bool,
) -> None:
    """Move particles through an interval of `span` s, by the classical Runge-Kutta scheme.

    Their places at the `stops`, which are shares of it, go into `history`. `shear` is the flow's
    greatest gradient, in 1/s.
    """
    for m in range(places.shape[0]):
        own = m % len(befores)
        flow = befores[own], afters[own], area, wrap_y, wrap_x
        for n in range(places.shape[1]):
            y, x, now = places[m, n, 0], places[m, n, 1], 0.0
            for k in range(len(stops) + 1):
                stop = stops[k] if k < len(stops) else 1.0
                while now < stop and not fates[m, n]:
                    v1, u1 = _rate(flow, now, y, x)
                    speed = max(np.hypot(v1, u1), np.hypot(*_rate(flow, stop, y, x)))
                    pace = max(speed / _LONGEST_STEP, shear / _WIDEST_TURN)
                    steps = min(int(pace * abs(span) * (stop - now)) + 1, _MOST_STEPS)
                    share = (stop - now) / steps
                    dt, middle = share * span, now + share / 2
                    v2, u2 = _rate(flow, middle, y + v1 * dt / 2, x + u1 * dt / 2)
                    v3, u3 = _rate(flow, middle, y + v2 * dt / 2, x + u2 * dt / 2)
                    v4, u4 = _rate(flow, now + share, y + v3 * dt, x + u3 * dt)
                    cell = np.floor(y + 0.5), np.floor(x + 0.5)
                    y += dt * (v1 + 2 * (v2 + v3) + v4) / 6
                    x += dt * (u1 + 2 * (u2 + u3) + u4) / 6
                    now = stop if steps == 1 else now + share
                    fates[m, n] = _fate(endings[own], y, x, wrap_y, wrap_x)
                    if fates[m, n] == AT_A_BARRIER:
                        fates[m, n] = cell != (np.floor(y + 0.5), np.floor(x + 0.5))
                if fates[m, n]:
                    y = x = np.nan
                if k < len(stops):
                    history[k, m, n, 0], history[k, m, n, 1] = y, x
            places[m, n, 0], places[m, n, 1] = y, x
