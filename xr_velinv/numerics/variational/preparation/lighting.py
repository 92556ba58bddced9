"""A laboratory's light sheet, whose streaks stand still in every frame and are no dye.

Dust and bubbles on the optics leave streaks along the light's path, so along the camera's rows or
columns. They multiply the image, and differ from one line to the next as dye does not. The sheet's
smooth fading is left to the fit, which takes it for a source.
"""

import numpy as np
from scipy import fft, ndimage

from ...constants import SEA_CELL
from ...filters import robust_deviation
from ...geometry import Array
from ...problem import Problem

_FAINTEST = 2e-3  # The rms of streaks that are worth removing, as a share of the brightness.
_STREAKED = 0.5  # The share of the roughness across the lines that must be the same all along them.


def streaks(problem: Problem) -> Array | None:
    """The (tracer, 1, y, x) factor by which streaks brighten a tank's frames; None without any."""
    if max(problem.geometry.spacing) >= SEA_CELL:
        return None
    factors = np.array([_of_frames(stack) for stack in problem.tracers])
    return np.exp(factors)[:, None] if factors.any() else None


def _of_frames(stack: Array) -> Array:
    """The (y, x) logarithm of the streaks' factor in one tracer's frames; 0 without any."""
    if len(stack) < 2 or min(stack.shape[1:]) < 16 or not (stack > 0).mean() > 0.95:
        return np.zeros(stack.shape[1:])
    sums = sum(np.log(np.where(frame > 0, frame, 1.0)) for frame in stack)  # No copy of them all.
    counts = (stack > 0).sum(axis=0)
    logs = np.where(counts > 0, sums / np.maximum(counts, 1), np.sum(sums) / counts.sum())
    return _profile(logs)[:, None] + _profile(logs.T)


def _profile(logs: Array) -> Array:
    """The streaks along a map's rows, by Wiener's filter: they are white, and the dye is smooth."""
    rough = np.diff(logs, 4, axis=0) / np.sqrt(70)
    common = np.median(rough, axis=1)
    size = robust_deviation(common)
    if size < _FAINTEST or size**2 < _STREAKED * robust_deviation(rough) ** 2:
        return np.zeros(len(logs))
    modes = fft.dct(logs.mean(axis=1), norm="ortho")
    power = ndimage.uniform_filter1d(modes**2, 5)
    share = np.minimum(np.mean(modes[len(modes) // 2 :] ** 2) * 2 / power, 1.0)
    return fft.idct(modes * share * (np.arange(len(modes)) > 0), norm="ortho")
