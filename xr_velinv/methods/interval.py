"""Any Dataset's velocity from one time to another, with the wind on it, as particles meet it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._errors import VelinvError, warn
from ..inputs.fields.currents import at_level
from ..inputs.fields.regridding import in_order, warn_if_stale
from ..inputs.fields.wind import read_wind
from ..inputs.limits import check_bytes
from ..inputs.tidy import tidy, tidy_forcing
from ..inputs.time.asked import labels_at, on_the_clock
from ..inputs.time.timeline import Timeline, read_timeline
from ..inputs.time.written import duration_seconds
from ..numerics.constants import FASTEST_WIND
from ..numerics.geometry import Array
from ..numerics.lagrangian.particles import AT_A_BARRIER, AT_A_POLE, Fate, Snapshot
from ..numerics.problem import Flag
from ..outputs.result import MEMBER
from .sampling import Flow

_MOST_BYTES = 1e9  # Of the velocity that is read at once.


@dataclass(frozen=True)
class Interval:
    """A flow from one time to another, which may be earlier, in seconds on its own `timeline`.

    `shore` is true in the cells that a result has flagged so.
    """

    flow: Flow
    timeline: Timeline
    first: float
    last: float
    shore: xr.Variable

    @classmethod
    def of(cls, ds: xr.Dataset, start: Any, duration: Any, depth: float | None) -> "Interval":
        seconds, ds = duration_seconds("duration", duration), at_level(tidy(ds), "The flow", depth)
        flow = Flow.read(ds.chunk(), "The flow", None)
        timeline = read_timeline(flow.u.to_dataset(name="u"), flow.u, flow.grid.layout.dims)
        others = [dim for dim in flow.u.dims[:-2] if dim not in (timeline.dim, MEMBER)]
        if wide := [dim for dim in others if flow.u.sizes[dim] > 1]:
            raise VelinvError(
                f"The flow has the dim {wide[0]!r}. Select one, as in .isel({wide[0]}=0)."
            )
        lone = dict.fromkeys(others, 0)
        u, v = flow.u.isel(lone), flow.v.isel(lone)
        land = flow.land.isel(lone, missing_dims="ignore")
        steady = timeline.labels is None
        if steady:  # A flow with no time is steady, on any clock.
            dated = not isinstance(start, int | float | np.number)
            zero = np.datetime64("2000-01-01", "ns") if dated else 0.0
            timeline = Timeline(
                None,
                xr.DataArray(zero, name="time", attrs={} if dated else {"units": "s"}),
                np.zeros(1),
            )
        if (first := on_the_clock(timeline, "start", start)).size != 1:
            raise VelinvError("start is one time. Make a call for each.")
        shore = xr.Variable((), False)
        if {"flag", "u_error"} <= set(ds.variables):
            shore = in_order(ds["flag"] == Flag.SHORE, flow.grid).variable
            shore = shore.isel(lone, missing_dims="ignore")
        flow = replace(flow, u=u, v=v, land=land)
        interval = cls(flow, timeline, first.item(), first.item() + seconds, shore)
        interval._check_span()
        if len(timeline.seconds) == 1 and not steady:
            asked = Timeline(None, labels_at(timeline, first.ravel()[0]), np.zeros(1))
            warn_if_stale(timeline, asked, "The flow", "the start")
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

    def flows(self, wind: Any = None, windage: float = 0.0) -> Iterator[Snapshot]:
        """The flow at both ends, and wherever it or the wind bends."""
        way = np.sign(self.last - self.first)
        gusts, blown = self._wind(wind) if windage else (np.empty(0), lambda time: np.zeros(1))
        bends = np.append(self.timeline.seconds, gusts)
        inner = bends[(way * bends > way * self.first) & (way * bends < way * self.last)]
        slices = self._slices(way)
        before = after = next(slices)
        for time in way * np.unique(way * np.array([self.first, *inner, self.last])):
            while way * after.seconds < way * time and (later := next(slices, None)):
                before, after = after, later
            span = (after.seconds - before.seconds) or 1.0
            share = np.clip((time - before.seconds) / span, 0.0, 1.0)
            _, flow, endings = after if share == 1 else before
            if share not in (0, 1):
                flow = flow + share * (after.velocity - flow)
                endings = np.maximum(endings, after.endings)
            yield Snapshot(time, flow + windage * blown(time) if windage else flow, endings)

    def _slices(self, way: float) -> Iterator[Snapshot]:
        """The slices that the interval lies among, in its order, less any with no velocity."""
        seconds, dim, flow = self.timeline.seconds, self.timeline.dim or "time", self.flow
        order = np.argsort(way * seconds)
        low = max(np.searchsorted(way * seconds[order], way * self.first, "right") - 1, 0)
        order = order[low : np.searchsorted(way * seconds[order], way * self.last) + 1]
        maps = xr.Dataset({"u": flow.u.variable, "v": flow.v.variable})
        maps["land"] = flow.land.set_dims(dict(flow.u.sizes))
        maps["shore"] = self.shore.set_dims(dict(flow.u.sizes))
        maps = maps.expand_dims([d for d in (dim, MEMBER) if d not in maps.dims])
        maps, any_flow, polar = maps.transpose(dim, MEMBER, ...), False, self._at_a_pole()
        count = max(int(_MOST_BYTES * len(seconds) / maps.nbytes), 1)
        for part in np.split(order, range(count, len(order), count)):
            read = maps.isel({dim: part}).compute()
            for time, u, v, land, shore in zip(
                seconds[part], *(a.values for a in read.values()), strict=True
            ):
                if not np.isfinite(u).any():
                    warn("A slice of the flow has no velocity, and its neighbours stand in for it.")
                    continue
                any_flow, missing = True, np.where(land | shore, Fate.STRANDED, Fate.ENTERED_A_GAP)
                afloat = np.where(shore, AT_A_BARRIER, AT_A_POLE * polar)
                endings = np.where(np.isnan(u), missing, afloat).astype(np.int8)
                yield Snapshot(time, np.stack([u, v], axis=1), endings)
        if not any_flow:
            raise VelinvError("The flow has no velocity at these times. See its `status`.")

    def _at_a_pole(self) -> Array:
        """The rows of a grid of longitude and latitude that lie within a cell of a pole."""
        layout = self.flow.grid.layout
        if layout.lines is None or layout.metres is not None or layout.plane is not None:
            return np.zeros((1, 1), bool)
        latitude = layout.lines[0]
        return (np.abs(latitude) + 1.01 * np.gradient(latitude) > 90)[:, None]

    def _wind(self, wind: Any) -> tuple[Array, Callable[[float], Array]]:
        """The wind's own times, and a function that gives its (u or v, y, x) map at any time."""
        if isinstance(wind, tuple | list | np.ndarray) and np.asarray(wind).dtype.kind in "fiu":
            if np.shape(wind) != (2,) or not np.hypot(*wind) < FASTEST_WIND:
                raise VelinvError(f"wind={wind!r} is no wind. Pass (east, north) in m/s.")
            return np.empty(0), lambda time: np.reshape(wind, (2, 1, 1))
        span = np.sort(np.linspace(self.first, self.last, 25))
        labels = labels_at(self.timeline, np.append(0.0, span))  # The first sets the clock.
        clock = Timeline("time", labels, np.append(span[0], span))
        given = tidy_forcing(wind, self.flow.template.to_dataset(name="u"), "wind")
        parts, source = read_wind(given, self.flow.grid, clock, np.arange(1, len(span) + 1))
        if extra := [dim for dim in parts[0].dims if not str(dim).startswith("wind_")]:
            raise VelinvError(f"wind has extra dims {tuple(extra)}. Select one level.")
        check_bytes(80 * parts[0].size, "The wind", "Thin it, or drift for a shorter time.")
        maps = np.array([part.values.reshape(-1, *part.shape[-2:]) for part in parts], float)
        series = source.series(maps.swapaxes(0, 1)[source.times.covering(span[0], span[-1])], span)
        ranks = np.arange(len(series.seconds), dtype=float)

        def at_cells(time: float) -> Array:
            rank = float(np.interp(time, series.seconds, ranks))
            before, after = series.maps[int(rank)], series.maps[int(np.ceil(rank))]
            now = before + rank % 1 * (after - before)
            blown = ndimage.map_coordinates(now, source.places, order=1, mode="nearest")
            return np.array([blown.real, blown.imag])

        return series.seconds, at_cells
