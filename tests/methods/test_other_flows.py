"""Velocities from other people's models and radars: each answer is right, NaN or refused."""

import json

import eccodes
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
import xgcm
from helpers import waves

from xr_velinv import VelinvError, VelinvWarning, open_maps
from xr_velinv.cli import main
from xr_velinv.numerics.lagrangian.particles import Fate

DEGREE, START, SPEED = np.radians(6371e3), "2021-06-01", {"units": "m s-1"}
STEPS, DIMS = np.linspace(-1, 1, 21), ("time", "lat", "lon")
SECTION = [(-30, -0.5), (-30, 0.5)]
QUICK = ["--quiet", "--ocean-prior"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def uniform(u=0.5, v=0.0, names="uv", attrs=SPEED, lon=STEPS - 30, lat=STEPS):
    """On the open Atlantic, at the equator."""
    shape, times = (
        (3, len(lat), len(lon)),
        np.datetime64(START, "ns") + np.arange(3).astype("m8[D]"),
    )
    parts = {k: (DIMS, np.full(shape, a, float), attrs) for k, a in zip(names, (u, v), strict=True)}
    return xr.Dataset(parts, {"time": times, "lat": lat, "lon": lon})


def velocity(tracks):
    """The mean u + iv of a track near the equator."""
    moved = (tracks["lon"] + 1j * tracks["lat"]).values.ravel()
    return (
        DEGREE * (moved[-1] - moved[0]) / np.ptp(tracks["time"].values).astype("m8[s]").astype(int)
    )


def drifted(ds, **options):
    return ds.velinv.drift(-30, 0, START, "6h", **options)


def by_command(*words, output="tracks.nc", lon=-30, lat=0):
    place = f"--from {lon} {lat} --start {START} --for 6h -o {output} --overwrite"
    assert main(["drift", *words, *place.split()]) == 0
    return xr.load_dataset(output) if output.endswith(".nc") else None


def strait(on_land, masks=("mask_rho",)):
    """ROMS: 0.5 m/s along a channel of four cells of 1 km. The end cells lack their outer faces."""
    j, i = np.mgrid[:10, :30]
    wet, rho = (j >= 3) & (j < 7), ("eta_rho", "xi_rho")
    at_u, at_v = (("eta_u", "xi_u"), wet[:, 1:]), (("eta_v", "xi_v"), wet[1:] & wet[:-1])
    known = {"mask_rho": (rho, wet), "mask_u": at_u, "mask_v": at_v}
    flow = {
        k: (d, np.where(a, s, on_land), SPEED)
        for k, (d, a), s in (("u", at_u, 0.5), ("v", at_v, 0))
    }
    places = {
        "lon_rho": (rho, -30 + (i - 2) * 1e3 / DEGREE),
        "lat_rho": (rho, (j - 3) * 1e3 / DEGREE),
    }
    return xr.Dataset(flow | {k: (known[k][0], known[k][1] * 1.0) for k in masks}, places)


@pytest.mark.parametrize(
    "on_land, masks",
    [(np.nan, ["mask_rho"]), (np.nan, []), (0.34, ["mask_rho"]), (0.34, ["mask_u", "mask_v"])],
)
def test_closed_faces_carry_nothing_and_leave_the_coastal_cells_wet(on_land, masks):
    ds = strait(on_land, masks)
    assert ds.velinv.transport([(-29.9, -0.026), (-29.9, 0.053)]) == pytest.approx(2000)
    assert velocity(drifted(ds)) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("masked", [True, False])
def test_a_gap_is_no_wall(masked):
    ds = uniform()
    ds["u"][1, 8:13, 9:] = ds["u"][:, 18, 10] = np.nan
    ds = ds.assign(mask=xr.ones_like(ds["v"][0], "i1").drop_vars("time")) if masked else ds
    np.testing.assert_allclose(ds.velinv.transport(SECTION), np.array([1, np.nan, 1]) * DEGREE / 2)
    assert ds.velinv.transport([(-30, 0.6), (-30, 1)]).isnull().all()
    assert ds.velinv.drift(-30.3, 0, START, "24h")["fate"] == Fate.ENTERED_A_GAP


def test_flags_limits_and_units_judge_a_velocity_as_they_do_a_tracer():
    ds = uniform(attrs=SPEED | {"valid_range": [-2.0, 2.0], "ancillary_variables": "qc"})
    ds["qc"] = (
        DIMS,
        np.ones((3, 21, 21), "i1"),
        {"flag_values": [1, 4], "flag_meanings": "pass fail"},
    )
    ds["u"][:, 3, 3], ds["u"][:, 15, 15], ds["qc"][:, 15, 15] = 4.0, -1.0, 4
    assert ds.velinv.kinematics()["strain"].max() < 1e-8
    with pytest.raises(VelinvError, match="too fast"):
        uniform(50, attrs={}).velinv.transport(SECTION)


def test_an_elevation_never_reverses_a_transport():
    ds = uniform().assign(floor=(DIMS[1:], np.full((21, 21), -100.0)))
    with pytest.raises(VelinvError, match="positive down"):
        ds.velinv.transport(SECTION, depth="floor")
    ds["floor"].attrs["positive"] = "up"
    np.testing.assert_allclose(ds.velinv.transport(SECTION, depth="floor"), 50 * DEGREE)


def test_a_long_section_goes_the_one_way_that_is_on_the_map_or_is_refused():
    lat, line = np.arange(-10.0, 11, 5), [(100, 0), (290, 0)]
    pacific = uniform(0, 0.1, lon=np.arange(90.0, 301, 5), lat=lat)
    np.testing.assert_allclose(pacific.velinv.transport(line), -19 * DEGREE)
    with pytest.raises(VelinvError, match="short way"):
        uniform(0, 0.1, lon=np.arange(0.0, 360, 5), lat=lat).velinv.transport(line)


def test_nemos_surface_current_lies_along_its_grid():
    place = (STEPS + 1j * STEPS[:, None]) * np.exp(0.7j)
    maps = {"glamt": place.real - 30, "gphit": place.imag, "uos": 0.5 + 0 * place.real}
    ds = xr.Dataset({k: (("y", "x"), a) for k, a in (maps | {"vos": 0 * place.real}).items()})
    assert velocity(drifted(ds)) == pytest.approx(0.5 * np.exp(0.7j), abs=2e-3)


def test_a_uniform_flow_over_the_pole_is_uniform_there():
    x, y = np.meshgrid(*[(np.arange(20) - 9.5) * 1e4] * 2)
    lon, lat = np.degrees(np.arctan2(x, -y)), 90 - np.hypot(x, y) / DEGREE
    named = {"u": (0.2, "sea_water_x_velocity"), "v": (0.0, "sea_water_y_velocity")}
    ds = xr.Dataset(
        {k: (("y", "x"), a + 0 * x, {"standard_name": name}) for k, (a, name) in named.items()},
        {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)},
    )
    assert ds.velinv.kinematics()["strain"].max() < 1e-8 > abs(ds.velinv.ftle(0, "6h")).max()
    assert ds.velinv.transport([(0, 89.5), (0, 90)]) == pytest.approx(0.1 * DEGREE, rel=0.01)
    with pytest.raises(VelinvError, match="pole"):
        polar = uniform(0, 0.5, lon=np.arange(0.0, 360, 10), lat=np.linspace(85, 90, 21))
        polar.velinv.drift(0, 89.5, START, "48h")


@pytest.mark.parametrize("code, start", [(27700, (-1.2, 50.6)), (27572, (-4.9, 48.2))])
def test_a_national_grid_takes_positions_from_a_gps(code, start):
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*start)
    parts = {k: (("y", "x"), np.full((21, 21), 0.1), {"grid_mapping": "crs"}) for k in "uv"}
    crs = {"crs": ((), 0, {"crs_wkt": pyproj.CRS(code).to_wkt()})}
    ds = xr.Dataset(parts | crs, {"x": x + 500 * STEPS, "y": y + 500 * STEPS})
    first = ds.velinv.drift(*start, 0, "10min").isel(time=0)
    assert np.hypot(first["x"] - x, first["y"] - y) < 2


def test_faces_of_a_descending_latitude_have_no_divergence_and_point_north():
    ds = waves([0, 3, 6], size=12).isel(lat=slice(None, None, -1))
    out = ds.velinv.invert(staggered=True, ocean_prior=True, divergent=False)
    grid = xgcm.Grid(out, padding="fill")
    along = grid.diff(out["U"] * out["face_length_U"], "X")
    assert abs(along + grid.diff(out["V"] * out["face_length_V"], "Y")).max() < 1e-9 * along.max()
    assert abs(out["V"].mean() - out["v"].mean()) < 0.02


def test_a_model_drifts_at_its_top_level_or_at_a_depth():
    ds = xr.concat([uniform(0.1), uniform(0.5)], "depth").assign_coords(depth=[50.0, 0.5])
    ds.to_netcdf("model.nc")
    assert velocity(by_command("model.nc")) == pytest.approx(0.5, abs=1e-3)
    assert velocity(by_command("model.nc", "--depth", "45")) == pytest.approx(0.1, abs=1e-3)
    with pytest.raises(VelinvError, match="no level near 500"):
        drifted(ds, depth=500)


def test_a_wind_may_be_two_numbers_or_known_by_its_long_name_or_act_on_the_air():
    still, ncar = uniform(0), uniform(10, -5, ("VAR_10U", "VAR_10V"))
    for name, letter in zip(ncar, "UV", strict=True):
        ncar[name].attrs = SPEED | {"long_name": f"10 metre {letter} wind component"}
    for wind in ((10, -5), ncar):
        assert velocity(drifted(still, wind=wind, windage=0.03)) == pytest.approx(0.3 - 0.15j, 1e-3)
    still.to_netcdf("still.nc")
    tracks = by_command("still.nc", "--wind", "-10,5", "--windage", "0.03")
    assert velocity(tracks) == pytest.approx(-0.3 + 0.15j, 1e-3)
    stress = uniform(-0.15, 0, ("TAUX", "TAUY"), {"units": "N/m2"})
    assert velocity(drifted(still, wind=stress, windage=0.03)).real < -0.2
    assert velocity(drifted(still, wind=stress.assign_attrs(source="CAM"), windage=0.03)).real > 0.2


def test_a_radius_scatters_the_starts_on_water_alone():
    ds = uniform(0)
    starts = drifted(ds, radius=5000).isel(time=0)
    assert DEGREE * starts[["lon", "lat"]].std().to_array().values == pytest.approx(5000, rel=0.2)
    tracks = drifted(ds.where(ds["lat"] < 0.05), radius=10_000)
    assert not tracks["fate"].any() and tracks["lat"].max() < 0.05


def test_a_track_does_not_depend_on_its_steps_and_has_a_limit_to_them():
    ds = uniform(0).copy(deep=True)
    ds["u"][1] = 0.8
    ds = ds.where(abs(ds["lon"] + 29.8) > 0.05)
    assert [ds.velinv.drift(-30, 0, START, "24h", step=k)["fate"] for k in ("1h", "24h")] == [1, 1]
    with pytest.raises(VelinvError, match="is the limit"):
        drifted(ds, step=0.001)
    with pytest.warns(VelinvWarning, match="dated 2021-06-01"):
        uniform().isel(time=[0]).velinv.drift(-30, 0, "2024-06-01", "1h")


def test_an_area_is_cut_at_the_dateline_and_states_what_it_holds():
    speeds = np.random.default_rng(0).normal([0.5, 0], 0.1, (40, 2))
    lon = np.linspace(179, 180.07, 21)
    xr.concat([uniform(*each, lon=lon) for each in speeds], "realization").to_netcdf("flow.nc")
    by_command("flow.nc", output="area.geojson", lon=179.99)
    with open("area.geojson") as file:
        features = json.load(file)["features"]
    kinds = {each["geometry"]["type"] for each in features}
    assert "MultiLineString" in kinds and "180.0" not in json.dumps(features).replace("180.0,", "")
    last = features[-1]["properties"]
    assert last["probability"] == pytest.approx(0.9 * last["share_afloat"], abs=1e-3)
    assert 0.2 < last["share_afloat"] < 0.9


@pytest.mark.parametrize("west", [278.0, 179.9])
def test_a_geotiff_lies_within_180_degrees_and_is_read_back_as_a_flow(west):
    ds = waves([0, 3, 6], size=12)
    ds.assign_coords(lon=ds["lon"] - 18 + west).to_netcdf("sst.nc")
    for name in ("v.nc", "v.tif"):
        assert main(["invert", "sst.nc", "-o", name, *QUICK]) == 0
    true = xr.load_dataset("v.nc")["u"][0, 5]
    with rasterio.open("v.tif") as file:
        assert file.bounds.left > -180.02 and file.bounds.right < 180.02
        places = [((lon + 180) % 360 - 180, float(true["lat"])) for lon in true["lon"].values]
        np.testing.assert_allclose(np.array(list(file.sample(places)))[:, 0], true, 1e-6)
    ends = [
        by_command(k, lon=west + 0.05, lat=35.15)["lon"][0, -1] % 360 for k in ("v.nc", "v.tif")
    ]
    assert abs(ends[0] - ends[1]) < 1e-3


def test_a_grib_states_its_depth_and_opens_in_xarray_with_both_components():
    waves([0, 3, 6], size=12).expand_dims(depth=[500.0], axis=1).to_netcdf("t.nc")
    assert main(["invert", "t.nc", "-o", "v.grib2", *QUICK]) == 0
    with xr.open_dataset("v.grib2", engine="cfgrib", indexpath="", decode_timedelta=False) as ds:
        assert ds["depthBelowSea"] == 500
        assert ds["sve"].mean() > 0.15 and ds["svn"].mean() < -0.05


def test_one_grib_of_the_first_edition_gives_a_current_and_a_wind_on_other_grids():
    fields = [
        (49, 0.5, 1, 0, 21),
        (50, 0.0, 1, 0, 21),
        (33, 0.0, 105, 10, 5),
        (34, 10.0, 105, 10, 5),
    ]
    with open("both.grb", "wb") as file:
        for hour in (0, 6):
            for number, value, kind, level, size in fields:
                keys = {"centre": 7, "table2Version": 2, "indicatorOfParameter": number}
                keys |= {"indicatorOfTypeOfLevel": kind, "level": level, "Ni": size, "Nj": size}
                keys |= {f"{k}DirectionIncrementInDegrees": 2 / (size - 1) for k in "ij"}
                for end, side in (("First", -1), ("Last", 1)):
                    keys[f"longitudeOf{end}GridPointInDegrees"] = side - 30
                    keys[f"latitudeOf{end}GridPointInDegrees"] = -side
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                for key, setting in (
                    keys | {"dataDate": 20210601, "dataTime": 0, "step": hour}
                ).items():
                    eccodes.codes_set(message, key, setting)
                eccodes.codes_set_values(message, np.full(size**2, value))
                file.write(eccodes.codes_get_message(message))
    tracks = by_command("both.grb", "--wind", "both.grb", "--windage", "0.03")
    assert velocity(tracks) == pytest.approx(0.5 + 0.3j, abs=2e-3)


def test_each_file_is_masked_by_its_own_flags():
    ds, cloud = waves([0, 3, 6], size=8), xr.Variable(DIMS[1:], np.eye(8, dtype="i1"))
    flags = [
        {"quality_level": 5 - 4 * cloud},
        {
            "sky": xr.Variable(
                cloud.dims, cloud, {"flag_values": [0, 1], "flag_meanings": "clear cloudy"}
            )
        },
        {},
    ]
    for k, own in enumerate(flags):
        ds.isel(time=k).assign(own).expand_dims("time").to_netcdf(f"{k}.nc")
    assert open_maps("*.nc")["sst"].isnull().sum(DIMS[1:]).values.tolist() == [8, 8, 0]


def test_lasting_cloud_on_a_lake_is_a_gap_and_its_shore_is_land():
    ds = waves(range(0, 15, 3))
    ds = ds.assign_coords(lat=ds["lat"] + 12.4, lon=ds["lon"] - 105.7)
    ds["sst"][:, 8:14, 10:16] = ds["sst"][:, :3] = ds["sst"][1, 16:] = np.nan
    flag = ds.velinv.invert(ocean_prior=True)["flag"]
    assert (flag[:, 8:14, 10:16] != 1).all() and (flag[:, :3] == 1).all()


def test_plot_draws_kinematics_and_the_exponent():
    ds = uniform().assign(u=lambda ds: ds["u"] * ds["lat"])
    titles = [axes.get_title() for axes in ds.velinv.kinematics().velinv.plot().axes]
    assert "relative vorticity" in titles
    drawn = ds.velinv.ftle(START, "24h").velinv.plot().axes[0].collections[0].get_array()
    assert np.ma.median(drawn) == pytest.approx(0.25 / DEGREE, rel=0.05)
