"""A posterior and its representation error as maps and draws, at some times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry import Array
from ..linalg.splines import Knots
from .inference.posterior import Posterior
from .inference.prior import Prior, smooth, uniform
from .inference.state import State, Term
from .models.model import Conclusion, Model
from .models.smoothness import smoothness
from .observations import residuals
from .observations.tracer import TracerEquation, tracer_equations
from .settings import Form
from .solution import Solution
from .terms.bases import CONSTANT, SCALAR, in_space
from .terms.diffusivity import MU
from .terms.drift import uniform_flow
from .terms.flow import Flow
from .terms.source import Source
from .terms.unobserved import Key, Unobserved
from .terms.wind import WindDrift

_ANY_SPEED = 100.0  # m/s: a prior that constrains nothing.


@dataclass(frozen=True)
class StateDraws:
    """Draws as vectors of a state's unknowns, which are small and can be read at any time.

    Those of the posterior are (key, unknown), and each window has its own. The random numbers of
    the unobserved terms depend on the key alone, so neighbouring windows have them in common.
    """

    state: State
    keys: Sequence[Key]
    of_posterior: Array
    unobserved: Unobserved

    @classmethod
    def of(cls, posterior: Posterior, unobserved: Unobserved, keys: Sequence[Key]) -> "StateDraws":
        """Slices that are solved one by one use the same noise, so that a draw does not jump."""
        state, problem = posterior.state, posterior.state.problem
        varies = any(term.basis[0].count > 1 for term in state.terms)
        window = int(problem.instant * varies) % 2**32
        white = (
            np.random.default_rng([*key, 0, window]).normal(size=state.layout.size) for key in keys
        )
        return cls(
            state, keys, np.array([posterior.factor.draw(a) for a in white], np.float32), unobserved
        )

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        keys, modes = self.keys[which], self.unobserved.modes
        vectors = share**0.5 * self.of_posterior[which].astype(float)
        if modes:
            factors = [np.random.default_rng([*key, 1]).normal(size=len(modes)) for key in keys]
            vectors += share * np.array(factors) @ modes
        now = np.array([instant - self.state.problem.instant])
        flows = np.stack(
            [self.state.component(now, k).predict_each(vectors) for k in (0, 1)], axis=1
        )
        for k, eddies in enumerate(self.unobserved.eddies):
            flows += share * eddies.draws([(*key, 2 + k) for key in keys], instant)
        return flows


def read(
    model: Model, posterior: Posterior, conclusion: Conclusion, seconds: Array, keys: Sequence[Key]
) -> Solution:
    """The maps at some `seconds` on the problem's clock, and a draw for each key."""
    state, tracers, (mean, unobserved, status, form, degree, _) = (
        posterior.state,
        tracer_equations(posterior),
        conclusion,
    )
    out = Solution(status, order=form.order, time_degree=degree, model=replace(model, form=form))
    out.draws = StateDraws.of(posterior, unobserved, keys) if keys else None
    out.noise = [posterior.noise[name].level ** 0.5 for name in tracers]
    out.smoothness = smoothness(posterior, posterior.hyperparameters)
    out.relative_residual, out.slices = (
        residuals.relative_residual(posterior),
        len(state.problem.seconds),
    )
    if MU in posterior.priors:
        variance = posterior.covariance[state.layout.diagonal] + np.sum(
            np.square(unobserved.modes), axis=0
        )
        out.mu, out.mu_error = state.field(mean, MU).item(), state.field(variance, MU).item() ** 0.5
    out.maps = _flow_maps(posterior, conclusion, seconds)
    sources = state.only(mean, lambda term: isinstance(term, Source))
    for k, (name, equation) in enumerate(tracers.items()):
        misfit = np.where(equation.valid, posterior.residuals[name], np.nan)
        out.maps[f"misfit{k}"] = _at_times(misfit, equation, seconds)
        if form.source:
            out.maps[f"source{k}"] = _at_times(-equation.design.predict(sources), equation, seconds)
    return out


def _flow_maps(posterior: Posterior, conclusion: Conclusion, seconds: Array) -> dict[str, Array]:
    """The velocity, its variance and psi, with any divergent flow and wind drift by themselves."""
    state, unobserved, maps = posterior.state, conclusion.unobserved, {}
    twice = conclusion.counted_twice(seconds)
    wanted: dict[str, Callable[[Term], bool]] = {"": lambda term: True}
    if conclusion.form.divergent:
        wanted["_divergent"] = lambda term: term.diverges
    if any(isinstance(term, WindDrift) for term in state.terms):
        wanted["_drift"] = lambda term: isinstance(term, WindDrift)
    for k, name in enumerate("uv"):
        component = state.component(seconds, k)
        for suffix, kept in wanted.items():
            maps[name + suffix] = component.predict(state.only(conclusion.mean, kept))
            if twice is not None:
                maps[name + suffix] -= twice[1][:, None, None] * component.predict(
                    state.only(twice[0], kept)
                )
        maps[f"{name}_variance"] = (
            component.variances(posterior.covariance)
            + sum(component.predict(mode) ** 2 for mode in unobserved.modes)
            + sum(eddies.variance[k] for eddies in unobserved.eddies)
        )
    return maps | {"psi": _streamfunction(state, conclusion.mean, conclusion.form, seconds, maps)}


def _at_times(maps: Array, equation: TracerEquation, seconds: Array) -> Array:
    """An equation's maps, interpolated to other times. Where one neighbour is NaN, the other."""
    if len(maps) == 1:
        return np.repeat(maps, len(seconds), axis=0)
    table = Knots(tuple(equation.slopes.at.seconds), 1).values(seconds)
    index, weights = table.index, table.weights
    before, after, share = maps[index[:, 0]], maps[index[:, 1]], weights[:, 1, None, None]
    return np.where(
        np.isnan(before + after), np.fmax(before, after), before + share * (after - before)
    )


def _streamfunction(
    state: State, solution: Array, form: Form, seconds: Array, maps: dict[str, Array]
) -> Array:
    """The terms' own if each has one; otherwise that of the nearest flow without divergence."""
    if all(term.streamfunction(state.cells(seconds)) for term in state.terms if term.moves):
        return _psi(state, solution, seconds)
    problem, now = state.problem, np.zeros(1)
    basis = CONSTANT, *in_space(problem.geometry, max(form.spacing, 2))
    weak = Prior(smooth(_ANY_SPEED, form.spacing * max(problem.geometry.spacing)), 1)
    plain = State(
        problem, [Flow("flow", basis, weak), *uniform_flow(SCALAR, Prior(uniform(_ANY_SPEED)))]
    )
    components, water = [plain.component(now, k) for k in (0, 1)], ~problem.dry[None] * 1.0
    matrix, right = np.zeros(plain.layout.entries), np.zeros(plain.layout.size)
    for component in components:
        component.add_normal(water, matrix)
    for term in plain.terms:
        plain.penalties[term.name].add(term.prior, matrix, right)
    plain.penalties["flow"].pin(matrix)
    factor, found = plain.layout.factorise(matrix), []
    for velocity in zip(maps["u"], maps["v"], strict=True):
        right[:] = 0.0
        for component, values in zip(components, velocity, strict=True):
            component.add_transposed(water * values, right)
        found.append(_psi(plain, factor.solve(right), now)[0])
    return np.array(found)


def _psi(state: State, solution: Array, seconds: Array) -> Array:
    at = state.cells(seconds)
    return state.design(at, [term.streamfunction(at) for term in state.terms]).predict(solution)
