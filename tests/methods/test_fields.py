"""derivatives, smooth, add_noise, subsample, seed_curve, score and the generators."""

import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import error, rotated

import xr_velinv


def wave(n=32, times=(0, 50, 130, 200, 310)):
    line, k = np.arange(n) * 1e4 / n, 2 * np.pi / 1e4
    ds = xr.Dataset(
        coords={"time": ("time", np.array(times, float), {"units": "s"})}
        | {a: (a, line, {"units": "m"}) for a in "yx"}
    )
    return ds.assign(
        c=(1 + 1e-3 * ds.time + 1e-6 * ds.time**2) * np.sin(k * ds.y) * np.sin(2 * k * ds.x)
    ), k


def test_every_derivative_on_uneven_times():
    ds, k = wave()
    found = ds.velinv.derivatives(order="spectral", periodic=True, time_degree=2).sel(time=130)
    size, rate = 1.1469, 1.26e-3
    sy, cy, sx, cx = np.sin(k * ds.y), np.cos(k * ds.y), np.sin(2 * k * ds.x), np.cos(2 * k * ds.x)
    c, c_x, c_y = sy * sx, 2 * k * sy * cx, k * cy * sx
    expected = {
        "c": c,
        "c_x": c_x,
        "c_y": c_y,
        "c_xx": -4 * k**2 * c,
        "c_yy": -(k**2) * c,
        "c_xy": 2 * k**2 * cy * cx,
    }
    expected |= {f"laplacian{s}": -5 * k**2 * a for s, a in (("", c), ("_x", c_x), ("_y", c_y))}
    expected |= {f"c_t{s}": a * rate / size for s, a in (("", c), ("x", c_x), ("y", c_y))}
    for name, values in expected.items():
        np.testing.assert_allclose(
            found[name], size * values, atol=1e-9 * float(abs(values).max()), err_msg=name
        )


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_derivatives_converge_at_their_order(order):
    def miss(n):
        ds, k = wave(n)
        found = ds.velinv.derivatives(order=order, periodic=True, time=0)["c_x"]
        return float(abs(found - 2 * k * np.sin(k * ds.y) * np.cos(2 * k * ds.x)).max())

    assert np.log2(miss(32) / miss(64)) == pytest.approx(order, abs=0.2)


def test_derivatives_point_east_on_a_rotated_grid(plane):
    turned, _, _ = rotated(plane, 90)
    straight, found = (ds.velinv.derivatives(order=4, time=0) for ds in (plane, turned))
    np.testing.assert_allclose(
        found["c_y"], straight["c_x"], atol=1e-3 * float(abs(straight["c_x"]).max())
    )


def test_an_even_box_stays_centred_and_the_tendency_has_its_own():
    ds, k = wave()
    plain, found = (
        ds.velinv.derivatives(periodic=True, order=2, time=0, **s)
        for s in ({}, {"smooth": 4, "smooth_tendency": 1})
    )
    gain = np.prod(
        [(1 + 2 * np.cos(a) + np.cos(2 * a)) / 4 for a in (2 * np.pi / 32, 4 * np.pi / 32)]
    )
    np.testing.assert_allclose(found["c"], gain * plain["c"], atol=1e-12)
    np.testing.assert_allclose(found["c_x"], gain**2 * plain["c_x"], atol=1e-12)
    np.testing.assert_allclose(found["c_t"], plain["c_t"], atol=1e-15)


@pytest.mark.parametrize(
    "settings, left",
    [({"space": 5}, 0.2), ({"space": 5, "kernel": "gaussian"}, 0.2), ({"time": 9}, 1 / 3)],
)
def test_smoothing_reduces_white_noise_as_it_should(settings, left):
    ds = wave(64, range(9))[0]
    ds["c"] = ds["c"].copy(data=np.random.default_rng(0).normal(size=ds["c"].shape))
    assert ds.velinv.smooth(**settings)["c"][4, 5:-5, 5:-5].std() == pytest.approx(left, rel=0.12)


def test_smoothing_leaves_land_and_other_variables_alone(bay):
    out = bay.velinv.smooth("T", space=7)
    water = bay["maskC"].squeeze(drop=True)
    assert (out["T"].where(~water, 0) == 0).all()
    assert out["T"].where(water).min() > bay["T"].where(water).min() - 0.5
    xr.testing.assert_identical(out["S"], bay["S"])


def test_noise_has_the_papers_size_for_any_chunking(plane):
    noisy = plane.velinv.add_noise(amplitude=0.2, seed=3)
    assert ((noisy["c"] - plane["c"]) / plane["c"].mean("time")).std() == pytest.approx(
        0.002, rel=0.05
    )
    for chunks in ({"time": 1}, {"x": 7, "time": 2}):
        xr.testing.assert_identical(
            plane.chunk(chunks).velinv.add_noise(amplitude=0.2, seed=3).compute(), noisy
        )
    assert (plane.velinv.add_noise(amplitude=0.2, seed=4)["c"] != noisy["c"]).all()


def test_subsampling_keeps_its_nodes_and_forgets_the_rest(plane):
    spoilt = plane.copy(deep=True)
    spoilt["c"][:, 5, 6] += 5
    out = spoilt.velinv.subsample(4)
    np.testing.assert_allclose(out["c"][:, ::4, ::4], plane["c"][:, ::4, ::4])
    np.testing.assert_allclose(out["c"], plane["c"], atol=0.05)


def test_seed_curve_averages_a_c_grid_and_knows_land(bay):
    j, i = 40, 60
    point = bay["XC"][i].item(), bay["YC"][j].item()
    seeds = bay.velinv.seed_curve([point, (-250, -250)], n=2, time=bay["time"][2])
    assert seeds["u"][0].item() == pytest.approx(bay["U"][2, j, i : i + 2].mean().item())
    assert seeds["v"][0].item() == pytest.approx(bay["V"][2, j : j + 2, i].mean().item())
    assert np.isnan(seeds["u"][1])


def test_seeds_are_evenly_spaced_round_a_corner(plane):
    seeds = plane.velinv.seed_curve([(1e4, 1e4), (4e4, 1e4), (4e4, 2e4)], n=5)
    np.testing.assert_allclose(
        [seeds["x"], seeds["y"]], 1e4 * np.array([[1, 2, 3, 4, 4], [1, 1, 1, 1, 2]])
    )


def test_score_of_a_known_error(plane):
    out = plane[["u", "v"]].assign(u=(1.1 * plane["u"]).where(plane["x"] < 5e4))
    scores = out.velinv.score(plane, margin=0)
    assert [scores[k].item() for k in ("E_u", "E_v", "coverage")] == pytest.approx([0.1, 0, 0.5])


@pytest.mark.parametrize(
    "make",
    [
        lambda: xr_velinv.datasets.mallier_maslowe(128),
        lambda: xr_velinv.datasets.navier_stokes(128, spin_up=30),
    ],
)
def test_the_generators_obey_the_tracer_equation(make):
    ds = make()
    d = ds.velinv.derivatives(order="spectral", periodic=True, time=ds["time"][2])
    residual = d["c_t"] + ds["u"] * d["c_x"] + ds["v"] * d["c_y"] - 0.01 * d["laplacian"]
    assert residual.std() < 0.01 * d["c_t"].std()


def test_the_samples_are_the_models_output(data, gyre, bay):
    np.testing.assert_allclose(
        gyre["T"], xr.open_dataset(data / "mitgcm/gyre_200s.nc")["T"], atol=1e-10, rtol=0
    )
    xr.testing.assert_equal(
        bay, xr.open_dataset(data / "mitgcm/bay_60s.nc", decode_timedelta=False)
    )


def test_a_tendency_serves_in_place_of_slices():
    ds = manufactured.plane().isel(time=1)
    per_day = ds.assign(rate=(ds["rate"] * 86400).assign_attrs(units="K/day"))
    assert error(per_day.velinv.invert(mu=0, tracer="c", tendency="rate"), ds) < 0.02
