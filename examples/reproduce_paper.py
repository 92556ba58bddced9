"""Redraw each experiment of Sharma, Rypina, Musgrave and Haller (2019), with both methods.

    python examples/reproduce_paper.py [FOLDER]

Prints the paper's errors beside ours, and writes the figures to FOLDER (paper_figures).
Everything is generated or bundled. It takes a few minutes.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xr_velinv
from xr_velinv import datasets

SMALL_EDDIES = "this gyre's eddies are smaller than the paper's, and thinning removes them"
WIDE_FILTER = "the paper's filter widths suit its larger eddies, and blur ours"
NOISY_GRADIENT = "noise in the gradient slows the flow"
FLAT_CORES = "the tracer is mixed nearly flat inside the vortices"


def report(name: str, paper: tuple, ours: list[tuple], why: str = "") -> None:
    """Each figure is a pair, for u and v. An empty one from the paper means that it gives none."""
    figures = [", ".join(f"{value:.2g}" for value in pair) or "none" for pair in (paper, *ours)]
    methods = zip(("characteristics", "variational"), ours, strict=True)
    worse = [method for method, pair in methods if paper and (np.array(pair) > paper).any()]
    note = f"Worse for {' and '.join(worse)}: {why}" if worse else ""
    print("|", " | ".join([name, *figures, note]), "|", flush=True)


def heading(title: str) -> None:
    print(f"\n{title}\n\n| Experiment | Paper | Characteristics | Variational | Note |")
    print("|---" * 5 + "|")


def along(lines: xr.Dataset, field: xr.Dataset) -> xr.Dataset:
    """Contours with a gridded velocity in place of their own."""
    points = xr.Dataset({name: ("point", lines[name].values.ravel()) for name in "xy"})
    found = field.velinv.seed_curve(points)
    return lines.assign(
        {k: lines[k].copy(data=found[k].values.reshape(lines[k].shape)) for k in "uv"}
    )


def save(figure: plt.Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    plt.close(figure)


def example(
    folder: Path, name: str, ds: xr.Dataset, line: str, mu: float | None, paper: tuple
) -> None:
    seeds = ds.velinv.seed_curve(ds.attrs[line].reshape(2, 2))
    options = {"periodic": True, "time_window": 5, "time": ds["time"][2]}
    lines = ds.velinv.characteristics(seeds, mu, order="spectral", **options)
    field = ds.velinv.invert(seeds, mu, **options)
    scores = [out.velinv.score(ds) for out in (lines, along(lines, field))]
    name = f"{name}, mu {'known' if mu else 'unknown'}"
    report(name, paper, [(s["E_u"].item(), s["E_v"].item()) for s in scores], FLAT_CORES)
    stem = name.lower().replace(",", "").replace(" ", "_")
    save(lines.velinv.plot(ds), folder / f"{stem}_characteristics.png")
    save(field.velinv.plot(ds), folder / f"{stem}_variational.png")


class Gyre:
    """The double gyre, scored as in the paper: a contour's mean error in % of the range on it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.ds = folder, datasets.gyre()
        self.time = self.ds["time"][18]
        self.truth = self.ds.sel(time=self.time)
        self.seeds = self.ds.velinv.seed_curve(datasets.GYRE_SECTION, n=40, time=self.time)

    def run(
        self,
        name: str,
        ds: xr.Dataset,
        paper: tuple,
        why: str,
        recipe: dict,
        west: bool = False,
        **shared: object,
    ) -> list[tuple]:
        """`recipe` is the paper's filtering, which the variational method goes without."""
        options = {"mu": 100, "tracer": "T", "time": self.time} | shared
        lines = ds.velinv.characteristics(self.seeds, order=2, **options, **recipe)
        both = [lines, along(lines, ds.velinv.invert(self.seeds, **options))]
        part = lines["x"] < 385e3 if west else (lines["x"] > 385e3) & (lines["x"] < 855e3)
        scores = [out.assign(u=out["u"].where(part)).velinv.score(self.ds) for out in both]
        ours = [tuple(s[f"percent_{k}"].median().item() for k in "uv") for s in scores]
        report(name, paper, ours, why)
        self.draw(name, both, west)
        return ours

    def draw(self, name: str, both: list[xr.Dataset], west: bool) -> None:
        figure, axes = plt.subplots(3, 3, figsize=(13, 8), layout="constrained")
        true = along(both[0], self.truth)
        for row, contour in zip(axes, (8, 20, 32), strict=True):
            path = true.isel(characteristic=contour)
            tracer = self.truth["T"].where(self.truth["maskC"].squeeze())
            row[0].pcolormesh(tracer["XC"] / 1e3, tracer["YC"] / 1e3, tracer, cmap="RdYlBu_r")
            row[0].plot(path["x"] / 1e3, path["y"] / 1e3, "k")
            row[0].set(aspect=1, xlabel="x (km)", ylabel="y (km)")
            shown = path["x"] > (0 if west else 385e3)
            for panel, k in zip(row[1:], "uv", strict=True):
                distance, values = path["distance"].where(shown) / 1e3, path[k].where(shown)
                panel.plot(distance, values, color="0.75", lw=4, label="model")
                for out, label in zip(both, ("characteristics", "variational"), strict=True):
                    panel.plot(distance, out[k][contour], lw=1, label=label)
                room = 0.4 * (values.max() - values.min())
                limits = values.min() - room, values.max() + room
                panel.set(xlabel="km along the contour", ylabel=f"{k} (m/s)", ylim=limits)
        axes[0, 1].legend()
        figure.suptitle(f"Gyre: {name}")
        stem = "_".join("".join(c if c.isalnum() else " " for c in name.lower()).split())
        save(figure, self.folder / f"gyre_{stem}.png")


def gyre(folder: Path) -> None:
    heading("Gyre: the median contour's error in u, v, in % of range, east of 385 km unless stated")
    gyre = Gyre(folder)
    ds, three = gyre.ds, gyre.ds.isel(time=[17, 18, 19])
    gyre.run("Three clean slices", three, (), "", {})
    gyre.run("West of 385 km", three, (), "", {}, west=True)
    gyre.run("West of 385 km, smoothed 6 x 6", three, (), "", {"smooth": 6}, west=True)
    factors = (2, 4, 10, 20)
    thinned = [
        gyre.run(f"Thinned {k} times", three.velinv.subsample(k), (5, 5), SMALL_EDDIES, {})
        for k in factors
    ]
    figure, axes = plt.subplots(layout="constrained")
    labels = [f"{method}, {k}" for method in ("characteristics", "variational") for k in "uv"]
    axes.loglog(3.5 * np.array(factors), np.reshape(thinned, (-1, 4)), "o-", label=labels)
    axes.set_xticks(3.5 * np.array(factors), [f"{3.5 * k:g}" for k in factors])
    axes.minorticks_off()
    axes.axhline(5, color="k", ls=":", label="the paper stays under")
    axes.set(xlabel="grid spacing (km)", ylabel="error (% of range)")
    axes.legend()
    save(figure, folder / "gyre_thinning.png")
    for amplitude, width, paper in ((0.1, 30, (5.6, 7.8)), (0.2, 45, (9, 10.8))):
        noisy, recipe = (
            ds.velinv.add_noise(amplitude=amplitude, seed=0),
            {"smooth": 17, "smooth_tendency": width},
        )
        gyre.run(f"{amplitude:.0%} noise", noisy, paper, WIDE_FILTER, recipe, time_window=37)
    both = ds.velinv.subsample(20).velinv.add_noise(amplitude=0.2, seed=0)
    gyre.run(
        "Thinned 20 times, then 20% noise", both, (10, 10.5), SMALL_EDDIES, recipe, time_window=37
    )
    rate = ds.velinv.derivatives(time=gyre.time)["c_t"]
    for amplitude in (0.2, 1.0):
        noisy = ds.velinv.add_noise(amplitude=amplitude, seed=0).velinv.smooth(time=37)
        noisy, recipe = (
            noisy.sel(time=gyre.time).assign(rate=rate),
            {"smooth": 17, "smooth_tendency": 17},
        )
        name = f"{amplitude:.0%} noise in the spatial derivatives alone"
        gyre.run(name, noisy, (10, 10), NOISY_GRADIENT, recipe, tendency="rate")
    print("\nSmoothing extends the paper's result westward. Here it blurs the narrower jet.")
    print('"20% noise" has a standard deviation of 0.2% of the tracer, and so in proportion.')


def larger_eddies(ds: xr.Dataset) -> None:
    """Thinning again, on vortices that span half of the grid, as the gyre's do not."""
    heading("Example 1, thinned: the median contour's error in u, v, in % of range")
    seeds = ds.velinv.seed_curve(ds.attrs["seed_line"].reshape(2, 2))
    options = {"mu": 0.01, "periodic": True, "time": ds["time"][2]}
    thin = ds.velinv.subsample(10, periodic=True)
    lines = thin.velinv.characteristics(seeds, order=2, **options)
    scores = [
        out.velinv.score(ds) for out in (lines, along(lines, thin.velinv.invert(seeds, **options)))
    ]
    ours = [tuple(s[f"percent_{k}"].median().item() for k in "uv") for s in scores]
    report("Thinned 10 times", (5, 5), ours, "thinning removes the tracer's filaments")


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    heading("Examples: E_u, E_v along the contours that the section crosses")
    first, second = datasets.mallier_maslowe(), datasets.navier_stokes()
    example(folder, "Example 1", first, "seed_line", 0.01, (1.6e-3, 1.2e-3))
    example(folder, "Example 1", first, "seed_line", None, (1.7e-2, 1.1e-2))
    example(folder, "Example 2", second, "seed_line", 0.01, (1.9e-3, 2.5e-3))
    example(folder, "Example 2", second, "seed_line", None, (5.2e-2, 5.9e-2))
    example(folder, "Example 2, second section", second, "second_seed_line", None, (6.9e-2, 6.2e-2))
    gyre(folder)
    larger_eddies(first)
    print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "paper_figures"))
