"""Judge the fitted constants of `numerics/variational/constants.py` on seas left out of the fit.

    python benchmarks/calibrate.py [CONSTANT ...]

Each is tried on both sides of its value. A sea then gets whichever setting does best on all the
other seas, so its own truth has no say. That judges the constants, and not the model's form.
"""

import sys
import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import scenes
import sky
from tables import heading, row

import xr_velinv
from xr_velinv.numerics.variational import constants

GROUPS = {
    "Quiet seas": [(sky.seen, case) for case in sky.QUIET],
    "Jet, nightly": [(sky.seen, sky.JET[2])],
    "Analyses": [(sky.seen, case) for case in sky.ANALYSES],
    "Clean, long steps": [(scenes.alone, case) for case in scenes.LONG_STEPS],
}
CASES = [(group, *case) for group, cases in GROUPS.items() for case in cases]
SEAS, GROUP_OF = np.array([case[2][0] for case in CASES]), np.array([case[0] for case in CASES])


def _deeper(factor: float) -> tuple:
    return tuple((width, factor * depth, lasts) for width, depth, lasts in constants.OCEAN.fronts)


# Those of the flow are chosen by E, and those of its errors by the share inside the interval.
FLOW = {
    "eddy_speed": (0.12, 0.25),
    "fronts": (_deeper(0.5), _deeper(1.5)),
    "slip": (0.7, 0.9),
    "mixing": (0.02, 0.06),
    "standing_fronts": (0.003, 0.03),
    "noise_doubt": ((1.5, 5.0), (6.0, 20.0)),
    "analysis_doubt": (2.0, 20.0),
}
ERRORS = {
    "unseen": ((0.05, 0.2), (0.09, 0.4)),
    "slip_doubt": (0.1, 0.35),
    "analysis_share": (1.2, 3.0),
}


def trial(change: dict) -> np.ndarray:
    """(E or inside, case)."""
    with patch.object(constants, "OCEAN", replace(constants.OCEAN, **change)):
        found = [measure(*case) for _, measure, case in CASES]
    figures = np.array([[each[key] for each in found] for key in ("E", "inside")])
    show(change or "none", figures)
    return figures


def show(label: object, figures: np.ndarray) -> None:
    row(label, *("{:.3f}, {:.2f}".format(*figures[:, GROUP_OF == g].mean(axis=1)) for g in GROUPS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    heading("Mean E, and the share inside the 90% interval", "Change", *GROUPS)
    as_set, left_out = trial({}), []
    for k, table in enumerate((FLOW, ERRORS)):
        wanted = [name for name in table if name in sys.argv or len(sys.argv) == 1]
        tried = np.array([as_set, *(trial({name: a}) for name in wanted for a in table[name])])[
            :, k
        ]
        losses = (tried - 0.9) ** 2 if k else tried
        left_out.append(
            [tried[losses[:, SEAS != sea].mean(axis=1).argmin(), n] for n, sea in enumerate(SEAS)]
        )
    show("The best on the other seas", np.array(left_out))
