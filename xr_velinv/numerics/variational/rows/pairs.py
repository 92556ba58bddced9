"""The tracer equation in each step of a record: all earlier images against all later ones.

Both sides are carried to the middle of the step along the current estimate u0. If the flow is
really u, they differ by (u0 - u) . grad c + S, times the seconds that lie between them. That is a
linear row however far the water has moved, and the flow is free to vary from step to step.
"""

from typing import NamedTuple

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem
from .. import constants
from ..images import slopes
from ..images.carrying import AGE, KNOWN, NOISE, VALUE, VARIANCE, paths
from ..images.clean import CleanTracer, Straying
from ..inference.model import Imprint, Model
from ..inference.places import Probe
from ..settings import Form, Request
from .tracer import NoiseRule, TracerRows


class _Change(NamedTuple):
    """(step, y, x): the tracer, and its rate per second following the flow; NaN if unknown.

    `fresh` is the step's length over the time between the two sides, and `doubt` is the number of
    steps that share one error.
    """

    tracer: Array
    rate: Array
    fresh: Array | float = 1.0
    doubt: Array | float = 1.0


class ImagePairs:
    """A problem's images, step by step. With a tendency there is one step, already differenced.

    `seconds` is each step's middle. For each tracer, `blurs` is the filter on its gradient in
    cells, and `contrasts` that gradient's rms per metre. `follow` sets both.
    """

    def __init__(self, problem: Problem, request: Request, form: Form) -> None:
        self.problem, self.request, self.form, times = problem, request, form, problem.seconds
        self.steps = np.diff(times)
        self.seconds = times if problem.tendency is not None else times[:-1] + self.steps / 2
        straying = Straying.of(problem, form.ocean)
        self.clean = [CleanTracer(problem, images, straying) for images in problem.tracers]
        self.blurs, self.contrasts = [0.0] * len(self.clean), [1.0] * len(self.clean)

    def follow(self, flow: Array) -> None:
        """Carry the images along a (u or v, step, y, x) flow in m/s."""
        problem = self.problem
        self.slip = slip(problem, self.form, flow)
        self._flow = np.where(problem.dry | (not self.form.warp), 0.0, self.slip * flow)
        if problem.tendency is None:
            places = paths(self._flow, problem.seconds, problem.geometry)
            for clean in self.clean:
                clean.follow(self._flow, places)
        for k, clean in enumerate(self.clean):
            clearest = clean.maps[np.argsort(-clean.seen.sum(axis=(1, 2)), kind="stable")[:3]]
            if self.request.recipe.smooth is None:
                blurs = [filters.gradient_filter(a, constants.NOISY_GRADIENT) for a in clearest]
                self.blurs[k] = float(np.median(blurs))
            clearest = self._smoothed(clearest, self.request.recipe.smooth)
            squares = (slopes.gradient(clearest, problem.geometry, self.blurs[k]) ** 2).sum(axis=0)
            squares = squares[np.isfinite(squares)]
            self.contrasts[k] = max(np.sqrt(squares.mean()), 1e-100) if len(squares) else 1.0

    def rows(self, model: Model, k: int, rule: NoiseRule) -> TracerRows:
        """Tracer `k`'s rows, about the flow that was last followed."""
        problem, recipe, clean = self.problem, self.request.recipe, self.clean[k]
        if problem.tendency is not None:
            change = _Change(clean.maps, problem.tendency[k][None])
        else:
            change = self._compared(clean)
        maps = self._smoothed(change.tracer, recipe.smooth), problem.geometry, self.blurs[k]
        gradient, spreading = slopes.gradient(*maps), slopes.laplacian(*maps)
        if any(problem.logged[k : k + 1]) and not self.form.ocean:  # The diffusion of c, over c.
            spreading = spreading + np.nan_to_num(gradient**2).sum(axis=0)
        rate = self._smoothed(change.rate, recipe.smooth_tendency or recipe.smooth)
        values = (gradient * self._flow).sum(axis=0) - rate
        if problem.mu is not None:
            values += problem.mu * spreading
        valid = np.isfinite(values) & ~problem.dry
        squares = np.where(valid, (gradient**2).sum(axis=0), np.nan)
        contrast = np.sqrt([filters.spread_known(each, 1.0) for each in squares]) * valid
        advection = Probe(model.cells(self.seconds), *np.where(valid, self.slip * gradient, 0.0))
        imprint = Imprint(k, advection, contrast, spreading, change.fresh)
        values = np.where(valid, values, 0.0)
        return TracerRows(model, imprint, values, valid, rule, doubt=change.doubt)

    def _compared(self, clean: CleanTracer) -> _Change:
        before, after, steps = *clean.sides[:2], self.steps[:, None, None]
        known = (before[KNOWN] > 0.5) & (after[KNOWN] > 0.5) & ~self.problem.dry
        span = np.where(known, before[AGE] + after[AGE], steps)
        change = np.where(known, after[VALUE] - before[VALUE], np.nan)
        level = np.array([filters.spread_known(a, np.minimum(clean.patch, 1e4)) for a in change])
        # This mean of the two sides is the one whose error is unrelated to their difference.
        share = (before[VARIANCE] + 1e-300) / (before[VARIANCE] + after[VARIANCE] + 2e-300)
        tracer = before[VALUE] + share * (change - level) + level / 2
        # Noise is shared by the steps of one span, and straying by those of the time that it lasts.
        strayed = clean.drift / (clean.drift + (before[NOISE] + after[NOISE]) / span**2)
        lasts = -clean.straying.lasts * np.expm1(-self.steps.sum() / clean.straying.lasts)
        doubt = (span + strayed * np.maximum(lasts - span, 0)) / steps
        if self.form.ocean:
            doubt = doubt * self._doubt_at_sea(clean, span)
            change = change - level
        return _Change(tracer, change / span, steps / span, doubt)

    def _doubt_at_sea(self, clean: CleanTracer, span: Array) -> Array:
        """What the residuals do not show of a row's error, as a factor on its variance.

        Features that were long under cloud may be lost rather than still. Noise in the gradient
        passes for information, and the more so over a long step, in which a fit can bring unrelated
        specks together. An analysis's patterns hardly move with the water at all.
        """
        ocean, steps = constants.OCEAN, self.steps[:, None, None]
        lost = 1 + ((span - steps) / ocean.features_last) ** 2
        contrast = clean.drift / clean.straying.speed**2 * np.prod(self.problem.geometry.spacing)
        noisy = np.sqrt(clean.clear / (clean.clear + contrast))
        specks = 1 + noisy * np.interp(steps, (0, constants.DAY), ocean.noise_doubt)
        return lost * specks * (ocean.analysis_doubt if self.problem.analysis else 1.0)

    def _smoothed(self, maps: Array, width: int | None) -> Array:
        weights, problem = filters.box(width or 1), self.problem
        if len(weights) == 1:
            return maps
        return np.array([filters.smooth(a, weights, problem.geometry, problem.dry) for a in maps])


def slip(problem: Problem, form: Form, flow: Array) -> Array | float:
    """The share of the surface's (u or v, step, y, x) flow at which the tracers move, as a map.

    Temperature and salinity fill a mixed layer, which lags the surface. The lag is the wind's and
    the mixing's doing, so it does not grow without bound, and a swift current has little.
    """
    if not (form.ocean and any(problem.kinds) and problem.coriolis is not None):
        return 1.0
    ocean, squares = constants.OCEAN, (flow**2).sum(axis=0).mean(axis=0)
    return 1 - (1 - ocean.slip) / (1 + (squares / ocean.swift**2) ** 2)
