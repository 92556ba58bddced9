"""`drift` and `ftle`: particles in any Dataset's velocity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._errors import VelinvError, warn
from ..inputs.fields.regridding import extent
from ..inputs.fields.wind import read_wind
from ..inputs.limits import available_memory
from ..inputs.options import positive
from ..inputs.tidy import tidy_forcing
from ..inputs.time.asked import duration_seconds, labels_at, on_the_clock
from ..inputs.time.timeline import Timeline, read_timeline
from ..numerics.geometry import Array
from ..numerics.lagrangian import particles
from ..numerics.lagrangian.deformation import lyapunov_exponent
from ..outputs import result
from ..outputs.result import MEMBER
from ..outputs.variables import attributes
from .sampling import Flow

_MOST_BYTES = 1e9  # Of the velocity that is read at once.
_MOST_WINDAGE = 0.2  # A life raft has about 0.04.


@dataclass(frozen=True)
class _Interval:
    """A flow from one time to another, which may be earlier, in seconds on its own `timeline`."""

    flow: Flow
    timeline: Timeline
    first: float
    last: float

    @classmethod
    def of(cls, ds: xr.Dataset, start: Any, duration: Any) -> "_Interval":
        flow, seconds = Flow.read(ds, "The flow", None), duration_seconds("duration", duration)
        timeline = read_timeline(flow.u.to_dataset(name="u"), flow.u, flow.grid.layout.dims)
        others = [dim for dim in flow.u.dims[:-2] if dim not in (timeline.dim, MEMBER)]
        if wide := [dim for dim in others if flow.u.sizes[dim] > 1]:
            raise VelinvError(
                f"The flow has the dim {wide[0]!r}. Select one, as in .isel({wide[0]}=0)."
            )
        u, v = (each.isel(dict.fromkeys(others, 0)) for each in (flow.u, flow.v))
        if timeline.labels is None:  # A flow with no time is steady, on any clock.
            dated = not isinstance(start, int | float | np.number)
            zero = np.datetime64("2000-01-01", "ns") if dated else 0.0
            timeline = Timeline(
                None,
                xr.DataArray(zero, name="time", attrs={} if dated else {"units": "s"}),
                np.zeros(1),
            )
        if (first := on_the_clock(timeline, "start", start)).size != 1:
            raise VelinvError("start is one time. Make a call for each.")
        interval = cls(replace(flow, u=u, v=v), timeline, first.item(), first.item() + seconds)
        interval._check_span()
        return interval

    def _check_span(self) -> None:
        ends = np.array([self.timeline.seconds.min(), self.timeline.seconds.max()])
        for what, time in (("start is", self.first), ("duration ends at", self.last)):
            if len(self.timeline.seconds) > 1 and not ends[0] - 1e-3 <= time <= ends[1] + 1e-3:
                asked, low, high = labels_at(self.timeline, np.append(time, ends)).values
                raise VelinvError(
                    f"{what} {asked!s:.19}, and the flow runs from {low!s:.19} to {high!s:.19}. "
                    "Stay within that, or make the flow reach further: invert and ensemble take "
                    "at=, and the command line --forecast."
                )

    def flows(self, wind: Any = None, windage: float = 0.0) -> Iterator[tuple[float, Array]]:
        """The (member, u or v, y, x) velocity at both ends, and wherever it or the wind bends."""
        way, blown = np.sign(self.last - self.first), self._wind(wind) if windage else None
        bends = np.append(self.timeline.seconds, blown[0] if blown else [])
        inner = bends[(way * bends > way * self.first) & (way * bends < way * self.last)]
        slices = self._slices(way)
        before = after = next(slices)
        for time in way * np.unique(way * np.array([self.first, *inner, self.last])):
            while way * after[0] < way * time and (later := next(slices, None)):
                before, after = after, later
            share = np.clip((time - before[0]) / ((after[0] - before[0]) or 1.0), 0.0, 1.0)
            flow = after[1] if share == 1 else before[1]
            if share not in (0, 1):
                flow = flow + share * (after[1] - flow)
            yield time, flow + windage * self._at_cells(*blown, time) if blown else flow

    def _slices(self, way: float) -> Iterator[tuple[float, Array]]:
        """The slices that the interval lies among, in its order, less any with no velocity."""
        seconds, dim = self.timeline.seconds, self.timeline.dim or "time"
        order = np.argsort(way * seconds)
        low = max(np.searchsorted(way * seconds[order], way * self.first, "right") - 1, 0)
        order = order[low : np.searchsorted(way * seconds[order], way * self.last) + 1]
        both = xr.Dataset({"u": self.flow.u, "v": self.flow.v}).reset_coords(drop=True)
        both = both.expand_dims([d for d in (dim, MEMBER) if d not in both.dims])
        both, any_flow = both.transpose(dim, MEMBER, ...), False
        count = max(int(_MOST_BYTES * len(seconds) / both.nbytes), 1)
        for part in np.split(order, range(count, len(order), count)):
            read = both.isel({dim: part}).compute()
            for time, u, v in zip(seconds[part], read["u"].values, read["v"].values, strict=True):
                if np.isfinite(u).any():
                    any_flow = True
                    known = np.isfinite(u + v)[:, None]
                    yield time, np.where(known, np.stack([u, v], axis=1), np.nan)
                else:
                    warn("A slice of the flow has no velocity, and its neighbours stand in for it.")
        if not any_flow:
            raise VelinvError("The flow has no velocity at these times. See its `status`.")

    def _wind(self, wind: Any) -> tuple[Array, Array, Array]:
        """Its times, its (time, y, x) maps of u + iv on its own grid, and our cells' places."""
        span = np.sort(np.linspace(self.first, self.last, 25))
        labels = labels_at(self.timeline, np.append(0.0, span))  # The first sets the clock.
        clock = Timeline("time", labels, np.append(span[0], span))
        given = tidy_forcing(wind, self.flow.template.to_dataset(name="u"))
        parts, source = read_wind(given, self.flow.grid, clock, np.arange(1, len(span) + 1))
        if extra := [dim for dim in parts[0].dims if not str(dim).startswith("wind_")]:
            raise VelinvError(f"wind has extra dims {tuple(extra)}. Select one level.")
        maps = np.array([part.values.reshape(-1, *part.shape[-2:]) for part in parts], float)
        series = source.series(maps.swapaxes(0, 1)[source.times.covering(span[0], span[-1])], span)
        return series.seconds, series.maps, source.places

    @staticmethod
    def _at_cells(seconds: Array, maps: Array, places: Array, time: float) -> Array:
        shares = [np.interp(time, seconds, each) for each in np.eye(len(seconds))]
        wind = ndimage.map_coordinates(
            np.tensordot(shares, maps, 1), places, order=1, mode="nearest"
        )
        return np.array([wind.real, wind.imag])


def drift(
    ds: xr.Dataset,
    lon: Any,
    lat: Any,
    start: Any,
    duration: Any,
    step: Any,
    wind: Any,
    windage: Any,
) -> xr.Dataset:
    windage = positive("windage", windage, or_zero=True)
    if windage > _MOST_WINDAGE:
        raise VelinvError(f"windage is a share of the wind, such as 0.03 for 3%, not {windage:g}.")
    if (wind is None) == bool(windage):
        raise VelinvError(
            "wind and windage go together. Pass both, as in windage=0.03, or neither."
        )
    interval, every = _Interval.of(ds, start, duration), abs(duration_seconds("step", step))
    grid, span = interval.flow.grid, interval.last - interval.first
    starts, count = _starts(interval, lon, lat), np.ceil(abs(span) / every - 1e-9)
    needed = 100 * count * len(starts) * interval.flow.u.sizes.get(MEMBER, 1)
    if needed > available_memory():
        raise VelinvError(
            f"The tracks need {needed / 1e9:.1f} GB of memory. Use a longer step, or fewer starts."
        )
    seconds = np.append(interval.first + np.sign(span) * every * np.arange(count), interval.last)
    flows = _afloat(interval.flows(wind, windage), starts, lon, lat)
    places, fates = particles.tracks(starts, flows, seconds, grid.geometry)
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
    numbers = np.arange(len(starts), dtype="int32")
    out.coords["trajectory"] = (
        "trajectory",
        numbers,
        {"cf_role": "trajectory_id", "long_name": "particle"},
    )
    out.coords["time"] = xr.Variable("time", time.values, time.attrs, time.encoding)
    return _by_member(out.assign_attrs(velinv_windage=windage), interval.flow)


def ftle(ds: xr.Dataset, start: Any, duration: Any) -> xr.DataArray:
    interval = _Interval.of(ds, start, duration)
    flow, geometry = interval.flow, interval.flow.grid.geometry
    cells, ends = (
        np.indices(geometry.shape).reshape(2, -1).T,
        np.array([interval.first, interval.last]),
    )
    paths = particles.tracks(cells, interval.flows(), ends, geometry)[0]
    places = paths[-1].reshape(-1, *geometry.shape, 2)
    maps = np.array([lyapunov_exponent(each, ends[1] - ends[0], geometry) for each in places])
    out = flow.on_own_grid({"ftle": xr.DataArray(maps, dims=(MEMBER, *flow.grid.layout.dims))})
    out.coords["time"] = result.time_coordinate(labels_at(interval.timeline, ends[0]))
    return _by_member(out, flow)["ftle"].assign_attrs(duration_seconds=ends[1] - ends[0])


def _starts(interval: _Interval, lon: Any, lat: Any) -> Array:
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


def _afloat(
    flows: Iterator[tuple[float, Array]], starts: Array, lon: Any, lat: Any
) -> Iterator[tuple[float, Array]]:
    """The same flows, once the first shows that every start is on water."""
    time, flow = next(flows)
    j, i = np.clip(np.floor(starts + 0.5).astype(int), 0, np.array(flow.shape[2:]) - 1).T
    if (dry := np.isnan(flow[:, 0, j, i]).all(axis=0)).any():
        x, y = (np.ravel(a)[dry][0] for a in np.broadcast_arrays(lon, lat))
        raise VelinvError(
            f"The start ({x:g}, {y:g}) is on land, or where the flow has no velocity "
            f"({dry.sum()} of {len(starts)} are). Move it a cell or so out to sea."
        )
    yield time, flow
    yield from flows


def _by_member(out: xr.Dataset, flow: Flow) -> xr.Dataset:
    if MEMBER not in flow.u.dims:
        return out.isel({MEMBER: 0})
    return out.assign_coords({MEMBER: result.member_coordinate(flow.u[MEMBER].values)})
