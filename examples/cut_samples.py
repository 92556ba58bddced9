"""Cut the bundled samples from the full MITgcm output: python examples/cut_samples.py DATA."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft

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


def tracks(folder: Path) -> None:
    """Altimeters' passes over the jet. The sea level is that which balances its day's mean flow."""
    ds = xr.load_dataset(folder / "jet_1h.nc").swap_dims(y="lat", x="lon")
    u, v = (ds[k].rolling(time=25, center=True, min_periods=1).mean().values for k in "uv")
    metres = 3e3 * 2 * 7.292e-5 * np.sin(np.radians(float(ds["lat"].mean()))) / 9.81
    rises = (-u[:, 1:] - u[:, :-1]) / 2, (v[..., 1:] + v[..., :-1]) / 2  # Northward, eastward.
    curl = sum(np.diff(a, axis=k + 1, prepend=0, append=0) for k, a in enumerate(rises))
    line = 2 * np.cos(np.pi * np.arange(128) / 128) - 2
    spectrum = fft.dctn(curl, axes=(1, 2)) / np.where(
        line[:, None] + line, line[:, None] + line, np.inf
    )
    level = ds["u"].copy(data=metres * fft.idctn(spectrum, axes=(1, 2)))
    random, passes, along = np.random.default_rng(0), [], np.arange(-30, 31)
    for k, time in enumerate(ds["time"].values[3::9]):
        lat = float(ds["lat"].mean()) + along * 0.058
        lon = random.uniform(ds["lon"][20], ds["lon"][-5]) + along * 0.03 * (-1) ** k
        clock = {"time": time + along.astype("m8[s]")}
        lon, lat = (xr.DataArray(a, clock) for a in (lon, lat))
        passes.append(level.sel(time=time, drop=True).interp(lon=lon, lat=lat).dropna("time"))
    heights = xr.concat(passes, "time").rename(lon="longitude", lat="latitude")
    heights = (heights + 0.03 * random.normal(size=heights.size)).round(3).drop_attrs()
    heights["longitude"].attrs["units"], heights["latitude"].attrs["units"] = (
        "degrees_east",
        "degrees_north",
    )
    save(heights.assign_attrs(units="m").to_dataset(name="adt_unfiltered"), "jet_tracks.nc")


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
    tracks(Path(sys.argv[1], "scenes"))
