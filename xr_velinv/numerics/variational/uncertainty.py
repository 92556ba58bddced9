"""The error that a posterior leaves out, and the scenes in which a tracer is blind."""

import numpy as np
from scipy import ndimage

from .. import filters
from ..geometry import Array, transform
from ..problem import Problem, Status
from .fit import Fit
from .trial import Trial

# Empirical, from ocean models: the share of the speed that is wrong where the equation is
# inexact, and the correlated misfit (over the advection) from which it counts as inexact.
_STRUCTURAL_SHARE, _INEXACT = 0.25, 0.02
_INFLATION = 1.5  # Empirical too: the power of the tempering that multiplies the variance.
_IN_CURRENTS = 0.7  # And the power of the local kinetic energy, over the mean, that does.
_UNSEEN_CURRENT = 0.12  # m/s in each component, where the tracer does not show the flow.
_WEAKEST_ADVECTION = 0.12  # Over the sources and correlated errors that compete with it.
_LOST = ((4, 0.15), (25, 0.005))  # Cells between slices, and the correlated misfit with them.
_OCEAN_CELL = 10.0  # m. A finer grid may be a tank's, where no current is ordinary.
_STRAIGHT = 1e-4  # Variance of the contours' direction, in square radians, that shows nothing.
UNTRACKED = Status.WEAK_ADVECTION | Status.SLICES_TOO_FAR_APART


def unseen_variance(
    trial: Trial, fit: Fit, velocity: Array, variance: Array
) -> tuple[Status, Array]:
    """The variance that the posterior lacks, and the reason if the tracer is blind.

    Errors that are correlated from cell to cell are partly taken for flow, and leave no residual.
    """
    problem, status = trial.problem, Status(0)
    power = np.mean(velocity[:, ~problem.dry] ** 2) + 1e-300
    extra = (least_temper(fit) ** _INFLATION - 1) * variance
    advection, inexactness = zip(
        *(_balance(trial, fit, k) for k in range(len(trial.tracers))), strict=True
    )
    usual = _UNSEEN_CURRENT**2 * (max(problem.geometry.spacing) >= _OCEAN_CELL)
    structural = _STRUCTURAL_SHARE * min(1.0, min(inexactness) / _INEXACT)
    unseen = extra / (1 + 2 * extra / power) + structural**2 * max(power, usual)
    unseen += (variance + unseen) * (_liveliness(velocity, problem.dry) ** _IN_CURRENTS - 1)
    along = _blind_direction(trial, fit)
    if along is not None:
        status |= Status.ALONG_CONTOUR_FLOW_UNKNOWN
        unseen += np.maximum(
            (along[:, None, None] * fit.model.priors["psi"].spread) ** 2 - variance, 0
        )
    elif max(advection) < _WEAKEST_ADVECTION:
        status |= Status.WEAK_ADVECTION
    elif power < _UNSEEN_CURRENT**2 and _loses_track(problem, min(inexactness)):
        status |= Status.SLICES_TOO_FAR_APART
    if status & UNTRACKED:
        unseen += max(_UNSEEN_CURRENT**2, power)
    return status, unseen


def _liveliness(velocity: Array, dry: Array) -> Array:
    """The mean square speed nearby over the scene's, or 1 if that is more.

    A strong current draws the tracer's contours out along itself, where they cannot show it.
    """
    power, width = np.where(dry, 0.0, (velocity**2).sum(axis=0)), max(3, min(dry.shape) // 12)
    for _ in range(2):
        power = ndimage.uniform_filter(power, width, mode="reflect")
    return np.maximum(power / (power[~dry].mean() + 1e-300), 1.0)


def least_temper(fit: Fit) -> float:
    return min(fit.weights.noise[f"tracer{k}"].temper for k in range(len(fit.model.budgets)))


def _loses_track(problem: Problem, inexactness: float) -> bool:
    """Whether an ordinary current would carry features out of recognition between slices.

    What is followed then is the slow drift of fronts, which the water runs along.
    """
    if problem.tendency is not None or max(problem.geometry.spacing) < _OCEAN_CELL:
        return False
    cells = _UNSEEN_CURRENT * np.diff(problem.seconds).min() / max(problem.geometry.spacing)
    return any(cells > far and inexactness > loose for far, loose in _LOST)


def _balance(trial: Trial, fit: Fit, k: int) -> tuple[float, float]:
    """A tracer's advection over what competes with it, and its correlated misfit over advection."""
    name, model = f"tracer{k}", fit.model
    group, budget = fit.groups[name], model.budgets[k]
    if not len(group.values):
        return 0.0, np.inf
    at, noise = (group.rows.j, group.rows.i), fit.weights.noise[name]
    source = fit.part(name, f"source{k}")
    advection = fit.part(name, "psi") + fit.part(name, "phi")
    if model.problem.background is not None:
        rates = transform(model.geometry.inverse, *model.problem.background)
        advection += (rates[0] * budget.by_xi + rates[1] * budget.by_eta)[at]
    size, sources, rate, misfit = (
        np.sqrt(np.mean(a**2))
        for a in (advection, source, trial.tracers[k].rate[at], fit.residuals[name])
    )
    misfit = min(misfit, 5 * noise.level**0.5)  # Outliers are no rivals.
    correlated = np.sqrt(1 - noise.temper**-0.5)
    rivals = max(np.hypot(sources, misfit * correlated), 0.02 * rate, 0.02 * model.scales[k][0])
    return float(size / rivals), float(noise.level**0.5 * correlated / (size + 1e-300))


def _blind_direction(trial: Trial, fit: Fit) -> Array | None:
    """The direction of contours that are straight and parallel, if nothing else helps."""
    model, problem = fit.model, trial.problem
    if problem.land.any() or trial.anchors is not None:
        return None
    seen, unseen = np.zeros((2, 2)), _STRAIGHT
    for k, budget in enumerate(model.budgets):
        # Noise does not carry over four cells; the contours' bends do.
        gradient = np.array(
            transform(model.geometry.inverse.swapaxes(0, 1), budget.by_xi, budget.by_eta)
        )
        gradient = (
            np.where(ndimage.binary_erosion(budget.valid), gradient, 0.0) / model.scales[k][1]
        )
        lag = min(3 + int(4 * model.form.blur), min(budget.valid.shape) // 2)
        first, second = (
            gradient[:, lag:, lag:].reshape(2, -1),
            gradient[:, :-lag, :-lag].reshape(2, -1),
        )
        flat = gradient.reshape(2, -1)
        whole = np.linalg.eigvalsh(flat @ flat.T / flat.shape[1])
        noise = (
            filters.white_noise(trial.tracers[k].value)
            / min(model.geometry.spacing)
            / model.scales[k][1]
        ) ** 2
        if whole[0] > 2 * noise + _STRAIGHT:
            return None
        seen += (first @ second.T + second @ first.T) / (2 * first.shape[1])
        unseen += 0.2 * whole[0]
    sizes, directions = np.linalg.eigh(seen)
    along = directions[:, 0]
    measured = np.abs(problem.seeds.along_x * along[0] + problem.seeds.along_y * along[1]) > 0.1
    return along if abs(sizes[0]) < unseen and not measured.any() else None
