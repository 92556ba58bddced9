"""The clean tracer behind the images: a Kalman filter that follows the water, run both ways.

Each parcel's tracer is a random walk, seen through noise whenever the sky is clear. A sweep forward
in time gives what all earlier images say of it, and a sweep backward what all later ones say:

    image      k-1        k                  k+1       k+2
    forward  ---o---------o-------> mid
    backward                        mid <-----o---------o---

Neither side holds any of the other's noise, so their difference at the middle of each step is a
fair test of the flow, and their mean at an image's time is a fair test of that image. Between
clean images a side is just the nearest one. Under noise it averages several, and under cloud it
reaches back to the last clear one. Parcels are filtered one by one: a covariance between them
would cost the square of the cells, and what they share is handled by `_levelled`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import filters
from ...advection import bracket, cubic, follow
from ...compiled import compiled
from ...geometry import Array, Geometry

# The layers of the filter's (layer, y, x) state: the tracer, its variance, the part of that which
# is pixel noise, the mean age in seconds of the images behind it, and 1 where there is any.
VALUE, VARIANCE, NOISE, AGE, KNOWN = _LAYERS = range(5)
_NEIGHBOURS = 1.5  # Cells over which an image's analysis increment spreads into the gaps beside it.


@dataclass(frozen=True)
class Record:
    """One tracer's record. Maps are (time, y, x), in its units or their square.

    `values` reach two cells into each gap, for interpolation's sake, and are NaN beyond.
    `variance` is that of each pixel's own error, and is infinite where it was not seen.
    `process_noise` is the variance that a parcel gains in each step, so it has one map fewer.
    Whatever is wider than `patch` cells along (y, x) is an image's own level.
    """

    seconds: Array
    values: Array
    variance: Array
    process_noise: Array
    patch: Array


class Sides(NamedTuple):
    """The states `before` and `after` the middle of each step, as (layer, step, y, x).

    `expected` is (time, y, x): what all the other images say of each one, at its own level.
    `variance` is its variance, which is infinite where they say nothing.
    """

    before: Array
    after: Array
    expected: Array
    variance: Array


def paths(flow: Array, seconds: Array, geometry: Geometry) -> Array:
    """(back or ahead, step, y, x, 2): where each cell's water is, half a step from its middle."""
    halves = list(enumerate(np.diff(seconds) / 2))
    return np.array([[follow(flow[:, k], way * t, geometry) for k, t in halves] for way in (-1, 1)])


def sweep(images: Record, places: Array, geometry: Geometry) -> Sides:
    """Run the filter forward and backward in time, along the `paths` of a flow."""
    count, wraps = len(images.seconds), (geometry.y.periodic, geometry.x.periodic)
    middles = np.empty((2, count - 1, len(_LAYERS), *geometry.shape))
    sums, weights, guesses = np.zeros((3, *images.values.shape))
    for side, order in enumerate((range(count), range(count)[::-1])):
        state = np.zeros((len(_LAYERS), *geometry.shape))
        for k in order:
            _levelled(state, images.values[k], images.variance[k], images.patch)
            weight = (state[KNOWN] > 0.5) / (state[VARIANCE] + 1e-300)
            sums[k] += weight * state[VALUE]
            weights[k] += weight
            guesses[k] += state[VALUE] / 2
            _assimilate(state, images.values[k], images.variance[k])
            if k != order[-1]:
                step = k - side
                half = images.process_noise[step] / 2, np.diff(images.seconds)[step] / 2
                middles[side, step] = state = _moved(state, places[side, step], *half, *wraps)
                state = _moved(state, places[side, step], *half, *wraps)
    variance = np.divide(1, weights, out=np.full(weights.shape, np.inf), where=weights > 0)
    before, after = middles.swapaxes(1, 2)
    return Sides(before, after, np.divide(sums, weights, out=guesses, where=weights > 0), variance)


def _levelled(state: Array, image: Array, variance: Array, patch: Array) -> None:
    """Bring a state to an image's level: its offset, the air's patches and the day's heating.

    Those are alike over many cells, so averaging cell by cell would leave steps at cloud edges.
    """
    seen = np.isfinite(variance)
    weight = (state[KNOWN] > 0.5) / (state[VARIANCE] + variance + 1e-300)
    if not weight.any():
        weight = seen * float(not state[KNOWN].any())
    if weight.any():
        change = np.where(seen, image - state[VALUE], 0.0)
        weight = weight / weight[weight > 0].mean()
        even = (weight * change).sum() / weight.sum()
        state[VALUE] += even
        if np.isfinite(patch[0]):
            sums = [filters.spread(a, patch) for a in (weight * (change - even), weight)]
            state[VALUE] += sums[0] / (sums[1] + 0.02)


def _assimilate(state: Array, image: Array, variance: Array) -> None:
    """Update a state with an image, in place, and spread that change into the gaps beside it."""
    increment, seen = _update(state, image, variance), np.isfinite(variance)
    sums = [filters.spread(a, _NEIGHBOURS) for a in (increment, seen)]
    nearby = state[VALUE] + sums[0] / (sums[1] + 0.05)
    margin = np.isfinite(image) & (state[KNOWN] <= 0.5)
    state[VALUE] = np.where(seen, state[VALUE], np.where(margin, image, nearby))


@compiled
def _update(state: Array, image: Array, variance: Array) -> Array:
    """Kalman's update of each cell that was seen. Returns the change in its value."""
    increment = np.zeros(image.shape)
    for j in range(image.shape[0]):
        for i in range(image.shape[1]):
            error = variance[j, i]
            if error == np.inf:
                continue
            forecast = state[VARIANCE, j, i]
            gain = forecast / (forecast + error) if state[KNOWN, j, i] > 0.5 and error > 0 else 1.0
            increment[j, i] = gain * (image[j, i] - state[VALUE, j, i])
            state[VALUE, j, i] += increment[j, i]
            state[VARIANCE, j, i] = gain * error
            state[NOISE, j, i] = (1 - gain) ** 2 * state[NOISE, j, i] + gain**2 * error
            state[AGE, j, i] *= 1 - gain
            state[KNOWN, j, i] = 1.0
    return increment


@compiled
def _moved(
    state: Array, places: Array, process_noise: Array, seconds: float, wrap_y: bool, wrap_x: bool
) -> Array:
    """The state at `places`, older and less sure. Water from past an open edge is unknown."""
    out, (_, rows, columns) = np.zeros(state.shape), state.shape
    value, known, line = state[VALUE], state[KNOWN], np.empty(4)
    for j in range(rows):
        for i in range(columns):
            y, x = places[j, i, 0], places[j, i, 1]
            top, below, s = bracket(y, rows, wrap_y)
            left, right, t = bracket(x, columns, wrap_x)
            low, down = _stencil(top, rows, wrap_y)
            first, across = _stencil(left, columns, wrap_x)
            for k in range(4):
                row = value[low + k]
                line[k] = cubic(
                    row[first], row[first + 1], row[first + 2], row[first + 3], t + across
                )
            out[VALUE, j, i] = cubic(line[0], line[1], line[2], line[3], s + down)
            if not ((wrap_y or 0 <= y <= rows - 1) and (wrap_x or 0 <= x <= columns - 1)):
                continue
            a, b = (1 - s) * (1 - t) * known[top, left], (1 - s) * t * known[top, right]
            c, d = s * (1 - t) * known[below, left], s * t * known[below, right]
            total = a + b + c + d
            if total > 1e-3:
                for k in range(VARIANCE, KNOWN):
                    upper = a * state[k, top, left] + b * state[k, top, right]
                    lower = c * state[k, below, left] + d * state[k, below, right]
                    out[k, j, i] = (upper + lower) / total
                out[VARIANCE, j, i] += process_noise[j, i]
                out[AGE, j, i] += seconds
                out[KNOWN, j, i] = total
    return out


@compiled
def _stencil(index: int, size: int, periodic: bool) -> tuple[int, int]:
    """The first of four cells about `index`, and how far it was moved to keep clear of an edge.

    Where the axis wraps round, that is counted from the end, as a negative index.
    """
    if periodic:
        return index - 1 - size * (index + 2 >= size), 0
    first = min(max(index - 1, 0), size - 4)
    return first, index - 1 - first
