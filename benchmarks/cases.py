"""The accuracy targets, each as a function that measures it. The tests assert the same ones."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import manufactured
import numpy as np
import xarray as xr
from scipy import ndimage

import xr_velinv
from xr_velinv.datasets import BAY_SECTION, GYRE_SECTION

DATA = Path(os.environ.get("VELINV_DATA", Path(__file__).parents[2] / "shared" / "data"))
EXAMPLES = {1: "paper/mallier_maslowe.nc", 2: "paper/navier_stokes.nc"}
SPECTRAL = {"order": "spectral", "periodic": True, "time_window": 5}
SUNTANS = {  # File, position along its first dim, and the figure of de Kreij et al.
    "clean": ("noise", 0, 0.0469),
    "noise 0.005": ("noise", 5, 0.0705),
    "30% dense cloud": ("dense_cloud", 10, 0.0703),
    "30% sparse cloud": ("sparse_cloud", 10, 0.0676),
}


@dataclass(frozen=True)
class Case:
    """`measure` must give at most `target`, and at least `least`."""

    name: str
    target: float
    measure: Callable[[], float]
    least: float = 0.0


@cache
def load(name: str) -> xr.Dataset:
    return xr.load_dataset(DATA / name)


def middle(ds: xr.Dataset) -> xr.DataArray:
    return ds["time"][ds.sizes["time"] // 2]


def section(ds: xr.Dataset, n: int = 100) -> xr.Dataset:
    """The section that belongs to a file."""
    if "seed_line" in ds.attrs:
        ends = np.reshape(ds.attrs["seed_line"], (2, 2))
    elif "X" in ds.dims:
        ends = [(ds["X"][200].item(), y.item()) for y in ds["Y"][[0, -1]]]
    else:
        ends = GYRE_SECTION if ds.sizes["XC"] == 256 else BAY_SECTION
    return ds.velinv.seed_curve(ends, n=n, time=middle(ds))


def truth_at(out: xr.Dataset, truth: xr.Dataset) -> np.ndarray:
    """The true (u, v) where a result of one slice has its own."""
    names = {"x": ("x", "XC"), "y": ("y", "YC"), "lon": ("lon",), "lat": ("lat",)}
    found = {k: out[n] for k, aliases in names.items() for n in aliases if n in out.coords}
    points = xr.Dataset(
        {k: ("point", a.broadcast_like(out["u"]).values.ravel()) for k, a in found.items()}
    )
    sampled = truth.velinv.seed_curve(points, time=out["time"] if "time" in truth.dims else None)
    return np.array([sampled[k].values.reshape(out["u"].shape) for k in "uv"])


def errors(
    out: xr.Dataset, truth: xr.Dataset, margin: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The true velocity, the error and the stated error, on the scored cells."""
    out = out.squeeze()
    true = truth_at(out, truth)
    scored = np.isfinite(true).all(axis=0) & (out["flag"].values != 1)
    scored = ndimage.binary_erosion(scored, iterations=margin) if margin else scored
    found, stated = np.array([out["u"], out["v"]]), np.array([out["u_error"], out["v_error"]])
    return true[:, scored], (found - true)[:, scored], stated[:, scored]


def within_90(out: xr.Dataset, truth: xr.Dataset, margin: int = 3) -> float:
    _, error, stated = errors(out, truth, margin)
    return float(np.mean(np.abs(error) <= 1.645 * stated))


def score(out: xr.Dataset, truth: xr.Dataset, margin: int = 3) -> float:
    return out.velinv.score(truth, margin=margin)["E"].item()


@cache
def example_contours(number: int, mu: float | None) -> xr.Dataset:
    ds = load(EXAMPLES[number])
    return ds.velinv.characteristics(section(ds), mu, time=middle(ds), **SPECTRAL)


def example_along(number: int, mu: float | None) -> float:
    return score(example_contours(number, mu), load(EXAMPLES[number]))


@cache
def example_grid(components: str) -> xr.Dataset:
    ds = load(EXAMPLES[1])
    seeds = section(ds)[list(components)]
    out = ds.velinv.invert(seeds, 0.01, method="characteristics", time=middle(ds), **SPECTRAL)
    return out.velinv.score(ds)


def percent_of_range(contours: xr.Dataset, truth: xr.Dataset) -> float:
    """The median contour's error in the gyre's east, in the worse component."""
    east = (contours["x"] > 385e3) & (contours["x"] < 855e3)
    scores = contours.assign(u=contours["u"].where(east)).velinv.score(truth)
    return max(scores[f"percent_{k}"].median().item() for k in "uv")


def gyre_contours(noise: float) -> float:
    ds, recipe = load("mitgcm/gyre_200s.nc"), {}
    if noise:
        recipe = {"time_window": 37, "smooth": 17, "smooth_tendency": 30}
    noisy = ds.velinv.add_noise("T", amplitude=noise, seed=0)
    out = noisy.velinv.characteristics(
        section(ds, 40), 100, tracer="T", order=2, time=middle(ds), **recipe
    )
    return percent_of_range(out, ds)


def bay_contours() -> float:
    ds = load("mitgcm/bay_60s.nc")
    settings = {"tracer": "T", "order": 2, "bathymetry": "Depth", "time": middle(ds)}
    out = ds.velinv.characteristics(section(ds, 40), 10, **settings)
    true = truth_at(out, ds)
    error = np.hypot(out["u"] - true[0], out["v"] - true[1])
    return error.median().item() / np.sqrt(np.nanmean((true**2).sum(axis=0)))


def example_variational(mu: float | None) -> float:
    ds = load(EXAMPLES[1])
    seeds = section(ds)
    out = ds.velinv.invert(seeds, mu, periodic=True, time_window=5, time=middle(ds))
    tracer = ds["c"].sel(time=middle(ds))
    levels = tracer.interp(x=seeds["x"], y=seeds["y"])
    crossed = (tracer >= levels.min()) & (tracer <= levels.max())
    return score(out.assign(u=out["u"].where(crossed)), ds)


@cache
def gyre(tracer: str = "T", mu: float | None = 100, slices: int = 37) -> xr.Dataset:
    ds = load("mitgcm/gyre_200s.nc")
    part = ds.isel(time=slice(18 - slices // 2, 19 + slices // 2))
    return part.velinv.invert(mu=mu, tracer=list(tracer), time=middle(ds))


def gyre_score(**settings: object) -> float:
    return score(gyre(**settings), load("mitgcm/gyre_200s.nc"))


def gyre_stripped() -> float:
    ds = load("mitgcm/gyre_200s.nc")
    bare = ds["T"].where(ds["maskC"].squeeze()).reset_coords(drop=True).to_dataset()
    return score(bare.velinv.invert(section(ds), 100, time=middle(ds)), ds)


def spherical() -> float:
    ds = manufactured.c_grid_on_a_sphere()
    return score(ds.velinv.invert(mu=ds.attrs["diffusivity"], time=middle(ds)), ds)


def bay() -> float:
    ds = load("mitgcm/bay_60s.nc")
    return score(ds.velinv.invert(mu=10, tracer="S", bathymetry="Depth", time=middle(ds)), ds)


@cache
def noisy_gyre() -> tuple[xr.Dataset, xr.Dataset]:
    ds = load("mitgcm/gyre_200s.nc")
    noisy = ds.velinv.add_noise("T", amplitude=0.2, seed=0)
    return noisy.velinv.invert(section(ds), 100, tracer="T", time_window=37, time=middle(ds)), ds


def noisy_gyre_percent() -> float:
    """The paper's measure, along the contours of the clean tracer."""
    out, ds = noisy_gyre()
    lines = ds.velinv.characteristics(section(ds, 40), 100, tracer="T", order=2, time=middle(ds))
    u, v = truth_at(lines, out)
    return percent_of_range(lines.assign(u=lines["u"].copy(data=u), v=lines["v"].copy(data=v)), ds)


@cache
def suntans(name: str) -> tuple[xr.Dataset, xr.Dataset, int]:
    file, index, _ = SUNTANS[name]
    ds = load(f"ocean/suntans_{file}.nc")
    ds = ds.isel({ds["T"].dims[0]: index})
    return ds.velinv.invert(mu=0, tracer="T", tendency="dTdt"), ds, 0


def suntans_rmse(name: str) -> float:
    return float(np.sqrt(np.mean(errors(*suntans(name))[1] ** 2)))


@cache
def norkyst(both: bool) -> tuple[xr.Dataset, xr.Dataset, int]:
    ds = load("ocean/norkyst_surface.nc").squeeze("depth")
    seeds, tracer = (section(ds), ["temperature", "salinity"]) if both else (None, "temperature")
    return ds.velinv.invert(seeds, tracer=tracer, time=middle(ds)), ds, 4


@cache
def _algeria() -> tuple[xr.Dataset, xr.Dataset]:
    ds = load("ocean/mfs_algeria.nc").squeeze("depth")
    return ds.velinv.invert(tracer="vosaline", time=ds["time"][list(HOURS)]), ds


def algeria(index: int) -> tuple[xr.Dataset, xr.Dataset, int]:
    out, ds = _algeria()
    return out.isel(time=HOURS.index(index)), ds, 2


def sparse_gyre(interval: str) -> float:
    ds = load(f"mitgcm/gyre_{interval}.nc")
    return score(ds.velinv.invert(section(ds), 100, tracer="T", time=middle(ds)), ds)


def measured(case: Case) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Some seeds|.* seeds lie outside|Over most of", xr_velinv.VelinvWarning
        )
        return float(case.measure())


CHARACTERISTICS = [
    *(
        Case(f"Example {n}, E along contours, mu {word}", target, partial(example_along, n, mu))
        for word, mu, target in (("known", 0.01, 5e-4), ("unknown", None, 1e-3))
        for n in EXAMPLES
    ),
    Case("Example 1 on the grid, E", 5e-3, lambda: example_grid("uv")["E"]),
    Case(
        "Example 1 on the grid, share of cells reached",
        1,
        lambda: example_grid("uv")["coverage"],
        0.25,
    ),
    Case("Example 1 on the grid, E from u alone", 2e-2, lambda: example_grid("u")["E"]),
    Case("Gyre's east, median contour, % of range", 1, partial(gyre_contours, 0)),
    Case("Gyre's east with 10% noise, % of range", 15, partial(gyre_contours, 0.1)),
    Case("Bay, median error over rms speed", 0.03, bay_contours),
]
VARIATIONAL = [
    Case(
        "Example 1, E over the crossed contours, mu known", 1e-4, partial(example_variational, 0.01)
    ),
    Case(
        "Example 1, E over the crossed contours, mu unknown",
        1e-4,
        partial(example_variational, None),
    ),
    Case("Gyre, T, no seeds, E", 5e-3, gyre_score),
    Case("Gyre, T, three slices, E", 5e-3, partial(gyre_score, slices=3)),
    Case("Gyre, T, mu unknown, E", 5e-3, partial(gyre_score, mu=None)),
    Case("Gyre, T, relative error of mu", 0.01, lambda: abs(gyre(mu=None)["mu"] / 100 - 1)),
    Case("Gyre, T and S, E", 5e-4, partial(gyre_score, tracer="TS")),
    Case("Gyre, T and S, three slices, E", 5e-4, partial(gyre_score, tracer="TS", slices=3)),
    Case("Gyre stripped to T, with the section, E", 0.04, gyre_stripped),
    Case("Manufactured C-grid on a sphere, E", 1e-2, spherical),
    Case("Bay, S, no seeds, E", 1e-3, bay),
    Case("Gyre with 20% noise, E", 0.2, lambda: score(*noisy_gyre())),
    Case("Gyre with 20% noise, % of range", 4, noisy_gyre_percent),
    Case(
        "Gyre with 20% noise, share inside the 90% interval",
        0.97,
        lambda: within_90(*noisy_gyre()),
        0.8,
    ),
]
HOURS = (24, 48, 72)
OCEAN = [
    *(
        Case(f"SUNTANS, {name}, RMSE in m/s", target, partial(suntans_rmse, name))
        for name, target in zip(SUNTANS, (0.045, 0.068, 0.070, 0.067), strict=True)
    ),
    Case("NorKyst, temperature, E", 0.46, lambda: score(*norkyst(False))),
    Case("NorKyst, with salinity and the section, E", 0.40, lambda: score(*norkyst(True))),
    Case("Algeria, salinity, mean E", 0.58, lambda: np.mean([score(*algeria(k)) for k in HOURS])),
    Case("Gyre, 6-hourly, E", 0.06, partial(sparse_gyre, "6h")),
    Case("Gyre, daily, E", 0.2, partial(sparse_gyre, "1d")),
    Case("SUNTANS, share inside the 90% interval", 0.97, lambda: within_90(*suntans("clean")), 0.7),
    Case("NorKyst, share inside the 90% interval", 0.97, lambda: within_90(*norkyst(False)), 0.7),
    Case(
        "Algeria, share inside the 90% interval",
        0.97,
        lambda: np.mean([within_90(*algeria(k)) for k in HOURS]),
        0.7,
    ),
]
