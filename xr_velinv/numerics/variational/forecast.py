"""The flow past either end of the images.

The eddies go on with a share of the wide flow, and their detail is lost first. Oscillations keep
turning, every term fades with its own memory, and a wind or a background that reaches so far
drives its part. The error that there was fades too, and new eddies grow in its place, until all
that is left is the prior. A boundary current stays as it is.

The constants were fitted on the simulated jet.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .. import filters, stencils
from ..advection import follow
from ..geometry import Array, transform
from .inference.state import State, Term
from .streamfunction import streamfunction
from .terms.oscillation import offshore
from .terms.unobserved import RandomEddies
from .terms.wind import WindDrift, wind_drift

STEERING = 0.3  # The share of the wide flow at which the pattern of eddies moves.
WIDE = 1.5  # The width of that flow's filter, in lengths of the eddies.
BLURRING = 0.4  # How far detail is lost, over the distance that the water goes.
# A boundary current's least speed in m/s, its width in m, and its greatest distance from land in m.
_SWIFT, _CURRENT_WIDTH, _ON_THE_SLOPE = 0.6, 15e3, 200e3


@dataclass(frozen=True)
class Forgetting:
    """The `eddies` that the prior holds, which take the fit's place over `memory` seconds."""

    eddies: RandomEddies
    memory: float

    def kept(self, lead: Array) -> Array:
        """The share of the fit's error that is left after some lead in seconds.

        Eddies change smoothly, so at first the new variance grows as the square of the lead.
        """
        return 1 / np.hypot(1, 2 * lead / self.memory)


def change(
    state: State, mean: Array, seconds: float, memory: float, spacing: int
) -> dict[str, Array]:
    """What a forecast for some `seconds` adds to each (y, x) map, by name.

    Past the last image a state's splines stay level, so its own maps are those of that image.
    `memory` is how long its eddies last, in seconds, and `spacing` is that of its knots.
    """
    problem, now = state.problem, np.array([seconds])
    lead = float(problem.lead(seconds))

    def flow(wanted: Array) -> Array:
        return state.flow(mean * wanted, now)[:, 0]

    def each_term(value: list[float]) -> Array:
        return np.repeat(value, np.diff(state.layout.starts))

    fading = each_term(
        [np.expm1(-abs(lead) / t.prior.memory) * _is_fast(t, memory) for t in state.terms]
    )
    slow = each_term([t.moves and not (_is_fast(t, memory) or _is_given(t)) for t in state.terms])
    eddies = flow(slow)
    psi = streamfunction(state, mean * slow, spacing, now, eddies[:, None])[0]
    steering = eddies + flow(state.unit("background"))
    free = 1 - _boundary_current(state, steering)
    psi = (_moved(state, psi, steering, lead) - psi) * offshore(problem)
    fades = np.expm1(-abs(lead) / memory)
    by_xi, by_eta = (filters.fill_nearest(a) for a in stencils.slopes(psi, state.geometry, 2))
    volume = state.geometry.determinant * state.depth
    moved = np.array(transform(state.geometry.jacobian, by_eta, -by_xi)) / volume
    of_wind = each_term([isinstance(term, WindDrift) for term in state.terms])
    drift = _driven(state, mean, seconds) - flow(of_wind)
    u, v = (
        free * ((1 + fades) * moved + fades * eddies)
        + flow(fading)
        + drift
        + _background(state, seconds)
    )
    return {
        "u": u,
        "v": v,
        "u_drift": drift[0],
        "v_drift": drift[1],
        "psi": free * (1 + fades) * psi,
    }


def _boundary_current(state: State, flow: Array) -> Array | float:
    """A (y, x) map that is 1 where a slow (2, y, x) flow is a boundary current, and 0 where not.

    Such a current is far swifter than the sea's eddies, and runs near a coast. The slope beneath
    holds it there, so it neither wanders off nor fades.
    """
    problem = state.problem
    if not state.walled:
        return 0.0
    squares = np.where(problem.dry, np.nan, (flow**2).sum(axis=0))
    squares = filters.spread_known(squares, _CURRENT_WIDTH / np.array(state.geometry.spacing))
    swift = squares**3 / (squares**3 + _SWIFT**6)
    return swift * np.exp(-((problem.grid.shore.distance / _ON_THE_SLOPE) ** 4))


def _is_fast(term: Term, memory: float) -> bool:
    """Whether a term is a flow that is forgotten sooner than the eddies, such as a tide's phase."""
    return term.moves and term.prior.memory < memory


def _is_given(term: Term) -> bool:
    """Whether a term follows an input that may reach past the images: a wind or a background."""
    return isinstance(term, WindDrift) or term.name == "background"


def _moved(state: State, psi: Array, flow: Array, lead: float) -> Array:
    """The (y, x) streamfunction after `lead` seconds in a (2, y, x) flow. Its mean slope stays."""
    geometry, dry = state.geometry, state.problem.dry
    speed, length = eddy_scales(state, flow)
    cells = np.indices(dry.shape)
    basis = np.array([np.ones(dry.shape), *cells])
    plane = np.tensordot(np.linalg.lstsq(basis[:, ~dry].T, psi[~dry])[0], basis, 1)
    spacing = np.array(geometry.spacing)
    wide = filters.spread_known(np.where(dry, np.nan, flow), WIDE * length / spacing)
    origins = np.moveaxis(follow(STEERING * wide, -lead, geometry), -1, 0)
    wraps = any(line.periodic for line in geometry.axes)
    edges: dict[str, Any] = (
        {"mode": "wrap"} if wraps else {"mode": "reflect", "reflect_type": "odd"}
    )
    padded = np.pad(psi - plane, [(n, n) for n in dry.shape], **edges)
    blur = min(BLURRING * speed * abs(lead), length) / spacing
    blurred = ndimage.gaussian_filter(padded, blur, truncate=3)
    places = origins + np.reshape(dry.shape, (2, 1, 1))
    return plane + ndimage.map_coordinates(blurred, places, mode="nearest")


def eddy_scales(state: State, flow: Array) -> tuple[float, float]:
    """The speed in m/s and the length in m of the eddies in a (2, y, x) flow.

    The speed is the rms about the mean flow, and the length is that over the rms vorticity.
    """
    water, geometry = ~state.problem.dry, state.geometry
    speed = float(np.sqrt(flow[:, water].var(axis=1).sum()))
    vorticity = stencils.curl_and_divergence(flow[0], flow[1], geometry)[0][water]
    widest = max(geometry.shape) * state.problem.cell
    return speed, float(
        np.clip(speed / (np.sqrt(np.nanmean(vorticity**2)) + 1e-300), state.problem.cell, widest)
    )


def _driven(state: State, mean: Array, seconds: float) -> Array | float:
    """The (2, y, x) flow that the wind drives at a time, with the factors that were fitted."""
    if not any(isinstance(term, WindDrift) for term in state.terms):
        return 0.0
    terms = wind_drift(state.problem.with_images(seconds=np.array([seconds])), 1.0)
    return np.sum([state.field(mean, term.name).item() * term.maps[:, 0] for term in terms], axis=0)


def _background(state: State, seconds: float) -> Array | float:
    """The (2, y, x) change in the background since the nearest image, as far as that is known."""
    problem, forcing = state.problem, state.problem.forcing
    apart = np.abs(np.subtract(forcing.beyond, problem.instant + seconds))
    if forcing.background is None or forcing.background_beyond is None or apart.min() > 1:
        return 0.0
    return forcing.background_beyond[:, apart.argmin()] - forcing.background[:, -int(seconds > 0)]
