"""A kept fit: its variance is that of its samples, and its errors hold outside a closed basin."""

import pickle

import calibration
import cases
import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import error, rotated, waves

from xr_velinv import VelinvWarning, datasets
from xr_velinv.inputs.options import Options
from xr_velinv.inputs.scene import read_scene
from xr_velinv.inputs.time.windows import Windows
from xr_velinv.mapping import read_problem
from xr_velinv.numerics.variational.fit import TiledFit, fit
from xr_velinv.numerics.variational.inference.prior import Prior
from xr_velinv.numerics.variational.inference.state import State
from xr_velinv.numerics.variational.models import ocean_prior
from xr_velinv.numerics.variational.models.conserved import ConservedTracer
from xr_velinv.numerics.variational.models.ocean_prior import OceanPrior
from xr_velinv.numerics.variational.preparation import warm_layer
from xr_velinv.numerics.variational.settings import Form, Request
from xr_velinv.numerics.variational.terms.bases import SCALAR
from xr_velinv.numerics.variational.terms.uniform import uniform_flow
from xr_velinv.numerics.variational.terms.unobserved import RandomEddies

quiet = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
KEYS = [(k,) for k in range(400)]


def window_of(ds, **options):
    scene = read_scene(ds, Options.of(**options))
    return read_problem(scene, scene.windows()[0][0][1])


def assert_variance_is_that_of_samples(fitted, seconds):
    found = fitted.read(np.array([seconds]), KEYS)
    stated = np.array([found.maps[f"{k}_variance"][0] for k in "uv"])
    draws = found.draws.at(fitted.problem.instant + seconds)
    ratio = (draws**2).mean(axis=0) / stated
    assert abs(ratio.mean() - 1) < 0.12 and 0.7 < ratio.min() and ratio.max() < 1.4


@pytest.mark.parametrize("model", ["ocean", "followed", "instant"])
def test_the_variance_is_that_of_the_samples_at_any_time(model):
    problem = window_of(waves([0, 1, 2, 3]))
    chosen = {
        "ocean": OceanPrior.of(problem, Request()),
        "followed": ConservedTracer.of_frames(problem, Request(), 1),
        "instant": ConservedTracer(Request(), Form()),
    }[model]
    fitted, times = fit(chosen, problem), np.array([-1234.0, 2000.0])
    assert_variance_is_that_of_samples(fitted, times[0])
    one, again, other = (fitted.read(times, [key]).draws for key in ((1,), (1,), (2,)))
    one, again, other = (each.at(problem.instant + times[1]) for each in (one, again, other))
    assert np.array_equal(one, again) and not np.allclose(one, other)
    alone = fitted.read(times[1:], [(1,)]).draws.at(problem.instant + times[1])
    np.testing.assert_allclose(alone, one, atol=1e-12)


def test_draws_leave_the_images_behind():
    problem = window_of(waves([0, 1, 2, 3]))
    draws = fit(OceanPrior.of(problem, Request()), problem).read(np.zeros(1), KEYS[:2]).draws
    sent = pickle.dumps(draws)
    assert problem.tracers[0, 0].tobytes() not in sent
    np.testing.assert_array_equal(pickle.loads(sent).at(problem.instant), draws.at(problem.instant))


def test_samples_keep_their_variance_where_tiles_overlap(monkeypatch):
    monkeypatch.setattr(ocean_prior, "MOST_KNOTS", 24**2)
    problem = window_of(waves([0, 2], size=56))
    fitted = fit(OceanPrior.of(problem, Request()), problem)
    assert isinstance(fitted, TiledFit)
    assert_variance_is_that_of_samples(fitted, 0.0)


def test_random_eddies_keep_off_the_coast_and_do_not_diverge():
    ds = rotated(manufactured.plane(40)[["c", "u", "v"]], 30)[0]
    problem = window_of(ds.assign(mask=ds["xi_rho"] * xr.ones_like(ds["u"]) >= 5), frame="grid")
    state = State(problem, uniform_flow(problem.geometry, SCALAR, Prior((1.0,))))
    eddies = RandomEddies.of(state, np.full((40, 40), 0.01), 2e4, 1e5)
    draws = eddies.draws(KEYS, 0.0)
    np.testing.assert_allclose(
        (draws**2).mean(axis=0)[..., 5:], eddies.variance()[..., 5:], rtol=0.35
    )
    np.testing.assert_allclose(eddies.variance()[..., 20:35].mean(axis=0), 0.01, rtol=0.15)
    assert eddies.variance()[0, :, 5].max() < 0.3 * eddies.variance()[1, :, 5].min()
    stretching = np.gradient(draws[:, 0], axis=2)[:, 1:-1, 1:-1]
    divergence = stretching + np.gradient(draws[:, 1], axis=1)[:, 1:-1, 1:-1]
    assert divergence.std() < 1e-3 * stretching.std()
    later = [np.mean(draws * eddies.draws(KEYS, t)) / np.mean(draws**2) for t in (1e5, 5e5)]
    assert later == pytest.approx([np.exp(-0.5), 0], abs=0.06)


@pytest.mark.parametrize("rows, columns", [(20, 170), (170, 170)])
def test_the_null_space_is_in_the_error_of_a_region_with_open_boundaries(gyre, rows, columns):
    ds, true = calibration.region(gyre, rows, columns, 48)
    out = ds.velinv.invert(tracer="T", time=cases.middle(ds))
    found = calibration.judged(out.squeeze(), true, np.pad(np.ones((42, 42), bool), 3))
    assert found["E"] > 0.05 and 0.25 < found["off"] < 2
    assert abs(out["mu"] - 100) < 3 * out["mu_error"]


def test_coasts_leave_no_null_space(bay):
    out = bay.velinv.invert(tracer="T", bathymetry="Depth", time=cases.middle(bay))
    assert out["u_error"].median() < 0.01 * abs(out["u"]).mean()


@quiet
def test_a_fit_that_can_match_any_two_images_does_not_win():
    jet = datasets.jet().isel(time=[5, 10], y=slice(20, 60), x=slice(20, 60))
    out = jet[["sst", "mask"]].velinv.invert()
    assert out["ocean_prior"].all()
    assert cases.within_90(out.isel(time=0), jet) > 0.75


def test_a_budget_that_closes_wins_and_its_score_is_recorded(plane):
    exact = plane.velinv.invert(time=0)
    assert exact["score_exact_budget"] < 0.01 and exact["score_ocean_prior"].isnull()
    tide = manufactured.tide(64, 6)[["c"]].velinv.invert(time=3)
    assert not tide["ocean_prior"] and tide["time_window"] == 6
    assert tide["score_empirical_prior"] < 0.05 and tide["score_ocean_prior"].isnull()


def test_a_long_gap_parts_two_windows():
    hours = np.arange(4) * 4
    alone, both = (waves(each).velinv.invert() for each in (hours, np.r_[hours, 168 + hours]))
    assert (both["time_window"] == 4).all()
    np.testing.assert_allclose(both["u"][:4], alone["u"], atol=1e-9)


@pytest.mark.parametrize("hours, days", [(1, 2), (5, 8), (24, 8)])
def test_a_window_lasts_longer_where_images_are_sparse(hours, days):
    windows = Windows.of_record(3600.0 * hours * np.arange(400), 5, 10_000)
    assert (len(windows.holding(np.array(0))[0][0][1]) - 1) * hours / 24 == pytest.approx(
        days, abs=0.2
    )


def test_a_current_that_outruns_the_images_is_flagged_and_has_wide_errors():
    """A front that stands, with specks that have nothing in common from one day to the next."""
    ds = waves(24 * np.arange(4), size=48, noise=0)
    front = 18 - 1.5 * np.tanh((ds["lat"] - ds["lat"].mean()) / 0.15)
    specks = [manufactured.Waves(60, 12, k)(*np.mgrid[:48, :48] / 48) for k in range(4)]
    lost = ds.assign(sst=ds["sst"].copy(data=front.values[:, None] + 0.2 * np.array(specks)))
    kept = lost.assign_coords(time=waves(np.arange(4))["time"])  # No current goes far in an hour.
    with pytest.warns(VelinvWarning) as caught:
        out = lost.velinv.invert(ocean_prior=True)
        hourly = kept.velinv.invert(ocean_prior=True)
    assert any("out of reach" in str(each.message) for each in caught)
    assert (out["status"] & 1048576).all() and not (hourly["status"] & 1048576).any()
    assert (out["flag"][:, 24] == 3).all()
    # A current of 0.5 m/s along the front would leave the same images, so the bars must allow it.
    assert (abs(abs(out["u"]) - 0.5) < 1.645 * out["u_error"])[:, 24].all()
    assert out["u_error"][:, 24].mean() > hourly["u_error"][:, 24].mean()


def test_the_afternoons_warm_patches_are_taken_out_and_a_day_without_them_is_kept():
    ds = waves(np.arange(0, 30, 2), size=48, speed=(0, 0), noise=0.02)
    solar = ds["time"].dt.hour + 18.5 / 15
    patches = np.exp(-(((solar - 14.5) / 3) ** 2)) * (0.6 + 0.5 * np.tanh(3 * (ds["lon"] - 18.5)))
    clean, warm = (
        window_of(each) for each in (ds, ds.assign(sst=ds["sst"].copy(data=ds["sst"] + patches)))
    )
    assert np.abs(warm_layer.removed(clean).tracers - clean.tracers).max() < 0.01
    left, before = (
        np.std((each.tracers - clean.tracers)[0, 7]) for each in (warm_layer.removed(warm), warm)
    )
    assert left < 0.5 * before


@quiet
def test_lasting_cloud_is_no_land_and_the_coast_is_not_filled():
    ds = waves([0, 3, 6], size=40).assign_coords(
        lon=-77.0 + 0.06 * np.arange(40), lat=35.0 + 0.025 * np.arange(40)
    )
    passing = np.random.default_rng(0).random(ds["sst"].shape) < 0.05
    ds["sst"] = ds["sst"].where(
        (ds["lon"] > -75.4)
        & (ds["lon"] < -74.9)
        & ~xr.DataArray(passing, ds["sst"].coords, ds["sst"].dims)
    )
    out = ds.velinv.fill(ocean_prior=True).isel(time=0)
    offshore, ashore = (
        out.sel(lon=slice(-74.85, None)),
        out.sel(lon=-77.0, lat=35.9, method="nearest"),
    )
    assert (offshore["flag"] == 2).all() and offshore["u"].notnull().all()
    assert ashore["flag"] == 1 and ashore["sst"].isnull()


@quiet
def test_the_error_of_a_filled_map_grows_under_lasting_cloud():
    jet = datasets.jet().isel(time=slice(5, 16), y=slice(20, 60), x=slice(20, 60))
    hidden = jet["sst"].where(jet["time"] < jet["time"][6])
    out = jet[["mask"]].assign(sst=hidden).velinv.fill()
    stated = out["sst_error"].mean(["y", "x"])
    assert stated[-1] > stated[7] > stated[5]
    assert 0.4 < (((out["sst"] - jet["sst"]) / out["sst_error"])[-1] ** 2).mean() ** 0.5 < 2


def test_a_wind_that_the_model_cannot_use_is_told_of():
    ds = waves(np.arange(5) / 60, noise=0)
    wind = xr.Dataset({k: xr.ones_like(ds["sst"][0]).drop_attrs() * 8 for k in ("u10", "v10")})
    with pytest.warns(VelinvWarning, match="wind is not used"):
        out = ds.velinv.invert(wind=wind.drop_vars("time"), time=ds["time"][2])
    assert out["status"] & 524288 and (out["u_drift"] == 0).all()
    assert (
        error(
            out,
            ds.assign(u=0.25 + 0 * ds["sst"].drop_attrs(), v=-0.12 + 0 * ds["sst"].drop_attrs()),
        )
        < 0.05
    )


@quiet
@pytest.mark.slow
def test_regions_of_the_gyre(data):
    rows = [calibration.crop(*box) for box in calibration.CROPS]
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    assert found["inside"].mean() > 0.82 and found["E"].mean() < 0.23
    assert (
        found["off"].max() < 3 and 0.4 < np.median(found["off"]) < 1.5 and found["mu off"].max() < 3
    )


@quiet
@pytest.mark.slow
def test_pairs_of_images_and_the_gulf_stream_in_june(data):
    rows = [calibration.pair(*case) for case in calibration.PAIRS]
    assert np.mean([row["E"] for row in rows]) < 0.45 and max(row["off"] for row in rows) < 1.7
    june = calibration.june()
    assert 0.8 < june["inside"] < 0.96 and june["inside, core"] > 0.65
