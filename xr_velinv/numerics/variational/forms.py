"""The form of one instant's equations: of a table of candidates, the one with most evidence.

There are three tables, taken in turn: the physics, the stencil and the spacing of the knots. A
candidate must beat those above it by its handicap, in twice the log of the evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .. import filters
from ..geometry import Array, Box, crop
from ..problem import Problem
from .fit import first_flow, settle
from .inference.posterior import Hyperparameters, Posterior
from .models.exact_budget import SMALL_SCENE, ExactBudget, Instant, InstantEquations, velocity
from .models.model import Start
from .observations import residuals
from .observations.tracer import tracer_equations
from .preparation import motion, screening
from .settings import Form, Request
from .terms.diffusivity import MU, MU_MAP

_DECISIVE = 12.0  # In twice the log of the evidence: what a more elaborate form must gain.
# Whether there is a source and a divergence, and how many times closer the knots are. Extra fields
# also soak up the error of coarse knots, so the plain form competes on closer ones too.
_PHYSICS = [(True, True, 1), (False, False, 1), (False, False, 2), (False, False, 4)]
_PHYSICS += [(True, False, 1), (False, True, 1)]
_OPEN = 10 * residuals.EXACT  # With a larger relative residual, a budget cannot close.
_SLIGHT = 0.025  # Evidence per row that noise in the gradient can give to extra fields.
_IN_GRADIENT = 1.0  # The same, where that is most of the noise.
_CORRELATED = 0.3  # Evidence per row that closer knots get from fitting an error that is not white.
_REGION, _PATCH = 256, 80  # Cells a side, on which physics and stencils are compared.
# A scene whose misfit is under `_NEARLY_EXACT` needs no more than `_ENOUGH_KNOTS` across, and
# gets no more than that while it is under `_OVERSAMPLED`.
_NEARLY_EXACT, _OVERSAMPLED, _ENOUGH_KNOTS = 1e-3, 1e-5, 128


class Trial(Instant):
    """An instant on which forms are tried, under the user's request."""

    def __init__(self, problem: Problem, request: Request, flow: Array | None = None) -> None:
        super().__init__(problem, request.recipe, flow)
        self.request = request

    def after(
        self,
        steps: int,
        form: Form,
        start: Hyperparameters,
        inflates: bool = True,
        rewarp: bool = False,
    ) -> Posterior:
        """The posterior after some steps of learning."""
        equations = InstantEquations(ExactBudget(self.request, form), self, inflates=inflates)
        return settle(equations, start, steps + 1, follow=rewarp, stop_early=False)


@dataclass(frozen=True)
class Choice:
    """A form with its fit on `trial`, which holds the whole scene or its most telling part."""

    form: Form
    fit: Posterior
    trial: Trial


def choose(problem: Problem, request: Request, must_close: bool) -> Choice | None:
    """The best form; None, and soon, if it `must_close` the budget and plainly cannot."""
    if request.mu_map and "auto" in (request.source, request.divergent):
        # A source can imitate any mixing, so one is fitted only if the map leaves the budget open.
        bare = replace(request, source=request.source is True, divergent=request.divergent is True)
        if (choice := choose(problem, bare, False)) and residuals.misfit(choice.fit) < _OPEN:
            return choice
    small = problem.grid.land.size <= SMALL_SCENE
    region = problem if small else problem.crop(most_telling(problem, _REGION))
    far = request.warp is True or (request.warp == "auto" and motion.may_move_far(region))
    trial = Trial(region, request)
    if far:
        model = ExactBudget(request, Form(warp=True))
        trial.follow(model.equations(region, Start(first_flow(model, region).flow)).flow)
    form = _first_form(trial)
    if problem.geometry.faces is not None and (native := _native(trial, form)):
        return native
    richest = replace(
        form, source=request.source is not False, divergent=request.divergent is not False
    )
    fit = trial.after(4, richest, Hyperparameters(), rewarp=True)
    if must_close and residuals.misfit(fit) > _OPEN and not residuals.is_white(fit):
        return None  # No finer form could close it.
    may_unwarp = request.warp == "auto"
    if may_unwarp and trial.flow is not None and not motion.moves_far(region, trial.flow):
        trial.follow(None)
        form = _first_form(trial)
    form, fit = _physics(trial, form, fit)
    stencil = _stencil(trial, form, fit)
    if native := _native(trial, stencil):
        return native
    fit = fit if stencil == form else trial.after(2, stencil, fit.hyperparameters)
    return Choice(*_spacing(trial, stencil, fit, max(problem.geometry.shape)), trial)


def coarseness(problem: Problem, choice: Choice | None) -> int:
    """Cells in one of the grid that the maps were interpolated from, if that opens their budget.

    Interpolation makes errors that are smooth, so the evidence takes them for a source or for
    detail in the flow. Under noise, a source and a divergence can take them all up. They then give
    themselves away by using more degrees of freedom than the maps have real samples.
    """
    if choice is None or residuals.relative_residual(choice.fit) > _OPEN:
        return screening.coarseness_under_noise(problem)
    fit, trial = choice.fit, choice.trial
    richest = choice.form.source and choice.form.divergent and trial.request.noise is None
    if not richest or residuals.misfit(fit) <= _OPEN:
        return 1
    cells = screening.coarseness_under_noise(problem)
    extra = sum(fit.signal_freedom[t.name] for t in fit.state.terms if t.diverges or not t.moves)
    return cells if extra > (~trial.problem.dry).sum() / cells**2 else 1


def plain(problem: Problem, request: Request, spacing: int) -> Choice:
    """The plain form, with knots so far apart unless the user says otherwise."""
    trial = Trial(problem, request)
    form = replace(_first_form(trial), spacing=request.spacing or spacing)
    return Choice(form, trial.after(4, form, Hyperparameters()), trial)


def most_telling(problem: Problem, side: int) -> Box:
    """The square with the most data and, less so, the most contrast."""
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
    """The one criterion. Candidates have the same start, and keep the same inflation."""
    fits = ((form, trial.after(steps, form, start, inflates=False)) for form in handicaps)
    return min(fits, key=lambda each: each[1].cost + handicaps[each[0]])


def _first_form(trial: Trial) -> Form:
    request, geometry = trial.request, trial.problem.geometry
    across, order = min(geometry.shape), request.recipe.order
    spacing = request.spacing or (8 if across >= 96 else 4 if across >= 24 else 2)
    modelled = geometry.faces is not None and order in (2, "auto") and trial.flow is None
    flux = request.discretisation == "flux" or (request.discretisation == "auto" and modelled)
    blur = min(filters.gradient_filter(t.value) for t in trial.tracers)
    blur = 0.0 if request.recipe.smooth is not None else blur
    order = 2 if flux else 4 if order == "auto" else order
    physics = request.source is True, request.divergent is True
    return Form(spacing, flux, order, blur, *physics, trial.flow is not None)


def _native(trial: Trial, form: Form) -> Choice | None:
    """A model's own equation, if it holds exactly with enough rows to spare to prove it.

    Coarse knots cannot show this where the flow follows the contours and mu is unknown: shrinking
    both shrinks the knots' error too.
    """
    request, native = trial.request, replace(form, spacing=1)
    fixed = request.noise or request.smoothness or request.spacing not in (None, 1)
    if fixed or form.warp or form.blur or not native.native:
        return None
    for tracer in trial.tracers:
        change = np.sqrt(np.mean(tracer.budget(native).change ** 2))
        if filters.white_noise(tracer.rate) > 2 * residuals.EXACT * change:
            return None
    fit = trial.after(0, native, Hyperparameters())
    spare = sum(fit.freedom(name).sum() for name in tracer_equations(fit))
    misfit = sum((fit.residuals[k] ** 2 / fit.variances[k]).sum() for k in tracer_equations(fit))
    if spare <= 50 or misfit >= 2.5 * spare:
        return None
    for _ in range(4 * trial.problem.grid.blank.any()):  # Close coasts that no mask made certain.
        coasts = {k: each.learn(k, fit) for k, each in fit.observations.items() if each.assumed}
        fit = trial.after(0, native, Hyperparameters(noise=coasts))
    return Choice(native, fit, trial)


def _physics(trial: Trial, form: Form, richest: Posterior) -> tuple[Form, Posterior]:
    """The best row of `_PHYSICS`, without trying those that can hardly win.

    The richest form holds the others, and can shrink a field that it has no use for. So once the
    plain form beats it with the handicap of one field, only closer knots are left to try, and
    those only until the fit is nearly exact.
    """
    request, rows = trial.request, (~trial.problem.dry).sum() * len(trial.tracers)
    spurious = (_IN_GRADIENT if _noise_is_in_gradient(trial, form, richest) else _SLIGHT) * rows
    best, to_beat, first_plain = (np.inf, form, richest), -np.inf, None
    for source, divergent, closer in _PHYSICS:
        allowed = request.source in ("auto", source) and request.divergent in ("auto", divergent)
        # With a knot for each cell, anything can be fitted.
        if not allowed or (closer > 1 and (request.spacing or form.spacing < 2 * closer)):
            continue
        if best[0] < to_beat and (closer == 1 or residuals.misfit(best[2]) < _NEARLY_EXACT):
            break
        one = replace(form, source=source, divergent=divergent, spacing=form.spacing // closer)
        fit = trial.after(3, one, richest.hyperparameters, inflates=False)
        extra = source + divergent
        if not extra and one.spacing >= 4 and residuals.misfit(fit) < _NEARLY_EXACT:
            return one, fit  # It leaves less than any extra field is trusted to explain.
        first_plain = first_plain or (None if extra else Choice(one, fit, trial))
        cost = fit.cost + _DECISIVE * (np.log2(closer) + extra) + bool(extra) * spurious
        best = min(best, (cost, one, fit), key=lambda each: each[0])
        to_beat = cost - _DECISIVE if extra == 2 else to_beat
    winner = Choice(*best[1:], trial)
    if first_plain and _drops_diffusion(winner, first_plain):
        winner = _at_one_diffusivity(winner, first_plain)
    return winner.form, winner.fit


def _drops_diffusion(winner: Choice, simple: Choice) -> bool:
    """Whether extra fields replace most of the diffusion of a `simple` fit that leaves noise.

    The Laplacian amplifies the images' noise, unless they are blurred. So the evidence gains when
    mu goes to 0 and a source does its work, whether or not there is such a source.
    """
    form, priors = winner.form, winner.fit.priors
    if not (form.source or form.divergent) or form.blur or MU not in priors or MU_MAP in priors:
        return False
    dropped = abs(_diffusivity(winner)) < _diffusivity(simple) / 2
    return dropped and residuals.is_mostly_noise(simple.fit)


def _at_one_diffusivity(winner: Choice, simple: Choice) -> Choice:
    """The forms compared again at the `simple` one's mu, which gives them all the same noise.

    More noise makes that mu too small, and the extra fields still win. If they replace most of the
    flow as well, two very different flows fit the images, and the winner is marked as ambiguous.
    """
    trial, mu = winner.trial, np.full((1, 1), _diffusivity(simple))
    again = Trial(trial.problem.with_forcing(mu=mu), trial.request, trial.flow)
    start = Hyperparameters(winner.fit.hyperparameters.priors, simple.fit.noise)
    form = _physics(again, simple.form, again.after(3, winner.form, start))[0]
    if not (form.source or form.divergent):
        return simple
    flow = velocity(simple.fit)
    differs = np.linalg.norm(velocity(winner.fit) - flow) > np.linalg.norm(flow) / 2
    return replace(winner, form=replace(winner.form, ambiguous=bool(differs)))


def _diffusivity(choice: Choice) -> float:
    return float(choice.fit.state.field(choice.fit.solution, MU).item())


def _noise_is_in_gradient(trial: Trial, form: Form, fit: Posterior) -> bool:
    """Whether the flow times the gradient's noise exceeds the tendency's own noise.

    The evidence then gains by slowing the flow, and giving its work to a source.
    """
    if form.warp or not form.blur:
        return False
    crossings = np.sqrt(np.mean(velocity(fit) ** 2)) / max(trial.problem.geometry.spacing)
    noise = filters.white_noise
    return all(crossings * noise(each.value) > 2 * noise(each.rate) for each in trial.tracers)


def _stencil(trial: Trial, form: Form, fit: Posterior) -> Form:
    """Compared on a patch, with knots close enough for the difference to show."""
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
    flow: Array | None = None if trial.flow is None else crop(trial.flow, box)
    patch = Trial(problem.crop(box), request, flow)
    known = np.isfinite([tracer.value for tracer in patch.tracers]).all(axis=0)
    patch.kept = ndimage.binary_erosion(known | patch.problem.dry)  # Cells that every form has.
    # Smooth data hide a stencil's error, so failing evidence they get a high order; rough, a low.
    handicaps = (-1 if smooth else 1) * _DECISIVE * np.arange(len(forms))
    # A model's grid speaks for its scheme at one instant. Otherwise the data must.
    modelled = problem.geometry.faces is not None and not form.warp
    if forms[0].flux and smooth:
        handicaps[0] = patch.kept.sum() * (-0.1 if modelled else 1.0)
    spacing = min(form.spacing, 4 if form.source or form.divergent else 2)
    forms = [replace(each, spacing=spacing) for each in forms]
    start = patch.after(2, forms[0], fit.hyperparameters.anywhere().uninflated(), inflates=False)
    best = _best(patch, dict(zip(forms, handicaps, strict=True)), start.hyperparameters, 2)[0]
    return replace(best, spacing=form.spacing)


def _spacing(trial: Trial, form: Form, fit: Posterior, across: int) -> tuple[Form, Posterior]:
    """Closer knots while the evidence grows; wider ones if a large scene is fitted exactly."""
    if trial.request.spacing:
        return form, fit
    while residuals.misfit(fit) < _OVERSAMPLED and 2 * form.spacing <= across / _ENOUGH_KNOTS:
        wider = replace(form, spacing=2 * form.spacing)
        rival = trial.after(2, wider, fit.hyperparameters)
        if residuals.misfit(rival) > _OVERSAMPLED:
            break
        form, fit = wider, rival
    while form.spacing > (4 if form.source or form.divergent else 2):
        if residuals.misfit(fit) < _NEARLY_EXACT and across / form.spacing >= _ENOUGH_KNOTS:
            break
        closer = replace(form, spacing=form.spacing // 2)
        # Close knots do no harm under white noise, or with next to none. Other errors they fit.
        rows = sum(each.valid.sum() for each in tracer_equations(fit).values())
        spare = -_SLIGHT * rows if closer.spacing >= 4 else _DECISIVE
        harmless = residuals.is_white(fit) or residuals.misfit(fit) < residuals.EXACT
        handicap = spare if harmless else _CORRELATED * rows
        best, rival = _best(
            trial, {form: 0.0, closer: handicap}, fit.hyperparameters.uninflated(), 3
        )
        if best == form:
            break
        form, fit = best, trial.after(2, best, rival.hyperparameters)
    return form, fit
