"""Tracks, sections and stretching in flows that are known exactly, on flat and curved grids."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.numerics.lagrangian.areas import ellipse

RADIUS, START = 6371e3, np.datetime64("2021-06-01", "ns")
LINE = np.linspace(-5e4, 5e4, 41)


def on_a_plane(u, v, **coords):
    """`u` and `v` are functions of x and y, which may broadcast against further `coords`."""
    ds = xr.Dataset(coords={k: (k, LINE, {"units": "m"}) for k in "yx"} | coords)
    x, y = xr.broadcast(xr.DataArray(LINE, dims="x"), xr.DataArray(LINE, dims="y"))
    u, v = xr.broadcast(u(x, y) + 0 * x, v(x, y) + 0 * x)
    dims = u.transpose(..., "y", "x").dims
    return ds.assign_coords(u.coords).assign(
        u=(dims, u.transpose(*dims).values), v=(dims, v.transpose(*dims).values)
    )


def spinning_sphere(grid):
    """Solid rotation about the pole, at 1 m/s on the equator. It has no strain."""
    if grid == "regular":
        ds = xr.Dataset(coords={"lat": np.linspace(72, 58, 57), "lon": np.linspace(-20, 20, 81)})
    else:
        x, y = np.meshgrid(*[np.linspace(-9e5, 9e5, 61)] * 2)
        lon, lat = pyproj.Proj(proj="stere", lat_0=65, R=RADIUS)(
            0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x, inverse=True
        )
        ds = xr.Dataset(coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    u = np.cos(np.radians(ds["lat"])) + 0 * ds["lon"]
    return ds.assign(u=u, v=0 * u)


CURVED = pytest.mark.parametrize("grid", ["regular", "curvilinear"])


@given(st.floats(1e3, 4e4), st.floats(0, 6.28))
def test_a_particle_goes_round_an_eddy_and_back(radius, angle):
    flow, x, y = (
        on_a_plane(lambda x, y: -1e-4 * y, lambda x, y: 1e-4 * x),
        radius * np.cos(angle),
        radius * np.sin(angle),
    )
    for way in (1, -1):
        tracks = flow.velinv.drift(x, y, 0, way * 86400, step="5h")
        assert (tracks["time"] == way * 3600 * np.array([0, 5, 10, 15, 20, 24])).all()
        true = radius * np.exp(1j * (angle + 1e-4 * tracks["time"].values))
        np.testing.assert_allclose((tracks["x"] + 1j * tracks["y"])[0], true, atol=2e-3 * radius)


@CURVED
def test_on_a_sphere(grid):
    flow = spinning_sphere(grid)
    tracks = flow.velinv.drift([-5, 0], [63, 67], "2021-06-01T06:00+02:00", "4d")
    assert tracks["time"][0] == START + np.timedelta64(4, "h") and "realization" not in tracks.dims
    np.testing.assert_allclose(
        tracks["lon"][:, -1], np.array([-5, 0]) + np.degrees(4 * 86400 / RADIUS), atol=2e-3
    )
    np.testing.assert_allclose(tracks["lat"][:, -1], [63, 67], atol=1e-3)
    true = RADIUS * (np.sin(np.radians(68)) - np.sin(np.radians(61)))
    assert flow.velinv.transport([(0, 61), (4, 63), (-3, 68)]) == pytest.approx(true, rel=1e-3)
    found, inner = flow.velinv.kinematics(), dict.fromkeys(flow["u"].dims, slice(2, -2))
    vorticity = 2 * np.sin(np.radians(flow["lat"])) / RADIUS
    assert abs(found["vorticity"] / vorticity - 1).isel(inner).max() < 0.01
    assert (found["strain"] / vorticity).isel(inner).max() < 0.01
    assert (found["okubo_weiss"] < 0).all() and found["vorticity"].dims == flow["u"].dims
    assert abs(flow.velinv.ftle(START, "5d")).median() < 0.02 * vorticity.min()


def test_a_saddle_stretches_at_its_rate_of_strain():
    flow = on_a_plane(lambda x, y: 2e-5 * x, lambda x, y: -2e-5 * y)
    for duration in ("12h", "-12h"):
        exponent = flow.velinv.ftle(0, duration)
        np.testing.assert_allclose(
            exponent.sel(x=slice(-1e4, 1e4), y=slice(-1e4, 1e4)), 2e-5, rtol=1e-3
        )
        assert exponent.isnull().any()
    found = flow.velinv.kinematics()
    for name, true in (("normal_strain", 4e-5), ("shear_strain", 0), ("divergence", 0)):
        np.testing.assert_allclose(found[name], true, atol=1e-12)


def test_members_and_uneven_times_are_kept():
    times = START + np.array([0, 1, 7, 10]).astype("m8[h]")
    growth = xr.DataArray([0, 0.1, 0.7, 1.0], {"time": times}) * xr.DataArray(
        [1, -1], {"realization": [3, 4]}
    )
    flow = on_a_plane(lambda x, y: growth, lambda x, y: 0)
    for each in (
        flow,
        flow.chunk(time=1).isel(time=slice(None, None, -1), y=slice(None, None, -1)),
    ):
        tracks = each.velinv.drift(0, 0, times[0], "10h")
        assert tracks["x"].dims == ("realization", "trajectory", "time")
        np.testing.assert_allclose(
            tracks["x"].sel(realization=4)[0], -180 * np.arange(11) ** 2, atol=1e-6
        )
        through = each.velinv.transport([(0, -2e4), (1e3, 2e4)], depth=10).sortby("time")
        np.testing.assert_allclose(through.transpose(*growth.dims), 4e5 * growth, atol=1e-6)
        assert through.attrs["units"] == "m3 s-1" and bool(through.chunks) == bool(each.chunks)
    flow["u"][2] = np.nan
    with pytest.warns(VelinvWarning, match="no velocity"):
        xr.testing.assert_allclose(flow.velinv.drift(0, 0, times[0], "10h"), tracks)


def test_particles_strand_or_leave_and_land_lets_nothing_through():
    flow = on_a_plane(lambda x, y: xr.where((x > 2e4) & (y > 1), np.nan, 1.0), lambda x, y: 0)
    tracks = flow.velinv.drift([0, 0, -4.9e4], [3e4, -3e4, -3e4], 0, "20h")
    assert tracks["fate"].values.tolist() == [1, 2, 0]
    assert tracks["fate"].attrs["flag_meanings"] == "afloat stranded left_the_map entered_a_gap"
    assert tracks["x"].notnull().sum("time").values.tolist() == [6, 15, 21]
    assert flow.velinv.transport([(4e4, -2e4), (4e4, 4e4)]) == pytest.approx(2.125e4, rel=0.02)
    assert len(tracks.velinv.plot(flow).axes) == 2


def test_windage_adds_a_share_of_the_wind():
    flow, times = 0 * spinning_sphere("regular"), START + np.arange(0, 30, 6).astype("m8[h]")
    north = xr.DataArray(np.arange(5) * 4.0, {"time": times}) + flow["u"]
    wind = xr.Dataset({"u10": 0 * north, "v10": north})
    tracks = flow.velinv.drift(0, 60, times[1], "12h", wind=wind, windage=0.03)
    assert tracks["lat"][0, -1] - 60 == pytest.approx(
        np.degrees(0.03 * 8 * 43200 / RADIUS), rel=1e-3
    )
    assert len(tracks.velinv.plot().axes) == 1
    with pytest.raises(VelinvError, match="wind's nearest time"):
        flow.velinv.drift(0, 60, times[1], "3d", wind=wind, windage=0.03)


def test_the_area_holds_its_share_of_new_members():
    from matplotlib.path import Path

    random, mixing = np.random.default_rng(0), np.array([[2, 1], [0, -0.5]])
    clouds = random.normal(size=(2000, 9, 2)) @ mixing
    rings = [ellipse(*cloud[1:].T, 0.9) for cloud in clouds]
    inside = [
        Path(ring.T).contains_point(cloud[0]) for ring, cloud in zip(rings, clouds, strict=True)
    ]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.02)
    assert all((x[:-1] * y[1:] - x[1:] * y[:-1]).sum() > 0 for x, y in rings)  # As GeoJSON asks.


@pytest.mark.parametrize(
    "arguments, options, words",
    [
        ((4e4, 0, START, "1h"), {}, r"\(40000, 0\) is on land"),
        ((9e4, 0, START, "1h"), {}, "outside the flow's map"),
        (([0, 1], [0, 1, 2], START, "1h"), {}, "one length"),
        ((0, 0, "noon", "1h"), {}, "cannot be read"),
        ((0, 0, "2021-05-01", "1h"), {}, "start is 2021-05-01.*runs from 2021-06-01"),
        ((0, 0, START, "7h"), {}, "duration ends at 2021-06-01T07.*at="),
        ((0, 0, START, "6"), {}, "with its unit"),
        ((0, 0, START, "1h"), {"step": 0}, "step=0"),
        ((0, 0, START, "1h"), {"windage": 3}, "0.03 for 3%"),
        ((0, 0, START, "1h"), {"windage": 0.03}, "go together"),
    ],
)
def test_bad_requests(arguments, options, words):
    steady = xr.DataArray([0, 0], {"time": START + np.array([0, 6]).astype("m8[h]")})
    flow = on_a_plane(lambda x, y: steady.where(x < 3e4), lambda x, y: 0)
    with pytest.raises(VelinvError, match=words):
        flow.velinv.drift(*arguments, **options)
    with pytest.raises(VelinvError, match="section leaves"):
        flow.velinv.transport([(0, 0), (0, 9e4)])
