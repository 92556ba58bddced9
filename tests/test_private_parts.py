"""Each use of a library's private parts, so that a release that changes one is noticed."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from xr_velinv.inputs.fields import coastline
from xr_velinv.inputs.files.formats import netcdf_lock
from xr_velinv.inputs.packing import wrapped_array
from xr_velinv.numerics import advection, compiled


def test_the_netcdf_lock_is_the_one_that_xarray_takes(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc")
    store = xr.backends.NetCDF4DataStore.open(tmp_path / "a.nc")
    with netcdf_lock():
        assert not store.lock.acquire(blocking=False)
    store.close()


def test_a_variable_on_disk_is_looked_at_without_reading_it(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as ds:
        assert not isinstance(wrapped_array(ds.variables["a"]), np.ndarray)
        assert isinstance(wrapped_array(ds.load().variables["a"]), np.ndarray)


def test_kernels_get_a_cache_that_is_keyed_to_all_kernels():
    assert advection.bracket._cache._cache_file._source_stamp == compiled._fingerprint()


@pytest.mark.slow
def test_the_coastline_is_the_one_that_its_package_gives():
    lon, lat = np.random.default_rng(0).uniform([[5], [36]], [[25], [45]], (2, 300))
    code = (
        f"from global_land_mask import globe; print(*globe.is_land({lat.tolist()}, {lon.tolist()}))"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (coastline.ashore(lon, lat) == (np.array(said.stdout.split()) == "True")).mean() > 0.99
