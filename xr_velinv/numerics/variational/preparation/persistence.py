"""How well a tracer's small features survive from one image to the next, place by place.

Only features that survive show the water's motion. Where the current advects them out of reach
within a step, the images show its standing front alone, and a fit would read that as slow water.
"""

import numpy as np

from ... import filters
from ...geometry import Array, Geometry
from .slopes import gradient

_FEATURES = 3.0  # Cells. What is wider may be a standing pattern.
_NEARBY = 30e3  # m, over which features are pooled.
FULL = 0.8  # The correlation of features that lose nothing but to noise and interpolation.


def persistence(
    before: Array, after: Array, flow: Array, steps: Array, geometry: Geometry, blur: float
) -> Array:
    """(step, y, x), from 0 where features are lost to 1 where they all survive.

    `before` and `after` are the tracer on each side of a step, both advected to its middle along
    the (u or v, step, y, x) `flow`, and NaN where either is unknown. The measure is the correlation
    of their slopes along the flow: a front that stands in a current has none. Steps of about the
    same length, in seconds, are pooled.
    """
    heading = flow / (np.hypot(*flow) + 1e-300)
    slopes = ((gradient(side, geometry, blur) * heading).sum(axis=0) for side in (before, after))
    first, second = (each - filters.spread_known(each, _FEATURES) for each in slopes)
    products = np.nan_to_num([first * second, (first**2 + second**2) / 2])
    cells = np.maximum(_NEARBY / np.array(geometry.spacing), 2 * _FEATURES)
    out = np.empty(before.shape)
    octaves = np.round(np.log2(steps))
    for octave in np.unique(octaves):
        pooled = np.tensordot(np.exp(-((octaves - octave) ** 2) / 2), products, (0, 1))
        shared, power = filters.spread(pooled, cells)
        out[octaves == octave] = (shared / FULL + 1e-300) / (power + 1e-300)
    return np.clip(out, 0.0, 1.0)
