"""From the raw maps of one slice or window to a `Problem`, with the checks that need the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import VelinvError
from ..numerics.filters import fill_nearest
from ..numerics.geometry import Array
from ..numerics.heights import Heights
from ..numerics.lazy import lazy
from ..numerics.problem import Basin, Forcing, Images, Problem, Seeds, Status
from .fields import coastline, fills
from .fields.background import Regridder
from .fields.masks import MaskOrigin
from .fields.regridding import OwnTimes
from .fields.wind import WindSource
from .grid.metrics import Grid
from .seeds import SeedTable
from .time.pixels import synchronised

DEFAULT_NEIGHBOURS = 5
PHYSICAL = ("mu", "depth", "background_error")


@dataclass(frozen=True)
class Place:
    """One slice: its index along the extra dims and time, and those of the `times` that are read.

    If it `is_window`, it stands for all of those times, and `time` is the middle one. `asked`
    is the time that the answer is wanted for, if not the slice's own. A window's `beyond` are those
    that are wanted outside it, which its wind and background must reach. Both are in seconds.
    """

    level: tuple[int, ...]
    time: int
    times: tuple[int, ...]
    is_window: bool = False
    asked: float | None = None
    beyond: tuple[float, ...] = ()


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
    limits: tuple[fills.Range, ...] = ()
    mask: MaskOrigin | None = None
    wind: WindSource | None = None
    fahrenheit: tuple[int, ...] = ()
    fresh: bool = False
    analysis: bool = False
    start_hour: float | None = None
    heights: Heights | None = None

    def own_times(self, name: str) -> OwnTimes | None:
        """The times of an input that does not share the tracer's."""
        source = {"background": self.regrid, "wind": self.wind}.get(name[:-1])
        return source.times if source else None

    def problem(self, place: Place, raw: dict[str, list[Array]]) -> Problem:
        """`raw` has each input's maps at the place's times, or one map if it is read once."""
        sort = self.grid.layout.sort
        shape = self.grid.layout.shape
        now = place.times.index(place.time)
        maps: dict[str, Any] = {
            name: sort(raw[name][min(now, len(raw[name]) - 1)]) for name in PHYSICAL if name in raw
        }
        tracers = self._tracers(raw)
        water = sort(np.array(raw.get("water", [[[True]]]), bool))
        if self.mask is not None:
            water = self.mask.checked(water, tracers)
        maps["water"] = water.any(axis=0) if place.is_window else water[min(now, len(water) - 1)]
        check_physical(maps)
        depth = np.asarray(maps.get("depth", np.ones((1, 1))), float)
        land = np.broadcast_to(~maps["water"] | ~(depth > 0), shape)
        tracers[~np.isfinite(tracers) | ~water | land | self.grid.broken] = np.nan
        faults = Status(0)
        for stack, limits, kind in zip(tracers, self.limits, self.kinds, strict=True):
            faults |= fills.clean(stack, limits, kind == "temperature")
        seconds = labelled = self.seconds[list(place.times)]
        if "delay" in raw:
            tracers, seconds = synchronised(tracers, seconds, sort(np.array(raw["delay"], float)))
        images = Images(
            tracers,
            seconds - seconds[now],
            float(seconds[now]),
            self.start_hour,
            self._tendency(raw),
            self.kinds,
            self.fahrenheit,
            salinity=0.0 if self.fresh else Images.salinity,
            analysis=self.analysis,
            lag=0.0 if place.asked is None else place.asked - labelled[now],
            delay=float(seconds[now] - labelled[now]),
            faults=faults | (Status.ANALYSIS if self.analysis else Status(0)),
        )
        basin = self._basin(place, tracers, land, depth, raw)
        forcing = self._forcing(place, raw, maps)
        if forcing.mu is not None and (np.isnan(forcing.mu) & np.isfinite(tracers)).any():
            raise VelinvError("mu is NaN on water. Fill it, or pass mu=None to estimate it.")
        measured = self.seeds_near(place, seconds[now]), self.heights_near(place)
        return Problem(basin, images, forcing, tuple(k for k in measured if k is not None))

    def _basin(
        self, place: Place, tracers: Array, land: Array, depth: Array, raw: dict[str, list[Array]]
    ) -> Basin:
        """Without a mask, cells that no image has are land, unless the coastline says otherwise."""
        masked, sphere = self.mask is not None and self.mask.complete, self.grid.layout.sphere
        seen = np.asarray(np.isfinite(tracers).any(axis=0))
        blank, sea, inland, off_swath = ~seen.any(axis=0) & ~land, None, None, None
        if masked or len(place.times) == 1 or blank.all():
            blank = np.zeros(land.shape, bool)
        if blank.any() and sphere is not None and coastline.is_cloudy(seen):
            sea = self._coastline[0] | coastline.lakes(~blank & ~land, self._coastline[1])
            inland = self._coastline[2] & blank & ~sea
            if "footprint" in raw:
                off_swath = sea & ~self.grid.layout.sort(np.any(raw["footprint"], axis=0))
                sea = sea & ~off_swath
            blank &= ~sea
        offshore = barrier = None
        if sphere is not None and self.grid.geometry.faces is None and place.is_window:
            offshore = self._coastline[0] if blank.any() else None
            if self.analysis or coastline.is_cloudy(seen):  # A model has a coast of its own.
                barrier = coastline.barriers(*sphere, land | blank, max(self.grid.geometry.spacing))
        return Basin(
            geometry=self.grid.geometry,
            land=land.copy(),
            blank=blank,
            depth=np.where(depth > 0, depth, np.nan),
            mean_depth=float(depth[depth > 0].mean()) if (depth > 0).any() else 1.0,
            masked=masked,
            sea=sea,
            inland=inland,
            off_swath=off_swath,
            coriolis=self.grid.coriolis,
            longitude=sphere and sphere[0],
            unused_depth=self.unused_depth,
            surface=not any(place.level),
            depths=self._depths(raw),
            offshore=offshore,
            barrier=barrier,
        )

    def _depths(self, raw: dict[str, list[Array]]) -> Array | None:
        """(time, y, x) in m, NaN where dry; None unless the depth changes from slice to slice."""
        depths = np.array(raw.get("depth", [0.0]), float)
        if not np.nan_to_num(depths - depths[0]).any():
            return None
        depths = np.broadcast_to(depths, (len(depths), *self.grid.layout.shape))
        return self.grid.layout.sort(np.where(depths > 0, depths, np.nan))

    @lazy
    def _coastline(self) -> Array:
        assert self.grid.layout.sphere is not None
        return coastline.sea_and_land(*self.grid.layout.sphere, min(self.grid.geometry.spacing))

    def _forcing(self, place: Place, raw: dict[str, list[Array]], maps: dict[str, Any]) -> Forcing:
        seconds, error = self.seconds[list(place.times)], maps.get("background_error")
        earlier = int(np.searchsorted(place.beyond, seconds[0]))
        within, beyond = slice(earlier, earlier + len(seconds)), None
        seconds = np.sort(np.append(seconds, place.beyond))
        series = self.regrid and self.regrid.series(_parts(raw, "background"), seconds)
        background, blind = series or (None, None)
        if place.beyond and background is not None and background.shape[1] > 1:
            background, beyond = background[:, within], np.delete(background, within, axis=1)
        wind = self.wind if place.is_window else None
        return Forcing(
            mu=np.asarray(maps["mu"], float) if "mu" in maps else None,
            conservative=self.conservative,
            background=background,
            background_error=None
            if error is None or background is None
            else fill_nearest(error * 1.0),
            background_blind=blind,
            geostrophic=self.regrid is not None and self.regrid.geostrophic,
            wind=wind.series(_parts(raw, "wind"), seconds) if wind else None,
            wind_places=wind.places if wind else None,
            beyond=place.beyond,
            background_beyond=beyond,
        )

    def heights_near(self, place: Place) -> Heights | None:
        return self.heights and self.heights.near(*self.seconds[[place.times[0], place.times[-1]]])

    def seeds_near(self, place: Place, instant: float) -> Seeds:
        span = 0.0, 0.0
        width = min(len(place.times), DEFAULT_NEIGHBOURS) if place.is_window else len(place.times)
        if place.is_window:
            span = self.seconds[place.times[0]] - instant, self.seconds[place.times[-1]] - instant
        reach = self.seed_window or self.step * max(width / 2, 1)
        return self.seeds.near(place.level, instant, reach, self.step, span)

    def _tendency(self, raw: dict[str, list[Array]]) -> Array | None:
        if "tendency0" not in raw:
            return None
        rates = np.array([raw[f"tendency{k}"][0] for k in range(self.tracers)], float)
        return self.grid.layout.sort(np.where(np.abs(rates) < fills.HUGE, rates, np.nan))

    def _tracers(self, raw: dict[str, list[Array]]) -> Array:
        """(tracer, time, y, x), less any bias, and NaN where the quality is too low."""
        tracers = np.array([raw[f"tracer{k}"] for k in range(self.tracers)], float)
        for k, stack in enumerate(tracers):
            if f"bias{k}" in raw:
                stack -= np.nan_to_num(np.array(raw[f"bias{k}"], float))
            if f"quality{k}" in raw:
                np.copyto(stack, np.nan, where=np.logical_not(raw[f"quality{k}"]))
        return np.ascontiguousarray(self.grid.layout.sort(tracers))


def _parts(raw: dict[str, list[Array]], name: str) -> Array:
    """(time, part, y, x) of an input that has one or two parts."""
    parts = [raw[key] for key in (f"{name}0", f"{name}1") if key in raw]
    return np.array(parts, float).swapaxes(0, 1)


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
