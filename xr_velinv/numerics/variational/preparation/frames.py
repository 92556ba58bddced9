"""One tracer's noisy frames, followed along a flow: the clean tracer, and each step's misfit.

Frames of pure noise go through the same smoother as the real ones. They show how much of the clean
tracer and of the misfit is noise, at each place and scale, however the smoother has filtered it.
"""

import numpy as np
from scipy import ndimage

from ... import filters
from ...advection import follow
from ...geometry import Array, Geometry, transform
from ...outliers import standing_out
from ...problem import Problem
from ...transport import WIDEST, Diffusion, Steps
from . import camera
from .smoother import Smoother

_BANDS = 0.7, 1.4, 2.8, 5.6  # Cells: the Gaussians that part the clean tracer into scales.
WIDE = 3.0  # Cells. A scheme's error is narrower than this, and a source's work is wider.
_UNSEEN = 10.0  # The variance of a hidden pixel's first guess, over that of the whole tracer.
# Rounds of conjugate gradients, for the frames and for pure noise. A solve resumes the last.
_ROUNDS, _ROUNDS_FOR_NOISE = 5, 3
# A step's least error variance over a pixel's; and its error over a pixel's, for each cell moved.
_LEAST_ERROR, _ERROR_PER_CELL = 0.002, 0.07
# The factor from a step's misfit to its error variance, before the first fit and after it.
_FIRST_INFLATION, _INFLATION = 3.0, 10.0
# Cells over which a misfit is pooled, and the share of its mean that all cells get.
_NEARBY, _EVERYWHERE = 3.0, 0.3
_BESIDE_A_GAP = 0.15  # A step's error there, over the tracer's rms change from cell to cell.
_OF_THE_WIDEST = 0.1  # The widest stencil's error variance, over that of the next.
_MARGIN = 1.1  # A misfit's variance counts where it is over so many times that of noise.
# A scale is dropped where its power is under so many times that of noise. The Laplacian needs far
# more than the gradient, since its noise biases mu.
_FOR_GRADIENT, _FOR_LAPLACIAN = 3.0, 30.0


class Paths:
    """The water's paths in a (u or v, step, y, x) flow, between frames at some `seconds`.

    `whole` carries a frame to the next. `earlier` and `later` carry the frames on either side to
    the middle of a step. `cells` is how far the water goes in each.
    """

    def __init__(self, problem: Problem, seconds: Array, flow: Array, diffusion: Diffusion) -> None:
        spans, geometry, dry = np.diff(seconds), problem.geometry, problem.dry

        def steps(share: float, diffusion: Diffusion) -> Steps:
            places = [follow(flow[:, k], share * span, geometry) for k, span in enumerate(spans)]
            return Steps.of(np.array(places), spans, diffusion, dry, geometry)

        self.whole = steps(-1.0, diffusion)
        self.earlier, self.later = (steps(share, diffusion.times(0)) for share in (-0.5, 0.5))
        self.cells = np.hypot(*transform(geometry.inverse, *flow)) * spans[:, None, None]

    def at_middles(self, frames: Array) -> Array:
        """(step, y, x): the mean of the frames on either side of each step."""
        return np.array(
            [
                (self.earlier.forward(k, frames[k]) + self.later.forward(k, frames[k + 1])) / 2
                for k in range(len(frames) - 1)
            ]
        )

    def from_arrivals(self, maps: Array) -> Array:
        """(step, y, x) maps that belong to the end of each step, moved back to its middle."""
        plain = self.later.plain()
        moved = np.array([plain.forward(k, each) for k, each in enumerate(maps)])
        return moved * (self.earlier.traced & self.later.traced)


class Frames:
    """One tracer's (time, y, x) frames, with what has been learnt of them so far.

    `follow` sets these (step, y, x) maps, at the middle of each step. `for_gradient` is the tracer
    without the scales that are mostly noise, and `for_laplacian` is filtered harder still. `pull`
    and `weight` are the smoother's. `noise_for_laplacian` and `noise_pull` are the same for frames
    of pure noise. `error` is the variance by which a step departs from the equation.
    """

    def __init__(self, problem: Problem, frames: Array, averaged: int) -> None:
        self.geometry, self.dry = problem.geometry, problem.dry
        law = camera.noise_law(frames := np.where(camera.censored(frames), np.nan, frames))
        frames = camera.averaged(frames, averaged)
        self.seen, known = np.isfinite(frames), frames[np.isfinite(frames)]
        known = known if known.size else np.zeros(1)
        self.level, self.spread = float(known.mean()), float(known.std()) or 1.0
        nearest = np.nan_to_num([filters.fill_nearest(each) for each in frames], nan=self.level)
        nearby = filters.blur_known(nearest, 1.5, self.geometry)
        self.frames = np.where(self.seen, frames, nearby)
        self.variance = camera.variance_at(law, nearby) / averaged
        self._contrast = float(np.mean(np.square(np.gradient(nearby, axis=(1, 2)))))
        self.noise = np.random.default_rng(0).normal(size=frames.shape) * self.variance**0.5
        self.noise *= self.seen
        self.clean, self._clean_noise = self.frames, self.noise
        self.error: Array | float | None = None

    def follow(self, paths: Paths, gains: Array) -> None:
        """Smooth the frames along some paths, with (step, y, x) `gains` of tracer in each step.

        A parcel is trusted to keep its tracer only for as long as it stays in one piece of the
        flow. So a step has a little error even on perfect frames, and more if the water goes far.
        Where it is wildly wrong, as under a glint or a bubble, the parcel is not followed through
        it. What lies under a gap is found only roughly, however clean the frames are.
        """
        clear = self._clear_steps(paths.whole)
        misses = self._misses(paths.whole)
        if self.error is None:
            self.error = self._first_error(misses)
        forgetting = (_LEAST_ERROR + (paths.cells * _ERROR_PER_CELL) ** 2) * self.variance[1:]
        precision = np.where(self.seen, 1 / self.variance, 1 / (_UNSEEN * self.spread**2))
        wild = np.array([standing_out(each) for each in np.where(clear, misses - gains, np.nan)])
        trusted = paths.whole.traced & ~ndimage.binary_dilation(wild, np.ones((1, 5, 5)))
        error = self.error + forgetting + self._truncation(paths.whole)
        error = error + ~clear * _BESIDE_A_GAP**2 * self._contrast
        smoother = Smoother(paths.whole._replace(traced=trusted), precision, error)
        self.clean, pull = smoother.solve(self.frames, gains, self.clean, _ROUNDS)
        self._clean_noise, noise_pull = smoother.solve(
            self.noise, 0 * gains, self._clean_noise, _ROUNDS_FOR_NOISE
        )
        self.pull, self.noise_pull, self.weight = map(
            paths.from_arrivals, (pull, noise_pull, smoother.weight)
        )
        middles = np.array([paths.at_middles(each) for each in (self.clean, self._clean_noise)])
        self.for_gradient, self.for_laplacian, self.noise_for_laplacian = _without_noise(
            middles, self.dry, self.geometry
        )

    def learn_error(self) -> None:
        """Set each step's error variance, from the misfit nearby that noise cannot explain.

        That is largest at sharp fronts, which then count for less. It is alike from step to step
        and over several cells, so it does far more harm than noise of its size, and is inflated.
        """
        real, noise, weight = filters.blur(self._squares(1.0, False), _NEARBY, self.geometry)
        excess = np.maximum(real - _MARGIN * noise, 0.0) / (weight + 1e-300)
        self.error = _INFLATION * (
            excess + _EVERYWHERE * np.average(excess, weights=weight + 1e-300)
        )

    def misfit(self, wide: bool) -> tuple[float, float]:
        """The rms misfit of a step that noise does not account for, and that of noise itself.

        With `wide`, only of what is wider than a scheme's error, and lasts through the window.
        """
        real, noise, weight = self._squares(WIDE if wide else 1.0, wide).sum(axis=(1, 2)) + 1e-300
        return np.sqrt(max(real - _MARGIN * noise, 0.0) / weight), np.sqrt(noise / weight)

    def _squares(self, cells: float, lasting: bool) -> Array:
        """(misfit, noise or weight, y, x): weighted sums of squares, blurred over some `cells`."""
        parts = np.array([self.pull, self.noise_pull, self.weight])
        parts = parts.sum(axis=1, keepdims=True) if lasting else parts
        parts = filters.blur(parts, cells, self.geometry)
        return (parts**2 / (parts[2] + 1e-4 * parts[2].mean() + 1e-300)).sum(axis=1)

    def _truncation(self, steps: Steps) -> Array:
        """The (step, y, x) variance of the interpolation's error, which is largest near a coast.

        A flow can take that error up and leave no misfit, so it must be known beforehand. A cell
        near land or an edge has a narrower stencil. Its error is how far that stencil differs from
        the widest one, in the cells nearby that have room for both.
        """
        middle = len(steps.seconds) // 2
        still = steps._replace(diffusion=steps.diffusion.times(0))
        narrowed = (still._replace(widths=np.minimum(steps.widths, k)) for k in (1, 2, WIDEST))
        *narrower, widest = (each.forward(middle, self.clean[middle]) for each in narrowed)
        squares = np.where(steps.widths[middle] == WIDEST, (narrower - widest) ** 2, np.nan)
        linear, cubic = np.nan_to_num(filters.blur_known(squares, _NEARBY, self.geometry))
        shares = np.where(steps.widths == WIDEST, _OF_THE_WIDEST, 1.0)
        return np.where(steps.widths <= 1, linear, shares * cubic)

    def _clear_steps(self, steps: Steps) -> Array:
        """(step, y, x): where a step ends on a pixel that was seen, and starts among such."""
        hidden = ~self.seen & ~self.dry
        near = ndimage.maximum_filter(hidden, (1, 2 * WIDEST - 1, 2 * WIDEST - 1)) * 1.0
        plain = steps.plain()
        return ~hidden[1:] & (
            np.array([plain.forward(*each) for each in enumerate(near[:-1])]) == 0
        )

    def _misses(self, steps: Steps) -> Array:
        """(step, y, x): each frame less the one before it, carried on; NaN where unknown."""
        carried = [steps.forward(k, frame) for k, frame in enumerate(self.frames[:-1])]
        known = steps.traced & self.seen[1:] & self.seen[:-1]
        return np.where(known, self.frames[1:] - carried, np.nan)

    def _first_error(self, misses: Array) -> float:
        """The first guess at a step's error variance: all the change that the paths leave over."""
        left = filters.blur_known(misses, 1.5, self.geometry)[np.isfinite(misses)]
        return _FIRST_INFLATION * float(np.mean(left**2)) if left.size else self.spread**2


def _without_noise(both: Array, dry: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
    """The tracer for a gradient, the tracer for a Laplacian, and pure noise filtered like the last.

    `both` is (tracer or pure noise, step, y, x), and each result is (step, y, x). Each scale is
    shrunk by the share of it that is noise, as by Wiener's filter, place by place. Where there is
    no tracer nothing is left, so the noise there says nothing of the flow. Land gets the values
    beside it.
    """
    for_gradient, for_laplacian, finer = np.zeros(both.shape[1:]), np.zeros(both.shape), both
    for cells in _BANDS:
        coarser = filters.blur(both, cells, geometry) / (
            filters.blur(~dry, cells, geometry) + 1e-300
        )
        band = (finer - coarser) * ~dry
        power = filters.spread(band**2, 2 + 2 * cells)
        power += 0.5 * power.mean(axis=1, keepdims=True)
        noise = power[1] / (power[0] + 1e-300)
        for_gradient += band[0] * np.maximum(1 - _FOR_GRADIENT * noise, 0.0)
        for_laplacian += band * np.maximum(1 - _FOR_LAPLACIAN * noise, 0.0)
        finer = coarser
    return for_gradient + finer[0], for_laplacian[0] + finer[0], for_laplacian[1] + finer[1]
