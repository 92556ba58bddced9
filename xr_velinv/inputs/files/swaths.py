"""Images at any positions, decoded and then resampled to one lattice, as a lazy record."""

import operator
import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import limits, names, units
from ..fields import decoding, wind
from ..fields.tracers import tracer_candidates
from ..fields.velocity import frame_of
from ..products.quality import corrections, read_quality, unknown_flags
from ..time.pixels import in_seconds
from . import passes
from .passes import DELAY, Granule
from .regions import Region
from .resampling import Lattice, pixel_size, resampled

_MASK = "mask"
_PIXELS_AT_ONCE = 400_000
_BYTES_A_PIXEL = 200  # While it is decoded and resampled.


def lattice_for(
    granules: list[Granule], region: Region | None, cell: float | None, kept: Lattice | None
) -> Lattice:
    """That of a region and a cell. What they leave open is a `kept` lattice's, or the pixels'."""
    if not granules[0].places.pair:
        raise VelinvError(
            f"{granules[0].source} has no lon and lat, nor a CRS, so it cannot be put on another "
            "grid. Interpolate the files to one grid first."
        )
    if kept and region is None and cell in (None, kept.cell):
        return kept
    sizes = (size for each in granules if (size := _pixel(each)) > 0)
    cell = cell or (kept.cell if kept else next(sizes, None))
    if cell is None:
        raise VelinvError(f"The pixels of {granules[0].source} have no size. Give a resolution.")
    return Lattice.over(region or _seen_twice(granules), cell)


def on_a_lattice(
    granules: list[Granule], lattice: Lattice, one_grid: bool, outlined: bool
) -> xr.Dataset:
    """Each granule is masked, corrected and put in the first one's units before it is resampled.

    If they are `outlined`, a map says which cells each pass covers, cloudy or not.
    """
    first = wind.with_components(granules[0].ds.chunk())  # Its flags are named, and not read.
    kept = _to_resample(granules, first)
    masked = any(names.MASK.find(g.ds) or "l2p_flags" in g.ds.variables for g in granules)
    groups, token = passes.into_passes(granules, passes.shared_footprint), uuid.uuid4().hex
    graph: dict[Any, Any] = {}
    for k, each in enumerate(granules):
        variables, files = each.ds.variables, (each.source, granules[0].source)
        changes = {
            name: decoding.conversion(name, variables.get(name, first[name]), first[name], *files)
            for name in kept
        }
        graph[f"swath-{token}", k] = (partial(_Resampler(each, changes).onto, lattice),)
    layers = dict(enumerate(kept)) | ({len(kept): _MASK} if masked else {})
    layers |= {len(kept) + 1: names.FOOTPRINT} if outlined else {}
    readers = {key: [(operator.getitem, task, n) for task in graph] for n, key in layers.items()}
    like = {
        key: _like(lattice, {k: v for k, v in first[key].attrs.items() if k in names.DESCRIPTIVE})
        for key in kept
    }
    if DELAY in like:
        like[DELAY].attrs["units"] = "s"
    if masked:
        about = {"standard_name": "sea_binary_mask", names.COVERS: "all" if one_grid else "swaths"}
        like[_MASK] = _like(lattice, about, bool)
    if outlined:
        like[names.FOOTPRINT] = _like(lattice, {"long_name": "the cell lies on the swath"}, bool)
    maps = passes.stacked(granules, groups, readers, like, graph)
    coords = {"time": np.array([granules[group[0]].time for group in groups]), **lattice.coords}
    flags = {
        names.APPLIED: corrections(first, (first[key] for key in kept)),
        names.NOT_APPLIED: unknown_flags(first, first[kept[0]]),
    }
    attrs = first.attrs | {
        key: ", ".join(flag_names) for key, flag_names in flags.items() if flag_names
    }
    return xr.Dataset({key: passes.along("time", *a) for key, a in maps.items()}, coords, attrs)


@dataclass(frozen=True)
class _Resampler:
    """For one granule. `changes` names the maps that are wanted, with their changes of units."""

    granule: Granule
    changes: dict[Any, decoding.Conversion]

    def onto(self, lattice: Lattice) -> Array:
        """(map, y, x), then the share of water, and 1 on the swath. It is read in parts."""
        try:
            return self._part(lattice, np.inf)
        except (OSError, RuntimeError) as error:
            raise passes.damaged(self.granule.source, error) from error

    def _part(self, lattice: Lattice, pixels_before: float) -> Array:
        places = self.granule.places
        cut = places.cut(lattice.box, margin=4)
        if cut is None:
            return np.full((len(self.changes) + 2, *lattice.shape), np.nan, np.float32)
        part = {dim: np.r_[tuple(runs)] if len(runs) > 1 else runs[0] for dim, runs in cut.items()}
        pixels = float(np.prod([sum(run.stop - run.start for run in a) for a in cut.values()]))
        if _PIXELS_AT_ONCE < pixels < 0.9 * pixels_before and max(lattice.shape) > 1:
            axis, halves = lattice.halves()
            return np.concatenate([self._part(half, pixels) for half in halves], axis=axis + 1)
        limits.check_bytes(_BYTES_A_PIXEL * pixels, f"Resampling {self.granule.source}")
        ds = self.granule.ds.isel(part)
        ds = ds.squeeze([d for d, n in ds.sizes.items() if n == 1 and d not in cut], drop=True)
        ds = wind.with_components(ds.transpose(..., *places.sizes))
        water = decoding.water_of(ds, next(iter(self.changes)))
        maps = [
            units.load(in_seconds(ds[name]))
            if name == DELAY
            else decoding.decoded(ds, name, water, change)
            for name, change in self.changes.items()
        ]
        maps.append(np.full(maps[0].shape, np.nan) if water is None else water)
        maps.append(np.ones(maps[0].shape))
        lon, lat = np.broadcast_arrays(*places.read(part))
        return resampled(np.array(maps, float), lon, lat, lattice)


def _like(lattice: Lattice, attrs: dict[str, Any], kind: Any = np.float32) -> xr.Variable:
    return xr.Variable(("lat", "lon"), np.broadcast_to(kind(0), lattice.shape), attrs)


def _pixel(granule: Granule) -> float:
    """The size of its pixels in m, to three digits; NaN if its middle has no positions."""
    places = granule.places
    middle = {dim: slice(max(n // 2 - 50, 0), n // 2 + 50) for dim, n in places.sizes.items()}
    return float(f"{np.sqrt(pixel_size(*np.broadcast_arrays(*places.read(middle))).prod()):.3g}")


def _to_resample(granules: list[Granule], first: xr.Dataset) -> list[Any]:
    """The maps that every granule has: its tracers first, and any current, height or wind."""
    dims = set(granules[0].places.sizes)
    deep = [k for k, a in first.data_vars.items() if {d for d in a.dims if a.sizes[d] > 1} > dims]
    first = first.drop_vars(deep)
    maps = [k for k, a in first.data_vars.items() if dims <= set(a.dims)]
    others = [
        name
        for name in maps
        if name == DELAY
        or names.HEIGHT.matches(name, first[name].attrs)
        or units.factor(units.units_of(first[name]) or "m", "m/s")
        and name != "wind_speed"  # Without a direction, it only describes a temperature.
    ]
    candidates = [
        name for name in dict.fromkeys([*tracer_candidates(first), *others]) if name in maps
    ]
    flags = (read_quality(first, first[name]) for name in candidates[:1])
    judges = [name for flag in flags if flag is not None for name in str(flag.name).split(", ")]
    kept = []
    for name in [name for name in candidates if name not in judges]:
        lacking = [each.source for each in granules if name not in each.ds.variables]
        if frame_of(first[name]) == "grid" or wind.is_along_grid(first, first[name]):
            warn(f"{name!r} is left out, since it lies along a grid that resampling replaces.")
        elif lacking and name in granules[0].ds.variables:
            warn(f"{name!r} is left out, since {lacking[0]} lacks it.")
        else:
            kept.append(name)
    if not kept:
        raise VelinvError(
            f"{granules[0].source} has no 2-D map that all the files share. Select one level."
        )
    return kept


def _seen_twice(granules: list[Granule]) -> Region:
    """The box outside which no more than one granule has pixels, and so no flow can be found."""
    extents = [box for each in granules if (box := Region.stated(each.ds) or each.places.extent())]
    if not extents:
        raise VelinvError(f"{granules[0].source} has no valid lon and lat. Download it again.")
    turns = np.array([extents[0].eastward(np.array(each.west)) - each.west for each in extents])
    west, east, south, north = np.sort(np.array(extents) + np.outer(turns, [1, 1, 0, 0]), axis=0).T
    k = min(1, len(extents) - 1)
    if west[k] >= east[-1 - k] or south[k] >= north[-1 - k]:
        k = 0
    return Region(west[k], min(east[-1 - k], west[k] + 360), south[k], north[-1 - k])
