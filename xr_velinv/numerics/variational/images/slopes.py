"""The gradient and the Laplacian of images with gaps, by the best stencil that fits each cell."""

import numpy as np

from ... import filters
from ...compiled import compiled
from ...geometry import Array, Geometry, transform


def derivatives(images: Array, geometry: Geometry, blur: float = 0.0) -> tuple[Array, Array]:
    """The gradient per metre, as (x or y, time, y, x), and the Laplacian, blurred by some cells."""
    y, x = (line.periodic for line in geometry.axes)
    by_row, by_column, bend_y, bend_x = found = _differences(np.ascontiguousarray(images), y, x)
    if blur:
        found[:] = filters.blur_known(found, blur, geometry) + 0 * found
    height, width, metric = geometry.widths(0), geometry.widths(1), geometry.metric
    gradient = transform(geometry.inverse.swapaxes(0, 1), by_column / width, by_row / height)
    spreading = bend_x * (metric[0, 0] / width**2) + bend_y * (metric[1, 1] / height**2)
    return np.array(gradient), np.nan_to_num(spreading)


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
