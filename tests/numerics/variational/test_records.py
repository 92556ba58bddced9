"""Whole records: tides, cloud, faulty images, the ocean prior, and what helps it."""

import cases
import manufactured
import numpy as np
import pytest
import scenes
import sky
import xarray as xr
from helpers import assert_same_velocity, error

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.numerics.variational import selection
from xr_velinv.numerics.variational.models import ocean_prior

quiet = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


def test_a_tide_over_steady_eddies():
    assert scenes.tide(0.0).mean() < 0.1


def test_a_tide_under_moving_cloud():
    assert scenes.tide(0.25).mean() < 0.2


def test_a_noisy_image_is_left_out_and_spares_the_rest():
    with pytest.warns(VelinvWarning, match="left out"):
        spoilt = scenes.tide(0.0, True)
    assert (spoilt / scenes.tide(0.0))[[0, -1]].mean() < 1.03


@pytest.mark.parametrize("value", [0.0, 17.0])
def test_a_constant_image_is_flagged_and_left_out(value):
    ds = manufactured.plane(slices=5, mu=50)[["c", "u", "v"]]
    ds["c"][3] = value
    with pytest.warns(VelinvWarning):
        out = ds.velinv.invert(mu=50)
    assert (out["status"] & 512 > 0).values.tolist() == [False, False, False, True, False]
    assert (out["flag"][3] == 2).all()
    assert error(out, ds) < 0.02


def test_water_that_is_clear_once_has_a_velocity_throughout():
    ds = manufactured.tide(48, 7, cloud=0.25)
    out = ds[["c"]].velinv.invert(ocean_prior=True)
    assert (out["u"].notnull() >= ds["c"].notnull().any("time")).all()


def test_uneven_steps_and_missing_slices():
    ds = manufactured.tide(48, 11).isel(time=[0, 1, 2, 4, 5, 6, 9, 10])
    ds["c"][4] = np.nan
    assert ds[["c"]].velinv.invert(ocean_prior=True).velinv.score(ds)["E"].mean() < 0.2


@quiet
@pytest.mark.slow
def test_a_slice_is_the_same_alone_and_in_its_series(data):
    ds = scenes.load("lebanon_1h")[["sst"]].isel(time=slice(80), y=slice(24), x=slice(24))
    series = ds.velinv.invert()
    assert series["time_window"].max() < len(ds["time"])
    for k in (3, 44, 78):
        assert_same_velocity(ds.velinv.invert(time=ds["time"][k]), series.isel(time=k), 1e-9)


@quiet
def test_a_large_scene_is_halved_unless_the_user_says_not(monkeypatch):
    monkeypatch.setattr(selection, "HALVED_FROM", 2000)
    ds = manufactured.tide(48, 5)
    half, full = (
        ds[["c"]].velinv.invert(time=2, ocean_prior=True, full_resolution=k) for k in (False, True)
    )
    assert (half["knot_spacing"], full["knot_spacing"]) == (4, 2)
    assert error(full, ds.isel(time=2)) < 0.8 * error(half, ds.isel(time=2))  # Its detail is fine.
    assert full.attrs["velinv_full_resolution"] == "True"
    assert half.attrs["velinv_full_resolution"] == "False"


@quiet
def test_a_large_window_loses_nothing_by_starting_on_half_the_grid(monkeypatch):
    ds = manufactured.tide(60, 5, cloud=0.2)
    plain = ds[["c"]].velinv.invert(time=2, ocean_prior=True)
    monkeypatch.setattr(ocean_prior, "MANY_PIXELS", 10_000)
    quick = ds[["c"]].velinv.invert(time=2, ocean_prior=True)
    assert not quick["u"].equals(plain["u"])
    assert error(quick, ds.isel(time=2)) < 1.1 * error(plain, ds.isel(time=2))


@quiet
def test_the_ocean_prior_is_recorded_and_can_be_turned_off(data, plane):
    ds = scenes.load("ionian_1d")
    on, off = (ds[["sst"]].velinv.invert(ocean_prior=k) for k in ("auto", False))
    assert on["ocean_prior"].all() and not off["ocean_prior"].any()
    assert error(on, ds) < error(off, ds)
    assert not plane.velinv.invert(time=0)["ocean_prior"]


@quiet
@pytest.mark.slow
def test_four_real_passes_keep_the_ocean_prior_and_its_errors(data):
    found = sky.real("hatteras_viirs", slice(4))
    assert found["E"] < 0.7 and found["inside"] > 0.65


@quiet
@pytest.mark.parametrize("group, most", [(scenes.LONG_STEPS, 0.64), (scenes.HOURLY, 0.52)])
@pytest.mark.slow
def test_real_oceans(data, group, most):
    rows = [scenes.alone(*scene) for scene in group]
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    assert found["E"].mean() < most
    assert 0.85 < found["gain"].mean() < 1.3
    assert found["inside"].min() > 0.78
    assert found["E where good"].max() < 0.7
    assert found["good"][-2:].min() > 0.75 or group is scenes.LONG_STEPS  # NorKyst.


@quiet
@pytest.mark.parametrize("name", ["ionian_1d", "paria_1d"])
@pytest.mark.slow
def test_more_information_gives_a_better_answer(data, name):
    found = scenes.helped(name)
    assert found["background"] < 0.9 and found["drifters"] < 0.85
    assert min(found["inside with it"], found["inside with them"]) > 0.75


@quiet
def test_a_background_counts_as_its_stated_error_says(data):
    ds = scenes.load("ionian_1d")
    wrong = scenes.like_altimetry(ds, -scenes.pair(ds)[:, 0])
    firm, loose = (
        ds[["sst"]].velinv.invert(background=wrong, background_error=size) for size in (1e-3, 0.5)
    )
    assert error(loose, ds) < 0.6 * error(firm, ds)
    assert firm["u_error"].mean() < loose["u_error"].mean()
    with pytest.raises(VelinvError, match="needs a background"):
        ds[["sst"]].velinv.invert(background_error=0.1)


@quiet
@pytest.mark.parametrize("kind", ["snapshot", "mean"])
def test_a_timeless_background_leaves_the_tide_counted_once(kind):
    ds = manufactured.tide(48)
    truth = ds.isel(time=6)  # The tide is at its strongest.
    flow = ds[["u", "v"]]
    background = flow.isel(time=6, drop=True) if kind == "snapshot" else flow.mean("time")
    out = ds[["c"]].velinv.invert(time=6, background=background, ocean_prior=True)
    assert abs(out["u"].mean() / truth["u"].mean() - 1) < 0.15
    assert error(out, truth) < 0.2


def test_a_clean_tracer_overrules_a_wrong_background(plane):
    assert error(plane.velinv.invert(mu=50, time=0, background=-plane[["u", "v"]]), plane) < 0.02


@quiet
def test_withheld_images_show_skill_unless_they_are_shuffled():
    ds = manufactured.tide(48, 7)[["c"]]
    shuffled = ds.isel(time=[3, 0, 5, 2, 6, 1, 4]).assign_coords(time=ds["time"])
    real, chance = (
        each.velinv.cross_validate(folds=2, ocean_prior=True) for each in (ds, shuffled)
    )
    assert real["skill"] > 0.5 > 0.1 > chance["skill"]
    assert real["slice_skill"].isnull().values.tolist() == [True, *[False] * 5, True]
    with pytest.raises(VelinvError, match="three or more"):
        ds.isel(time=[0, 1]).velinv.cross_validate()


@pytest.mark.slow
def test_maps_thinned_twice_lose_little(gyre):
    ds = gyre.isel(time=[17, 18, 19]).velinv.subsample(2)
    out = ds.velinv.invert(cases.section(gyre, 40), 100, time=gyre["time"][18])
    assert cases.score(out, gyre) < 0.07


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.slow
def test_interpolated_maps_are_fitted_at_their_real_resolution(gyre, noisy):
    ds = (gyre if noisy else gyre.isel(time=[17, 18, 19])).velinv.subsample(10)
    ds = ds.velinv.add_noise(amplitude=0.1, seed=0) if noisy else ds
    options = {"time": cases.middle(ds), "time_window": ds.sizes["time"]}
    with pytest.warns(VelinvWarning, match="interpolated"):
        out = ds.velinv.invert(cases.section(gyre, 40), 100, **options)
    assert out["resolution"] >= 4 * 3500
    assert cases.within_90(out, gyre) > 0.75


@pytest.mark.slow
def test_a_source_alone_does_not_hide_that_noisy_maps_were_interpolated(gyre):
    ds = gyre.velinv.subsample(20).velinv.add_noise(amplitude=0.2, seed=0)
    with pytest.warns(VelinvWarning, match="interpolated"):
        out = ds.velinv.invert(cases.section(gyre, 40), 100, time=cases.middle(ds), time_window=37)
    assert out["resolution"] == pytest.approx(20 * 3500) and not out["has_source"]


@quiet
def test_a_smooth_noisy_scene_with_a_real_source_is_not_called_interpolated():
    ds = manufactured.plane(mu=50, source=1, divergence=0.5)
    ds["c"] += 5e-4 * np.random.default_rng(0).normal(size=ds["c"].shape)
    out = ds.velinv.invert(mu=50, time=0)
    assert out["has_source"] and out["resolution"] == pytest.approx(1e5 / 48)


@quiet
@pytest.mark.slow
def test_a_depth_that_was_left_out_is_named(bay):
    with pytest.warns(VelinvWarning, match="bathymetry"):
        out = bay.velinv.invert(tracer="T", time=cases.middle(bay))
    assert cases.within_90(out, bay) > 0.7


@quiet
@pytest.mark.slow
def test_a_depth_that_the_file_lacks_still_widens_the_errors(bay):
    out = bay.drop_vars("Depth").velinv.invert(tracer="T", time=cases.middle(bay))
    assert cases.within_90(out, bay) > 0.7


def test_a_slice_that_is_mostly_unconstrained_says_so():
    ds = manufactured.translating(48, (0, 0), 3)
    noise = xr.ones_like(ds["c"]) * np.random.default_rng(0).normal(size=ds["c"].shape)
    with pytest.warns(VelinvWarning) as caught:
        out = ds.assign(c=ds["c"] + noise).velinv.invert(time=1, ocean_prior=True)
    assert out["status"] & 1024
    assert not any("along the tracer's contours" in str(each.message) for each in caught)


@quiet
def test_noise_that_hides_an_open_budget_keeps_the_ocean_prior(data):
    ds = scenes.load("algeria_1h").isel(time=slice(12))
    noisy = ds[["sss"]] + 0.02 * np.random.default_rng(0).normal(size=ds["sss"].shape)
    out = noisy.velinv.invert()
    assert out["ocean_prior"].all() and not (out["status"] & 32).any()
    assert scenes.figures(out, scenes.pair(ds), scenes.scored(ds, "sss"))["inside"] > 0.75


def test_a_second_sensors_offset_does_not_hide_a_budget_that_closes():
    seconds = (43200 * np.arange(3)[:, None] + [0, 3000]).ravel()
    lon, lat, random = 0.025 * np.arange(48), 0.025 * np.arange(40), np.random.default_rng(0)
    u, v, t = 0.1, -0.05, seconds[:, None, None]
    x, y = 111.2e3 * lon - u * t, 111.2e3 * lat[:, None] - v * t
    waves = random.uniform([-1.5e-4, -1.5e-4, 0], [1.5e-4, 1.5e-4, 6], (12, 3))
    sst = 20 + 0.3 * sum(np.sin(k * x + m * y + phase) for k, m, phase in waves)
    sst += 0.03 * random.normal(size=sst.shape)
    sst[1::2] += 0.15
    times = np.datetime64("2021-06-01", "ns") + seconds.astype("m8[s]")
    maps = {"sst": (("time", "lat", "lon"), sst, {"units": "degC"})}
    out = xr.Dataset(maps, {"time": times, "lat": lat, "lon": lon}).velinv.invert()
    assert not out["ocean_prior"].any()
    assert np.hypot(out["u"] - u, out["v"] - v).mean() < 0.1 * np.hypot(u, v)


@quiet
@pytest.mark.slow
def test_a_tidal_sea_that_no_constant_was_set_on(data):
    found = scenes.alone("maine_1h", "sst")
    assert found["E"] < 0.46 and 0.8 < found["inside"] < 0.97
