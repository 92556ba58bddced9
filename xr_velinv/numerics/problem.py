"""An inverse problem, as both methods receive it, and the codes they answer with."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np

from .geometry import Array, Box, Geometry, crop


class Flag(IntEnum):
    """What a velocity is worth. The values are stored in results, so they never change."""

    GOOD = 0
    LAND = 1
    GAP = 2
    UNCONSTRAINED = 3
    UNRELIABLE = 4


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
class Seeds:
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

    def __len__(self) -> int:
        return len(self.value)

    def of(self, u: Array, v: Array) -> Array:
        """What each observation measures of a velocity at its place."""
        return u * self.along_x + v * self.along_y

    def joined(self, other: "Seeds") -> "Seeds":
        return Seeds(
            *(np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        )

    def take(self, which: Array) -> "Seeds":
        return Seeds(*(getattr(self, f.name)[which] for f in fields(self)))


@dataclass(frozen=True)
class Wind:
    """The 10 m wind on its own grid: (time, y, x) `maps` of u + iv in m/s, in the output frame.

    `seconds` are on the record's clock, and `coriolis` is a map in 1/s.
    """

    seconds: Array
    maps: Array
    coriolis: Array


@dataclass(frozen=True)
class Problem:
    """Tracer maps around one instant, and all else that is known there.

    `tracers` is (tracer, time, y, x), NaN on land and in gaps. `seconds` is 0 at the instant,
    which is `instant` on the record's own clock. `land` is certain. `blank` is missing
    throughout, so land or a cloud that stayed; with a mask (`masked`) there is none.

    `depth`, `mu`, `coriolis` (1/s) and `background_error` (m/s) broadcast against a map, and are
    None when unknown. `background` is (u or v, time, y, x), at every slice or at one for all;
    if `geostrophic`, it has no tide and no wind drift. `background_blind` rises from 0 to 1 where
    it says nothing. `wind_places` is each cell's (row or column, y, x) on the grid of `wind`.
    The tracers numbered in `fahrenheit` are in those degrees, and `salinity` is the water's if no
    tracer gives it. An `analysis` is a gap-free mean over days, and no series of images.
    Each of `kinds` is "temperature", "salinity" or "". `surface` is false past the first level
    or member. `unused_depth` says that the data hold an uneven sea floor that was not passed.
    `faults` were mended in reading. A tracer that is `logged` has been replaced by its logarithm.
    """

    geometry: Geometry
    tracers: Array
    seconds: Array
    land: Array
    blank: Array
    depth: Array
    mu: Array | None
    seeds: Seeds
    tendency: Array | None = None
    background: Array | None = None
    conservative: bool = True
    surface: bool = True
    mean_depth: float = 1.0
    instant: float = 0.0
    masked: bool = False
    background_error: Array | None = None
    coriolis: Array | None = None
    kinds: tuple[str, ...] = ()
    unused_depth: bool = False
    geostrophic: bool = False
    faults: Status = Status(0)
    logged: tuple[bool, ...] = ()
    background_blind: Array | None = None
    wind: Wind | None = None
    wind_places: Array | None = None
    fahrenheit: tuple[int, ...] = ()
    salinity: float = 35.0
    analysis: bool = False

    @property
    def present(self) -> Array:
        """The tracers at the instant itself."""
        return self.tracers[:, np.abs(self.seconds).argmin()]

    @property
    def dry(self) -> Array:
        return self.land | self.blank

    @property
    def step(self) -> float:
        """The typical seconds between slices, by the time they fill; 0 for a lone slice.

        Passes that come in close pairs would make a median far too short.
        """
        steps = np.sort(np.diff(self.seconds))
        return float(steps[np.cumsum(steps) >= steps.sum() / 2][0]) if len(steps) else 0.0

    def afloat(self) -> "Problem":
        """Without the seeds that lie on land."""
        (y, x), seeds = self.geometry.axes, self.seeds
        return replace(self, seeds=seeds.take(~self.dry[y.cell(seeds.eta), x.cell(seeds.xi)]))

    def crop(self, box: Box) -> "Problem":
        geometry = self.geometry.crop(box)
        inside = geometry.x.holds(self.seeds.xi) & geometry.y.holds(self.seeds.eta)
        maps: dict[str, Any] = {name: crop(values, box) for name, values in self.maps().items()}
        return replace(self, geometry=geometry, seeds=self.seeds.take(inside), **maps)

    def maps(self) -> dict[str, Array]:
        """Every array that lies on the grid, by name."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {name: a for name, a in values.items() if isinstance(a, np.ndarray) and a.ndim >= 2}

    def take(self, slices: Array | slice) -> "Problem":
        """With only some of the slices."""
        background = self.background
        if background is not None and background.shape[1] > 1:
            background = background[:, slices]
        tracers, seconds = self.tracers[:, slices], self.seconds[slices]
        return replace(self, tracers=tracers, seconds=seconds, background=background)

    def around(self, k: int, width: int) -> "Problem":
        """The problem of slice `k`: the `width` slices about it, and the seeds among those."""
        count, now = len(self.seconds), self.seconds[k]
        if count == 1:
            return self
        first = max(min(k - (width - 1) // 2, count - width), 0)
        window, lag = self.take(slice(first, first + width)), self.seeds.seconds - now
        steps = np.nan_to_num(np.abs(lag)) / np.median(np.diff(self.seconds))
        seeds = replace(self.seeds, seconds=lag, age=self.seeds.age + steps)
        seeds = seeds.take(steps <= max(width / 2, 1))
        return replace(
            window, seconds=window.seconds - now, instant=self.instant + now, seeds=seeds
        )

    def clearest(self, width: int) -> int:
        """The middle slice, unless another has far more data among the `width` about it."""
        counts = np.isfinite(self.tracers).sum(axis=(0, 2, 3))
        about = np.convolve(counts, np.ones(width) / width, "full")[width // 2 :][: len(counts)]
        about, middle = counts + about, int(np.abs(self.seconds).argmin())
        return middle if about[middle] > 0.7 * about.max() else int(about.argmax())

    def has_pairs(self) -> bool:
        """Whether some tracer has contrast, and a few cells whose change is known at any time."""
        if self.tendency is not None:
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
            if self.tendency is None:
                usable = seen[self.seconds <= 0].any(0) & seen[self.seconds >= 0].any(0)
                usable &= seen.sum(0) >= 2
            else:
                usable = seen[0] & np.isfinite(self.tendency[k])
            if usable.sum() >= 9:
                if not is_flat(self.present[k]):
                    return Status(0)
                status = Status.FEATURELESS
        return status


def is_flat(field: Array) -> bool:
    """Whether a map has values, and they differ by no more than rounding."""
    values = field[np.isfinite(field)]
    return bool(values.size and np.ptp(values) <= 1e-12 * np.abs(values).max())
