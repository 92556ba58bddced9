"""Reading a posterior: maps of the flow and its variance, and draws of its error, at any times."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .. import faces
from ..geometry import Array
from ..linalg.splines import Knots
from . import forecast
from .draws import StateDraws
from .inference.places import Places
from .inference.posterior import Posterior
from .inference.state import State, Term
from .models.model import Estimate, Model
from .models.smoothness import smoothness
from .observations import residuals
from .observations.tracer import TracerRows, tracer_equations
from .solution import Solution
from .streamfunction import nearest_streamfunction, streamfunction
from .terms import sea_level
from .terms.decay import DECAY, Decay
from .terms.diffusivity import MU, MU_MAP
from .terms.source import Source
from .terms.unobserved import Key, RandomEddies
from .terms.wind import WindDrift


def read(
    model: Model, posterior: Posterior, estimate: Estimate, seconds: Array, keys: Sequence[Key]
) -> Solution:
    """The (time, y, x) maps at some `seconds` on the problem's clock, and a draw for each key.

    Each variance is the posterior's plus that of the estimate's representation error. Times that
    lie past the images are forecast.
    """
    state = posterior.state
    tracers = tracer_equations(posterior)
    mean, form = estimate.mean, estimate.form
    out = Solution(estimate.status, order=form.order, time_degree=estimate.time_degree)
    out.model = replace(model, form=form)
    prior = _forgetting(model, state, mean) if state.problem.lead(seconds).any() else None
    out.draws = StateDraws.of(posterior, estimate.unobserved, prior, keys) if keys else None
    out.noise = [posterior.noise[name].level ** 0.5 for name in tracers]
    out.smoothness = smoothness(posterior, posterior.hyperparameters)
    known = estimate.residual
    out.relative_residual = residuals.relative_residual(posterior) if known is None else known
    out.slices = len(state.problem.seconds)
    if MU in posterior.priors:
        out.mu, out.mu_error = _number(posterior, estimate, MU)
    decays = [f"{DECAY} {k}" for k in range(len(tracers))]
    out.decay = [_number(posterior, estimate, k) if k in posterior.priors else None for k in decays]
    out.maps = _flow_maps(posterior, estimate, seconds)
    if estimate.unseen is not None:
        out.maps["unseen"] = np.repeat(estimate.unseen[None] * 1.0, len(seconds), axis=0)
    if state.problem.heights is not None:
        out.maps |= _sea_level_maps(posterior, estimate, seconds)
    if model.request.staggered:
        out.maps |= _sides(state, mean, seconds)
    if MU_MAP in posterior.priors:
        out.maps |= _diffusivity_maps(posterior, estimate, seconds)
        out.mu, out.mu_error = (
            float(a[0][~state.problem.dry].mean())
            for a in (out.maps["mu_map"], out.maps["mu_variance"] ** 0.5)
        )
    if prior is not None:
        _look_ahead(out, state, mean, seconds, prior)
    sources = state.only(mean, lambda term: isinstance(term, Source))
    # A decay acts on the departure from a level, so the loss of that level is in the even source.
    losses = {
        t.tracer: t.level * state.field(mean, t.name).item()
        for t in state.terms
        if isinstance(t, Decay)
    }
    for k, (name, equation) in enumerate(tracers.items()):
        misfit = np.where(equation.valid, posterior.residuals[name], np.nan)
        out.maps[f"misfit{k}"] = _at_times(misfit, equation, seconds)
        if any(isinstance(term, Source) for term in state.terms):
            source = losses.get(k, 0.0) - equation.design.predict(sources)
            out.maps[f"source{k}"] = _at_times(source, equation, seconds)
    return out


def _number(posterior: Posterior, estimate: Estimate, name: str) -> tuple[float, float]:
    """The value of a term that is one number, and its standard deviation."""
    state, of_modes = posterior.state, np.sum(np.square(estimate.unobserved.modes), axis=0)
    variance = posterior.covariance[state.layout.diagonal] + of_modes
    return state.field(estimate.mean, name).item(), state.field(variance, name).item() ** 0.5


def _flow_maps(posterior: Posterior, estimate: Estimate, seconds: Array) -> dict[str, Array]:
    """The velocity, its variance and psi, with any divergent flow and wind drift by themselves."""
    state, unobserved, maps = posterior.state, estimate.unobserved, {}
    wanted: dict[str, Callable[[Term], bool]] = {"": lambda term: True}
    if any(term.diverges for term in state.terms):
        wanted["_divergent"] = lambda term: term.diverges
    if any(isinstance(term, WindDrift) for term in state.terms):
        wanted["_drift"] = lambda term: isinstance(term, WindDrift)
    of_eddies = unobserved.eddies.variance()
    for k, name in enumerate("uv"):
        component = state.component(seconds, k)
        for suffix, kept in wanted.items():
            maps[name + suffix] = component.predict(state.only(estimate.mean, kept))
        maps[f"{name}_variance"] = (
            component.variances(posterior.covariance)
            + sum(component.predict(mode) ** 2 for mode in unobserved.modes)
            + of_eddies[k]
        )
    flow = np.array([maps["u"], maps["v"]])
    if (floor := state.problem.grid.floor) is not None:  # psi is that of the depth times the flow.
        over = state.problem.with_grid(depth=floor, mean_depth=float(np.nanmean(floor)))
        return maps | {"psi": nearest_streamfunction(over, estimate.form.spacing, flow)}
    return maps | {
        "psi": streamfunction(state, estimate.mean, estimate.form.spacing, seconds, flow)
    }


def _sea_level_maps(posterior: Posterior, estimate: Estimate, seconds: Array) -> dict[str, Array]:
    """(time, y, x): the sea level and its variance. Past the images it stays as it last was."""
    state, unobserved = posterior.state, estimate.unobserved
    design = state.sea_level(state.cells(np.clip(seconds, *state.problem.seconds[[0, -1]])))
    variance = design.variances(posterior.covariance)
    variance += sum(design.predict(mode) ** 2 for mode in unobserved.modes)
    changed = sea_level.CHANGE * sea_level.share_changed(state.problem.lead(seconds))
    return {
        "sea_level": design.predict(estimate.mean),
        "level_variance": variance + changed[:, None, None] ** 2,
    }


def _sides(state: State, mean: Array, seconds: Array) -> dict[str, Array]:
    """(time, y, x) maps of the transport through each cell's sides; NaN in a forecast.

    It is the difference of psi between their corners, so there is none unless every flow has a psi.
    """
    y, x = state.geometry.axes
    corners = Places(state.geometry, state.depth, seconds, y.edges, x.edges)
    if not all(term.streamfunction(corners) for term in state.terms if term.moves):
        return {}
    readings = [term.streamfunction(corners) for term in state.terms]
    psi = state.design(corners, readings).predict(mean)
    psi[state.problem.lead(seconds) != 0] = np.nan
    return faces.through_sides(psi)


def _diffusivity_maps(posterior: Posterior, estimate: Estimate, seconds: Array) -> dict[str, Array]:
    """(time, y, x) maps of mu and its variance. A negative mu becomes 0, with a wider error."""
    state, at = posterior.state, posterior.state.cells(seconds)
    design = state.design(
        at, [[(at.tables(t.basis), 1.0)] * (t.name in (MU, MU_MAP)) for t in state.terms]
    )
    mu = design.predict(estimate.mean)
    variance = design.variances(posterior.covariance) + np.minimum(mu, 0.0) ** 2
    variance += sum(design.predict(mode) ** 2 for mode in estimate.unobserved.modes)
    return {"mu_map": np.maximum(mu, 0.0), "mu_variance": variance}


def _forgetting(model: Model, state: State, mean: Array) -> forecast.Forgetting:
    """The random eddies that take a fit's place as a forecast goes on, and how soon they do."""
    flow = state.flow(mean, np.zeros(1))[:, 0]
    speed, length = forecast.eddy_scales(state, flow)
    variance, memory = model.climate(state, flow, length / (speed + 1e-300))
    return forecast.Forgetting(RandomEddies.of(state, variance, 2 * length, memory / 4), memory)


def _look_ahead(
    out: Solution, state: State, mean: Array, seconds: Array, prior: forecast.Forgetting
) -> None:
    """Turn the maps at those times that lie past the images into forecasts."""
    assert out.model is not None
    leads, of_prior = state.problem.lead(seconds), prior.eddies.variance()
    for k in np.flatnonzero(leads):
        changes = forecast.change(state, mean, seconds[k], prior.memory, out.model.form.spacing)
        for name in changes.keys() & out.maps.keys():
            out.maps[name][k] += changes[name]
        kept = prior.kept(leads[k]) ** 2
        for name, variance in zip(("u_variance", "v_variance"), of_prior, strict=True):
            out.maps[name][k] = kept * out.maps[name][k] + (1 - kept) * variance


def _at_times(maps: Array, equation: TracerRows, seconds: Array) -> Array:
    """(step, y, x) maps of an equation, interpolated to some times. A NaN takes its neighbour."""
    if len(maps) == 1:
        return np.repeat(maps, len(seconds), axis=0)
    table = Knots(tuple(equation.slopes.at.seconds), 1).values(seconds)
    index, weights = table.index, table.weights
    before, after, share = maps[index[:, 0]], maps[index[:, 1]], weights[:, 1, None, None]
    return np.where(
        np.isnan(before + after), np.fmax(before, after), before + share * (after - before)
    )
