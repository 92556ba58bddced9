"""`drift` and `ftle`: particles in any Dataset's velocity."""

from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.fields.regridding import extent
from ..inputs.limits import check_bytes
from ..inputs.options import positive
from ..inputs.time.asked import labels_at
from ..inputs.time.written import duration_seconds
from ..numerics.geometry import Array, Geometry, transform
from ..numerics.lagrangian import particles
from ..numerics.lagrangian.deformation import lyapunov_exponent
from ..outputs import result
from ..outputs.result import MEMBER
from ..outputs.variables import attributes
from .interval import Interval
from .sampling import Flow

_MOST_WINDAGE = 0.2  # A life raft has about 0.04.
_MOST_TIMES, _BYTES_A_PLACE = 1_000_000, 150  # Of a track.
_SCATTERED = 100  # Members that a `radius` gives to a flow that has none.
_TRIES = 30  # To draw a start that is on water.


def drift(
    ds: xr.Dataset,
    lon: Any,
    lat: Any,
    start: Any,
    duration: Any,
    step: Any,
    wind: Any,
    windage: Any,
    radius: Any,
    depth: Any,
) -> xr.Dataset:
    windage = positive("windage", windage, or_zero=True)
    if windage > _MOST_WINDAGE:
        raise VelinvError(f"windage is a share of the wind, such as 0.03 for 3%, not {windage:g}.")
    if (wind is None) == bool(windage):
        raise VelinvError(
            "wind and windage go together. Pass both, as in windage=0.03, or neither."
        )
    radius = positive("radius", radius, or_zero=True)
    depth = None if depth is None else positive("depth", depth, or_zero=True)
    interval, every = Interval.of(ds, start, duration, depth), abs(duration_seconds("step", step))
    grid, span = interval.flow.grid, interval.last - interval.first
    starts, count = _starts(interval, lon, lat), np.ceil(abs(span) / every - 1e-9)
    if count > _MOST_TIMES:
        raise VelinvError(
            f"That makes {count:,.0f} times, and {_MOST_TIMES:,} is the limit. Use a longer step."
        )
    members = interval.flow.u.sizes.get(MEMBER, 1)
    members = _SCATTERED if radius and members == 1 else members
    cure = "Use a longer step, or fewer starts."
    check_bytes(_BYTES_A_PLACE * count * len(starts) * members, "Keeping the tracks", cure)
    seconds = np.append(interval.first + np.sign(span) * every * np.arange(count), interval.last)
    flows = interval.flows(wind, windage)
    first = next(flows)
    _check_afloat(first.endings, starts, lon, lat)
    starts = _scattered(starts, radius, members, first.endings, grid.geometry)
    places, fates = particles.tracks(starts, chain([first], flows), seconds, grid.geometry)
    if (fates == particles.AT_A_POLE).any():
        raise VelinvError(
            "A track comes within a cell of the pole, where a grid of longitude and latitude "
            "cannot follow it. Put the flow on a polar stereographic grid."
        )
    eta, xi = (
        line.parameter(np.moveaxis(places[..., k], 0, -1))
        for k, line in enumerate(grid.geometry.axes)
    )
    dims = (MEMBER, "trajectory", "time")
    time = result.time_coordinate(labels_at(interval.timeline, seconds))
    out = xr.Dataset(
        attrs=result.global_attributes("Tracks of particles") | {"featureType": "trajectory"}
    )
    for key, values in grid.places(xi, eta).items():
        out[key] = dims, values, result.position_attributes(key, grid)
    out["fate"] = dims[:2], fates, attributes("fate", fates.dtype, grid.frame)
    numbers = np.arange(starts.shape[1], dtype="int32")
    out.coords["trajectory"] = (
        "trajectory",
        numbers,
        {"cf_role": "trajectory_id", "long_name": "particle"},
    )
    out.coords["time"] = xr.Variable("time", time.values, time.attrs, time.encoding)
    return _by_member(out.assign_attrs(velinv_windage=windage, velinv_radius=radius), interval.flow)


def ftle(ds: xr.Dataset, start: Any, duration: Any) -> xr.DataArray:
    interval = Interval.of(ds, start, duration, None)
    flow, geometry = interval.flow, interval.flow.grid.geometry
    cells, ends = (
        np.indices(geometry.shape).reshape(2, -1).T,
        np.array([interval.first, interval.last]),
    )
    members = flow.u.sizes.get(MEMBER, 1)
    check_bytes(_BYTES_A_PLACE * len(cells) * members, "The exponent", "Take fewer members.")
    starts = np.broadcast_to(cells, (members, *cells.shape))
    paths = particles.tracks(starts, interval.flows(), ends, geometry)[0]
    places = paths[-1].reshape(-1, *geometry.shape, 2)
    maps = np.array([lyapunov_exponent(each, ends[1] - ends[0], geometry) for each in places])
    out = flow.on_own_grid({"ftle": xr.DataArray(maps, dims=(MEMBER, *flow.grid.layout.dims))})
    out.coords["time"] = result.time_coordinate(labels_at(interval.timeline, ends[0]))
    return _by_member(out, flow)["ftle"].assign_attrs(duration_seconds=ends[1] - ends[0])


def _starts(interval: Interval, lon: Any, lat: Any) -> Array:
    """(particle, row or column), for degrees or, on a plane, x and y in the grid's units."""
    grid = interval.flow.grid
    try:
        x, y = (
            np.ravel(a) for a in np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        )
    except (TypeError, ValueError):
        x = y = np.empty(0)
    if not len(x) or not np.isfinite(x + y).all():
        raise VelinvError("lon and lat are numbers, or arrays of one length with no NaN.")
    xi, eta = grid.locate(x, y, grid.layout.sphere is not None)
    if (outside := np.isnan(xi)).any():
        raise VelinvError(
            f"The start ({x[outside][0]:g}, {y[outside][0]:g}) lies outside the flow's map, which "
            f"spans {extent(grid)}. Check its order and signs."
        )
    pairs = zip((eta, xi), grid.geometry.axes, strict=True)
    return np.array([line.index(place) for place, line in pairs]).T


def _cells_at(places: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The rows and the columns of the cells that some (particle, row or column) places lie in."""
    rows, columns = np.clip(np.floor(places + 0.5).astype(int), 0, np.array(shape) - 1).T
    return rows, columns


def _check_afloat(endings: Array, starts: Array, lon: Any, lat: Any) -> None:
    at_start = endings[:, *_cells_at(starts, endings.shape[1:])]
    if (dry := ((at_start > 0) & (at_start < particles.AT_A_POLE)).all(axis=0)).any():
        x, y = (np.ravel(a)[dry][0] for a in np.broadcast_arrays(lon, lat))
        raise VelinvError(
            f"The start ({x:g}, {y:g}) is on land, or where the flow has no velocity "
            f"({dry.sum()} of {len(starts)} are). Move it a cell or so out to sea."
        )


def _scattered(
    starts: Array, radius: float, members: int, endings: Array, geometry: Geometry
) -> Array:
    """(member, particle, row or column): starts with a normal error of `radius` m along each axis.

    The object is known to be afloat, so a start that falls on land is drawn again. A member's
    starts depend on its own number alone.
    """
    cells, shape = _cells_at(starts, geometry.shape), geometry.shape
    inverse = np.broadcast_to(geometry.inverse, (2, 2, *shape))[:, :, *cells]
    widths = np.array(
        [np.diff(line.edges)[k] for line, k in zip(geometry.axes, cells, strict=True)]
    )
    scattered = np.repeat(starts[None], members, axis=0)
    for member in range(members if radius else 0):
        random, waiting = np.random.default_rng(member), np.ones(len(starts), bool)
        land = endings[member % len(endings)] == particles.Fate.STRANDED
        for _ in range(_TRIES):
            east, north = radius * random.normal(size=(len(starts), 2)).T
            drawn = starts + (np.array(transform(inverse, east, north))[::-1] / widths).T
            afloat = waiting & ~land[_cells_at(drawn, shape)]
            scattered[member, afloat], waiting = drawn[afloat], waiting & ~afloat
            if not waiting.any():
                break
    return scattered


def _by_member(out: xr.Dataset, flow: Flow) -> xr.Dataset:
    count = out.sizes[MEMBER]
    if MEMBER not in flow.u.dims and count == 1:
        return out.isel({MEMBER: 0})
    own = flow.u.sizes.get(MEMBER) == count
    numbers = flow.u[MEMBER].values if own else np.arange(count, dtype="int32")
    return out.assign_coords({MEMBER: result.member_coordinate(numbers)})
