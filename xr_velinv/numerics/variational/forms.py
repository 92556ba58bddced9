"""The form of one instant's equations: its stencil, any source or divergence, and its knots.

They are chosen in that order, by trial fits. A source and a divergence are let in only if the plain
equation leaves a wide misfit. Stencils and spacings are compared by their cost, which is minus
twice the log of the evidence. The more elaborate one carries a handicap that it must overcome.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .. import filters
from ..geometry import Box
from ..problem import Problem
from .fit import settle
from .inference.posterior import Hyperparameters, Posterior
from .models import conserved_terms
from .models.conserved import ConservedTracer
from .models.instant import Instant, InstantEquations
from .observations import residuals
from .observations.tracer import tracer_equations
from .settings import Form, Request

_DECISIVE = 12.0  # The usual handicap of a more elaborate form.
# For each row of the equation: the head start of closer knots where they can do no harm, and their
# handicap where they could gain by fitting an error that is correlated.
_HEAD_START, _IF_CORRELATED = 0.025, 0.3
# The most of the Laplacian's variance that may be noise. A fitted mu is too small by that share.
_LAPLACIAN_NOISE = 0.03
SMALL_SCENE = 110_000  # Cells. Up to this many, forms are tried on the whole scene.
_REGION, _PATCH = 256, 80  # Cells a side, on which physics and stencils are compared.
# With a misfit under `_NEARLY_EXACT`, knots are brought no closer than `_ENOUGH_KNOTS` across the
# scene. With one under `_OVERSAMPLED`, they are moved apart until there are only that many.
_NEARLY_EXACT, _OVERSAMPLED, _ENOUGH_KNOTS = 1e-3, 1e-5, 128


class Trial(Instant):
    """An instant's equation, with the user's options, to which several forms are fitted in turn."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request.recipe)
        self.request = request

    def fitted(
        self, steps: int, form: Form, start: Hyperparameters, inflates: bool = True
    ) -> Posterior:
        """A form's posterior after so many `steps` of learning its hyperparameters from a `start`.

        Unless it `inflates`, the noise's inflation is held, so that forms' costs can be compared.
        """
        equations = InstantEquations(ConservedTracer(self.request, form), self, inflates=inflates)
        return settle(equations, start, steps + 1, stop_early=False)

    def has_sharp_slopes(self) -> bool:
        """Whether noise is a small part of the gradient, and of the Laplacian if mu is unknown."""
        for tracer in self.tracers:
            along_y, along_x = (np.diff(tracer.value, 2, axis) for axis in (0, 1))
            bends = np.nan_to_num(along_y[:, 1:-1] + along_x[1:-1])
            noise = 20 * filters.white_noise(tracer.value) ** 2  # In the five-point Laplacian.
            rough = self.problem.forcing.mu is None and noise > _LAPLACIAN_NOISE * np.mean(bends**2)
            if rough or filters.gradient_filter(tracer.value):
                return False
        return True

    def is_clean(self) -> bool:
        """Whether the slices have so little noise that a budget might close exactly."""
        for tracer in self.tracers:
            change = np.sqrt(np.mean(tracer.budget(_first_form(self)).change ** 2))
            if filters.white_noise(tracer.rate) > 2 * residuals.EXACT * change:
                return False
        return True


@dataclass(frozen=True)
class Choice:
    """The chosen form, and its fit on a `trial`: the whole scene or its most telling part."""

    form: Form
    fit: Posterior
    trial: Trial

    @property
    def extra_freedom(self) -> float:
        """The degrees of freedom that the form's source and divergence use.

        It is 0 unless the noise is so large that they could hide a misfit in it.
        """
        if not self.form.has_source_or_divergence or residuals.misfit(self.fit) < 0.1:
            return 0.0
        terms = self.fit.state.terms
        return sum(self.fit.signal_freedom[t.name] for t in terms if t.diverges or not t.moves)


def trial_on(problem: Problem, request: Request) -> Trial:
    """The trial for a scene: all of a small one, or the most telling part of a large one."""
    small = problem.grid.land.size <= SMALL_SCENE
    return Trial(problem if small else problem.crop(most_telling(problem, _REGION)), request)


def choose(trial: Trial, across: int, interpolated_from: int = 1) -> Choice:
    """The best form for a scene whose longer side has `across` cells.

    Maps that were interpolated from a grid so many times coarser get the plain form, with a knot at
    each of that grid's cells.
    """
    form, request = _first_form(trial), trial.request
    if interpolated_from > 1:
        form = replace(form, spacing=request.spacing or interpolated_from)
        return Choice(form, trial.fitted(4, form, Hyperparameters()), trial)
    if trial.problem.geometry.faces is not None and (native := _native(trial, form)):
        return native
    form, fit = _with_stencil(trial, form, trial.fitted(3, form, Hyperparameters()))
    if native := _native(trial, form):
        return native
    wider, fit = _physics(trial, form, fit)
    if (wider.source, wider.divergent) != (form.source, form.divergent):
        wider, fit = _with_stencil(trial, wider, fit)
    return Choice(*_spacing(trial, wider, fit, across), trial)


def most_telling(problem: Problem, side: int) -> Box:
    """The box of about `side` cells a side that has most data, and then most contrast."""
    shape, stride = problem.geometry.shape, max(1, min(problem.geometry.shape) // _REGION)
    steps = np.abs(np.diff(problem.tracers[0, :, ::stride], axis=2)[..., ::stride])
    worth = np.sqrt(np.nan_to_num(steps)).sum(axis=0)
    sizes = [
        min(n, max(side, side**2 // other)) for n, other in zip(shape, shape[::-1], strict=True)
    ]
    worth = ndimage.uniform_filter(
        worth, [max(1, size // stride) for size in sizes], mode="constant"
    )
    worth = np.round(worth / (worth.max() or 1), 5)  # Ties must not turn on rounding.
    middle = np.unravel_index(worth.argmax(), worth.shape)
    y, x = (
        int(np.clip(at * stride - size // 2, 0, n - size))
        for at, size, n in zip(middle, sizes, shape, strict=True)
    )
    return slice(y, y + sizes[0]), slice(x, x + sizes[1])


def _best(
    trial: Trial, handicaps: dict[Form, float], start: Hyperparameters, steps: int
) -> tuple[Form, Posterior]:
    """The form with the least cost plus handicap, and its fit. All have the same `start`."""
    fits = ((form, trial.fitted(steps, form, start, inflates=False)) for form in handicaps)
    return min(fits, key=lambda each: each[1].cost + handicaps[each[0]])


def _first_form(trial: Trial) -> Form:
    """The form that trials begin with: what the user fixed, and plain guesses for the rest."""
    request, geometry = trial.request, trial.problem.geometry
    across, order = min(geometry.shape), request.recipe.order
    spacing = request.spacing or (8 if across >= 96 else 4 if across >= 24 else 2)
    modelled = geometry.faces is not None and order in (2, "auto")
    flux = request.discretisation == "flux" or (request.discretisation == "auto" and modelled)
    blur = min(filters.gradient_filter(t.value) for t in trial.tracers)
    blur = 0.0 if request.recipe.smooth is not None else blur
    order = 2 if flux else 4 if order == "auto" else order
    physics = request.source is True, request.divergent is True
    return Form(spacing, flux, order, blur, *physics)


def _native(trial: Trial, form: Form) -> Choice | None:
    """A C-grid model's own equation, with a knot at each corner, if the data obey it exactly.

    That needs more rows than unknowns, or any data would. It is tried directly, since coarser knots
    cannot reveal it where the flow follows the contours and mu is unknown: a smaller flow and a
    smaller mu then fit as well, and leave less of the knots' error.
    """
    request, native = trial.request, replace(form, spacing=1)
    fixed = request.noise or request.smoothness or request.spacing not in (None, 1)
    if fixed or form.blur or not native.native or not trial.is_clean():
        return None
    fit = trial.fitted(0, native, Hyperparameters())
    spare = sum(fit.freedom(name).sum() for name in tracer_equations(fit))
    misfit = sum((fit.residuals[k] ** 2 / fit.variances[k]).sum() for k in tracer_equations(fit))
    if spare <= 50 or misfit >= 2.5 * spare:
        return None
    for _ in range(
        4 * trial.problem.grid.blank.any()
    ):  # With no mask, learn where the coast is shut.
        coasts = {k: each.learn(k, fit) for k, each in fit.observations.items() if each.assumed}
        fit = trial.fitted(0, native, Hyperparameters(noise=coasts))
    return Choice(native, fit, trial)


def _physics(trial: Trial, form: Form, fit: Posterior) -> tuple[Form, Posterior]:
    """The form with any source or divergence that the plain fit calls for, and its fit."""
    request, wide = trial.request, residuals.wide_share(fit)
    # Knots that are too far apart leave a wide misfit too, so closer ones are tried first.
    while wide > conserved_terms.CALLS_FOR_MORE and form.spacing > 2 and not request.spacing:
        closer = replace(form, spacing=form.spacing // 2)
        rival = trial.fitted(2, closer, fit.hyperparameters)
        if residuals.wide_share(rival) > wide / 3:
            break
        form, fit, wide = closer, rival, residuals.wide_share(rival)
    wider = conserved_terms.opened(form, request, wide)
    if (wider.source, wider.divergent) == (form.source, form.divergent):
        return form, fit
    fit = trial.fitted(4, wider, Hyperparameters())
    form = conserved_terms.pruned(wider, request, fit)
    return form, fit if form == wider else trial.fitted(3, form, fit.hyperparameters)


def _with_stencil(trial: Trial, form: Form, fit: Posterior) -> tuple[Form, Posterior]:
    """The form with its best stencil, and its fit."""
    best = _stencil(trial, form, fit)
    return best, fit if best == form else trial.fitted(2, best, fit.hyperparameters)


def _stencil(trial: Trial, form: Form, fit: Posterior) -> Form:
    """The form with its best stencil. They are compared on a patch, with close knots."""
    request, problem = trial.request, trial.problem
    orders = [2, 4, 8] if request.recipe.order == "auto" else [request.recipe.order]
    forms = [replace(form, order=order, flux=False) for order in orders]
    smooth = residuals.misfit(fit) < 1.5 * residuals.EXACT
    if request.discretisation == "flux":
        return form
    if request.discretisation == "auto" and 2 in orders and (smooth or form.flux):
        forms[0] = replace(form, order=2, flux=True)
    if len(forms) == 1 or form.blur:
        return forms[0 if form.flux or len(forms) == 1 else 1]
    box = most_telling(problem, _PATCH)
    patch = Trial(problem.crop(box), request)
    known = np.isfinite([tracer.value for tracer in patch.tracers]).all(axis=0)
    patch.kept = ndimage.binary_erosion(known | patch.problem.dry)  # Cells that every form has.
    # Where the evidence is undecided, smooth data get a high order and rough data a low one.
    handicaps = (-1 if smooth else 1) * _DECISIVE * np.arange(len(forms))
    # The flux form is favoured on a model's own grid. Anywhere else it must win clearly.
    modelled = problem.geometry.faces is not None
    if forms[0].flux and smooth:
        handicaps[0] = patch.kept.sum() * (-0.1 if modelled else 1.0)
    spacing = min(form.spacing, 4 if form.has_source_or_divergence else 2)
    forms = [replace(each, spacing=spacing) for each in forms]
    start = patch.fitted(2, forms[0], fit.hyperparameters.anywhere().uninflated(), inflates=False)
    best = _best(patch, dict(zip(forms, handicaps, strict=True)), start.hyperparameters, 2)[0]
    return replace(best, spacing=form.spacing)


def _spacing(trial: Trial, form: Form, fit: Posterior, across: int) -> tuple[Form, Posterior]:
    """The form with its best spacing of knots, and its fit.

    They move closer for as long as the evidence grows, or apart if a large scene is fitted exactly.
    """
    if trial.request.spacing:
        return form, fit
    while residuals.misfit(fit) < _OVERSAMPLED and 2 * form.spacing <= across / _ENOUGH_KNOTS:
        wider = replace(form, spacing=2 * form.spacing)
        rival = trial.fitted(2, wider, fit.hyperparameters)
        if residuals.misfit(rival) > _OVERSAMPLED:
            break
        form, fit = wider, rival
    while form.spacing > (4 if form.has_source_or_divergence else 2):
        if residuals.misfit(fit) < _NEARLY_EXACT and across / form.spacing >= _ENOUGH_KNOTS:
            break
        closer = replace(form, spacing=form.spacing // 2)
        if closer.spacing >= 4 and residuals.misfit(fit) < _NEARLY_EXACT:  # They cannot overfit.
            form, fit = closer, trial.fitted(2, closer, fit.hyperparameters)
            continue
        # Close knots do no harm under white noise, or with next to none. They would fit any other
        # error, unless that error comes from the wide knots themselves.
        rows = sum(each.valid.sum() for each in tracer_equations(fit).values())
        spare = -_HEAD_START * rows if closer.spacing >= 4 else _DECISIVE
        harmless = residuals.is_white(fit) or residuals.misfit(fit) < residuals.EXACT
        harmless |= form.spacing > 4 and not form.has_source_or_divergence
        handicap = spare if harmless else _IF_CORRELATED * rows
        best, rival = _best(
            trial, {form: 0.0, closer: handicap}, fit.hyperparameters.uninflated(), 3
        )
        if best == form:
            break
        form, fit = best, trial.fitted(2, best, rival.hyperparameters)
    return form, fit
