"""Draw docs/himawari.png: a real image beside the flow that its record gives."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import scenes

import xr_velinv

SLICE = 44  # One of the clearest.

if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    plt.switch_backend("Agg")
    ds = scenes.load("himawari_1h")
    figure = ds.velinv.invert(time=ds["time"][SLICE]).velinv.plot(tracer=ds)
    figure.savefig(Path(__file__).parents[1] / "docs" / "himawari.png", dpi=90)
