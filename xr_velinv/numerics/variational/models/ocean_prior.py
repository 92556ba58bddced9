"""The ocean prior: the currents, fronts and mixing that a real sea has, corrected by its images.

Where a front stands still, a source cancels its advection, and the evidence would drop both. So
each term has a physical size, which the evidence may raise but not lower.
"""

from dataclasses import dataclass

import numpy as np

from ...constants import HOUR
from ...geometry import Array
from ...problem import Problem
from ..inference.noise import Noise
from ..inference.posterior import Posterior
from ..inference.state import State, Term
from ..observations.pairs import ImagePairs
from ..observations.sea_pairs import SeaImagePairs, velocity_ratio
from ..observations.tracer import tracer_equations
from ..preparation.clean import AT_SEA, ProcessNoise
from ..settings import Form, Request
from ..terms import background, diffusivity, eddies, navigation, sea_level, source
from ..terms.coastal_jet import coastal_jets
from ..terms.divergence import upwelling
from ..terms.free_surface import free_surface
from ..terms.lag import lag
from ..terms.oscillation import oscillations
from ..terms.shear import shear
from ..terms.thermal_wind import thermal_wind
from ..terms.uniform import weather_driven
from ..terms.wind import wind_drift
from . import ocean_errors
from .model import Estimate, Start
from .record import RecordModel, fast_shares

_CLOSE_KNOTS_TO = 10_000  # Cells. A small scene can afford knots so close that their place is moot.
MANY_PIXELS = 500_000  # In a window. Up to this many, a solve is cheap.
_ASSUMED = 0.02  # The share by which the images may change the mixing, or scale a background.
_ERROR_SIZE = 7e3  # m. Fitted.
_SOLVES, _DAILY = 5, 18 * HOUR


@dataclass(frozen=True)
class OceanPrior(RecordModel):
    name = "ocean_prior"
    at_sea, longest_gap = True, 3 * HOUR
    useful_error = 0.65  # Much of its flow is assumed, and may not be there.
    least_noise, rough = 0.005, True

    @classmethod
    def of(cls, problem: Problem, request: Request) -> "OceanPrior":
        return cls(
            request, cls.form_for(problem, request, 2 + (problem.dry.size > _CLOSE_KNOTS_TO))
        )

    def solves(self, problem: Problem, start: Start) -> int:
        """Fewer will do after those on half the grid, which bring the warp near."""
        return _SOLVES - 2 * bool(self.solves_on_half(problem))

    def may_spare_a_solve(self, problem: Problem) -> bool:
        """Not between daily images, where even a small correction moves the water far."""
        return problem.step < _DAILY

    def noise_for_finer_grid(self, posterior: Posterior) -> dict[str, Noise]:
        """The same noise, since the sea's errors are several cells wide.

        Between daily images much of it is the warp's own error, which each grid has to find anew.
        """
        if posterior.state.problem.step >= _DAILY:
            return {}
        names = tracer_equations(posterior)
        return {name: posterior.observations[name].learn(name, posterior) for name in names}

    def solves_on_half(self, problem: Problem) -> int:
        """A large window makes two of its own there, even if the water moves little."""
        large = self._can_halve(problem) and problem.tracers.size > MANY_PIXELS
        return super().solves_on_half(problem) or 2 * large

    def process_noise(self, problem: Problem) -> ProcessNoise:
        return AT_SEA

    def cells_alike(self, problem: Problem) -> float:
        """Up to twice as many on a fine grid, since the sea's errors have a size of their own."""
        return super().cells_alike(problem) * float(np.clip(_ERROR_SIZE / problem.cell, 1, 2))

    def pairs(self, problem: Problem) -> ImagePairs:
        return SeaImagePairs(problem, self.request)

    def tracer_velocity(self, problem: Problem, flow: Array) -> Array:
        return velocity_ratio(problem, flow) * flow

    def terms(self, problem: Problem, contrasts: list[float]) -> list[Term]:
        form, (tides, unforced) = self.form, fast_shares(problem)
        # The sea has fast flows whether or not the images resolve them, so close pairs count.
        step = float(np.median(np.diff(problem.seconds))) if problem.step else 0.0
        terms = self._slow(problem) + weather_driven(problem, unforced, step)
        if form.divergent:
            terms += [upwelling(problem, form.spacing)]
            terms += oscillations(problem, form.spacing, step, tides, unforced)
        for k, contrast in enumerate(contrasts if form.source else []):
            terms += [source.offsets(problem, k, contrast)]
            terms += [source.weather_heating(problem, form.spacing, k, contrast)]
            terms += [source.standing_fronts(problem, form.spacing, k)]
        mixing = diffusivity.MIXING * problem.cell
        terms += (
            wind_drift(problem, tides)
            + navigation.navigation(problem, *navigation.AT_SEA)
            + free_surface(problem)
        )
        terms += coastal_jets(problem, tides)
        return terms + self.mixing(problem, _ASSUMED * mixing, mixing)

    def estimated(self, posterior: Posterior, pairs: ImagePairs, form: Form) -> Estimate:
        assert isinstance(pairs, SeaImagePairs)
        unobserved, status = ocean_errors.unobserved(posterior, pairs.persistence.max(axis=0))
        return Estimate(posterior.solution, unobserved, status, form, int(pairs.problem.step > 0))

    def climate(self, state: State, flow: Array, turnover: float) -> tuple[Array, float]:
        """The sea's usual eddies, and more along its fronts."""
        fronts = ocean_errors.front_energy(state.problem, state.terms)
        return eddies.SPEED**2 + fronts, eddies.MEMORY

    def _slow(self, problem: Problem) -> list[Term]:
        """The fronts' thermal wind, any background, and the eddies that those leave to be found."""
        known, error = problem.forcing.background, problem.forcing.background_error
        spacing, unresolved = self.form.spacing, None if known is None else background.RESOLVED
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
        if problem.heights is None:
            return terms
        return sea_level.balanced(problem, terms) + sea_level.besides_the_flow(
            problem, problem.heights
        )
