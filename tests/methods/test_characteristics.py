"""The paper's method, against known answers."""

import cases
import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import error

from xr_velinv import VelinvWarning
from xr_velinv.datasets import BAY_SECTION, GYRE_SECTION


def ends(out):
    meanings = np.array(out["end"].attrs["flag_meanings"].split())
    return set(meanings[out["end"]]) | set(meanings[out["end_backward"]])


def hill(tracer=lambda x, y: np.exp(-(x**2 + y**2) / 0.3)):
    """A tracer that drifts at (0.1, 0.05) m/s."""
    line = np.linspace(-1, 1, 61)
    ds = xr.Dataset(
        coords={"time": ("time", [-1e-3, 0, 1e-3], {"units": "s"})}
        | {a: (a, line, {"units": "m"}) for a in "yx"}
    )
    ds["c"] = tracer(ds.x - 0.1 * ds.time, ds.y - 0.05 * ds.time).transpose("time", "y", "x")
    return ds


def drifting(*points):
    return {"x": [p[0] for p in points], "y": [p[1] for p in points], "u": 0.1, "v": 0.05}


@pytest.mark.parametrize("order", [2, 4])
def test_varying_mu_converges_at_the_stencils_order(order):
    def miss(n):
        ds = manufactured.plane(n, mu=300, varying=True, periodic=True, highest=1)
        seeds = ds.velinv.seed_curve([(3e4, 3e4), (4e4, 4.5e4)], n=6)
        out = ds.velinv.characteristics(
            seeds, "kappa", tracer="c", order=order, periodic=True, time=0
        )
        return error(out.assign(u=out["u"].where(abs(out["distance"]) < 2e4)), ds)

    assert np.log2(miss(32) / miss(64)) > order - 0.4


def test_unknown_mu_is_fitted(plane, seeds):
    out = plane.velinv.characteristics(seeds, time=0, order=8)
    assert out["mu"].item() == pytest.approx(50, rel=1e-3)
    assert error(out, plane) < 5e-3


@pytest.mark.parametrize("component", ["u", "v"])
def test_one_component_is_enough_with_mu(plane, seeds, component):
    out = plane.velinv.characteristics(
        seeds[[component]].isel(point=slice(3, 9)), 50, time=0, order=8
    )
    assert error(out, plane) < 0.01


def test_a_contour_closes_on_its_level():
    out = hill().velinv.characteristics(drifting((0.4, 0)), 0, time=0, order=8).squeeze()
    assert ends(out.expand_dims("characteristic")) == {"closed"}
    assert abs(np.hypot(out["x"], out["y"]) - 0.4).max() < 1e-4
    assert out["level"].item() == pytest.approx(np.exp(-0.16 / 0.3), rel=1e-5)
    assert out["distance"].max() - out["distance"].min() == pytest.approx(0.8 * np.pi, rel=0.03)
    assert abs(out["u"] - 0.1).max() < 1e-4


def test_seeds_on_one_contour_split_it_and_show_their_mismatch():
    seeds = drifting((0.4, 0), (0, 0.4)) | {"u": [0.1, 0.13]}
    out = hill().velinv.characteristics(seeds, 0, time=0, order=8)
    assert ends(out) == {"next_seed"}
    np.testing.assert_allclose(out["mismatch"], 0.03, rtol=0.02)


def test_contours_record_edges_coasts_gaps_and_saddles():
    ds = hill()
    assert ends(ds.velinv.characteristics(drifting((0.8, 0.8)), 0, time=0)) == {"edge"}
    west = (ds["x"] < -0.2) & (abs(ds["y"]) < 0.3)
    assert ends(ds.velinv.characteristics(drifting((0.4, 0)), 0, time=0, mask=~west)) == {"coast"}
    cloudy = ds.where(~west).assign(mask=xr.ones_like(west))
    assert ends(cloudy.velinv.characteristics(drifting((0.4, 0)), 0, time=0)) == {"gap"}
    saddle = hill(lambda x, y: x * y)
    assert "saddle" in ends(saddle.velinv.characteristics(drifting((0.5, 0)), 0, time=0))


def test_a_contour_crosses_a_periodic_edge():
    ds = manufactured.plane(64, periodic=True, drift=(0.2, 0.1))
    seeds = ds.velinv.seed_curve([(2e3, 1e4), (2e3, 9e4)], n=10)
    out = ds.velinv.characteristics(seeds, 0, tracer="c", time=0, periodic=True)
    assert "edge" not in ends(out)
    assert out["x"].max() > 9.5e4
    assert error(out, ds) < 1e-3


def test_a_seed_at_a_peak_is_dropped_and_counted():
    with pytest.warns(VelinvWarning, match="seeds"):
        out = hill().velinv.characteristics(drifting((0, 0), (0.4, 0)), 0, time=0)
    assert out["seeds_dropped"] == 1
    assert out["u"].notnull().any("s").values.tolist() == [False, True]


def test_n_points_fixes_the_length_of_s():
    out = hill().velinv.characteristics(drifting((0.4, 0)), 0, time=0, n_points=21)
    assert out.sizes["s"] == 21
    assert out["distance"].max() > 1.2


def test_the_gyres_west_is_never_confidently_wrong(gyre):
    time = gyre["time"][18]
    out = gyre.velinv.invert(
        gyre.velinv.seed_curve(GYRE_SECTION, time=time), 100, method="characteristics", time=time
    )
    true = cases.truth_at(out, gyre)
    miss, stated = (
        np.hypot(out["u"] - true[0], out["v"] - true[1]),
        np.hypot(out["u_error"], out["v_error"]),
    )
    good, speed = out["flag"] == 0, np.sqrt(np.nanmean(true**2) * 2)
    assert good.where(out["XC"] > 385e3).mean() > 0.8
    assert miss.where(good).max() < 0.5 * speed
    assert ((miss > 0.2 * speed) & (miss > 3 * stated) & good).sum() <= 5
    assert (out["flag"] == 4).sum() > 1000


def test_the_bay_needs_its_depth_and_conservative_diffusion(bay):
    seeds = bay.velinv.seed_curve(BAY_SECTION, n=40, time=bay["time"][2])

    def typical(**options):
        out = bay.velinv.characteristics(seeds, 10, tracer="T", time=bay["time"][2], **options)
        true = cases.truth_at(out, bay)
        return np.hypot(out["u"] - true[0], out["v"] - true[1]).median() / np.nanstd(true)

    assert typical(bathymetry="Depth") < typical(bathymetry="Depth", diffusion="paper") < typical()
