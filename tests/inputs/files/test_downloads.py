"""Files as they are downloaded: passes, flags, layouts, meshes, regions and seeds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial import Delaunay

from xr_velinv import VelinvError, VelinvWarning, open_maps, open_observations
from xr_velinv.inputs.files.regions import Region
from xr_velinv.inputs.files.resampling import Lattice, resampled
from xr_velinv.inputs.products.quality import read_quality
from xr_velinv.inputs.products.times import time_in_name
from xr_velinv.inputs.tidy import tidy
from xr_velinv.numerics.variational.preparation import lighting

START, HOUR = np.datetime64("2021-06-01T12:00", "ns"), np.timedelta64(1, "h")
SWATH, GRID = ("nj", "ni"), ("time", "lat", "lon")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slope(lon, lat):
    """A tracer in which any shift of the pattern shows."""
    return 290 + 3 * ((lon - 9) % 360) + 2 * (lat - 40)


def places(turn=0.3, west=10.0, rows=30):
    j, i = np.mgrid[:rows, :34] * 0.02
    lon = west + (i * np.cos(turn) - j * np.sin(turn)) / 0.76
    return (lon + 180) % 360 - 180, 40 + i * np.sin(turn) + j * np.cos(turn)


def swath(time, turn=0.3, west=10.0, rows=slice(None), **attrs):
    lon, lat = (a[rows] for a in places(turn, west))
    maps = {"sea_surface_temperature": slope(lon, lat) + 0.2, "sses_bias": 0.2 + 0 * lon}
    maps["quality_level"] = np.where(
        np.hypot((lon - west + 180) % 360 - 180.3, lat - 40.35) < 0.08, 2, 5
    )
    coords = {"time": [time], "lon": (SWATH, lon), "lat": (SWATH, lat)}
    return xr.Dataset({k: (("time", *SWATH), a[None]) for k, a in maps.items()}, coords, attrs)


def gridded(count=3, lon=None):
    lon, lat = 10 + 0.05 * np.arange(20) if lon is None else lon, 40 + 0.05 * np.arange(16)
    sst = slope(lon, lat[:, None]) + np.arange(count)[:, None, None]
    return xr.Dataset(
        {"sst": (GRID, sst)}, {"time": START + HOUR * np.arange(count), "lat": lat, "lon": lon}
    )


def saved(parts):
    for k, part in enumerate(parts):
        part.to_netcdf(f"part{k}.nc")
    return "part*.nc"


def assert_unshifted(array, least=0.3):
    miss = array - slope(array["lon"], array["lat"])
    assert abs(miss).max() < 0.01 and miss.notnull().mean() > least


@given(st.floats(-3, 3), st.floats(1200, 7000))
def test_resampling_keeps_a_plane_at_any_angle_and_resolution(turn, cell):
    lon, lat = places(turn, rows=34)
    lattice = Lattice.over(Region.around(lon, lat), cell)
    miss = resampled(slope(lon, lat)[None], lon, lat, lattice)[0] - slope(
        lattice.lon, lattice.lat[:, None]
    )
    assert np.nanmedian(abs(miss)) < 2e-3 and np.isfinite(miss).mean() > 0.3


@pytest.mark.parametrize("west", [10.0, 179.7])
def test_swaths_go_on_one_grid_with_their_flags_and_bias(west):
    parts = [swath(START + k * HOUR, 0.1 * k, west + 0.013 * k) for k in range(3)]
    ds = open_maps(saved(parts))
    sst = ds["sea_surface_temperature"]
    assert sst.chunks and (np.diff(ds["lon"]) > 0).all() and ds.sizes["time"] == 3
    assert_unshifted(sst)
    assert sst.sel(lon=west + 0.3, lat=40.35, method="nearest").isnull().all()
    assert "quality_level, sses_bias" in ds.velinv.describe().rows["applied"]
    joined = xr.concat(parts, "time", coords="all")
    xr.testing.assert_allclose(tidy(joined), ds)


@pytest.mark.parametrize("attrs", [{}, {"platform": "N20"}])
def test_granules_of_a_pass_are_one_image_and_another_pass_is_not(attrs):
    minutes = np.timedelta64(1, "m")
    parts = [
        swath(START, rows=slice(15), **attrs),
        swath(START + 5 * minutes, rows=slice(15, None), **attrs),
    ]
    ds = open_maps(saved([*parts, swath(START + 9 * minutes, platform="NPP")]))
    assert ds.sizes["time"] == 2
    counts = ds["sea_surface_temperature"].count(["lat", "lon"]).values
    assert counts[0] == pytest.approx(counts[1], rel=0.02)
    assert set(np.unique(ds["sst_dtime"][0])) == {0, 300}


def test_a_region_skips_and_counts_the_passes_that_miss_it():
    pattern = saved([swath(START + k * HOUR, west=west) for k, west in enumerate((10, 50, 10.1))])
    with pytest.warns(VelinvWarning, match="1 of the 3 files"):
        ds = open_maps(pattern, (10.1, 10.6, 40.1, 40.5), 3000)
    assert ds.attrs["velinv_skipped"] == 1 and np.diff(ds["lat"]) == pytest.approx(
        3000 / 111195, rel=1e-4
    )
    assert_unshifted(ds["sea_surface_temperature"], 0.6)
    with pytest.raises(VelinvError, match=r"holds no data.*lon 9\.\d+ to 50\.\d+, lat 40"):
        open_maps(pattern, (-20, -10, 0, 5))


@pytest.mark.parametrize("lon", [np.arange(-180, 180.0), np.arange(360.0)])
@pytest.mark.parametrize("west, east", [(175, -175), (175, 185), (-5, 5)])
def test_a_region_across_a_seam(lon, west, east):
    whole = gridded(lon=lon)
    ds = open_maps(saved(whole.isel(time=[k]) for k in range(3)), (west, east, 40.2, 41))
    np.testing.assert_array_equal(ds["lon"] % 360, (west + np.arange(11)) % 360)
    np.testing.assert_allclose(ds["sst"][0], slope(ds["lon"], ds["lat"]).T)


def test_a_repeated_file_and_a_repeated_image_are_found():
    ds = gridded(4)
    with pytest.warns(VelinvWarning, match="part4.nc repeats"):
        assert open_maps(saved(ds.isel(time=[k]) for k in (0, 1, 2, 3, 3))).sizes["time"] == 4
    ds["sst"] += np.sin(ds["lon"] * 9 + ds["lat"] * 7)
    ds["sst"][2] = ds["sst"][1]
    with pytest.warns(VelinvWarning) as caught:
        status = ds.velinv.invert(ocean_prior=True)["status"]
    assert (status & 131072 > 0).values.tolist() == [False, False, True, False]
    assert any("copy" in str(each.message) for each in caught)


def test_day_and_night_files_of_one_date():
    ds = gridded(2).assign_coords(time=[START, START])
    ds["sst_dtime"] = xr.zeros_like(ds["sst"]) + xr.DataArray([3600, -7200], dims="time")
    found = tidy(open_maps(saved(ds.isel(time=[k]) for k in range(2))))
    np.testing.assert_array_equal(found["time"], [START - 2 * HOUR, START + HOUR])


@pytest.mark.parametrize(
    "name, good, bad",
    [
        ("qual_sst", 1, 2),
        ("l2_flags", 64, 512),
        ("qa_pixel", 21952, 22280),
        ("qa_pixel", 21952, 21824),
        ("DQF", 0, 1),
        ("sea_ice_fraction", np.nan, 0.1),
        ("l2p_flags", 0, 4),
    ],
)
def test_flags_remove_what_they_mark(name, good, bad):
    ds = xr.Dataset({"sst": (SWATH, [[1.0, 1.0]]), name: (SWATH, [[good, bad]])})
    accepted = read_quality(ds, ds["sst"])
    assert accepted.values.tolist() == [[True, False]] and accepted.name == name


@pytest.mark.parametrize(
    "name, expected",
    [
        (
            "20210601120500-STAR-L2P_GHRSST-SSTsubskin-VIIRS_N20-ACSPO_V2.80-v02.0-fv01.0.nc",
            "2021-06-01T12:05",
        ),
        ("AQUA_MODIS.20210601T120501.L2.SST.nc", "2021-06-01T12:05:01"),
        ("A2021152120500.L2_LAC_SST.nc", "2021-06-01T12:05"),
        (
            "OR_ABI-L2-SSTF-M6_G16_s20211521205006_e20211521259514_c20211521304391.nc",
            "2021-06-01T12:05",
        ),
        ("NC_H08_20210601_1205_R21_FLDK.02401_02401.nc", "2021-06-01T12:05"),
        ("LC08_L2SP_014035_20210601_20210608_02_T1_ST_B10.TIF", "2021-06-01"),
        ("sst_2021-06-01.tif", "2021-06-01"),
        ("part12.nc", None),
    ],
)
def test_the_time_in_a_name(name, expected):
    assert time_in_name(f"/data/20200101/{name}") == (expected and np.datetime64(expected))


def test_groups_and_a_time_in_attributes():
    lon, lat = places()
    for k in range(2):
        span = {
            f"time_coverage_{end}": f"2021-06-01T1{k}:{m}:00Z"
            for end, m in (("start", 10), ("end", 20))
        }
        groups = {
            "/": xr.Dataset(attrs=span),
            "geophysical_data": xr.Dataset({"sst": (("lines", "pixels"), slope(lon, lat) + k)}),
            "navigation_data": xr.Dataset({"longitude": (SWATH, lon), "latitude": (SWATH, lat)}),
        }
        xr.DataTree.from_dict(groups).to_netcdf(f"pass{k}.nc", engine="netcdf4")
    ds = open_maps("pass*.nc")
    assert str(ds["time"].values[1]).startswith("2021-06-01T11:15")
    np.testing.assert_allclose(ds["sst"][1], slope(ds["longitude"], ds["latitude"]) + 1)


def test_geotiffs_and_landsats_bands():
    import rasterio

    def write(name, values):
        corner = rasterio.Affine(30, 0, 5e5, 0, -30, 45e5)
        with rasterio.open(name, "w", "GTiff", 8, 6, 1, "EPSG:32632", corner, "uint16") as file:
            file.write(np.broadcast_to(values, (6, 8)).astype("u2"), 1)

    for day in (1, 9):
        write(f"LC08_L2SP_194030_2021060{day}_20210620_02_T1_ST_B10.TIF", 41000 + day)
        write(f"LC08_L2SP_194030_2021060{day}_20210620_02_T1_QA_PIXEL.TIF", [22280, *[21952] * 7])
    with pytest.warns(VelinvWarning, match="midnight"):
        open_maps("LC08*.TIF")
    for day in (1, 9):
        with open(f"LC08_L2SP_194030_2021060{day}_20210620_02_T1_MTL.txt", "w") as file:
            file.write(f'DATE_ACQUIRED = 2021-06-0{day}\nSCENE_CENTER_TIME = "10:04:56.00Z"\n')
    ds = open_maps("LC08*.TIF")
    assert ds["time"][0] == np.datetime64("2021-06-01T10:04:56")
    assert ds["sst"][1].mean().values == pytest.approx(41009 * 0.00341802 + 149)
    assert read_quality(ds, ds["sst"]).mean().values == 7 / 8
    rows = ds.velinv.describe().rows
    assert "projected" in rows["positions"] and "691200 s" in rows["time"]


def test_matlab_maps_and_an_imagej_stack():
    import tifffile

    ds = gridded()
    arrays = {"lon": ds["lon"], "lat": ds["lat"], "time": 738308.5 + np.arange(3) / 24}
    savemat("a.mat", {k: np.asarray(a) for k, a in (arrays | {"sst": ds["sst"].T}).items()})
    xr.testing.assert_equal(open_maps("a.mat"), ds)
    frames, settings = np.arange(60, dtype="u1").reshape(3, 4, 5), {"axes": "TYX", "unit": "mm"}
    tifffile.imwrite(
        "a.tif", frames, imagej=True, resolution=(2, 2), metadata=settings | {"finterval": 0.04}
    )
    stack = open_maps("a.tif")
    assert stack["dye"].sel(time=0.04, x=0.5, y=1.5) == frames[1, 0, 1]
    tifffile.imwrite("b.tif", frames, imagej=True, metadata=settings)
    with pytest.raises(VelinvError, match="frame interval"):
        open_maps("b.tif")


@pytest.mark.parametrize("where", ["node", "nele"])
def test_a_mesh_is_put_on_a_grid_with_its_coast(where):
    lon, lat = (a.ravel() for a in places(0.0))
    corners = Delaunay(np.column_stack([lon, lat])).simplices
    corners = corners[np.hypot(lon - 10.4, lat - 40.3)[corners].min(axis=1) > 0.1]
    values = slope(lon, lat) if where == "node" else slope(lon, lat)[corners].mean(axis=1)
    fields = {"temp": (("time", where), [values] * 2), "nv": (("three", "nele"), corners.T + 1)}
    ds = xr.Dataset(
        fields, {"lon": ("node", lon), "lat": ("node", lat), "time": [START, START + HOUR]}
    )
    found = open_maps(saved([ds]))
    assert abs(found["temp"] - slope(found["lon"], found["lat"])).compute().median() < 0.02
    assert (found["temp"][0].notnull() == found["mask"]).all()
    assert (
        found["mask"].sel(lon=10.4, lat=40.3, method="nearest") == 0 and found["mask"].mean() > 0.8
    )
    with pytest.raises(VelinvError, match="table of faces"):
        ds.drop_vars("nv").velinv.invert()


def test_a_vertical_section_is_refused():
    ds = gridded().rename(lon="x", lat="z")
    with pytest.raises(VelinvError, match="vertical section"):
        ds.velinv.invert()


def test_every_file_that_cannot_be_read_is_named(tmp_path):
    pattern = saved(gridded(4).isel(time=[k]) for k in range(4))
    (tmp_path / "part1.nc").write_text("<!DOCTYPE html><html>Earthdata Login</html>")
    (tmp_path / "part2.nc").write_bytes((tmp_path / "part2.nc").read_bytes()[:900])
    with pytest.raises(VelinvError, match="part1.nc is a web page.*login.*part2.nc cannot be read"):
        open_maps(pattern)


def test_a_light_sheets_streaks_are_told_from_dye():
    y, x = np.mgrid[:64, :48]
    dye = np.array([100 + 20 * np.sin((x - t) / 4 + np.cos(y / 5)) for t in range(4)])
    streaks = 0.03 * np.random.default_rng(0).normal(size=(64, 1))
    assert not lighting._of_frames(dye).any()
    left = lighting._of_frames(dye * np.exp(streaks)) - streaks
    assert np.diff(left, axis=0).std() < 0.3 * np.diff(streaks, axis=0).std()


def test_seeds_from_patterns_workbooks_and_carthe(tmp_path):
    table = pd.DataFrame(
        {"time": START + HOUR * np.arange(4), "lon": 10.2, "lat": 40.3, "u": 0.25, "v": -0.5}
    )
    table[:2].to_csv("m0.csv", index=False)
    table[2:].to_csv("m1.csv", index=False)
    table.to_excel("m.xlsx", index=False, startrow=2)
    rows = [
        f"CARTHE_001 {t:%Y-%m-%d %H:%M:%S.%f} 40.3 10.2 10 0.25 -0.5 0.03" for t in table["time"]
    ]
    (tmp_path / "glad.dat").write_text("\n".join(["% GLAD drifters", *rows]))
    serial = table.assign(date=44348, time=table["time"].dt.strftime("%H:%M"))
    serial.to_csv("serial.csv", index=False)
    with pytest.warns(VelinvWarning, match="serial dates"):
        found = [open_observations("serial.csv")]
    for seeds in (
        *found,
        *map(open_observations, ("m?.csv", ["m0.csv", "m1.csv"], "m.xlsx", "glad.dat")),
    ):
        for name in table:
            np.testing.assert_array_equal(seeds[name], table[name])


def test_a_deep_float_does_not_speak_for_the_surface(plane, seeds):
    with pytest.warns(VelinvWarning, match="depth of about 1000 m"):
        out = plane.velinv.invert((-seeds).assign(depth=1000.0 + 0 * seeds["u"]), 50, time=0)
    xr.testing.assert_equal(out["u"], plane.velinv.invert(mu=50, time=0)["u"])
