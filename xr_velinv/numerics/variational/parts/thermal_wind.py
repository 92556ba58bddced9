"""The current that balances a front of density: u = (H / f) k x grad b.

The buoyancy b = g (alpha T - beta S) comes from the tracers, and H is the depth to which the
front reaches. This supplies flow along the contours, which a tracer's motion cannot show.
"""

from typing import Any

import numpy as np

from ... import filters
from ...geometry import Array
from ...problem import Problem
from ...stencils import gradient
from .. import constants
from ..inference.prior import Prior, uniform
from .background import narrower_than
from .bases import CONSTANT, UNIFORM
from .pattern import Pattern

_GRAVITY = 9.81
_HALINE_CONTRACTION = 7.6e-4  # Per g/kg.
_EQUATORIAL = 2.5e-5  # 1/s: f at 10 degrees, within which the balance fades out.


def thermal_wind(problem: Problem, unresolved: float | None = None) -> list[Pattern]:
    """The part, if the tracers include temperature or salinity and the latitude is known.

    With `unresolved`, only what is narrower than that many m: a background has the rest.
    """
    if problem.coriolis is None or not any(problem.kinds):
        return []
    ocean, cell = constants.OCEAN, np.array(problem.geometry.spacing)
    slope: Any = sum(
        _buoyancy_per_unit(kind, stack) * _front(problem, stack, ocean.front_width / cell)
        for kind, stack in zip(problem.kinds, problem.tracers, strict=True)
        if kind
    )
    balance = ocean.front_depth * problem.coriolis / (problem.coriolis**2 + _EQUATORIAL**2)
    wind = balance * np.array([-slope[1], slope[0]])
    wind /= np.sqrt(1 + (wind**2).sum(axis=0) / ocean.fastest_front**2)
    if unresolved is not None:
        wind = narrower_than(wind, problem, unresolved)
    prior = Prior(uniform(ocean.front_depth_doubt), mean=1.0)
    return [Pattern("thermal wind", (CONSTANT, *UNIFORM), prior, wind, problem.seconds)]


def _buoyancy_per_unit(kind: str, stack: Array) -> float:
    """In m/s2 per K or per g/kg; 0 for values that the sea does not take."""
    values = stack[np.isfinite(stack)]
    typical = float(np.median(values[:: len(values) // 10_000 + 1])) if len(values) else np.nan
    if kind == "salinity":
        return -_GRAVITY * _HALINE_CONTRACTION * (1 < typical < 45)
    celsius = typical - 273.15 * (typical > 200)
    expansion = max(5e-5 + 1.05e-5 * celsius, 3e-5)  # Per K: a line through seawater's values.
    return _GRAVITY * expansion if -3 < celsius < 40 else 0.0


def _front(problem: Problem, stack: Array, cells: Array) -> Array:
    """(x or y, time, y, x): the gradient per metre, averaged over a front and over hours.

    Under cloud it comes from the nearest clear hours, and fades to nothing far from any data.
    """
    slopes = np.array([gradient(image, problem.geometry, 2) for image in stack]).swapaxes(0, 1)
    seen = np.isfinite(slopes).all(axis=0)
    apart = np.abs(problem.seconds[:, None] - problem.seconds) / constants.OCEAN.front_memory
    weights = np.exp(-apart)
    weights /= weights.sum(axis=1, keepdims=True)
    sums = np.einsum("st,ctyx->csyx", weights, [*np.where(seen, slopes, 0), seen], optimize=True)
    sums = filters.blur(sums, np.maximum(cells, 0.5), problem.geometry)
    return sums[:2] / (sums[2] + 0.01)
