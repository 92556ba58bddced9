"""However a scene is saved, it gives the clean file's answer."""

import sys

import cftime
import manufactured
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_velocity, error, on_the_equator, rotated

from xr_velinv.datasets import BAY_SECTION

METHODS = pytest.mark.parametrize("method", ["characteristics", "variational"])
START = np.datetime64("2020-02-28T23:59")


def timed(ds, values, **attrs):
    return ds.assign_coords(time=("time", values, attrs))


FORMS = {
    "descending": lambda ds: ds.isel(x=slice(None, None, -1), y=slice(None, None, -1)),
    "descending time": lambda ds: ds.isel(time=[2, 1, 0]),
    "transposed": lambda ds: ds.transpose("x", "time", "y"),
    "extra dims": lambda ds: ds.expand_dims(member=["a"], depth=[5.0]),
    "float32 coordinates": lambda ds: ds.assign_coords({k: ds[k].astype("float32") for k in "xy"}),
    "big-endian": lambda ds: ds.astype(">f8").assign_coords(
        {k: ds[k].astype(">f8") for k in ds.coords}
    ),
    "chunked": lambda ds: ds.chunk(x=13, y=20, time=2),
    "km": lambda ds: ds.assign_coords({k: (k, ds[k].values / 1e3, {"units": "km"}) for k in "xy"}),
    "datetime in s": lambda ds: timed(ds, (START + np.arange(3)).astype("M8[s]")),
    "datetime in ns": lambda ds: timed(ds, (START + np.arange(3)).astype("M8[ns]")),
    "cftime": lambda ds: timed(
        ds, cftime.num2date([0, 1, 2], "minutes since 0001-02-30", "360_day")
    ),
    "timedelta": lambda ds: timed(ds, np.arange(3).astype("m8[m]")),
    "hours": lambda ds: timed(ds, np.arange(3) / 60, units="hours"),
    "days since": lambda ds: timed(ds, 7000 + np.arange(3) / 1440, units="days since 2000-01-01"),
    "odd tracer units": lambda ds: ds.assign(c=ds["c"].assign_attrs(units="degrees C")),
}


@METHODS
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_scene(plane, seeds, method, form):
    expected = plane.velinv.invert(seeds, 50, method=method, time=0)
    ds = FORMS[form](plane)
    before = ds.copy(deep=True)
    out = ds.velinv.invert(seeds, 50, method=method, time=ds["time"][1])
    assert out["u"].dims == tuple(dim for dim in ds["c"].dims if dim != "time")
    assert_same_velocity(out.squeeze().sortby(["x", "y"]).transpose("y", "x", ...), expected, 1e-3)
    xr.testing.assert_identical(ds, before)


def test_a_number_selects_seconds_of_a_timedelta(plane):
    ds = FORMS["timedelta"](plane)
    assert ds.velinv.derivatives(time=120)["time"] == np.timedelta64(2, "m")
    assert plane.velinv.derivatives(time=np.timedelta64(1, "m"))["time"] == 60


@pytest.mark.parametrize(
    "units, size", [("cm/s", 0.01), ("cm s-1", 0.01), ("knots", 1852 / 3600), ("kt", 1852 / 3600)]
)
def test_units_of_seeds(plane, seeds, units, size):
    scaled = seeds.assign({k: (seeds[k] / size).assign_attrs(units=units) for k in "uv"})
    found, expected = (plane.velinv.characteristics(s, 50, time=0) for s in (scaled, seeds))
    assert_same_velocity(found, expected)


def test_seeds_as_a_dataframe(plane, seeds):
    frame = pd.DataFrame({k: seeds[k].values for k in "xyuv"})
    assert_same_velocity(*(plane.velinv.characteristics(s, 50, time=0) for s in (frame, seeds)))


@METHODS
@pytest.mark.parametrize("west", [-20.4, 179.6, -0.4])
def test_longitudes_in_either_convention(plane, method, west):
    ds = on_the_equator(plane, west)
    seeds = ds.velinv.seed_curve([(west + 0.2, -0.3), (west + 0.7, 0.35)], n=30)
    expected = ds.velinv.invert(seeds, 50, method=method, time=0)
    assert error(expected, ds) < 0.03
    turns = (lambda lon: lon % 360, lambda lon: (lon + 180) % 360 - 180)
    for of_grid, of_seeds in (turns, turns[::-1]):
        moved = ds.assign_coords(lon=of_grid(ds["lon"])).sortby("lon")
        out = moved.velinv.invert(
            seeds.assign_coords(lon=of_seeds(seeds["lon"])), 50, method=method, time=0
        )
        assert_same_velocity(out.sel(lon=of_grid(ds["lon"])), expected, 1e-3)


@METHODS
def test_uneven_axes(method):
    fine = manufactured.plane(144, mu=50)[["c", "u", "v"]]
    index = np.cumsum(np.random.default_rng(0).integers(2, 4, 54))
    ds = fine.isel(x=index, y=index[::-1])
    seeds = fine.velinv.seed_curve([(2e4, 1e4), (8e4, 9e4)], n=30)
    even = fine.isel(x=slice(1, None, 3), y=slice(1, None, 3))
    found, usual = (
        error(d.velinv.invert(seeds, 50, method=method, time=0), fine) for d in (ds, even)
    )
    assert found < 2 * usual < 0.1


@METHODS
def test_land_as_nan_or_as_zero_under_a_mask(plane, seeds, method):
    water = xr.ones_like(plane["u"], bool).where((plane["x"] > 1.5e4) | (plane["y"] < 7e4), False)
    zero, options = plane.assign(c=plane["c"].where(water, 0)), {"method": method, "time": 0}
    expected = plane.assign(c=plane["c"].where(water)).velinv.invert(seeds, 50, **options)
    assert ((expected["flag"] == 1) == ~water).all()
    for masked in (zero.assign_coords(hFacC=water * 0.7), zero.assign(land_mask=1 - water)):
        out = masked.velinv.invert(seeds, 50, **options)
        assert ((out["flag"] == 1) == ~water).all()
        assert abs(out["u"] - expected["u"]).median() < 1e-3


@METHODS
def test_a_roms_grid_gives_east_and_north(plane, method):
    ds, east, north = rotated(plane, 65)
    ones = xr.ones_like(east)
    ds = ds.assign(pm=ones * 48e-5, pn=ones * 48e-5, angle=ones * np.radians(65), mask_rho=ones)
    truth = ds.assign(u=east, v=north)
    seeds = truth.velinv.seed_curve([(-0.25, -0.2), (0.3, 0.25)], n=30)
    out = ds.velinv.invert(seeds, 50, method=method, time=0, order=6)
    assert "pm and pn" in repr(ds.velinv.describe())
    assert abs(out["u"] - east).median() < 1e-3
    along = ds.velinv.invert(seeds, 50, method=method, time=0, order=6, frame="grid")
    assert abs(along["v"] - ds["v"]).median() < 1e-3


def test_a_left_handed_swath_with_missing_positions(plane):
    ds, east, north = rotated(plane, -30)
    ds = (
        ds.assign(u=east, v=north)
        .isel(eta_rho=slice(None, None, -1))
        .rename(eta_rho="a", xi_rho="b")
    )
    ds["lon_rho"][3, :5] = np.nan
    out = ds.velinv.invert(mu=50, time=0)
    assert abs(out["v"] - ds["v"]).median() < 2e-3


def test_a_rotated_pole_turns_the_vectors(plane):
    """With the pole on the equator, 90 degrees west of the scene, the grid's y points west."""
    ds = on_the_equator(plane, -0.45).rename(lon="rlon", lat="rlat")
    pole = {
        "grid_north_pole_latitude": 0.0,
        "grid_north_pole_longitude": 90.0,
        "north_pole_grid_longitude": 90.0,
    }
    ds["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole
    out = ds.velinv.invert(mu=50, time=0)
    assert abs(out["lat"]).max() < 1
    assert abs(out["u"] + ds["v"]).median() < 2e-3
    assert abs(out["v"] - ds["u"]).median() < 2e-3


def test_a_longitude_round_the_globe_is_periodic(plane):
    ds = plane.rename(x="lon", y="lat").assign_coords(lon=np.arange(48) * 7.5, lat=np.arange(48.0))
    assert ds.velinv.describe().rows["periodic"] == "lon"
    assert ds.isel(lon=slice(40)).velinv.describe().rows["periodic"] == "no"


def test_the_users_own_xgcm_grid(bay):
    import xgcm

    renamed = bay.rename(dxC="a", dxG="b", dyC="c", dyG="d", rA="area")
    coords = {k: {"center": f"{k}C", "left": f"{k}G"} for k in "XY"}
    metrics = {("X",): ["a", "b"], ("Y",): ["c", "d"], ("X", "Y"): ["area"]}
    grid = xgcm.Grid(
        renamed, coords=coords, metrics=metrics, padding="extend", autoparse_metadata=False
    )
    assert "C-grid" in renamed.velinv.describe("T", grid=grid).rows["metrics"]
    assert "C-grid" not in renamed.velinv.describe("T").rows["metrics"]


@METHODS
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="xmitgcm 0.5.2 fails there")
@pytest.mark.filterwarnings("ignore:Couldn't find", "ignore::FutureWarning")
def test_xmitgcm_gives_the_netcdf_answer(data, bay, method):
    import xmitgcm

    native = xmitgcm.open_mdsdataset(data / "mitgcm/bay_mds", delta_t=60, geometry="cartesian")
    options = {"tracer": "T", "bathymetry": "Depth", "time": 694800, "method": method}
    found, expected = (
        ds.velinv.invert(ds.velinv.seed_curve(BAY_SECTION, time=694800), 10, **options)
        for ds in (native, bay.isel(time=[1, 2, 3]))
    )
    assert_same_velocity(found.compute(), expected)


def test_nemo_with_its_mesh(data):
    folder = data / "grids/nemo_gyre"
    mesh = xr.open_dataset(folder / "mesh_mask.nc").squeeze(drop=True)
    ds = xr.merge([xr.open_dataset(next(folder.glob("*grid_T.nc"))), mesh], compat="override")
    ds["toce"] = ds["toce"] * 0 + ds["gphit"]
    found = (
        ds.assign(rate=(ds["toce"] * 0).drop_attrs())
        .velinv.derivatives("toce", tendency="rate")
        .isel(deptht=0)
    )
    assert (found["c"].notnull() == (mesh["tmask"][0] == 1).drop_vars("nav_lev")).all()
    assert found["c_y"].median() == pytest.approx(1 / 111.2e3, rel=0.1)
    assert abs(found["c_x"]).max() < 0.15 / 111.2e3
