"""Real oceans and real images, scored over whole records through the call that a user makes.

python benchmarks/scenes.py [alone] [helped] [satellites] [manufactured] [peers] [skill]
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import cases
import manufactured
import numpy as np
import xarray as xr
from scipy import ndimage
from tables import heading, row

import xr_velinv

LONG_STEPS = [(f"{sea}_1d", "sst") for sea in ("arctic", "ionian", "otranto", "paria")]
LONG_STEPS += [("arctic_1d", "sss"), ("louisiana_4h", "sss")]
HOURLY = [(f"{sea}_1h", c) for sea in ("algeria", "lebanon", "norkyst") for c in ("sst", "sss")]
HELPED = [name for name, _ in LONG_STEPS[:4]] + ["louisiana_4h", "algeria_1h"]
Z_90, KM_PER_DEGREE = 1.645, 111.2


def load(name: str) -> xr.Dataset:
    return cases.load(f"scenes/{name}.nc")


def pair(ds: xr.Dataset, suffix: str = "") -> np.ndarray:
    return np.array([ds[f"u{suffix}"], ds[f"v{suffix}"]], float)


def relative_error(found: np.ndarray, true: np.ndarray) -> float:
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def scored(ds: xr.Dataset, tracer: str) -> np.ndarray:
    """Water two cells from land and the edge, less the end slices of a record of three or more."""
    cross = ndimage.generate_binary_structure(2, 1)[None]
    cells = ndimage.binary_erosion((ds["u"] + ds["v"] + ds[tracer]).notnull(), cross, 2)
    if len(cells) > 2:
        cells[[0, -1]] = False
    return cells


def figures(out: xr.Dataset, true: np.ndarray, cells: np.ndarray) -> dict[str, float]:
    """The gain is the factor on the result that would fit the truth best."""
    found, stated, true = (a[:, cells] for a in (pair(out), pair(out, "_error"), true))
    good = out["flag"].values[cells] == 0
    return {
        "E": relative_error(found, true),
        "gain": float(np.sum(found * true) / np.sum(found**2)),
        "inside": float(np.mean(abs(found - true) < Z_90 * stated)),
        "off": float(np.sqrt(np.mean(((found - true) / stated) ** 2))),
        "good": float(good.mean()),
        "E where good": relative_error(found[:, good], true[:, good]) if good.any() else 0.0,
    }


def alone(name: str, tracer: str) -> dict[str, float]:
    ds = load(name)
    return figures(ds[[tracer]].velinv.invert(), pair(ds), scored(ds, tracer))


def optical_flows(ds: xr.Dataset, tracer: str) -> Iterator[np.ndarray]:
    """(u or v, time, y, x) from each peer and setting: at a slice, the mean of its two pairs."""
    import peers

    lon, lat = places(ds)
    east, north = (
        1e3 * KM_PER_DEGREE * np.array(np.gradient(a)) for a in (np.unwrap(lon, period=360), lat)
    )
    metres = np.array(
        [((east + 2e7) % (360e3 * KM_PER_DEGREE) - 2e7) * np.cos(np.radians(lat)), north]
    )
    steps = np.diff(ds["time"].values) / np.timedelta64(1, "s")
    pairs = [peers.images(*both) for both in pairwise(ds[tracer].values)]
    for method in peers.SCIKIT_IMAGE + peers.OPENCV:
        rates = np.array([method(*both) / step for both, step in zip(pairs, steps, strict=True)])
        rates = np.pad(rates, [(1, 1), (0, 0), (0, 0), (0, 0)], "edge")
        yield np.einsum("cpyx,tpyx->ctyx", metres, (rates[1:] + rates[:-1]) / 2)


def best_optical_flow(name: str, tracer: str) -> dict[str, float]:
    """Chosen with the truth in hand."""
    ds = load(name)
    if tracer == "buoy":
        (j, i), true = buoy_of(name)
        return {
            "E": min(relative_error(a[..., j, i], true) for a in optical_flows(ds, next(iter(ds))))
        }
    cells = scored(ds, tracer)
    return {
        "E": min(relative_error(a[:, cells], pair(ds)[:, cells]) for a in optical_flows(ds, tracer))
    }


def places(ds: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = (a.transpose("y", "x").values for a in xr.broadcast(ds["lon"], ds["lat"]))
    return lon.astype(float), lat.astype(float)


def like_altimetry(ds: xr.Dataset, true: np.ndarray) -> xr.Dataset:
    """The true (u or v, y, x) under a Gaussian of 25 km."""
    lon, lat = places(ds)
    narrowing, wet = np.cos(np.radians(lat.mean())), np.isfinite(true[0])
    steps = [np.hypot(np.diff(lon, axis=k) * narrowing, np.diff(lat, axis=k)) for k in (0, 1)]
    width = [25 / KM_PER_DEGREE / np.median(step) for step in steps]
    *sums, weight = (ndimage.gaussian_filter(a, width) for a in (*np.nan_to_num(true), wet * 1.0))
    maps = np.where(wet, np.array(sums) / (weight + 1e-9), np.nan)
    variables = {k: (("y", "x"), a, ds[k].attrs) for k, a in zip("uv", maps, strict=True)}
    return xr.Dataset(variables, {"lon": ds["lon"], "lat": ds["lat"]})


def mapped_alone(ds: xr.Dataset, at: np.ndarray, true: np.ndarray, km: float) -> np.ndarray:
    """Optimal interpolation of the velocity at some flat indices, for a flow without divergence."""
    lon, lat = (a.ravel() for a in places(ds))
    east = (lon - lon.mean()) * np.cos(np.radians(lat))
    x, y = (KM_PER_DEGREE / km * (a[:, None] - a[at]) for a in (east, lat))
    bell = np.exp(-(x**2 + y**2) / 2)
    across = x * y * bell
    kernel = np.block([[(1 - y**2) * bell + 0.3, across], [across, (1 - x**2) * bell + 0.3]])
    rows = np.append(at, at + lon.size)
    weights = np.linalg.solve(kernel[rows] + 0.1 * np.eye(len(rows)), true.ravel()[rows])
    return (kernel @ weights).reshape(true.shape)


def helped(name: str) -> dict[str, float]:
    """The middle slice's E with a background, and with 20 drifters, over the better part's."""
    ds = load(name)
    k = ds.sizes["time"] // 2
    true, cells = pair(ds)[:, k], scored(ds, "sst")[k]

    def inverted(*seeds: xr.Dataset, **options: object) -> dict[str, float]:
        out = ds[["sst"]].velinv.invert(*seeds, time=ds["time"][k], **options)
        return figures(out, true, cells)

    def better_part(*fields: np.ndarray) -> float:
        return min(own, *(relative_error(a[:, cells], true[:, cells]) for a in fields))

    own, background = inverted()["E"], like_altimetry(ds, true)
    at = np.random.default_rng(0).choice(np.flatnonzero(cells), 20, replace=False)
    columns = zip(("lon", "lat", "u", "v"), (*places(ds), *true), strict=True)
    first = inverted(background=background)
    second = inverted(xr.Dataset({key: ("point", a.ravel()[at]) for key, a in columns}))
    mapped = [mapped_alone(ds, at, true, km) for km in (10, 20, 40)]
    return {
        "background": first["E"] / better_part(pair(background)),
        "inside with it": first["inside"],
        "drifters": second["E"] / better_part(*mapped),
        "inside with them": second["inside"],
    }


def buoy_of(name: str) -> tuple[tuple, np.ndarray]:
    """The cell of a scene's moored buoy, and its (u or v, time) at the slices."""
    ds, buoy = load(name), load(f"{name}_buoy").swap_dims(obs="time")
    lon, lat = places(ds)
    apart = np.hypot(lon - buoy["lon"].values[0], lat - buoy["lat"].values[0])
    j, i = np.unravel_index(apart.argmin(), lon.shape)
    true = pair(buoy.interp(time=ds["time"], kwargs={"fill_value": "extrapolate"}))
    return (j, i), true


def at_buoy(name: str) -> dict[str, float]:
    """GOCI's chlorophyll against its buoy, on every slice."""
    (j, i), true = buoy_of(name)
    found = figures(load(name).velinv.invert().isel(y=j, x=i), true, np.ones(true.shape[1], bool))
    return {key: found[key] for key in ("E", "inside")}


def odd_against_even() -> dict[str, float]:
    """Two maps of Himawari's last 21 hours, which share no image."""
    ds = load("himawari_1h").isel(time=slice(30, None))
    water = (ds["sst"].count("time") >= 3).values
    even, odd = (pair(ds.isel(time=slice(k, None, 2)).velinv.invert())[:, 1:10] for k in (0, 1))
    both = np.isfinite(even + odd).all(axis=0) & water
    mean = (even + odd)[:, both] / 2
    return {
        "water with a value": float(both.sum() / (9 * water.sum())),
        "difference over speed": 2 * relative_error(even[:, both], mean),
        "rms speed": float(np.sqrt(2 * np.mean(mean**2))),
    }


@cache
def tide(cloud: float, spoilt: bool = False) -> np.ndarray:
    """E on each slice of a manufactured tide. If `spoilt`, the middle image is mostly noise."""
    ds = manufactured.tide(64, cloud=cloud)
    if spoilt:
        ds["c"][6] += np.random.default_rng(1).normal(size=ds["c"].shape[1:])
    return ds[["c"]].velinv.invert().velinv.score(ds, margin=2)["E"].values


def skill(ds: xr.Dataset) -> dict[str, float]:
    order = np.random.default_rng(0).permutation(ds.sizes["time"])
    records = {"skill": ds, "shuffled": ds.isel(time=order).assign_coords(time=ds["time"])}
    return {key: each.velinv.cross_validate()["skill"].item() for key, each in records.items()}


def table(title: str, rows: dict[str, dict[str, float]]) -> None:
    keys = list(next(iter(rows.values())))
    heading(title, "Scene", *keys)
    for name, found in rows.items():
        row(name, *found.values())
    if len(rows) > 3:
        row("Mean", *(float(np.mean([found[key] for found in rows.values()])) for key in keys))


def main(parts: list[str]) -> None:
    if "alone" in parts:
        for title, scenes in (
            ("Long steps. Targets: mean E 0.64, mean gain 0.85 to 1.3", LONG_STEPS),
            ("Hourly. Target: mean E 0.52", HOURLY),
            ("A tank. Target: inside 0.8 to 0.98", [("particles", "dye")]),
        ):
            table(title, {" ".join(scene): alone(*scene) for scene in scenes})
        print(
            "\nTargets at sea: inside 0.78 at least, and 0.85 to 0.94 on average; E where good 0.7."
        )
    if "helped" in parts:
        title = "Targets, mean and worst: background 0.9, 1.1; drifters 0.85, 1.05; inside 0.75"
        table(title, {name: helped(name) for name in HELPED})
    if "satellites" in parts:
        table("GOCI. Target: E 0.45", {k: at_buoy(k) for k in ("goci_tide", "goci_eddy")})
        table("Targets: 0.99, and 0.30 at 0.5 m/s or more", {"himawari_1h": odd_against_even()})
    if "manufactured" in parts:
        heading("A manufactured tide", "Case", "Measured", "Target")
        row("Clear, mean E", float(tide(0.0).mean()), 0.1)
        row("A quarter under cloud, mean E", float(tide(0.25).mean()), 0.2)
        far = (tide(0.0, True) / tide(0.0))[[0, -1]]
        row("One noisy image: E six slices away, over the clean record's", float(far.mean()), 1.03)
    if "peers" in parts:
        for group in (LONG_STEPS, HOURLY, [("goci_tide", "buoy"), ("goci_eddy", "buoy")]):
            table(
                "The best optical flow",
                {" ".join(each): best_optical_flow(*each) for each in group},
            )
    if "skill" in parts:
        records = {name: load(name) for name in ("goci_tide", "goci_eddy")}
        records["himawari_1h, last 21 hours"] = load("himawari_1h").isel(time=slice(30, None))
        table("cross_validate without seeds", {name: skill(ds) for name, ds in records.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    main(sys.argv[1:] or ["alone", "helped", "satellites", "manufactured", "peers", "skill"])
