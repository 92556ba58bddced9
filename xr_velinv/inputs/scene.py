"""Everything that an inversion reads from a Dataset, and the cutting of it into problems."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..numerics.geometry import Array
from ..numerics.problem import Problem
from . import fields, units
from .background import Regridder, read_background
from .grid import Grid, read_grid
from .options import Options
from .seeds import SeedTable, read_seeds
from .timeline import Timeline, read_timeline

DEFAULT_WINDOW = 5
_HOUR = 3600.0


@dataclass(frozen=True)
class Place:
    """One slice: its index along the extra dims and time, and its window's time indices."""

    level: tuple[int, ...]
    time: int
    window: tuple[int, ...]


@dataclass(frozen=True)
class Reader:
    """Turns the raw maps of one slice into a `Problem`. It holds no data that grows with time."""

    grid: Grid
    seconds: Array
    step: float
    tracers: int
    seeds: SeedTable
    seed_window: float | None
    conservative: bool
    regrid: Regridder | None = None

    def problem(self, place: Place, raw: dict[str, list[Array]]) -> Problem:
        """`raw` has each input's maps over the window, or one map if it is not windowed."""
        sort, shape = self.grid.layout.sort, self.grid.layout.shape
        maps = {k: sort(v[0]) for k, v in raw.items() if k in ("water", "depth", "mu")}
        check_physical(maps)
        depth = np.asarray(maps.get("depth", np.ones((1, 1))), float)
        land = np.broadcast_to(~maps.get("water", np.ones((1, 1), bool)) | ~(depth > 0), shape)
        tracers = np.array([self._stack(raw, k) for k in range(self.tracers)], float)
        tracers[~np.isfinite(tracers) | land | self.grid.broken] = np.nan
        blank = np.isnan(tracers).all(axis=(0, 1)) & ~land
        if "water" in maps or len(place.window) == 1 or blank.all():
            blank = np.zeros(shape, bool)
        mu = maps.get("mu")
        if mu is not None and (np.isnan(mu) & np.isfinite(tracers).any(axis=(0, 1))).any():
            raise VelinvError("mu is NaN on water. Fill it, or pass mu=None to estimate it.")
        tendency = None
        if "tendency0" in raw:
            tendency = np.array([sort(raw[f"tendency{k}"][0]) for k in range(self.tracers)], float)
            tendency[~np.isfinite(tendency)] = np.nan
        background = None
        if self.regrid is not None:
            background = self.regrid(*(np.asarray(raw[f"background{k}"][0], float) for k in (0, 1)))
        return Problem(
            self.grid.geometry,
            tracers,
            self.seconds[list(place.window)] - self.seconds[place.time],
            land.copy(),
            blank,
            np.where(depth > 0, depth, np.nan),
            None if mu is None else np.asarray(mu, float),
            self.seeds_near(place),
            tendency,
            background,
            self.conservative,
            not any(place.level),
            float(depth[depth > 0].mean()) if (depth > 0).any() else 1.0,
        )

    def seeds_near(self, place: Place) -> Any:
        reach = self.seed_window or self.step * max(len(place.window) / 2, 1)
        return self.seeds.near(place.level, self.seconds[place.time], reach, self.step)

    def _stack(self, raw: dict[str, list[Array]], k: int) -> Array:
        stack = np.array(raw[f"tracer{k}"], float)
        if f"quality{k}" in raw:
            stack = np.where(raw[f"quality{k}"], stack, np.nan)
        return self.grid.layout.sort(stack)


@dataclass(frozen=True)
class Scene:
    """The inputs, each with dims (some of the extra dims and time, y, x), and the slices wanted."""

    ds: xr.Dataset
    tracers: list[xr.DataArray]
    timeline: Timeline
    extra: tuple[str, ...]
    slices: Array
    window: int
    inputs: dict[str, xr.Variable]
    reader: Reader

    @property
    def grid(self) -> Grid:
        return self.reader.grid

    @property
    def lead(self) -> dict[str, int]:
        """Sizes of the dims that the slices are laid out on."""
        sizes = {dim: self.tracers[0].sizes[dim] for dim in self.extra}
        return sizes | ({str(self.timeline.dim): self.slices.size} if self.slices.ndim else {})

    @property
    def lazy(self) -> bool:
        return any(tracer.chunks is not None for tracer in self.tracers)

    @property
    def alone(self) -> bool:
        """Whether there is only one slice to invert."""
        return all(size == 1 for size in self.lead.values())

    def at_middle(self) -> "Scene":
        return replace(self, slices=np.asarray(self.slices[self.slices.size // 2]))

    def places(self) -> list[Place]:
        """Every slice, in the order of `lead`."""
        windows = self.timeline.windows(self.slices, self.window).tolist()
        levels = np.ndindex(*(self.tracers[0].sizes[dim] for dim in self.extra))
        return [
            Place(level, time, tuple(window))
            for level in levels
            for time, window in zip(np.atleast_1d(self.slices).tolist(), windows, strict=True)
        ]

    def indices(self, name: str, place: Place) -> list[tuple[int, ...]]:
        """Where along its leading dims an input is read for one slice."""
        level = dict(zip(self.extra, place.level, strict=True))
        times = place.window if name.startswith(("tracer", "quality")) else (place.time,)
        dims = self.inputs[name].dims[:-2]
        return [tuple(level.get(str(dim), time) for dim in dims) for time in times]


def read_scene(
    ds: xr.Dataset, options: Options, seed_curve: Any = None, needs_rate: bool = True
) -> Scene:
    """Recognise and check the inputs. No tracer value is read."""
    rates = options.tendency
    rates = [] if rates is None else list(rates) if isinstance(rates, list | tuple) else [rates]
    besides = (options.mu, options.bathymetry, options.mask, *rates)
    if options.tracer is None and needs_rate and not rates:  # No choice of tracer cures this.
        for name in fields.tracer_candidates(ds, besides)[:1]:
            _window(options, read_timeline(ds, ds[name], ()), ds[name], 0, 1)
    tracers = fields.read_tracers(ds, options.tracer, besides)
    first = tracers[0]
    grid = read_grid(ds, first, options.periodic, options.frame, options.grid)
    if options.order == "spectral" and not any(
        a.periodic and a.uniform for a in grid.geometry.axes
    ):
        raise VelinvError(
            "order='spectral' needs an even, periodic axis. Pass periodic=True if the domain "
            "wraps round, or order=8."
        )
    timeline = read_timeline(ds, first, grid.layout.dims)
    slices = timeline.select(options.time)
    extra = tuple(str(d) for d in first.dims if d not in (*grid.layout.dims, timeline.dim))
    window = 1
    if needs_rate or options.time_window:
        window = _window(options, timeline, first, len(rates), len(tracers))
    maps = _maps(ds, options, tracers, rates, grid)
    order = (*extra, timeline.dim, *grid.layout.dims)
    inputs = {name: _arranged(array, order) for name, array in maps.items()}
    check_physical(
        {k: units.load(v) for k, v in inputs.items() if k in ("mu", "depth") and not v.chunks}
    )
    seeds, regrid = SeedTable.none(), None
    if seed_curve is not None:
        seeds = read_seeds(seed_curve, grid, timeline, {dim: first[dim] for dim in extra})
    if options.seed_window is not None:
        seeds = replace(seeds, reach=0.0)
    if options.background is not None:
        parts, regrid = read_background(options.background, grid, timeline, slices)
        for k, part in enumerate(parts):
            dims = (*order[:-2], *part.dims[-2:])
            if any(part.sizes[d] != first.sizes.get(d) for d in part.dims[:-2]):
                raise VelinvError(f"background has extra dims {part.dims[:-2]}. Select one level.")
            inputs[f"background{k}"] = _arranged(part, dims)
    step = timeline.step if len(timeline.seconds) > 1 else _HOUR
    conservative = options.diffusion == "conservative"
    reader = Reader(
        grid,
        timeline.seconds,
        step,
        len(tracers),
        seeds,
        options.seed_seconds,
        conservative,
        regrid,
    )
    scene = Scene(ds, tracers, timeline, extra, slices, window, inputs, reader)
    if seed_curve is not None and not any(len(reader.seeds_near(p)) for p in scene.places()):
        raise VelinvError(
            "No usable seed: none was measured near the slices' times. Widen seed_window (for "
            "example '5D'), or drop the seeds' time to use them at every slice."
        )
    return scene


def check_physical(maps: dict[str, Array]) -> None:
    """Depth and diffusivity cannot be negative."""
    if "mu" in maps and ((maps["mu"] < 0) | np.isinf(maps["mu"])).any():
        raise VelinvError("mu is negative or infinite. Pass 0 or more m2/s, or None to fit it.")
    if "depth" in maps and ((maps["depth"] < 0) & maps.get("water", True)).any():
        raise VelinvError(
            "bathymetry has negative depths. It is positive down and 0 on land: for an "
            "elevation, pass (-elevation).clip(min=0)."
        )


def _window(
    options: Options, timeline: Timeline, first: xr.DataArray, rates: int, tracers: int
) -> int:
    count = len(timeline.seconds)
    if rates:
        if rates != tracers:
            raise VelinvError(f"tendency must name one variable for each of the {tracers} tracers.")
        return 1
    if count == 1:
        raise VelinvError(
            f"{first.name!r} has one time slice, and the velocity comes from its change in time. "
            "Pass a Dataset of two or more slices (choose among them with time=), or name a "
            "ready-made rate with tendency=."
        )
    window = options.time_window or min(max(DEFAULT_WINDOW, (options.time_degree or 0) + 1), count)
    if window > count:
        raise VelinvError(f"time_window={window} is more than the {count} slices. Lower it.")
    if options.time_degree and options.time_degree >= window:
        raise VelinvError(f"time_degree must be less than the {window} slices of the window.")
    return window


def _maps(
    ds: xr.Dataset, options: Options, tracers: list[xr.DataArray], rates: list[Any], grid: Grid
) -> dict[str, xr.DataArray]:
    first = tracers[0]
    maps = {"water": fields.read_mask(ds, options.mask, first, grid.layout)[0]}
    for k, tracer in enumerate(tracers):
        maps[f"tracer{k}"], maps[f"quality{k}"] = tracer, fields.read_quality(ds, tracer)
    for k, rate in enumerate(rates):
        array = fields.read_map(ds, rate, "tendency", first)
        if not set(grid.layout.dims) <= set(array.dims):
            raise VelinvError("tendency must be a map of dc/dt on the tracer's grid.")
        maps[f"tendency{k}"] = array / units.rate_seconds(array)
    if options.mu is not None:
        maps["mu"] = fields.read_map(ds, options.mu, "mu", first, "m^2/s")
    if options.bathymetry is not None:
        depth = fields.read_map(ds, options.bathymetry, "bathymetry", first)
        maps["depth"] = depth * (units.factor(units.units_of(depth), "m") or 1)
    return {name: array for name, array in maps.items() if array is not None}


def _arranged(array: xr.DataArray, order: tuple[Any, ...]) -> xr.Variable:
    """A variable with both horizontal dims last, of length 1 if it lacked them."""
    variable = array.variable.to_base_variable()
    missing = [dim for dim in order[-2:] if dim not in variable.dims]
    if missing:
        variable = variable.set_dims((*missing, *variable.dims))
    return variable.transpose(*(dim for dim in order if dim in variable.dims))
