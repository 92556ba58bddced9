"""Where to measure."""

import cases
import manufactured
import numpy as np
import pytest
import scenes
import xarray as xr
from helpers import error, on_the_equator

from xr_velinv import VelinvError


@pytest.fixture(scope="module")
def cloudy():
    """Noisy, with land in the west and a lasting cloud in the north-east."""
    ds = manufactured.plane(64, highest=4)[["c", "u", "v"]]
    ds["c"] += 5e-4 * np.random.default_rng(0).normal(size=ds["c"].shape)
    ds["c"] = ds["c"].where((ds["x"] < 5.5e4) | (ds["y"] < 5.5e4))
    return ds.assign(mask=xr.ones_like(ds["u"]).where(ds["x"] > 1e4, 0))


@pytest.mark.slow
def test_a_section_goes_under_the_cloud_and_beats_one_in_the_clear(cloudy):
    plan = cloudy.velinv.suggest_seed_curve(length=4e4, mu=0)
    assert plan.sizes["point"] == 100 and "u" not in plan
    assert np.hypot(np.diff(plan["x"]), np.diff(plan["y"])).sum() == pytest.approx(4e4, rel=1e-3)
    assert plan["x"].mean() > 5.5e4 and plan["y"].mean() > 5.5e4
    assert 0.1 < plan["expected_gain"] < 1
    left, along = (
        plan["error_after"] / plan["error_before"],
        {"map_x": plan["x"], "map_y": plan["y"]},
    )
    assert left.sel(along, method="nearest").max() < 0.6 < left.sel(map_y=slice(2e4)).median()
    ours, other = (
        error(cloudy.velinv.invert(cloudy.velinv.seed_curve(points), 0, time=0), cloudy)
        for points in (plan, [(2e4, 2e4), (6e4, 2e4)])
    )
    assert ours < 0.8 * other
    assert "Error now" in [axes.get_title() for axes in plan.velinv.plot().axes]


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
@pytest.mark.slow
def test_a_dense_section_through_a_jet_does_not_overshoot_beyond_its_ends(data):
    ds = scenes.load("norkyst_1h")
    section = ds.velinv.seed_curve([(4.87, 63.15), (5.14, 64.04)], time=ds["time"][1])
    helped = ds[["sst"]].velinv.invert(section, time=ds["time"][1])
    assert cases.score(helped, ds, 4) < 0.46  # The target with no section.


def test_moorings_are_apart_on_water_and_each_adds(cloudy):
    one, four = (cloudy.velinv.suggest_seed_curve(n=n, mu=0, time=0) for n in (1, 4))
    assert len({(x, y) for x, y in zip(four["x"].values, four["y"].values, strict=True)}) == 4
    assert (four["x"] > 1e4).all()
    assert four["expected_gain"] > one["expected_gain"] > 0


@pytest.mark.slow
def test_a_section_in_degrees_has_its_length_in_metres(cloudy, tmp_path):
    plan = on_the_equator(cloudy).velinv.suggest_seed_curve(length=5e4, mu=0)
    assert np.hypot(np.diff(plan["lon"]), np.diff(plan["lat"])).sum() * 111195 == pytest.approx(
        5e4, rel=1e-3
    )
    plan.to_netcdf(tmp_path / "plan.nc")
    assert len(xr.load_dataset(tmp_path / "plan.nc").velinv.plot().axes) == 4


@pytest.mark.parametrize(
    "options, words", [({}, "Give length"), ({"length": 1e6}, "Shorten"), ({"n": 0}, "1 or more")]
)
def test_impossible_requests(cloudy, options, words):
    with pytest.raises(VelinvError, match=words):
        cloudy.velinv.suggest_seed_curve(mu=0, **options)
