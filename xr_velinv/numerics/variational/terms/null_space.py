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
from ..inference.prior import Learn
from .bases import sampling_stride
from .diffusivity import MU
from .eddies import FLOW

_DEGREE = 4  # Of the polynomial f.
# The curvature that f may add to the flow, over the fitted flow's own. The first is for a clean
# tracer. The second is for noise of `_NOISY` of its change or more, when most of the fitted
# curvature is noise. Fitted.
_CURVATURE, _NOISY = (1.5, 0.55), 0.25


def null_space(posterior: Posterior, tracer: Array, noise: float) -> list[Array]:
    """The modes of error that the null space of a (y, x) `tracer` leaves, as vectors of unknowns.

    Each power of the tracer is one candidate for f. It is scaled to a plausible curvature, and its
    mode is the part that the fit would fail to recover. `noise` is that of the tracer's equation,
    as a share of its change.
    """
    state = posterior.state
    step = next(term.basis[1].step for term in state.terms if term.name == FLOW)
    margin = int(min(3 * step + 2, min(tracer.shape) / 4))  # The outer knots misplace the tracer.
    inner = ndimage.binary_erosion(~state.problem.dry, iterations=margin)
    stated = posterior.priors[FLOW].learn is Learn.NOTHING  # The user has said what f may be.
    if stated or not inner.any() or not np.isfinite(tracer).any():
        return []

    def curvature(vector: Array) -> Array:
        flow, kept = state.flow(vector, np.zeros(1))[:, 0], inner[1:-1, 1:-1]
        inside = (slice(None), slice(1, -1)), (slice(1, -1), slice(None))
        return np.concatenate(
            [
                np.diff(a[part], 2, axis)[kept][:: sampling_stride(kept.size)].copy()
                for axis, part in enumerate(inside)
                for a in flow
            ]
        )

    vectors = _powers(posterior, tracer, inner)
    size = np.interp(noise, (0, _NOISY), _CURVATURE) * np.linalg.norm(curvature(posterior.solution))
    sizes = [size / power for power in range(1, _DEGREE + 1)]
    if MU in posterior.priors:
        vectors, sizes = [*vectors, posterior.factor.solve(state.unit(MU))], [*sizes, size / 2]
    earlier, modes = list[tuple[Array, Array]](), []
    for vector, size in zip(vectors, sizes, strict=True):
        bend = curvature(vector)
        whole = np.linalg.norm(bend)
        for other, its_bend in earlier:  # So that each adds a curvature of its own.
            shared = bend @ its_bend
            vector, bend = vector - shared * other, bend - shared * its_bend
        if (new := np.linalg.norm(bend)) > 1e-5 * whole:
            earlier.append((vector / new, bend / new))
            modes.append(posterior.missed(size * vector / new))
    return modes


def _powers(posterior: Posterior, tracer: Array, inner: Array) -> list[Array]:
    """Vectors of unknowns whose streamfunctions are the first few powers of the tracer.

    They are sized on the `inner` cells, so the tracer is held to three times its range there.
    """
    state = posterior.state
    knots = next(term.basis[1:] for term in state.terms if term.name == FLOW)
    blur = filters.gaussian(max(knots[0].step / 2, 0.5))
    smooth = filters.fill_nearest(filters.smooth(tracer, blur, state.geometry, state.problem.dry))
    low, high = smooth[inner].min(), smooth[inner].max()
    smooth = np.clip(smooth, 2 * low - high, 2 * high - low)
    peaks = [
        np.interp(each.peaks, line.centres, np.arange(line.size))
        for each, line in zip(knots, state.geometry.axes, strict=True)
    ]
    values = ndimage.map_coordinates(smooth, np.meshgrid(*peaks, indexing="ij"), mode="nearest")
    values = (values - values.mean()) / (values.std() + 1e-300)
    vectors = [np.zeros(state.layout.size) for _ in range(_DEGREE)]
    for power, vector in enumerate(vectors, 1):
        state.field(vector, FLOW)[:] = values**power
    return vectors
