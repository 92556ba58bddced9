"""The default call on what a satellite sees: simulated skies, real images, altimetry and wind.

python benchmarks/sky.py [seen] [real] [filled] [helped] [halved] [peers] [SEED]
"""

import sys
import time
import warnings

import numpy as np
import scenes
import weather
import xarray as xr
from scipy import ndimage

import xr_velinv

JET = [("jet_1h", kind) for kind in ("hourly", "passes", "nightly")]
QUIET = [(f"{sea}_1h", "hourly") for sea in ("algeria", "lebanon")]
QUIET += [(f"{sea}_1d", "nightly") for sea in ("arctic", "otranto", "paria", "biscay")]
ANALYSES = [(name, "analysis") for name in ("jet_1h", "arctic_1d", "otranto_1d", "paria_1d")]
LARGE = [("norkyst_1h", "hourly"), ("louisiana_4h", "nightly")]
REAL_IMAGES = ["hatteras_goes_1h", "hatteras_viirs"]
REAL_ANALYSES = ["hatteras_mur_1d", "hatteras_mur2km_1d", "agulhas_oisst_1d"]
FEW_PASSES = [slice(k, k + count) for count in (4, 5) for k in range(10 - count)]


def scored(out: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Cells under cloud are scored too."""
    return scenes.figures(out, scenes.pair(truth), scenes.scored(truth, "sst"))


def seen(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    held, truth = weather.view(scenes.load(name), kind, seed)
    return scored(held.velinv.invert(), truth)


def cropped(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """The change of the interior when the first row and column are cut off."""
    held, inner = weather.view(scenes.load(name), kind, seed)[0], slice(1, None)
    whole = scenes.pair(held.velinv.invert())[..., 6:-5, 6:-5]
    cut = scenes.pair(held.isel(y=inner, x=inner).velinv.invert())[..., 5:-5, 5:-5]
    both = np.isfinite(whole + cut)
    return {"change": scenes.relative_error(cut[both], whole[both])}


def real(name: str, passes: slice = slice(None)) -> dict[str, float]:
    """Against altimetry of other days, which tests a boundary current's size and direction."""
    ds = scenes.load(name).isel(time=passes)
    return scored(ds[["sst"]].velinv.invert(), ds)


def filled(name: str, seed: int = 0) -> dict[str, float]:
    """Real pixels that were hidden. `ratio` is over the best of twelve fillings in still water."""
    ds, random = scenes.load(name), np.random.default_rng(seed)
    cloud = weather.fields(random, ds, 25, 6) + 0.4 * weather.fields(random, ds, 8, 2)
    hidden, true = (cloud > np.quantile(cloud, 0.75)) & ds["sst"].notnull().values, ds["sst"].values
    held = ds[["sst"]].assign(sst=ds["sst"].where(~hidden))
    out, apart = held.velinv.fill(), np.abs(np.subtract.outer(*[weather.hours(ds)] * 2))

    def rms(maps: np.ndarray) -> float:
        return float(np.sqrt(np.mean((maps - true)[hidden] ** 2)))

    def still(memory: float, finest: float) -> float:
        spans = (
            (60, 48),
            (20, 24),
            (6, 24),
            (finest, 24),
            (30, 0.01),
            (10, memory),
            (finest, memory),
        )
        scales = [(km, np.exp(-apart / h), 1e-4 if h >= 24 else 0.03) for km, h in spans]
        return rms(weather.corrected(held["sst"], scales))

    ours, best = (
        rms(out["sst"].values),
        min(still(h, km) for h in (1, 3, 8, 24) for km in (1, 2, 4)),
    )
    inside = (abs(out["sst"] - true) < scenes.Z_90 * out["sst_error"]).values[hidden].mean()
    return {"rms in K": ours, "ratio": ours / best, "inside": float(inside)}


def downloadable(truth: xr.Dataset, altimetry: xr.Dataset, wind: xr.Dataset) -> float:
    """E of geostrophy plus the wind, at the share and the angle that fit the truth best."""
    cells = scenes.scored(truth, "sst")

    def vectors(ds: xr.Dataset, u: str, v: str) -> np.ndarray:
        places = {"longitude": truth["lon"], "latitude": truth["lat"]}
        places = {
            k: a.clip(ds[k].min(), ds[k].max()).reset_coords(drop=True) for k, a in places.items()
        }
        ds = ds.interp(time=truth["time"].values).interp(places).transpose("time", "y", "x")
        return (ds[u] + 1j * ds[v]).values[cells]

    true, air = (truth["u"] + 1j * truth["v"]).values[cells], vectors(wind, "u10", "v10")
    current = vectors(altimetry, "ugos", "vgos")
    drift = air * np.vdot(air, true - current) / np.vdot(air, air)
    return scenes.relative_error(current + drift, true)


def helped(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """With mapped altimetry and a weather model's wind. `ratio` is over the E of those two."""
    held, truth = weather.view(scenes.load(name), kind, seed)
    altimetry, wind = (scenes.load(f"{name}_{part}") for part in ("altimetry", "wind"))
    found = scored(held.velinv.invert(background=altimetry, wind=wind), truth)
    theirs = downloadable(truth, altimetry, wind)
    return found | {"theirs": theirs, "ratio": found["E"] / theirs}


def guided(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """The truth under Gaussians of 25 km and 2 days stands in for altimetry."""
    ds = scenes.load(name)
    (held, truth), wet = weather.view(ds, kind, seed), ds["u"].notnull().values
    widths = 48 / np.median(np.diff(weather.hours(ds))), *(25 / weather.cells_km(ds))
    maps = (*np.nan_to_num(scenes.pair(ds)), wet * 1.0)
    *sums, weight = (ndimage.gaussian_filter(a, widths, mode="nearest") for a in maps)
    background = xr.Dataset(coords=ds.coords)
    for key, total, way in zip("uv", sums, ("east", "north"), strict=True):
        attrs = {"standard_name": f"surface_geostrophic_{way}ward_sea_water_velocity"}
        background[key] = ds[key].dims, np.where(wet, total / (weight + 1e-9), np.nan), attrs
    found, cells = (
        scored(held.velinv.invert(background=background), truth),
        scenes.scored(truth, "sst"),
    )
    smooth, true = (scenes.pair(a)[:, cells] for a in (background.sel(time=truth["time"]), truth))
    theirs = scenes.relative_error(smooth, true)
    return found | {"theirs": theirs, "ratio": found["E"] / theirs}


def halved(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """A scene of over 40,000 cells, on half its grid as by default, and on the whole of it."""
    (held, truth), found, seconds = weather.view(scenes.load(name), kind, seed), {}, []
    for grid, full in (("halved", False), ("full", True)):
        start = time.perf_counter()
        figures = scored(held.velinv.invert(full_resolution=full), truth)
        seconds.append(time.perf_counter() - start)
        found |= {f"{key}, {grid}": figures[key] for key in ("E", "inside")}
    return found | {"time, full over halved": seconds[1] / seconds[0]}


def optical_flow(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """The best method, setting and running mean over time, chosen with the truth in hand."""
    ds = scenes.load(name)
    held, truth = (ds, ds) if kind == "real" else weather.view(ds, kind, seed)
    held = held.isel(time=held["sst"].notnull().any(["y", "x"]))
    truth = truth.sel(time=held["time"])
    cells, true = scenes.scored(truth, "sst"), scenes.pair(truth)
    means = (
        ndimage.uniform_filter1d(flow, width, axis=1)
        for flow in scenes.optical_flows(held, "sst")
        for width in (1, 5, 25)
    )
    return {"E": min(scenes.relative_error(a[:, cells], true[:, cells]) for a in means)}


def main(parts: list[str], seed: int) -> None:
    def table(title: str, measure, cases: list) -> None:
        scenes.table(title, {" ".join(case): measure(*case, seed) for case in cases})

    if "seen" in parts:
        table("The jet. Targets: E 0.30, 0.33, 0.39; mean good 0.6", seen, JET)
        table("Quiet seas. Targets: mean E 0.77, worst 0.95", seen, QUIET)
        table("Analyses. Targets: mean E 0.87; inside 0.80 to 0.96, least 0.7", seen, ANALYSES)
        table("One row and column cut off. Target: mean 0.08", cropped, QUIET[2:5])
        print(
            "\nTargets for images: inside 0.85 to 0.95, least 0.75. Everywhere: E where good 0.7."
        )
    if "real" in parts:
        scenes.table("Targets: E 0.50, 0.35; inside 0.7", {k: real(k) for k in REAL_IMAGES})
        few = {f"passes {k.start + 1} to {k.stop}": real("hatteras_viirs", k) for k in FEW_PASSES}
        scenes.table("A few VIIRS passes. Targets: E 0.7, inside 0.65", few)
        scenes.table("Real analyses. Target: mean inside 0.6", {k: real(k) for k in REAL_ANALYSES})
    if "filled" in parts:
        title = "fill. Targets: ratio 0.93 on Himawari and 0.97 on average; inside 0.85 to 0.95"
        table(title, filled, [(name,) for name in ("himawari_1h", *REAL_IMAGES)])
    if "helped" in parts:
        title = "Altimetry and wind. Targets: ratio 0.62, 0.68, 0.78, 0.92; inside 0.85 to 0.95"
        table(title, helped, JET + ANALYSES[:1])
        table("Quiet seas with a background. Targets: mean ratio 0.90, worst 1.02", guided, QUIET)
    if "halved" in parts:
        table("What halving the grid costs", halved, LARGE)
    if "peers" in parts:
        for group in (JET, QUIET, ANALYSES, [(name, "real") for name in REAL_IMAGES]):
            table("The best optical flow", optical_flow, group)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    words, numbers = ([a for a in sys.argv[1:] if a.isdigit() == k] for k in (False, True))
    main(
        words or ["seen", "real", "filled", "helped", "halved", "peers"],
        int(numbers[0]) if numbers else 0,
    )
