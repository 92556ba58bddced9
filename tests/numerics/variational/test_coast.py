"""The ocean prior beside land, and over a sea floor."""

import numpy as np
import pytest
import xarray as xr
from helpers import waves

from xr_velinv import VelinvError

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


def coastal():
    """With land in the four southern rows."""
    ds = waves([0, 3, 6], size=32, speed=(0.25, 0.0))
    water = xr.ones_like(ds["sst"][0], bool).drop_vars("time") & (ds["lat"] > ds["lat"][3])
    return ds.assign(sst=ds["sst"].where(water), mask=water.drop_attrs(deep=False))


def test_a_wind_along_the_coast_drives_a_jet_beside_it():
    ds = coastal()
    ds["sst"] = 18 + 1e-2 * (ds["sst"] * 0 + np.random.default_rng(0).normal(size=ds["sst"].shape))
    wind = xr.Dataset({"u10": xr.full_like(ds["mask"], 8, float), "v10": 0.0 * ds["mask"]})
    out = ds.velinv.invert(wind=wind, time=ds["time"][1], ocean_prior=True)
    rest = (out["u"] - out["u_drift"]).mean("lon")
    assert rest[4] > 0.1 > 2 * abs(rest[-1])


def test_a_shelf_makes_no_jets_and_gebcos_file_gives_the_same_depth(tmp_path):
    ds = waves([0, 3, 6], size=32)
    lon, lat = np.arange(17.8, 19, 0.004), np.arange(34.8, 35.8, 0.004)
    fine = xr.Dataset(coords={"lat": lat, "lon": lon})
    floor = 1010 + 1000 * np.tanh((fine["lat"] - 35.3) * 12) + 0 * fine["lon"]
    up = {"units": "m", "standard_name": "height_above_mean_sea_level"}
    (-floor).assign_attrs(up).to_dataset(name="elevation").to_netcdf(path := tmp_path / "gebco.nc")
    options = {"time": ds["time"][1], "ocean_prior": True}
    out, plain = ds.velinv.invert(bathymetry=path, **options), ds.velinv.invert(**options)
    np.testing.assert_allclose(out["bathymetry"], floor.interp_like(ds), rtol=0.03)
    assert np.hypot(out["u"], out["v"]).max() < 1.2 * np.hypot(plain["u"], plain["v"]).max()
    assert str(tmp_path) not in str(out.attrs)
    with pytest.raises(VelinvError, match="larger box"):
        ds.velinv.invert(bathymetry=floor.sel(lon=slice(18.3, None)), **options)
