"""Files as services deliver them: decoded alike, read by their metadata, or refused in words."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import swath, waves

from xr_velinv import VelinvError, VelinvWarning, open_maps
from xr_velinv.inputs import limits
from xr_velinv.inputs.options import Options
from xr_velinv.inputs.products.quality import read_quality
from xr_velinv.inputs.products.times import time_of
from xr_velinv.inputs.scene import read_scene
from xr_velinv.mapping import read_problem

START, HOUR = np.datetime64("2021-06-01", "ns"), np.timedelta64(1, "h")
IMAGES = waves([0, 2, 4], size=12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(*parts):
    for k, part in enumerate(parts):
        part.to_netcdf(f"part{k}.nc")
    return "part*.nc"


def problem(ds=IMAGES, **options):
    """What the solver is given for the record's one window."""
    scene = read_scene(ds, Options.of(**options))
    return read_problem(scene, scene.windows()[0][0][1])


def era5(hours=range(-2, 7), time="valid_time"):
    """A wind whose east component is 5 m/s plus the hour, and whose north one is 3."""
    east = 5.0 + np.array(hours)[:, None, None] + np.zeros((5, 5))
    line, dims = 0.25 * np.arange(-2, 3), (time, "latitude", "longitude")
    coords = {time: START + HOUR * np.array(hours), "latitude": 35 - line, "longitude": 18 + line}
    maps = {"u10": east, "v10": 3 + 0 * east}
    return xr.Dataset({k: (dims, a, {"units": "m s**-1"}) for k, a in maps.items()}, coords)


def wind_at_start(wind):
    found = problem(wind=wind).forcing.wind
    return np.interp(0, found.seconds, found.maps.mean(axis=(1, 2)))


def forecast(hours, lead):
    ds = era5(hours, "time")
    began = ("time", ds["time"].values - lead * HOUR, {"standard_name": "forecast_reference_time"})
    return ds.assign_coords(
        valid_time=("time", ds["time"].values, {"standard_name": "time"}), time=began
    )


def zipped():
    with zipfile.ZipFile("era5.nc", "w") as archive:
        archive.writestr("instant.nc", Path(saved(era5()).replace("*", "0")).read_bytes())
    return "era5.nc"


def gzipped():
    Path("era5.nc.gz").write_bytes(
        gzip.compress(Path(saved(era5()).replace("*", "0")).read_bytes())
    )
    return "era5.nc.gz"


WINDS = {
    "a path": lambda: saved(era5()),
    "a zip": zipped,
    "gzip": gzipped,
    "an open file": lambda: open_maps(
        io.BytesIO(Path(saved(era5()).replace("*", "0")).read_bytes())
    ),
    "a shared hour": lambda: saved(era5(range(-2, 1)), era5(range(7))),
    "old and new": lambda: saved(era5(range(-2, 1), "time"), era5(range(1, 7))),
    "forecasts": lambda: forecast(range(-2, 7), 6),
    "three points": lambda: era5().isel(latitude=slice(1, 4), longitude=slice(1, 4)),
    "cloud names": lambda: era5().rename({f"{k}10": f"10m_{k}_component_of_wind" for k in "uv"}),
}


@pytest.mark.parametrize("name", WINDS)
def test_a_wind_is_the_same_however_it_comes(name):
    assert wind_at_start(WINDS[name]()) == pytest.approx(5 + 3j, abs=1e-3)


def test_a_wind_along_a_turned_grid_is_turned_whatever_its_standard_name():
    turn, line = np.exp(0.4j), 2e4 * np.arange(-4, 5)
    plane, wind = (line + 1j * line[:, None]) * turn, (5 + 3j) / turn * np.ones((9, 9))
    attrs = {"units": "m s-1", "GRIB_uvRelativeToGrid": 1}
    parts = {"u10": (wind.real, "east"), "v10": (wind.imag, "north")}
    ds = xr.Dataset(
        {
            k: (("y", "x"), a, attrs | {"standard_name": f"{to}ward_wind"})
            for k, (a, to) in parts.items()
        },
        {
            "longitude": (("y", "x"), 18 + plane.real / 91085),
            "latitude": (("y", "x"), 35 + plane.imag / 111195),
        },
    )
    assert wind_at_start(ds) == pytest.approx(5 + 3j, abs=0.05)


def test_a_wind_aloft_is_refused():
    level = ("pressure_level", [850.0], {"units": "hPa"})
    aloft = era5().rename(u10="u", v10="v").expand_dims("pressure_level")
    with pytest.raises(VelinvError, match="850.*10 m wind"):
        problem(wind=aloft.assign_coords(pressure_level=level))


def test_forcing_of_no_use_is_told():
    current = era5([0]).rename(u10="uo", v10="vo") / 50
    with pytest.warns(VelinvWarning, match="background is dated 2018"):
        problem(background=current.assign_coords(valid_time=[np.datetime64("2018-06-01", "ns")]))
    with pytest.warns(VelinvWarning, match="background has no values"):
        assert problem(background=current.where(False)).forcing.background is None
    wind = era5(range(-2, 31))
    with pytest.warns(VelinvWarning, match="wind has no values"):
        problem(waves([0, 12, 24], size=12), wind=wind.where(wind["valid_time"] < START + HOUR))


def test_resampling_decodes_each_file_first():
    parts = [swath(hour) for hour in range(3)]
    clean = open_maps(saved(*parts)).compute()
    parts[1]["sst"] = (parts[1]["sst"] + 273.15).assign_attrs(units="kelvin")
    parts[2]["sst"] = (1.8 * parts[2]["sst"] + 32).assign_attrs(units="degF")
    parts[0]["sst"][:, 5:12, 5:12] = 0  # Cloud.
    with pytest.warns(VelinvWarning, match="fill value"):
        found = open_maps(saved(*parts)).compute()
    assert (
        abs(found["sst"] - clean["sst"]).max() < 0.3
        and abs(found["sst"] - clean["sst"])[1:].max() < 1e-3
    )
    assert found["sst"][0].count() < clean["sst"][0].count() - 30


def test_swaths_with_no_position_in_a_corner_are_told_apart_and_the_sea_off_them_is_a_gap():
    parts = [swath(hour) for hour in range(3)]
    for ds in parts:
        ds["lon"].values[:2] = ds["lat"].values[:2] = ds["sst"].values[:, :2] = np.nan
    ds = open_maps(saved(*parts)).compute()
    ds["sst"][:, :4, :4], ds["velinv_footprint"][:, :4, :4] = np.nan, False
    out = ds.velinv.invert(ocean_prior=True)
    assert ds["sst"].dims == ("time", "lat", "lon") and ds["velinv_footprint"].mean() < 0.9
    assert not (out["flag"] == 1).any() and out["u"][:, :4, :4].isnull().all()
    assert float(out["u"].mean()) == pytest.approx(0.25, abs=0.1)


def test_resampling_keeps_the_land():
    ds = IMAGES.assign(mask=(("lat", "lon"), np.tile(np.arange(12) >= 4, (12, 1)).astype("i1")))
    land = problem(open_maps(saved(ds), resolution=2000).compute()).grid.land
    assert land[:, :3].all() and not land[:, 5:].any()


def test_whole_frames_minutes_apart_are_no_granules():
    ds = waves(np.arange(3) / 60, size=12).assign_attrs(platform="drone")
    assert open_maps(saved(*(ds.isel(time=[k]) for k in range(3)))).sizes["time"] == 3


def test_an_empty_granule_and_a_long_mean_are_left_out():
    with pytest.warns(VelinvWarning, match="no pixels"):
        assert (
            open_maps(saved(swath(0), swath(1), swath(2).isel(nj=[0], ni=[0]))).sizes["time"] == 2
        )
    spans = [
        {"time_coverage_start": f"2021-06-0{a}", "time_coverage_end": f"2021-06-0{b}"}
        for a, b in ("12", "23", "19")
    ]
    maps = (IMAGES.isel(time=k, drop=True).assign_attrs(each) for k, each in enumerate(spans))
    with pytest.warns(VelinvWarning, match="8-day composite"):
        assert open_maps(saved(*maps)).sizes["time"] == 2


def test_original_positions_are_not_the_grid():
    lon, lat = (
        a + 0 * IMAGES["sst"] + 0.01 * IMAGES["sst"] for a in (IMAGES["lon"], IMAGES["lat"])
    )
    ds = IMAGES.assign(
        or_longitude=lon.assign_attrs(units="degrees_east"),
        or_latitude=lat.assign_attrs(units="degrees_north"),
    )
    assert read_scene(ds, Options.of()).grid.layout.coordinates == ("lon", "lat")


@pytest.mark.parametrize(
    "attrs",
    [
        {"observation_start_time": "2021-06-01T12:30:00Z"},
        {"start_date": "2021-06-01", "start_time": "12:30:00 UTC"},
        {"start_time": "20210601T122000Z", "stop_time": "20210601T124000Z"},
    ],
)
def test_a_time_is_read_from_the_usual_attributes(attrs):
    assert time_of(xr.Dataset(attrs=attrs), "a.nc") == np.datetime64("2021-06-01T12:30")


def test_limits_that_the_values_contradict_are_not_applied():
    logarithm = (IMAGES["sst"] - 18.2).assign_attrs(valid_min=0.001, valid_max=100, units="1")
    assert (logarithm < 0).mean() > 0.3
    assert np.isfinite(problem(logarithm.to_dataset(name="chlor_a")).tracers).all()


@pytest.mark.parametrize(
    "tracer, flag, meaning, kept",
    [
        ("CHL_OC4ME", "WQSF", "RWNEG_O3", False),
        ("CHL_NN", "WQSF", "RWNEG_O3", True),
        ("CHL_NN", "WQSF", "OCNN_FAIL", False),
        ("conc_chl", "pixel_classif_flags", "IDEPIX_CLOUD_BUFFER", False),
        ("wind_speed", "wvc_quality_flag", "knmi_quality_control_fails", False),
    ],
)
def test_each_products_own_flags_reject_it(tracer, flag, meaning, kept):
    attrs = {"flag_masks": np.array([2, 1 << 42], "u8"), "flag_meanings": f"WATER {meaning}"}
    bits = np.array([[2, 2 | 1 << 42]], "u8")
    ds = xr.Dataset({tracer: (("y", "x"), [[1.0, 1.0]]), flag: (("y", "x"), bits, attrs)})
    accepted = read_quality(ds, ds[tracer])
    assert accepted is None and kept or accepted.values.tolist() == [[True, kept]]


def test_ice_spares_deep_water_and_an_unknown_flag_is_named():
    ds = IMAGES.assign(siconc=0 * IMAGES["sst"] + 0.5)
    assert not read_quality(ds, ds["sst"]).any()
    deep = ds.assign_coords(depth=((), 50.0, {"units": "m"}))
    assert read_quality(deep, deep["sst"]) is None
    odd = IMAGES.assign(odd_flags=IMAGES["sst"].astype("i1").drop_attrs())
    assert "odd_flags" in str(odd.velinv.describe("sst"))


def test_a_region_with_its_west_and_east_swapped_is_refused():
    with pytest.raises(VelinvError, match="west first"):
        open_maps(saved(IMAGES), region=(18.2, 18.0, 35, 35.2))


def test_many_seeds_count_in_the_check_of_memory(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 130_000_000)
    seeds = xr.Dataset(
        {
            k: ("n", np.full(10_000, a))
            for k, a in {"lon": 18.1, "lat": 35.1, "u": 0.2, "v": 0.0}.items()
        }
    )
    with pytest.raises(VelinvError, match="20,000 measured components.*Thin"):
        IMAGES.velinv.invert(seeds)
