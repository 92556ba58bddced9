"""What `open_maps` costs: many granules beside xarray alone, and a region of global files."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from speed import clock, own_peak
from tables import heading, row

import xr_velinv

GRANULES, GLOBE, CHUNK = 1000, (18_000, 36_000), 1000


def granules(folder: Path, swaths: bool) -> list[Path]:
    """Small GHRSST files, for which the cost of opening is all overhead."""
    rows, columns = np.mgrid[:60, :60] / 50
    for k in range(GRANULES):
        dims, shift = ("time", "nj", "ni") if swaths else ("time", "lat", "lon"), k % 7 / 30
        maps = {
            "sea_surface_temperature": 290 + rows + k,
            "sses_bias": 0 * rows,
            "quality_level": 5 + 0 * rows,
        }
        places = {"lon": columns[0], "lat": rows[:, 0]}
        if swaths:
            places = {"lon": (dims[1:], columns + shift), "lat": (dims[1:], rows + 0.1 * columns)}
        time = np.datetime64("2021-06-01", "ns") + np.array([3 * k], "m8[h]")
        ds = xr.Dataset(
            {name: (dims, a[None]) for name, a in maps.items()}, places | {"time": time}
        )
        ds.to_netcdf(folder / f"{k:04}.nc")
    return sorted(folder.glob("*.nc"))


def many() -> None:
    for swaths in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            paths = granules(Path(folder), swaths)
            xr_velinv.open_maps(paths[:3])  # Imports.
            theirs = min(
                clock(lambda p=paths: [xr.open_dataset(k).close() for k in p]) for _ in "ab"
            )
            ours = min(
                clock(lambda p=paths: xr_velinv.open_maps(p, (0.2, 1, 0.2, 1))) for _ in "ab"
            )
        name = f"{GRANULES:,} {'swaths' if swaths else 'gridded granules'}, over xarray"
        row(name, ours / theirs, "2 or less", f"{ours:.1f} s, {theirs:.1f} s")


def region() -> None:
    """Only the chunks about the region are written. Reading the rest would cost 2.6 GB a file."""
    with tempfile.TemporaryDirectory() as folder:
        for k in range(10):
            with netCDF4.Dataset(Path(folder, f"sst_202106{k + 1:02}.nc"), "w") as file:
                for name, size in zip(("lat", "lon"), GLOBE, strict=True):
                    file.createDimension(name, size)
                    file.createVariable(name, "f8", name)[:] = (
                        np.arange(size) - size / 2 + 0.5
                    ) / 100
                sst = file.createVariable(
                    "sst", "f4", ("lat", "lon"), zlib=True, chunksizes=(CHUNK,) * 2
                )
                sst[12_000:13_000, 10_000:11_000] = 20.0 + k
        words = [sys.executable, __file__, f"{folder}/*.nc"]
        seconds, peak = map(float, subprocess.check_output(words).split())
    row("4 x 4 degrees of ten global files, peak GB", peak, "1 or less", f"{seconds:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    if sys.argv[1:]:
        print(
            clock(lambda: xr_velinv.open_maps(sys.argv[1], (-77, -73, 33, 37)).load()), own_peak()
        )
    else:
        heading("Opening files", "Measure", "Measured", "Target", "Detail")
        many()
        region()
