"""Maps drawn smoothly across their gaps, by successive corrections (Barnes, 1964)."""

import numpy as np

from . import filters
from .geometry import Array

_SCALES = np.geomspace(32, 1, 5)  # Cells, of the corrections.


def without_gaps(images: Array, dry: Array) -> Array:
    """(time, y, x) images with a value on all water: their mean map, drawn towards each one.

    A cloud's edge then makes no front, and a front that lies under cloud keeps its whole step.
    """
    if (np.isfinite(images) | dry).all() or not np.isfinite(images).any():
        return images
    mean = mean_map(images)
    whole = np.where(np.isfinite(images), images, [corrected(mean, image) for image in images])
    return np.where(dry, np.nan, whole)


def mean_map(images: Array) -> Array:
    """The (y, x) mean of images at their own levels, drawn smoothly across what is never seen."""
    seen, levels = np.isfinite(images), np.zeros((len(images), 1, 1))
    in_time = np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
    in_space = np.maximum(seen.sum(axis=(1, 2), keepdims=True), 1)
    for _ in range(3):
        mean = np.nansum(images - levels, axis=0) / in_time
        levels = np.nansum(images - mean, axis=(1, 2), keepdims=True) / in_space
    return corrected(np.full(mean.shape, np.nanmean(mean)), mean, 1e-3)


def corrected(guess: Array, image: Array, least: float = 0.02) -> Array:
    """A (y, x) guess, drawn towards an image's pixels at ever finer scales.

    A correction fades out where the share of pixels that were seen nearby is under `least`.
    """
    for cells in _SCALES:
        guess = guess + filters.spread_known(image - guess, cells, least)
    return guess
