"""Files of one image each, as one lazy record.

A satellite's pass comes in granules of a few minutes, and those become one image. The graph is
built by hand, since xarray's `concat` costs several times as much as opening a file does.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import names, units
from ..grid.layout import unit_vectors
from ..products.times import polar_platform
from .regions import Places

DELAY = "sst_dtime"
_GRANULE, LONGEST_PASS = np.timedelta64(11, "m"), np.timedelta64(35, "m")
_SECOND = np.timedelta64(1, "s")
_SAMPLES = 2000  # A side, at which two granules are compared.
_SHARED = 0.2  # Of the smaller one, that two granules of a pass may have in common.


@dataclass
class Granule:
    """One file's image, with no time dim. `field` is its first map."""

    source: str
    ds: xr.Dataset
    time: Any
    field: Any

    @cached_property
    def places(self) -> Places:
        return Places(self.ds, self.field)

    def sample(self) -> Array:
        """That map, thinned if it is large."""
        field = self.ds.variables[self.field]
        steps = {d: slice(None, None, n // _SAMPLES + 1) for d, n in field.sizes.items()}
        return units.load(field.isel(steps))


def on_their_grid(
    granules: list[Granule], varying: list[Any], time: xr.Variable, name: str
) -> xr.Dataset:
    """Granules that have the same variables at the same positions. `time` is like theirs."""
    first = granules[0].ds

    def share(one: Granule, other: Granule) -> float:
        seen = [np.isfinite(each.sample()) for each in (one, other)]
        return float((seen[0] & seen[1]).sum() / max(min(map(np.sum, seen)), 1))

    groups = into_passes(granules, share)
    readers = {
        key: [partial(_values, each.ds.variables[key]) for each in granules] for key in varying
    }
    maps = stacked(granules, groups, readers, {key: first.variables[key] for key in varying}, {})
    dim = time.dims[0] if time.ndim else name
    coords = {name: xr.Variable(dim, np.array([granules[g[0]].time for g in groups]), time.attrs)}
    steady = first.drop_vars(varying).assign_coords(coords)
    return steady.assign({key: along(dim, *each) for key, each in maps.items()})


def into_passes(
    granules: list[Granule], share: Callable[[Granule, Granule], float]
) -> list[list[int]]:
    """The numbers of the granules that make each image, in order of time.

    Those of a pass follow within minutes, for no longer than a pass lasts. They are one
    satellite's, and have few pixels in common. A file that is repeated is left out.
    """

    def follows(k: int, one: Granule) -> bool:
        earlier, platform = granules[k], polar_platform(one.ds)
        day_and_night = earlier.time == one.time and DELAY in one.ds.variables
        alike = platform is not None and platform == polar_platform(earlier.ds)
        return alike and not day_and_night and share(earlier, one) < _SHARED

    order = sorted(range(len(granules)), key=lambda k: granules[k].time)
    if not isinstance(granules[0].time, np.datetime64):
        return [[k] for k in order]
    times = np.array([granules[k].time for k in order])
    groups: list[list[int]] = []
    for run in np.split(np.array(order), np.flatnonzero(np.diff(times) > _GRANULE) + 1):
        brief = granules[run[-1]].time - granules[run[0]].time <= LONGEST_PASS
        passes: list[list[int]] = []
        for k in run.tolist():
            one = granules[k]
            earlier = (granules[n] for group in passes for n in group)
            twin = next((each for each in earlier if each.time == one.time), None)
            if twin and np.array_equal(twin.sample(), one.sample(), equal_nan=True):
                warn(f"{one.source} repeats {twin.source}, and is left out.")
                continue
            home = next((g for g in passes if brief and all(follows(n, one) for n in g)), None)
            passes.append([k]) if home is None else home.append(k)
        groups += passes
    return groups


def shared_footprint(one: Granule, other: Granule) -> float:
    """The share of one granule's pixels that lie on the other."""
    points = []
    for places in (one.places, other.places):
        each = unit_vectors(*places.sample).reshape(3, -1).T
        points.append(each[np.isfinite(each[:, 0])])
    small, large = sorted(points, key=len)
    if len(small) < 2:
        return 0.0
    tree = KDTree(large)
    step = np.median(tree.query(large[:: len(large) // 50 + 1], 2)[0][:, 1])
    return float(np.mean(tree.query(small[:: len(small) // 500 + 1])[0] < 0.75 * step))


def stacked(
    granules: list[Granule],
    groups: list[list[int]],
    readers: dict[Any, list[Any]],
    like: dict[Any, xr.Variable],
    graph: dict[Any, Any],
) -> dict[Any, tuple[xr.Variable, da.Array]]:
    """For each variable, a chunk for each group. A pixel is that of the first granule to have it.

    `readers` give each granule's values. Where granules are joined, each pixel gets its own time.
    """
    token = uuid.uuid4().hex
    lead = granules[0].field if granules[0].field in like else next(iter(like))
    joined = any(len(group) > 1 for group in groups)
    if joined and DELAY not in like:
        shape = like[lead].shape
        zeros = xr.Variable(like[lead].dims, np.broadcast_to(np.float32(0), shape), {"units": "s"})
        like = like | {DELAY: zeros}
        readers = readers | {DELAY: [partial(np.zeros, shape, np.float32)] * len(granules)}
    for key, tasks in readers.items():
        for k, task in enumerate(tasks):
            call = (_guarded, granules[k].source, task) if callable(task) else task
            graph[f"granule-{key}-{token}", k] = call
    layers = {}
    for key, each in like.items():
        name, mosaic = f"passes-{key}-{token}", each.shape == like[lead].shape
        for n, group in enumerate(groups):
            group = group if mosaic else group[:1]
            late = [0.0] * len(group)
            if key == DELAY and len(group) > 1:
                late = [(granules[k].time - granules[group[0]].time) / _SECOND for k in group]
            parts, leads = ([(f"granule-{a}-{token}", k) for k in group] for a in (key, lead))
            task = _mosaic, parts, leads if len(group) > 1 else [], late, str(each.dtype)
            if names.COVERS in each.attrs or key == names.FOOTPRINT:
                task = _any_swath if key == names.FOOTPRINT else _any_land, parts
            graph[(name, n, *[0] * each.ndim)] = task
        layers[key] = name, ((1,) * len(groups), *((n,) for n in each.shape))
    return {
        key: (like[key], da.Array(graph, name, chunks, like[key].dtype))
        for key, (name, chunks) in layers.items()
    }


def along(dim: Any, like: xr.Variable, data: da.Array) -> xr.Variable:
    return xr.Variable((dim, *like.dims), data, like.attrs, like.encoding)


def _values(variable: xr.Variable) -> Array:
    return np.asarray(units.in_memory(variable).values)


def _guarded(source: str, read: Callable[[], Array]) -> Array:
    try:
        return read()
    except (OSError, RuntimeError) as error:
        raise damaged(source, error) from error


def damaged(source: str, error: Exception) -> VelinvError:
    return VelinvError(f"{source} is damaged ({error}). Download it again, or leave it out.")


def _any_swath(footprints: list[Array]) -> Array:
    return np.asarray(np.isfinite(footprints).any(axis=0, keepdims=True))


def _any_land(masks: list[Array]) -> Array:
    return np.asarray(~(np.array(masks) < 0.5).any(axis=0, keepdims=True))


def _mosaic(parts: list[Array], leads: list[Array], late: list[float], dtype: str) -> Array:
    """One variable of a pass. Each pixel is from the first granule whose lead map has it."""
    out = parts[0].astype(dtype)
    taken = np.isfinite(leads[0]) if leads else None
    for part, lead, seconds in zip(parts[1:], leads[1:], late[1:], strict=True):
        assert taken is not None
        new = np.isfinite(lead) & ~taken
        out[new], taken = part[new] + seconds if seconds else part[new], taken | new
    return out[None]
