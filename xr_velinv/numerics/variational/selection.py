"""The choice of a window's model, by one score: its error in predicting withheld cells.

A stricter model assumes less of the sea and trusts the tracer's equation more, so it is far better
where that equation holds, and sure of a wrong flow where it does not. It must therefore win
decisively: its score must be under a tolerance, or a small part of the looser model's. Just to beat
that is not enough, since on a real sea a freer fit predicts the images somewhat better with a worse
flow. Where the data cannot tell, the looser model stands.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..constants import SEA_CELL, STEADY_SPAN
from ..geometry import Array, crop
from ..lazy import lazy
from ..outliers import despike
from ..problem import Forcing, Problem, Seeds
from . import forms
from .fit import fit, settle
from .inference.posterior import Hyperparameters
from .models.empirical_prior import EmpiricalPrior
from .models.exact_budget import ExactBudget
from .models.model import Model, Start
from .models.ocean_prior import OceanPrior
from .observations import residuals
from .preparation import motion, screening, warm_layer
from .preparation.halving import halved
from .score import prediction_error
from .settings import Form, Request
from .solvers import SliceBySlice, Solver, WholeWindow

MODELS = ExactBudget, EmpiricalPrior, OceanPrior  # From the strictest to the loosest.
# A source or a divergence can imitate a real sea down to a score of 0.04. Without them a budget
# needs to close only as well as warping and interpolation allow.
_TOLERANCE, _PLAIN_TOLERANCE = 0.025, 0.1
# Twice that will do for a score that is so many times under the ocean prior's. On real passes of
# the Gulf Stream, a wrong flow comes to 3.5 times.
_DECISIVE = 8.0
# The ocean prior's equation is wrong over several cells at a time, so a scene of more cells than
# this loses little on a grid of half the resolution, and is solved several times faster.
HALVED_FROM = 40_000
_PATCH_CELLS, _PATCH_SLICES = 44, 5  # Of the piece on which the models of a record are scored.

Finish = Callable[[], Solver]  # It holds no more of the window than it needs.


def choose(
    window: Problem, request: Request, wanted: Array
) -> tuple[Finish, dict[str, float], int]:
    """What finishes the chosen model's fit, the scores by model, and the maps' coarseness."""
    contest = _Contest(window, request, wanted)
    return contest.winner(), contest.scores, contest.coarseness


def _tolerance(form: Form) -> float:
    return _TOLERANCE if form.source or form.divergent else _PLAIN_TOLERANCE


@dataclass
class _Contest:
    """A window of screened images, and the fits that its models share, each made when needed.

    `coarseness` counts the cells in one of the grid that the maps were interpolated from, if the
    chosen model allows for that.
    """

    problem: Problem
    request: Request
    wanted: Array
    scores: dict[str, float] = field(default_factory=dict)
    coarseness: int = 1

    def winner(self) -> Finish:
        """The exact budget is tried first where it is cheap or likely, and otherwise last."""
        problem, request = self.problem, self.request
        tank = max(problem.geometry.spacing) < SEA_CELL
        asked = request.discretisation == "flux" or bool(request.recipe.time_degree)
        exact_only = tank or asked or problem.images.tendency is not None
        # An analysis is so smooth that a wrong flow can close its budget from day to day.
        smoothed = problem.images.analysis and (np.diff(problem.seconds) > STEADY_SPAN).any()
        if request.ocean_prior is True or (request.ocean_prior and smoothed and not exact_only):
            return self._finished(self._ocean)
        brief = np.ptp(self._near.seconds) < STEADY_SPAN
        modelled = problem.geometry.faces is not None or problem.grid.coriolis is None
        first = exact_only or modelled or not request.ocean_prior
        first = first or not motion.may_move_far(self._near)
        exact = self._exact(exact_only, brief) if first else None
        if exact and (brief or self.scores.get(ExactBudget.name, 0.0) < _TOLERANCE):
            return exact  # No looser model could be decisively better.
        if tank or not request.ocean_prior:
            return self._finished(self._empirical)
        if (brief and first) or not self._empirical_wins():
            return exact or self._finished(self._ocean)
        exact = exact if first else self._exact(False, brief)
        if exact and (brief or self.scores[ExactBudget.name] < self.scores[EmpiricalPrior.name]):
            return exact
        return self._finished(self._empirical)

    def _wins(self, model: Model, score: float) -> bool:
        """Record a model's score, and say whether it is under its tolerance."""
        self.scores[model.name] = score
        return score < _tolerance(model.form)

    def _exact(self, unopposed: bool, brief: bool) -> Finish | None:
        """The exact budget in its best form, if it wins."""
        near, request = self._near, self.request
        if near.defect():
            return None
        choice, wins = forms.choose(near, request, must_close=not unopposed), unopposed
        if choice is None:
            self.scores[ExactBudget.name] = np.inf
        elif not unopposed:
            form, posterior = choice.form, choice.fit
            if form.native:  # It has been proved on the cells that it had to spare.
                score = residuals.relative_residual(posterior)
            else:
                score = prediction_error(
                    choice.trial.after(2, form, posterior.hyperparameters), _tolerance(form)
                )
            wins = self._wins(ExactBudget(request, form), score)
        # With sources ruled out by the user, one of them may be what is left over.
        if brief and request.source == "auto" and len(near.seconds) > 1:
            self.coarseness = forms.coarseness(near, choice)
        if self.coarseness > 1:
            choice, wins = forms.plain(near, request, self.coarseness), True
        if choice is None or not wins:
            return None
        model = ExactBudget(request, choice.form, self.coarseness > 1)
        return partial(SliceBySlice.of, model, near, choice, self.wanted, request.keys)

    def _empirical_wins(self) -> bool:
        """Both models of a record are scored on its most telling patch, from the ocean's flow."""
        ocean, (flow, learnt, *_) = self._ocean, self._ocean.restart
        assert flow is not None
        first = ocean.problem.clearest(_PATCH_SLICES) - _PATCH_SLICES // 2
        first = max(min(first, len(ocean.problem.seconds) - _PATCH_SLICES), 0)
        few = ocean.problem.take(slice(first, first + _PATCH_SLICES))
        forcing = Forcing(few.forcing.mu, few.forcing.conservative)
        box = forms.most_telling(few, _PATCH_CELLS)
        patch = replace(few, seeds=Seeds.none(), forcing=forcing).crop(box)
        if not patch.has_pairs():
            return False
        start = Start(crop(flow[:, first : first + _PATCH_SLICES - 1], box))

        def score(model: Model, solves: int, known: Hyperparameters) -> float:
            return prediction_error(
                settle(model.equations(patch, start), known, solves), _tolerance(model.form)
            )

        self.scores[OceanPrior.name] = score(
            ocean.model, 1, Hyperparameters(noise=learnt.anywhere().noise)
        )
        model = EmpiricalPrior.of(patch, ocean.model.request)
        empirical = score(model, 3, Hyperparameters())
        far_better = empirical < min(self.scores[OceanPrior.name] / _DECISIVE, 2 * _TOLERANCE)
        return self._wins(model, empirical) or far_better

    def _finished(self, solver: WholeWindow) -> Finish:
        if isinstance(solver.model, OceanPrior):
            self.coarseness = self._resolved
        return lambda: solver

    @lazy
    def _near(self) -> Problem:
        """The few slices about the clearest, on which the exact budget is tried."""
        problem, width = self.problem, self.request.window
        near = problem.around(problem.clearest(width), width)
        return near.with_images(tracers=despike(near.tracers.copy()))  # A view holds the rest.

    @lazy
    def _images(self) -> Problem:
        """The images that show anything, and the seeds that have a time."""
        clear = np.asarray(np.isfinite(self.problem.tracers).any(axis=(0, 2, 3)))
        problem = self.problem if clear.all() else self.problem.take(clear)
        timed = problem.seeds.take(np.isfinite(problem.seeds.seconds))
        return replace(problem, seeds=timed).with_images(tracers=despike(problem.tracers))

    @lazy
    def _resolved(self) -> int:
        """The maps' coarseness. Over a brief window it is judged with the exact budget instead."""
        brief = np.ptp(self._images.seconds) < STEADY_SPAN
        return 1 if brief else screening.coarseness(self._images)

    @lazy
    def _ocean(self) -> WholeWindow:
        problem, request = self._images, self.request
        large = problem.dry.size > HALVED_FROM and not request.full_resolution
        halvings = 0 if request.spacing else max(int(large), self._resolved.bit_length() - 2)
        for _ in range(halvings):
            problem, request = halved(problem), OceanPrior.of(problem, request).coarser().request
        model, problem = OceanPrior.of(problem, request), warm_layer.removed(problem)
        return WholeWindow.of(model, fit(model, problem), halvings, self.wanted, request.keys)

    @lazy
    def _empirical(self) -> WholeWindow:
        model = EmpiricalPrior.of(self._images, self.request)
        return WholeWindow.of(model, fit(model, self._images), 0, self.wanted, self.request.keys)
