"""From the raw maps of one slice or stretch to a `Problem`, with the checks that need the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import VelinvError
from ..numerics.filters import fill_nearest
from ..numerics.geometry import Array
from ..numerics.problem import Problem, Seeds, Status
from .fields import fills
from .fields.background import Regridder
from .fields.masks import MaskOrigin
from .fields.regridding import OwnTimes
from .fields.wind import WindSource
from .grid.metrics import Grid
from .seeds import SeedTable
from .time.pixels import synchronised

DEFAULT_WINDOW = 5
PHYSICAL = ("mu", "depth", "background_error")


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
    limits: tuple[fills.Range, ...] = ()
    mask: MaskOrigin | None = None
    wind: WindSource | None = None
    fahrenheit: tuple[int, ...] = ()
    fresh: bool = False
    analysis: bool = False

    def own_times(self, name: str) -> OwnTimes | None:
        """The times of an input that does not share the tracer's."""
        source = {"background": self.regrid, "wind": self.wind}.get(name[:-1])
        return source.times if source else None

    def problem(self, place: Place, raw: dict[str, list[Array]]) -> Problem:
        """`raw` has each input's maps over the window, or one map if it is not windowed."""
        sort, shape, now = (
            self.grid.layout.sort,
            self.grid.layout.shape,
            place.window.index(place.time),
        )
        maps: dict[str, Any] = {name: sort(raw[name][0]) for name in PHYSICAL if name in raw}
        tracers = self._tracers(raw)
        water = sort(np.array(raw.get("water", [[[True]]]), bool))
        if self.mask is not None:
            water = self.mask.checked(water, tracers)
        maps["water"] = water.any(axis=0) if place.stretch else water[min(now, len(water) - 1)]
        check_physical(maps)
        depth = np.asarray(maps.get("depth", np.ones((1, 1))), float)
        land = np.broadcast_to(~maps["water"] | ~(depth > 0), shape)
        tracers[~np.isfinite(tracers) | ~water | land | self.grid.broken] = np.nan
        faults = Status(0)
        for stack, limits, kind in zip(tracers, self.limits, self.kinds, strict=True):
            faults |= fills.clean(stack, limits, kind == "temperature")
        seconds = self.seconds[list(place.window)]
        if "delay" in raw:
            tracers, seconds = synchronised(tracers, seconds, sort(np.array(raw["delay"], float)))
        masked = self.mask is not None and self.mask.complete
        blank = np.isnan(tracers).all(axis=(0, 1)) & ~land
        if masked or len(place.window) == 1 or blank.all():
            blank = np.zeros(shape, bool)
        mu = maps.get("mu")
        if mu is not None and (np.isnan(mu) & np.isfinite(tracers).any(axis=(0, 1))).any():
            raise VelinvError("mu is NaN on water. Fill it, or pass mu=None to estimate it.")
        nominal, error = self.seconds[list(place.window)], maps.get("background_error")
        background, blind = (
            self.regrid and self.regrid.series(_parts(raw, "background"), nominal)
        ) or (None, None)
        windy = self.wind if place.stretch else None
        return Problem(
            self.grid.geometry,
            tracers,
            seconds - seconds[now],
            land.copy(),
            blank,
            np.where(depth > 0, depth, np.nan),
            None if mu is None else np.asarray(mu, float),
            self.seeds_near(place, seconds[now]),
            self._tendency(raw),
            background,
            self.conservative,
            not any(place.level),
            float(depth[depth > 0].mean()) if (depth > 0).any() else 1.0,
            instant=float(seconds[now]),
            masked=masked,
            background_error=None
            if error is None or background is None
            else fill_nearest(error * 1.0),
            coriolis=self.grid.coriolis,
            kinds=self.kinds,
            unused_depth=self.unused_depth,
            geostrophic=self.regrid is not None and self.regrid.geostrophic,
            faults=faults | (Status.ANALYSIS if self.analysis else Status(0)),
            background_blind=blind,
            wind=windy.series(_parts(raw, "wind"), nominal) if windy else None,
            wind_places=windy.places if windy else None,
            fahrenheit=self.fahrenheit,
            salinity=0.0 if self.fresh else Problem.salinity,
            analysis=self.analysis,
        )

    def seeds_near(self, place: Place, instant: float) -> Seeds:
        span = 0.0, 0.0
        width = min(len(place.window), DEFAULT_WINDOW) if place.stretch else len(place.window)
        if place.stretch:
            span = self.seconds[place.window[0]] - instant, self.seconds[place.window[-1]] - instant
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
    return np.array([raw[key] for key in (f"{name}0", f"{name}1") if key in raw], float).swapaxes(
        0, 1
    )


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
