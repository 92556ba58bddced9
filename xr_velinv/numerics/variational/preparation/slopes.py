"""The gradient and the Laplacian of images with gaps, by the best stencil that fits each cell."""

import numpy as np

from ... import filters
from ...compiled import compiled
from ...geometry import Array, Geometry, transform


def gradient(images: Array, geometry: Geometry, blur: float = 0.0) -> Array:
    """(x or y, time, y, x) per metre, blurred by some cells. It is NaN where no stencil fits."""
    by_row, by_column = _blurred(images, geometry, blur, False)
    by_column /= geometry.widths(1)
    by_row /= geometry.widths(0)
    return np.array(transform(geometry.inverse.swapaxes(0, 1), by_column, by_row))


def laplacian(images: Array, geometry: Geometry, blur: float = 0.0) -> Array:
    """(time, y, x) per square metre, blurred by some cells. It is 0 where no stencil fits."""
    (bend_y, bend_x), metric = _blurred(images, geometry, blur, True), geometry.metric
    bend_x *= metric[0, 0] / geometry.widths(1) ** 2
    bend_x += bend_y * (metric[1, 1] / geometry.widths(0) ** 2)
    bend_x[np.isnan(bend_x)] = 0.0
    return bend_x


def _blurred(images: Array, geometry: Geometry, blur: float, second: bool) -> Array:
    y, x = (line.periodic for line in geometry.axes)
    differences = _differences(np.ascontiguousarray(images), y, x, second)
    if blur:
        for each in differences.reshape(-1, *geometry.shape):  # One by one, they stay in the cache.
            each[:] = filters.blur_known(each, blur, geometry) + 0 * each
    return differences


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
def _differences(images: Array, wrap_y: bool, wrap_x: bool, second: bool) -> Array:
    """(2, time, y, x): first or `second` differences, down rows and along columns."""
    out, (_, rows, columns) = np.full((2, *images.shape), np.nan), images.shape
    for t in range(len(images)):
        image = images[t]
        for j in range(rows):
            for i in range(columns):
                here = image[j, i]
                if np.isnan(here):
                    continue
                for axis in range(2):
                    a, b = 1 - axis, axis
                    back = _at(image, j - a, i - b, wrap_y, wrap_x)
                    ahead = _at(image, j + a, i + b, wrap_y, wrap_x)
                    if second:
                        out[axis, t, j, i] = back - 2 * here + ahead
                    else:
                        far_back = _at(image, j - 2 * a, i - 2 * b, wrap_y, wrap_x)
                        far_ahead = _at(image, j + 2 * a, i + 2 * b, wrap_y, wrap_x)
                        out[axis, t, j, i] = _slope(far_back, back, here, ahead, far_ahead)
    return out
