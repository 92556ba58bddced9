"""The whole-field solver on ideal scenes: known answers and invariants."""

import cases
import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_velocity, error
from hypothesis import given, settings
from hypothesis import strategies as st

from xr_velinv import VelinvWarning, datasets
from xr_velinv.numerics.variational.models import conserved


def noisy(ds, size, seed=0):
    return ds.assign(c=ds["c"] + size * np.random.default_rng(seed).normal(size=ds["c"].shape))


def stripes(noise=0.0):
    ds = manufactured.plane()
    ds["c"] = (np.sin((ds.x + 0.5 * ds.y - 0.1 * ds.time) / 3e4) + 0 * ds.c).transpose(
        *ds["c"].dims
    )
    return noisy(ds[["c"]], noise)


def test_a_clean_scene_needs_no_seeds_nor_mu(plane):
    out = plane.velinv.invert(time=0)
    assert error(out, plane) < 0.01
    assert out["mu"].item() == pytest.approx(50, abs=max(3 * out["mu_error"].item(), 0.05))
    assert (out["has_source"], out["divergent"], out["status"]) == (0, 0, 0)
    assert (out["flag"] == 0).all()


def test_a_trace_of_noise_does_not_turn_advection_and_diffusion_into_a_source():
    """Late in Example 1 the two nearly cancel, and the Laplacian amplifies the noise."""
    ds = datasets.mallier_maslowe(128, mu=0.05)
    spread, options = float(ds["c"].std()), {"time": ds["time"][2], "periodic": True}
    out = noisy(ds[["c"]], 2e-4 * spread).velinv.invert(**options)
    assert not out["has_source"] and not out["divergent"]
    assert error(out, ds) < 0.1 and out["mu"] == pytest.approx(0.05, rel=0.05)
    out = noisy(ds[["c"]], 2e-3 * spread).velinv.invert(**options)
    assert not out["has_source"] and not out["divergent"]
    assert error(out, ds) < 0.2 and abs(out["mu"] - 0.05) < 3 * out["mu_error"]


def test_a_true_divergence_is_kept_where_a_plain_fit_would_invent_diffusion():
    ds = manufactured.plane(64, divergence=0.3, highest=4)
    out = noisy(ds[["c"]], 3e-5).velinv.invert(time=0)
    assert out["divergent"] and out["status"] == 0 and error(out, ds) < 0.02


def test_varying_mu():
    ds = manufactured.plane(mu=300, varying=True)
    out = ds.velinv.invert(mu="kappa", tracer="c", time=0)
    assert error(out, ds) < 0.01
    xr.testing.assert_allclose(out["mu"].variable, ds["kappa"].variable)


@pytest.mark.parametrize("periodic", [True, "x"])
def test_a_periodic_domain_carries_a_mean_flow(periodic):
    ds = manufactured.plane(periodic=True, drift=(0.3, -0.2))
    out = ds.velinv.invert(mu=0, tracer="c", time=0, periodic=periodic)
    assert error(out, ds, margin=0) < 0.01
    assert abs(out["streamfunction"].differentiate("y") - out["u"])[1:-1].max() < 0.01


def test_streamfunction_and_vorticity_belong_to_the_velocity(plane):
    out, inner = plane.velinv.invert(mu=50, time=0), np.s_[1:-1, 1:-1]
    psi = out["streamfunction"]
    assert abs(psi.differentiate("y") - out["u"])[inner].max() < 2e-3
    assert abs(psi.differentiate("x") + out["v"])[inner].max() < 2e-3
    curl = plane["v"].differentiate("x") - plane["u"].differentiate("y")
    assert abs(out["vorticity"] - curl)[inner].max() < 0.05 * curl.std()


@settings(max_examples=4)
@given(st.sampled_from([-3.0, 1e-6, 1e4]), st.sampled_from([0, 273.15]))
def test_the_tracers_units_do_not_matter(gain, offset):
    ds = noisy(manufactured.plane(32, mu=50)[["c"]], 1e-4)
    assert_same_velocity(
        ((ds + offset) * gain).velinv.invert(mu=50, time=0), ds.velinv.invert(mu=50, time=0), 1e-4
    )


def test_reversing_time_reverses_the_flow():
    ds = noisy(manufactured.plane(32)[["c"]], 1e-4)
    back = ds.assign_coords(time=ds["time"].copy(data=-ds["time"].values))
    assert_same_velocity(
        -back.velinv.invert(mu=0, time=0)[["u", "v"]], ds.velinv.invert(mu=0, time=0), 1e-4
    )


def test_error_bars_are_calibrated_under_white_noise():
    ds = manufactured.plane(64, highest=4)[["c", "u", "v"]]
    shares = [cases.within_90(noisy(ds, 1e-3, k).velinv.invert(mu=0, time=0), ds) for k in range(3)]
    assert 0.8 < np.mean(shares) < 0.99


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_parallel_contours_leave_the_flow_along_them_unknown(noise):
    with pytest.warns(VelinvWarning, match="along the tracer's contours is unknown"):
        out = stripes(noise).velinv.invert(mu=0, time=0)
    assert (out["flag"] == 3).all()
    assert out["v_error"].min() > 0.3
    assert (out["u"] + 0.5 * out["v"]).median() == pytest.approx(0.1, rel=0.05)


def test_seeds_supply_the_flow_along_parallel_contours():
    seeds = {"x": np.linspace(5e3, 9.5e4, 12), "y": np.linspace(5e3, 9.5e4, 12), "v": 0.4}
    out = stripes().velinv.invert(seeds, 0, time=0)
    np.testing.assert_allclose([out["u"].median(), out["v"].median()], [-0.1, 0.4], atol=5e-3)
    assert out["seed_u_misfit"].isnull().all()
    assert abs(out["seed_v_misfit"]).max() < 5e-3


def test_seeds_are_weighted_by_their_error():
    seeds = {"x": [5e4, 5e4], "y": [5e4, 5e4], "v": [0.4, -0.4], "error": [0.01, 1.0]}
    out = stripes().velinv.invert(seeds, 0, time=0)
    assert out["v"].sel(x=5e4, y=5e4, method="nearest") == pytest.approx(0.4, abs=0.02)


def test_a_seed_counts_towards_the_slices_near_its_time():
    ds = manufactured.plane(slices=9)
    ds["c"] = (np.sin(ds.x / 3e4 - ds.time / 3e5) + 0 * ds.c).transpose(*ds["c"].dims)
    seeds = {"x": [5e4, 5e4], "y": [5e4, 5e4], "v": [0.3, -0.3], "time": [-180.0, 180.0]}
    out = ds[["c"]].velinv.invert(seeds, 0, time=[-180.0, 180.0], time_window=3)
    np.testing.assert_allclose(out["v"].sel(x=5e4, y=5e4, method="nearest"), [0.3, -0.3], atol=0.01)


def test_radial_seeds():
    seeds = {"x": np.linspace(1e4, 9e4, 9), "y": 5e4, "bearing": 30.0}
    seeds["radial_velocity"] = -0.1 * np.sin(np.pi / 6) + 0.4 * np.cos(np.pi / 6)
    assert stripes().velinv.invert(seeds, 0, time=0)["v"].median() == pytest.approx(0.4, abs=0.01)


def test_seeds_in_the_wrong_units_are_noticed(plane, seeds):
    with pytest.warns(VelinvWarning, match="seeds disagree"):
        plane.velinv.invert(seeds.assign(u=100 * seeds["u"], v=100 * seeds["v"]), 50, time=0)


def test_the_island_has_its_own_streamline(bay):
    out = bay.velinv.invert(mu=10, tracer=["T", "S"], bathymetry="Depth", time=bay["time"][2])
    assert error(out, bay, margin=1) < 1e-3
    assert (out["u"].isnull() == ~bay["maskC"].squeeze()).all()
    assert {"tracer_misfit_T", "noise_S", "source_S"} <= set(out)
    assert out["streamfunction"].attrs["units"] == "m3 s-1"


@pytest.mark.parametrize("tracer", ["T", "S"])
def test_flow_along_the_contours_does_not_collapse_with_an_unknown_mu(bay, tracer):
    out = bay.velinv.invert(tracer=tracer, bathymetry="Depth", time=bay["time"][2])
    assert error(out, bay) < 1e-3
    assert out["mu"] == pytest.approx(10, rel=1e-3)


def test_a_c_grid_on_a_sphere():
    assert cases.spherical() < 1e-2


def test_each_choice_can_be_overridden(plane):
    ds = noisy(plane, 1e-4)
    chosen = ds.velinv.invert(mu=50, time=0)
    fixed = {"knot_spacing": 6, "order": 6, "noise": 3e-6, "smoothness": 2e5, "time_degree": 1}
    out = ds.velinv.invert(mu=50, time=0, discretisation="pointwise", **fixed)
    assert [out[name].item() for name in fixed] == pytest.approx(list(fixed.values()), rel=0.05)
    assert error(out, plane) > 2 * error(chosen, plane)
    assert ds.velinv.invert(mu=50, time=0, discretisation="flux")["discretisation"] == 1


def test_held_out_seeds_show_the_true_error(plane, seeds):
    ds = noisy(plane, 1e-3)
    check = ds.velinv.cross_validate(seeds, 50, time=0, folds=3)
    np.testing.assert_allclose(
        check["seed_u_misfit"], check["u"].values - seeds["u"].values, atol=1e-12
    )
    fitted = ds.velinv.invert(seeds, 50, time=0)
    assert abs(check["seed_u_misfit"]).mean() > 2 * abs(fitted["seed_u_misfit"]).mean()
    without = ds.velinv.invert(mu=50, time=0)
    assert check["E"] < 1.5 * error(without, plane)  # The seeds that are kept do no harm.


@pytest.mark.parametrize("source", [0, 0.5])
def test_tiles_leave_no_seams(monkeypatch, source):
    ds = noisy(manufactured.plane(160, mu=20, highest=8, source=source)[["c", "u", "v"]], 2e-4)
    options = {"time": 0, "knot_spacing": 4, "source": bool(source), "divergent": False}
    whole = ds.velinv.invert(**options)
    monkeypatch.setattr(conserved, "MOST_KNOTS", (33 * (1 + bool(source))) ** 2)
    tiled = ds.velinv.invert(**options)
    assert not tiled["u"].equals(whole["u"])
    assert error(tiled, ds) < 1.5 * error(whole, ds)
    bends = [abs((out["u"] - ds["u"]).diff("x", 2)).max() for out in (tiled, whole)]
    assert bends[0] < 2 * bends[1]
    assert (
        abs(tiled["streamfunction"] - whole["streamfunction"]).max()
        < 0.05 * whole["streamfunction"].std()
    )
