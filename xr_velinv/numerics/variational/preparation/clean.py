"""One tracer's images, cleaned a little better with each flow that they are advected along."""

from typing import NamedTuple

import numpy as np

from ... import filters
from ...constants import HOUR
from ...geometry import Array
from ...problem import Problem
from . import sensor
from .slopes import gradient
from .sweeps import Record, Sides, sweep


class ProcessNoise(NamedTuple):
    """How far a parcel's tracer may be trusted to follow the fitted flow.

    It departs at `speed` m/s, in one direction for `lasts` seconds. Whatever is wider than `patch`
    m is an image's own level, and says nothing of the flow.
    """

    speed: float
    lasts: float
    patch: float

    @classmethod
    def slight(cls, problem: Problem) -> "ProcessNoise":
        """The process noise of a budget that closes: a fifth of a cell in each step."""
        step = problem.step or AT_SEA.lasts
        return cls(0.2 * max(problem.geometry.spacing) / step, step, np.inf)


AT_SEA = ProcessNoise(0.1, 10 * HOUR, 25e3)


class CleanTracer:
    """The (time, y, x) `images` of one tracer, with what has been learnt of their errors so far.

    `maps` is the best estimate of the tracer, NaN where nothing is known of it. After `follow`,
    `sides` are the sweeps' results, and `clear` is a pixel's variance under a clear sky.
    `process_variance` is that of the rate at which a parcel's tracer departs from the flow's, as
    (step, y, x).
    """

    sides: Sides
    process_variance: Array

    def __init__(self, problem: Problem, images: Array, process: ProcessNoise) -> None:
        self.problem, self.process, self.maps = problem, process, images
        self.seen, self.clear = np.isfinite(images), 0.0
        self.patch = np.maximum(process.patch / np.array(problem.geometry.spacing), 5.0)
        nowhere = np.zeros(problem.dry.shape, bool)
        self._values = np.array([filters.bridge(image, nowhere) for image in images])
        self._rings = sensor.beside_cloud(self.seen, problem.dry)

    def follow(self, flow: Array, places: Array) -> None:
        """Advect the images along a (u or v, step, y, x) flow, whose `paths` are `places`."""
        seconds, geometry = self.problem.seconds, self.problem.geometry
        self.clear = sensor.noise(self._values, self.seen, seconds, flow, geometry)
        steps, steepness = np.diff(seconds)[:, None, None], self.steepness()
        self.process_variance = self.process.speed**2 * (steepness[1:] + steepness[:-1]) / 2
        gained = self.process_variance * steps * np.maximum(steps, self.process.lasts)
        values, variance = self._values, np.where(self.seen, self.clear, np.inf)
        if hasattr(self, "sides"):
            bias, variance = sensor.pixel_errors(
                values, self.seen, self._rings, self.clear, self.sides
            )
            values = values - bias
            del self.sides  # Freed before the next are made.
        self.sides = sweep(Record(seconds, values, variance, gained, self.patch), places, geometry)
        expected, uncertain = self.sides.expected, self.sides.variance
        trust = 1 / (1 + np.where(self.seen, variance, 0.0) / (uncertain + 1e-300))
        maps = np.where(self.seen, expected + trust * (values - expected), expected)
        self.maps = np.where((self.seen | np.isfinite(uncertain)) & ~self.problem.dry, maps, np.nan)

    def steepness(self) -> Array:
        """(time, y, x): the squared gradient per metre nearby, plus the scene's typical one.

        The second term stands for fronts too fine or too faint to be seen.
        """
        squares = (gradient(self.maps, self.problem.geometry, 1.0) ** 2).sum(axis=0)
        known = squares[np.isfinite(squares)]
        typical = max(float(np.median(known)), 0.01 * known.mean(), 1e-200) if len(known) else 1.0
        return 2 * typical + filters.spread_known(squares - typical, 1.5, 0.01)
