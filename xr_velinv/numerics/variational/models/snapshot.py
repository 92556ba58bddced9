"""A background with no time may be a mean current, or a snapshot that holds the tide and the wind.

A snapshot's fast flow must not be counted again. The fit tells the two apart: a snapshot carries
one moment's fast flow through the whole record, and the tracers appear to lag by just that much.
"""

import numpy as np

from ...geometry import Array
from ..inference.places import Probe
from ..inference.posterior import Posterior
from ..inference.state import TracerSlopes
from ..terms import eddies
from ..terms.lag import Lag
from ..terms.pattern import Pattern
from ..terms.shear import Shear


def counted_twice(fit: Posterior, seconds: Array) -> tuple[Array, Array] | None:
    """The solution's fast terms, and the share of their flow that the background has at each time.

    That is None for a background that varies or is geostrophic, and with seeds, to which the sum
    of all terms is already fitted.
    """
    state, problem = fit.state, fit.state.problem
    lags = any(isinstance(term, Shear) for term in state.terms)
    timeless = problem.forcing.background is not None and problem.forcing.background.shape[1] == 1
    if not (lags and timeless) or problem.forcing.geostrophic or len(problem.seeds):
        return None
    fast = state.only(fit.solution, lambda term: term.moves and term.prior.memory < eddies.MEMORY)
    flow = state.flow(fast, seconds)[..., ~problem.dry]

    def share_in(maps: Array) -> Array:
        shared = (maps[..., ~problem.dry] * flow).sum(axis=(0, 2))
        return shared / ((flow**2).sum(axis=(0, 2)) + 1e-300)

    # The slow flow may have cancelled some of it already, and it cannot go more than once.
    slow = state.only(fit.solution - fast, lambda term: not isinstance(term, Pattern))
    left = np.clip(1 + share_in(state.flow(slow, seconds)), 0.0, 1.0)
    return fast, np.clip(share_in(_lag(fit, seconds)), 0.0, left)


def _lag(fit: Posterior, seconds: Array) -> Array:
    """(u or v, time, y, x): the water's velocity less that of the tracers' patterns, in m/s."""
    state, at = fit.state, fit.state.cells(seconds)
    lagging = state.only(fit.solution, lambda term: isinstance(term, Lag | Shear))
    tracers, none = range(len(state.problem.tracers)), np.zeros((1, 1, 1))

    def along(x: float, y: float, tracer: int) -> Array:
        unit_slope = TracerSlopes(tracer, Probe(at, x, y), none, none)
        return -state.budget(unit_slope).predict(lagging)

    return np.mean([[along(1.0, 0.0, k), along(0.0, 1.0, k)] for k in tracers], axis=0)
