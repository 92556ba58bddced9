"""Everything that an inversion reads from a Dataset, and the cutting of it into problems."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..numerics.constants import HOUR
from ..numerics.geometry import Array
from ..numerics.heights import Heights
from . import names, sea_floor, units
from .fields.background import check_background, error_on_grid, read_background
from .fields.fills import valid_range
from .fields.masks import read_mask
from .fields.optional_maps import read_map
from .fields.tracers import is_fresh, read_tracers, tracer_candidates, tracer_depth, tracer_kind
from .fields.wind import read_wind
from .grid.metrics import Grid, read_grid
from .observations.sea_level import apart, read_sea_level
from .options import Options
from .products.levels import analysis_evidence
from .products.quality import read_bias, read_quality
from .reader import DEFAULT_NEIGHBOURS, PHYSICAL, Place, Reader, check_physical
from .seeds import SeedTable, read_seeds
from .tidy import tidy, tidy_forcing
from .time.asked import read_at
from .time.pixels import read_delays
from .time.timeline import Timeline, read_timeline
from .time.windows import Windows

_WINDOWED = ("tracer", "quality", "bias", "water", "delay", "footprint", "depth")


@dataclass(frozen=True)
class Scene:
    """The inputs, each with dims (some of the extra dims and time, y, x), and the slices wanted.

    `cutting` says which slices are solved together. If other times are wanted, `at` has them, and
    `slices` are the nearest to those.
    """

    ds: xr.Dataset
    tracers: list[xr.DataArray]
    timeline: Timeline
    extra: tuple[str, ...]
    slices: Array
    cutting: Windows
    inputs: dict[str, xr.Variable]
    reader: Reader
    at: Timeline | None = None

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

    @property
    def labels(self) -> xr.DataArray | None:
        """The times that are wanted."""
        labels = self.timeline.labels
        if self.at is not None:
            return self.at.labels
        return labels[self.slices] if labels is not None and self.timeline.dim else labels

    @property
    def seconds(self) -> Array:
        """The same on the record's clock, as a 1-D array."""
        return np.atleast_1d(
            self.timeline.seconds[self.slices] if self.at is None else self.at.seconds
        )

    def places(self) -> list[Place]:
        """Every slice, in the order of `lead`."""
        return self._places(self.slices)

    def other_sides(self) -> list[tuple[float, Place]]:
        """For each of `places`, the slice on the other side of its time, and that one's share."""
        _, others, shares = self.timeline.beside(self.seconds)
        return list(zip(cycle(shares.tolist()), self._places(others)))

    def windows(self) -> list[list[tuple[float, Place]]]:
        """For each of `places`, the windows that answer for it, with their weights."""
        place = cache(lambda level, window: Place(level, window[len(window) // 2], window, True))
        nearest, others, shares = self.timeline.beside(self.seconds)
        weights: list[dict[tuple[int, ...], float]] = [defaultdict(float) for _ in shares]
        for side, slices in ((1 - shares, nearest), (shares, others)):
            for by_window, share, held in zip(
                weights, side.tolist(), self.cutting.holding(slices), strict=True
            ):
                for weight, window in held if share else ():
                    by_window[tuple(window.tolist())] += share * weight
        return [
            [(weight, place(level, window)) for window, weight in by_window.items()]
            for level in np.ndindex(*(self.tracers[0].sizes[dim] for dim in self.extra))
            for by_window in weights
        ]

    def reaching(self, window: Place, wanted: Array) -> Place:
        """A window whose wind and background reach the seconds that are `wanted` of it."""
        first, last = self.timeline.seconds[[window.times[0], window.times[-1]]]
        beyond = np.unique(wanted[(wanted < first) | (wanted > last)])
        return replace(window, beyond=tuple(beyond.tolist()))

    def span(self, place: Place) -> tuple[float, float]:
        """The first and the last time at which a place needs the wind and the background."""
        times = *self.timeline.seconds[[place.times[0], place.times[-1]]].tolist(), *place.beyond
        return min(times), max(times)

    def _places(self, slices: Array) -> list[Place]:
        near = [tuple(each.tolist()) for each in self.cutting.around(slices)]
        asked = [None] * len(near) if self.at is None else self.seconds.tolist()
        return [
            Place(level, time, times, asked=when)
            for level in np.ndindex(*(self.tracers[0].sizes[dim] for dim in self.extra))
            for time, times, when in zip(np.atleast_1d(slices).tolist(), near, asked, strict=True)
        ]

    def indices(self, name: str, place: Place) -> list[tuple[int, ...]]:
        """Where along its leading dims an input is read for one slice or window."""
        level = dict(zip(self.extra, place.level, strict=True))
        dims, clock = self.inputs[name].dims[:-2], self.reader.own_times(name)
        times: Iterable[int] = (place.time,)
        if clock is not None:
            times = clock.covering(*self.span(place))
            times = () if name.startswith("wind") and not place.is_window else times
        elif name.startswith(_WINDOWED) and self.timeline.dim in dims:
            times = place.times
        return [tuple(level.get(str(dim), time) for dim in dims) for time in times]


def read_scene(
    ds: xr.Dataset, options: Options, seed_curve: Any = None, needs_rate: bool = True
) -> Scene:
    """Recognise and check the inputs. No tracer value is read."""
    ds, rates = tidy(ds), options.tendency
    background, sea_level = apart(options.background, options.sea_level)
    if sea_level is not options.sea_level:
        error = None if background is None else options.background_error
        options = replace(
            options, background=background, background_error=error, sea_level=sea_level
        )
    if options.background is not None:
        background = check_background(tidy_forcing(options.background, ds, "background"))
        options = replace(options, background=background)
    rates = [] if rates is None else list(rates) if isinstance(rates, list | tuple) else [rates]
    besides = (options.mu, options.bathymetry, options.mask, *rates)
    if options.tracer is None and needs_rate and not rates:  # No choice of tracer cures this.
        for name in tracer_candidates(ds, besides)[:1]:
            _window(options, read_timeline(ds, ds[name], ()), ds[name], 0, 1)
    tracers = read_tracers(ds, options.tracer, besides)
    first = tracers[0]
    grid = read_grid(ds, first, options.periodic, options.frame, options.grid)
    wraps_evenly = any(line.periodic and line.uniform for line in grid.geometry.axes)
    if options.order == "spectral" and not wraps_evenly:
        raise VelinvError(
            "order='spectral' needs an even, periodic axis. Pass periodic=True if the domain "
            "wraps round, or order=8."
        )
    timeline = read_timeline(ds, first, grid.layout.dims)
    slices, at, reach = timeline.select(options.time), None, timeline
    if options.at is not None:
        at = read_at(timeline, options.at)
        slices = np.asarray(timeline.beside(at.seconds)[0])
        reach = replace(timeline, seconds=np.append(timeline.seconds, at.seconds))
    extra = tuple(str(d) for d in first.dims if d not in (*grid.layout.dims, timeline.dim))
    window = 1
    if needs_rate or options.time_window:
        window = _window(options, timeline, first, len(rates), len(tracers))
    maps = _maps(ds, options, tracers, rates, grid)
    mask = read_mask(ds, options.mask, first, grid.layout)
    if mask is not None:
        maps["water"] = mask[0]
    if names.FOOTPRINT in ds and ds[names.FOOTPRINT].dims == first.dims:
        maps["footprint"] = ds[names.FOOTPRINT]
    if needs_rate and window > 1 and (delays := read_delays(ds, first)) is not None:
        maps["delay"] = delays
    order = (*extra, timeline.dim, *grid.layout.dims)
    inputs = {name: _arranged(array, order) for name, array in maps.items()}
    check_physical({k: units.load(v) for k, v in inputs.items() if k in PHYSICAL and not v.chunks})
    seeds, regrid, wind = SeedTable.none(), None, None
    if seed_curve is not None:
        levels = {dim: first[dim] for dim in extra}
        seeds = read_seeds(seed_curve, grid, timeline, levels, tracer_depth(first))
    if options.seed_window is not None:
        seeds = replace(seeds, reach=0.0)
    if options.background is not None:
        parts, regrid = read_background(options.background, first, grid, reach, slices)
        inputs |= _on_own_grid("background", parts, first, extra)
    if options.wind is not None:
        parts, wind = read_wind(tidy_forcing(options.wind, ds, "wind"), grid, reach, slices)
        inputs |= _on_own_grid("wind", parts, first, extra)
    analysis = options.analysis
    if analysis == "auto":
        analysis = all(analysis_evidence(ds, tracer) for tracer in tracers)
    reader = Reader(
        grid=grid,
        seconds=timeline.seconds,
        step=timeline.step if len(timeline.seconds) > 1 else HOUR,
        tracers=len(tracers),
        seeds=seeds,
        seed_window=options.seed_seconds,
        conservative=options.diffusion == "conservative",
        regrid=regrid,
        kinds=tuple(map(tracer_kind, tracers)),
        unused_depth=options.bathymetry is None and _fills_uneven_depth(ds),
        limits=tuple(map(valid_range, tracers)),
        mask=mask and mask[1],
        wind=wind,
        fahrenheit=tuple(k for k, tracer in enumerate(tracers) if units.is_fahrenheit(tracer)),
        fresh=is_fresh(tracers),
        analysis=bool(analysis),
        start_hour=timeline.start_hour,
        heights=None if sea_level is None else _heights(options, grid, timeline),
    )
    cutting = Windows.of_each_slice(timeline.seconds, window)
    if options.method == "variational" and window > 1 and not options.time_window:
        cells = len(tracers) * int(np.prod(grid.layout.shape))
        cutting = Windows.of_record(timeline.seconds, window, cells)
    scene = Scene(ds, tracers, timeline, extra, slices, cutting, inputs, reader, at)
    places = scene.places() if len(seeds.seeds) else []
    if places and not any(len(reader.seeds_near(p, timeline.seconds[p.time])) for p in places):
        raise VelinvError(
            "No usable seed: none was measured near the slices' times. Widen seed_window (for "
            "example '5D'), or drop the seeds' time to use them at every slice."
        )
    return scene


def _heights(options: Options, grid: Grid, timeline: Timeline) -> Heights:
    if options.discretisation == "flux" or not options.ocean_prior or options.time_degree:
        raise VelinvError(
            "Sea level belongs to the ocean prior's geostrophic flow. Leave it out, or leave out "
            "ocean_prior=False, the flux form and time_degree."
        )
    return read_sea_level(options.sea_level, grid, timeline)


def _on_own_grid(
    what: str, parts: list[xr.Variable], tracer: xr.DataArray, extra: tuple[str, ...]
) -> dict[str, xr.Variable]:
    """The inputs of a background or a wind. Any other dims of theirs must be the tracer's."""
    grid_dims = [f"{what}_{axis}" for axis in ("time", "y", "x")]
    others = [dim for dim in parts[0].dims if dim not in grid_dims]
    if any(dim not in extra or parts[0].sizes[dim] != tracer.sizes[dim] for dim in others):
        raise VelinvError(f"{what} has extra dims {tuple(others)}. Select one level.")
    order = [dim for dim in (*extra, *grid_dims) if dim in parts[0].dims]
    return {f"{what}{k}": part.transpose(*order) for k, part in enumerate(parts)}


def _fills_uneven_depth(ds: xr.Dataset) -> bool:
    """Whether the Dataset has a sea floor that is not flat, under a model of one layer."""
    layers = [ds.sizes[dim] for dim in ds.dims if names.VERTICAL.matches(dim, ds[dim].attrs)]
    for name in names.SEA_FLOOR.find(ds)[:1]:
        if ds[name].ndim == 2 and max(layers, default=1) == 1 and "hFacC" in ds.variables:
            depth = units.load(ds[name])
            return bool((depth > 0).any() and np.ptp(depth[depth > 0]) > 0.05 * np.nanmax(depth))
    return False


def _window(
    options: Options, timeline: Timeline, first: xr.DataArray, rates: int, tracers: int
) -> int:
    """The number of slices from which one rate of change is taken."""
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
    usual = max(DEFAULT_NEIGHBOURS, (options.time_degree or 0) + 1)
    window = options.time_window or min(usual, count)
    if window > count:
        raise VelinvError(f"time_window={window} is more than the {count} slices. Lower it.")
    if options.time_degree and options.time_degree >= window:
        raise VelinvError(f"time_degree must be less than the {window} slices of the window.")
    return window


def _maps(
    ds: xr.Dataset, options: Options, tracers: list[xr.DataArray], rates: list[Any], grid: Grid
) -> dict[str, xr.DataArray]:
    """The inputs that lie on the tracer's grid, by the names that `Reader` knows."""
    first = tracers[0]
    maps: dict[str, xr.DataArray | None] = {}
    for k, tracer in enumerate(tracers):
        maps[f"tracer{k}"], maps[f"quality{k}"] = tracer, read_quality(ds, tracer)
        maps[f"bias{k}"] = read_bias(ds, tracer)
    for k, rate in enumerate(rates):
        array = read_map(ds, rate, "tendency", first)
        if not set(grid.layout.dims) <= set(array.dims):
            raise VelinvError("tendency must be a map of dc/dt on the tracer's grid.")
        maps[f"tendency{k}"] = array * units.rate_factor(array, tracers[k])
    if options.mu is not None:
        maps["mu"] = read_map(ds, options.mu, "mu", first, "m^2/s")
    if options.background_error is not None:
        error = error_on_grid(options.background_error, options.background, first, grid)
        maps["background_error"] = read_map(ds, error, "background_error", first, "m/s")
    if options.bathymetry is not None:
        maps["depth"] = read_map(
            ds, sea_floor.on_the_grid(options.bathymetry, ds, first, grid), "bathymetry", first, "m"
        )
    return {name: array for name, array in maps.items() if array is not None}


def _arranged(array: xr.DataArray, order: tuple[Any, ...]) -> xr.Variable:
    """A variable with both horizontal dims last, of length 1 if it lacked them."""
    variable = array.variable.to_base_variable()
    missing = [dim for dim in order[-2:] if dim not in variable.dims]
    if missing:
        variable = variable.set_dims((*missing, *variable.dims))
    return variable.transpose(*(dim for dim in order if dim in variable.dims))
