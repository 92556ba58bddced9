"""The choice of a form for the equations, from the evidence on a part of the scene."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .. import filters
from ..geometry import Array, Box, crop
from ..problem import Problem
from . import motion
from .fit import Fit
from .model import Model
from .settings import Form, Noise, Request, Weights
from .trial import Trial

_WHOLE, _REGION, _PATCH = 110_000, 256, 80  # Cells in a scene that is searched whole; crops' sides.
_TRUNCATION = 0.015  # A misfit under this share of the tracer's change may be due to the knots.
_WHITE = 1.4  # Noise that is tempered by less than this counts as white.
_SLIGHT = 0.025  # Evidence per row that noise in the gradient can give to extra fields.
_DECISIVE = 12.0  # In twice the log of the evidence.
_NOISY_GRADIENT = 0.01  # Share of its variance that may be noise before it is filtered.
_NEARLY_EXACT, _OVERSAMPLED = 1e-3, 1e-5
_NATIVE_NOISE = 1e-4  # What is left in a model's own equation: its time stepping, and rounding.
_ENOUGH_KNOTS = 128  # Across a scene that is fitted nearly exactly.


def search(problem: Problem, request: Request) -> tuple[Form, Weights, Array | None]:
    """A form, weights to start from, and the flow to warp along if the whole scene was searched."""
    whole = problem.land.size <= _WHOLE
    region = problem if whole else problem.crop(_liveliest(problem, _REGION))
    flow = None
    if request.warp is True or (request.warp == "auto" and motion.may_move_far(region)):
        flow = motion.first_flow(region, request)
    trial = Trial(region, request, flow)
    form = _first_form(trial)
    if _closes(trial, form):
        native = replace(form, spacing=1)
        return native, _native_weights(trial.model(native), None), None
    fit = _physics(trial, form)
    if (
        trial.flow is not None
        and request.warp == "auto"
        and not motion.moves_far(region, trial.flow)
    ):
        trial.follow(None)
        fit = trial.after(2, replace(fit.model.form, warp=False), fit.weights)
    form = _stencil(trial, fit)
    form, weights = _spacing(trial, form, fit, max(problem.geometry.shape))
    return (form, weights, trial.flow) if whole else (form, weights.anywhere(), None)


def _liveliest(problem: Problem, side: int) -> Box:
    """The square with the most data and, less so, the most contrast."""
    shape, stride = problem.geometry.shape, max(1, min(problem.geometry.shape) // 256)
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


def _first_form(trial: Trial) -> Form:
    request, geometry = trial.request, trial.problem.geometry
    across, order = min(geometry.shape), request.recipe.order
    spacing = request.spacing or (8 if across >= 96 else 4 if across >= 24 else 2)
    modelled = geometry.faces is not None and order in (2, "auto")
    flux = request.discretisation == "flux" or (request.discretisation == "auto" and modelled)
    blur = 0.0 if request.recipe.smooth is not None else min(_blur(t.value) for t in trial.tracers)
    order = 2 if flux else 4 if order == "auto" else order
    physics = request.source is True, request.divergent is True
    return Form(spacing, flux, order, blur, *physics, trial.flow is not None)


def _blur(value: Array) -> float:
    """The narrowest Gaussian that leaves little white noise in the gradient."""
    steps = [a[np.isfinite(a)] for a in (value[2:] - value[:-2], value[:, 2:] - value[:, :-2])]
    if not all(map(len, steps)):
        return 0.0
    noise = 4 * filters.white_noise(value) ** 2
    signal = max(sum(np.mean(a**2) for a in steps) - noise, 0.02 * noise)
    for blur in (0.0, 0.7, 1.0, 1.5, 2.0):
        weights = filters.gaussian(blur) / filters.gaussian(blur).sum() if blur else np.ones(1)
        passed = (np.convolve(weights, [1, 0, -1]) ** 2).sum() / 2 * (weights**2).sum()
        if noise * passed <= _NOISY_GRADIENT * signal:
            return blur
    return 3.0


def _closes(trial: Trial, form: Form) -> bool:
    """Whether a model's own equation holds exactly, with enough rows to spare to prove it.

    Coarse knots cannot show this where the flow follows the contours and mu is unknown: shrinking
    both shrinks the knots' error too.
    """
    request, native = trial.request, replace(form, spacing=1)
    fixed = request.noise or request.smoothness or request.spacing not in (None, 1)
    if fixed or form.warp or form.blur or not native.native or trial.problem.geometry.faces is None:
        return False
    model = trial.model(native)
    for tracer, (change, _) in zip(trial.tracers, model.scales, strict=True):
        if filters.white_noise(tracer.rate) > _TRUNCATION * change:
            return False
    fit = trial.fit(native, _native_weights(model, None))
    tracers = [name for name, group in fit.groups.items() if group.budget is not None]
    spare = sum(fit.freedom(name).sum() for name in tracers)
    misfit = sum((fit.residuals[name] ** 2 / fit.variances[name]).sum() for name in tracers)
    return bool(spare > 50 and misfit < 2.5 * spare)


def _native_weights(model: Model, walls: Array | None) -> Weights:
    levels = [(_NATIVE_NOISE * change) ** 2 for change, _ in model.scales]
    noise = {f"tracer{k}": Noise(level, contrast=0.1) for k, level in enumerate(levels)}
    return Weights(noise=noise, walls=walls)


def _physics(trial: Trial, form: Form) -> Fit:
    """Start with a source and a divergence, and drop what the evidence does not need."""
    optional = [name for name in ("divergent", "source") if getattr(trial.request, name) == "auto"]
    full = _with(form, optional, True)
    fit = trial.after(4, full, Weights(), rewarp=True)
    if not optional:
        return fit
    plain, fit = _with(full, optional, False), trial.after(1, full, fit.weights, temper=False)
    if (rival := _closer(trial, fit, plain)) is not None:
        return rival if trial.request.spacing is None else trial.after(1, plain, rival.weights)
    for simpler in dict.fromkeys([plain, *(_with(full, [name], False) for name in optional)]):
        rival = trial.after(3, simpler, fit.weights, temper=False)
        if rival.cost < fit.cost + _DECISIVE:
            return rival
    return fit


def _closer(trial: Trial, full: Fit, plain: Form) -> Fit | None:
    """Extra fields also soak up the error of coarse knots, so try the plain form on closer ones.

    It wins if it is nearly exact and no worse or, under white noise, if it has the evidence.
    """
    white, misfit = _temper(full) < _WHITE, _misfit(full)
    rival, rows = full, sum(len(group.values) for group in full.groups.values())
    for spacing in (plain.spacing // 2, plain.spacing // 4):
        # At one knot for each cell anything can be fitted.
        if not (white or misfit < 6 * _TRUNCATION) or spacing < min(2, plain.spacing - 1):
            break
        rival = trial.after(3, replace(plain, spacing=max(spacing, 1)), rival.weights, temper=False)
        typical, largest = _misfit(rival) / misfit, _largest(rival) / _largest(full)
        if typical < 1.3 and largest < 2 and _misfit(rival) < _TRUNCATION:
            return rival
        if white and rival.cost < full.cost + _DECISIVE + _SLIGHT * rows:
            return rival
        if rival.cost > full.cost + 0.1 * rows if white else typical > 2 or largest > 2:
            break
    return None


def _with(form: Form, names: list[str], on: bool) -> Form:
    return replace(form, **dict.fromkeys(names, on))  # type: ignore[arg-type]


def _stencil(trial: Trial, fit: Fit) -> Form:
    """Compare the stencils on a patch, with knots close enough for the difference to show."""
    form, request = fit.model.form, trial.request
    orders = [2, 4, 8] if request.recipe.order == "auto" else [request.recipe.order]
    forms = [replace(form, order=order, flux=False) for order in orders]
    smooth, flux = _misfit(fit) < _TRUNCATION, replace(form, order=2, flux=True)
    if request.discretisation == "flux":
        return flux
    if request.discretisation == "auto" and 2 in orders and (smooth or form.flux):
        forms[0] = flux
    if len(forms) == 1:
        return forms[0]
    if form.blur:
        return forms[0 if form.flux else 1]
    box = _liveliest(trial.problem, _PATCH)
    patch = Trial(
        trial.problem.crop(box), request, None if trial.flow is None else crop(trial.flow, box)
    )
    known = np.isfinite([tracer.value for tracer in patch.tracers]).all(axis=0)
    patch.kept = ndimage.binary_erosion(known | patch.problem.dry)  # Cells that every form has.
    spacing = min(form.spacing, 2 if fit.model.fields == 1 else 4)
    start = patch.after(
        2, replace(forms[0], spacing=spacing), fit.weights.anywhere().untempered(), False
    )
    costs = [patch.after(2, replace(f, spacing=spacing), start.weights, False).cost for f in forms]
    # Smooth data hide a stencil's error, so failing evidence they get a high order; rough, a low.
    modelled = trial.problem.geometry.faces is not None
    handicaps = (-1 if smooth else 1) * _DECISIVE * np.arange(len(forms))
    if forms[0].flux and smooth:  # A model's grid speaks for its scheme; without, the data must.
        handicaps[0] = np.count_nonzero(patch.kept) * (-0.1 if modelled else 1.0)
    return forms[int(np.argmin(costs + handicaps))]


def _spacing(trial: Trial, form: Form, fit: Fit, across: int) -> tuple[Form, Weights]:
    """Halve the knots' spacing while that reveals signal, and not merely correlated error.

    A large scene that is fitted exactly gets wider knots instead.
    """
    if form != fit.model.form:
        fit = trial.after(2, form, fit.weights)
    request, finest = trial.request, 1 if form.flux and not (form.warp or form.blur) else 2
    finest = request.spacing or (4 if fit.model.fields > 1 else finest)
    if replace(form, spacing=finest).native and not (request.noise or request.smoothness):
        if _misfit(fit) < _TRUNCATION and _temper(fit) > _WHITE and _largest(fit) < 0.25:
            return replace(form, spacing=1), _native_weights(fit.model, fit.weights.walls)
    widest = request.spacing or across / _ENOUGH_KNOTS
    while _misfit(fit) < _OVERSAMPLED and 2 * form.spacing <= widest:
        rival = trial.after(2, replace(form, spacing=2 * form.spacing), fit.weights)
        if _misfit(rival) > _OVERSAMPLED:
            break
        form, fit = rival.model.form, rival
    while form.spacing > finest:
        finer, misfit = replace(form, spacing=form.spacing // 2), _misfit(fit)
        exact = misfit < _NEARLY_EXACT
        if exact and across / form.spacing >= _ENOUGH_KNOTS:
            break
        if fit.model.fields > 1 and misfit > _TRUNCATION and _temper(fit) > 2:
            break  # The equation is at fault, not the knots.
        rival = trial.after(3, finer, fit.weights.untempered())
        white = _temper(rival) < _WHITE and (finer.spacing >= 4 or _whiter(trial, fit, rival))
        if not (
            _misfit(rival) < misfit / 1.8 or white or (misfit < _TRUNCATION and finer.spacing >= 4)
        ):
            break
        form, fit = finer, rival
    return form, fit.weights


def _whiter(trial: Trial, fit: Fit, rival: Fit) -> bool:
    """Under white noise the evidence can be taken at its word."""
    coarse, fine = (
        trial.after(1, f.model.form, f.weights.untempered(), False) for f in (fit, rival)
    )
    return fine.cost < coarse.cost - _DECISIVE


def _misfit(fit: Fit) -> float:
    """The worst tracer's typical noise, over its change."""
    scales = enumerate(fit.model.scales)
    return max(fit.weights.noise[f"tracer{k}"].level ** 0.5 / change for k, (change, _) in scales)


def _largest(fit: Fit) -> float:
    """The worst tracer's rms residual over its change, which no weight has damped."""
    residuals = [(fit.residuals[f"tracer{k}"], s[0]) for k, s in enumerate(fit.model.scales)]
    return max(float(np.sqrt(np.mean(r**2)) / change) for r, change in residuals if len(r))


def _temper(fit: Fit) -> float:
    return max(noise.temper for noise in fit.weights.noise.values())
