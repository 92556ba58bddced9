"""The empirical prior: a flow that varies through a window, with priors fitted to its own data.

It suits dye, or clean images too far apart for one instant's equation, where the budget closes.
The sea's sizes are only first guesses, and there is no thermal wind, mixing or standing front.
"""

from dataclasses import dataclass, replace

from ...problem import Problem
from ..inference.posterior import Posterior
from ..inference.prior import Learn
from ..inference.state import Term
from ..observations import residuals
from ..observations.pairs import ImagePairs
from ..preparation.clean import ProcessNoise
from ..settings import Form, Request
from ..terms import background, diffusivity, drift, eddies, source
from ..terms.divergence import upwelling
from ..terms.navigation import navigation
from ..terms.oscillation import oscillations
from ..terms.wind import wind_drift
from . import fitted_errors
from .model import Conclusion, Start
from .record import RecordModel, fast_shares


@dataclass(frozen=True)
class EmpiricalPrior(RecordModel):
    name = "empirical_prior"
    least_noise = 5e-4

    @classmethod
    def of(cls, problem: Problem, request: Request) -> "EmpiricalPrior":
        return cls(request, cls.form_for(problem, request, 4))

    def solves(self, problem: Problem, start: Start) -> int:
        return 7

    def process_noise(self, problem: Problem) -> ProcessNoise:
        return ProcessNoise.slight(problem)

    def terms(self, problem: Problem, contrasts: list[float]) -> list[Term]:
        form = self.form
        error = problem.forcing.background_error
        tides, unforced = fast_shares(problem)
        slow = eddies.learning(
            eddies.eddies(problem, form.spacing, eddies.SPEED**2), Learn.SPECTRUM
        )
        free = drift.drift(problem, unforced, problem.step) + navigation(problem)
        free += drift.weather(problem, form.spacing, unforced, form.divergent)
        if form.divergent:
            free += [upwelling(problem, form.spacing)]
            free += oscillations(problem, form.spacing, problem.step, tides, unforced)
        for k, contrast in enumerate(contrasts if form.source else []):
            free += [source.offsets(problem, k, contrast)]
            free += [source.smooth_heating(problem, form.spacing, k, contrast)]
        return [
            slow if error is None else background.stated_error(problem, form.spacing, error),
            *(replace(term, prior=replace(term.prior, adaptability=(1.0, 1.0))) for term in free),
            *background.background(problem, fitted_errors.ROUGH_GUESS),
            *wind_drift(problem, tides),
            *self.mixing(problem, diffusivity.MIXING * problem.cell),
        ]

    def concluded(self, posterior: Posterior, pairs: ImagePairs, form: Form) -> Conclusion:
        return fitted_errors.concluded(posterior, form, 1, residuals.relative_residual(posterior))
