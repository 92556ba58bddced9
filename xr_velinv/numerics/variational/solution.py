"""A fit as maps, with errors that allow for what the model leaves out."""

from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array
from ..problem import Fitted, Problem, Seeds, Status
from . import learning, rows
from .fit import Fit
from .kriging import krige, observed
from .model import PHI, PSI, Group, Model
from .settings import Form, Noise, Weights
from .trial import Trial
from .uncertainty import UNTRACKED, least_temper, unseen_variance

_SHORTFALL = 0.25  # Empirical, like the constants of `uncertainty`.


@dataclass
class Solution(Fitted):
    """`maps` has u, v, their variances, psi, and each tracer's source and misfit, land included."""

    form: Form = Form()
    maps: dict[str, Array] = field(default_factory=dict)
    noise: list[float] = field(default_factory=list)
    smoothness: float = np.nan
    seeds: Seeds = field(default_factory=Seeds.none)
    seed_misfit: Array = field(default_factory=lambda: np.empty(0))


def summarise(trial: Trial, fit: Fit) -> Solution:
    model, problem, form = fit.model, trial.problem, fit.model.form
    out = Solution(Status(0), order=form.order, form=form)
    out.time_degree = max(tracer.degree for tracer in trial.tracers)
    if problem.mu is None:
        out.mu, out.mu_error = (
            fit.solution[-1],
            np.sqrt(fit.covariance.border[-1, -1]) * least_temper(fit),
        )
    out.noise = [fit.weights.noise[f"tracer{k}"].level ** 0.5 for k in range(len(trial.tracers))]
    out.smoothness = learning.smoothness(model, fit.weights)
    out.seed_misfit = fit.residuals.get("seeds", out.seed_misfit)
    found = fit.velocity(errors=True)
    velocity = found[:2] + (0 if problem.background is None else problem.background)
    out.status, unseen = unseen_variance(trial, fit, velocity, found[2:])
    out.maps, seeds = _fields(fit), problem.seeds
    if not out.status and _disagree(seeds, out.seed_misfit):
        out.status |= Status.SEEDS_DISAGREE
    out.maps |= {"u": velocity[0], "v": velocity[1]}
    if len(seeds) and (form.divergent or out.status & UNTRACKED):
        size = float(np.mean(unseen[:, ~problem.dry]))
        unseen = unseen * _follow_seeds(out, problem, size, shortfall(fit, found))
    out.maps |= {"u_variance": found[2] + unseen[0], "v_variance": found[3] + unseen[1]}
    return out


def _disagree(seeds: Seeds, misfit: Array) -> bool:
    """Whether most seeds are missed by about their typical speed."""
    if len(seeds) < 4:
        return False
    return bool(np.mean(misfit**2 > 0.7 * np.median(seeds.value**2) + 4 * seeds.error**2) > 0.5)


def shortfall(fit: Fit, found: Array) -> Array:
    """One standard deviation of the (2, y, x) flow that a source may have taken up.

    `found` is the fit's u, v and their variances. The shortfall is a share of the velocity that
    grows with its posterior error, and levels off in strong currents, whose fronts show them well.
    """
    form, problem = fit.model.form, fit.model.problem
    if not (form.source and form.divergent) or problem.background is not None:
        return np.zeros_like(found[:2])
    power, variance = (found[:2] ** 2).sum(axis=0), found[2:].sum(axis=0)
    loose = np.minimum(variance / (np.median(variance[~problem.dry]) + 1e-300), 9.0)
    strong = power / (power[~problem.dry].mean() + 1e-300)
    return _SHORTFALL * found[:2] * np.sqrt(loose / (1 + 2 * strong))


def _follow_seeds(out: Solution, problem: Problem, variance: float, pattern: Array) -> Array:
    """Correct a divergent flow towards the seeds. Returns the share of `variance` that is left."""
    seeds, geometry = problem.seeds, problem.geometry
    change, left = krige(seeds, -out.seed_misfit, max(variance, 1e-100), pattern, geometry)
    if out.form.divergent:
        for name in ("u", "v", "u_divergent", "v_divergent"):
            out.maps[name] = out.maps[name] + change["uv".index(name[0])]
        out.seed_misfit = out.seed_misfit + observed(change, seeds, geometry)
    return left


def _fields(fit: Fit) -> dict[str, Array]:
    model, shape = fit.model, fit.model.geometry.shape
    j, i = model.cells(np.ones(shape, bool))

    def mapped(values: Array, j: Array = j, i: Array = i) -> Array:
        out = np.full(shape, np.nan)
        out[j, i] = values
        return out

    maps = {"psi": mapped(rows.predict(model.field(j, i, PSI), fit.solution))}
    if model.problem.background is not None:
        maps["psi"] += mapped(rows.predict(model.field(j, i, PSI), _background_psi(fit)))
    if model.form.divergent:
        only = np.zeros(model.size)
        only[PHI : -model.border : model.fields] = fit.solution[PHI : -model.border : model.fields]
        for k, name in enumerate(("u_divergent", "v_divergent")):
            maps[name] = mapped(rows.predict(model.component(j, i, 1.0 - k, float(k)), only))
    for k in range(len(model.budgets)):
        own = fit.groups[f"tracer{k}"].rows
        maps[f"misfit{k}"] = mapped(fit.residuals[f"tracer{k}"], own.j, own.i)
        if model.form.source:
            source = model.field(j, i, model.priors[f"source{k}"].field)
            maps[f"source{k}"] = mapped(rows.predict(source, fit.solution))
    return maps


def _background_psi(fit: Fit) -> Array:
    """The coefficients of the flow that is nearest to the background."""
    model: Model = fit.model
    j, i = model.cells(~model.problem.dry)
    background = np.asarray(model.problem.background)
    groups = {
        str(k): Group(model.component(j, i, 1.0 - k, float(k)), background[k, j, i]) for k in (0, 1)
    }
    noise = Noise(1e-6 * (np.mean(background**2) + model.speed**2))
    return Fit(model, groups, Weights(noise=dict.fromkeys(groups, noise))).solution
