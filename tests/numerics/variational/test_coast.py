"""The ocean prior beside land, and over a sea floor."""

import coast
import numpy as np
import pytest
import scenes
import xarray as xr
from heights import HOURS
from helpers import waves
from hypothesis import given, settings
from hypothesis import strategies as st

from xr_velinv import VelinvError
from xr_velinv.inputs.fields import coastline
from xr_velinv.numerics.geometry import Axis, Geometry
from xr_velinv.numerics.shore import REACH, Shore

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


def coastal():
    """With land in the four southern rows."""
    ds = waves([0, 3, 6], size=32, speed=(0.25, 0.0))
    water = xr.ones_like(ds["sst"][0], bool).drop_vars("time") & (ds["lat"] > ds["lat"][3])
    return ds.assign(sst=ds["sst"].where(water), mask=water.drop_attrs(deep=False))


def test_a_wind_along_the_coast_drives_a_jet_beside_it():
    ds = coastal()
    ds["sst"] = 18 + 1e-2 * (ds["sst"] * 0 + np.random.default_rng(0).normal(size=ds["sst"].shape))
    wind = xr.Dataset({"u10": xr.full_like(ds["mask"], 8, float), "v10": 0.0 * ds["mask"]})
    out = ds.velinv.invert(wind=wind, time=ds["time"][1], ocean_prior=True)
    rest = (out["u"] - out["u_drift"]).mean("lon")
    assert rest[4] > 0.1 > 2 * abs(rest[-1])


def test_a_shelf_makes_no_jets_and_gebcos_file_gives_the_same_depth(tmp_path):
    ds = waves([0, 3, 6], size=32)
    lon, lat = np.arange(17.8, 19, 0.004), np.arange(34.8, 35.8, 0.004)
    fine = xr.Dataset(coords={"lat": lat, "lon": lon})
    floor = 1010 + 1000 * np.tanh((fine["lat"] - 35.3) * 12) + 0 * fine["lon"]
    up = {"units": "m", "standard_name": "height_above_mean_sea_level"}
    (-floor).assign_attrs(up).to_dataset(name="elevation").to_netcdf(path := tmp_path / "gebco.nc")
    options = {"time": ds["time"][1], "ocean_prior": True}
    out, plain = ds.velinv.invert(bathymetry=path, **options), ds.velinv.invert(**options)
    np.testing.assert_allclose(out["bathymetry"], floor.interp_like(ds), rtol=0.03)
    assert np.hypot(out["u"], out["v"]).max() < 1.2 * np.hypot(plain["u"], plain["v"]).max()
    assert str(tmp_path) not in str(out.attrs)
    with pytest.raises(VelinvError, match="larger box"):
        ds.velinv.invert(bathymetry=floor.sel(lon=slice(18.3, None)), **options)


def shore_of(walls, cell=2e3):
    return Shore(
        Geometry(*map(Axis.regular, walls.shape), cell * np.eye(2)[..., None, None]), walls
    )


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 2 * np.pi))
def test_a_straight_shore_at_any_angle_stops_the_flow_towards_it_and_keeps_that_along_it(angle):
    y, x = np.mgrid[-24:24, -24:24] + 0.5
    across, along = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    seaward = x * across[0] + y * across[1]
    shore, first = shore_of(seaward < 0), (seaward > 0) & (seaward < 1) & (np.hypot(x, y) < 10)
    towards, beside = (shore.bent(each[:, None, None, None])[:, 0] for each in (across, along))
    left = 1 - np.exp(-2e3 / REACH)  # A screened potential's, one cell from the land's centres.
    assert (across @ towards[:, first]).mean() == pytest.approx(left, abs=0.05)
    assert (across @ towards[:, seaward > 22]).min() > 0.85
    kept = along @ beside[:, first]  # It ripples with the staircase of cells.
    assert abs(kept.mean() - 1) < 0.05 and abs(kept - 1).max() < 0.2


def test_water_behind_a_barrier_with_a_narrow_inlet_is_a_lagoon_and_an_open_bay_is_not():
    walls = np.zeros((40, 50), bool)
    walls[:, :2] = walls[:, 10] = True
    walls[20, 10] = False
    lagoons = shore_of(walls).lagoons
    assert lagoons[:15, 2:10].all() and not lagoons[:, 11:].any()
    walls[12:28, 10] = False
    assert not shore_of(walls).lagoons[15:25].any()


def test_hatteras_island_is_a_wall_though_it_is_narrower_than_a_cell():
    lon, lat = np.meshgrid(np.arange(-76.4, -75.0, 0.04), np.arange(35.0, 35.9, 0.04))
    dry = coastline.ashore(lon, lat) & (lon < -75.7)
    barrier = coastline.barriers(lon, lat, dry, 4e3)
    island = (abs(lat[:, 0] - 35.4) < 0.1)[:, None] & (abs(lon + 75.48) < 0.06)
    assert (barrier & island).any(axis=1)[island.any(axis=1)].all()
    assert not barrier[lon > -75.35].any()


def test_members_run_along_a_coast_and_not_through_it():
    members = coastal().velinv.ensemble(16, ocean_prior=True).isel(time=1)
    spread = members[["u", "v"]].std("realization").mean("lon")
    assert spread["v"][4] < 0.4 * spread["u"][4] and spread["v"][20] > 0.6 * spread["u"][20]


@pytest.mark.parametrize("width, narrowness", [(2, 1.0), (4, 2 / 3), (9, 0.0)])
def test_a_channel_is_narrow_until_it_has_open_water_in_it(width, narrowness):
    walls = np.ones((20, 12), bool)
    walls[5 : 5 + width] = False
    np.testing.assert_allclose(shore_of(walls).narrowness[~walls], narrowness, atol=1e-12)


def test_the_error_bars_allow_a_tide_along_a_fjord_that_the_images_hardly_show():
    """A fjord two cells wide runs north from the sea, with still water in all the images."""
    ds = waves([0, 3, 6], size=40, speed=(0.0, 0.0))
    row, column = np.indices((40, 40))
    water = xr.DataArray((row < 20) | (abs(column - 19.5) < 1), dims=("lat", "lon"))
    out = ds.assign(sst=ds["sst"].where(water), mask=water).velinv.invert(ocean_prior=True)
    fjord, coast = out.isel(lat=slice(25, 36), lon=[19, 20]), out.isel(lat=19, lon=slice(4, 12))
    assert (1.645 * fjord["v_error"] > 0.2).all() and (fjord["flag"] != 0).all()
    assert fjord["u_error"].mean() < 0.4 * fjord["v_error"].mean()
    assert coast["u_error"].mean() < 0.7 * fjord["v_error"].mean()


def test_a_forecast_keeps_a_swift_current_by_the_coast_and_lets_the_same_one_fade_at_sea():
    ds = waves(np.arange(6) / 2, size=40, speed=(1.2, 0.0), noise=0.01)
    water = xr.ones_like(ds["sst"][0], bool).drop_vars("time") & (ds["lat"] > ds["lat"][3])
    at = ds["time"].values[-1] + np.array([0, 48], "m8[h]")

    def kept(mask):
        held = ds.assign(sst=ds["sst"].where(mask), mask=mask.drop_attrs(deep=False))
        now, later = held.velinv.invert(at=at, ocean_prior=True)["u"][:, 10:30].mean(["lat", "lon"])
        return float(later / now)

    by_the_coast = kept(water)
    assert by_the_coast > 0.9 and by_the_coast > kept(water | True) + 0.05


@pytest.mark.slow
def test_the_shelf_under_a_sky_that_no_constant_was_set_on(data):
    plain, deep = (coast.shelf(HOURS["Three passes a day"], each, sky=7) for each in (False, True))
    assert plain["E, shelf"] < 0.53 and plain["E, coast"] < 0.75
    assert plain["off, coast"] < 1.35 and plain["through"] < 0.22
    assert deep["E"] < 1.01 * plain["E"]


@pytest.mark.slow
def test_no_good_cell_has_an_error_above_its_speed_and_filled_land_is_empty(data):
    out = scenes.load("hatteras_viirs")[["sst"]].velinv.fill()
    good, land = out["flag"] == 0, out["flag"] == 1
    unsure = np.hypot(out["u_error"], out["v_error"]) > np.hypot(out["u"], out["v"])
    assert good.mean() > 0.1 and (unsure & good).sum() < 0.01 * good.sum()
    assert land.any() and out["sst"].where(land).isnull().all()
