"""Draw the manual's pictures of real currents: an image, the filled map, the flow and its error."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import scenes

import xr_velinv
from xr_velinv.methods.plot import through_cloud

PICTURES = {"gulf_stream": ("hatteras_goes_1h", 2), "himawari": ("himawari_1h", 44)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    plt.switch_backend("Agg")
    for name, (scene, shown) in PICTURES.items():
        ds = scenes.load(scene)[["sst"]]
        figure = through_cloud(ds.velinv.fill(time=ds["time"][shown]), ds)
        figure.savefig(Path(__file__).parents[1] / "docs" / f"{name}.png", dpi=100)
