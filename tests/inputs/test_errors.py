"""Bad input names its cause."""

import numpy as np
import pytest
import xarray as xr

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.inputs import limits

METHODS = pytest.mark.parametrize("method", ["characteristics", "variational"])


@METHODS
@pytest.mark.parametrize(
    "change, options, words",
    [
        (lambda ds: ds.isel(time=[0]), {}, "one time slice.*tendency"),
        (lambda ds: ds.isel(time=0), {}, "one time slice"),
        (lambda ds: ds.isel(time=[0, 1, 1]), {}, "repeated"),
        (lambda ds: ds.drop_vars("c"), {}, "No tracer"),
        (lambda ds: ds.assign(salt=ds["c"]), {}, "c, salt"),
        (lambda ds: ds.assign_coords(time=[0, 1, 2]), {}, "without units"),
        (lambda ds: ds.drop_vars(["x", "y"]), {"tracer": "c"}, "No horizontal coordinates"),
        (lambda ds: ds.assign_coords(x=ds["x"].assign_attrs(units="K")), {}, "do not convert"),
        (lambda ds: ds.assign(h=ds["u"] * 0 - 5), {"bathymetry": "h"}, "negative depths"),
        (lambda ds: ds, {"mu": -1}, "mu is negative"),
        (lambda ds: ds, {"mu": np.nan}, "mu is NaN"),
        (lambda ds: ds, {"tracer": "dye"}, "names no variable"),
        (lambda ds: ds, {"order": 3}, "order=3"),
        (lambda ds: ds, {"order": "spectral"}, "periodic"),
        (lambda ds: ds, {"diffusion": "fast"}, "'conservative', 'paper'"),
        (lambda ds: ds, {"periodic": "z"}, "periodic='z'"),
        (lambda ds: ds, {"frame": "geographic"}, "needs lon and lat"),
        (lambda ds: ds, {"time": 7}, "labels no slice"),
        (lambda ds: ds, {"time_window": 9}, "more than the 3 slices"),
        (lambda ds: ds, {"time_degree": 3}, "time_degree"),
        (lambda ds: ds, {"smooth": 2.5}, "whole number"),
    ],
)
def test_bad_scenes_and_options(plane, seeds, method, change, options, words):
    with pytest.raises(VelinvError, match=words):
        change(plane).velinv.invert(seeds, **{"mu": 50, "method": method} | options)


@METHODS
@pytest.mark.parametrize("lazy", [False, True])
def test_no_usable_seed(plane, seeds, method, lazy):
    ds = plane.chunk() if lazy else plane
    with pytest.raises(VelinvError, match="outside the grid"):
        ds.velinv.invert(seeds.assign_coords(x=seeds["x"] + 1e6), 50, method=method)
    with pytest.raises(VelinvError, match="No usable seed.*land"):
        ds.velinv.invert(seeds, 50, method=method, mask=plane["x"] > 8.5e4).compute()
    with pytest.raises(VelinvError, match="none of the 30 has a velocity"):
        ds.velinv.invert(seeds * np.nan, 50, method=method)


def test_what_characteristics_cannot_do(plane, seeds):
    for arguments, words in (
        ((None, 50), "Pass a seed curve"),
        ((seeds[["u"]],), "both velocity components"),
    ):
        with pytest.raises(VelinvError, match=words):
            plane.velinv.characteristics(*arguments)
    with pytest.raises(VelinvError, match="belongs to method='variational'"):
        plane.velinv.characteristics(seeds, 50, source=True)
    with pytest.raises(VelinvError, match="flat tracer"):
        plane.assign(c=plane["c"].where(plane["x"] > 9.3e4, 1.0)).velinv.characteristics(
            seeds, 0, time=0
        )


@METHODS
def test_a_featureless_slice_does_not_stop_a_series(plane, seeds, method):
    rate = plane["c"].differentiate("time")
    ds = plane.assign(c=plane["c"].where(plane["time"] != 0, 4.0), rate=rate)
    with pytest.warns(VelinvWarning, match="featureless"):
        out = ds.velinv.invert(seeds, 50, method=method, tendency="rate")
    assert (out["status"] & 1).values.tolist() == [0, 1, 0]
    assert (out["flag"][1] == 3).all()
    assert out["u"].notnull().any(["x", "y"]).values.tolist() == [True, False, True]


def test_a_scene_past_the_limits_is_refused_at_once(plane, monkeypatch):
    line = np.arange(9000.0)
    huge = xr.Dataset(coords={"time": plane["time"]} | {k: (k, line, {"units": "m"}) for k in "yx"})
    huge["c"] = ("time", "y", "x"), np.broadcast_to(0.0, (3, 9000, 9000))
    with pytest.raises(VelinvError, match="limit.*[Cc]rop.*coarsen"):
        huge.velinv.invert()
    monkeypatch.setattr(limits, "available_memory", lambda: 1e5)
    with pytest.raises(VelinvError, match="memory.*[Cc]rop"):
        plane.velinv.invert()
    with pytest.raises(VelinvError, match="limit of 1,000,000"):
        plane.velinv.invert({"x": np.zeros(1_000_001), "y": 0, "u": 0})
