"""The paper's null space: any function f(c) of the tracer may be added to the streamfunction.

That flow follows the contours, so it changes no image. A coast, a seed or a second tracer fixes
f. Without one, a prior that was fitted to the data takes the smoothest flow that they allow, and
is sure of it, for it has never seen the rest. But a real flow has wound its tracer up along its
own streamlines, so it does hold some f(c).

So f has a few unknowns with a wide prior, which the evidence cannot shrink. They are not
estimated: they are "consider" parameters (Schmidt, 1966), and what the fit would miss of each
is added to its error. An unknown diffusivity is blind in the same way, as a flow across the
contours can stand in for it.
"""

import numpy as np
from scipy import ndimage

from ... import filters
from ...geometry import Array
from ..inference.posterior import Posterior
from .diffusivity import MU
from .eddies import FLOW

_DEGREE = 3  # Of the polynomial f.
LIKENESS = 0.6  # The roughness of each unknown's flow, over that of the fitted flow. Fitted.


def null_space(posterior: Posterior, tracer: Array) -> list[Array]:
    """Vectors of unknowns: the error that each unknown of f leaves, for a (y, x) `tracer`."""
    state = posterior.state
    inner = ndimage.binary_erosion(~state.problem.dry, iterations=2)[1:-1, 1:-1]
    if not inner.any() or not np.isfinite(tracer).any():
        return []

    def curvature(vector: Array) -> Array:
        flow = state.flow(vector, np.zeros(1))[:, 0]
        bends = np.diff(flow, 2, axis=1)[:, :, 1:-1], np.diff(flow, 2, axis=2)[:, 1:-1]
        return np.concatenate([each[:, inner].ravel() for each in bends])

    vectors = _powers(posterior, tracer)
    if MU in posterior.priors:
        vectors.append(posterior.factor.solve(state.unit(MU)))
    size = LIKENESS * np.linalg.norm(curvature(posterior.solution))
    found, bends = list[Array](), list[Array]()
    for vector in vectors:  # Gram and Schmidt's process, so that each adds a roughness of its own.
        bend = curvature(vector)
        whole = np.linalg.norm(bend)
        for earlier, its_bend in zip(found, bends, strict=True):
            vector, bend = vector - (bend @ its_bend) * earlier, bend - (bend @ its_bend) * its_bend
        if (own := np.linalg.norm(bend)) > 1e-5 * whole:
            found.append(vector / own)
            bends.append(bend / own)
    return [posterior.missed(size * vector / (1 + k % _DEGREE)) for k, vector in enumerate(found)]


def _powers(posterior: Posterior, tracer: Array) -> list[Array]:
    """Vectors of unknowns whose streamfunctions are the first few powers of the tracer."""
    state = posterior.state
    knots = next(term.basis[1:] for term in state.terms if term.name == FLOW)
    smooth = filters.spread_known(tracer, np.array([max(each.step / 2, 0.5) for each in knots]))
    smooth = filters.fill_nearest(np.where(np.isnan(tracer), np.nan, smooth))
    peaks = [
        np.interp(each.peaks, line.centres, np.arange(line.size))
        for each, line in zip(knots, state.geometry.axes, strict=True)
    ]
    values = ndimage.map_coordinates(smooth, np.meshgrid(*peaks, indexing="ij"), order=1)
    values = (values - values.mean()) / (values.std() + 1e-300)
    vectors = [np.zeros(state.layout.size) for _ in range(_DEGREE)]
    for power, vector in enumerate(vectors, 1):
        state.field(vector, FLOW)[:] = values**power
    return vectors
