"""An inverse problem, as both methods receive it, and the codes they answer with."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum, IntFlag
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .geometry import Array, Box, Geometry, crop
from .heights import Heights
from .lazy import lazy
from .measurements import Measurements
from .shore import Shore


class Flag(IntEnum):
    """How far a cell's velocity can be trusted. Results store these values: keep them."""

    GOOD = 0
    LAND = 1
    GAP = 2
    UNCONSTRAINED = 3
    UNRELIABLE = 4
    SHORE = 5


class Status(IntFlag):
    """What was wrong with a slice as a whole. Stored in results, like `Flag`."""

    FEATURELESS = 1
    NO_DATA = 2
    NO_USABLE_SEED = 4
    SEEDS_DROPPED = 8
    WEAK_ADVECTION = 16
    ALONG_CONTOUR_FLOW_UNKNOWN = 32
    NEGATIVE_MU = 64
    SEEDS_DISAGREE = 128
    SLICES_TOO_FAR_APART = 256
    IMAGE_LEFT_OUT = 512
    MOSTLY_UNCONSTRAINED = 1024
    DEPTH_IGNORED = 2048
    INTERPOLATED = 4096
    FILL_VALUES = 8192
    MIXED_UNITS = 16384
    IMPLAUSIBLE_SPEED = 32768
    ANALYSIS = 65536
    IMAGE_REPEATED = 131072
    STREAKED = 262144
    WIND_IGNORED = 524288
    CURRENT_OUTRUNS_IMAGES = 1048576
    FORECAST = 2097152


@dataclass
class Fitted:
    """What either method finds out about a slice as a whole."""

    status: Status
    mu: float = np.nan
    mu_error: float = np.nan
    order: int | str = 0
    time_degree: int = 0
    dropped: int = 0


@dataclass(frozen=True)
class Seeds(Measurements):
    """Observations, each of one velocity component along a unit vector of the output frame.

    `point` numbers the place, which two components share. `error` is 0 where none was given.
    `age` is the distance in time steps from the slices that it speaks for. `seconds` is its time
    on the problem's clock, or NaN if it holds at every slice.
    """

    point: Array
    xi: Array
    eta: Array
    along_x: Array
    along_y: Array
    value: Array
    error: Array
    age: Array
    seconds: Array

    @classmethod
    def none(cls) -> "Seeds":
        return cls(np.empty(0, int), *[np.empty(0)] * 8)

    def of(self, u: Array, v: Array) -> Array:
        """What each observation measures of a velocity at its place."""
        return u * self.along_x + v * self.along_y


@dataclass(frozen=True)
class Wind:
    """The 10 m wind on its own grid: (time, y, x) `maps` of u + iv in m/s, in the output frame.

    `seconds` are on the record's clock, and `coriolis` is a map in 1/s.
    """

    seconds: Array
    maps: Array
    coriolis: Array


@dataclass(frozen=True)
class Basin:
    """The grid, and the water on it. Each array broadcasts against a (y, x) map.

    `land` is certain. `blank` is missing from every image, and taken for land though it may be a
    cloud that stayed; with a mask (`masked`) there is none. If the real coastline was consulted,
    it makes the `sea` certain, and the blank cells `inland`. Sea that is `off_swath` was outside
    every image, and may be blank too. Blank cells that lie `offshore` are no coast, and a `barrier`
    is a cell of water that a narrow island or spit runs through.
    `depth` is in m, `coriolis` in 1/s and `longitude` in degrees.
    `unused_depth` says that the data hold an uneven sea floor that was not passed. `surface` is
    false past the first level or member. Under a free surface, `depths` has the depth at each
    slice. A sea that is not one layer has an even `depth`, and its true one as its `floor`.
    """

    geometry: Geometry
    land: Array
    blank: Array
    depth: Array
    mean_depth: float = 1.0
    masked: bool = False
    sea: Array | None = None
    inland: Array | None = None
    off_swath: Array | None = None
    coriolis: Array | None = None
    longitude: Array | None = None
    unused_depth: bool = False
    surface: bool = True
    depths: Array | None = None
    floor: Array | None = None
    offshore: Array | None = None
    barrier: Array | None = None

    @lazy
    def shore(self) -> Shore:
        """What the sea's flow cannot cross."""
        offshore, barrier = (False if a is None else a > 0 for a in (self.offshore, self.barrier))
        return Shore(self.geometry, self.land | self.blank & np.logical_not(offshore) | barrier)


@dataclass(frozen=True)
class Images:
    """The maps of the tracers around one instant, and what is known about them.

    `tracers` is (tracer, time, y, x), NaN on land and in gaps, and a ready-made `tendency` is
    (tracer, y, x) per second. `seconds` is 0 at the instant, which is `instant` on the record's own
    clock. That clock started `start_hour` hours after midnight UTC, if it has dates.

    Each of `kinds` is "temperature", "salinity" or "". The tracers numbered in `fahrenheit` are in
    those degrees, and one that is `logged` has been replaced by its logarithm. `salinity` is the
    water's if no tracer gives it. An `analysis` is a gap-free mean over days, and no series of
    images. `faults` were mended in reading.

    The answer is wanted `lag` seconds after the time that labels the instant's image, whose pixels
    were seen `delay` seconds after it.
    """

    tracers: Array
    seconds: Array
    instant: float = 0.0
    start_hour: float | None = None
    tendency: Array | None = None
    kinds: tuple[str, ...] = ()
    fahrenheit: tuple[int, ...] = ()
    logged: tuple[bool, ...] = ()
    salinity: float = 35.0
    analysis: bool = False
    faults: Status = Status(0)
    lag: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True)
class Forcing:
    """What the user knows of the mixing, the current and the wind. Anything unknown is None.

    The diffusivity `mu` in m2/s and `background_error` in m/s broadcast against a map. Diffusion
    is `conservative` unless the paper's form was asked for. `background` is (u or v, time, y, x),
    at every slice or at one for all; if `geostrophic`, it has no tide and no wind drift.
    `background_blind` rises from 0 to 1 where it says nothing. `wind_places` is each cell's
    (row or column, y, x) on the grid of `wind`. A background that varies is also known at the
    times `beyond` the images for which a forecast is wanted, on the record's clock.
    """

    mu: Array | None = None
    conservative: bool = True
    background: Array | None = None
    background_error: Array | None = None
    background_blind: Array | None = None
    geostrophic: bool = False
    wind: Wind | None = None
    wind_places: Array | None = None
    beyond: tuple[float, ...] = ()
    background_beyond: Array | None = None


_Piece = TypeVar("_Piece", Basin, Images, Forcing)


def with_maps(piece: _Piece, change: Callable[[Array], Array]) -> _Piece:
    """A piece of a problem, with a change made to every array of it that lies on the grid."""
    values = {f.name: getattr(piece, f.name) for f in fields(piece)}
    maps: dict[str, Any] = {
        name: change(a) for name, a in values.items() if isinstance(a, np.ndarray) and a.ndim >= 2
    }
    return replace(piece, **maps)


@dataclass(frozen=True)
class Problem:
    """All that is known around one instant. `measurements` has at most one of each kind."""

    grid: Basin
    images: Images
    forcing: Forcing
    measurements: tuple[Measurements, ...] = ()

    @property
    def seeds(self) -> Seeds:
        """The measured velocities."""
        return next((each for each in self.measurements if isinstance(each, Seeds)), Seeds.none())

    @property
    def heights(self) -> Heights | None:
        """None unless sea level was given. They may be empty, far from any pass."""
        return next((each for each in self.measurements if isinstance(each, Heights)), None)

    @property
    def is_measured(self) -> bool:
        """Whether anything measures the flow, besides the tracers and a background."""
        return any(self.measurements)

    @property
    def geometry(self) -> Geometry:
        return self.grid.geometry

    @property
    def tracers(self) -> Array:
        return self.images.tracers

    @property
    def seconds(self) -> Array:
        return self.images.seconds

    @property
    def instant(self) -> float:
        return self.images.instant

    @property
    def asked(self) -> float:
        """The time that the answer is wanted for, on the record's clock."""
        return self.instant - self.images.delay + self.images.lag

    def lead(self, seconds: Array | float) -> Array:
        """How many seconds some times lie after the last image, or (negative) before the first."""
        slack = abs(self.images.delay)
        return seconds - np.clip(seconds, self.seconds[0] - slack, self.seconds[-1] + slack)

    @property
    def present(self) -> Array:
        """The tracers at the instant itself."""
        return self.tracers[:, np.abs(self.seconds).argmin()]

    @property
    def dry(self) -> Array:
        return self.grid.land | self.grid.blank

    @property
    def cell(self) -> float:
        """The side in m of a square as large as a typical cell."""
        return float(np.sqrt(np.prod(self.geometry.spacing)))

    @property
    def step(self) -> float:
        """The typical seconds between slices; 0 for a lone slice."""
        return typical_step(np.diff(self.seconds))

    def with_grid(self, **changes: Any) -> "Problem":
        return replace(self, grid=replace(self.grid, **changes))

    def with_images(self, **changes: Any) -> "Problem":
        return replace(self, images=replace(self.images, **changes))

    def with_forcing(self, **changes: Any) -> "Problem":
        return replace(self, forcing=replace(self.forcing, **changes))

    def with_seeds(self, seeds: Seeds) -> "Problem":
        others = (each for each in self.measurements if not isinstance(each, Seeds))
        return replace(self, measurements=(seeds, *others))

    def afloat(self) -> "Problem":
        """The problem less the measurements that lie on land."""
        kept = (each.afloat(self.geometry, self.dry) for each in self.measurements)
        return replace(self, measurements=tuple(kept))

    def crop(self, box: Box) -> "Problem":
        geometry, cut = self.geometry.crop(box), partial(crop, box=box)
        return Problem(
            replace(with_maps(self.grid, cut), geometry=geometry),
            with_maps(self.images, cut),
            with_maps(self.forcing, cut),
            tuple(each.within(geometry) for each in self.measurements),
        )

    def take(self, slices: Array | slice) -> "Problem":
        """The problem with only some of its slices."""
        background = self.forcing.background
        if background is not None and background.shape[1] > 1:
            background = background[:, slices]
        fewer = self.with_images(tracers=self.tracers[:, slices], seconds=self.seconds[slices])
        depths = None if self.grid.depths is None else self.grid.depths[slices]
        return fewer.with_forcing(background=background).with_grid(depths=depths)

    def around(self, k: int, width: int) -> "Problem":
        """The problem of slice `k`: the `width` slices about it, and the seeds among those."""
        count, now = len(self.seconds), self.seconds[k]
        if count == 1:
            return self
        first = max(min(k - (width - 1) // 2, count - width), 0)
        near, lag = self.take(slice(first, first + width)), self.seeds.seconds - now
        steps = np.nan_to_num(np.abs(lag)) / np.median(np.diff(self.seconds))
        seeds = replace(self.seeds, seconds=lag, age=self.seeds.age + steps)
        near = near.with_images(seconds=near.seconds - now, instant=self.instant + now)
        return near.with_seeds(seeds.take(steps <= max(width / 2, 1)))

    def clearest(self, width: int) -> int:
        """The middle slice's number, or another's whose `width` neighbours have far more data."""
        counts = np.isfinite(self.tracers).sum(axis=(0, 2, 3))
        about = np.convolve(counts, np.ones(width) / width, "full")[width // 2 :][: len(counts)]
        about, middle = counts + about, int(np.abs(self.seconds).argmin())
        return middle if about[middle] > 0.7 * about.max() else int(about.argmax())

    def has_pairs(self) -> bool:
        """Whether a fit is possible: some tracer has contrast, and a few cells seen twice."""
        if self.images.tendency is not None:
            return not self.defect()
        for stack in self.tracers:
            seen = np.isfinite(stack)
            clear = np.flatnonzero(seen.any(axis=(1, 2)))
            pairs = (seen[clear[1:]] & seen[clear[:-1]]).sum()
            if pairs >= 9 and not all(is_flat(stack[k]) for k in clear):
                return True
        return False

    def defect(self) -> Status:
        """Why the tracers cannot be inverted at all, if they cannot."""
        status = Status.NO_DATA
        for k, stack in enumerate(self.tracers):
            seen = np.isfinite(stack)
            if self.images.tendency is None:
                usable = seen[self.seconds <= 0].any(0) & seen[self.seconds >= 0].any(0)
                usable &= seen.sum(0) >= 2
            else:
                usable = seen[0] & np.isfinite(self.images.tendency[k])
            if usable.sum() >= 9:
                if not is_flat(self.present[k]):
                    return Status(0)
                status = Status.FEATURELESS
        return status


def is_flat(field: Array) -> bool:
    """Whether a map has values, and they differ by no more than rounding."""
    values = field[np.isfinite(field)]
    return bool(values.size and np.ptp(values) <= 1e-12 * np.abs(values).max())


def typical_step(steps: Array) -> float:
    """The median of some intervals by the time that they fill; 0 if there are none.

    Passes that come in close pairs would make a plain median far too short.
    """
    steps = np.sort(steps)
    return float(steps[np.cumsum(steps) >= steps.sum() / 2][0]) if len(steps) else 0.0
