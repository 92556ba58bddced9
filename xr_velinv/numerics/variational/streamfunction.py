"""The streamfunction of a state's flow."""

import numpy as np

from ..geometry import Array
from ..problem import Problem
from .inference.prior import Prior, smooth, uniform
from .inference.state import State
from .terms.bases import CONSTANT, SCALAR, in_space
from .terms.flow import Flow
from .terms.uniform import uniform_flow

_ANY_SPEED = 100.0  # m/s: a prior that constrains nothing.


def streamfunction(
    state: State, solution: Array, spacing: int, seconds: Array, flow: Array
) -> Array:
    """(time, y, x) in m2/s, for a solution whose (u or v, time, y, x) `flow` is given.

    It is the terms' own if each has one, and otherwise that of the nearest flow without divergence.
    """
    if all(term.streamfunction(state.cells(seconds)) for term in state.terms if term.moves):
        return _psi(state, solution, seconds)
    return nearest_streamfunction(state.problem, spacing, flow)


def nearest_streamfunction(problem: Problem, spacing: int, flow: Array) -> Array:
    """(time, y, x): that of the transport without divergence whose flow is nearest to `flow`."""
    now = np.zeros(1)
    basis = CONSTANT, *in_space(problem.geometry, max(spacing, 2))
    weak = Prior(smooth(_ANY_SPEED, spacing * max(problem.geometry.spacing)), 1)
    plain = State(
        problem,
        [
            Flow("flow", basis, weak),
            *uniform_flow(problem.geometry, SCALAR, Prior(uniform(_ANY_SPEED))),
        ],
    )
    components, water = [plain.component(now, k) for k in (0, 1)], ~problem.dry[None] * 1.0
    matrix, right = np.zeros(plain.layout.entries), np.zeros(plain.layout.size)
    for component in components:
        component.add_normal(water, matrix)
    for term in plain.terms:
        plain.penalties[term.name].add(term.prior, matrix, right)
    plain.penalties["flow"].pin(matrix)
    factor, by_time = plain.layout.factorise(matrix), []
    for velocity in flow.swapaxes(0, 1):
        right[:] = 0.0
        for component, values in zip(components, velocity, strict=True):
            component.add_transposed(water * values, right)
        by_time.append(_psi(plain, factor.solve(right), now)[0])
    return np.array(by_time)


def _psi(state: State, solution: Array, seconds: Array) -> Array:
    at = state.cells(seconds)
    return state.design(at, [term.streamfunction(at) for term in state.terms]).predict(solution)
