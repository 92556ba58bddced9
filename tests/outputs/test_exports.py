"""GeoTIFF and GRIB 2, read back by their own libraries; and names that must not mislead."""

from pathlib import Path

import manufactured
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import rotated, waves

from xr_velinv import open_maps
from xr_velinv.cli import main

QUICK = "--quiet --mu 0 --source no --divergent no --warp no --order 4 --time-degree 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = waves([0, 0.5, 1], size=14, noise=0).isel(lon=slice(12))
    ds["sst"][:, :3, :4] = np.nan  # Land, in the south-west.
    ds.assign_coords(lon=ds["lon"] - 40).to_netcdf("in.nc")


def invert(output, flags="", source="in.nc"):
    return main(f"invert {source} -o {output} {flags} {QUICK}".split())


def test_a_geotiff_has_each_value_at_its_own_place():
    assert invert("flow.nc", "--fill") == invert("flow.tif", "--time last --fill --plot") == 0
    last = xr.load_dataset("flow.nc").isel(time=-1)
    with rasterio.open("flow.tif") as file:
        assert file.crs.to_epsg() == 4326 and file.tags(1)["time"] == "2021-06-01T01:00:00"
        assert file.descriptions == ("u", "v", "u_error", "v_error", "flag", "sst", "sst_error")
        places = [(x, y) for y in last["lat"].values for x in last["lon"].values]
        for values, name in zip(
            np.transpose(list(file.sample(places))), file.descriptions, strict=True
        ):
            np.testing.assert_allclose(values, last[name].values.ravel(), rtol=1e-6)
    assert Path("flow.png").exists()


def test_a_projected_grid_keeps_its_crs_and_several_times_are_named():
    ds = manufactured.plane(16, slices=3)[["c"]]
    ds = ds.assign_coords(
        x=(ds["x"] / 1e3 + 450).assign_attrs(units="km"),
        y=(ds["y"] / 1e3 + 4000).assign_attrs(units="km"),
    )
    ds["c"].attrs["grid_mapping"] = "crs"
    ds.assign(crs=((), 0, pyproj.CRS(32633).to_cf())).to_netcdf("utm.nc")
    assert invert("flow.tif", source="utm.nc") == 0
    with rasterio.open("flow.tif") as file:
        assert file.crs.to_epsg() == 32633 and len(set(file.descriptions)) == 15
        assert file.xy(15, 0) == pytest.approx((1e3 * ds["x"].values[0], 1e3 * ds["y"].values[0]))


def test_a_turned_grid_goes_onto_longitude_and_latitude():
    turned, east, _ = rotated(manufactured.plane(32), 30)
    turned[["c"]].to_netcdf("turned.nc")
    assert (
        invert("flow.tif", "--time first", "turned.nc")
        == invert("flow.nc", "--time first", "turned.nc")
        == 0
    )
    flow = xr.load_dataset("flow.nc")
    with rasterio.open("flow.tif") as file:
        places = zip(
            *(flow[k].values[2:-2, 2:-2].ravel() for k in ("lon_rho", "lat_rho")), strict=True
        )
        found = np.array(list(file.sample(places)))[:, 0]
        assert np.isnan(file.read(1)[0, 0])
    assert np.std(found - flow["u"].values[2:-2, 2:-2].ravel()) < 0.15 * east.std()


def test_grib_holds_the_current_at_its_valid_times_with_land_missing():
    flags = "--every 30min --forecast 1h"
    assert invert("flow.nc", flags) == invert("flow.grib2", flags) == 0
    flow, read = xr.load_dataset("flow.nc"), open_maps("flow.grib2").sortby("latitude")
    np.testing.assert_array_equal(read["time"], flow["time"])
    np.testing.assert_allclose(read["longitude"] % 360, flow["lon"] % 360, atol=1e-5)
    for name, standard in (("u", "eastward"), ("v", "northward")):
        (own,) = (each for each in read.values() if standard in each.attrs["long_name"].lower())
        np.testing.assert_allclose(own, flow[name], atol=1e-4)
    assert flow.velinv.score(read)["E"].max() < 1e-3


@pytest.mark.parametrize(
    "output, flags, cause",
    [
        ("flow.tif", "--members 4", "no members"),
        ("flow.grib2", "--frame grid", "to the east"),
        ("flow.csv", "", "cannot be written as .csv"),
        ("flow.png", "", "add --plot"),
        ("flow.tif", "--append", "extends a store"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(output, flags, cause, capsys):
    assert invert(output, flags) == 1 and cause in capsys.readouterr().err
    assert not Path(output).exists()


def test_two_colons_are_part_of_a_name():
    Path("flow").write_text("notes")
    assert invert("flow::v2.nc", "--overwrite --time last") == 0
    assert Path("flow").read_text() == "notes" and "u" in open_maps("flow::v2.nc")


def test_a_backslash_in_a_name_is_refused_for_zarr(capsys):
    xr.load_dataset("in.nc").rename(sst=r"T ($^\circ$C)").to_netcdf("tex.nc")
    assert invert("v.zarr", "--fill", "tex.nc") == 1 and "Rename it" in capsys.readouterr().err
