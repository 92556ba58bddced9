"""A stored result drives a particle tracker as it stands."""

from datetime import datetime, timedelta

import layouts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import waves

START = 18.2, 35.35


@pytest.mark.slow
def test_opendrift_follows_the_true_paths(tmp_path):
    from opendrift.models.oceandrift import OceanDrift
    from opendrift.readers.reader_netCDF_CF_generic import Reader

    scene = layouts.regular()
    layouts.lonlat(scene).velinv.invert(time_degree=2, knot_spacing=4).to_netcdf(tmp_path / "u.nc")
    model = OceanDrift(loglevel=50)
    model.set_config("general:use_auto_landmask", False)
    model.set_config("environment:constant:land_binary_mask", 0)
    model.add_reader(Reader(str(tmp_path / "u.nc")))
    cells = np.s_[10:30:6, 10:30:6]
    model.seed_elements(
        scene.lon[cells].ravel(),
        scene.lat[cells].ravel(),
        time=pd.Timestamp(layouts.START).to_pydatetime(),
    )
    paths = model.run(duration=timedelta(hours=2), time_step=300)
    start = true = np.array([scene.x[cells].ravel(), scene.y[cells].ravel()])
    for _ in range(120):
        true = true + 60 * np.array(layouts.flow(*true, False))
    found = np.array(scene.proj(paths["lon"].values[:, -1], paths["lat"].values[:, -1]))
    assert np.linalg.norm(found - true) < 0.03 * np.linalg.norm(true - start)


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    """From uneven passes on lon(x) and lat(y), at even steps; and where `drift` takes them."""
    images = waves([0, 0.5, 9, 10, 21], size=32).swap_dims(lon="x", lat="y")
    times = pd.date_range("2021-06-01", periods=9, freq="3h")
    path = tmp_path_factory.mktemp("members") / "flow.nc"
    images.velinv.ensemble(3, at=times, ocean_prior=True).to_netcdf(path)
    ends = xr.load_dataset(path).velinv.drift(*START, times[0], "24h").isel(time=-1, trajectory=0)
    return path, np.array([ends["lon"], ends["lat"]])


@pytest.mark.slow
def test_opendrift_gives_each_particle_a_member(members):
    from opendrift.models.oceandrift import OceanDrift
    from opendrift.readers.reader_netCDF_CF_generic import Reader

    model = OceanDrift(loglevel=50)
    model.set_config("general:use_auto_landmask", False)
    model.set_config("environment:constant:land_binary_mask", 0)
    model.add_reader(Reader(str(members[0])))
    model.seed_elements(*START, number=3, time=datetime(2021, 6, 1))
    paths = model.run(duration=timedelta(hours=24), time_step=600).isel(time=-1)
    np.testing.assert_allclose([paths["lon"], paths["lat"]], members[1], atol=3e-3)
    assert np.ptp(members[1], axis=1).max() > 0.02


@pytest.mark.slow
def test_parcels_follows_a_member(members):
    import parcels

    member = xr.load_dataset(members[0]).isel(realization=1, drop=True).swap_dims(x="lon", y="lat")
    grid = parcels.convert.copernicusmarine_to_sgrid(fields={"U": member["u"], "V": member["v"]})
    fields = parcels.FieldSet.from_sgrid_conventions(grid, mesh="spherical")
    particles = parcels.ParticleSet(fields, x=[START[0]], y=[START[1]], t=member["time"].values[:1])
    step, day = np.timedelta64(20, "m"), np.timedelta64(24, "h")
    particles.execute(parcels.kernels.AdvectionRK4, step, runtime=day, verbose_progress=False)
    np.testing.assert_allclose([particles.x[0], particles.y[0]], members[1][:, 1], atol=3e-3)
