"""A conserved tracer under noise, a camera's faults and a model's scheme, with default settings."""

import dye
import numpy as np
import pytest
import scenes
from helpers import waves
from scipy import ndimage

from xr_velinv.numerics.variational import selection
from xr_velinv.numerics.variational.preparation import camera

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
HOUR = 3600.0


def assert_right(found, most):
    assert found["E"] < most and 0.2 < found["off"] < 2.2 and found["mu off"] < 3, found


@pytest.mark.parametrize("noise, step, most", [(0.01, 0.3, 0.08), (0.1, 1.5, 0.12)])
def test_noise_invents_no_source_and_no_divergence(noise, step, most):
    out, found = dye.solved(dye.filmed(noise, step))
    assert_right(found, most)
    assert not out["has_source"] and not out["divergent"] and abs(found["mu"] - 1) < 0.15
    assert abs(out["decay"]) < 3 * out["decay_error"]


@pytest.mark.parametrize("physics", ["source", "divergence", "unsteady"])
def test_true_physics_is_found(physics):
    out, found = dye.solved(dye.filmed(physics=physics))
    assert_right(found, 0.12)
    assert out["has_source"] >= (physics == "source")
    assert out["divergent"] >= (physics == "divergence")


def test_more_truth_does_no_harm():
    longer = dye.filmed(0.03, frames=15)
    ds = longer.isel(time=slice(3, 12))
    line = ds.isel(time=4, x=32, drop=False)[["u", "v"]].to_dataframe().reset_index()
    alone = dye.solved(ds)[1]["E"]
    assert dye.solved(ds, mu=float(ds["mu"]))[1]["E"] < 1.15 * alone
    assert dye.solved(ds, seed_curve=line[["x", "y", "u", "v"]])[1]["E"] < 1.15 * alone
    assert dye.solved(longer)[1]["E"] < 0.9 * alone


def test_a_dye_bleaches_at_its_rate_and_clear_water_is_unknown():
    ds = dye.PARTS["patches"]["decay"]()
    out, found = dye.solved(ds)
    assert_right(found, 0.2)
    assert out["decay"] == pytest.approx(0.02 * dye.SPEED / dye.CELL, rel=0.15)
    true = ds.isel(time=6)
    clear = ~ndimage.binary_dilation(true["scored"], iterations=12)
    found = scenes.figures(out, scenes.pair(true), clear)
    assert clear.any() and found["off"] < 2 and found["good"] < 0.05


def test_a_threshold_of_detection_leaves_the_diffusivity():
    found = dye.solved(dye.PARTS["patches"]["a threshold"]())[1]
    assert found["mu"] == pytest.approx(1, abs=0.3) and found["mu off"] < 3


def test_a_flicker_and_a_vignette_are_not_taken_for_flow():
    assert_right(dye.solved(dye.PARTS["cameras"]["flicker and vignette"]())[1], 0.12)


def test_a_rising_surface_brings_its_own_flow():
    ds = dye.PARTS["models"]["free surface"]()
    out, found = dye.solved(ds)
    assert_right(found, 0.08)
    now = ds.isel(time=4)
    transports = (now[k] * now["depth"] for k in "uv")
    true = sum(each.differentiate(k) for each, k in zip(transports, "xy", strict=True))
    ratio = (out["divergence"] * true / now["depth"]).sum() / ((true / now["depth"]) ** 2).sum()
    assert ratio == pytest.approx(1, abs=0.15)


def test_an_upwind_scheme_is_still_a_conserved_tracer():
    out, found = dye.solved(dye.PARTS["models"]["upwind"]())
    assert not (out["ocean_prior"] or out["has_source"] or out["divergent"])
    assert found["E"] < 0.35 and found["off"] < 2.2


def test_a_packed_model_is_nearly_as_good_as_the_model(bay):
    packed = bay.assign(T=bay["T"].round(3).assign_attrs(bay["T"].attrs)).drop_vars(["U", "V"])
    out = packed.velinv.invert(tracer="T", bathymetry="Depth", time=bay["time"][2])
    assert out.velinv.score(bay)["E"] < 0.06 and not out["has_source"]


def test_there_is_no_cliff_at_cells_of_ten_metres():
    narrower, wider = (dye.solved(dye.filmed(0.03, cell=cell))[1]["E"] for cell in (9.9, 10.0))
    assert wider == pytest.approx(narrower, rel=0.05) and wider < 0.08


def test_each_row_of_the_table_can_only_favour_a_conserved_tracer():
    sea = selection.Traits(
        oceanic=True, on_c_grid=False, width=3e5, span=96 * HOUR, ocean_ruled_out=False, cells=10**5
    )
    assert selection.tolerance(sea) == pytest.approx(selection.TOLERANCE, rel=0.01)
    for change in (
        {"oceanic": False},
        {"on_c_grid": True},
        {"width": 5e3},
        {"span": 600.0},
        {"cells": 100},
    ):
        assert 1.9 * selection.TOLERANCE < selection.tolerance(sea._replace(**change)) < np.inf
    assert selection.tolerance(sea._replace(ocean_ruled_out=True)) == np.inf
    widths = np.geomspace(1, 1e6, 600)
    tolerances = np.array([selection.tolerance(sea._replace(width=each)) for each in widths])
    assert (0.95 < tolerances[1:] / tolerances[:-1]).all() and (np.diff(tolerances) < 0).all()


@pytest.mark.parametrize("physics, at_sea", [("", False), ("source", True)])
def test_the_score_decides_for_a_temperature_on_an_ocean_grid(physics, at_sea):
    ds = dye.filmed(physics=physics, cell=2000.0)
    sst = (ds["c"] + 15).assign_attrs(units="degC").rename("sst").to_dataset()
    out = sst.velinv.invert(time=ds["time"][4])
    assert out["ocean_prior"] == at_sea
    assert (out["score_empirical_prior"] > selection.TOLERANCE) == at_sea


def test_noise_that_grows_with_the_light_is_measured_and_so_is_rounding():
    light = np.broadcast_to(np.linspace(0, 100, 200) + np.zeros((120, 1)), (4, 120, 200))
    noisy = light + np.sqrt(1 + 0.1 * light) * np.random.default_rng(0).normal(size=light.shape)
    found = camera.variance_at(camera.noise_law(noisy), np.array([10.0, 90.0]))
    np.testing.assert_allclose(found, [2, 10], rtol=0.2)
    assert camera.variance_at(camera.noise_law(light.round()), np.array(50.0)) == pytest.approx(
        1 / 12
    )


def test_frames_that_hardly_differ_are_averaged_at_no_cost():
    ds = dye.filmed(0.05, 0.1, frames=37)
    out, found = dye.solved(ds)
    assert out["time_window"] == 37
    assert_right(found, 0.12)


def test_a_map_of_mu_is_not_replaced_by_a_source():
    ds = dye.filmed(0.0, 0.02, frames=5, physics="upwind", cell=2000.0)
    out = ds[["c"]].velinv.invert(time=ds["time"][2], mu_map=True)
    assert not (out["has_source"] or out["divergent"]) and out["mu_map"].mean() > ds["mu"]


def test_clean_frames_are_followed_through_gaps():
    ds = dye.filmed(0.0)
    cloud = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=ds["c"].shape), (0, 4, 4))
    found = dye.solved(ds.assign(c=ds["c"].where(cloud < np.quantile(cloud, 0.75))))[1]
    assert found["E"] < 0.05 and found["off"] < 2.2


def test_a_second_sensor_that_is_warmer_and_misplaced_makes_no_current():
    """Its pass comes ten minutes after the first's, in which its 700 m would be over 1 m/s."""
    hours = np.ravel(np.add.outer([0, 6, 12], [0, 1 / 6]))
    ds = waves(hours, size=40)
    ds["sst"][1::2] = waves(hours + 0.7, size=40)["sst"].values[1::2] + 0.2
    out = ds.velinv.invert().isel(lat=slice(4, -4), lon=slice(4, -4))
    assert np.hypot(out["u"] - 0.25, out["v"] + 0.12).mean() < 0.2 * np.hypot(0.25, 0.12)
