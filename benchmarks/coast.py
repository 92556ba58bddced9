"""The flow beside land: on a simulated shelf under cloud, and on the coasts of other models.

python benchmarks/coast.py [shelf] [others]
"""

import sys
import warnings

import numpy as np
import scenes
import weather
import xarray as xr
from heights import HOURS
from scipy import ndimage
from tables import heading, row

import xr_velinv

SHELF = 200.0  # m: the deepest water that counts as the shelf.
OTHERS = [(f"{sea}_1h", "sst") for sea in ("lebanon", "algeria", "norkyst", "maine")]
OTHERS += [("otranto_1d", "sst"), ("paria_1d", "sst"), ("louisiana_4h", "sss")]


def beside_land(truth: xr.Dataset, tracer: str) -> np.ndarray:
    """(time, y, x): the two cells next to land, on the slices that other scores count."""
    water = (truth["u"] + truth["v"] + truth[tracer]).notnull().all("time").values
    beside = ndimage.binary_dilation(~water, iterations=2) & water
    beside &= np.pad(np.ones(np.subtract(water.shape, 4), bool), 2)
    return beside & scenes.scored(truth, tracer).any(axis=(1, 2), keepdims=True)


def through(flow: xr.Dataset, land: np.ndarray) -> float:
    """The rms flow across the shore over that along it, in the first cell of water."""
    north, east = np.gradient(ndimage.gaussian_filter(land * 1.0, 1.5, mode="nearest"))
    turned = (flow["u"] + 1j * flow["v"]).values * np.exp(-1j * np.arctan2(north, east))
    first = turned[..., ndimage.binary_dilation(land) & ~land]
    return float(np.linalg.norm(first.real) / np.linalg.norm(first.imag))


def shelf(hours: tuple[int, ...], with_depth: bool, sky: int = 0) -> dict[str, float]:
    """With the wind, under one draw of the `sky`."""
    images, truth = weather.cloudy_shelf(hours, sky)
    land, depth = truth["depth"].isnull().values, truth["depth"].fillna(0) if with_depth else None
    out = images.velinv.invert(wind=scenes.load("shelf_3h_wind"), bathymetry=depth)
    cells, true = scenes.scored(truth, "sst"), scenes.pair(truth)
    zones = cells, cells & (truth["depth"].values < SHELF), beside_land(truth, "sst")
    sea, shallow, coast = (scenes.figures(out, true, zone) for zone in zones)
    return {
        "E": sea["E"],
        "inside": sea["inside"],
        "E, shelf": shallow["E"],
        "E, coast": coast["E"],
        "off, coast": coast["off"],
        "through": through(out, land),
    }


def other(name: str, tracer: str) -> dict[str, float]:
    """A model's clean record, from the tracer alone."""
    ds = scenes.load(name)
    return scenes.figures(ds[[tracer]].velinv.invert(), scenes.pair(ds), beside_land(ds, tracer))


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    parts = sys.argv[1:] or ["shelf", "others"]
    if "shelf" in parts:
        title = "The shelf. Targets: E 0.53 on it and 0.75 at the coast; off 1.35; through 0.22"
        heading(title, "Images", "Depth", "E", "Inside", "E, shelf", "E, coast", "Off", "Through")
        for view, hours in HOURS.items():
            for with_depth in (False, True):
                row(view, "Given" * with_depth, *shelf(hours, with_depth).values())
    if "others" in parts:
        heading("Two cells beside land", "Scene", "E", "Off")
        for name, tracer in OTHERS:
            found = other(name, tracer)
            row(name, found["E"], found["off"])
