"""What a few draws of the error say of the flow's derivatives, and the scales it resolves."""

import numpy as np
from scipy import fft

from ... import filters
from ...geometry import Array
from ...problem import Problem
from ...stencils import curl_and_divergence
from ..solution import Draws

# The keys of the draws that are used here. No user's seed gives them, and they follow any members'.
KEYS = tuple((k, 0, 0) for k in range(4))
_LARGE = 500_000  # Cells. On a larger map the draws are made one by one, to save memory.
_POOLED = 4.0  # Cells over which the draws' squares are pooled.


def from_draws(draws: Draws, maps: dict[str, Array], problem: Problem) -> dict[str, Array | float]:
    """The (y, x) errors of vorticity and divergence in 1/s, and the effective resolution in m.

    `maps` are one slice's, with NaN on land.
    """
    squares, geometry = np.zeros((2, *problem.dry.shape)), problem.geometry
    of_flow = _power(np.array([maps["u"], maps["v"]]))
    of_errors = np.zeros(of_flow.shape)
    together = len(KEYS) if problem.dry.size < _LARGE else 1
    for k in range(-len(KEYS), 0, together):
        for errors in draws.at(problem.asked, which=slice(k, k + together or None))[:, :2]:
            errors[:, problem.dry] = np.nan
            squares += np.square(curl_and_divergence(errors[0], errors[1], geometry)) / len(KEYS)
            of_errors += _power(errors) / len(KEYS)
        del errors  # Freed before the next are drawn.
    vorticity, divergence = (np.sqrt(filters.spread_known(each, _POOLED)) for each in squares)
    return {
        "vorticity_error": vorticity + 0 * maps["u"],
        "divergence_error": ("u_divergent" in maps) * divergence + 0 * maps["u"],
        "effective_resolution": _crossing(of_errors, of_flow, problem),
    }


def _power(flow: Array) -> Array:
    """The 2-D spectrum of a (2, y, x) flow that is NaN on land, under a taper."""
    known, anomaly = np.isfinite(flow[0] + flow[1]), np.zeros(flow.shape, np.float32)
    np.subtract(flow, flow.mean(axis=(1, 2), keepdims=True, where=known), anomaly, where=known)
    anomaly *= np.outer(*(np.hanning(n + 2)[1:-1].astype(np.float32) for n in flow.shape[1:]))
    return (np.abs(fft.rfft2(anomaly)) ** 2).sum(axis=0)


def _crossing(of_error: Array, of_mean: Array, problem: Problem) -> float:
    """The wavelength in m under which the error has over half of the true flow's energy.

    That energy is the mean's plus the error's. The result lies between two cells and the scene.
    """
    (rows, columns), (dy, dx) = problem.geometry.shape, problem.geometry.spacing
    longest = min(rows * dy, columns * dx)
    rings = np.hypot(fft.fftfreq(rows, dy)[:, None], fft.rfftfreq(columns, dx)) * longest
    waves = np.arange(1, max(int(longest / (2 * max(dy, dx))), 1) + 1)
    error, mean = (
        np.bincount(rings.round().astype(int).ravel(), a.ravel(), waves[-1] + 1)[waves]
        for a in (of_error, of_mean)
    )
    share = np.maximum.accumulate(error / (error + mean + 1e-300))
    return float(longest / np.interp(0.5, share, waves))
