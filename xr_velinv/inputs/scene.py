"""Everything that an inversion reads from a Dataset, and the cutting of it into problems."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..numerics.filters import fill_nearest
from ..numerics.geometry import Array
from ..numerics.problem import Problem
from . import fields, names, units
from .background import Regridder, error_on_grid, read_background
from .grid import Grid, read_grid
from .options import Options
from .seeds import SeedTable, read_seeds
from .timeline import Timeline, read_timeline

DEFAULT_WINDOW = 5
_HOUR = 3600.0
_EARTH_ROTATION = 7.2921e-5  # 1/s.
# A stretch of record covers two days, in which tides, inertial motion and the day's heating can
# be told from the eddies. It has between these numbers of slices, and no more cells than this.
_STRETCH_SECONDS, _STRETCH_SLICES, _STRETCH_CELLS = 48 * _HOUR, (9, 49), 4_200_000
_CHECKED = ("mu", "depth", "background_error")
_WINDOWED = ("tracer", "quality", "water", "background0", "background1")


@dataclass(frozen=True)
class Place:
    """One slice: its index along the extra dims and time, and its window's time indices.

    A `stretch` stands for all the slices of its window, and `time` is the middle one.
    """

    level: tuple[int, ...]
    time: int
    window: tuple[int, ...]
    stretch: bool = False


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
    kinds: tuple[str, ...] = ()
    unused_depth: bool = False

    def problem(self, place: Place, raw: dict[str, list[Array]]) -> Problem:
        """`raw` has each input's maps over the window, or one map if it is not windowed."""
        sort, shape = self.grid.layout.sort, self.grid.layout.shape
        maps: dict[str, Any] = {k: sort(raw[k][0]) for k in _CHECKED if k in raw}
        water = sort(np.array(raw.get("water", [[[True]]]), bool))
        now = place.window.index(place.time) if len(water) > 1 else 0
        maps["water"] = water.any(axis=0) if place.stretch else water[now]
        check_physical(maps)
        depth = np.asarray(maps.get("depth", np.ones((1, 1))), float)
        land = np.broadcast_to(~maps["water"] | ~(depth > 0), shape)
        tracers = np.array([self._stack(raw, k) for k in range(self.tracers)], float)
        tracers[~np.isfinite(tracers) | ~water | land | self.grid.broken] = np.nan
        blank = np.isnan(tracers).all(axis=(0, 1)) & ~land
        if "water" in raw or len(place.window) == 1 or blank.all():
            blank = np.zeros(shape, bool)
        mu = maps.get("mu")
        if mu is not None and (np.isnan(mu) & np.isfinite(tracers).any(axis=(0, 1))).any():
            raise VelinvError("mu is NaN on water. Fill it, or pass mu=None to estimate it.")
        tendency = None
        if "tendency0" in raw:
            tendency = np.array([sort(raw[f"tendency{k}"][0]) for k in range(self.tracers)], float)
            tendency[~np.isfinite(tendency)] = np.nan
        background, error, sphere = (
            self._background(raw),
            maps.get("background_error"),
            self.grid.layout.sphere,
        )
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
            instant=float(self.seconds[place.time]),
            masked="water" in raw,
            background_error=None
            if error is None or background is None
            else fill_nearest(np.asarray(error, float)),
            coriolis=None
            if sphere is None
            else 2 * _EARTH_ROTATION * np.sin(np.radians(fill_nearest(sphere[1]))),
            kinds=self.kinds,
            unused_depth=self.unused_depth,
            geostrophic=self.regrid is not None and self.regrid.geostrophic,
        )

    def seeds_near(self, place: Place) -> Any:
        instant, span = self.seconds[place.time], (0.0, 0.0)
        width = min(len(place.window), DEFAULT_WINDOW) if place.stretch else len(place.window)
        if place.stretch:
            span = self.seconds[place.window[0]] - instant, self.seconds[place.window[-1]] - instant
        reach = self.seed_window or self.step * max(width / 2, 1)
        return self.seeds.near(place.level, instant, reach, self.step, span)

    def _background(self, raw: dict[str, list[Array]]) -> Array | None:
        """(u or v, time, y, x). A time at which it is missing takes the nearest that is not."""
        if self.regrid is None:
            return None
        found: list[Array | None] = []
        pairs = np.array([raw["background0"], raw["background1"]], float).swapaxes(0, 1)
        for k, pair in enumerate(pairs):
            same = k and np.array_equal(pair, pairs[k - 1], equal_nan=True)
            found.append(found[-1] if same else self.regrid(*pair))
        known = np.flatnonzero([maps is not None for maps in found])
        if not len(known):
            return None
        nearest = [found[known[np.abs(known - k).argmin()]] for k in range(len(found))]
        steady = all(maps is nearest[0] for maps in nearest)
        return np.array(nearest[:1] if steady else nearest).swapaxes(0, 1)

    def _stack(self, raw: dict[str, list[Array]], k: int) -> Array:
        stack = np.array(raw[f"tracer{k}"], float)
        if f"quality{k}" in raw:
            stack = np.where(raw[f"quality{k}"], stack, np.nan)
        return self.grid.layout.sort(stack)


@dataclass(frozen=True)
class Scene:
    """The inputs, each with dims (some of the extra dims and time, y, x), and the slices wanted.

    `window` slices make a regression over time. `stretch` is the length and the margin of the
    stretches in which the variational method solves the record.
    """

    ds: xr.Dataset
    tracers: list[xr.DataArray]
    timeline: Timeline
    extra: tuple[str, ...]
    slices: Array
    window: int
    stretch: tuple[int, int]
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

    def stretches(self) -> list[Place]:
        """The stretch of each of `places`."""
        if self.stretch[0] == self.window:
            windows = self.timeline.windows(self.slices, self.window)
        else:
            windows = self.timeline.stretches(self.slices, *self.stretch)
        levels = np.ndindex(*(self.tracers[0].sizes[dim] for dim in self.extra))
        return [
            Place(level, window[len(window) // 2], tuple(window), True)
            for level in levels
            for window in windows.tolist()
        ]

    def indices(self, name: str, place: Place) -> list[tuple[int, ...]]:
        """Where along its leading dims an input is read for one slice."""
        level = dict(zip(self.extra, place.level, strict=True))
        dims = self.inputs[name].dims[:-2]
        times = (
            place.window
            if name.startswith(_WINDOWED) and self.timeline.dim in dims
            else (place.time,)
        )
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
    check_physical({k: units.load(v) for k, v in inputs.items() if k in _CHECKED and not v.chunks})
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
        tuple(map(fields.tracer_kind, tracers)),
        options.bathymetry is None and _fills_uneven_depth(ds),
    )
    stretch = window, 0
    if options.method == "variational" and window > 1 and not options.time_window:
        stretch = _stretch(timeline, window, len(tracers) * int(np.prod(grid.layout.shape)))
    scene = Scene(ds, tracers, timeline, extra, slices, window, stretch, inputs, reader)
    if seed_curve is not None and not any(len(reader.seeds_near(p)) for p in scene.places()):
        raise VelinvError(
            "No usable seed: none was measured near the slices' times. Widen seed_window (for "
            "example '5D'), or drop the seeds' time to use them at every slice."
        )
    return scene


def check_physical(maps: dict[str, Array]) -> None:
    """Depth, diffusivity and an error cannot be negative."""
    if "mu" in maps and ((maps["mu"] < 0) | np.isinf(maps["mu"])).any():
        raise VelinvError("mu is negative or infinite. Pass 0 or more m2/s, or None to fit it.")
    if "background_error" in maps:
        error = maps["background_error"]
        if (error <= 0).any() or np.isinf(error).any() or np.isnan(error).all():
            raise VelinvError("background_error is a standard deviation in m/s. Pass one above 0.")
    if "depth" in maps and ((maps["depth"] < 0) & maps.get("water", True)).any():
        raise VelinvError(
            "bathymetry has negative depths. It is positive down and 0 on land: for an "
            "elevation, pass (-elevation).clip(min=0)."
        )


def _fills_uneven_depth(ds: xr.Dataset) -> bool:
    """Whether the Dataset has a sea floor that is not flat, under a model of one layer."""
    layers = [ds.sizes[dim] for dim in ds.dims if names.VERTICAL.matches(dim, ds[dim].attrs)]
    for name in names.SEA_FLOOR.find(ds)[:1]:
        if ds[name].ndim == 2 and max(layers, default=1) == 1 and "hFacC" in ds.variables:
            depth = units.load(ds[name])
            return bool((depth > 0).any() and np.ptp(depth[depth > 0]) > 0.05 * np.nanmax(depth))
    return False


def _stretch(timeline: Timeline, window: int, cells: int) -> tuple[int, int]:
    """The length of a stretch, and of the margins that it shares with its neighbours."""
    wanted = int(np.clip(round(_STRETCH_SECONDS / timeline.step) + 1, *_STRETCH_SLICES))
    length = max(min(wanted, _STRETCH_CELLS // cells), window)
    margin = max(length // (4 if length == wanted else 8), window // 2)
    count = len(timeline.seconds)
    return (count, 0) if count <= length else (length, margin)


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
    if options.background_error is not None:
        error = error_on_grid(options.background_error, options.background, first, grid)
        maps["background_error"] = fields.read_map(ds, error, "background_error", first, "m/s")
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
