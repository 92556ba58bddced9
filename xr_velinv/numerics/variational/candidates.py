"""The models that a stretch of record may be given, and the one criterion that chooses among them.

The criterion: take the strictest model that closes the tracer's budget. It closes if what it leaves
over, less white noise, is under its `tolerance` as a share of the advection. The evidence cannot
choose here, as it does among one instant's forms: where a front stands still it prefers to drop
both the current and the mixing that holds the front, and so would never pick the ocean prior.

A new model is one row of `CANDIDATES`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from ..geometry import Array, crop
from ..lazy import lazy
from ..outliers import despike
from ..problem import Problem, Seeds, Status
from . import constants
from .answers import closure, diagnosis
from .images import screening
from .instant import forms, motion
from .instant.solver import ByInstant
from .record.fit import fit_record
from .record.solver import ByRecord
from .settings import Request

Solver = ByInstant | ByRecord
_PATCH_CELLS, _PATCH_SLICES = 44, 5  # Of the piece on which a free record is tried.


@dataclass
class Stretch:
    """Screened images, and the fits that candidates share. Each is made when first asked for."""

    problem: Problem
    request: Request
    wanted: Array

    @lazy
    def window(self) -> Problem:
        """The few slices about the clearest, on which one instant's equation is tried."""
        problem, width = self.problem, self.request.window
        window = problem.around(problem.clearest(width), width)
        return replace(window, tracers=despike(window.tracers.copy()))  # A view holds the rest.

    @lazy
    def instant(self) -> forms.Choice | None:
        """The best form of that equation, unless it plainly cannot close."""
        if self.window.defect() or not (self.instant_only or self._instant_may_close()):
            return None
        return forms.choose(self.window, self.request, must_close=not self.instant_only)

    @lazy
    def ocean(self) -> ByRecord:
        return ByRecord.of(self.problem, self.request, True, self.wanted)

    @lazy
    def free(self) -> ByRecord:
        return ByRecord.of(self.problem, self.request, False, self.wanted)

    @lazy
    def free_leaves(self) -> float:
        return _on_a_patch(self, sources=False)

    @lazy
    def sourced_leaves(self) -> float:
        """Over long steps a source and a divergence can imitate a real sea, and prove nothing.

        An offset for each image cannot, and passes of different sensors need one.
        """
        brief = self.problem.step <= constants.STEADY_SPAN
        return _on_a_patch(self, sources=brief, offsets=True)

    @lazy
    def coarseness(self) -> int:
        """Cells in one of the grid that the maps were interpolated from; 1 if they were not."""
        return screening.coarseness_under_noise(self.window)

    @property
    def at_sea(self) -> bool:
        return max(self.problem.geometry.spacing) >= constants.SEA_CELL

    @property
    def ocean_only(self) -> bool:
        """An analysis is so smooth that a wrong flow can close its budget from day to day."""
        steps = np.diff(self.problem.seconds)
        smoothed = self.problem.analysis and (steps > constants.STEADY_SPAN).any()
        allowed = self.request.ocean_prior
        return allowed is True or bool(allowed and smoothed and not self.instant_only)

    @property
    def instant_only(self) -> bool:
        asked = self.request.discretisation == "flux" or bool(self.request.recipe.time_degree)
        return asked or not self.at_sea or self.problem.tendency is not None

    @property
    def brief(self) -> bool:
        """Whether the window is too short for the tide to change the flow."""
        return bool(np.ptp(self.window.seconds) < constants.STEADY_SPAN)

    def _instant_may_close(self) -> bool:
        """It is dear to refute where the water moves far, and cannot close if no record does."""
        modelled = self.problem.geometry.faces is not None
        if modelled or not self.request.ocean_prior or not motion.may_move_far(self.window):
            return True
        return not self.ocean.moves_far or any(row.closes(self) for row in _FREE_RECORDS)


@dataclass(frozen=True)
class Candidate:
    """A model that may be used where it `applies`. `solver` gives a function that finishes it.

    That function holds no more of the stretch than it needs, so the rest can be freed first.
    """

    name: str
    applies: Callable[[Stretch], bool]
    leaves: Callable[[Stretch], float]
    tolerance: float
    solver: Callable[[Stretch], Callable[[], Solver]]

    def closes(self, stretch: Stretch) -> bool:
        return self.applies(stretch) and self.leaves(stretch) < self.tolerance


def choose(stretch: Stretch) -> Callable[[], Solver]:
    """The strictest model that closes the budget or, failing all, the loosest that applies."""
    *stricter, loosest = (row for row in CANDIDATES if row.applies(stretch))
    return next((row for row in stricter if row.closes(stretch)), loosest).solver(stretch)


def _interpolation_leaves(stretch: Stretch) -> float:
    """Nothing if the maps are interpolated and that is what keeps the budget open.

    Under noise, a source and a divergence can take up interpolation's error. They then give
    themselves away by using more degrees of freedom than the maps have real samples.
    """
    choice = stretch.instant
    if choice is None or closure.openness(choice.fit, False) > constants.LOOSE_CLOSURE:
        return 0.0 if stretch.coarseness > 1 else np.inf
    fit, trial = choice.fit, choice.trial
    richest = choice.form.source and choice.form.divergent and trial.request.noise is None
    if not richest or closure.misfit(fit) <= constants.LOOSE_CLOSURE or stretch.coarseness == 1:
        return np.inf
    extra = sum(fit.determined[p.name] for p in fit.model.parts if p.diverges or not p.moves)
    return 0.0 if extra > (~trial.problem.dry).sum() / stretch.coarseness**2 else np.inf


def _instant_leaves(stretch: Stretch) -> float:
    """A brief window may leave white noise, or next to nothing of a source that dwarfs the flow."""
    choice = stretch.instant
    if choice is None or stretch.instant_only:
        return np.inf if choice is None else 0.0
    form, fit = choice.form, choice.fit
    if not form.native:
        fit = choice.trial.after(2, form, fit.weights)
    slight = closure.misfit(fit) <= constants.EXACT_CLOSURE
    if closure.is_white(fit) and not slight:
        return 0.0 if stretch.brief else np.inf
    if stretch.brief and slight and form.source and diagnosis.swamped(fit):
        return 0.0
    return closure.openness(fit, typical=not (form.source or form.divergent))


def _on_a_patch(stretch: Stretch, sources: bool, offsets: bool = False) -> float:
    """What free priors leave on the liveliest few images, from the flow of the ocean prior.

    Where noise exceeds the advection, or features are lost, an open budget would not show.
    """
    if not (stretch.at_sea and stretch.request.ocean_prior):
        return 0.0
    ocean = stretch.ocean
    if ocean.answer.hidden or Status.SLICES_TOO_FAR_APART in ocean.answer.status:
        return np.inf
    if ocean.answer.openness < constants.SEA_CLOSURE * constants.LOOSE_CLOSURE:
        return 0.0
    problem, count = ocean.problem, len(ocean.problem.seconds)
    first = max(min(problem.clearest(_PATCH_SLICES) - _PATCH_SLICES // 2, count - _PATCH_SLICES), 0)
    window = replace(problem.take(slice(first, first + _PATCH_SLICES)), seeds=Seeds.none())
    window = replace(window, background=None, background_error=None, wind=None)
    box = forms.liveliest(window, _PATCH_CELLS)
    patch, flow = window.crop(box), crop(ocean.start[0][:, first : first + _PATCH_SLICES - 1], box)
    if not patch.has_pairs():
        return np.inf
    form = replace(ocean.form, ocean=False, source=sources, divergent=sources, offsets=offsets)
    return closure.openness(fit_record(patch, ocean.request, form, 3, flow).posterior, False)


def _free(stretch: Stretch) -> Callable[[], Solver]:
    """A patch proves little if the whole stretch then leans on its sources.

    An error of warping may excuse that, where the water moves far. In what may be a real sea, it
    does so only while the whole stretch's budget closes too.
    """
    if not (stretch.at_sea and stretch.request.ocean_prior and stretch.free.answer.leaning):
        return _finished(stretch.free)
    closes = _is_idealised(stretch) or stretch.free.answer.openness < constants.LOOSE_CLOSURE
    return _finished(stretch.free if closes and stretch.ocean.moves_far else stretch.ocean)


def _instant(
    stretch: Stretch, choice: forms.Choice | None, coarseness: int
) -> Callable[[], Solver]:
    assert choice is not None
    return partial(
        ByInstant.of, stretch.window, stretch.request, choice, stretch.wanted, coarseness
    )


def _interpolated(stretch: Stretch) -> Callable[[], Solver]:
    choice = forms.interpolated(stretch.window, stretch.request, stretch.coarseness)
    return _instant(stretch, choice, stretch.coarseness)


def _finished(solver: Solver) -> Callable[[], Solver]:
    return lambda: solver


def _is_open(stretch: Stretch) -> bool:
    return not stretch.ocean_only


def _may_be_interpolated(stretch: Stretch) -> bool:
    """With sources ruled out by the user, one of them may be what is left."""
    tested = _is_open(stretch) and stretch.request.source == "auto" and stretch.brief
    return tested and len(stretch.window.seconds) > 1 and not stretch.window.defect()


def _is_idealised(stretch: Stretch) -> bool:
    """A model's own grid, or a plane. A real sea's jet can close its budget to a tenth."""
    problem = stretch.problem
    return _is_open(stretch) and (problem.geometry.faces is not None or problem.coriolis is None)


_free_leaves, _sourced_leaves = attrgetter("free_leaves"), attrgetter("sourced_leaves")
_LOOSE, _SOURCED, _SEA = constants.LOOSE_CLOSURE, constants.SOURCED_CLOSURE, constants.SEA_CLOSURE
_FREE_RECORDS = (
    Candidate("a free record", _is_open, _free_leaves, _SEA * _LOOSE, _free),
    Candidate("an idealised free record", _is_idealised, _free_leaves, _LOOSE, _free),
    Candidate("a free record with sources", _is_open, _sourced_leaves, _SEA * _SOURCED, _free),
    Candidate("an idealised one with sources", _is_idealised, _sourced_leaves, _SOURCED, _free),
)
CANDIDATES = (
    Candidate(
        "one instant of interpolated maps",
        _may_be_interpolated,
        _interpolation_leaves,
        constants.EXACT_CLOSURE,
        _interpolated,
    ),
    Candidate(
        "one instant",
        _is_open,
        _instant_leaves,
        constants.EXACT_CLOSURE,
        lambda s: _instant(s, s.instant, 1),
    ),
    *_FREE_RECORDS,
    Candidate(
        "the ocean prior",
        lambda s: s.ocean_only or bool(s.at_sea and s.request.ocean_prior),
        lambda s: 0.0,
        np.inf,
        lambda s: _finished(s.ocean),
    ),
)
