"""Cut the bundled samples from the full MITgcm output: python examples/cut_samples.py DATA."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import weather  # noqa: E402

TARGET = Path(__file__).parents[1] / "xr_velinv" / "datasets"
QUANTUM = 2.0**-34  # Kelvin.
DIFFERENCES = 5


def save(ds: xr.Dataset, name: str) -> None:
    ds = ds.drop_encoding()
    packing = {"zlib": True, "complevel": 9, "shuffle": True}
    ds.to_netcdf(TARGET / name, encoding={n: packing for n in ds.variables if ds[n].ndim > 1})


def jet(folder: Path) -> None:
    """Three days of passes over the jet's meander, under a simulated sky."""
    images, truth = weather.view(xr.load_dataset(folder / "jet_1h.nc"), "passes")
    part = {"time": slice(10, 25), "y": slice(24, 104), "x": slice(40, 120)}
    ds = images.assign(truth[["u", "v"]].round(3)).isel(part)
    save(ds.assign({k: ds[k].astype("f4") for k in ("sst", "u", "v")}), "jet.nc")
    for name in ("altimetry", "wind"):
        save(xr.load_dataset(folder / f"jet_1h_{name}.nc").drop_attrs(deep=False), f"jet_{name}.nc")


def main(folder: Path) -> None:
    save(xr.load_dataset(folder / "bay_60s.nc"), "bay.nc")
    gyre = xr.load_dataset(folder / "gyre_200s.nc").drop_vars("S")
    steps = np.rint(gyre["T"].values / QUANTUM).astype("int64")
    for first in range(DIFFERENCES):  # Smooth in time, so its differences compress well.
        steps[first + 1 :] = np.diff(steps[first:], axis=0)
    attrs = gyre["T"].attrs | {"quantum": QUANTUM, "differences": DIFFERENCES}
    save(gyre.assign(T=(gyre["T"].dims, steps, attrs)), "gyre.nc")


if __name__ == "__main__":
    main(Path(sys.argv[1], "mitgcm"))
    jet(Path(sys.argv[1], "scenes"))
