"""Files of one image each, as one lazy record: on their own grid, or resampled to a common one.

A satellite's pass comes in granules of a few minutes, and those become one image. The graph is
built by hand, since xarray's `concat` costs several times as much as opening a file does.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import names, units
from ..fields.fills import valid_range
from ..fields.masks import read_mask
from ..fields.tracers import tracer_candidates
from ..grid.layout import read_layout, unit_vectors
from ..products.quality import corrections, read_bias, read_quality
from ..products.times import polar_platform
from ..time.pixels import in_seconds
from .regions import Places, Region
from .resampling import Lattice, pixel_size, resampled

_DELAY = "sst_dtime"
_GRANULE, _PASS = np.timedelta64(11, "m"), np.timedelta64(35, "m")  # The longest of each.
_SHARED = 0.2  # Of the smaller one, that two granules of a pass may have in common.


@dataclass
class Granule:
    """One file's image, with no time dim. `field` is its first map."""

    source: str
    ds: xr.Dataset
    time: Any
    field: Any

    def places(self) -> Places:
        return Places(self.ds, self.field)


def on_their_grid(
    granules: list[Granule], varying: list[Any], time: xr.Variable, name: str
) -> xr.Dataset:
    """Granules that have the same variables at the same positions. `time` is like theirs."""
    first = granules[0].ds

    def share(one: Granule, other: Granule) -> float:
        seen = [np.isfinite(units.load(each.ds.variables[each.field])) for each in (one, other)]
        return float((seen[0] & seen[1]).sum() / max(min(map(np.sum, seen)), 1))

    groups = _passes(granules, share)
    readers = {
        key: [partial(_values, each.ds.variables[key]) for each in granules] for key in varying
    }
    maps = _stacked(granules, groups, readers, {key: first.variables[key] for key in varying}, {})
    dim = time.dims[0] if time.ndim else name
    coords = {name: xr.Variable(dim, np.array([granules[g[0]].time for g in groups]), time.attrs)}
    return (
        first.drop_vars(varying)
        .assign_coords(coords)
        .assign({k: _along(dim, *v) for k, v in maps.items()})
    )


def on_a_lattice(granules: list[Granule], region: Region | None, cell: float | None) -> xr.Dataset:
    """Granules at any positions. Their flags and biases are applied before they are resampled."""
    first, places = granules[0].ds, granules[0].places()
    if not places.pair:
        raise VelinvError(
            f"{granules[0].source} has no lon and lat, nor a CRS, so it cannot be put on another "
            "grid. Interpolate the files to one grid first."
        )
    middle = {dim: slice(max(n // 2 - 50, 0), n // 2 + 50) for dim, n in places.sizes.items()}
    cell = cell or float(
        f"{np.sqrt(pixel_size(*np.broadcast_arrays(*places.read(middle))).prod()):.3g}"
    )
    if not cell > 0:
        raise VelinvError(f"The pixels of {granules[0].source} have no size. Give a resolution.")
    lazy = first.chunk()  # So that its flags are named without being read.
    lattice, kept = (
        Lattice.over(region or _seen_twice(granules), cell),
        _to_resample(granules, lazy),
    )
    groups, token = _passes(granules, _shared_footprint), uuid.uuid4().hex
    graph: dict[Any, Any] = {
        (f"swath-{token}", k): (partial(_on_lattice, each, kept, lattice),)
        for k, each in enumerate(granules)
    }
    readers = {key: [(_layer, task, n) for task in graph] for n, key in enumerate(kept)}
    blank = np.broadcast_to(np.float32(0), (len(lattice.lat), len(lattice.lon)))
    like = {
        key: xr.Variable(
            ("lat", "lon"),
            blank,
            {k: v for k, v in first[key].attrs.items() if k in names.DESCRIPTIVE},
        )
        for key in kept
    }
    if _DELAY in like:
        like[_DELAY].attrs["units"] = "s"
    maps = _stacked(granules, groups, readers, like, graph)
    coords = {
        "time": np.array([granules[group[0]].time for group in groups]),
        **lattice.coords,
    }
    applied = ", ".join(corrections(lazy, (lazy[key] for key in kept)))
    attrs = first.attrs | ({names.APPLIED: applied} if applied else {})
    return xr.Dataset({key: _along("time", *each) for key, each in maps.items()}, coords, attrs)


def _to_resample(granules: list[Granule], first: xr.Dataset) -> list[Any]:
    """The maps that every granule has: its tracers first, and any current, height or wind."""
    dims, accepted = set(granules[0].places().sizes), read_quality(first, first[granules[0].field])
    flags = [] if accepted is None else str(accepted.name).split(", ")
    others = [
        name
        for name, each in first.data_vars.items()
        if name == _DELAY
        or names.HEIGHT.matches(name, each.attrs)
        or units.factor(units.units_of(each) or "m", "m/s")
    ]
    found = [
        name
        for name in dict.fromkeys([*tracer_candidates(first), *others])
        if name not in flags
        and name != "wind_speed"
        and {d for d, n in first[name].sizes.items() if n > 1} == dims
    ]
    for name in found:
        if lacking := next(
            (each.source for each in granules if name not in each.ds.variables), None
        ):
            warn(f"{name!r} is left out, since {lacking} lacks it.")
    if found := [name for name in found if all(name in each.ds.variables for each in granules)]:
        return found
    raise VelinvError(
        f"{granules[0].source} has no 2-D map that all the files share. Select one level."
    )


def _on_lattice(granule: Granule, kept: list[Any], lattice: Lattice) -> Array:
    """(map, y, x), from only those rows and columns of the granule that the lattice needs."""
    places, pad = granule.places(), 3 * np.degrees(lattice.cell / 6.4e6)
    box = Region(lattice.lon[0], lattice.lon[-1], lattice.lat[0] - pad, lattice.lat[-1] + pad)
    try:
        cut = places.cut(box, margin=4)
        if cut is None:
            return np.full((len(kept), len(lattice.lat), len(lattice.lon)), np.nan, np.float32)
        part = {
            dim: np.r_[tuple(parts)] if len(parts) > 1 else parts[0] for dim, parts in cut.items()
        }
        ds = granule.ds.isel(part).squeeze(
            [d for d, n in granule.ds.sizes.items() if n == 1], drop=True
        )
        maps = [_corrected(ds, ds[key]).transpose(*places.sizes).values for key in kept]
        lon, lat = np.broadcast_arrays(*places.read(part))
        return resampled(np.array(maps, float), lon, lat, lattice)
    except (OSError, RuntimeError) as error:
        raise _damaged(granule.source, error) from error


def _corrected(ds: xr.Dataset, field: xr.DataArray) -> xr.DataArray:
    if field.name == _DELAY:
        return units.in_memory(in_seconds(field))
    (low, high), accepted, bias = valid_range(field), read_quality(ds, field), read_bias(ds, field)
    values = units.in_memory(field)
    good = (values >= low) & (values <= high) & (True if accepted is None else accepted)
    if "l2p_flags" in ds.variables or names.MASK.find(ds):
        water = (
            read_mask(ds, None, field, read_layout(ds, field)) if min(field.shape) >= 4 else None
        )
        good &= True if water is None else water[0]
    return units.in_memory((values - (0 if bias is None else bias.fillna(0))).where(good))


def _seen_twice(granules: list[Granule]) -> Region:
    """The box outside which no more than one granule has pixels, and so no flow can be found."""
    extents = [
        found for each in granules if (found := Region.stated(each.ds) or each.places().extent())
    ]
    if not extents:
        raise VelinvError(f"{granules[0].source} has no valid lon and lat. Download it again.")
    turns = np.array([extents[0].eastward(np.array(each.west)) - each.west for each in extents])
    west, east, south, north = np.sort(np.array(extents) + np.outer(turns, [1, 1, 0, 0]), axis=0).T
    k = min(1, len(extents) - 1)
    if west[k] >= east[-1 - k] or south[k] >= north[-1 - k]:
        k = 0
    return Region(west[k], min(east[-1 - k], west[k] + 360), south[k], north[-1 - k])


def _passes(granules: list[Granule], share: Callable[[Granule, Granule], float]) -> list[list[int]]:
    """The numbers of the granules that make each image, in order of time.

    Those of a pass follow within minutes, for no longer than a pass lasts, and are one satellite's.
    Where that is not stated, they must have little in common. A file that is repeated is left out.
    """
    order = sorted(range(len(granules)), key=lambda k: granules[k].time)
    if not isinstance(granules[0].time, np.datetime64):
        return [[k] for k in order]
    times = np.array([granules[k].time for k in order])
    groups: list[list[int]] = []
    for run in np.split(np.array(order), np.flatnonzero(np.diff(times) > _GRANULE) + 1):
        brief = granules[run[-1]].time - granules[run[0]].time <= _PASS
        own: list[list[int]] = []
        for k in run.tolist():
            one = granules[k]
            twin = next((granules[n] for g in own for n in g if granules[n].time == one.time), None)
            if twin and twin.ds.variables[twin.field].equals(one.ds.variables[one.field]):
                warn(f"{one.source} repeats {twin.source}, and is left out.")
                continue
            home = next((g for g in own if brief and _follows(granules[g[-1]], one, share)), None)
            own.append([k]) if home is None else home.append(k)
        groups += own
    return groups


def _follows(last: Granule, one: Granule, share: Callable[[Granule, Granule], float]) -> bool:
    platform = polar_platform(one.ds)
    if platform is None or platform != polar_platform(last.ds):
        return False
    if last.time == one.time and _DELAY in one.ds.variables:  # A date's day and night.
        return False
    return bool(platform and last.time != one.time) or share(last, one) < _SHARED


def _shared_footprint(one: Granule, other: Granule) -> float:
    """The share of one granule's pixels that lie on the other."""
    points = []
    for places in (one.places(), other.places()):
        each = unit_vectors(*places.read(places.strides)).reshape(3, -1).T
        points.append(each[np.isfinite(each[:, 0])])
    small, large = sorted(points, key=len)
    if len(small) < 2:
        return 0.0
    tree = KDTree(large)
    step = np.median(tree.query(large[:: len(large) // 50 + 1], 2)[0][:, 1])
    return float(np.mean(tree.query(small[:: len(small) // 500 + 1])[0] < 0.75 * step))


def _stacked(
    granules: list[Granule],
    groups: list[list[int]],
    readers: dict[Any, list[Any]],
    like: dict[Any, xr.Variable],
    graph: dict[Any, Any],
) -> dict[Any, tuple[xr.Variable, da.Array]]:
    """For each variable, a chunk for each group. A pixel is that of the first granule to have it.

    `readers` give each granule's values. Where granules are joined, each pixel gets its own time.
    """
    token, lead = (
        uuid.uuid4().hex,
        granules[0].field if granules[0].field in like else next(iter(like)),
    )
    joined = any(len(group) > 1 for group in groups)
    if joined and _DELAY not in like:
        like = like | {
            _DELAY: xr.Variable(
                like[lead].dims, np.broadcast_to(np.float32(0), like[lead].shape), {"units": "s"}
            )
        }
        readers = readers | {
            _DELAY: [partial(np.zeros, like[lead].shape, np.float32)] * len(granules)
        }
    for key, tasks in readers.items():
        for k, task in enumerate(tasks):
            call = (_guarded, granules[k].source, task) if callable(task) else task
            graph[f"granule-{key}-{token}", k] = call
    found = {}
    for key, each in like.items():
        name, mosaic = f"passes-{key}-{token}", each.shape == like[lead].shape
        for n, group in enumerate(groups):
            group = group if mosaic else group[:1]
            late = [
                (granules[k].time - granules[group[0]].time) / np.timedelta64(1, "s")
                if key == _DELAY and len(group) > 1
                else 0
                for k in group
            ]
            parts, leads = ([(f"granule-{a}-{token}", k) for k in group] for a in (key, lead))
            graph[(name, n, *[0] * each.ndim)] = (
                _mosaic,
                parts,
                leads if len(group) > 1 else [],
                late,
                str(each.dtype),
            )
        found[key] = name, each
    return {
        key: (
            each,
            da.Array(graph, name, ((1,) * len(groups), *((n,) for n in each.shape)), each.dtype),
        )
        for key, (name, each) in found.items()
    }


def _along(dim: Any, like: xr.Variable, data: da.Array) -> xr.Variable:
    return xr.Variable((dim, *like.dims), data, like.attrs, like.encoding)


def _values(variable: xr.Variable) -> Array:
    return np.asarray(units.in_memory(variable).values)


def _guarded(source: str, read: Callable[[], Array]) -> Array:
    try:
        return read()
    except (OSError, RuntimeError) as error:
        raise _damaged(source, error) from error


def _damaged(source: str, error: Exception) -> VelinvError:
    return VelinvError(f"{source} is damaged ({error}). Download it again, or leave it out.")


def _layer(maps: Array, k: int) -> Array:
    return maps[k]


def _mosaic(parts: list[Array], leads: list[Array], late: list[float], dtype: str) -> Array:
    out = parts[0].astype(dtype)
    taken = np.isfinite(leads[0]) if leads else None
    for part, lead, seconds in zip(parts[1:], leads[1:], late[1:], strict=True):
        assert taken is not None
        new = np.isfinite(lead) & ~taken
        out[new], taken = part[new] + seconds if seconds else part[new], taken | new
    return out[None]
