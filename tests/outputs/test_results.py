"""Results as files, figures and text."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import STORED, on_the_equator, rotated

from xr_velinv import VelinvError

CALLS = {
    "variational": lambda ds, seeds: ds.velinv.invert(seeds, 50),
    "gridded": lambda ds, seeds: ds.velinv.invert(seeds, 50, method="characteristics"),
    "contours": lambda ds, seeds: ds.velinv.characteristics(seeds, 50),
    "derivatives": lambda ds, seeds: ds.velinv.derivatives(),
}


def dated(plane, form=on_the_equator):
    ds = form(plane).assign_coords(
        time=np.datetime64("2020-01-01", "ns") + 60_000_000_000 * np.arange(3)
    )
    ds = ds.expand_dims(depth=[2.0]).transpose("time", ...).assign_attrs(junk={"not": "saved"})
    ds["c"].attrs |= {"units": "degrees C", "valid_range": [0, 1]}
    ds["c"].encoding |= {"dtype": "int16", "scale_factor": 0.01}
    corners = [(10.2, -0.3), (10.7, 0.35)] if "lon" in ds.dims else [(-0.2, -0.2), (0.2, 0.2)]
    return ds, ds.velinv.seed_curve([(2e4, 1e4), (8e4, 9e4)] if "x" in ds.dims else corners, n=20)


@pytest.mark.parametrize("call", CALLS)
def test_a_result_saves_as_it_stands(plane, tmp_path, call):
    out = CALLS[call](*dated(plane))
    out.to_netcdf(tmp_path / "out.nc")
    out.to_zarr(tmp_path / "out.zarr", consolidated=False)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), out)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr", consolidated=False).compute(), out)
    assert out.attrs["velinv_format_version"] == 1


@pytest.mark.parametrize("form", [on_the_equator, lambda ds: ds, lambda ds: rotated(ds, 20)[0]])
@pytest.mark.parametrize("call", CALLS)
def test_a_result_passes_the_cf_checker(plane, tmp_path, call, form):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CALLS[call](*dated(plane, form)).to_netcdf(tmp_path / "out.nc")
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    ComplianceChecker.run_checker(
        str(tmp_path / "out.nc"),
        ["cf:1.11"],
        0,
        "normal",
        output_filename=str(report),
        output_format="json",
    )
    checks = json.loads(report.read_text())["cf:1.11"]["high_priorities"]
    assert len(checks) > 5
    assert [message for check in checks for message in check["msgs"]] == []


def test_metric_coordinates_are_not_kept(bay):
    out = bay.velinv.derivatives("T", time=bay["time"][2])
    assert set(out.coords) == {"XC", "YC", "time"}


def test_a_stored_result_of_format_1_opens_whole(plane):
    stored = xr.load_dataset(STORED / "format_1.nc")
    now = plane.velinv.invert(mu=50, time=0)
    assert stored.velinv.score(plane)["E"] < 0.02
    for name in ("flag", "status"):
        assert now[name].attrs["flag_meanings"].startswith(stored[name].attrs["flag_meanings"])
    assert set(stored) - {"seed_u_misfit", "seed_v_misfit"} <= set(now)
    assert len(stored.velinv.plot().axes) == 4


def test_a_plot_shows_land_gaps_and_seeds_on_a_true_aspect(plane):
    ds = on_the_equator(plane).assign_coords(lat=lambda d: d["lat"] + 60)
    ds["mask"] = xr.ones_like(ds["u"]).where(ds["lon"] > 10.1, 0)
    ds["c"][1, 30:36, 30:36] = np.nan
    out = ds.velinv.invert(
        {"lon": [10.3], "lat": [60.0], "u": [0.0], "error": [1.0]}, 50, time=[0.0]
    )
    figure = out.velinv.plot(ds, time=0)
    assert {"land", "no image here", "measured velocity"} <= {
        text.get_text() for text in figure.legends[0].texts
    }
    assert [axes.get_title() for axes in figure.axes[:4]] == [
        "True speed",
        "Recovered speed",
        "True error",
        "Estimated error",
    ]
    assert figure.axes[0].get_aspect() == pytest.approx(2, rel=0.01)
    plt.close(figure)


def test_contours_are_drawn_as_lines(plane, seeds):
    out = plane.velinv.characteristics(seeds, 50)
    drawn = sum(len(part.get_segments()) for part in out.velinv.plot().axes[0].collections)
    assert drawn == out["u"].sel(time=0).notnull().sum() - 30
    with pytest.raises(VelinvError, match="plot draws"):
        plane.velinv.plot()


def test_describe_says_what_was_found_and_escapes_it(bay):
    text = repr(bay.velinv.describe())
    assert all(
        word in text
        for word in (
            "T [",
            "XC (160)",
            "C-grid",
            "maskC",
            "bathymetry='Depth'",
            "U, V",
            "time step 60 s",
        )
    )
    hostile = bay.rename(T="<script>x</script>")
    hostile["S"].attrs["units"] = "<b>&"
    html = hostile.velinv.describe()._repr_html_()
    assert "&lt;script&gt;" in html and "&lt;b&gt;&amp;" in html and "<script>" not in html


def test_one_map_goes_on_the_users_own_axes_with_their_scale(plane):
    out = plane.velinv.invert(mu=50, time=0)
    figure, (left, right) = plt.subplots(1, 2)
    assert out.velinv.plot(ax=left, vmax=0.5, cmap="viridis") is figure
    out.velinv.plot(ax=right, variable="vorticity")
    speed, vorticity = left.collections[0], right.collections[0]
    assert speed.get_clim() == (0, 0.5) and speed.get_cmap().name == "viridis"
    np.testing.assert_allclose(vorticity.get_array(), out["vorticity"])
    assert vorticity.norm(0) == pytest.approx(0.5)
    with pytest.raises(VelinvError, match="not a map. Choose speed, error, u, v"):
        out.velinv.plot(variable="mu")
    plt.close(figure)
