"""The sparse posterior against dense algebra, on a state small enough to write out."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from xr_velinv.numerics.geometry import Axis, Geometry
from xr_velinv.numerics.problem import Basin, Forcing, Images, Problem
from xr_velinv.numerics.variational.inference import learning, posterior
from xr_velinv.numerics.variational.inference.noise import Noise
from xr_velinv.numerics.variational.inference.posterior import Hyperparameters, Posterior
from xr_velinv.numerics.variational.inference.prior import Learn, Prior, rough, uniform
from xr_velinv.numerics.variational.inference.state import State, Term
from xr_velinv.numerics.variational.terms.bases import SCALAR, in_space, in_time

SHAPE, SECONDS, CELL = (7, 9), np.array([0.0, 40.0, 100.0]), 10.0


@dataclass(frozen=True)
class Readings:
    """Observations whose noise is known."""

    design: object
    values: np.ndarray
    valid: np.ndarray
    variance: np.ndarray
    assumed = False

    def first_noise(self):
        return Noise(1.0)

    def variances(self, noise):
        return self.variance

    def learn(self, name, posterior):
        return Noise(1.0)


def small_state(learn=Learn.NOTHING):
    """A field that varies in space and time, and one number."""
    geometry = Geometry(*map(Axis.regular, SHAPE), CELL * np.eye(2)[:, :, None, None])
    water, images = np.zeros(SHAPE, bool), Images(np.zeros((1, 3, *SHAPE)), SECONDS)
    problem = Problem(Basin(geometry, water, water, np.ones((1, 1))), images, Forcing())
    basis = in_time(SECONDS, 0), *in_space(geometry, 2, 1)
    field = Term("field", basis, Prior(rough(2.0, 15.0, 20.0), memory=80.0, learn=learn))
    return State(problem, [field, Term("level", SCALAR, Prior(uniform(0.5), mean=3.0))])


def observed(state, seed):
    """Random multiples of both terms: at most cells of three times, and at some points."""
    random, found = np.random.default_rng(seed), {}
    places = {
        "maps": state.cells(SECONDS + 7),
        "points": state.points(random.uniform(0, 100, 12), *random.uniform(0, 6, (2, 12))),
    }
    for name, at in places.items():
        shape = (12,) if at.scattered else (3, *SHAPE)
        readings = [[(at.tables(term.basis), random.normal(size=shape))] for term in state.terms]
        values, valid = random.normal(size=shape), random.random(shape) < 0.7
        found[name] = Readings(
            state.design(at, readings), values, valid, random.uniform(0.1, 2, shape)
        )
    return found


def matrix_of(design, size):
    return np.array([design.predict(unit).ravel() for unit in np.eye(size)]).T


def prior_precision(state):
    """Written out by hand: an autoregression in time, times values and first differences."""
    field = state.terms[0]
    (_, rows, columns), (first, second) = state.layout.shapes[0], field.prior.strengths
    dy, dx = (knots.step * CELL for knots in field.basis[1:])
    down, across = (np.diff(np.eye(n), axis=0) for n in (rows, columns))
    slopes = np.kron(down.T @ down, np.eye(columns)) / dy**2
    slopes += np.kron(np.eye(rows), across.T @ across) / dx**2
    in_space = dx * dy * (first * np.eye(rows * columns) + second * slopes)
    in_time = np.linalg.inv(np.exp(-abs(SECONDS[:, None] - SECONDS) / field.prior.memory))
    return linalg.block_diag(np.kron(in_time, in_space), 0.5**-2)


def dense(state, observations):
    """The design, values and variances of the valid observations; and the mean and covariance."""
    parts = [
        (
            matrix_of(o.design, state.layout.size)[o.valid.ravel()],
            o.values[o.valid],
            o.variance[o.valid],
        )
        for o in observations.values()
    ]
    design, values, variance = map(np.concatenate, zip(*parts, strict=True))
    prior = prior_precision(state)
    covariance = np.linalg.inv(prior + design.T / variance @ design)
    mean = covariance @ (design.T @ (values / variance) + prior @ state.prior_mean)
    return design, values, variance, mean, covariance


@given(st.integers(0, 1000))
def test_the_mean_the_variances_and_the_leverage(seed):
    state = small_state()
    observations = observed(state, seed)
    found, (*_, mean, covariance) = (
        Posterior(state, observations, Hyperparameters()),
        dense(state, observations),
    )
    np.testing.assert_allclose(found.solution, mean, atol=1e-10)
    for name, each in observations.items():
        design = matrix_of(each.design, state.layout.size)
        variances = np.einsum("ij,jk,ik->i", design, covariance, design).reshape(each.values.shape)
        np.testing.assert_allclose(each.design.variances(found.covariance), variances, rtol=1e-9)
        np.testing.assert_allclose(
            found.leverage(name), each.valid * variances / each.variance, rtol=1e-9
        )


@given(st.integers(0, 1000))
def test_the_evidence_is_the_density_of_the_data(seed):
    state = small_state()
    observations = observed(state, seed)
    design, values, variance, _, _ = dense(state, observations)
    spread = design @ np.linalg.solve(prior_precision(state), design.T) + np.diag(variance)
    miss = values - design @ state.prior_mean
    expected = miss @ np.linalg.solve(spread, miss) + np.linalg.slogdet(spread)[1]
    assert Posterior(state, observations, Hyperparameters()).cost == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("large", [1e9, 0])
def test_draws_have_the_covariance_also_after_it_was_read(monkeypatch, large):
    monkeypatch.setattr(posterior, "_LARGE_FACTOR", large)
    state = small_state()
    observations = observed(state, 0)
    found, covariance = (
        Posterior(state, observations, Hyperparameters()),
        dense(state, observations)[-1],
    )
    np.testing.assert_allclose(found.covariance[state.layout.diagonal], np.diag(covariance))
    root = np.array([found.factor.draw(unit) for unit in np.eye(state.layout.size)])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-11)


def test_what_is_missed_is_the_truth_less_its_estimate():
    state = small_state()
    observations, truth = (
        observed(state, 1),
        np.random.default_rng(2).normal(size=state.layout.size),
    )
    design, _, variance, _, covariance = dense(state, observations)
    estimate = covariance @ design.T @ (design @ truth / variance)
    found = Posterior(state, observations, Hyperparameters())
    np.testing.assert_allclose(found.missed(truth), truth - estimate, atol=1e-10)
    freedom = np.trace(covariance @ design.T / variance @ design)
    assert sum(found.signal_freedom.values()) == pytest.approx(freedom)


def test_inflation_counts_several_observations_as_one():
    state = small_state()
    observations = observed(state, 3)
    inflated = Hyperparameters(noise=dict.fromkeys(observations, Noise(1.0, inflation=4.0)))
    wider = {
        k: Readings(o.design, o.values, o.valid, 4 * o.variance) for k, o in observations.items()
    }
    np.testing.assert_allclose(
        Posterior(state, observations, inflated).solution, dense(state, wider)[3]
    )


def test_learning_raises_the_evidence_and_finds_a_priors_size():
    state, random = small_state(Learn.SIZE), np.random.default_rng(0)
    root = np.linalg.cholesky(np.linalg.inv(prior_precision(state)))
    truth = state.prior_mean + state.only(
        5 * root @ random.normal(size=len(root)), lambda t: t.name == "field"
    )
    observations = {
        k: Readings(
            o.design, o.design.predict(truth) + o.variance**0.5 * o.values, o.valid, o.variance
        )
        for k, o in observed(state, 0).items()
    }
    fits = [Posterior(state, observations, Hyperparameters())]
    for _ in range(4):
        fits.append(Posterior(state, observations, learning.improved(fits[-1])))
    assert fits[-1].cost < fits[1].cost + 0.1 < fits[0].cost - 100
    assert 15 < fits[-1].priors["field"].size < 40
