"""A tracer without gaps or noise, and the error of each cell.

No one way of filling is best everywhere. Beside a cloud's edge the image itself tells most, under
fresh cloud the images advected along the flow do, and where the flow is wrong they do better left
still. So several guesses are made, and their weights and the error are learnt on clear pixels that
are hidden for the purpose, under the record's own clouds seen in a mirror.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ... import filters
from ...advection import bilinear, follow
from ...geometry import Array, Geometry
from ...mosaic import corrected, mean_map
from ...problem import Problem
from ...stacking import stacked
from .clean import AT_SEA, CleanTracer, ProcessNoise
from .slopes import gradient
from .sweeps import paths

_COASTLINE_ERROR = 2  # Cells. The coastline lacks creeks and marshes that an image can see.
_MOST_HIDDEN = 0.25  # The largest share of the clear pixels that is hidden for the test.
_SAMPLE, _FEWEST = 100_000, 200  # Hidden pixels that are enough to learn from, and too few.
_VOUCHING = 400  # Hidden pixels that must show a gain, for it to be no accident of one patch.
_STILL = slice(2, 4)  # The guesses that use no flow.


class _Guesses(NamedTuple):
    """Several guesses at a tracer: `values` is (guess, time, y, x).

    `predictors` are (predictor, time, y, x) maps that foretell the guesses' errors, such as how
    much clear sky is near. `clean` is the tracer where it was seen, and `noise` the variance of a
    pixel there.
    """

    values: Array
    predictors: Array
    clean: Array
    noise: float


def filled(problem: Problem, flow: Array, process: ProcessNoise, doubtful: bool = False) -> Array:
    """(tracer, value or error, time, y, x), given the tracers' (u or v, step, y, x) flow in m/s.

    The error is one standard deviation of a new pixel's difference from the value. Under a cloudy
    sky, with no mask, a cell that is never seen may be water. It is filled unless the real
    coastline puts it and its neighbours on land, away from any water that was seen. A `doubtful`
    flow did not follow the features.
    """
    inland = problem.grid.inland
    if (np.isnan(problem.tracers) & ~problem.dry).any():
        beside = ndimage.binary_dilation(~problem.dry, np.ones((3, 3)), _COASTLINE_ERROR)
        land = False if inland is None else inland & ~beside
        problem = problem.with_grid(blank=problem.grid.blank & land)
    return np.array(
        [_filled(problem, images, flow, process, doubtful) for images in problem.tracers]
    )


def _filled(
    problem: Problem, images: Array, flow: Array, process: ProcessNoise, doubtful: bool
) -> Array:
    """(value or error, time, y, x) for one tracer's `images`."""
    seen = np.isfinite(images)
    if not seen.any():
        return np.full((2, *images.shape), np.nan)
    hidden, whole = _hidden(seen), _guesses(problem, images, flow, process)
    values, variance = whole.values[0], whole.values.var(axis=0) + whole.noise
    if hidden.sum() >= _FEWEST:
        trial = _guesses(problem, np.where(hidden, np.nan, images), flow, process)
        some = np.flatnonzero(hidden)[:: hidden.sum() // _SAMPLE + 1]
        guesses, predictors = (a.reshape(len(a), -1)[:, some] for a in trial[:2])
        blend = partial(stacked, guesses, predictors, images.ravel()[some])
        values, variance = blend(whole.values, whole.predictors)
        if doubtful:
            tested = blend(guesses, predictors)[0] - guesses[_STILL].mean(axis=0)
            untested = _untested(values - whole.values[_STILL].mean(axis=0), tested)
            values, variance = values - untested, variance + untested**2 / 2
    variance = variance + _while_overcast(problem, images, values)
    values = np.where(seen, whole.clean, values)
    pixel_variance = whole.noise * (1 + 1 / (1 + whole.noise * np.exp(-whole.predictors[1])))
    error = np.sqrt(np.where(seen, pixel_variance, np.maximum(variance, whole.noise)))
    return np.where(problem.dry, np.nan, [values, error])


def _untested(departures: Array, tested: Array) -> Array:
    """The part of each departure from the still-water guess that is larger than any `tested`.

    Those were the departures on hidden pixels. A wrong flow carries water across a front, and so
    makes the largest departures of all.
    """
    usual = np.quantile(np.abs(tested), max(1 - _VOUCHING / len(tested), 0.5)) + 1e-30
    return departures * (1 - 1 / (1 + (departures / usual) ** 4))


def _while_overcast(problem: Problem, images: Array, filled: Array) -> Array:
    """(time, y, x): the variance that is added in images which are all cloud, far from any other.

    Hidden pixels cannot show it, as the rest of their image corrects them. The flow's error moves
    the tracer across its gradient for as long as nothing is seen, until it is as unknown as the
    whole map. And nothing tells such an image's own level.
    """
    seen = np.isfinite(images)
    clear = seen.any(axis=(1, 2))
    hidden_for = np.abs(problem.seconds[:, None] - problem.seconds[clear]).min(axis=1)[
        :, None, None
    ]
    if not hidden_for.any():
        return hidden_for
    levels = np.nanmean((images - mean_map(images))[clear], axis=(1, 2))
    gained = _process_variance(np.where(problem.dry, np.nan, filled), hidden_for, problem.geometry)
    return gained + levels.var() * (hidden_for > 0)


def _process_variance(maps: Array, seconds: Array | float, geometry: Geometry) -> Array:
    """The variance that (n, y, x) maps gain in some seconds, by the error of the flow."""
    squares = (gradient(maps, geometry) ** 2).sum(axis=0)
    nearby = filters.spread_known(squares, 3.0)
    process_variance = (AT_SEA.speed * seconds) ** 2 * (nearby + nearby.mean()) / 2
    return 1 / (1 / (process_variance + 1e-300) + 1 / (np.nanvar(maps) + 1e-300))


def between(images: Array, lags: Array, flow: Array, geometry: Geometry) -> Array:
    """The filled tracers at the time 0, as (tracer, value or error, y, x), from those about it.

    `images` is (tracer, value or error, time, y, x), at some `lags` in seconds. The one on either
    side is advected along a steady (2, y, x) `flow`, and its error grows on the way.
    """
    weights, estimates = np.array([np.interp(0, lags, each) for each in np.eye(len(lags))]), []
    for k in np.flatnonzero(weights):
        places = follow(flow, lags[k], geometry)
        for maps in images[:, :, k]:
            whole = np.array([filters.fill_nearest(each) for each in maps])
            values, errors = bilinear(whole, places[..., 0], places[..., 1]) + 0 * maps
            variance = (
                errors**2 + _process_variance(values[None], lags[k], geometry)[0]
                if np.isfinite(values).any()
                else errors
            )
            estimates.append(weights[k] * np.array([values, variance]))
    out = np.reshape(estimates, (-1, len(images), 2, *geometry.shape)).sum(axis=0)
    out[:, 1] **= 0.5
    return out


def _hidden(seen: Array) -> Array:
    """The clear pixels to hide for the test: those under the record's own gaps, seen in a mirror.

    If they are too many, only those within some diagonal bands are hidden.
    """
    hidden = seen & ~seen[::-1, ::-1, ::-1]
    rows, columns = np.indices(seen.shape[1:])
    phase = 3 * (rows / seen.shape[1] + columns / seen.shape[2]) % 1
    return hidden & (phase * hidden.sum() <= _MOST_HIDDEN * seen.sum())


def _guesses(problem: Problem, images: Array, flow: Array, process: ProcessNoise) -> _Guesses:
    """Guesses that follow the flow, that leave the water still, and that use the record's mean."""
    seen = np.isfinite(images)
    mean, spread = mean_map(images), np.nanvar(images) + 1e-300
    firsts: list[Array] = []
    uncertain, maps, noise = np.full(images.shape, np.inf), images, 0.0
    flows = ((0 * flow, [process.speed]), (flow, [process.speed / 4, process.speed]))
    for moving, speeds in flows if len(images) > 1 else ():
        places = paths(moving, problem.seconds, problem.geometry)
        for speed in speeds:
            clean = CleanTracer(problem, images, process._replace(speed=speed))
            clean.follow(moving, places)
            uncertain, maps, noise = clean.sides.variance, clean.maps, clean.clear
            known = np.where(np.isfinite(uncertain), clean.sides.expected, images)
            drawn = [corrected(mean, each) for each in known]
            firsts.insert(0, np.where(np.isfinite(uncertain), known, drawn))
    firsts.append(np.broadcast_to(mean, images.shape))
    blurred = [filters.spread_known(firsts[0], cells) for cells in (1.5, 5.0)]
    values = np.array(
        [[*map(corrected, first, images)] for first in (*firsts, *blurred)] + firsts[:1]
    )
    near, far = (filters.spread_known(seen, cells) for cells in (2.0, 10.0))
    steep = np.hypot(*np.gradient(blurred[0], axis=(1, 2))) ** 2
    rough = filters.spread_known(steep + values.var(axis=0), 3.0)
    tiny = 1e-2 * noise + 1e-8 * spread
    predictors = [
        near**0.5,
        np.log(np.minimum(uncertain, spread) + tiny),
        far**0.5,
        np.log(rough + tiny),
    ]
    return _Guesses(values, np.array(predictors), maps, noise)
