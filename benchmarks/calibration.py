"""Whether the error bars hold away from a closed basin and a kind sky.

python benchmarks/calibration.py [crops] [pairs] [real] [overcast] [added] [SEED]

`off` is the rms of the true error over the stated one, so 1 is right and more is too sure.
"""

import sys
import warnings

import cases
import numpy as np
import scenes
import sky
import weather
import xarray as xr

import xr_velinv

CROPS = [(j, i, 64) for j in (20, 100, 170) for i in (20, 100, 170)]
CROPS += [(j, i, 96) for j in (30, 130) for i in (30, 130)]
PAIRS = [("jet_1h", [k, k + 24]) for k in (0, 24, 72, 120)] + [("jet_1h", [0, 4, 8, 136, 140, 144])]
PAIRS += [("otranto_1d", [0, 1]), ("paria_1d", [2, 3]), ("kuroshio_1d", [0, 1])]
DRIFTED = [f"{sea}_oisst_gdp" for sea in ("gulfstream", "agulhas", "iberia", "madagascar")]
JET_MIDDLE = {"y": slice(24, 104), "x": slice(40, 120)}
CORE = 0.8  # m/s, from which a current is the Gulf Stream's core.
judged = scenes.figures


def region(gyre: xr.Dataset, j: int, i: int, side: int) -> tuple[xr.Dataset, np.ndarray]:
    """Five slices of a square of the gyre, and its true (u or v, y, x) flow at the middle one."""
    middle, rows, columns = gyre.sizes["time"] // 2, slice(j, j + side), slice(i, i + side)
    now = gyre.isel(time=middle).squeeze()
    true = [(now[k] + now[k].roll({dim: -1})).values / 2 for k, dim in (("U", "XG"), ("V", "YG"))]
    cut = {
        "time": slice(middle - 2, middle + 3),
        "YC": rows,
        "YG": rows,
        "XC": columns,
        "XG": columns,
    }
    return gyre.drop_vars(["U", "V"]).isel(cut), np.array(true)[:, rows, columns]


def crop(j: int, i: int, side: int) -> dict[str, float]:
    """One tracer, with open boundaries. `mu off` allows 1% beside the stated error."""
    ds, true = region(cases.load("mitgcm/gyre_200s.nc"), j, i, side)
    out = ds.velinv.invert(tracer="T", time=cases.middle(ds)).squeeze()
    found = judged(out, true, np.pad(np.ones((side - 6, side - 6), bool), 3))
    return found | {"mu off": float(abs(out["mu"] - 100) / (out["mu_error"] + 1))}


def pair(name: str, slices: list[int]) -> dict[str, float]:
    """Two clean maps, or two runs of them with a long gap."""
    ds = scenes.load(name).isel(time=slices)
    ds = ds.isel(y=slice(44, 84), x=slice(40, 80)) if name == "jet_1h" else ds
    return sky.scored(ds[["sst"]].velinv.invert(), ds)


def at_points(out: xr.Dataset, points: xr.Dataset) -> dict[str, float]:
    """A result on a regular grid against velocities along `obs`, at the nearest cell and slice."""
    places = {key: points[key] for key in ("lon", "lat", "time")}
    near, true = out.swap_dims(x="lon", y="lat").sel(places, method="nearest"), scenes.pair(points)
    return judged(near, true, np.isfinite(scenes.pair(near) + true).all(axis=0))


def june() -> dict[str, float]:
    """Real daily images against the same day's altimetry, which lies midway between two of them."""
    out = scenes.load("hatteras_l3s_june").velinv.invert()
    truth = scenes.load("hatteras_l3s_june_altimetry").rename(ugos="u", vgos="v")
    truth = truth.stack(obs=("time", "y", "x")).reset_index("obs").drop_vars(["x", "y"])
    sides = (truth["time"] + np.timedelta64(hours, "h") for hours in (-12, 12))
    truth = xr.concat([truth.assign_coords(time=times) for times in sides], "obs")
    core = truth.isel(obs=(np.hypot(truth["u"], truth["v"]) > CORE).values)
    return at_points(out, truth) | {"inside, core": at_points(out, core)["inside"]}


def drifted(name: str) -> dict[str, float]:
    """A real analysis against real drifters of the same days."""
    return at_points(scenes.load(name).velinv.invert(), scenes.load(f"{name}_drifters"))


def overcast(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    ds = scenes.load(name).isel(JET_MIDDLE if name == "jet_1h" else {})
    held, truth = weather.view(ds, kind, seed, weather.overcast)
    return sky.scored(held.velinv.invert(), truth)


def added(name: str, kind: str, seed: int = 0) -> dict[str, float]:
    """E with altimetry and wind, over E from the images alone."""
    both, alone = sky.helped(name, kind, seed), sky.seen(name, kind, seed)
    return {"ratio": both["E"] / alone["E"], "off": both["off"], "off, alone": alone["off"]}


def main(parts: list[str], seed: int) -> None:
    if "crops" in parts:
        title = "Regions. Targets: mean E 0.23, inside 0.82; off 3, its median 0.4 to 1.5; mu off 3"
        scenes.table(title, {str(box): crop(*box) for box in CROPS})
    if "pairs" in parts:
        scenes.table("Pairs. Targets: mean E 0.45; off 1.7", {str(k): pair(*k) for k in PAIRS})
    if "real" in parts:
        scenes.table("Targets: E 0.75; inside 0.80 to 0.96, and 0.65 in the core", {"June": june()})
        months = {month: sky.real(f"hatteras_l3s_{month}") for month in ("march", "april")}
        scenes.table("Daily images. Targets: mean E 0.46, inside 0.78 to 0.97", months)
        title = "Real drifters. Targets: mean E 0.925, off 0.85 to 1.15"
        scenes.table(title, {name: drifted(name) for name in DRIFTED})
        scenes.table("Targets: E 0.54, inside 0.8", {"Kuroshio": sky.real("kuroshio_1d")})
    if "overcast" in parts:
        for title, group in (("passes 0.41", sky.JET[1:]), ("mean 0.92, worst 1.03", sky.QUIET)):
            scenes.table(
                f"Overcast. E's targets: {title}", {" ".join(k): overcast(*k, seed) for k in group}
            )
    if "added" in parts:
        title = "Altimetry and wind added. Target: ratio 1.01"
        scenes.table(title, {" ".join(case): added(*case, seed) for case in sky.JET[1:]})


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    words, numbers = ([a for a in sys.argv[1:] if a.isdigit() == k] for k in (False, True))
    main(
        words or ["crops", "pairs", "real", "overcast", "added"], int(numbers[0]) if numbers else 0
    )
