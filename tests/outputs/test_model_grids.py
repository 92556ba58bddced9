"""Back onto a model's own faces, and a map of its mixing."""

import cases
import layouts
import manufactured
import numpy as np
import pytest
import xarray as xr
import xgcm
from helpers import waves

from xr_velinv import VelinvError
from xr_velinv.cli import main

quiet = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
QUICK = {"source": False, "divergent": False, "knot_spacing": 4, "time_degree": 2, "warp": False}


def divergence(out):
    """Of the faces' transport, over its largest value, by xgcm's own reading of the result."""
    grid = xgcm.Grid(out, padding="fill")
    east, north = (
        out["U"].fillna(0) * out["face_length_U"],
        out["V"].fillna(0) * out["face_length_V"],
    )
    left = grid.diff(east, "X") + grid.diff(north, "Y")
    inner = {grid.axes[axis].coords["center"]: slice(1, -1) for axis in "XY"}
    return float(abs(left.isel(inner)).max() / abs(east).max())


def test_the_bay_is_exact_on_its_own_faces(bay):
    now = bay.sel(time=cases.middle(bay))
    out = bay.velinv.invert(tracer="T", time=now["time"], bathymetry="Depth", staggered=True)
    for name in "UV":
        assert out[name].dims == now[name].dims
        assert abs(out[name].fillna(0) - now[name]).max() < 5e-3 * abs(now[name]).max()
    transport = (now["U"] * now["hFacW"] * now["drF"] * now["dyG"]).squeeze()
    steps = out["streamfunction_corners"].diff("YG").values - transport.values[:-1]
    assert abs(steps).max() < 1e-3 * abs(transport).max()
    assert {"hFacW", "hFacS", "dxG", "dyG", "rA"} <= set(out.coords)
    section = out.velinv.transport([(4e4, 2e4), (4e4, 3e4)])
    assert section == pytest.approx(
        float(transport.sel(XG=4e4, YC=slice(2e4, 3e4)).sum()), rel=0.01
    )


@pytest.mark.parametrize("flipped", [False, True])
def test_roms_gets_its_inner_faces_along_its_own_axes(flipped):
    ds = layouts.roms(island=False)[1]
    if flipped:
        ds = ds.isel(
            eta_rho=slice(None, None, -1), eta_u=slice(None, None, -1), eta_v=slice(None, None, -1)
        )
        ds = ds.drop_vars("angle").assign(v=-ds["v"])
    out = ds.drop_vars(["u", "v"]).velinv.invert(staggered=True, **QUICK)
    assert out["U"].dims == ("ocean_time", "eta_rho", "xi_u") and divergence(out) < 1e-10
    for name in "UV":
        assert (
            abs(out[name].values - ds[name.lower()].values)[1].mean() < 0.05 * abs(ds["u"]).mean()
        )


def test_nemo_gets_faces_to_the_right_and_its_metrics_move_there():
    ds = manufactured.plane(24)[["c"]]
    ds = ds.assign(
        {f"e{k}{at}": (("y", "x"), np.full((24, 24), 1e5 / 24)) for k in "12" for at in "tuv"}
    )
    out = ds.velinv.invert(mu=0, time=0, tracer="c", staggered=True, **QUICK)
    assert out["U"].dims == out["e2u"].dims == ("y", "x_f") and divergence(out) < 1e-10
    np.testing.assert_allclose(out["x_f"], ds["x"] + 1e5 / 48)
    assert abs(out["U"].values[:, :-1] - out["u"].rolling(x=2).mean().values[:, 1:]).max() < 0.03


@quiet
@pytest.mark.parametrize("ocean", [True, False])
def test_a_grid_with_no_faces_gets_them_for_each_level_and_member(ocean):
    ds = (
        waves([0, 2, 4], size=16)
        .isel(lat=slice(None, None, -1))
        .expand_dims(depth=[0.0, 5.0], axis=1)
    )
    out = ds.chunk().velinv.ensemble(2, ocean_prior=ocean, divergent=False, staggered=True)
    assert out["V"].chunks and out["V"].dims == ("time", "depth", "realization", "lat_face", "lon")
    out = out.compute()
    assert out["V"].shape[3] == 17 and divergence(out) < 1e-10
    centred = (out["V"].values[..., 1:, :] + out["V"].values[..., :-1, :]) / 2
    assert abs(centred - out["v"].values).mean() < 0.15 * abs(out["v"]).mean()


def test_a_periodic_domain_keeps_its_mean_flow():
    ds = manufactured.plane(32, periodic=True, drift=(0.3, -0.2))[["c"]]
    out = ds.velinv.invert(mu=0, time=0, periodic=True, staggered=True)
    np.testing.assert_allclose(out["U"][:, 0], out["U"][:, -1], atol=1e-9)
    np.testing.assert_allclose(
        [out["U"][:, 1:].mean(), out["V"][1:].mean()], [0.3, -0.2], atol=3e-3
    )


def test_a_known_flow_gives_the_map_of_the_diffusivity():
    ds = manufactured.plane(mu=300, varying=True)
    known = {"background": ds[["u", "v"]], "background_error": 1e-4}
    out = ds[["c"]].velinv.invert(time=0, mu_map=True, **known)
    miss = out["mu_map"] - ds["kappa"]
    assert miss.std() < 0.05 * 300 and (miss / out["mu_map_error"]).std() < 2
    assert out["mu"] == pytest.approx(300, rel=0.03)


@quiet
def test_one_tracer_alone_says_that_it_hardly_determines_the_map():
    ds = manufactured.plane(mu=300, varying=True)
    out = ds[["c"]].velinv.invert(time=0, mu_map=True)
    assert (((out["mu_map"] - ds["kappa"]) / out["mu_map_error"]) ** 2).mean() < 4
    at_sea = waves([0, 3, 6]).velinv.invert(mu_map=True, ocean_prior=True)
    assert (at_sea["mu_map"] >= 0).all() and (at_sea["mu_map_error"] > 0.3 * at_sea["mu"]).all()
    with pytest.raises(VelinvError, match="Leave out mu"):
        ds.velinv.invert(mu=1, mu_map=True)


def test_the_numerical_mixing_of_an_upwind_scheme():
    ds = manufactured.upwind()
    known = {"background": ds[["u", "v"]], "background_error": 1e-5}
    out = ds[["c"]].velinv.invert(time=cases.middle(ds), mu_map=True, periodic=True, **known)
    assert (out["mu_map"] - ds["mixing"]).std() < 0.25 * ds["mixing"].std()
    assert out["mu"] == pytest.approx(float(ds["mixing"].mean()), rel=0.1)


def test_faces_and_the_map_on_the_command_line(tmp_path, plane):
    plane[["c"]].to_netcdf(tmp_path / "in.nc")
    for name in ("out.nc", "out.zarr"):
        assert (
            main(f"invert {tmp_path}/in.nc -o {tmp_path}/{name} --staggered --mu-map".split()) == 0
        )
        out = xr.open_dataset(tmp_path / name)
        assert divergence(out) < 1e-10 and out["mu_map"].median() == pytest.approx(50, rel=0.2)


def test_the_tracers_own_calls_take_and_keep_units():
    ds = waves(np.arange(6) * 8)
    found = ds.velinv.derivatives()
    assert [found[k].attrs["units"] for k in ("c", "c_x")] == ["degC", "K m-1"]
    salt = ds["sst"].assign_attrs(units="psu").rename("salt").velinv.derivatives()
    assert salt["c_x"].attrs["units"] == "1e-3 m-1"
    xr.testing.assert_identical(
        ds.velinv.smooth(time="1D", space="10 km"), ds.velinv.smooth(time=3, space=5)
    )
    celsius, kelvin = ((ds + k).velinv.add_noise(std=0.1, seed=0) - ds - k for k in (0, 273.15))
    np.testing.assert_allclose(celsius["sst"], kelvin["sst"], atol=1e-10)
    assert celsius["sst"].std() == pytest.approx(0.1, rel=0.05)
    assert "sst" in repr(ds.velinv) and "invert" in repr(xr.Dataset().velinv)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda v: v.smooth(time=9), "time=9 is more than the 3 slices"),
        (lambda v: v.smooth(time=2.5), "time must be a whole number"),
        (lambda v: v.smooth(time="soon"), "time='soon' is not a duration"),
        (lambda v: v.smooth(space="3 kg"), "space='3 kg' is not a length"),
        (lambda v: v.add_noise(), "Give std"),
        (lambda v: v.invert(mu=xr.DataArray(1.0, attrs={"units": "K"})), "'mu' has units 'K'"),
    ],
)
def test_an_error_names_the_argument_that_was_passed(call, words):
    with pytest.raises(VelinvError, match=words):
        call(waves([0, 1, 2]).velinv)


@pytest.mark.slow
def test_with_two_tracers_no_source_takes_the_place_of_numerical_mixing():
    """The Rusanov scheme mixes alike in all directions, by the speed times half a cell."""
    angle = 2 * np.pi * np.arange(48) / 48
    psi = 2e3 * np.sin(angle) * np.sin(angle[:, None]) + 700 * np.cos(angle + 2 * angle[:, None])
    faces = {2: (np.roll(psi, -1, 0) - psi) / 1e3, 1: (psi - np.roll(psi, -1, 1)) / 1e3}
    speed = np.hypot(*((a + np.roll(a, -1, axis - 1)) / 2 for axis, a in faces.items()))
    frames = [np.array([np.sin(3 * angle + angle[:, None]), np.cos(angle - 3 * angle[:, None])])]
    for _ in range(300):
        now = later = frames[-1]
        for axis, through in faces.items():
            behind, mean = np.roll(now, 1, axis), (speed + np.roll(speed, 1, axis - 1)) / 2
            flux = through * (behind + now) / 2 - mean * (now - behind) / 2
            later = later - 0.02 * (np.roll(flux, -1, axis) - flux)
        frames.append(later)
    coords = {k: (k, np.arange(48.0), {"units": "km"}) for k in "yx"}
    coords["time"] = "time", 20.0 * np.arange(5), {"units": "s"}
    maps = {k: (("time", "y", "x"), np.array(frames[-5:])[:, n]) for n, k in enumerate("ab")}
    out = xr.Dataset(maps, coords).velinv.invert(
        tracer=["a", "b"], time=40, periodic=True, mu_map=True
    )
    assert not out["has_source"] and (out["mu_map"] - 500 * speed).std() < 0.2 * 500 * speed.std()
