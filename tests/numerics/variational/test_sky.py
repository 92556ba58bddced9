"""Images as a satellite delivers them: the clean tracer, analyses, filling, altimetry and wind."""

import numpy as np
import pytest
import scenes
import sky
import xarray as xr
from helpers import assert_same_velocity
from hypothesis import given
from hypothesis import strategies as st

from xr_velinv import VelinvError, VelinvWarning, datasets
from xr_velinv.inputs.options import Options
from xr_velinv.inputs.products.levels import analysis_evidence
from xr_velinv.inputs.scene import read_scene
from xr_velinv.inputs.time.windows import Windows
from xr_velinv.mapping import read_problem
from xr_velinv.numerics.geometry import Axis, Geometry
from xr_velinv.numerics.variational.preparation import sweeps
from xr_velinv.numerics.variational.terms.thermal_wind import thermal_wind
from xr_velinv.numerics.variational.terms.wind import wind_drift

pytestmark = pytest.mark.filterwarnings("ignore:Over most of a slice")
IMAGES = ["sst", "mask"]


@pytest.fixture(scope="module")
def jet():
    return datasets.jet().isel(time=slice(5, 13), y=slice(10, 66), x=slice(12, 68))


@pytest.fixture(scope="module")
def filled(jet):
    return jet[IMAGES].velinv.fill()


def front(lat=40.0, units="degC", count=3):
    """A still front that is warm to the south, on cells of about 4 km."""
    y, x = np.mgrid[:24, :20]
    celsius = 15 - np.tanh((y - 11.5) / 4) + 0.05 * np.sin(x / 2 + np.arange(count)[:, None, None])
    coords = {"lat": lat + 0.04 * (y[:, 0] - 11.5), "lon": 0.05 * x[0] - 0.5}
    coords["time"] = np.datetime64("2021-06-04", "ns") + np.arange(count).astype("m8[D]")
    values = {"degC": celsius, "K": celsius + 273.15, "degF": 1.8 * celsius + 32}[units]
    return xr.Dataset({"sst": (("time", "lat", "lon"), values, {"units": units})}, coords)


def problem_of(ds, **options):
    scene = read_scene(ds, Options.of(**options))
    return read_problem(scene, scene.windows()[0][0][1])


def globe(**fields):
    """Uniform maps on a global grid from 0 to 360 degrees, four times a day."""
    times = np.datetime64("2021-05-31", "ns") + 6 * np.arange(32).astype("m8[h]")
    coords = {
        "time": times,
        "latitude": np.arange(80.0, -81, -2),
        "longitude": np.arange(0.0, 360, 2),
    }
    ones = np.ones([len(each) for each in coords.values()])
    return xr.Dataset(
        {k: (list(coords), a * ones, attrs) for k, (a, attrs) in fields.items()}, coords
    )


def drift(ds, wind):
    parts = wind_drift(problem_of(ds, wind=wind), 1.0)
    return sum(part.prior.mean * part.maps for part in parts)[:, -1, 12, 10]


def test_cloudy_passes_give_the_jet_with_honest_errors(jet, filled):
    found = sky.scored(filled, jet)
    assert filled["ocean_prior"].all()
    assert found["E"] < 0.45 and 0.8 < found["inside"] < 0.99 and found["good"] > 0.5


def test_errors_grow_under_cloud_and_show_no_knots(jet, filled):
    hidden = xr.zeros_like(jet["sst"], bool)
    hidden[:, 18:38, 18:38] = True
    out = jet[IMAGES].assign(sst=jet["sst"].where(~hidden)).velinv.invert()
    assert (out["u_error"] / filled["u_error"])[:, 24:32, 24:32].mean() > 1.3
    error = filled["u_error"]
    assert abs(error.diff("x", 2)).median() < 0.02 * error.median()


def test_fill_predicts_pixels_that_it_was_not_shown(jet, filled):
    hidden = xr.zeros_like(jet["sst"], bool)
    hidden[2:6, 20:34, 15:40] = True
    out = jet[IMAGES].assign(sst=jet["sst"].where(~hidden)).velinv.fill()
    miss = (out["sst"] - jet["sst"]).where(hidden)
    still = (jet["sst"].where(~hidden).mean("time") - jet["sst"]).where(hidden)
    assert out["sst"].notnull().all() and out["sst"].attrs["units"] == "degC"
    assert miss.std() < 0.7 * still.std()
    assert 0.75 < (abs(miss) < 1.645 * out["sst_error"]).sum() / miss.count() < 0.99
    assert abs(filled["sst"] - jet["sst"]).median() < 0.05


def test_a_second_image_minutes_later_does_no_harm(jet, filled):
    twin = jet[IMAGES].assign_coords(time=jet["time"] + np.timedelta64(10, "m"))
    noise = 0.06 * np.random.default_rng(0).normal(size=twin["sst"].shape)
    twin["sst"].values = (0.8 * twin["sst"] + 0.2 * twin["sst"].shift(x=1) + 0.2 + noise).values
    both = xr.concat([jet[IMAGES], twin], "time", data_vars="minimal").sortby("time")
    out = both.velinv.invert(time=jet["time"], ocean_prior=True)
    assert sky.scored(out, jet)["E"] < 1.1 * sky.scored(filled, jet)["E"]


def test_altimetry_and_wind_give_more_with_the_images_than_without(jet, filled):
    altimetry, wind = datasets.jet_altimetry(), datasets.jet_wind()
    out = jet[IMAGES].velinv.invert(background=altimetry[["adt"]], wind=wind)
    assert sky.scored(out, jet)["E"] < 0.8 * sky.downloadable(jet, altimetry, wind)
    assert 0.01 < np.hypot(out["u_drift"], out["v_drift"]).mean() < 0.2
    assert "u_drift" not in filled


@given(st.integers(2, 9), st.floats(0.01, 1.0))
def test_in_still_water_each_image_is_expected_to_be_the_mean_of_the_others(count, variance):
    geometry = Geometry(Axis.regular(6), Axis.regular(7), np.eye(2)[:, :, None, None])
    values, seconds = (
        np.random.default_rng(count).normal(size=(count, 6, 7)),
        np.arange(count * 1.0),
    )
    values -= values.mean(axis=(1, 2), keepdims=True)
    still, everything = np.zeros((count - 1, 6, 7)), np.full(2, np.inf)
    images = sweeps.Record(seconds, values, variance + 0 * values, still, everything)
    sides = sweeps.sweep(images, sweeps.paths(np.array([still] * 2), seconds, geometry), geometry)
    np.testing.assert_allclose(
        sides.expected, (values.sum(axis=0) - values) / (count - 1), atol=1e-9
    )
    np.testing.assert_allclose(sides.variance, variance / (count - 1))


@given(st.integers(5, 80), st.integers(6, 200), st.floats(0.5, 40), st.integers(0, 99))
def test_windows_share_each_slice_and_a_new_image_changes_only_the_last(most, count, hours, seed):
    seconds = 3600 * np.cumsum(np.random.default_rng(seed).uniform(0.2, 1.8, count + 1) * hours)
    before, after = (
        Windows(seconds[:n], 5, most).holding(np.arange(n)) for n in (count, count + 1)
    )
    for k, own in enumerate(after):
        assert all(k in window and len(window) <= most for _, window in own)
        assert sum(weight for weight, _ in own) == pytest.approx(1)
    for old, new in zip(before, after[:-1], strict=True):
        if old[-1][1][-1] < count - 1:
            assert [(w, list(k)) for w, k in old] == [(w, list(k)) for w, k in new]


def test_one_window_fades_evenly_into_the_next():
    held = Windows.of_record(3600.0 * np.arange(120), 5, 100).holding(np.arange(120))
    of_first = np.array([sum(w for w, window in own if window[0] == 0) for own in held])
    assert of_first[0] == 1 and of_first[-1] == 0 and np.diff(of_first).min() == -1 / 8


@pytest.mark.parametrize(
    "name, own, attrs, expected",
    [
        ("analysed_sst", {}, {}, True),
        ("sst", {"long_name": "Daily sea surface temperature"}, {}, True),
        ("CRW_SST", {}, {}, True),
        ("sst", {}, {"processing_level": "NOAA Level 4"}, True),
        ("sst", {}, {"title": "Daily MUR SST, Final product"}, True),
        ("sst", {}, {"title": "NOAA/NCEI 1/4 Degree Daily Optimum Interpolation SST"}, True),
        ("sst", {}, {"processing_level": "L3S", "title": "Input to the SST analysis"}, False),
        (
            "sst",
            {},
            {"title": "Global Ocean Physics Analysis and Forecast", "processing_level": "L4"},
            False,
        ),
        ("thetao", {}, {"title": "Daily analysis", "processing_level": "L4"}, False),
        ("sst", {}, {"title": "Murray River plume"}, False),
    ],
)
def test_an_analysis_is_told_by_its_metadata(name, own, attrs, expected):
    ds = xr.Dataset({name: ((), 0, own)}, attrs=attrs)
    assert bool(analysis_evidence(ds, ds[name])) == expected


def test_an_analysis_gets_one_warning_a_flag_and_wide_errors():
    array = front()["sst"].rename("analysed_sst")
    with pytest.warns(VelinvWarning, match="level 4") as caught:
        out = array.velinv.invert()
    assert sum("level 4" in str(each.message) for each in caught) == 1
    assert (out["status"] & 65536).all() and (out["flag"] == 3).all()
    images = array.velinv.invert(analysis=False, ocean_prior=True)
    assert not (images["status"] & 65536).any()
    assert out["u_error"][:, 12].mean() > 1.5 * images["u_error"][:, 12].mean()


def test_thermal_wind_follows_the_units_the_hemisphere_and_the_water():
    def along(ds, **options):
        return sum(part.maps for part in thermal_wind(problem_of(ds, **options)))[0, 1]

    usual = along(front())
    assert usual[12].min() > 0.1
    for units in ("K", "degF"):
        np.testing.assert_allclose(along(front(units=units)), usual, atol=1e-9)
    assert along(front(-40))[12].max() < -0.1
    equator = along(front(0))
    assert equator[10].max() < 0 < equator[13].min() and abs(np.diff(equator, axis=0)).max() < 0.05
    lake = front().assign(
        sst=lambda ds: (ds["sst"] - 13).assign_attrs(long_name="Lake temperature")
    )
    assert along(lake)[12].max() < 0


@pytest.mark.parametrize("lat", [40.0, -40.0])
def test_the_drift_turns_with_the_hemisphere(lat):
    u, v = drift(front(lat), globe(u10=(10, {"units": "m s**-1"}), v10=(0, {})))
    assert u > 0 > v * lat and 0.05 < np.hypot(u, v) < 0.2


@pytest.mark.parametrize(
    "fields",
    [
        {"uwnd": (6 / 0.514444, {"units": "knots"}), "vwnd": (8 / 0.514444, {"units": "knots"})},
        {
            "iews": (1.586e-2 * 6, {"units": "N m**-2"}),
            "inss": (1.586e-2 * 8, {"units": "N m**-2"}),
        },
        {"uflx": (-1.586e-2 * 6, {"units": "Pa"}), "vflx": (-1.586e-2 * 8, {"units": "Pa"})},
        {"wind_speed": (10, {}), "wind_dir": (36.8699, {"standard_name": "wind_to_direction"})},
        {"wspd": (10, {}), "wdir": (216.8699, {"long_name": "Direction the wind is from"})},
    ],
)
def test_every_form_of_wind_gives_the_same_drift(fields):
    expected = drift(front(), globe(u10=(6, {}), v10=(8, {})))
    np.testing.assert_allclose(drift(front(), globe(**fields)), expected, rtol=1e-4)


def test_wind_that_is_unclear_or_falls_short_is_named():
    ds, wind = front(), globe(u10=(6, {}), v10=(8, {}))
    for fields, words in (
        (globe(wind_speed=(10, {}), wind_dir=(30, {})), "wind_from_direction"),
        (globe(ewss=(1, {"units": "N m**-2 s"}), nsss=(1, {})), "summed over time"),
        (wind.isel(time=slice(18)), "lacks 2021-06-05.* to 2021-06-06"),
        (wind.sel(longitude=slice(100, 140)), "does not overlap.*lon 100 to 140"),
        (ds, "none was found"),
    ):
        with pytest.raises(VelinvError, match=words):
            ds.velinv.invert(wind=fields)


def test_only_the_needed_part_of_a_global_field_is_read():
    fields = globe(u10=(6, {}), v10=(8, {}), adt=(0.3, {"units": "m"})).chunk()
    inputs = read_scene(front(), Options.of(wind=fields, background=fields)).inputs
    for name in ("wind0", "background0"):
        assert inputs[name].chunks and max(inputs[name].shape[1:]) < 12 and len(inputs[name]) < 22


@pytest.mark.parametrize("lat", [40.0, -40.0, 0.0])
def test_a_height_gives_its_geostrophic_current(lat):
    height = globe(adt=(1, {"units": "cm"}))
    height["adt"].values *= -10 * height["latitude"].values[:, None]  # 0.1 m in a degree.
    problem = problem_of(front(lat), background=height)
    expected = 9.81 * 0.1 / 111195 / (2 * 7.2921e-5 * np.sin(np.radians(lat))) if lat else 0.0
    assert problem.forcing.background[0, 0, 11:13].mean() == pytest.approx(expected, abs=2e-3)
    assert (problem.forcing.background_blind.min() > 0.9) == (not lat) and abs(
        problem.forcing.background
    ).max() < 0.5


def test_a_background_is_the_total_current_and_never_the_wind_or_an_anomaly():
    def read(**fields):
        forcing = problem_of(front(), background=globe(**fields)).forcing
        return forcing.background[:, 0, 0, 0].round(6).tolist()

    air = {
        "u": (5, {"standard_name": "eastward_wind"}),
        "v": (3, {"standard_name": "northward_wind"}),
    }
    anomaly = {"ugosa": (0.1, {}), "vgosa": (0.2, {})}
    assert read(**air, uo=(0.1, {}), vo=(0.2, {})) == [0.1, 0.2]
    assert read(uo=(0, {}), vo=(0, {}), utotal=(0.3, {}), vtotal=(0.4, {})) == [0.3, 0.4]
    assert read(**anomaly, ugos=(0.5, {}), vgos=(0.6, {})) == [0.5, 0.6]
    with pytest.warns(VelinvWarning, match="anomaly"):
        assert read(**anomaly) == [0.1, 0.2]
    with pytest.raises(VelinvError, match="wind="):
        read(**air)


def test_a_stated_error_holds_under_temperature():
    out = front().velinv.invert(
        background=globe(u=(0.1, {}), v=(0, {})), background_error=0.02, ocean_prior=True
    )
    assert np.hypot(out["u"] - 0.1, out["v"]).mean() < 0.04


def test_lazy_filling_is_the_eager_one():
    ds, options = (
        front(count=12),
        {"ocean_prior": True, "wind": globe(u10=(6, {}), v10=(8, {})).isel(time=0, drop=True)},
    )
    eager, lazy = ds.velinv.fill(**options), ds.chunk(time=5).velinv.fill(**options)
    assert lazy["sst"].chunks
    assert_same_velocity(lazy, eager, 1e-9)
    np.testing.assert_allclose(lazy["sst"], eager["sst"])


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
@pytest.mark.slow
def test_the_targets_under_a_simulated_sky(data):
    rows = [sky.seen(*case) for case in sky.QUIET]
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    assert found["E"].mean() < 0.77 and found["E"].max() < 0.95
    assert 0.85 < found["inside"].mean() < 0.95 and found["inside"].min() > 0.75
    assert sky.seen(*sky.JET[2])["E"] < 0.39


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
@pytest.mark.slow
def test_the_gulf_stream_from_real_passes_and_from_mur(data):
    passes, analysis = sky.real("hatteras_viirs"), sky.real("hatteras_mur2km_1d")
    assert passes["E"] < 0.35 and passes["inside"] > 0.7
    assert analysis["inside"] > 0.6 and analysis["good"] == 0
    assert scenes.load("hatteras_mur2km_1d").velinv.describe("sst").rows["level"]
