"""A posterior as maps, at some times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ...geometry import Array
from ...interpolation import interpolate
from ...linalg.splines import Knots
from ...problem import Fitted, Problem, Seeds, Status
from .. import constants, recipes
from ..inference.model import Model, Part
from ..inference.posterior import Posterior
from ..inference.prior import Prior, smooth, uniform
from ..parts.bases import CONSTANT, UNIFORM, in_space
from ..parts.flow import Flow, UniformFlow
from ..parts.source import Source
from ..parts.wind import WindDrift
from ..rows.tracer import TracerRows, tracer_rows
from ..settings import Form
from . import closure, diagnosis, snapshot
from .smoothness import smoothness
from .unresolved import ocean_variances

_Item = TypeVar("_Item")


@dataclass
class Solution(Fitted):
    """`maps` are (time, y, x), land included.

    They are u, v, their posterior variances, psi, the divergent flow if there is any, and each
    tracer's source and misfit. `openness`, `truncated`, `hidden` and `leaning` are those of
    `closure`, and `slices` counts those used. `filled` is (tracer, value or error, y, x).
    """

    form: Form = Form()
    maps: dict[str, Array] = field(default_factory=dict)
    noise: list[float] = field(default_factory=list)
    smoothness: float = np.nan
    openness: float = np.nan
    truncated: bool = False
    hidden: bool = False
    leaning: bool = False
    slices: int = 0
    filled: Array | None = None
    seeds: Seeds = field(default_factory=Seeds.none)
    seed_misfit: Array = field(default_factory=lambda: np.empty(0))

    def at(self, k: int) -> "Solution":
        """A copy for one of its times, with (y, x) maps."""
        return replace(self, maps={name: maps[k].copy() for name, maps in self.maps.items()})


def summarise(fit: Posterior, form: Form, seconds: Array) -> Solution:
    model, tracers = fit.model, tracer_rows(fit)
    out = Solution(Status(0), order=form.order, form=form, slices=len(model.problem.seconds))
    out.noise = [fit.noise[name].level ** 0.5 for name in tracers]
    out.smoothness = smoothness(fit, fit.weights)
    out.openness = closure.openness(fit, typical=False)
    plain = not (form.native or form.source or form.divergent or form.ocean)
    out.truncated = plain and closure.is_truncation(fit)
    # Sources that do a fair part of advection's work, and yet leave the budget open, stand in for
    # a wrong equation.
    closed = out.openness <= constants.SEA_CLOSURE * constants.EXACT_CLOSURE
    free = form.source and not form.ocean and not closed
    out.leaning = free and closure.sources_exceed(fit, constants.LOOSE_CLOSURE)
    out.hidden = form.ocean and closure.is_hidden(fit)
    if recipes.MU in fit.priors:
        place = model.layout.starts[list(fit.priors).index(recipes.MU)]
        out.mu, out.mu_error = (
            fit.solution[place],
            fit.covariance[model.layout.diagonal[place]] ** 0.5,
        )
        # The ocean prior's mixing is assumed, so it is known only in size.
        out.mu_error = (
            out.mu if form.ocean else out.mu_error * min(fit.noise[k].temper for k in tracers)
        )
    out.maps = _flow_maps(fit, form, seconds)
    if form.ocean:
        out.maps |= ocean_variances(fit, form, out.maps, out.openness)
    sources = model.only(fit.solution, lambda part: isinstance(part, Source))
    for k, (name, rows) in enumerate(tracers.items()):
        out.maps[f"misfit{k}"] = _at_times(
            np.where(rows.valid, fit.residuals[name], np.nan), rows, seconds
        )
        if form.source:
            out.maps[f"source{k}"] = _at_times(-rows.design.predict(sources), rows, seconds)
    out.status, blind = diagnosis.diagnose(fit, form)
    for name, least in zip(("u_variance", "v_variance"), blind, strict=True):
        out.maps[name] = np.maximum(out.maps[name], least)
    return out


def heaviest(weighted: Sequence[tuple[float, _Item]]) -> _Item:
    """Of the one or two stretches that answer for a slice, the one that counts most."""
    return max(weighted, key=lambda each: each[0])[1]


def blended(solutions: Sequence[tuple[float, Solution]]) -> Solution:
    """The weighted mean of one slice's answers, with the settings and the status of the heaviest.

    Their errors are mostly the same ones, so the variances are averaged too.
    """
    first = heaviest(solutions)
    if len(solutions) == 1:
        return first
    weights = np.array([weight for weight, _ in solutions])

    def mean(arrays: list[Array]) -> Array:
        shares = np.isfinite(arrays) * weights.reshape(-1, *[1] * arrays[0].ndim)
        total = shares.sum(axis=0)
        return (np.nan_to_num(arrays) * shares).sum(axis=0) / np.where(total > 0, total, np.nan)

    maps = {
        name: mean([each.maps.get(name, own) for _, each in solutions])
        for name, own in first.maps.items()
    }
    filled = [each.filled for _, each in solutions if each.filled is not None]
    return replace(first, maps=maps, filled=mean(filled) if filled else None)


def at_seeds(maps: dict[str, Array], problem: Problem, seeds: Seeds) -> tuple[Array, Array]:
    """The value for each observation on one slice's maps, and that value's variance."""
    place = problem.geometry, seeds.xi, seeds.eta
    u, v = interpolate(np.array([maps["u"], maps["v"]]), *place, 3)
    of_u, of_v = interpolate(np.array([maps["u_variance"], maps["v_variance"]]), *place, 1)
    return seeds.of(u, v), np.maximum(of_u * seeds.along_x**2 + of_v * seeds.along_y**2, 0)


def _at_times(maps: Array, rows: TracerRows, seconds: Array) -> Array:
    """Maps at the rows' times, interpolated to others. Where one neighbour is NaN, the other."""
    if len(maps) == 1:
        return np.repeat(maps, len(seconds), axis=0)
    table = Knots(tuple(rows.imprint.at.seconds), 1).values(seconds)
    index, weights = table.index, table.weights
    before, after, share = maps[index[:, 0]], maps[index[:, 1]], weights[:, 1, None, None]
    return np.where(
        np.isnan(before + after), np.fmax(before, after), before + share * (after - before)
    )


def _flow_maps(fit: Posterior, form: Form, seconds: Array) -> dict[str, Array]:
    """The velocity, its variance and psi, with any divergent flow and wind drift by themselves."""
    model, twice, maps = fit.model, snapshot.counted_twice(fit, seconds), {}
    wanted: dict[str, Callable[[Part], bool]] = {"": lambda part: True}
    if form.divergent:
        wanted["_divergent"] = lambda part: part.diverges
    if model.problem.wind is not None:
        wanted["_drift"] = lambda part: isinstance(part, WindDrift)
    for k, name in enumerate("uv"):
        component = model.component(seconds, k)
        for suffix, kept in wanted.items():
            maps[name + suffix] = component.predict(model.only(fit.solution, kept))
            if twice is not None:
                fast = component.predict(model.only(twice[0], kept))
                maps[name + suffix] -= twice[1][:, None, None] * fast
        maps[f"{name}_variance"] = component.variances(fit.covariance)
    return maps | {"psi": _streamfunction(model, fit.solution, form, seconds, maps)}


def _streamfunction(
    model: Model, solution: Array, form: Form, seconds: Array, maps: dict[str, Array]
) -> Array:
    """The parts' own if each has one; otherwise that of the nearest flow without divergence."""
    if all(part.streamfunction(model.cells(seconds)) for part in model.parts if part.moves):
        return _psi(model, solution, seconds)
    problem, now = model.problem, np.zeros(1)
    basis = CONSTANT, *in_space(problem.geometry, max(form.spacing, 2))
    weak = Prior(smooth(100.0, form.spacing * max(problem.geometry.spacing)), 1)
    drifts = [UniformFlow(str(k), (CONSTANT, *UNIFORM), Prior(uniform(100.0)), k) for k in (0, 1)]
    plain = Model(problem, [Flow("flow", basis, weak), *drifts])
    components, water = [plain.component(now, k) for k in (0, 1)], ~problem.dry[None] * 1.0
    matrix, right = np.zeros(plain.layout.entries), np.zeros(plain.layout.size)
    for component in components:
        component.add_normal(water, matrix)
    for part in plain.parts:
        plain.penalties[part.name].add(part.prior, matrix, right)
    plain.penalties["flow"].pin(matrix)
    factor, found = plain.layout.factorise(matrix), []
    for velocity in zip(maps["u"], maps["v"], strict=True):
        right[:] = 0.0
        for component, values in zip(components, velocity, strict=True):
            component.add_transposed(water * values, right)
        found.append(_psi(plain, factor.solve(right), now)[0])
    return np.array(found)


def _psi(model: Model, solution: Array, seconds: Array) -> Array:
    at = model.cells(seconds)
    return model.design(at, [part.streamfunction(at) for part in model.parts]).predict(solution)
