"""The tracer equation in each step of a record: all earlier images against all later ones.

Both sides are advected to the middle of the step along the current estimate u0. If the flow is
really u, they differ by (u0 - u) . grad c + S, times the seconds that lie between them. That is a
linear observation however far the water has moved, and the flow is free to vary from step to step.
"""

from typing import NamedTuple

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem
from ..inference.places import Probe
from ..inference.state import State, TracerSlopes
from ..preparation import slopes
from ..preparation.clean import AT_SEA, CleanTracer
from ..preparation.persistence import persistence
from ..preparation.sweeps import AGE, KNOWN, NOISE, VALUE, VARIANCE, paths
from ..settings import Request
from . import pair_errors
from .tracer import NoiseRule, TracerEquation

VELOCITY_RATIO = 0.8  # The mixed layer's speed over the surface's. Fitted.
_SWIFT = 0.8  # m/s: the speed at which half of that lag behind the surface is left.


class Change(NamedTuple):
    """A tracer in each step, and its rate per second following the flow: (step, y, x) or NaN.

    `step_share` is the step's length over the time between the images that are compared, which is
    longer under cloud. `inflation` multiplies the variance of the rate.
    """

    tracer: Array
    rate: Array
    step_share: Array | float = 1.0
    inflation: Array | float = 1.0


class ImagePairs:
    """A sea's images, compared across each step. A given tendency is one step, ready differenced.

    `seconds` is each step's middle. For each tracer, `follow` sets `blurs`, the filter on its
    gradient in cells, and `contrasts`, that gradient's rms per metre. `equation` sets its (y, x)
    map of `persistence`, from 0 where its features are lost to 1.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, times = problem, request, problem.seconds
        self.steps = np.diff(times)
        self.seconds = times if problem.images.tendency is not None else times[:-1] + self.steps / 2
        self.clean = [CleanTracer(problem, images, AT_SEA) for images in problem.tracers]
        self.blurs, self.contrasts = [0.0] * len(self.clean), [1.0] * len(self.clean)
        self.persistence = np.ones((len(self.clean), *problem.geometry.shape))

    def follow(self, flow: Array) -> None:
        """Advect the images along the surface's (u or v, step, y, x) flow in m/s."""
        problem = self.problem
        self._ratio = velocity_ratio(problem, flow)
        still = self.request.warp is False or problem.images.tendency is not None
        self._flow = np.where(problem.dry | still, 0.0, self._ratio * flow)
        if problem.images.tendency is None:
            places = paths(self._flow, problem.seconds, problem.geometry)
            for clean in self.clean:
                clean.follow(self._flow, places)
        for k, clean in enumerate(self.clean):
            clearest = clean.maps[np.argsort(-clean.seen.sum(axis=(1, 2)), kind="stable")[:3]]
            if self.request.recipe.smooth is None:
                blurs = [filters.gradient_filter(a) for a in clearest]
                self.blurs[k] = float(np.median(blurs))
            clearest = self._smoothed(clearest, self.request.recipe.smooth)
            squares = (slopes.gradient(clearest, problem.geometry, self.blurs[k]) ** 2).sum(axis=0)
            squares = squares[np.isfinite(squares)]
            self.contrasts[k] = max(np.sqrt(squares.mean()), 1e-100) if len(squares) else 1.0

    def equation(self, state: State, k: int, rule: NoiseRule) -> TracerEquation:
        """Tracer `k`'s equation, linearised about the flow that was last followed.

        The sea's mixing is assumed, so a logarithm is taken to diffuse as any other map does.
        """
        problem, recipe, clean = self.problem, self.request.recipe, self.clean[k]
        if problem.images.tendency is not None:
            change = Change(clean.maps, problem.images.tendency[k][None])
        else:
            change = self._compared(k)
        maps = self._smoothed(change.tracer, recipe.smooth), problem.geometry, self.blurs[k]
        gradient, spreading = slopes.gradient(*maps), slopes.laplacian(*maps)
        rate = self._smoothed(change.rate, recipe.smooth_tendency or recipe.smooth)
        values = (gradient * self._flow).sum(axis=0) - rate
        if problem.forcing.mu is not None:
            values += problem.forcing.mu * spreading
        valid = np.isfinite(values) & ~problem.dry
        squares = np.where(valid, (gradient**2).sum(axis=0), np.nan)
        contrast = np.sqrt(filters.spread_known(squares, 1.0)) * valid
        advection = Probe(state.cells(self.seconds), *np.where(valid, self._ratio * gradient, 0.0))
        seen = TracerSlopes(k, advection, contrast, spreading, change.step_share)
        values = np.where(valid, values, 0.0)
        return TracerEquation(state, seen, values, valid, rule, inflation=change.inflation)

    def _compared(self, k: int) -> Change:
        """Tracer `k`'s change from the images before each step to those after it.

        Any change that is wider than a patch of weather is an image's own level, and is left out.
        """
        clean = self.clean[k]
        before, after, steps = *clean.sides[:2], self.steps[:, None, None]
        known = (before[KNOWN] > 0.5) & (after[KNOWN] > 0.5) & ~self.problem.dry
        span = np.where(known, before[AGE] + after[AGE], steps)
        change = np.where(known, after[VALUE] - before[VALUE], np.nan)
        level = filters.spread_known(change, np.minimum(clean.patch, 1e4))
        # This mean of the two sides is the one whose error is unrelated to their difference.
        share = (before[VARIANCE] + 1e-300) / (before[VARIANCE] + after[VARIANCE] + 2e-300)
        tracer = before[VALUE] + share * (change - level) + level / 2
        # Pixel noise is shared by the steps of one span, and process noise for as long as it lasts.
        process_share = clean.process_variance / (
            clean.process_variance + (before[NOISE] + after[NOISE]) / span**2
        )
        lasts = -clean.process.lasts * np.expm1(-self.steps.sum() / clean.process.lasts)
        inflation = (span + process_share * np.maximum(lasts - span, 0)) / steps
        kept = np.zeros(change.shape)
        if not self.problem.images.analysis:
            earlier, later = (side[VALUE] + 0 * change for side in (before, after))
            grid = self.problem.geometry
            kept = persistence(earlier, later, self._flow, self.steps, grid, self.blurs[k])
        self.persistence[k] = np.average(kept, axis=0, weights=self.steps)
        inflation *= pair_errors.inflation(self.problem, clean, span, kept)
        return Change(tracer, (change - level) / span, steps / span, inflation)

    def _smoothed(self, maps: Array, width: int | None) -> Array:
        weights, problem = filters.box(width or 1), self.problem
        if len(weights) == 1:
            return maps
        return np.array([filters.smooth(a, weights, problem.geometry, problem.dry) for a in maps])


def velocity_ratio(problem: Problem, flow: Array) -> Array | float:
    """A (y, x) map of the tracers' speed over that of the surface's (u or v, step, y, x) flow.

    Temperature and salinity fill a mixed layer, which lags the surface. The wind and the mixing
    cause that lag, so it does not grow with the current, and is a small part of a swift one.
    """
    if not any(problem.images.kinds) or problem.grid.coriolis is None:
        return 1.0
    squares = (flow**2).sum(axis=0).mean(axis=0)
    return 1 - (1 - VELOCITY_RATIO) / (1 + (squares / _SWIFT**2) ** 2)
