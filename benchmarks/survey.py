"""Suggested sections against random ones of the same length, in true error."""

import warnings

import cases
import numpy as np
import xarray as xr
from tables import heading, row

import xr_velinv

RANDOM = 20


def random_sections(ds: xr.Dataset, names: tuple[str, str], length: float) -> list[xr.Dataset]:
    random, found = np.random.default_rng(0), []
    while len(found) < RANDOM:
        centre = np.array([random.uniform(ds[name].min(), ds[name].max()) for name in names])
        angle = random.uniform(0, np.pi)
        half = length / 2 * np.array([np.cos(angle), np.sin(angle)])
        seeds = ds.velinv.seed_curve([centre - half, centre + half], time=cases.middle(ds))
        if seeds["u"].notnull().all():
            found.append(seeds)
    return found


def compare(
    name: str, ds: xr.Dataset, names: tuple[str, str], length: float, margin: int, **options: object
) -> None:
    options["time"] = cases.middle(ds)

    def error(seeds: xr.Dataset | None) -> float:
        return cases.score(ds.velinv.invert(seeds, **options), ds, margin)

    plan = ds.velinv.suggest_seed_curve(length=length, **options)
    ours = error(ds.velinv.seed_curve(plan, time=options["time"]))
    others = np.array([error(seeds) for seeds in random_sections(ds, names, length)])
    beaten, gain = f"{(others > ours).sum()} of {RANDOM}", f"{plan['expected_gain'].item():.0%}"
    row(f"{name}, {length / 1e3:g} km", error(None), ours, np.median(others), beaten, gain)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    columns = "No seeds", "Suggested", "Median random", "Random beaten", "Expected gain"
    heading("True error E with one section", "Scene", *columns)
    gyre = xr_velinv.datasets.gyre().velinv.add_noise(amplitude=0.2, seed=0)
    norkyst = cases.load("ocean/norkyst_surface.nc").squeeze("depth")
    compare("NorKyst temperature", norkyst, ("X", "Y"), 100e3, 4, tracer="temperature")
    for length in (300e3, 400e3):
        compare("Gyre with 20% noise", gyre, ("XC", "YC"), length, 3, mu=100, time_window=37)
