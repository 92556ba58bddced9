"""What a morning's append costs on day 100, over what it costs on day 10. No file is deleted."""

import contextlib
import io
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import manufactured
import numpy as np
import xarray as xr
from tables import heading, row

from xr_velinv.cli import main
from xr_velinv.numerics.variational import selection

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


def append() -> tuple[float, int, int]:
    """Its seconds, the slices that it writes, and the images in the windows that it fits."""
    start, said = time.perf_counter(), io.StringIO()
    with (
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(io.StringIO()),
        patch.object(selection, "choose", wraps=selection.choose) as fits,
    ):
        assert main("invert *.nc -o flow.zarr --append --quiet --ocean-prior".split()) == 0
    images = sum(len(call.args[0].seconds) for call in fits.call_args_list)
    return time.perf_counter() - start, int(said.getvalue().split()[2]), images


def morning(folder: Path, days: range) -> tuple[float, int, int]:
    """The append of some days' passes, in a feed's own folder."""
    folder.mkdir(exist_ok=True)
    with contextlib.chdir(folder):
        for day in days:
            arrive(day)
        return append()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as top:
        feeds = {first: Path(top, str(first)) for first in (10, 100)}
        for first, folder in feeds.items():
            morning(folder, range(first))
        # The two feeds take turns, so that a change in the machine's speed touches both.
        costs = [
            [morning(folder, range(first + k, first + k + 1)) for first, folder in feeds.items()]
            for k in range(MORNINGS)
        ]
    heading("A morning's append", "Measure", "From day 10", "From day 100", "Ratio")
    names = "Seconds", "Slices written", "Images fitted"
    for name, *both in zip(names, *np.mean(costs, axis=0), strict=True):
        row(name, *both, both[1] / both[0])
