"""Speed and memory, as ratios measured side by side. Name measures to run only those."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import dask
import manufactured
import numpy as np
import scenes
import xarray as xr
from scipy import fft
from tables import heading, row

import xr_velinv
from xr_velinv.inputs import limits

SETTINGS = {"mu": 0.01, "periodic": True}


def clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@cache
def example() -> xr.Dataset:
    ds = xr_velinv.datasets.mallier_maslowe()
    invert(ds)  # Compiles.
    return ds


def invert(ds: xr.Dataset) -> xr.Dataset:
    return ds.velinv.invert(time=ds["time"][2], **SETTINGS)


def resized(ds: xr.Dataset, n: int) -> xr.Dataset:
    """The same tracer on a finer grid, by Fourier interpolation."""
    size, fine = ds.sizes["x"], []
    for field in ds["c"].values:
        modes, padded = fft.rfft2(field, norm="forward"), np.zeros((n, n // 2 + 1), complex)
        padded[np.r_[: size // 2, -size // 2 : 0], : size // 2 + 1] = modes
        fine.append(fft.irfft2(padded, norm="forward"))
    return _on_grid(ds, np.array(fine), size / n)


def repeated(ds: xr.Dataset, n: int) -> xr.Dataset:
    """The same tracer side by side, so that detail grows with the pixels."""
    index = np.arange(n) % ds.sizes["x"]
    return _on_grid(ds, ds["c"].values[:, index[:, None], index], 1.0)


def _on_grid(ds: xr.Dataset, maps: np.ndarray, shrink: float) -> xr.Dataset:
    line = np.arange(maps.shape[-1]) * float(ds["x"][1]) * shrink
    coords = {"time": ds["time"]} | {k: (k, line, {"units": "m"}) for k in "yx"}
    return xr.Dataset({"c": (("time", "y", "x"), maps)}, coords)


def series(ds: xr.Dataset, count: int) -> xr.Dataset:
    """Example 1 stepped on, 0.01 s a slice."""
    from xr_velinv.datasets._paper import _Box

    box = _Box(ds.sizes["x"], float(ds["x"][1]) * ds.sizes["x"])
    states, flow = [box.forward(ds["c"].values[0])], (ds["u"].values, ds["v"].values)
    for _ in range(count - 1):
        states.append(
            box.advance(states[-1], lambda c: box.advect(c, *flow), 0.01 * box.squares, 0.01, 1.5)
        )
    times = xr.Dataset(
        coords={"time": ("time", 0.01 * np.arange(count), {"units": "s"}), "x": ds["x"]}
    )
    return _on_grid(times, np.array([box.backward(state) for state in states]), 1.0)


def real_scenes() -> None:
    """On one thread, with error bars, over TV-L1 on the clearest pair of the same images."""
    scenes.load("otranto_1d")[["sst"]].velinv.invert()  # Compiles.
    for name, target, whole in (
        ("himawari_1h", 1.5, True),
        ("goci_tide", 3, True),
        ("norkyst_1h", 4, False),
    ):
        ds = scenes.load(name)
        tracer = ds["sst" if "sst" in ds else next(iter(ds))]
        what = "each slice of the whole record" if whole else "one slice"
        times = ds["time"] if whole else ds["time"][[1]]
        _beside_tvl1(f"`{name}`, {what}", tracer, tracer.to_dataset(), times, target)


def cloudy_scenes() -> None:
    """As `real_scenes`, on records that are fitted at their full resolution."""
    import weather

    views = {
        f"The jet, {k}": weather.view(scenes.load("jet_1h"), k)[0] for k in ("hourly", "passes")
    }
    views["`hatteras_viirs`"], costs = scenes.load("hatteras_viirs")[["sst"]], []
    for (name, ds), target in zip(views.items(), (3, 8, 6), strict=True):
        costs.append(_beside_tvl1(f"{name}, each slice", ds["sst"], ds, ds["time"], target))
    with dask.config.set(num_workers=1):
        few = clock(views["The jet, hourly"].isel(time=slice(15)).velinv.invert)
    row(
        "The hourly jet's 145 slices, over 15 of them", costs[0] / few, "11 or less", f"{few:.1f} s"
    )


def _beside_tvl1(
    name: str, tracer: xr.DataArray, ds: xr.Dataset, times: xr.DataArray, target: float | None
) -> float:
    """Print a row, and return the seconds that all the `times` took."""
    import peers

    first = tracer.count(tracer.dims[1:]).rolling(time=2).min().argmax("time").item() - 1
    pair = peers.images(*tracer.values[first : first + 2])
    theirs = min(clock(lambda: peers.optical_flow_tvl1(*pair)) for _ in range(2))
    with dask.config.set(num_workers=1):
        ours = clock(lambda: ds.velinv.invert(time=times)) / times.size
    most = f"{target} or less" if target else ""
    row(f"{name}, over TV-L1", ours / theirs, most, f"{ours:.2f} s, {theirs:.2f} s")
    return ours * times.size


def growth() -> None:
    """A noisy tide, a quarter of it under cloud, under the ocean prior."""

    def cost(side: int, count: int) -> float:
        ds = manufactured.tide(side, count, cloud=0.25)[["c"]]
        with dask.config.set(num_workers=1):
            return clock(lambda: ds.velinv.invert(ocean_prior=True))

    cost(64, 13)  # Compiles.
    small = cost(64, 13)
    for name, size in (("pixels", (202, 13)), ("slices", (64, 130))):
        large = cost(*size)
        row(
            f"A cloudy scene with ten times the {name}",
            large / small,
            "13 or less",
            f"{large:.1f} s, {small:.1f} s",
        )


def dyes() -> None:
    """A noisy dye beside TV-L1; and with ten times its frames, or its pixels."""
    import dye

    def cost(ds: xr.Dataset) -> float:
        with dask.config.set(num_workers=1):
            return clock(ds.velinv.invert)

    ds = dye.filmed(0.03, 0.6, 13)[["c"]]
    long, wide = dye.filmed(0.03, 0.6, 130)[["c"]], dye.filmed(0.03, 0.6, 13, seen=202)[["c"]]
    cost(ds)  # Compiles.
    _beside_tvl1("A noisy dye, each frame", ds["c"], ds, ds["time"], None)
    # They take turns, so that a change in the machine's speed touches all three.
    small, *larger = np.min([[cost(each) for each in (ds, long, wide)] for _ in range(2)], axis=0)
    for name, large in zip(("frames", "pixels"), larger, strict=True):
        row(f"Ten times its {name}", large / small, "11 or less", f"{large:.1f} s, {small:.1f} s")


def sea_level() -> None:
    import weather

    ds, wind = weather.cloudy_shelf((3, 12, 21))[0], scenes.load("shelf_3h_wind")
    heights = [scenes.load(f"shelf_3h_{kind}") for kind in ("nadir", "swot")]
    with dask.config.set(num_workers=1):
        both, alone = (
            min(clock(lambda k=given: ds.velinv.invert(wind=wind, sea_level=k)) for _ in range(2))
            for given in (heights, None)
        )
    detail = f"{both:.1f} s, {alone:.1f} s"
    row("With tracks and swaths, over without", both / alone, "1.5 or less", detail)


def compiling() -> None:
    """The first inversion of a small real scene with an empty cache, less the second."""
    code = "import scenes; scenes.load('otranto_1d')[['sst']].velinv.invert()"
    with tempfile.TemporaryDirectory() as folder:
        settings = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        cold, warm = (
            clock(
                lambda: subprocess.run(
                    [sys.executable, "-c", code], check=True, capture_output=True, **settings
                )
            )
            for _ in range(2)
        )
    row("Seconds of compilation", cold - warm, "30 or less", f"{cold:.0f} s, {warm:.0f} s")


def characteristics() -> None:
    from scipy import ndimage
    from scipy.integrate import solve_ivp

    ds = example()
    seeds = ds.velinv.seed_curve(ds.attrs["seed_line"].reshape(2, 2))
    options = {"order": "spectral", "periodic": True, "time_window": 5, "time": ds["time"][2]}
    ds.velinv.characteristics(seeds, 0.01, **options)
    ours = clock(lambda: ds.velinv.characteristics(seeds, 0.01, **options))
    lines, d = ds.velinv.characteristics(seeds, 0.01, **options), ds.velinv.derivatives(**options)
    forcing = [d[f"c_t{k}"] - 0.01 * d[f"laplacian_{k}"] for k in "xy"]
    fields = [d[k] for k in ("c_x", "c_y", "c_xx", "c_xy", "c_yy")] + forcing
    splines = [ndimage.spline_filter(a.values, mode="grid-wrap") for a in fields]
    origin, step = np.array([ds["y"][0], ds["x"][0]]), float(ds["x"][1])

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        at = ((state[1::-1] - origin) / step)[:, None]
        x, y, xx, xy, yy, q_x, q_y = (
            ndimage.map_coordinates(a, at, prefilter=False, mode="grid-wrap")[0] for a in splines
        )
        u, v = state[2:]
        return np.array([y, -x, xy * u + yy * v + q_y, -xx * u - xy * v - q_x]) / np.hypot(x, y)

    def reference() -> None:
        for k, distance in enumerate(lines["distance"].values):
            for end in (np.nanmin(distance), np.nanmax(distance)):
                solve_ivp(
                    slope,
                    (0, end),
                    [seeds[name][k].item() for name in "xyuv"],
                    rtol=1e-8,
                    atol=1e-10,
                )

    theirs = clock(reference)
    row(
        "`solve_ivp` over `characteristics`",
        theirs / ours,
        "15 or more",
        f"{theirs:.1f} s, {ours:.2f} s",
    )


@cache
def tvl1() -> float:
    import peers

    pair = peers.images(*example()["c"].values[[1, 3]])
    return min(clock(lambda: peers.optical_flow_tvl1(*pair)) for _ in range(2))


def single() -> None:
    import peers

    ds = example()
    ours, pair = clock(lambda: invert(ds)), peers.images(*ds["c"].values[[1, 3]])
    detail = f"{ours:.1f} s with E = {invert(ds).velinv.score(ds)['E'].item():.2g}, {tvl1():.1f} s"
    row("`invert` on Example 1, over TV-L1", ours / tvl1(), "2.5 or less", detail)
    for name, method in (
        ("TV-L1", peers.optical_flow_tvl1),
        ("OpenCV's Farneback", peers.farneback),
        ("OpenCV's DIS", peers.dis),
    ):
        v, u = method(*pair) * float(ds["x"][1]) / 0.02
        error = (
            ds.assign(u=(("y", "x"), u), v=(("y", "x"), v))[["u", "v"]].velinv.score(ds)["E"].item()
        )
        row(
            f"{name}, over TV-L1", clock(lambda m=method: m(*pair)) / tvl1(), "", f"E = {error:.2g}"
        )


def slices() -> None:
    ds = series(example(), 40).chunk(time=1)

    def run(count: int, threads: int) -> float:
        out = ds.velinv.invert(time=ds["time"][:count], **SETTINGS)
        return clock(lambda: out.compute(scheduler="threads", num_workers=threads))

    few, many, shared = run(4, 1), run(40, 1), run(40, 2)
    row(
        "Each further slice, over TV-L1",
        (many - few) / 36 / tvl1(),
        "1 or less",
        f"{(many - few) / 36:.2f} s",
    )
    row(
        "40 slices on one thread, over two",
        many / shared,
        "1.6 or more",
        f"{many:.0f} s, {shared:.0f} s",
    )


def pixels() -> None:
    example()
    small = clock(lambda: invert(example()))
    for name, enlarge, periodic in (("finer", resized, True), ("wider", repeated, False)):
        ds = enlarge(example(), 1620)
        large = clock(
            lambda d=ds, p=periodic: d.velinv.invert(mu=0.01, periodic=p, time=d["time"][2])
        )
        row(
            f"1620 a side ({name}), over 512",
            large / small,
            "13 or less",
            f"{large:.0f} s, {small:.1f} s",
        )


def peak(ds: xr.Dataset, *flags: str) -> tuple[float, float]:
    """Peak memory in GB, and time, of the command line from zarr to zarr."""
    with tempfile.TemporaryDirectory() as folder:
        ds.chunk(time=1).to_zarr(f"{folder}/in.zarr", consolidated=False)
        command = [
            sys.executable,
            __file__,
            "--peak",
            "invert",
            f"{folder}/in.zarr",
            "-o",
            f"{folder}/out.zarr",
        ]
        start = time.perf_counter()
        said = subprocess.run(
            [*command, "--quiet", "--mu=0.01", "--periodic=true", *flags],
            capture_output=True,
            check=True,
        )
        return float(said.stdout.split()[-1]), time.perf_counter() - start


def own_peak() -> float:
    try:  # Unlike ru_maxrss, this does not count the parent's memory from before the fork.
        with open("/proc/self/status") as status:
            return (
                next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
                * 1024
                / 1e9
            )
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def memory() -> None:
    for name, enlarge in (("finer", resized), ("wider", repeated)):
        size, seconds = peak(enlarge(example(), 2048), "--time=4.1")
        row(f"Peak GB for one slice of 2048 a side ({name})", size, "2 or less", f"{seconds:.0f} s")
    expected = limits.working_bytes(2048**2, example().sizes["time"]) / 1e9
    small = peak(example().isel(x=slice(32), y=slice(32)), "--time=4.1")[0]
    row("That peak, less a tiny scene's, over the estimate", (size - small) / expected, "about 1")


def length() -> None:
    long = series(example(), 200)
    for counts in ((12, 120), (50, 200)):
        few, many = (peak(long.isel(time=slice(count)))[0] for count in counts)
        name = f"Peak memory for {counts[1]} slices, over {counts[0]}"
        row(name, many / few, "1.2 or less", f"{many:.2f} GB, {few:.2f} GB")


def largest() -> None:
    size, seconds = peak(repeated(example(), 4096), "--time=4.1")
    row("Peak GB for one slice of 4096 a side (wider)", size, "runs", f"{seconds:.0f} s")


def graph() -> None:
    ds = example()[["c"]].isel(time=0, drop=True).chunk()
    seconds = []
    for count in (1000, 10_000):
        long = ds.expand_dims(time=np.arange(count)).chunk(time=1)
        long["time"].attrs["units"] = "s"
        seconds.append(clock(lambda d=long: d.velinv.invert(**SETTINGS)))
    row(
        "Seconds to build the graph of 10,000 slices",
        seconds[1],
        "seconds",
        f"1,000 take {seconds[0]:.2f} s",
    )


def importing() -> None:
    ours, bare = (
        min(
            clock(lambda n=name: subprocess.run([sys.executable, "-c", f"import {n}"], check=True))
            for _ in range(7)
        )
        for name in ("xr_velinv", "xarray")
    )
    row(
        "`import xr_velinv`, over xarray", ours / bare, "1.5 or less", f"{ours:.2f} s, {bare:.2f} s"
    )


MEASURES = [
    real_scenes,
    cloudy_scenes,
    growth,
    dyes,
    sea_level,
    compiling,
    characteristics,
    single,
    slices,
    pixels,
    memory,
    length,
    graph,
    importing,
    largest,
]

if __name__ == "__main__":
    if sys.argv[1:2] == ["--peak"]:
        from xr_velinv.cli import main

        status = main(sys.argv[2:])
        print(own_peak())
        sys.exit(status)
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    heading("Speed and memory", "Measure", "Measured", "Target", "Detail")
    for measure in MEASURES:
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            measure()
