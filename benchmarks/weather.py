"""What a satellite would deliver of a model's clean temperature: images, passes or an analysis.

The errors are sized on Himawari's record, whose hourly images differ from their neighbours' mean as
they would under errors of 0.14 K at 2 km, 0.11 K at 6 km and 0.05 K at 50 km.
"""

import numpy as np
import scenes
import xarray as xr
from scipy import fft, ndimage

from xr_velinv.numerics.filters import fill_nearest

PASS_HOURS = (1, 2, 10, 13, 22)
CLOUD = 0.4


def cells_km(ds: xr.Dataset) -> np.ndarray:
    lon, lat = scenes.places(ds)
    narrowing = np.cos(np.radians(lat.mean()))
    steps = (np.hypot(np.diff(lon, axis=k) * narrowing, np.diff(lat, axis=k)) for k in (0, 1))
    return scenes.KM_PER_DEGREE * np.array([np.median(step) for step in steps])


def hours(ds: xr.Dataset | xr.DataArray) -> np.ndarray:
    return ((ds["time"] - ds["time"][0]) / np.timedelta64(1, "h")).values


def fields(random: np.random.Generator, ds: xr.Dataset, km: float, lasts: float = 0) -> np.ndarray:
    """(time, y, x) of unit variance, which is smooth over `km` and `lasts` some hours."""
    cell, shape = cells_km(ds), ds["sst"].shape
    padded = np.array(shape[1:]) + np.minimum(np.ceil(3 * km / cell).astype(int), 150)
    waves = np.ix_(*(2 * np.pi * fft.fftfreq(n, d) for n, d in zip(padded, cell, strict=True)))
    bell = np.exp(-(waves[0] ** 2 + waves[1] ** 2) * km**2 / 2)
    modes = fft.fft2(random.normal(size=(shape[0], *padded))) * bell / np.sqrt(np.mean(bell**2))
    maps = fft.ifft2(modes).real[:, : shape[1], : shape[2]]
    for k, link in enumerate(np.exp(-np.diff(hours(ds)) / lasts) if lasts else ()):
        maps[k + 1] = link * maps[k] + np.sqrt(1 - link**2) * maps[k + 1]
    return maps


def images(ds: xr.Dataset, seed: int) -> xr.DataArray:
    """Under cloud, with noise, the air's patches, and cold spots beside the cloud."""
    random = np.random.default_rng(seed)
    layers = ((0.8, 45, 12), (0.5, 14, 4), (0.33, 4, 1))
    thickness = sum(size * fields(random, ds, km, lasts) for size, km, lasts in layers)
    thickness -= np.quantile(thickness, 1 - CLOUD)
    error = 0.06 * min(1, 2 / cells_km(ds).mean()) * random.normal(size=thickness.shape)
    error += 0.04 * fields(random, ds, 5) + 0.035 * fields(random, ds, 35)
    error -= 0.6 * np.clip(1 + 2 * thickness, 0, 1) * (fields(random, ds, 7) - 0.3).clip(0) ** 2
    return (ds["sst"] + error).round(2).where(thickness <= 0).assign_attrs(ds["sst"].attrs)


def overcast(ds: xr.Dataset, seed: int) -> xr.DataArray:
    """A harder sky: 65% of lasting cloud, and sharp fronts masked as if they were cloud too.

    The images are misplaced and striped, warm in the afternoon, and cold under thin cloud.
    """
    random, cell, sea = np.random.default_rng(seed), cells_km(ds), ds["sst"].notnull().values
    maps = np.array([fill_nearest(each) for each in ds["sst"].values.astype(float)])
    layers = ((0.8, 70, 30), (0.4, 10, 3), (0.45, 2.5, 0.5))
    thickness = sum(size * fields(random, ds, km, lasts) for size, km, lasts in layers)
    steepness = np.hypot(*np.gradient(maps, *cell, axis=(1, 2)))
    masked = (steepness > np.quantile(steepness[sea], 0.93)) & (fields(random, ds, 20) > -0.5)
    maps = np.array(
        [ndimage.shift(a, random.normal(0, 0.7, 2) / cell, mode="nearest") for a in maps]
    )
    solar = (ds["time"].dt.hour.values + scenes.places(ds)[0].mean() / 15) % 24
    afternoon = np.exp(-(((solar - 14.5) / 3) ** 2))[:, None, None]
    maps += 0.7 * afternoon * (fields(random, ds, 30, 24) + 0.3).clip(0)
    maps -= 0.8 * (fields(random, ds, 15) - 1.3).clip(0)
    rows, columns = np.indices(maps.shape[1:])
    for image in maps:
        detectors = 0.05 * random.normal(size=16)
        image += detectors[np.floor(rows + random.normal(0.2, 0.1) * columns).astype(int) % 16]
    maps += 0.1 * min(1, 2 / cell.mean()) * random.normal(size=maps.shape)
    clear = sea & ~masked & (thickness <= np.quantile(thickness, 0.35))
    return ds["sst"].copy(data=np.where(clear, maps.round(2), np.nan))


def corrected(sst: xr.DataArray, scales: list[tuple[float, np.ndarray, float]]) -> np.ndarray:
    """Gap-free maps by successive corrections. A scale is (km, weights in time, least)."""
    seen, made = sst.notnull().values, np.full(sst.shape, float(sst.mean()))
    for km, weights, least in scales:
        sums = (np.tensordot(weights, a, 1) for a in (np.where(seen, sst - made, 0), seen * 1.0))
        misses, counts = (ndimage.gaussian_filter(a, km / cells_km(sst), axes=(1, 2)) for a in sums)
        made += misses / (counts + least)
    return made


def analysis(sst: xr.DataArray) -> xr.DataArray:
    """As a level-4 product makes it: means over days, sharper where the data are dense."""
    apart, scales = np.subtract.outer(hours(sst), hours(sst)) / 24, []
    for km, days, least in ((60, 3, 1e-4), (20, 2, 0.02), (7, 1, 0.1)):
        weights = np.exp(-0.5 * (apart / days) ** 2)
        scales += [(km, weights / weights.sum(axis=1, keepdims=True), least)]
    return sst.copy(data=corrected(sst, scales).round(2))


def view(ds: xr.Dataset, kind: str, seed: int = 0, sky=images) -> tuple[xr.Dataset, xr.Dataset]:
    """What a user holds, "hourly", as "passes", "nightly" or as an "analysis"; and the truth."""
    sst, sea = sky(ds, seed), ds["sst"].notnull().any("time").reset_coords(drop=True)
    hourly = np.median(np.diff(hours(ds))) < 1.5
    if hourly and kind in ("passes", "analysis"):
        sst = sst[sst["time"].dt.hour.isin(PASS_HOURS)]
        sst = sst.copy(data=sst + 0.1 * np.random.default_rng(seed).normal(size=(len(sst), 1, 1)))
    if kind == "analysis":
        sst = analysis(sst).where(sea)
    if hourly and kind in ("nightly", "analysis"):
        sst = sst[sst["time"].dt.hour == PASS_HOURS[0]]
    mask = (
        sea.astype("i1").drop_attrs().assign_attrs(flag_values=[0, 1], flag_meanings="land water")
    )
    level = {"processing_level": "L4" if kind == "analysis" else "L3"}
    return xr.Dataset({"sst": sst, "mask": mask}, attrs=level), ds.sel(time=sst["time"])


def cloudy_shelf(hours: tuple[int, ...], sky: int = 0) -> tuple[xr.Dataset, xr.Dataset]:
    """The shelf's images at some `hours` of each day, under one draw of the sky; and the truth."""
    whole = scenes.load("shelf_3h")
    seen = xr.Dataset({"sst": images(whole, sky), "mask": whole["depth"].notnull()})
    kept = np.isin(whole["time"].dt.hour, hours)
    return seen.isel(time=kept), whole.isel(time=kept)
