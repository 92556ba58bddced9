"""Suggested sections against random ones of the same length, in true error.

python benchmarks/survey.py [first draw]: another number draws other noise, cloud and sections.
"""

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any

import cases
import numpy as np
import scenes
import weather
import xarray as xr
from scipy import ndimage
from tables import heading, row

import xr_velinv

RANDOM = 11
# Scene, what a satellite shows of it, the moment as a share of the record, and the length in km.
CLOUDY = [
    ("jet_1h", "passes", 0.2, 170),
    ("jet_1h", "nightly", 0.3, 170),
    ("jet_1h", "nightly", 0.7, 170),
    ("algeria_1h", "hourly", 0.5, 130),
    ("lebanon_1h", "hourly", 0.2, 80),
    ("otranto_1d", "nightly", 0.5, 80),
    ("paria_1d", "nightly", 0.5, 180),
    ("arctic_1d", "nightly", 0.5, 500),
]


@dataclass(frozen=True)
class Cruise:
    """What a user `holds`, and the `truth` that a ship would sample. `cell` is (y, x) in km."""

    name: str
    holds: xr.Dataset
    truth: xr.Dataset
    km: float
    places: dict[str, np.ndarray]
    cell: np.ndarray
    draw: int
    options: dict[str, Any] = field(default_factory=dict)

    def error(self, points: xr.Dataset | None) -> float:
        seeds = None if points is None else self.sampled(points)
        return cases.score(self.holds.velinv.invert(seeds, **self.options), self.truth, 2)

    def sampled(self, points: xr.Dataset) -> xr.Dataset:
        return self.truth.velinv.seed_curve(points, time=self.options["time"])

    def plan(self) -> xr.Dataset:
        return self.holds.velinv.suggest_seed_curve(length=1e3 * self.km, **self.options)

    def random_sections(self) -> Iterator[xr.Dataset]:
        """Any middle and any heading, as long as all of it is on water."""
        random = np.random.default_rng(self.draw)
        last = np.array(next(iter(self.places.values())).shape)[:, None] - 1
        while True:
            angle, along = random.uniform(0, np.pi), self.km * np.linspace(-0.5, 0.5, 100)
            cells = random.uniform(0, last) + np.outer(
                [np.sin(angle), np.cos(angle)] / self.cell, along
            )
            if ((cells >= 0) & (cells <= last)).all():
                points = xr.Dataset(
                    {
                        k: ("point", ndimage.map_coordinates(a, cells, order=1))
                        for k, a in self.places.items()
                    }
                )
                if self.sampled(points)["u"].notnull().all():
                    yield points


def cruises(first: int = 100) -> Iterator[Cruise]:
    """Each has a draw of noise, cloud and random sections of its own."""
    draws, gyre = count(first), xr_velinv.datasets.gyre()
    flat = dict(zip("xy", np.meshgrid(gyre["XC"], gyre["YC"]), strict=True))
    options = {"mu": 100, "time_window": 37, "time": cases.middle(gyre)}
    for km, draw in zip((300, 400, 400), draws, strict=False):
        noisy = gyre.velinv.add_noise(amplitude=0.2, seed=draw)
        yield Cruise("Gyre with 20% noise", noisy, gyre, km, flat, np.full(2, 3.5), draw, options)
    for (name, kind, moment, km), draw in zip(
        [("norkyst_1h", "clean", 0.5, 100), *CLOUDY], draws, strict=False
    ):
        truth = scenes.load(name)
        holds, truth = (
            (truth[["sst"]], truth) if kind == "clean" else weather.view(truth, kind, draw)
        )
        places = dict(zip(("lon", "lat"), scenes.places(truth), strict=True))
        time = holds["time"][int(moment * holds.sizes["time"])]
        cell = weather.cells_km(truth)
        yield Cruise(f"`{name}`, {kind}", holds, truth, km, places, cell, draw, {"time": time})


def compare(cruise: Cruise) -> tuple[float, float, np.ndarray, float]:
    """E with no section, with the suggested one and with each random one; and the expected gain."""
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    plan, others = cruise.plan(), islice(cruise.random_sections(), RANDOM)
    errors = cruise.error(None), cruise.error(plan), np.array(list(map(cruise.error, others)))
    return *errors, plan["expected_gain"].item()


if __name__ == "__main__":
    columns = "No section", "Suggested", "Median random", "Ratio", "Random beaten", "Expected gain"
    heading("True error E with one section", "Scene", *columns)
    every, ratios = list(cruises(*map(int, sys.argv[1:]))), []
    with ProcessPoolExecutor() as pool:
        for each, (alone, ours, others, gain) in zip(every, pool.map(compare, every), strict=True):
            median, beaten = np.median(others), f"{(others > ours).sum()} of {RANDOM}"
            ratios.append(ours / median)
            name = f"{each.name}, {each.km:g} km"
            row(name, alone, ours, median, ratios[-1], beaten, f"{gain:.0%}")
    spread = f"{np.std(ratios, ddof=1):.3f}, from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"\nMean ratio {np.mean(ratios):.3f} (target 0.93); standard deviation {spread}.")
