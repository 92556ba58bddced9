"""Judge the fitted constants of the ocean prior on seas left out of the fit.

    python benchmarks/calibrate.py [CONSTANT ...]

Each is tried on both sides of its value. A sea then gets whichever setting does best on all the
other seas, so its own truth has no say. That judges the constants, and not the model's form.
"""

import sys
import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import scenes
import sky
from tables import heading, row

import xr_velinv
from xr_velinv.numerics.variational.models import ocean_errors
from xr_velinv.numerics.variational.observations import pair_errors, pairs
from xr_velinv.numerics.variational.terms import diffusivity, eddies, source, thermal_wind

GROUPS = {
    "Quiet seas": [(sky.seen, case) for case in sky.QUIET],
    "Jet, nightly": [(sky.seen, sky.JET[2])],
    "Analyses": [(sky.seen, case) for case in sky.ANALYSES],
    "Clean, long steps": [(scenes.alone, case) for case in scenes.LONG_STEPS],
}
CASES = [(group, *case) for group, cases in GROUPS.items() for case in cases]
SEAS, GROUP_OF = np.array([case[2][0] for case in CASES]), np.array([case[0] for case in CASES])


def _deeper(factor: float) -> tuple:
    return tuple((width, factor * depth, lasts) for width, depth, lasts in thermal_wind.FRONTS)


# Each constant with its module, and two other values. Those of the flow are chosen by E, and those
# of its errors by the share inside the interval.
FLOW = {
    "SPEED": (eddies, 0.12, 0.25),
    "FRONTS": (thermal_wind, _deeper(0.5), _deeper(1.5)),
    "TILT": (thermal_wind, (0.0, 0.5), (60e3, 0.5)),
    "VELOCITY_RATIO": (pairs, 0.7, 0.9),
    "MIXING": (diffusivity, 0.02, 0.06),
    "STANDING": (source, 0.003, 0.03),
    "NOISE_INFLATION": (pair_errors, (3.0, 50.0), (12.0, 220.0)),
    "PERSISTENCE_POWER": (pair_errors, 0.0, 2.0),
    "ANALYSIS_INFLATION": (pair_errors, 2.0, 20.0),
}
ERRORS = {
    "EVERYWHERE": (ocean_errors, 0.03, 0.07),
    "AT_FRONTS": (ocean_errors, 0.25, 0.6),
    "RATIO_ERROR": (ocean_errors, 0.3, 0.7),
    "IN_ANALYSIS": (ocean_errors, 0.08, 0.18),
}


def trial(name: str = "", value: object = None) -> np.ndarray:
    """(E or inside, case), with one constant changed or none."""
    with patch.object((FLOW | ERRORS)[name][0], name, value) if name else nullcontext():
        found = [measure(*case) for _, measure, case in CASES]
    figures = np.array([[each[key] for each in found] for key in ("E", "inside")])
    show(f"{name} = {value}" if name else "none", figures)
    return figures


def show(label: object, figures: np.ndarray) -> None:
    row(label, *("{:.3f}, {:.2f}".format(*figures[:, GROUP_OF == g].mean(axis=1)) for g in GROUPS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    heading("Mean E, and the share inside the 90% interval", "Change", *GROUPS)
    as_set, left_out = trial(), []
    for k, table in enumerate((FLOW, ERRORS)):
        wanted = [name for name in table if name in sys.argv or len(sys.argv) == 1]
        others = (trial(name, value) for name in wanted for value in table[name][1:])
        tried = np.array([as_set, *others])[:, k]
        losses = (tried - 0.9) ** 2 if k else tried
        left_out.append(
            [tried[losses[:, SEAS != sea].mean(axis=1).argmin(), n] for n, sea in enumerate(SEAS)]
        )
    show("The best on the other seas", np.array(left_out))
