"""A background with no time may be a mean current, or a snapshot that holds the tide and the wind.

A snapshot's fast flow must not be counted again. The fit tells the two apart: a snapshot carries
one moment's fast flow through the whole record, and the tracers appear to slip by just that much.
"""

import numpy as np

from ...geometry import Array
from .. import constants
from ..inference.model import Imprint
from ..inference.places import Probe
from ..inference.posterior import Posterior
from ..parts.lag import Lag
from ..parts.pattern import Pattern
from ..parts.shear import Shear


def counted_twice(fit: Posterior, seconds: Array) -> tuple[Array, Array] | None:
    """The solution's fast parts, and the share of their flow that the background has at each time.

    That is None for a background that varies or is geostrophic, and with seeds, to which the sum
    of all parts is already fitted.
    """
    model, problem = fit.model, fit.model.problem
    slips = any(isinstance(part, Shear) for part in model.parts)
    timeless = problem.background is not None and problem.background.shape[1] == 1
    if not (slips and timeless) or problem.geostrophic or len(problem.seeds):
        return None
    fast = model.only(
        fit.solution, lambda part: part.moves and part.prior.memory < constants.OCEAN.eddy_memory
    )
    flow = model.flow(fast, seconds)[..., ~problem.dry]

    def share_in(maps: Array) -> Array:
        return (maps[..., ~problem.dry] * flow).sum(axis=(0, 2)) / (
            (flow**2).sum(axis=(0, 2)) + 1e-300
        )

    # The slow flow may have cancelled some of it already, and it cannot go more than once.
    slow = model.only(fit.solution - fast, lambda part: not isinstance(part, Pattern))
    left = np.clip(1 + share_in(model.flow(slow, seconds)), 0.0, 1.0)
    return fast, np.clip(share_in(_slip(fit, seconds)), 0.0, left)


def _slip(fit: Posterior, seconds: Array) -> Array:
    """(u or v, time, y, x): the water's velocity less that of the tracers' patterns, in m/s."""
    model, at = fit.model, fit.model.cells(seconds)
    slippage = model.only(fit.solution, lambda part: isinstance(part, Lag | Shear))
    tracers, none = range(len(model.problem.tracers)), np.zeros((1, 1, 1))

    def along(x: float, y: float, tracer: int) -> Array:
        unit_slope = Imprint(tracer, Probe(at, x, y), none, none)
        return -model.budget(unit_slope).predict(slippage)

    return np.mean([[along(1.0, 0.0, k), along(0.0, 1.0, k)] for k in tracers], axis=0)
