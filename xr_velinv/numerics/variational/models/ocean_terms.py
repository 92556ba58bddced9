"""The unknowns of the ocean prior: slow currents, tides and wind drift, heating and mixing."""

import numpy as np

from ...problem import Problem
from ..inference.prior import Learn
from ..inference.state import Term
from ..terms import background, diffusivity, eddies, navigation, sea_level, source, wind
from ..terms.coastal_jet import coastal_jets
from ..terms.divergence import upwelling
from ..terms.free_surface import free_surface
from ..terms.lag import lag
from ..terms.oscillation import oscillations
from ..terms.shear import shear
from ..terms.thermal_wind import thermal_wind
from ..terms.uniform import weather_driven
from . import ocean_errors
from .model import Model

_ASSUMED = 0.02  # The share by which the images may change the mixing, or scale a background.


def terms(problem: Problem, model: Model, contrasts: list[float]) -> list[Term]:
    """The terms for a problem with cleaned tracers, given each one's rms gradient per metre."""
    form = model.form
    # The shares of the tide and of the wind-driven flow that no given input explains.
    tidal = background.fast_share(problem)
    unforced = tidal * (1.0 if problem.forcing.wind is None else wind.UNEXPLAINED)
    # The sea has fast flows whether or not the images resolve them, so close pairs count.
    step = float(np.median(np.diff(problem.seconds))) if problem.step else 0.0
    terms = _slow_flow(problem, form.spacing) + weather_driven(problem, unforced, step)
    if form.divergent:
        terms += [upwelling(problem, form.spacing)]
        terms += oscillations(problem, form.spacing, step, tidal, unforced)
    for k, contrast in enumerate(contrasts if form.source else []):
        terms += [
            source.offsets(problem, k, contrast),
            source.weather_heating(problem, form.spacing, k, contrast),
            source.standing_fronts(problem, form.spacing, k),
        ]
    return [
        *terms,
        *wind.wind_drift(problem, tidal),
        *navigation.navigation(problem, *navigation.AT_SEA),
        *free_surface(problem),
        *coastal_jets(problem, tidal),
        *_mixing(problem, model),
    ]


def _slow_flow(problem: Problem, spacing: int) -> list[Term]:
    """The fronts' thermal wind, any background, and the eddies that those leave to be found."""
    known, error = problem.forcing.background, problem.forcing.background_error
    unresolved = None if known is None else background.RESOLVED
    fronts = thermal_wind(problem, unresolved) if error is None else []
    energy = ocean_errors.front_energy(problem, fronts)
    terms = [*fronts, *background.background(problem, _ASSUMED, at_sea=True)]
    if known is None:
        terms += [eddies.eddies(problem, spacing, eddies.SPEED**2 + energy)]
    elif error is not None:
        terms += [background.stated_error(problem, spacing, error)]
    else:
        terms += [background.lost_detail(problem, known)]
        terms += background.missing_eddies(problem, spacing, known, energy)
    if known is not None:  # Only a background can show how the tracers lag the surface.
        terms += shear(problem, spacing) + lag(problem, spacing, known)
    if len(problem.seeds):
        terms += [ocean_errors.flow_at_seeds(problem, spacing, energy)]
    if (heights := problem.heights) is None:
        return terms
    return sea_level.balanced(problem, terms) + sea_level.besides_the_flow(problem, heights)


def _mixing(problem: Problem, model: Model) -> list[Term]:
    """The diffusivity, held near the sea's usual one. A map of it may depart by as much again."""
    usual = diffusivity.MIXING * problem.cell
    terms = diffusivity.diffusivity(problem, _ASSUMED * usual, usual)
    if terms and model.request.mu_map:
        spacing = 2 * model.form.spacing
        terms += [diffusivity.diffusivity_map(problem, spacing, usual, Learn.NOTHING)]
    return terms
