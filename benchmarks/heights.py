"""What sea level as measured adds to cloudy images of a shelf, beside the best map of it.

python benchmarks/heights.py
"""

import warnings

import numpy as np
import scenes
import weather
import xarray as xr
from tables import heading, row

import xr_velinv

HOURS = {"Three passes a day": (3, 12, 21), "Nightly": (3,)}


def mapped(part: xr.Dataset, truth: xr.Dataset, east: str, north: str) -> np.ndarray:
    """(time, y, x) of u + iv, at the truth's cells and times."""
    at = part.interp(time=truth["time"], longitude=truth["lon"], latitude=truth["lat"])
    return (at[east] + 1j * at[north]).transpose(*truth["u"].dims).values


def measured(hours: tuple[int, ...], swot: bool) -> dict[str, float]:
    (images, truth), wind = weather.cloudy_shelf(hours), scenes.load("shelf_3h_wind")
    heights = [scenes.load(f"shelf_3h_{kind}") for kind in ("nadir", "swot")[: 1 + swot]]
    out = images.velinv.invert(wind=wind, sea_level=heights)
    cells, best = scenes.scored(truth, "sst"), scenes.load("shelf_3h_altimetry" + "_swot" * swot)
    true, air = (
        (truth["u"] + 1j * truth["v"]).values[cells],
        mapped(wind, truth, "u10", "v10")[cells],
    )
    left = true - np.nan_to_num(mapped(best, truth, "ugos", "vgos")[cells])
    left -= air * np.vdot(air, left) / np.vdot(air, air)
    found = scenes.figures(out, scenes.pair(truth), cells)
    return found | {"ratio": float(found["E"] * np.linalg.norm(true) / np.linalg.norm(left))}


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    heading("Sea level on the shelf", "Images", "Heights", "E", "Inside", "Ratio")
    for view, hours in HOURS.items():
        for swot in (False, True):
            found = measured(hours, swot)
            row(view, "Tracks" + " and SWOT" * swot, *(found[k] for k in ("E", "inside", "ratio")))
