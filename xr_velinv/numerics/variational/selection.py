"""The choice between the two models of a window: a conserved tracer, and the ocean prior.

A conserved tracer is far the better model where its equation holds, and is sure of a wrong flow
where it does not. So its equation is fitted to a patch of the images, and scored: the misfit that
noise does not account for, over the change that the fit explains. It is chosen if that score is
under a tolerance, which is larger for a scene that is unlikely to be a real sea.

Some scenes need no such score. Sea level and daily analyses always get the ocean prior. And clean,
close slices are first tried at one instant, where the equation can hold exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..constants import STEADY_SPAN
from ..diffusion import ONE
from ..geometry import Array
from ..outliers import despike
from ..problem import Forcing, Problem
from . import forms
from .fit import WholeFit, fit, solved_equations
from .models.conserved import ConservedTracer
from .models.followed import FollowedEquations
from .models.model import Start
from .models.ocean_prior import OceanPrior
from .observations import residuals
from .preparation import camera, interpolated, logarithm, motion, partial_background, warm_layer
from .preparation.halving import halved
from .preparation.logarithm import Offsets
from .settings import Request
from .solvers import SliceBySlice, Solver, WholeWindow
from .terms.unobserved import Key

TOLERANCE = 0.025  # For the score of a scene that may well be a real sea.
# The scores' names: of a conserved tracer at one instant and followed, and of the ocean prior.
SCORES = INSTANT, FOLLOWED, OCEAN = "exact_budget", "empirical_prior", "ocean_prior"
# The ocean prior's equation is wrong over several cells at a time, so a scene of more cells than
# this loses little on a grid of half the resolution, and is solved several times faster.
HALVED_FROM = 40_000
_PATCH_CELLS, _PATCH_SLICES = 48, 5  # The size of the patch that is scored.
# The weights in the score of the misfit that is wide and lasts, of the whole misfit, and of the
# noise. A real sea's errors are wide and last, while narrow ones come from resampling and from
# stencils too. Noise counts because it can hide a sea's errors.
_WIDE_MISFIT, _WHOLE_MISFIT, _NOISE = 2.7, 0.25, 0.15
_OPEN_BUDGET = 0.1  # With a larger score, a budget is far from closed.
_HARDLY_MOVES = 0.5  # Cells. Water that goes less far in a whole window leaves nothing to follow.
_FEW_CELLS = 150  # In a scene so small, the errors at its edges double a right model's score.
_SMALLEST_SEA = 10e3  # m. A scene that is much narrower holds none of the ocean prior's eddies.


class Traits(NamedTuple):
    """What is known of a window before any fit, and bears on whether it is a real sea.

    It is `oceanic` if it has a latitude, or is a temperature or a salinity. `width` is in m, and
    `span` in s. The user may rule the ocean prior out, as may an option that it does not have.
    """

    oceanic: bool
    on_c_grid: bool
    width: float
    span: float
    cells: int
    ocean_ruled_out: bool

    @classmethod
    def of(cls, window: Problem, request: Request) -> "Traits":
        return cls(
            oceanic=window.grid.coriolis is not None or any(window.images.kinds),
            on_c_grid=window.geometry.faces is not None,
            width=float(np.sqrt(window.dry.size)) * window.cell,
            span=float(np.ptp(window.seconds)),
            cells=window.dry.size,
            ocean_ruled_out=not request.ocean_prior or _asks_for_an_instant(window, request),
        )


# Each reason to doubt that a scene is a real sea, with its factor on the tolerance.
DOUBTS: dict[str, Callable[[Traits], float]] = {
    "the ocean prior is ruled out": lambda scene: np.inf if scene.ocean_ruled_out else 1.0,
    "nothing says that it is the sea": lambda scene: 1.0 if scene.oceanic else 8.0,
    "it is on a model's own grid": lambda scene: 2.0 if scene.on_c_grid else 1.0,
    "its edges make up much of it": lambda scene: 1 + _FEW_CELLS / scene.cells,
    "it is too small for eddies": lambda scene: 1 + (_SMALLEST_SEA / scene.width) ** 2,
    "it is too brief for the sea to change": lambda scene: (
        1 + (STEADY_SPAN / 4 / (scene.span + 1e-9)) ** 2
    ),
}


def tolerance(scene: Traits) -> float:
    """The score under which a scene's tracer is taken to be conserved. From 1 up, it always is."""
    return TOLERANCE * float(np.prod([factor(scene) for factor in DOUBTS.values()]))


@dataclass(frozen=True)
class FittedModel:
    """A window's chosen model, once it is fitted.

    `solver_for(times, keys)` reads the fit at some times, with one draw of its error for each key.
    `offsets` say which tracers were fitted as logarithms. `scores` has each score that the choice
    needed, by name. If the maps were interpolated from a coarser grid, `coarseness` is the number
    of cells along one of that grid's.
    """

    solver_for: Callable[[Array, Sequence[Key]], Solver]
    offsets: Offsets
    scores: dict[str, float]
    coarseness: int


def choose(window: Problem, request: Request) -> FittedModel:
    """Choose the model for a window of screened images, and fit it."""
    scene, offsets = Traits.of(window, request), logarithm.offsets(window, request)
    # An analysis is so smooth that a wrong flow can close its budget from day to day.
    daily_analysis = window.images.analysis and (np.diff(window.seconds) > STEADY_SPAN).any()
    at_sea = request.ocean_prior is True or window.heights is not None
    if at_sea or (daily_analysis and not scene.ocean_ruled_out):
        return _ocean(window, request, offsets, {})
    if at_one_instant := _instant(window, request, offsets, scene):
        return at_one_instant
    if tolerance(scene) >= 1:
        return _followed(window, request, (), {})
    # A camera's frames are not logged: their noise has a law of its own, and dye may decay.
    of_frames = offsets if scene.oceanic else ()
    scores = {FOLLOWED: _score(window, of_frames, scene)}
    if scores[FOLLOWED] > tolerance(scene):
        return _ocean(window, request, offsets, scores)
    return _followed(window, request, of_frames, scores)


def _asks_for_an_instant(window: Problem, request: Request) -> bool:
    """Whether the user gave an option that means something only for the equation at one instant."""
    differenced = request.discretisation == "flux" or bool(request.recipe.time_degree)
    return differenced or window.images.tendency is not None


def _instant(
    window: Problem, request: Request, offsets: Offsets, scene: Traits
) -> FittedModel | None:
    """Fit a conserved tracer at one instant, or return None if its frames must be followed.

    An instant is used in three cases: the options ask for it; the slices are clean, and close their
    budget exactly; or the tracer hardly moves, and its slopes can be trusted or its grid is a
    model's. In the last case, a budget that does not close is taken for a real sea's.
    """
    slices = window.around(window.clearest(request.window), request.window)
    slices = logarithm.taken(slices, offsets)
    slices = slices.with_images(tracers=despike(slices.tracers.copy()))  # A view holds the window.
    moves_far = request.warp is True or (request.warp == "auto" and motion.may_move_far(slices))
    if moves_far or slices.defect():
        return None
    unwarped = request.warp is False and tolerance(scene) >= 1
    asked_for = unwarped or _asks_for_an_instant(window, request)
    trial, cells_across = forms.trial_on(slices, request), max(slices.geometry.shape)
    hardly_moves = not asked_for and motion.cells_moved(window) < _HARDLY_MOVES
    hardly_moves = hardly_moves and (scene.on_c_grid or trial.has_sharp_slopes())
    if not (asked_for or hardly_moves or trial.is_clean()):
        return None
    choice = forms.choose(trial, cells_across)
    score = residuals.relative_residual(choice.fit)
    exact = score <= residuals.EXACT and residuals.misfit(choice.fit) <= 2 * residuals.EXACT
    # With a source or a divergence, a wrong flow comes near to closing any budget.
    strict = choice.form.has_source_or_divergence and not scene.ocean_ruled_out
    coarseness = _coarseness(slices, request, score, choice.extra_freedom)
    if coarseness > 1:
        choice = forms.choose(forms.Trial(slices, request), cells_across, coarseness)
    elif hardly_moves and score > (TOLERANCE if strict else tolerance(scene)):
        return _ocean(window, request, offsets, {INSTANT: score})
    elif not (asked_for or hardly_moves or exact):
        return None
    model = ConservedTracer(request, choice.form, interpolated=coarseness > 1)
    solver_for = partial(SliceBySlice.of, model, slices, choice)
    return FittedModel(solver_for, offsets, {INSTANT: score}, coarseness)


def _coarseness(images: Problem, request: Request, score: float, extra_freedom: float = 0.0) -> int:
    """The coarseness of a brief record's maps, if interpolation explains its misfit; otherwise 1.

    Interpolation shows as a large `score`. Or a source or a divergence has taken that misfit up,
    and then uses more degrees of freedom than the maps have real samples.
    """
    brief = 0 < np.ptp(images.seconds) < STEADY_SPAN and request.source == "auto"
    if not (brief and (score > _OPEN_BUDGET or extra_freedom)):
        return 1
    cells = interpolated.coarseness_under_noise(images)
    return cells if score > _OPEN_BUDGET or extra_freedom > (~images.dry).sum() / cells**2 else 1


def _score(window: Problem, offsets: Offsets, scene: Traits) -> float:
    """A conserved tracer's score, on the patch of the window that has most data and contrast.

    The fit has no source or divergence, with which a real sea would pass, and no measured currents.
    """
    window = _without_empty_images(window)
    first = window.clearest(_PATCH_SLICES) - _PATCH_SLICES // 2
    first = max(min(first, len(window.seconds) - _PATCH_SLICES), 0)
    images = _prepared(window.take(slice(first, first + _PATCH_SLICES)), offsets)
    forcing = Forcing(images.forcing.mu, images.forcing.conservative)
    patch = replace(images, measurements=(), forcing=forcing)
    patch = patch.crop(forms.most_telling(images, _PATCH_CELLS))
    if not patch.has_pairs():
        return np.inf
    model = ConservedTracer.of_frames(patch, Request(source=False, divergent=False, spacing=4), 1)
    equations, posterior = solved_equations(model, patch, Start())
    assert isinstance(equations, FollowedEquations)
    (misfit, noise), (wide, _) = (equations.misfits(posterior, k).min(1) for k in (False, True))
    parts = _WIDE_MISFIT * wide, _WHOLE_MISFIT * misfit, scene.oceanic * _NOISE * noise
    return float(np.linalg.norm(parts))


def _followed(
    window: Problem, request: Request, offsets: Offsets, scores: dict[str, float]
) -> FittedModel:
    """Fit a conserved tracer to all the frames, and again on wider knots if they are coarse."""
    images = _prepared(window, offsets)
    model = ConservedTracer.of_frames(images, request, camera.alike_frames(images))
    fitted = fit(model, images)
    residual = fitted.estimate.residual if isinstance(fitted, WholeFit) else None
    if (coarseness := _coarseness(images, request, residual or 0.0)) > 1:
        form = replace(model.form, spacing=request.spacing or coarseness, decided=True)
        model = replace(model, form=form, interpolated=True)
        fitted = fit(model, images)
    return FittedModel(partial(WholeWindow.of, model, fitted, 0), offsets, scores, coarseness)


def _ocean(
    window: Problem, request: Request, offsets: Offsets, scores: dict[str, float]
) -> FittedModel:
    """Fit the ocean prior. A scene that is large, or was interpolated, gets a coarser grid."""
    images = partial_background.as_seeds(_prepared(window, offsets))
    if images.grid.depth.size > 1 and images.grid.depths is None:
        # A stratified sea's surface flow does not go as one over the depth.
        images = images.with_grid(floor=images.grid.depth, depth=ONE, mean_depth=1.0)
    coarseness = 1 if np.ptp(images.seconds) < STEADY_SPAN else interpolated.coarseness(images)
    large = images.dry.size > HALVED_FROM and not request.full_resolution
    halvings = 0 if request.spacing else max(int(large), coarseness.bit_length() - 2)
    for _ in range(halvings):
        images, request = halved(images), OceanPrior.of(images, request).coarser().request
    model, images = OceanPrior.of(images, request), warm_layer.removed(images)
    solver_for = partial(WholeWindow.of, model, fit(model, images), halvings)
    return FittedModel(solver_for, offsets, scores, coarseness)


def _prepared(window: Problem, offsets: Offsets) -> Problem:
    """A window with its logarithms taken, and without spikes, empty images or timeless seeds.

    Seeds that hold at every slice are added later, slice by slice.
    """
    images = logarithm.taken(_without_empty_images(window), offsets)
    timed = images.seeds.take(np.isfinite(images.seeds.seconds))
    return images.with_seeds(timed).with_images(tracers=despike(images.tracers))


def _without_empty_images(window: Problem) -> Problem:
    """The images of a window that show anything. They are not copied if all of them do."""
    clear = np.asarray(np.isfinite(window.tracers).any(axis=(0, 2, 3)))
    return window if clear.all() else window.take(clear)
