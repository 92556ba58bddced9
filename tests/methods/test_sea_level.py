"""Altimeters' heights, as they are downloaded, in the same fit as the images."""

import numpy as np
import pytest
import xarray as xr

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.cli import main
from xr_velinv.inputs.options import Options
from xr_velinv.inputs.scene import read_scene

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
START, HOUR, METRES = np.datetime64("2024-03-01", "ns"), np.timedelta64(1, "h"), {"units": "m"}
DEGREE, WAVE = 111.2e3, 2 * np.pi / 1.6


def level(lon, lat):
    """A steady sea level in m: ridges along the meridians, so the flow is north and south."""
    return 0.5 + 0.1 * np.sin(WAVE * (lon + 30)) + 0 * lat


def maps(latitude=35.0):
    """A dye whose contours follow that flow, so that it shows none of it."""
    lon, lat = -30 + np.linspace(-1, 1, 32), latitude + np.linspace(-0.8, 0.8, 32)
    dye = np.sin(9 * lon) + 0.05 * np.random.default_rng(0).normal(size=(3, 32, 32))
    coords = {"time": START + 6 * HOUR * np.arange(3), "lat": lat, "lon": lon}
    return xr.Dataset({"dye": (tuple(coords), dye)}, coords)


def northward(ds):
    coriolis = 2 * 7.2921e-5 * np.sin(np.radians(ds["lat"]))
    slope = 0.1 * WAVE * np.cos(WAVE * (ds["lon"] + 30)) / DEGREE / np.cos(np.radians(ds["lat"]))
    return 9.81 / coriolis * slope


def tracks(latitude=35.0, days=0.0, mean=0.5):
    """Twelve passes that slant across the maps, each with an offset, as Copernicus's level 3."""
    rng, along, number = (
        np.random.default_rng(1),
        np.linspace(-1.2, 1.2, 40),
        np.arange(12)[:, None],
    )
    lon = -30 + along + 0 * number
    lat = latitude + (-1) ** number * 0.3 * along + (number // 2 - 2.5) / 4
    time = (
        START
        + (24 * days + 6 * number - 30) * np.timedelta64(3600, "s")
        + np.arange(40).astype("m8[s]")
    )
    heights = level(lon, lat) + 0.02 * rng.normal(size=(12, 1)) + 0.02 * rng.normal(size=lon.shape)
    values = {"sla_unfiltered": heights - mean, "mdt": 0 * lon + mean}
    return xr.Dataset(
        {name: ("time", each.ravel(), METRES) for name, each in values.items()},
        {
            "time": time.ravel(),
            "longitude": ("time", lon.ravel() % 360),
            "latitude": ("time", lat.ravel()),
        },
    )


def swath(roll=0.0):
    """One pass of SWOT's level 2, with a tilt that its crossover correction takes out."""
    lat, lon = np.meshgrid(np.linspace(34, 36, 110), np.linspace(-30.7, -29.3, 69), indexing="ij")
    tilt, dims = roll * (lon + 30), ("num_lines", "num_pixels")
    values = {
        "ssha_karin": level(lon, lat) - 0.5 + tilt,
        "height_cor_xover": -tilt,
        "mean_dynamic_topography": 0 * lon + 0.5,
    }
    ds = xr.Dataset({name: (dims, each, METRES) for name, each in values.items()})
    ds["ssha_karin_qual"] = dims, np.zeros(lon.shape, "u4")
    ds["time"] = dims[0], START + 5 * HOUR + (300 * np.arange(110)).astype("m8[ms]")
    return ds.assign_coords(longitude=(dims, lon % 360), latitude=(dims, lat))


def heights_of(ds, **options):
    return read_scene(ds, Options.of(**options)).reader.heights


@pytest.mark.parametrize("latitude", [35.0, -35.0])
def test_heights_give_the_flow_that_the_tracer_cannot_show(latitude):
    ds = maps(latitude)
    out = ds.velinv.invert(sea_level=tracks(latitude), time=ds["time"][1])
    true = northward(ds)
    assert out["ocean_prior"] and ((out["v"] - true) ** 2).mean() < 0.4**2 * (true**2).mean()
    miss = out["sea_level"] - level(ds["lon"], ds["lat"])
    assert miss.std() < 0.025 and 0.2 < ((miss / out["sea_level_error"]) ** 2).mean() ** 0.5 < 1.5


def test_members_have_a_sea_level_with_the_stated_spread():
    ds, options = maps(), {"sea_level": tracks(), "time": START}
    members, mean = ds.velinv.ensemble(200, **options), ds.velinv.invert(**options)
    ratio = members["sea_level"].std("realization") / mean["sea_level_error"]
    assert ratio.mean() == pytest.approx(1, abs=0.12)


def test_an_old_pass_counts_for_less_and_an_anomaly_is_used_as_one():
    ds = maps()
    now, old = (ds.velinv.invert(sea_level=tracks(days=k), time=START) for k in (0, -8))
    assert old["sea_level_error"].mean() > 1.5 * now["sea_level_error"].mean()
    with pytest.warns(VelinvWarning, match="only an anomaly"):
        anomaly = ds.velinv.invert(sea_level=tracks().drop_vars("mdt"), time=START)
    assert anomaly["sea_level_error"].mean() > 2 * now["sea_level_error"].mean()
    assert xr.corr(anomaly["v"], northward(ds)) > 0.7


def test_a_swath_gets_its_correction_and_its_flags_and_is_thinned():
    ds, flagged = maps(), swath(0.4)
    flagged["ssha_karin"][50:60] += 1.0
    flagged["ssha_karin_qual"][50:60] = 2**31
    heights = heights_of(ds, sea_level=flagged)
    lon = np.interp(heights.xi, read_scene(ds, Options()).grid.geometry.x.centres, ds["lon"])
    np.testing.assert_allclose(heights.value, level(lon, 0), atol=2e-3)
    assert 100 < len(heights) < 300 and heights.on_swath.all() and np.ptp(heights.seconds) == 0
    with pytest.raises(VelinvError, match="height_cor_xover"):
        heights_of(ds, sea_level=flagged.drop_vars("height_cor_xover"))


def test_a_swath_corrects_a_background_that_is_half_too_slow():
    ds = maps()
    true = northward(ds).transpose("lat", "lon")
    slow = xr.Dataset({"ugos": 0 * true, "vgos": true / 2})
    alone, both = (
        ds.velinv.invert(background=slow, sea_level=heights, time=START, ocean_prior=True)
        for heights in (None, swath())
    )
    under = {"lon": slice(-30.6, -29.4)}
    before, after = (((out["v"] - true).sel(under) ** 2).mean() ** 0.5 for out in (alone, both))
    assert after < 0.6 * before
    assert (both["sea_level"] - level(ds["lon"], ds["lat"])).sel(under).std() < 0.02


def test_a_backgrounds_error_on_its_own_grid_is_moved_to_the_tracers():
    ds = maps()
    own = xr.Dataset(coords={"lat": np.linspace(33, 37, 9), "lon": np.linspace(-32, -28, 17)})
    zero = 0.0 * own["lat"] * own["lon"]
    own = own.assign(u=zero, v=zero, error=zero + np.where(own["lon"] < -30, 0.02, 0.2))
    out = ds.velinv.invert(background=own, background_error="error", time=START, ocean_prior=True)
    assert out["v_error"][:, :8].mean() < 0.05 < 0.1 < out["v_error"][:, -8:].mean()


def test_passes_count_once_wherever_they_are_given(tmp_path):
    ds, path = maps(), tmp_path / "tracks.nc"
    tracks().to_netcdf(path)
    plain = heights_of(ds, sea_level=tracks())
    for given in ({"background": path}, {"background": tracks(), "sea_level": [str(path)]}):
        np.testing.assert_allclose(heights_of(ds, **given).value, plain.value)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"sea_level": tracks(50.0)}, "region"),
        ({"sea_level": tracks(days=40)}, "dates by 38 days"),
        ({"sea_level": maps().rename(dye="adt")}, "goes in background"),
        ({"sea_level": tracks(), "ocean_prior": False}, "ocean prior"),
        ({"sea_level": 3.0}, "must be a Dataset"),
    ],
)
def test_heights_that_cannot_count_are_refused_with_the_reason(options, words):
    with pytest.raises(VelinvError, match=words):
        maps().velinv.invert(**options)


def test_an_append_solves_again_when_new_heights_arrive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maps().to_netcdf("maps.nc")
    for count in (80, None):
        tracks().isel(time=slice(count)).to_netcdf("tracks.nc")
        assert main("invert maps.nc --sea-level tracks.nc --append --quiet -o v.zarr".split()) == 0
    whole = maps().velinv.invert(sea_level=tracks())
    np.testing.assert_allclose(xr.open_zarr("v.zarr")["v"], whole["v"], atol=1e-5)


def test_a_background_over_part_of_the_map_counts_only_there():
    ds = maps()
    current = xr.Dataset({"v": northward(ds), "u": 0 * northward(ds)}).isel(lon=slice(10))
    current = current.expand_dims(time=ds["time"]).transpose("time", "lat", "lon")
    out = ds.velinv.invert(background=current, time=START, ocean_prior=True)
    assert abs(out["v"] - northward(ds)).isel(lon=slice(10)).mean() < 0.05
    far = out.isel(lon=slice(24, None))
    assert abs(far["v"]).mean() < 0.1 and far["v_error"].mean() > out["v_error"][:, :10].mean()
