"""What a morning's append costs on day 100, over what it costs on day 10. No file is deleted."""

import contextlib
import io
import shutil
import tempfile
import time
from pathlib import Path

import manufactured
import numpy as np
import xarray as xr
from tables import heading, row

from xr_velinv.cli import main

PASSES, SIDE = 3, 32  # In a day; and cells of 2 km.
MORNINGS = 6  # A window grows for some days and then splits, so the cost is the mean over these.


def arrive(day: int) -> None:
    """A day's passes, at uneven times, over a pattern in a steady current."""
    random, (y, x) = np.random.default_rng(day), np.mgrid[:SIDE, :SIDE] * 2e3
    for k, hour in enumerate(24 * day + 24 / PASSES * (np.arange(PASSES) + random.random(PASSES))):
        sst = 18 + manufactured.Waves(30, 3, 1)((x - 360 * hour) / 7e4, (y + 180 * hour) / 7e4)
        sst += 0.05 * random.normal(size=sst.shape)
        coords = {"lat": 35 + y[:, 0] / 111195, "lon": 18 + x[0] / 91085}
        coords["time"] = [np.datetime64("2021-06-01", "ns") + np.timedelta64(int(3600 * hour), "s")]
        ds = xr.Dataset({"sst": (("time", "lat", "lon"), sst[None], {"units": "degC"})}, coords)
        ds.to_netcdf(f"{day:03}_{k}.nc")


def append() -> tuple[float, int]:
    """The seconds that it takes, and the slices that it solves."""
    start, said = time.perf_counter(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(io.StringIO()):
        assert main("invert *.nc -o flow.zarr --append --quiet --ocean-prior".split()) == 0
    return time.perf_counter() - start, int(said.getvalue().split()[2])


def mornings(first: int) -> np.ndarray:
    shutil.rmtree("flow.zarr", ignore_errors=True)
    for day in range(len(list(Path().glob("*_0.nc"))), first):
        arrive(day)
    append()
    return np.mean([(arrive(day), append())[1] for day in range(first, first + MORNINGS)], axis=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        early, late = mornings(10), mornings(100)
    heading("A morning's append", "Measure", "From day 10", "From day 100", "Ratio")
    for name, *both in zip(("Seconds", "Slices solved"), early, late, strict=True):
        row(name, *both, both[1] / both[0])
