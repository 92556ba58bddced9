"""The compiled integrator that follows one contour.

The state is (xi, eta, U, V), where (U, V) is the transport in parameter space, and the path is
measured in cells. The interpolated fields are, in order: c_xi, c_eta, the three second
derivatives, Q, Q_xi and Q_eta.
"""

from enum import IntEnum

import numpy as np

from ..compiled import compiled
from ..geometry import Array
from ..interpolation import Nodes, sample

STEP = 1.0
SAME_CONTOUR = 0.1  # A contour meets a seed that it passes within this many cells.
_SHORTEST_STEP = STEP / 64
_SHARPEST_TURN = 0.15  # Radians in one step.


class End(IntEnum):
    """Why a contour ended. Stored in results, so the values never change."""

    NOT_STARTED = 0
    CLOSED = 1
    NEXT_SEED = 2
    EDGE = 3
    COAST = 4
    GAP = 5
    FLAT = 6
    SADDLE = 7
    MAX_LENGTH = 8


@compiled
def _slope(local: Array, state: Array, direction: float, out: Array) -> None:
    c_x, c_y, c_xx, c_xy, c_yy = local[0], local[1], local[2], local[3], local[4]
    scale = direction / np.sqrt(c_x * c_x + c_y * c_y)
    out[0], out[1] = scale * c_y, -scale * c_x
    out[2] = scale * (c_xy * state[2] + c_yy * state[3] + local[7])
    out[3] = -scale * (c_xx * state[2] + c_xy * state[3] + local[6])


@compiled
def _wrapped(offset: float, period: float) -> float:
    return offset - period * np.rint(offset / period) if period > 0 else offset


@compiled
def _met(
    before: Array, after: Array, seeds: Array, periods: tuple[float, float], seed: int, gone: float
) -> tuple[int, float]:
    """The seed that a step passes, and how far along the step; `seeds` is sorted by xi."""
    dx, dy = after[0] - before[0], after[1] - before[1]
    length = np.sqrt(dx * dx + dy * dy)
    first, last = 0, len(seeds)
    if periods[0] == 0 or len(seeds) > 16:
        middle = seeds[len(seeds) // 2, 0]
        here = middle + _wrapped(before[0] - middle, periods[0])
        if periods[0] == 0 or seeds[-1, 0] - seeds[0, 0] < periods[0] / 2 - 2:
            first = np.searchsorted(seeds[:, 0], here - STEP - 0.5)
            last = np.searchsorted(seeds[:, 0], here + STEP + 0.5)
    for k in range(first, last):
        x = _wrapped(seeds[k, 0] - before[0], periods[0])
        y = _wrapped(seeds[k, 1] - before[1], periods[1])
        part = (x * dx + y * dy) / length**2
        if -0.05 <= part <= 1 and gone + part * length > 1.0:
            if abs(x * dy - y * dx) / length < (3 if k == seed else 1) * SAME_CONTOUR:
                return k, part
    return -1, 1.0


@compiled
def follow(
    packed: Array,
    y: Nodes,
    x: Nodes,
    half: int,
    seeds: Array,
    seed: int,
    direction: float,
    flat: float,
    path: Array,
) -> tuple[int, int, int]:
    """Integrate from `seeds[seed]` with the classical Runge-Kutta scheme.

    After each step the cross-contour transport is reset to what the tracer equation gives.
    Each row of `path` gets the state, the distance gone, that step's correction and
    the gradient's size. Returns the number of rows, the `End`, and the seed met or -1.
    A missing cell is reported as `End.GAP`, for the caller to tell apart.
    """
    work, local, slopes = np.empty((2, 8)), np.empty(8), np.empty((4, 4))
    state, trial = seeds[seed].copy(), np.empty(4)
    if sample(packed, y, x, state[0], state[1], half, work, local) < 0:
        return 0, End.NOT_STARTED.value, -1
    gone, met, end = 0.0, -1, End.MAX_LENGTH.value
    for row in range(len(path)):
        size = np.sqrt(local[0] ** 2 + local[1] ** 2)
        correction = (state[2] * local[0] + state[3] * local[1] + local[5]) / size
        state[2] -= correction * local[0] / size
        state[3] -= correction * local[1] / size
        path[row, :4] = state
        path[row, 4], path[row, 5], path[row, 6] = gone, correction, size
        if met >= 0:
            return row + 1, End.CLOSED.value if met == seed else End.NEXT_SEED.value, met
        if size <= flat:
            return row + 1, End.FLAT.value, -1
        _slope(local, state, direction, slopes[0])
        t_x, t_y = slopes[0, 0], slopes[0, 1]
        bend = abs(local[2] * t_x + local[3] * t_y) + abs(local[3] * t_x + local[4] * t_y)
        step = min(STEP, _SHARPEST_TURN * size / max(bend, 1e-300))
        if step < _SHORTEST_STEP:
            return row + 1, End.SADDLE.value, -1
        for attempt in range(2):
            for stage in range(1, 4):
                reach = step if stage == 3 else step / 2
                for k in range(4):
                    trial[k] = state[k] + reach * slopes[stage - 1, k]
                if sample(packed, y, x, trial[0], trial[1], half, work, local) < 0:
                    return row + 1, End.GAP.value, -1
                _slope(local, trial, direction, slopes[stage])
            for k in range(4):
                mean = slopes[0, k] + 2 * (slopes[1, k] + slopes[2, k]) + slopes[3, k]
                trial[k] = state[k] + step * mean / 6
            if attempt == 0:
                met, part = _met(state, trial, seeds, (x[2], y[2]), seed, gone)
                if met < 0:
                    break
                step *= part  # Go again, to land on the seed.
        if sample(packed, y, x, trial[0], trial[1], half, work, local) < 0:
            return row + 1, End.GAP.value, -1
        state[:] = trial
        gone += abs(step)
    return len(path), end, -1
