"""Refit the constants of `numerics/variational/constants.py`, and judge them on seas left out.

    python benchmarks/calibrate.py [errors] [ocean]

A sea is left out with both of its tracers. Copy the values that are printed into that file.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import scenes
from tables import heading, row

import xr_velinv
from xr_velinv.numerics.variational import constants

SCENES = scenes.LONG_STEPS + scenes.HOURLY
SEAS = np.array([name for name, _ in SCENES])
WIDENINGS, UNSEEN_SHARES = (1, 3, 5, 7, 9, 12), (0.15, 0.25, 0.35, 0.45)
# Each fitted constant of the ocean prior is tried on both sides of its value.
ALTERNATIVES = {
    "front_depth": (60.0, 180.0),
    "slip": (0.75, 1.0),
    "mixing": (0.015, 0.07),
    "standing_fronts": (0.015, 0.06),
}


def error_parts(name: str, tracer: str) -> np.ndarray:
    """At each cell: the squared error, the posterior's variance, and what each constant adds."""
    ds, variances = scenes.load(name), []
    cells = scenes.scored(ds, tracer)
    for values in ((1.0, 0.0), (2.0, 1.0), (1.0, 1.0)):
        with patch.object(constants, "ERRORS", constants.Errors(*values)):
            out = ds[[tracer]].velinv.invert()
        variances.append(scenes.pair(out, "_error")[:, cells] ** 2)
    squares = (scenes.pair(out) - scenes.pair(ds))[:, cells] ** 2
    return np.array(
        [squares, variances[0], variances[1] - variances[2], variances[2] - variances[0]]
    )


def left_out(losses: np.ndarray, summary) -> list[int]:
    """For each scene, the row of (candidate, scene) `losses` that does best on the other seas."""
    return [int(summary(losses[:, SEAS != sea], axis=1).argmin()) for sea in SEAS]


def errors() -> None:
    """The best candidate keeps every scene's share nearest to 90%."""
    parts, candidates = [error_parts(*s) for s in SCENES], list(product(WIDENINGS, UNSEEN_SHARES))
    inside = np.array(
        [
            [
                np.mean(e < scenes.Z_90**2 * (own + (widening - 1) * wider + share**2 * near))
                for e, own, wider, near in parts
            ]
            for widening, share in candidates
        ]
    )
    losses = (inside - 0.9) ** 4
    best, current = losses.mean(axis=1).argmin(), constants.ERRORS
    now = candidates.index((current.widening, current.unseen_share))
    heading("Share inside the 90% interval", "Scene", "As set", "Refitted", "Left out of the fit")
    shares = [inside[[now, best, pick], k] for k, pick in enumerate(left_out(losses, np.mean))]
    for scene, values in zip(SCENES, shares, strict=True):
        row(" ".join(scene), *values)
    row("Least", *np.min(shares, axis=0))
    row("Mean", *np.mean(shares, axis=0))
    print("\nRefitted: widening {}, unseen_share {}".format(*candidates[best]))


def ocean() -> None:
    candidates = [{}] + [{k: value} for k, values in ALTERNATIVES.items() for value in values]
    long, table = np.arange(len(SCENES)) < len(scenes.LONG_STEPS), []
    heading("The ocean prior", "Change", "Long steps, mean E", "Hourly, mean E")
    for change in candidates:
        with patch.object(constants, "OCEAN", replace(constants.OCEAN, **change)):
            table.append(np.array([scenes.alone(*scene)["E"] for scene in SCENES]))
        row(change or "none", table[-1][long].mean(), table[-1][~long].mean())
    held = np.array([table[pick][k] for k, pick in enumerate(left_out(np.array(table), np.mean))])
    row("The best on the other seas", held[long].mean(), held[~long].mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    for part in sys.argv[1:] or ["errors", "ocean"]:
        {"errors": errors, "ocean": ocean}[part]()
