"""One slice's inverse problem, as both methods receive it, and the codes they answer with."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum, IntFlag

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
    `age` is the distance from the slice in time, in time steps.
    """

    point: Array
    xi: Array
    eta: Array
    along_x: Array
    along_y: Array
    value: Array
    error: Array
    age: Array

    @classmethod
    def none(cls) -> "Seeds":
        return cls(np.empty(0, int), *[np.empty(0)] * 7)

    def __len__(self) -> int:
        return len(self.value)

    def of(self, u: Array, v: Array) -> Array:
        """What each observation measures of a velocity at its place."""
        return u * self.along_x + v * self.along_y

    def take(self, which: Array) -> "Seeds":
        return Seeds(*(getattr(self, f.name)[which] for f in fields(self)))


@dataclass(frozen=True)
class Problem:
    """Tracer maps around one instant, and all else that is known there.

    `tracers` is (tracer, time, y, x), NaN on land and in gaps; `seconds` is 0 at the instant.
    `land` is certain; `blank` is missing throughout the window, so land or a cloud that stayed.
    `depth` and `mu` broadcast against a map; `mu` is None when unknown. `surface` is false
    past the first level or member.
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

    @property
    def present(self) -> Array:
        """The tracers at the instant itself."""
        return self.tracers[:, np.abs(self.seconds).argmin()]

    @property
    def dry(self) -> Array:
        return self.land | self.blank

    def afloat(self) -> "Problem":
        """Without the seeds that lie on land."""
        (y, x), seeds = self.geometry.axes, self.seeds
        return replace(self, seeds=seeds.take(~self.dry[y.cell(seeds.eta), x.cell(seeds.xi)]))

    def crop(self, box: Box) -> "Problem":
        geometry = self.geometry.crop(box)
        inside = geometry.x.holds(self.seeds.xi) & geometry.y.holds(self.seeds.eta)
        names = ("tracers", "land", "blank", "depth", "mu", "tendency", "background")
        maps = {n: crop(getattr(self, n), box) for n in names if getattr(self, n) is not None}
        return replace(self, geometry=geometry, seeds=self.seeds.take(inside), **maps)  # type: ignore[arg-type]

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
