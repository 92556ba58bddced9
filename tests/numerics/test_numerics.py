"""Stencils, filters, interpolation and the sparse factor, against plain references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from xr_velinv.numerics import filters, temporal
from xr_velinv.numerics.geometry import Axis, Geometry
from xr_velinv.numerics.interpolation import interpolate
from xr_velinv.numerics.linalg import tables
from xr_velinv.numerics.linalg.design import AtPoints, OnLattice, Summand
from xr_velinv.numerics.linalg.layout import Layout
from xr_velinv.numerics.linalg.splines import Knots
from xr_velinv.numerics.outliers import despike
from xr_velinv.numerics.stencils import differentiate

randoms = st.integers(0, 1000).map(np.random.default_rng)


def uneven(random, size):
    edges = np.cumsum(random.uniform(0.6, 1.4, size + 1))
    return Axis((edges[1:] + edges[:-1]) / 2, edges)


def square(y, x):
    return Geometry(y, x, np.eye(2)[:, :, None, None])


@given(randoms, st.sampled_from([2, 4, 6, 8]), st.sampled_from([1, 2]))
def test_stencils_are_exact_for_polynomials_beside_land(random, order, times):
    line, curve = (
        uneven(random, 30),
        np.polynomial.Polynomial(random.normal(size=order + 1), [0, 30]),
    )
    field = curve(line.centres)[None].copy()
    field[0, 14] = np.nan
    field[0, 15:] += 100  # A stencil that crossed the land would see this step.
    expected = np.where(np.isnan(field), np.nan, curve.deriv(times)(line.centres))
    np.testing.assert_allclose(differentiate(field, line, 1, order, times), expected, atol=1e-7)


@given(randoms, st.integers(1, 4))
def test_regression_matches_polyfit_with_missing_slices(random, degree):
    seconds, stack = (
        np.sort(np.append(random.uniform(1, 9, 8) * np.repeat([-1, 1], 4), 0)),
        random.normal(size=(9, 1, 2)),
    )
    stack[2, 0, 1] = np.nan
    found = temporal.regress(stack, seconds, degree)
    for cell in (0, 1):
        valid = np.isfinite(stack[:, 0, cell])
        expected = np.polyfit(seconds[valid], stack[valid, 0, cell], degree)[::-1]
        np.testing.assert_allclose(
            [found.value[0, cell], found.rate[0, cell]], expected[:2], atol=1e-8
        )


@given(randoms)
def test_interpolation_is_exact_for_cubics(random):
    geometry = square(uneven(random, 9), uneven(random, 12))
    xi, eta = (random.uniform(a.centres[0], a.centres[-1], 20) for a in (geometry.x, geometry.y))
    field = geometry.x.centres**3 * geometry.y.centres[:, None] ** 2
    np.testing.assert_allclose(
        interpolate(field[None], geometry, xi, eta)[0], xi**3 * eta**2, rtol=1e-9
    )


@given(randoms, st.integers(2, 12))
def test_smoothing_keeps_a_plane_and_stops_at_land(random, width):
    geometry, land = square(Axis.regular(15), Axis.regular(20)), np.zeros((15, 20), bool)
    land[:, 9] = True
    j, i = np.indices(land.shape)
    field = np.where(land, np.nan, random.normal() * j + random.normal() * i + 50 * (i > 9))
    np.testing.assert_allclose(
        filters.smooth(field, filters.box(width), geometry, land), field, atol=1e-9
    )


def test_despiking_removes_a_spike_and_keeps_a_front():
    j, i = np.indices((20, 20))
    field = np.tanh(3 * (i - 9.3)) + 0.01 * j
    field[5, 3] += 1
    assert np.argwhere(np.isnan(despike(field[None, None])[0, 0])).tolist() == [[5, 3]]


@given(randoms)
def test_tables_match_their_matrices_whether_dense_or_thin(random):
    three, matrices = [], []
    for rows, columns in random.choice([1, 3, 20, 50], (3, 2)):
        index, weights = (
            random.integers(columns, size=(rows, 2)),
            random.integers(3, size=(rows, 2)),
        )
        three.append(tables.Table(index, weights * 1.0, columns))
        matrices.append((np.eye(columns)[index] * weights[..., None]).sum(axis=1))
    values, coefficients = (random.normal(size=[a.shape[k] for a in matrices]) for k in (0, 1))
    spread = np.einsum("ta,yb,xc,abc->tyx", *matrices, coefficients, optimize=True)
    np.testing.assert_allclose(tables.spread(three, coefficients), spread, atol=1e-9)
    sums = np.ones(coefficients.shape)
    tables.gather(three, values, sums)
    gathered = np.einsum("ta,yb,xc,tyx->abc", *matrices, values, optimize=True)
    np.testing.assert_allclose(sums, 1 + gathered, atol=1e-9)


@given(randoms, st.booleans(), st.booleans(), st.floats(0.5, 6))
def test_the_blur_is_scipys_even_where_it_is_wider_than_the_map(random, wrap_y, wrap_x, cells):
    maps = random.normal(size=(2, 7, 11))
    y, x = (Axis(np.arange(n) + 0.5, np.arange(n + 1.0), k) for n, k in ((7, wrap_y), (11, wrap_x)))
    modes = ["wrap" if line.periodic else "constant" for line in (y, x)]
    theirs = ndimage.gaussian_filter(maps, cells, mode=modes, truncate=3, axes=(1, 2))
    ours = filters.blur(maps, cells, Geometry(y, x, np.eye(2)[..., None, None]))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


@given(randoms, st.booleans(), st.sets(st.integers(0, 3)))
def test_fields_that_stand_alone_are_solved_as_they_would_be_together(random, wrap, alone):
    knots = [Knots(tuple(np.linspace(0, 1, n)), 3, wrap) for n in (9, 14, 12)]
    constant = Knots.constant()
    layout = Layout(((constant,) * 3, *((constant, each, each) for each in knots)))
    places, matrix = [random.random(count) for count in (1, 20, 21)], np.zeros(layout.entries)
    terms = [
        Summand(field, tuple(map(Knots.values, basis, places)), random.normal(size=(1, 20, 21)))
        for field, basis in enumerate(layout.bases)
    ]
    for group in [
        [each for each in terms if each.field not in alone],
        *([terms[k]] for k in alone),
    ]:
        if group:
            OnLattice(layout, group).add_normal(np.ones((1, 20, 21)), matrix)
    matrix[layout.diagonal] += 1
    apart, together = layout.factorise(matrix, alone), layout.factorise(matrix)
    right = random.normal(size=layout.size)
    np.testing.assert_allclose(apart.solve(right), together.solve(right), atol=1e-10)
    assert apart.log_determinant == pytest.approx(together.log_determinant)
    np.testing.assert_allclose(apart.inverse(), together.inverse(), atol=1e-10)


@given(randoms, st.booleans(), st.booleans(), st.integers(1, 3), st.booleans())
def test_sparse_least_squares_match_dense_algebra(random, wrap_y, wrap_x, fields, scattered):
    def knots(degree, periodic=False):
        return Knots(tuple(np.linspace(0, 1, random.integers(5, 8))), degree, periodic)

    bases = [(Knots.constant(),) * 3]
    for degree in (3, 1, 3)[:fields]:
        time = Knots((0, 0.4, 1), int(random.integers(2)))
        bases.append((time, knots(degree, wrap_y), knots(degree, wrap_x)))
    layout = Layout(tuple(bases))
    places = [random.random(50 if scattered else count) for count in (3, 6, 7)]
    shape = (50,) if scattered else (3, 6, 7)
    terms = [
        Summand(field, tuple(map(Knots.values, basis, places)), random.normal(size=shape))
        for field, basis in enumerate(bases)
    ]
    design = (AtPoints if scattered else OnLattice)(layout, terms)
    weights, matrix = random.uniform(0.1, 1, shape), np.zeros(layout.entries)
    design.add_normal(weights, matrix)
    matrix[layout.diagonal] += 1
    dense = np.array([design.predict(unit).ravel() for unit in np.eye(layout.size)]).T
    normal = dense.T * weights.ravel() @ dense + np.eye(layout.size)
    factor, right = layout.factorise(matrix), random.normal(size=layout.size)
    np.testing.assert_allclose(normal @ factor.solve(right), right, atol=1e-9)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(normal)[1])
    expected = (dense * np.linalg.solve(normal, dense.T).T).sum(axis=1)
    np.testing.assert_allclose(design.variances(factor.inverse()).ravel(), expected, atol=1e-9)
