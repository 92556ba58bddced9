"""A field on its own grid and times, such as a background or a wind, moved to the tracer's."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._errors import Elsewhere, VelinvError, warn
from ...numerics.constants import DAY
from ...numerics.geometry import Array
from .. import names, units
from ..grid.metrics import Grid
from ..time.timeline import Timeline, read_timeline

_MARGIN = 4  # Cells of its own that are read around the tracer's grid.
_LASTS = 10 * DAY  # For about which one map of a current holds.
_ENOUGH = 0.8  # Of the tracer's grid, that it may cover without a warning.


@dataclass(frozen=True)
class OwnTimes:
    """A field's ascending times on the record's clock. It is read from `lead` seconds before."""

    seconds: Array
    lead: float = 0.0

    def covering(self, first: float, last: float) -> range:
        """The positions of the times that a span of the record lies between."""
        start = np.searchsorted(self.seconds, first - self.lead + 1e-3, "right") - 1
        stop = min(int(np.searchsorted(self.seconds, last - 1e-3)), len(self.seconds) - 1)
        return range(min(max(int(start), 0), int(stop)), int(stop) + 1)


def locate(coarse: Grid, grid: Grid, what: str) -> tuple[Array, Array]:
    """Where the tracer's cells lie on the field's grid, as (xi, eta); NaN off it."""
    geographic = coarse.layout.sphere is not None and grid.layout.sphere is not None
    if geographic:
        x, y = np.broadcast_arrays(*grid.layout.sphere or ())
    elif coarse.layout.metres and grid.layout.metres:
        ratio = grid.layout.metres / coarse.layout.metres
        x, y = (ratio * a for a in np.broadcast_arrays(*grid.layout.plane or ()))
    else:
        raise VelinvError(f"{what} and the tracer must both have lon and lat, or both x and y.")
    return coarse.locate(x, y, geographic)


def check_overlap(coarse: Grid, grid: Grid, xi: Array, what: str) -> None:
    covered = np.isfinite(xi).mean()
    where = f"It spans {extent(coarse)}, and the tracer {extent(grid)}."
    if covered == 0:
        raise Elsewhere(
            f"{what} does not overlap the tracer's grid. {where} Check its coordinates."
        )
    if covered < _ENOUGH:
        rest = "counts only there" if what == "background" else "its nearest values fill the rest"
        warn(f"{what} covers only {covered:.0%} of the grid, and {rest}. {where}")


def extent(grid: Grid) -> str:
    layout = grid.layout
    pairs = zip(
        ("lon", "lat") if layout.sphere else "xy", layout.sphere or layout.plane or (), strict=True
    )
    return ", ".join(f"{name} {np.nanmin(a):.5g} to {np.nanmax(a):.5g}" for name, a in pairs)


def around(ds: xr.Dataset, coarse: Grid, xi: Array, eta: Array) -> xr.Dataset:
    """The part of a field that holds some places on its grid. Nothing is read."""
    cut = {}
    for dim, line, order, at in zip(
        coarse.layout.dims, coarse.geometry.axes, coarse.layout.orders, (eta, xi), strict=True
    ):
        cells = np.unique(line.cell(at[np.isfinite(at)]))
        if line.periodic:  # Start after the widest part that is not needed.
            turn = np.diff(cells, append=cells[0] + line.size).argmax() + 1
            cells = np.append(cells[turn:], cells[:turn] + line.size)
        wanted = np.arange(cells[0] - _MARGIN, cells[-1] + _MARGIN + 1)
        wanted = wanted % line.size if line.periodic else np.clip(wanted, 0, line.size - 1)
        index = np.unique(order[wanted])
        if line.periodic and len(index) > line.size / 2:
            continue
        cut[dim] = slice(index[0], index[-1] + 1) if np.ptp(index) < len(index) else index
    return ds.isel(cut)


def during(
    ds: xr.Dataset,
    field: xr.DataArray,
    coarse: Grid,
    timeline: Timeline,
    slices: Array,
    what: str,
    lead: float = 0.0,
) -> tuple[xr.Dataset, str | None, OwnTimes]:
    """The times of a field that the record needs, in order; their dim; and their seconds.

    A field of one time, or of none, holds throughout. One with a `lead` changes within hours, so
    it may not fall short of the record by a day, as others may.
    """
    clock = read_timeline(ds, field, coarse.layout.dims)
    if clock.dim is None or clock.labels is None or len(clock.seconds) == 1:
        warn_if_stale(clock, timeline, what, "the maps", DAY if lead else _LASTS)
        return ds.isel({clock.dim: 0} if clock.dim else {}), None, OwnTimes(np.zeros(1))
    if timeline.labels is None:
        raise VelinvError(f"{what} has several times and the tracer none. Select one of them.")
    seconds = timeline.to_seconds(clock.labels)
    order = np.argsort(seconds)
    seconds, wanted = seconds[order], timeline.seconds[np.atleast_1d(slices)]
    after = np.searchsorted(seconds, wanted).clip(1, len(seconds) - 1)
    lags = np.minimum(abs(seconds[after] - wanted), abs(seconds[after - 1] - wanted))
    missed = lags > max(clock.step, DAY if not lead else DAY / 4)
    if missed.any():
        labels = np.atleast_1d(timeline.labels.values)[np.atleast_1d(slices)][missed]
        raise VelinvError(
            f"{what}'s nearest time is {lags.max() / DAY:.1f} days from a slice. It lacks "
            f"{labels.min()!s:.19} to {labels.max()!s:.19}, and runs from "
            f"{clock.labels.values[order[0]]!s:.19} to {clock.labels.values[order[-1]]!s:.19}. "
            "Extend it, or select one of its times to use throughout."
        )
    needed = OwnTimes(seconds, lead).covering(timeline.seconds.min(), timeline.seconds.max())
    return ds.isel({clock.dim: order[needed]}), clock.dim, OwnTimes(seconds[needed], lead)


def warn_of_gaps(what: str, map_times: Array, known: Array, seconds: Array, longest: float) -> None:
    """Say if some `seconds` lie far from all of a field's `map_times` at which it is `known`."""
    lags = [np.abs(seconds[:, None] - times).min(axis=1) for times in (map_times[known], map_times)]
    if (lags[0] - lags[1]).max() > longest:
        warn(
            f"{what} has no values over the maps during part of the record, and its nearest ones "
            "are used. Check its download."
        )


def warn_if_stale(
    clock: Timeline, timeline: Timeline, what: str, use: str, lasts: float = _LASTS
) -> None:
    """Warn if a field's only time lies over `lasts` seconds from all those of its `use`."""
    if clock.labels is None or timeline.start_hour is None or clock.start_hour is None:
        return
    lag = np.abs(timeline.to_seconds(clock.labels).item() - timeline.seconds).min()
    if lasts < lag < np.inf:
        warn(
            f"{what} is dated {clock.labels.values.flat[0]!s:.10}, {lag / DAY:.0f} days from "
            f"{use}, and is used throughout. Download it for the right dates; if it is a mean, "
            "drop its time."
        )


def with_enough_cells(ds: xr.Dataset) -> xr.Dataset:
    """A field of two or three cells a side, as a small box of ERA5 is, with more between them."""
    for role in (names.LONGITUDE, names.LATITUDE):
        for name in [n for n in role.find(ds) if n in ds.dims and ds.sizes[n] in (2, 3)]:
            line, attrs = np.unwrap(units.load(ds[name]), period=360), ds[name].attrs
            finer = np.interp(np.linspace(0, len(line) - 1, 5), np.arange(len(line)), line)
            ds = ds.assign_coords({name: line}).interp({name: finer})
            ds[name].attrs = attrs
    return ds


def in_order(field: xr.DataArray, coarse: Grid) -> xr.DataArray:
    """The field with its two horizontal dims last, each in ascending order."""
    layout = coarse.layout
    orders = dict(zip(layout.dims, layout.orders, strict=True))
    return field.isel(orders).transpose(..., *layout.dims)


def renamed(field: xr.DataArray, coarse: Grid, time: str | None, what: str) -> xr.Variable:
    """The field on dims named `what`_time, `what`_y and `what`_x, apart from the tracer's."""
    variable, axes = field.variable.to_base_variable(), (time, *coarse.layout.dims)
    variable = variable.squeeze([d for d, n in variable.sizes.items() if n == 1 and d not in axes])
    new = {dim: f"{what}_{axis}" for dim, axis in zip(axes, ("time", "y", "x"), strict=True)}
    return xr.Variable([new.get(str(dim), dim) for dim in variable.dims], variable.data)
