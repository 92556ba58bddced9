"""The choice between the two models of a window: a conserved tracer, and the ocean prior.

One score decides: the error that a conserved tracer's plain equation is left with, beyond what
noise gives, over the change that it explains. That model is far better where its equation holds,
and sure of a wrong flow where it does not. So the score must be under a tolerance, which is the
product of the rows of `ODDS` that hold for the scene. They say how likely it is beforehand to be no
real sea.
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
from .fit import WholeFit, fit
from .models.conserved import ConservedTracer
from .models.ocean_prior import OceanPrior
from .observations import residuals
from .preparation import camera, logarithm, motion, partial_background, screening, warm_layer
from .preparation.halving import halved
from .settings import Request
from .solvers import SliceBySlice, Solver, WholeWindow
from .terms.unobserved import Key

TOLERANCE = 0.025
# The scores' names: of a conserved tracer at one instant and followed, and of the ocean prior.
SCORES = INSTANT, FOLLOWED, OCEAN = "exact_budget", "empirical_prior", "ocean_prior"
# The ocean prior's equation is wrong over several cells at a time, so a scene of more cells than
# this loses little on a grid of half the resolution, and is solved several times faster.
HALVED_FROM = 40_000
_PATCH_CELLS, _PATCH_SLICES = 48, 5  # Of the piece of a record that is scored.
_HIDDEN = 0.15  # The share of the noise behind which a real sea's faults may hide.
# A real sea's faults are wide and last. Narrow ones come from resampling and from stencils too.
_WIDE, _NARROW = 2.7, 0.25
_OPEN = 0.1  # With a larger score, a budget is far from closed.
_STILL = 0.5  # Cells. Water that goes less far in a whole window leaves nothing to follow.
_FEW_CELLS = 150  # In a scene so small, the errors at its edges double a right model's score.
_SMALLEST_SEA = 10e3  # m. A scene that is much narrower holds none of the ocean prior's eddies.


class Scene(NamedTuple):
    """What is known of a window before any fit.

    It is `placed` if it has a latitude, or is a temperature or a salinity, and `modelled` if it is
    on a C-grid. `width` is in m, and `span` in s. `ruled_out` says that the user, or an option
    that only the other model has, rules the ocean prior out.
    """

    placed: bool
    modelled: bool
    width: float
    span: float
    ruled_out: bool
    cells: int

    @classmethod
    def of(cls, problem: Problem, request: Request) -> "Scene":
        placed = problem.grid.coriolis is not None or any(problem.images.kinds)
        width = float(np.sqrt(problem.dry.size)) * problem.cell
        ruled_out = not request.ocean_prior or _wants_an_instant(problem, request)
        return cls(
            placed,
            problem.geometry.faces is not None,
            width,
            float(np.ptp(problem.seconds)),
            ruled_out,
            problem.dry.size,
        )


# Each row's reason, and its factor on the tolerance.
ODDS: dict[str, Callable[[Scene], float]] = {
    "the ocean prior is ruled out": lambda scene: np.inf if scene.ruled_out else 1.0,
    "nothing says that it is the sea": lambda scene: 1.0 if scene.placed else 8.0,
    "it is on a model's own grid": lambda scene: 2.0 if scene.modelled else 1.0,
    "its edges make up much of it": lambda scene: 1 + _FEW_CELLS / scene.cells,
    "it is too small for eddies": lambda scene: 1 + (_SMALLEST_SEA / scene.width) ** 2,
    "it is too brief for the sea to change": lambda scene: (
        1 + (STEADY_SPAN / 4 / (scene.span + 1e-9)) ** 2
    ),
}


def tolerance(scene: Scene) -> float:
    """The score under which a scene's tracer is taken to be conserved."""
    return TOLERANCE * float(np.prod([factor(scene) for factor in ODDS.values()]))


@dataclass(frozen=True)
class Chosen:
    """A window's fitted model. `finish` reads it at some instants, with a draw for each key.

    `scores` are by name, for the fits that were needed. `coarseness` counts the cells in one of the
    grid that the maps were interpolated from. `offsets` are those of any logarithms that the model
    takes.
    """

    finish: Callable[[Array, Sequence[Key]], Solver]
    offsets: tuple[float | None, ...]
    scores: dict[str, float]
    coarseness: int = 1


def choose(window: Problem, request: Request) -> Chosen:
    """The model for a window of screened images."""
    scene = Scene.of(window, request)
    # An analysis is so smooth that a wrong flow can close its budget from day to day.
    smoothed = window.images.analysis and (np.diff(window.seconds) > STEADY_SPAN).any()
    at_sea = request.ocean_prior is True or window.heights is not None
    if at_sea or (smoothed and not scene.ruled_out):
        return _ocean(window, request, {})
    if chosen := _instant(window, request, scene):
        return chosen
    most, offsets = tolerance(scene), logarithm.offsets(window, request)
    if most >= 1 or not scene.placed:  # A camera's noise has a law of its own, and dye may decay.
        offsets = (None,) * len(offsets)
    images = _clear_images(logarithm.taken(window, offsets))
    scores = {FOLLOWED: _score(images, scene.placed)} if most < 1 else {}
    if scores.get(FOLLOWED, 0.0) > most:
        return _ocean(window, request, scores, (offsets, images))
    return replace(_followed(images, request, scores), offsets=offsets)


def _wants_an_instant(problem: Problem, request: Request) -> bool:
    asked = request.discretisation == "flux" or bool(request.recipe.time_degree)
    return asked or problem.images.tendency is not None


def _instant(window: Problem, request: Request, scene: Scene) -> Chosen | None:
    """Slice by slice, if the options ask for that, or if clean slices close their budget so.

    Nor is a tracer that hardly moves followed, unless noise spoils its slopes. On a model's grid
    the stencil matters more than even that. None means that frames must be followed.
    """
    offsets, width = logarithm.offsets(window, request), request.window
    near = logarithm.taken(window.around(window.clearest(width), width), offsets)
    near = near.with_images(tracers=despike(near.tracers.copy()))  # A view holds the rest.
    far = request.warp is True or (request.warp == "auto" and motion.may_move_far(near))
    if far or near.defect():
        return None
    asked = _wants_an_instant(window, request) or (request.warp is False and tolerance(scene) >= 1)
    trial, across = forms.trial_on(near, request), max(near.geometry.shape)
    still = not asked and motion.cells_moved(window) < _STILL
    still = still and (scene.modelled or trial.has_sharp_slopes())
    if not (asked or still or trial.is_clean()):
        return None
    choice = forms.choose(trial, across)
    score, closes = residuals.relative_residual(choice.fit), residuals.misfit(choice.fit)
    coarseness = _coarseness(near, request, score, choice.extra_freedom)
    # With a source or a divergence, a wrong flow comes near to closing any budget.
    imitable = (choice.form.source or choice.form.divergent) and not scene.ruled_out
    if coarseness > 1:
        choice = forms.choose(forms.Trial(near, request), across, coarseness)
    elif still and score > (TOLERANCE if imitable else tolerance(scene)):
        return _ocean(window, request, {INSTANT: score})
    elif not (asked or still) and (score > residuals.EXACT or closes > 2 * residuals.EXACT):
        return None
    model = ConservedTracer(request, choice.form, coarseness > 1)
    finish = partial(SliceBySlice.of, model, near, choice)
    return Chosen(finish, offsets, {INSTANT: score}, coarseness)


def _coarseness(problem: Problem, request: Request, score: float, extra: float = 0.0) -> int:
    """That of a brief record, if interpolation is the likely cause of its equation's error.

    Either that error is large, or a source and a divergence have taken it up. They then give
    themselves away by using more `extra` degrees of freedom than the maps have real samples.
    """
    brief = 0 < np.ptp(problem.seconds) < STEADY_SPAN and request.source == "auto"
    if not (brief and (score > _OPEN or extra)):
        return 1
    cells = screening.coarseness_under_noise(problem)
    return cells if score > _OPEN or extra > (~problem.dry).sum() / cells**2 else 1


def _score(images: Problem, placed: bool) -> float:
    """On the record's most telling patch. Noise may hide a real sea's faults, and so counts."""
    first = images.clearest(_PATCH_SLICES) - _PATCH_SLICES // 2
    first = max(min(first, len(images.seconds) - _PATCH_SLICES), 0)
    few = images.take(slice(first, first + _PATCH_SLICES))
    forcing = Forcing(few.forcing.mu, few.forcing.conservative)
    patch = replace(few, measurements=(), forcing=forcing)
    patch = patch.crop(forms.most_telling(few, _PATCH_CELLS))
    if not patch.has_pairs():
        return np.inf
    whole = fit(
        ConservedTracer.of_frames(patch, Request(source=False, divergent=False, spacing=4), 1),
        patch,
    )
    assert isinstance(whole, WholeFit)
    found = whole.estimate
    parts = _WIDE * found.wide_residual, _NARROW * (found.residual or 0.0)
    return float(np.linalg.norm([*parts, placed * _HIDDEN * found.noise]))


def _followed(images: Problem, request: Request, scores: dict[str, float]) -> Chosen:
    model = ConservedTracer.of_frames(images, request, camera.alike_frames(images))
    whole = fit(model, images)
    residual = whole.estimate.residual if isinstance(whole, WholeFit) else None
    if (coarseness := _coarseness(images, request, residual or 0.0)) > 1:
        form = replace(model.form, spacing=request.spacing or coarseness, decided=True)
        model = replace(model, form=form, interpolated=True)
        whole = fit(model, images)
    return Chosen(partial(WholeWindow.of, model, whole, 0), (), scores, coarseness)


def _ocean(
    window: Problem,
    request: Request,
    scores: dict[str, float],
    ready: tuple[tuple[float | None, ...], Problem] | None = None,
) -> Chosen:
    """`ready` are the offsets of some logarithms, and the clear images that were made with them."""
    offsets = logarithm.offsets(window, request)
    if ready is None or ready[0] != offsets:
        ready = offsets, _clear_images(logarithm.taken(window, offsets))
    problem = partial_background.as_seeds(ready[1])
    if problem.grid.depth.size > 1 and problem.grid.depths is None:
        # A stratified sea's surface flow does not go as one over the depth.
        problem = problem.with_grid(floor=problem.grid.depth, depth=ONE, mean_depth=1.0)
    coarseness = 1 if np.ptp(problem.seconds) < STEADY_SPAN else screening.coarseness(problem)
    large = problem.dry.size > HALVED_FROM and not request.full_resolution
    halvings = 0 if request.spacing else max(int(large), coarseness.bit_length() - 2)
    for _ in range(halvings):
        problem, request = halved(problem), OceanPrior.of(problem, request).coarser().request
    model, problem = OceanPrior.of(problem, request), warm_layer.removed(problem)
    finish = partial(WholeWindow.of, model, fit(model, problem), halvings)
    return Chosen(finish, offsets, scores, coarseness)


def _clear_images(window: Problem) -> Problem:
    """The images that show anything, and the seeds that have a time."""
    clear = np.asarray(np.isfinite(window.tracers).any(axis=(0, 2, 3)))
    problem = window if clear.all() else window.take(clear)
    timed = problem.seeds.take(np.isfinite(problem.seeds.seconds))
    return problem.with_seeds(timed).with_images(tracers=despike(problem.tracers))
