"""The paper's own problem under a camera: a diffusing dye, with noise and other faults.

python benchmarks/dye.py [noise] [physics] [patches] [cameras] [models] [SEED]

Each case is the middle frame, with default settings. `mu off` is the diffusivity's error over its
stated one plus 2%.
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scenes
import xarray as xr
from tables import heading, row

import xr_velinv

SIDE, SEEN = 96, 64  # Cells across the periodic sea, and across the part of it that is filmed.
CELL, SPEED, MU = 2.0, 0.2, 0.15  # m; m/s; and the diffusivity over their product.
_KY, _KX = np.meshgrid(
    *(2j * np.pi * each(SIDE) for each in (np.fft.fftfreq, np.fft.rfftfreq)), indexing="ij"
)


def _filtered(field: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return np.fft.irfft2(factor * np.fft.rfft2(field))


def _slopes(field: np.ndarray) -> np.ndarray:
    return _filtered(field, np.array([_KX, _KY]))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt((vectors**2).sum(axis=0).mean())


@cache
def _simulated(step: float, frames: int, physics: str, patch: bool, seed: int) -> np.ndarray:
    """(tracer, u, v or depth, time, y, x), in cells and at unit speed, by spectral derivatives."""
    rng, size = np.random.default_rng(seed), np.abs(_KX + 1j * _KY) * 64 / (2 * np.pi)
    spectrum = (size > 0) * np.exp(-((size / 4.5) ** 2)) / (size**2 + 2) ** 1.2
    first, second, start, heat = _filtered(rng.normal(size=(4, SIDE, SIDE)), spectrum)
    turning = [_unit(_slopes(each)[::-1] * [[[1]], [[-1]]]) for each in (first, second)]
    spreading = 0.3 * _unit(_slopes(second)) * (physics == "divergence")
    heat = 0.04 * heat / heat.std() * (physics == "source")
    (y, x), wave, beat = np.mgrid[:SIDE, :SIDE], 2 * np.pi / SIDE, 2 * np.pi / 8
    tide = 0.7 * (physics == "free surface")

    def state(t: float) -> tuple[np.ndarray, np.ndarray]:
        angle = 0.04 * t * (physics == "unsteady")
        transport = np.cos(angle) * turning[0] + np.sin(angle) * turning[1] + spreading
        transport[0] += tide * np.sin(wave * x) * np.cos(beat * t)
        depth = 1 - tide * wave / beat * np.cos(wave * x) * np.sin(beat * t)
        return transport / depth, depth

    def rate(c: np.ndarray, t: float) -> np.ndarray:
        (flow, depth), slopes = state(t), _slopes(c)
        mixing = _filtered(depth * slopes, np.array([_KX, _KY])).sum(axis=0) / depth
        if physics == "upwind":
            behind, ahead = (np.array([np.roll(c, k, 1), np.roll(c, k, 0)]) for k in (1, -1))
            slopes = np.where(flow > 0, c - behind, ahead - c)
        change = MU * mixing - (flow * slopes).sum(axis=0) + heat - 0.02 * c * (physics == "decay")
        return _filtered(change, size < 29)

    c = np.exp(-((x - 32) ** 2 + (y - 32) ** 2) / 50) if patch else start / start.std()
    stirring, out = 8.0 if patch else 20.0, []
    t = -stirring - step * (frames // 2)
    for span in [stirring] + [step] * (frames - 1):
        count = int(np.ceil(span / 0.25))
        for h in [span / count] * count:
            c, t = (
                c + h * rate(c + h / 2 * rate(c + h / 3 * rate(c, t), t + h / 3), t + h / 2),
                t + h,
            )
        flow, depth = state(t)
        out.append([c, *flow, depth])
    return np.array(out).swapaxes(0, 1)


def filmed(
    noise: float = 0.01,
    step: float = 1.0,
    frames: int = 9,
    physics: str = "",
    patch: bool = False,
    cell: float = CELL,
    seed: int = 0,
    seen: int = SEEN,
) -> xr.Dataset:
    """Frames `c` that move `step` cells, the true `u`, `v` and `mu`, and the `scored` cells.

    `noise` is a share of the dye's spread. A `patch` is compact, and its noise grows with it.
    """
    index = np.arange(seen) % SIDE
    c, u, v, depth = _simulated(step, frames, physics, patch, seed)[..., index[:, None], index]
    scored = np.pad(np.ones((seen - 8, seen - 8), bool), 4) & (not patch or c > 0.05 * c.max())
    size = np.hypot(c, c.max() / 5) if patch else c.std()
    c = c + noise * size * np.random.default_rng(seed + 1).normal(size=c.shape)
    axes = {
        "time": (frames, step * cell / SPEED, "s"),
        "y": (seen, cell, "m"),
        "x": (seen, cell, "m"),
    }
    maps = {"c": c, "u": SPEED * u, "v": SPEED * v, "scored": np.broadcast_to(scored, c.shape)}
    ds = xr.Dataset(
        {name: (tuple(axes), values) for name, values in maps.items()} | {"mu": MU * SPEED * cell},
        {k: (k, np.arange(n) * gap, {"units": unit}) for k, (n, gap, unit) in axes.items()},
    )
    if physics == "free surface":
        ds["depth"] = tuple(axes), 10 * depth, {"units": "m"}
    return ds


def photographed(ds: xr.Dataset, flicker: float = 0.0, vignette: float = 0.0) -> xr.Dataset:
    """In whole counts of 8 bits, under a light that flickers, and dims towards the corners."""
    light = 0.1 + 0.8 * (ds["c"] - ds["c"].min()) / (ds["c"].max() - ds["c"].min())
    light *= 1 - vignette * sum((2 * ds[k] / ds[k].max() - 1) ** 2 for k in "xy") / 2
    light *= 1 + flicker * np.random.default_rng(2).normal(size=(ds.sizes["time"], 1, 1))
    return ds.assign(c=(255 * light).round().astype("uint8"))


def thresholded(ds: xr.Dataset) -> xr.Dataset:
    """With 0 wherever the dye is under 4% of its peak."""
    return ds.assign(c=ds["c"].where(ds["c"] > 0.04 * ds["c"].max(), 0.0))


def solved(ds: xr.Dataset, **options: object) -> tuple[xr.Dataset, dict[str, float]]:
    """The middle frame's result, and its figures."""
    true = ds.isel(time=ds.sizes["time"] // 2)
    options |= {"bathymetry": ds["depth"]} if "depth" in ds else {}
    out = ds[["c"]].velinv.invert(time=true["time"], **options).squeeze()
    found = scenes.figures(out, scenes.pair(true), true["scored"].values)
    off = abs(out["mu"] - ds["mu"]) / (out["mu_error"] + 0.02 * ds["mu"])
    return out, found | {"mu": float(out["mu"] / ds["mu"]), "mu off": float(off)}


Scene = Callable[..., xr.Dataset]
_PATCH = partial(filmed, patch=True, frames=13, step=0.6)
_MODEL = partial(filmed, 0.0, 0.4, cell=2000.0)
PARTS: dict[str, dict[str, Scene]] = {
    "noise": {
        f"{noise:.1%} noise, {step} cells a frame": partial(filmed, noise, step)
        for step in (0.3, 1.5)
        for noise in (0.001, 0.01, 0.1)
    },
    "physics": {
        kind: partial(filmed, physics=kind) for kind in ("source", "divergence", "unsteady")
    },
    "patches": {
        "5% noise": partial(_PATCH, 0.05),
        "20% noise": partial(_PATCH, 0.2),
        "decay": partial(_PATCH, 0.05, physics="decay"),
        "a threshold": lambda **more: thresholded(_PATCH(0.05, **more)),
    },
    "cameras": {
        "8 bits": lambda **more: photographed(filmed(**more)),
        "flicker and vignette": lambda **more: photographed(filmed(**more), 0.02, 0.3),
    },
    "models": {kind: partial(_MODEL, physics=kind) for kind in ("free surface", "upwind")},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    seed = next((int(word) for word in sys.argv[1:] if word.isdigit()), 0)
    columns = "E", "inside", "off", "mu", "mu off"
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or PARTS:
        heading(part.capitalize(), "Case", *columns)
        for name, scene in PARTS[part].items():
            found = solved(scene(seed=seed))[1]
            row(name, *(found[k] for k in columns))
