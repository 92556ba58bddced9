"""Images that are faulty, and cells that no image ever shows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ... import filters
from ...geometry import Array
from ...problem import Problem, Status, is_flat
from . import lighting

_NOISIER = 3.0  # An image with so many times the usual noise is left out.
_STRANGER = 6.0  # So is one that differs from its neighbours by so many times the usual change.
_CHANCE = 0.01  # The accepted chance of taking water that cloud always hid for land.


@dataclass(frozen=True)
class Screening:
    """What was found wrong with a window's images, so that each of its slices is treated alike.

    `faults` is the `Status` of each (tracer, image), and `instants` are those images' seconds on
    the record's clock. `blank` is a (y, x) map of the cells that are taken for land, and `barrier`
    of those that a narrow island runs through. `light` is the (tracer, 1, y, x) factor of any
    streaks. Only a window reads the wind, so `has_wind` tells its slices that one was given.
    """

    instants: Array
    faults: Array
    blank: Array
    barrier: Array | None
    light: Array | None
    has_wind: bool

    @classmethod
    def of(cls, window: Problem) -> "Screening":
        faults = faulty_images(window)
        sound = without(window, faults > 0)
        return cls(
            instants=window.instant + window.seconds,
            faults=faults,
            blank=never_clear(sound),
            barrier=window.grid.barrier,
            light=lighting.streaks(sound),
            has_wind=window.forcing.wind is not None,
        )

    def numbers_of(self, problem: Problem) -> Array:
        """The number in the window of each of a problem's images."""
        return np.abs(problem.instant + problem.seconds[:, None] - self.instants).argmin(axis=1)

    def applied(self, problem: Problem) -> Problem:
        """The window, or a slice of it, without faulty images, streaks, or measurements on land."""
        sound = without(problem, self.faults[:, self.numbers_of(problem)] > 0)
        if self.light is not None:
            sound = sound.with_images(tracers=sound.tracers / self.light)
        return sound.with_grid(blank=self.blank, barrier=self.barrier).afloat()


def faulty_images(problem: Problem) -> Array:
    """(tracer, time): the `Status` of each image, which is 0 unless it is to be left out."""
    faults = np.zeros(problem.tracers.shape[:2], int)
    if len(problem.seconds) == 1:
        return faults
    for statuses, stack in zip(faults, problem.tracers, strict=True):
        flat = np.array([is_flat(image) for image in stack])
        if not flat.all():
            statuses[flat] = Status.IMAGE_LEFT_OUT | Status.FEATURELESS
        usable = np.flatnonzero(~flat & np.isfinite(stack).any(axis=(1, 2)))
        copies = [np.array_equal(stack[a], stack[b], equal_nan=True) for a, b in pairwise(usable)]
        if not all(copies):  # Where nothing ever changes, the water may be still.
            statuses[usable[1:][copies]] = Status.IMAGE_REPEATED
            usable = np.delete(usable, 1 + np.flatnonzero(copies))
        if len(usable) >= 3:
            bad = _noisy(stack, usable)
            bad[~bad] = _strange(stack, usable[~bad], problem.seconds)
            statuses[usable[bad]] = Status.IMAGE_LEFT_OUT
    return faults


def without(problem: Problem, left_out: Array) -> Problem:
    """The problem with the images that are true in (tracer, time) made missing."""
    if not left_out.any():
        return problem
    return problem.with_images(
        tracers=np.where(left_out[:, :, None, None], np.nan, problem.tracers)
    )


def never_clear(problem: Problem) -> Array:
    """The cells to take for land where there is no mask: those that are missing in every slice.

    The real coastline's open sea is water all the same. So are specks, if the water about them is
    hidden often enough to explain them.
    """
    seen = np.asarray(np.isfinite(problem.tracers).any(axis=0))
    seen = seen[seen.any(axis=(1, 2))]
    blank = ~seen.any(axis=0) & ~problem.grid.land
    if problem.grid.sea is not None:
        blank &= ~problem.grid.sea
    if problem.grid.masked or len(seen) < 2 or not blank.any():
        return np.zeros(blank.shape, bool)
    hidden = np.where(blank | problem.grid.land, np.nan, 1 - seen.mean(axis=0))
    log_chance = len(seen) * np.log(filters.blur_known(hidden, 2.0, problem.geometry) + 1e-300)
    patches, _ = ndimage.label(blank)
    by_patch = np.bincount(patches.ravel(), log_chance.ravel())
    return blank & (by_patch[patches] < np.log(_CHANCE / blank.size))


def _noisy(stack: Array, usable: Array) -> Array:
    """Which images are far rougher from cell to cell than their neighbours in time."""
    stride = max(1, stack.shape[1] * stack.shape[2] // 100_000)
    middle = stack.shape[1] // 2
    rows = slice(middle - middle // stride, middle + middle // stride + 1)
    noise = np.array([filters.white_noise(stack[k, rows]) for k in usable])
    known = noise > 0
    if known.sum() < 3:
        return np.zeros(len(usable), bool)
    usual = np.zeros(len(usable))
    usual[known] = ndimage.median_filter(noise[known], 7, mode="mirror")
    return noise > _NOISIER * usual


def _strange(stack: Array, usable: Array, seconds: Array) -> Array:
    """Which images differ from each of their neighbours far more than those do from each other."""
    count, stride = len(usable), max(1, int(np.sqrt(stack[0].size / 20_000)))
    images, strange = stack[usable, ::stride, ::stride], np.zeros(count, bool)

    def apart(one: int, other: int) -> float:
        change = images[one] - images[other]
        change = change[np.isfinite(change)]
        return float(np.std(change)) if len(change) > 20 else np.nan

    for k in range(count if count >= 3 else 0):
        middle = min(max(k, 1), count - 2)
        one, other = (n for n in (middle - 1, middle, middle + 1) if n != k)
        times = seconds[usable[[k, one, other]]]
        further = max(np.abs(times[1:] - times[0]).min() / (times[2] - times[1]), 1.0)
        usual = further * apart(one, other)
        strange[k] = usual > 0 and np.min([apart(k, one), apart(k, other)]) > _STRANGER * usual
    return strange
