"""The tracer equation between each image and the next, both carried to the time midway.

Carrying them along the current estimate u0 leaves a small change r, and so the linear equation
(u - u0) . grad c - S = -r, however far the water has moved. Each pair has its own time, so the
flow is free to vary from one to the next.
"""

import numpy as np

from ... import filters
from ...compiled import compiled
from ...geometry import Array, transform
from ...problem import Problem
from .. import constants
from ..images.warping import follow, resample
from ..inference.model import Imprint, Model
from ..inference.places import Probe
from ..settings import Form, Request
from .tracer import NoiseRule, TracerRows


class ImagePairs:
    """A problem's images, made ready once. With a tendency there is one pair, already differenced.

    `seconds` is each pair's middle. For each tracer, `blurs` is the filter on its gradient in
    cells, and `contrasts` that gradient's rms per metre.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, times = problem, request, problem.seconds
        self.steps = np.diff(times)
        self.seconds = times if problem.tendency is not None else times[:-1] + self.steps / 2
        self.seen = np.isfinite(problem.tracers)
        self.images = np.array(
            [[filters.bridge(image, problem.dry) for image in stack] for stack in problem.tracers]
        )
        self.blurs, self.contrasts = [], []
        for stack, seen in zip(self.images, self.seen, strict=True):
            clearest = np.argsort(-seen.sum(axis=(1, 2)), kind="stable")[:3]
            images = np.where(seen[clearest], stack[clearest], np.nan)
            blur = np.median([filters.gradient_filter(a, constants.NOISY_GRADIENT) for a in images])
            self.blurs.append(0.0 if request.recipe.smooth is not None else float(blur))
            squares = (self._derivatives(images, self.blurs[-1])[0] ** 2).sum(axis=0)
            squares = squares[np.isfinite(squares)]
            self.contrasts.append(max(np.sqrt(squares.mean()), 1e-100) if len(squares) else 1.0)

    def rows(
        self, model: Model, flow: Array, form: Form, rules: list[NoiseRule]
    ) -> list[TracerRows]:
        """Each tracer's rows, about a (u or v, pair, y, x) flow."""
        problem, at, found = self.problem, model.cells(self.seconds), []
        mixed_layer = form.ocean and any(problem.kinds) and problem.coriolis is not None
        slip = constants.OCEAN.slip if mixed_layer else 1.0
        still = problem.tendency is not None or self.request.warp is False
        flow = np.where(problem.dry | still, 0.0, slip * flow)
        means, rates = (
            (self.images, problem.tendency[:, None])
            if problem.tendency is not None
            else self._carried(flow)
        )
        # Over a gap in a record whose budget is open, features may be lost rather than still.
        doubt = (
            np.maximum(self.steps / np.median(self.steps), 1) ** 2
            if len(self.steps) and form.ocean
            else 1.0
        )
        for k, (mean, rate) in enumerate(zip(means, rates, strict=True)):
            gradient, spreading = self._derivatives(mean, self.blurs[k])
            if any(problem.logged[k : k + 1]) and not form.ocean:  # The diffusion of c, over c.
                spreading = spreading + np.nan_to_num(gradient**2).sum(axis=0)
            recipe = self.request.recipe
            rate = self._smoothed(rate, filters.box(recipe.smooth_tendency or recipe.smooth or 1))
            values = (gradient * flow).sum(axis=0) - rate
            if problem.mu is not None:
                values += problem.mu * spreading
            valid = np.isfinite(values) & ~problem.dry
            squares = np.where(valid, (gradient**2).sum(axis=0), np.nan)
            contrast = np.sqrt(filters.blur_known(squares, 1.0, problem.geometry)) * valid
            gradient, values = np.where(valid, slip * gradient, 0.0), np.where(valid, values, 0.0)
            parts = Imprint(k, Probe(at, *gradient), contrast, spreading), values, valid
            found.append(TracerRows(model, *parts, rules[k], doubt=np.reshape(doubt, (-1, 1, 1))))
        return found

    def _carried(self, flow: Array) -> tuple[Array, Array]:
        """(tracer, pair, y, x): the mean of each pair's images at its middle, and their rate."""
        geometry = self.problem.geometry
        ends = np.empty((2, len(self.images), len(self.steps), *geometry.shape))
        for pair, step in enumerate(self.steps):
            for side in (0, 1):
                places = follow(flow[:, pair], (side - 0.5) * step, geometry)
                for k, (stack, seen) in enumerate(zip(self.images, self.seen, strict=True)):
                    ends[side, k, pair] = resample(
                        stack[pair + side], seen[pair + side], places, geometry
                    )
        return ends.mean(axis=0), (ends[1] - ends[0]) / self.steps[:, None, None]

    def _derivatives(self, images: Array, blur: float) -> tuple[Array, Array]:
        """The gradient per metre, as (x or y, time, y, x), and the Laplacian."""
        geometry = self.problem.geometry
        images = self._smoothed(images, filters.box(self.request.recipe.smooth or 1))
        y, x = (line.periodic for line in geometry.axes)
        by_row, by_column, bend_y, bend_x = found = _differences(images, y, x)
        if blur:
            found[:] = filters.blur_known(found, blur, geometry) + 0 * found
        height, width, metric = geometry.widths(0), geometry.widths(1), geometry.metric
        gradient = transform(geometry.inverse.swapaxes(0, 1), by_column / width, by_row / height)
        spreading = bend_x * (metric[0, 0] / width**2) + bend_y * (metric[1, 1] / height**2)
        return np.array(gradient), np.nan_to_num(spreading)

    def _smoothed(self, maps: Array, weights: Array) -> Array:
        if len(weights) == 1:
            return maps
        return np.array(
            [filters.smooth(a, weights, self.problem.geometry, self.problem.dry) for a in maps]
        )


@compiled
def _at(image: Array, j: int, i: int, wrap_y: bool, wrap_x: bool) -> float:
    rows, columns = image.shape
    if 0 <= j < rows and 0 <= i < columns:
        return image[j, i]
    inside = (wrap_y or 0 <= j < rows) and (wrap_x or 0 <= i < columns)
    return image[j % rows, i % columns] if inside else np.nan


@compiled
def _slope(far_back: float, back: float, here: float, ahead: float, far_ahead: float) -> float:
    """Of fourth order if all the cells are there, else of second, else one-sided."""
    slope = (8 * (ahead - back) - (far_ahead - far_back)) / 12
    if np.isnan(slope):
        slope = (ahead - back) / 2
    if np.isnan(slope):
        slope = here - back if np.isnan(ahead) else ahead - here
    return slope


@compiled
def _differences(images: Array, wrap_y: bool, wrap_x: bool) -> Array:
    """(4, time, y, x): slopes down rows and along columns, and then second differences."""
    out = np.full((4, *images.shape), np.nan)
    for t in range(len(images)):
        image = images[t]
        for j in range(image.shape[0]):
            for i in range(image.shape[1]):
                here = image[j, i]
                if np.isnan(here):
                    continue
                for axis in range(2):
                    a, b = 1 - axis, axis
                    far_back = _at(image, j - 2 * a, i - 2 * b, wrap_y, wrap_x)
                    back = _at(image, j - a, i - b, wrap_y, wrap_x)
                    ahead = _at(image, j + a, i + b, wrap_y, wrap_x)
                    far_ahead = _at(image, j + 2 * a, i + 2 * b, wrap_y, wrap_x)
                    out[axis, t, j, i] = _slope(far_back, back, here, ahead, far_ahead)
                    out[2 + axis, t, j, i] = back - 2 * here + ahead
    return out
