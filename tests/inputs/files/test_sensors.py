"""A folder of two satellites' tracers, on different grids and times."""

import numpy as np
import pytest
from helpers import waves

from xr_velinv import VelinvError, open_maps

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


def write(folder, shift=0.0):
    """Temperature at even hours; and at odd ones a colour, on cells twice as large, north first."""
    both = waves(range(6), size=32, noise=0.0)
    colour = both.isel(time=slice(1, None, 2), lat=slice(None, None, -2), lon=slice(0, None, 2))
    colour = colour.rename(sst="chlor_a", lat="latitude", lon="longitude")
    colour["chlor_a"].attrs = {"units": "mg m-3"}
    colour["quality_level"] = 5 + 0 * colour["chlor_a"].drop_attrs()
    colour["quality_level"][:, :3, -3:] = 1
    colour = colour.assign_coords(longitude=colour["longitude"] + shift)
    for k in range(3):
        both.isel(time=[2 * k]).to_netcdf(folder / f"b{k}.nc")
        colour.isel(time=[k]).to_netcdf(folder / f"a{k}.nc")
    return both


def test_they_open_on_the_finer_grid_with_their_flags_and_invert_together(tmp_path):
    both = write(tmp_path)
    ds = open_maps(tmp_path / "*.nc")
    assert ds["chlor_a"].chunks and ds.sizes == both.sizes
    assert ds["sst"][1::2].isnull().all() and ds["chlor_a"][::2].isnull().all()
    miss = (ds["chlor_a"] - both["sst"])[1::2].compute()
    assert miss[:, -4:, -4:].isnull().all() and miss.std() < 0.15 * both["sst"].std()
    np.testing.assert_allclose(miss[:, 3:24:2, 2:24:2], 0, atol=1e-6)
    out = ds.velinv.invert(tracer=["sst", "chlor_a"], time=ds["time"][2])
    assert [out["u"].mean().values, out["v"].mean().values] == pytest.approx(
        [0.25, -0.12], abs=0.06
    )
    cut = open_maps(tmp_path / "*.nc", region=(18.1, 18.5, 35.1, 35.4))
    assert cut["chlor_a"].shape == cut["sst"].shape and cut.sizes["lon"] < 24


def test_sensors_of_two_seas_are_refused(tmp_path):
    write(tmp_path, shift=20.0)
    with pytest.raises(VelinvError, match="'chlor_a' spans"):
        open_maps(tmp_path / "*.nc")
