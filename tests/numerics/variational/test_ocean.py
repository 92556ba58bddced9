"""Sources, divergence, clouds, long intervals and backgrounds."""

import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import error
from scipy import ndimage

from xr_velinv import VelinvError, VelinvWarning


def scene(noise=1e-5, **settings):
    ds = manufactured.plane(64, highest=4, **settings)
    ds["c"] += noise * np.random.default_rng(0).normal(size=ds["c"].shape)
    return ds


def disc(ds, x, y, radius):
    return np.hypot(ds["x"] - x, ds["y"] - y) < radius


@pytest.mark.parametrize("source, divergence", [(0, 0), (0.5, 0), (0, 0.4), (0.5, 0.4)])
def test_the_evidence_chooses_the_physics(source, divergence):
    ds = scene(source=source, divergence=divergence)
    out = ds.velinv.invert(mu=0, tracer="c", time=0)
    assert (out["has_source"], out["divergent"]) == (source > 0, divergence > 0)
    assert error(out, ds) < 0.08
    spread = ds["u"].differentiate("x") + ds["v"].differentiate("y")
    assert (out["source"] - ds["heating"]).std() <= 0.2 * ds["heating"].std()
    assert (out["divergence"] - spread).std() <= 0.3 * spread.std() or not divergence


def test_the_physics_can_be_switched_off():
    out = scene(source=0.3).velinv.invert(mu=0, tracer="c", time=0, source=False, divergent=False)
    assert (out["source"] == 0).all()
    assert (out["divergence"] == 0).all()


def test_clouds_are_filled_flagged_and_less_certain():
    ds = scene(slices=5)
    cloud = disc(ds, 5e4 + 60 * ds["time"], 5e4, 1.6e4)
    out = ds.assign(c=ds["c"].where(~cloud), mask=xr.ones_like(ds["u"])).velinv.invert(
        mu=0, tracer="c", time=0
    )
    under, core = cloud.sel(time=0), cloud.all("time")
    assert ((out["flag"] == 2) == under).all()
    assert out["u"].notnull().all()
    assert out["u_error"].where(core).mean() > 1.5 * out["u_error"].where(~under).median()
    assert error(out, ds) < 0.05


def test_speckled_cloud_that_differs_by_slice():
    ds = manufactured.plane(mu=50, slices=5)
    ds["c"] = ds["c"].where(np.random.default_rng(0).random(ds["c"].shape) < 0.5)
    assert error(ds.velinv.invert(tracer="c", time=0), ds, margin=1) < 0.05


def test_a_cloud_that_stayed_does_not_block_the_flow():
    ds = scene(drift=(0.3, 0))
    out = ds.assign(c=ds["c"].where(~disc(ds, 5e4, 5e4, 1.2e4))).velinv.invert(
        mu=0, tracer="c", time=0
    )
    assert error(out, ds, margin=0) < 0.02


def test_a_missing_slice_is_bridged():
    ds = scene(slices=5)
    out = ds.assign(c=ds["c"].where(ds["time"] != 0)).velinv.invert(mu=0, tracer="c", time=0)
    assert (out["flag"] == 2).all()
    assert error(out, ds) < 0.05


@pytest.mark.parametrize("size", [1, 3])
def test_outliers_do_not_drag_the_fit(size):
    ds, random = scene(), np.random.default_rng(1)
    clean = error(ds.velinv.invert(mu=0, tracer="c", time=0), ds)
    for t, j, i in random.integers(0, [3, 64, 64], (40 // size, 3)):
        ds["c"][t, j : j + size, i : i + size] -= random.uniform(1, 5)
    assert error(ds.velinv.invert(mu=0, tracer="c", time=0), ds) < max(3 * clean, 0.03)


def test_small_spikes_do_not_spoil_clean_model_output(bay):
    ds, random = bay.copy(deep=True), np.random.default_rng(0)
    size = ds["S"].where(ds["Depth"] > 0).std().item()
    ds["S"] += (random.random(ds["S"].shape) < 0.003) * random.normal(0, size, ds["S"].shape)
    assert (
        error(ds.velinv.invert(mu=10, tracer="S", bathymetry="Depth", time=ds["time"][2]), bay)
        < 0.02
    )


def test_quality_flags_make_gaps():
    ds = scene()
    bad = disc(ds, 3e4, 3e4, 1e4) & (ds["time"] == 0)
    ds = ds.assign(c=ds["c"] - 3 * bad, quality_level=xr.where(bad, 2, 5))
    out = ds.velinv.invert(mu=0, tracer="c", time=0)
    assert ((out["flag"] == 2) == bad.sel(time=0)).all()
    assert error(out, ds) < 0.05


@pytest.mark.parametrize("cells, slices", [((7, -4), 2), ((10, 3), 3)])
def test_motion_of_many_cells(cells, slices):
    ds = manufactured.translating(128, cells, slices)
    out = ds.velinv.invert(mu=0, time=1)
    assert out["warp"] == 1
    assert error(out, ds) < 0.02


def test_a_tracer_swamped_by_heating_is_called_out():
    ds = scene(source=60)
    with pytest.warns(VelinvWarning, match="heating"):
        out = ds.velinv.invert(mu=0, tracer="c", time=0)
    assert out["u_error"].min() > 0.1
    assert (out["flag"] == 3).all()


def test_the_tracer_corrects_a_background_on_its_own_grid():
    ds = scene(noise=3e-3)
    coarse = ds[["u", "v"]].coarsen(x=4, y=4).mean()
    background = coarse.assign(u=coarse["u"] + 0.05)
    out = ds.velinv.invert(mu=0, tracer="c", time=0, background=background)
    assert error(out, ds) < 0.5 * min(
        error(background, ds), error(ds.velinv.invert(mu=0, tracer="c", time=0), ds)
    )
    assert abs(out["streamfunction"].differentiate("y") - out["u"])[4:-4, 4:-4].max() < 0.03


@pytest.mark.parametrize(
    "name, options, cause",
    [
        ("satellite/coraltemp.nc", {}, "too far apart"),
        ("satellite/alboran_avhrr.nc", {}, "too far apart"),
    ],
)
@pytest.mark.filterwarnings("ignore:The maps are a gap-free analysis")  # As CoralTemp is.
def test_real_tracers_that_say_little(data, name, options, cause):
    ds = xr.open_dataset(data / name)
    with pytest.warns(VelinvWarning, match=cause):
        out = ds.velinv.invert(time=ds["time"][ds.sizes["time"] // 2], **options)
    offshore = ~ndimage.binary_dilation(out["flag"].isin([1, 5]), np.ones((3, 3)), iterations=4)
    assert out["u_error"].values[offshore].min() > 0.1  # The flow across a shore is known anyway.


@pytest.mark.parametrize(
    "name, lack",
    [
        ("satellite/modis_l2p.nc", "one time slice"),
        ("satellite/himawari_altimetry.nc", "No tracer"),
        ("grids/rotated_pole.nc", "one time slice"),
        ("grids/nemo_gyre/GYRE_1y_00010101_00011230_grid_T.nc", "one time slice"),
        ("grids/nemo_gyre/mesh_mask.nc", "No tracer"),
        ("ocean/suntans_noise.nc", "tendency"),
    ],
)
def test_real_files_that_lack_something_say_what(data, name, lack):
    with pytest.raises(VelinvError, match=lack):
        xr.open_dataset(data / name).velinv.invert()


def test_daily_roms_finds_the_slope_current(data):
    ds = xr.open_dataset(data / "grids/roms_nordic.nc").isel(s_rho=-1)
    assert error(ds.velinv.invert(tracer="temp", time=ds["ocean_time"][1]), ds) < 0.6


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
def test_himawari_takes_altimetry_as_background(data):
    ds, altimetry = (
        xr.open_dataset(data / f"satellite/himawari{k}.nc") for k in ("", "_altimetry")
    )
    ds = ds.isel(time=[1])  # In the other scene the tracer is swamped by heating.
    alone, helped = (ds.velinv.invert(tendency="dTdt", background=b) for b in (None, altimetry))
    truth = altimetry.reindex(time=ds["time"], method="nearest")
    assert (helped.velinv.score(truth)["E"] < alone.velinv.score(truth)["E"]).all()
