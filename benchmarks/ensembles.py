"""Members, and what follows from them: tracks, transports, forecasts and the resolved scale.

python benchmarks/ensembles.py [members] [forecast] [drifters] [speed] [SEED]

`inside` is the share of true values in the members' 90% interval or area.
"""

import sys
import tempfile
import time
import warnings
from datetime import timedelta

import calibration
import numpy as np
import pandas as pd
import scenes
import sky
import weather
import xarray as xr
from matplotlib.path import Path
from scipy import fft, ndimage

import xr_velinv
from xr_velinv.numerics.lagrangian.areas import ellipse

SEAS = [*sky.JET[1:], ("lebanon_1h", "hourly"), ("paria_1d", "nightly"), ("otranto_1d", "nightly")]
MEMBERS, HOUR = 40, np.timedelta64(1, "h")


def sea(name: str) -> xr.Dataset:
    return scenes.load(name).isel(calibration.JET_MIDDLE if name == "jet_1h" else {})


def judged_ends(tracks: xr.Dataset, lon: np.ndarray, lat: np.ndarray) -> list[tuple]:
    """Against true ends: whether each is inside, the mean's miss and the area's radius, in km."""
    last, rows = tracks.isel(time=-1), []
    east = scenes.KM_PER_DEGREE * (last["lon"].values - lon) * np.cos(np.radians(lat))
    for x, y in zip(east.T, scenes.KM_PER_DEGREE * (last["lat"].values - lat).T, strict=True):
        if np.isfinite(x).mean() >= 0.75:
            ring = ellipse(x, y, 0.9)
            area = np.sum(ring[0, :-1] * ring[1, 1:] - ring[0, 1:] * ring[1, :-1]) / 2
            inside = Path(ring.T).contains_point((0, 0))
            rows += [(inside, np.hypot(np.nanmean(x), np.nanmean(y)), np.sqrt(area / np.pi))]
    return rows


def summary(rows: list[tuple]) -> dict[str, float]:
    inside, miss, radius = np.transpose(rows)
    return {"inside": inside.mean(), "miss, km": np.median(miss), "radius, km": np.median(radius)}


def drifted(drawn: xr.Dataset, truth: xr.Dataset, hours: int) -> dict[str, float]:
    """Eighty particles at each of three times."""
    random, times, rows = np.random.default_rng(0), drawn["time"].values, []
    lon, lat = (a[scenes.scored(truth, "sst")[1]] for a in scenes.places(truth))
    times = times[times + hours * HOUR <= times[-1]]
    for start in times[np.linspace(0, len(times) - 1, 3).astype(int)]:
        some = random.choice(len(lon), 80)
        found, true = (
            a.velinv.drift(lon[some], lat[some], start, f"{hours}h") for a in (drawn, truth)
        )
        rows += judged_ends(found, true["lon"].values[:, -1], true["lat"].values[:, -1])
    return summary(rows)


def inside(members: xr.DataArray, true: xr.DataArray) -> np.ndarray:
    miss, spread = abs(members.mean("realization") - true), members.std("realization", ddof=1)
    return (miss < scenes.Z_90 * spread).values[miss.notnull().values]


def resolved_scale(out: xr.Dataset, truth: xr.Dataset) -> float:
    """The wavelength in m under which the true error has over half of the truth's energy."""
    size, true = truth.sizes["x"], scenes.pair(truth)
    rings = np.hypot(*np.ix_(*[fft.fftfreq(size, 1 / size)] * 2)).round().astype(int).ravel()

    def spectrum(flow: np.ndarray) -> np.ndarray:
        tapered = (flow - flow.mean(axis=(2, 3), keepdims=True)) * np.outer(*[np.hanning(size)] * 2)
        return np.bincount(rings, (abs(fft.fft2(tapered)) ** 2).sum(axis=(0, 1)).ravel())[
            1 : size // 2
        ]

    share = np.maximum.accumulate(spectrum(scenes.pair(out) - true) / spectrum(true))
    return (
        1e3 * size * weather.cells_km(truth).mean() / np.interp(0.5, share, np.arange(1, size // 2))
    )


def members(name: str, kind: str, seed: int) -> dict[str, float]:
    truth = sea(name)
    images, hourly = weather.view(truth, kind, seed)[0], name.endswith("1h")
    times = truth["time"].sel(time=slice(*images["time"].values[[0, -1]]))[:: 3 if hourly else 1]
    drawn, out = images.velinv.ensemble(MEMBERS, seed=1, at=times), images.velinv.invert(at=times)
    bars, then = (drawn["u"] - out["u"]) / out["u_error"], truth.sel(time=times)
    (lon, lat), wet = scenes.places(truth), scenes.scored(truth, "sst")[1]
    middles = np.argwhere(ndimage.binary_erosion(wet, np.ones((13, 1))))
    sections = [
        [(lon[k, i], lat[k, i]) for k in (j - 6, j + 6)]
        for j, i in np.random.default_rng(0).permutation(middles)[:40]
    ]
    means = [inside(drawn[k].mean("time"), then[k].mean("time").where(wet)) for k in "uv"]
    return {
        "mean off": float((bars.mean("realization") ** 2).mean() ** 0.5),
        "spread": float(bars.var("realization", ddof=1).mean() ** 0.5),
        **drifted(drawn, truth, 24),
        "inside, 48 h": drifted(drawn, truth, 48)["inside"] if hourly else np.nan,
        "transports": np.mean(
            [inside(*(a.velinv.transport(k) for a in (drawn, then))) for k in sections]
        ),
        "time means": np.concatenate(means).mean(),
        "scale, stated over true": float(out["effective_resolution"].median())
        / resolved_scale(out, then)
        if name == "jet_1h"
        else np.nan,
    }


def forecasts(seed: int) -> dict[str, dict[str, float]]:
    """The jet's passes stop three times, and its wind goes on."""
    truth, leads, rows = sea("jet_1h"), np.array([0, 12, 24, 48]), []
    images, cells = weather.view(truth, "passes", seed)[0], scenes.scored(truth, "sst")[1]
    for count in (11, 15, 19):
        times = images["time"].values[count - 1] + leads * HOUR
        out = images.isel(time=slice(count)).velinv.invert(
            at=times, wind=scenes.load("jet_1h_wind")
        )
        for k, now in enumerate(times):
            found, frozen = (
                scenes.figures(out.isel(time=n), scenes.pair(truth.sel(time=now)), cells)
                for n in (k, 0)
            )
            rows += [(found["E"], found["E"] / frozen["E"], found["off"])]
    means = np.reshape(rows, (3, len(leads), 3)).mean(axis=0)
    return {
        f"{lead} h": dict(zip(("E", "over frozen", "off"), row, strict=True))
        for lead, row in zip(leads, means, strict=True)
    }


def real_drifters(name: str) -> dict[str, float]:
    """Over three days, from an analysis alone. That has little skill, so this tests the area."""
    fixes, rows = scenes.load(f"{name}_drifters").to_dataframe(), []
    drawn = scenes.load(name).velinv.ensemble(MEMBERS, seed=1)
    for start in drawn["time"].values[:-3:2]:
        first, last = (fixes[fixes["time"] == start + hours * HOUR] for hours in (0, 72))
        both = first.merge(last, on="drifter", suffixes=("", "_end"))
        tracks = drawn.velinv.drift(both["lon"], both["lat"], start, "72h")
        rows += judged_ends(tracks, both["lon_end"].values, both["lat_end"].values)
    return summary(rows)


def speed() -> dict[str, float]:
    """Each ratio is of two warm runs, side by side."""
    from opendrift.models.oceandrift import OceanDrift
    from opendrift.readers.reader_netCDF_CF_generic import Reader

    def seconds(call) -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    images = xr_velinv.datasets.jet()[["sst", "mask"]]
    times = pd.date_range(images["time"].values[0], periods=25, freq="h")
    flow = images.isel(time=slice(7)).velinv.ensemble(1, at=times).isel(realization=0, drop=True)
    lon, lat = (
        np.random.default_rng(0).uniform(*flow[k].quantile([0.2, 0.8]).values, 10_000)
        for k in ("lon", "lat")
    )

    def opendrift(path: str) -> None:
        model = OceanDrift(loglevel=50)
        model.set_config("general:use_auto_landmask", False)
        model.set_config("environment:constant:land_binary_mask", 0)
        model.add_reader(Reader(path))
        model.seed_elements(lon, lat, time=times[0].to_pydatetime())
        model.run(duration=timedelta(hours=24), time_step=3600)

    with tempfile.TemporaryDirectory() as folder:
        flow.to_netcdf(path := f"{folder}/flow.nc")
        calls = (
            lambda: xr.load_dataset(path).velinv.drift(lon, lat, times[0], "24h"),
            lambda: opendrift(path),
        )
        ours, theirs = (min(seconds(call) for _ in range(2)) for call in calls)
    return {
        "32 members over invert": seconds(images.velinv.ensemble) / seconds(images.velinv.invert),
        "drift over OpenDrift": ours / theirs,
    }


def main(parts: list[str], seed: int) -> None:
    if "members" in parts:
        title = "Targets: mean off 0.25; spread 0.88 to 1.12; shares 0.83 to 0.95; scale 1.5"
        scenes.table(title, {" ".join(case): members(*case, seed) for case in SEAS})
    if "forecast" in parts:
        scenes.table("Targets: over frozen 0.93, 0.90, 0.80; off 0.75 to 1.25", forecasts(seed))
    if "drifters" in parts:
        title = "Real drifters after three days. Target: mean inside 0.82 to 0.96"
        scenes.table(title, {name: real_drifters(name) for name in calibration.DRIFTED})
    if "speed" in parts:
        scenes.table("Targets: 2, and 0.2", {"The sample jet": speed()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    words, numbers = ([a for a in sys.argv[1:] if a.isdigit() == k] for k in (False, True))
    main(words or ["members", "forecast", "drifters", "speed"], int(numbers[0]) if numbers else 0)
