"""The flow at any time, forecasts, and members."""

import json

import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_velocity, waves

from xr_velinv import VelinvError
from xr_velinv.cli import main
from xr_velinv.inputs import limits

pytestmark = pytest.mark.filterwarnings("ignore:Over most of a slice")
SEA, FORECAST = {"ocean_prior": True}, 2097152


def hours(*values):
    return np.datetime64("2021-06-01", "ns") + (3600 * np.array(values)).astype("m8[s]")


def test_at_the_images_own_times_it_is_the_usual_answer(plane):
    for ds, options in ((waves([0, 2, 5]), SEA), (plane, {"mu": 50})):
        usual, asked = ds.velinv.invert(**options), ds.velinv.invert(at=ds["time"], **options)
        xr.testing.assert_allclose(asked, usual)


def test_between_the_images_the_tide_goes_on():
    ds = manufactured.tide(40)
    out = ds[["c"]].isel(time=slice(None, None, 2)).velinv.invert(at=[3, 5.0, 7], **SEA)
    np.testing.assert_allclose(
        out["u"].mean(["y", "x"]), ds["u"][[3, 5, 7]].mean(["y", "x"]), atol=0.03
    )
    assert out["time"].attrs["units"] == "hours" and not (out["status"] & FORECAST).any()


def test_between_slices_that_are_solved_alone_the_answer_is_their_blend():
    ds = manufactured.plane(32, slices=5)[["c"]]
    ds["c"] += 1e-4 * np.random.default_rng(0).normal(size=ds["c"].shape)
    ends, between = ds.velinv.invert(mu=0, time=[0, 60.0]), ds.velinv.invert(mu=0, at=15)
    np.testing.assert_allclose(between["u"], 0.75 * ends["u"][0] + 0.25 * ends["u"][1], atol=1e-12)
    assert between["time"].ndim == 0


def test_a_forecast_is_marked_and_its_error_grows_towards_the_priors():
    out = waves([0, 4, 8, 12]).velinv.invert(at=hours(-24, 6, 12, 12.01, 36, 72, 132), **SEA)
    assert (out["status"] & FORECAST > 0).values.tolist() == [True, False, False] + [True] * 4
    error = out["u_error"].mean(["lat", "lon"]).values
    assert (np.diff(error[3:]) > 0).all() and error[0] > error[1] and 0.12 < error[-1] < 0.3
    assert_same_velocity(out.isel(time=3), out.isel(time=2), 0.01)
    assert abs(out["u"][4].mean() - 0.25) < 0.12


def test_blank_images_past_the_end_are_a_forecast_too():
    ds = waves([0, 4, 8, 12, 36, 60])
    ds["sst"][4:] = np.nan
    out = ds.velinv.invert(**SEA)
    assert (out["status"][4:] & FORECAST).all()
    assert_same_velocity(out, ds.isel(time=slice(4)).velinv.invert(at=ds["time"], **SEA), 1e-9)


def test_a_wind_and_a_background_that_reach_further_drive_a_forecast():
    ds, times = waves([0, 4, 8]), hours(*range(-72, 60, 3))
    rising = xr.DataArray(times > hours(10), {"time": times}) * xr.ones_like(
        ds["sst"][0].drop_vars("time")
    )
    rising = rising.drop_attrs()

    def change(name, u, v, size):
        calm, driven = (xr.Dataset({u: k * size * rising, v: 0 * rising}) for k in (0, 1))
        first, second = (
            ds.velinv.invert(at=hours(6, 48), **SEA, **{name: a}) for a in (calm, driven)
        )
        return (second - first)[["u", "v"]].mean(["lat", "lon"])

    blown, carried = change("wind", "u10", "v10", 12), change("background", "u", "v", 0.2)
    assert abs(blown["u"][0]) < 1e-9 and np.hypot(blown["u"][1], blown["v"][1]) > 0.05
    np.testing.assert_allclose(carried["u"], [0, 0.2], atol=1e-3)


def test_fill_moves_the_tracer_to_any_time():
    truth = waves([0, 4, 6, 8, 12], size=32, noise=0.01)
    out = truth.isel(time=[0, 1, 3]).velinv.fill(at=truth["time"][[2, 4]], **SEA)
    inner = {"lat": slice(5, -5), "lon": slice(5, -5)}
    miss, still = (
        (a - truth["sst"]).isel(inner) for a in (out["sst"], truth["sst"][3].drop_vars("time"))
    )
    assert (miss.std(["lat", "lon"]) < 0.4 * still.std(["lat", "lon"])).all()
    assert out["sst_error"][1].mean() > out["sst_error"][0].mean() > 0.01


@pytest.mark.parametrize("model", ["ocean", "empirical", "exact"])
def test_members_are_draws_from_the_answer_and_its_errors(model):
    ds = waves(
        np.arange(4) * (0.02 if model == "exact" else 3), noise=0.002 if model == "exact" else 0.05
    )
    options = {"ocean_prior": model == "ocean", "at": hours(0.03, 30)}
    out, drawn = ds.velinv.invert(**options), ds.velinv.ensemble(200, **options)
    assert drawn["u"].dims == ("time", "realization", "lat", "lon")
    assert drawn["realization"].attrs["standard_name"] == "realization"
    xr.testing.assert_allclose(drawn["u_error"], out["u_error"])
    bars = (drawn["u"] - out["u"]) / out["u_error"]
    assert (bars.mean("realization") ** 2).mean() < 0.15**2
    np.testing.assert_allclose((bars**2).mean(["realization", "lat", "lon"]), 1, atol=0.2)


def test_a_member_keeps_its_variance_and_does_not_jump_between_windows():
    ds = waves(24 * np.arange(16), size=16, speed=(0.02, 0.01))
    drawn = ds.velinv.ensemble(150, at=hours(*range(96, 240, 6)), **SEA)
    errors = drawn["u"] - drawn["u"].mean("realization")
    spread = ((errors / drawn["u_error"]) ** 2).mean(["realization", "lat", "lon"])
    steps = errors.diff("time").std(["realization", "lat", "lon"])
    assert drawn["time_window"].max() < 16 and (abs(spread - 1) < 0.2).all()
    assert steps.max() < 0.6 * errors.std()


def test_a_member_depends_on_its_seed_alone():
    ds = waves([0, 3, 6, 9])
    whole = ds.velinv.ensemble(4, seed=5, at=hours(1, 7, 30), **SEA)
    lazy = ds.chunk(time=1).velinv.ensemble(2, seed=5, at=hours(30, 7), **SEA)
    assert lazy["u"].chunks
    assert_same_velocity(lazy.sortby("time"), whole.isel(time=[1, 2], realization=[0, 1]))
    other = ds.velinv.ensemble(2, seed=6, at=hours(7), **SEA)
    assert abs(other["u"].values - whole["u"][1, :2].values).mean() > 0.01


def test_members_of_a_closed_basin_neither_diverge_nor_cross_the_coast():
    ds = manufactured.c_grid_on_a_sphere(40)
    ds["T"] += 2e-4 * np.random.default_rng(0).normal(size=ds["T"].shape)
    drawn = ds.velinv.ensemble(8, mu=200, tracer="T", time=ds["time"][2], divergent=False)
    errors = drawn[["u", "v"]] - drawn[["u", "v"]].mean("realization")
    slopes = errors.velinv.kinematics().isel(XC=slice(3, -3), YC=slice(3, -3))
    assert slopes["divergence"].std() < 0.15 * slopes["vorticity"].std()
    assert errors["u"].isel(XC=1).std() < 0.5 * errors["v"].isel(XC=1).std()


def test_the_resolution_and_the_derivatives_errors_follow_the_noise():
    ds, random = manufactured.plane(48, highest=4), np.random.default_rng(0)
    noise = random.normal(size=ds["c"].shape)
    clean, noisy = (
        ds[["c"]].assign(c=ds["c"] + k * noise).velinv.invert(mu=0, time=0) for k in (1e-5, 3e-3)
    )
    assert clean["effective_resolution"] < noisy["effective_resolution"] <= 1e5
    miss = noisy["vorticity"] - (ds["v"].differentiate("x") - ds["u"].differentiate("y"))
    assert 0.3 < (miss / noisy["vorticity_error"]).std() < 1.5
    assert (noisy["divergence_error"] == 0).all() and not noisy["divergent"]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"at": "tomorrow-ish"}, "cannot be read. Write it as"),
        ({"at": [3.5]}, "not a time like"),
        ({"at": []}, "not a time like"),
        ({"at": "2021-06-09"}, "7.9 days past"),
        ({"at": ["2021-06-01", "2021-06-01T00"]}, "twice"),
        ({"at": "2021-06-01", "time": "2021-06-01"}, "Pass one"),
        ({"n": 0}, "n must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "characteristics"}, "Leave out method"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(VelinvError, match=words):
        waves([0, 3]).velinv.ensemble(**options)


def test_more_members_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)
    with pytest.raises(VelinvError, match=r"members need .* Ask for \d+ at most"):
        waves([0, 3]).velinv.ensemble(10**6)


def test_from_images_to_a_search_area_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    waves([0, 4, 8, 12], size=32).to_netcdf("in.nc")
    invert = "invert in.nc --members 12 --every 2h --forecast 12h --ocean-prior true --quiet -o "
    drift = "drift flow.nc --from 18.25 35.3 --start 2021-06-01T08 --for "
    for words in (
        invert + "flow.nc",
        *(f"{drift}12h -o area.{k}" for k in ("geojson", "nc", "png")),
    ):
        assert main(words.split()) == 0
    assert xr.open_dataset("flow.nc")["u"].shape == (13, 12, 32, 32)
    features = json.loads((tmp_path / "area.geojson").read_text())["features"]
    assert [each["geometry"]["type"] for each in features] == ["LineString"] * 12 + ["Polygon"] * 12
    centre = np.mean(features[-1]["geometry"]["coordinates"][0], axis=0)
    assert np.hypot(*((centre - (18.25, 35.3)) * (91.1, 111.2) - (10.8, -5.2))) < 4
    assert xr.open_dataset("area.nc")["lon"].shape == (12, 1, 13)
    assert main(f"{drift}-6h -o back.nc".split()) == 0 and main(f"{drift}3d -o far.nc".split()) == 1
    assert "--forecast" in capsys.readouterr().err and not (tmp_path / "far.nc").exists()


@pytest.mark.slow
def test_a_forecast_that_is_appended_to_equals_a_fresh_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds, words = (
        waves([0, 4, 8, 13], size=16),
        "--members 2 --every 3h --forecast 6h --ocean-prior true",
    )
    for count, name in ((3, "grown"), (4, "grown"), (4, "fresh")):
        ds.isel(time=slice(count)).to_netcdf("in.nc")
        assert main(f"invert in.nc -o {name}.zarr --append {words}".split()) == 0
    xr.testing.assert_identical(xr.open_zarr("grown.zarr"), xr.open_zarr("fresh.zarr"))
