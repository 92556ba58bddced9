"""A stored result drives a particle tracker as it stands."""

from datetime import timedelta

import layouts
import numpy as np
import pandas as pd
import pytest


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
