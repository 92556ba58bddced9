"""Cut the bundled samples from the full MITgcm output: python examples/cut_samples.py FOLDER."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

TARGET = Path(__file__).parents[1] / "xr_velinv" / "datasets"
QUANTUM = 2.0**-34  # Kelvin.
DIFFERENCES = 5


def save(ds: xr.Dataset, name: str) -> None:
    ds = ds.drop_encoding()
    packing = {"zlib": True, "complevel": 9, "shuffle": True}
    ds.to_netcdf(TARGET / name, encoding={n: packing for n in ds.variables if ds[n].ndim > 1})


def main(folder: Path) -> None:
    save(xr.load_dataset(folder / "bay_60s.nc"), "bay.nc")
    gyre = xr.load_dataset(folder / "gyre_200s.nc").drop_vars("S")
    steps = np.rint(gyre["T"].values / QUANTUM).astype("int64")
    for first in range(DIFFERENCES):  # Smooth in time, so its differences compress well.
        steps[first + 1 :] = np.diff(steps[first:], axis=0)
    attrs = gyre["T"].attrs | {"quantum": QUANTUM, "differences": DIFFERENCES}
    save(gyre.assign(T=(gyre["T"].dims, steps, attrs)), "gyre.nc")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
