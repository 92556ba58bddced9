"""A seed curve as observations of single velocity components, placed on a grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import Elsewhere, VelinvError, warn
from ..numerics.geometry import Array
from ..numerics.problem import Seeds
from . import names, units
from .fields.velocity import frame_of
from .grid.layout import Pair
from .grid.metrics import Grid
from .tidy import tidy
from .time.timeline import Timeline

MOST_SEEDS = 1_000_000
# With none in its time window, a slice takes seeds that the flow has advected this many cells.
_STALE_CELLS = 5
_MIXED_LAYER = 100.0  # m. Seeds this far above or below a tracer may still share its flow.


@dataclass(frozen=True)
class SeedTable:
    """All the seeds. `points` holds (xi, eta) of each place; the rest is by observation.

    `seconds` is NaN for a seed that holds at all times. `levels` gives its index along each of
    the tracer's extra dims, or -1 for all.
    """

    seeds: Seeds
    points: Array
    seconds: Array
    levels: Array
    reach: float = np.inf

    @classmethod
    def none(cls) -> "SeedTable":
        return cls(Seeds.none(), np.empty((2, 0)), np.empty(0), np.empty((0, 0), int))

    def near(
        self,
        level: tuple[int, ...],
        instant: float,
        window: float,
        step: float,
        span: tuple[float, float] = (0.0, 0.0),
    ) -> Seeds:
        """The seeds within `window` seconds of a slice; failing those, within `reach`.

        For a window of record, `span` is its first and last time, in seconds from `instant`.
        """
        if not len(self.seeds):
            return self.seeds
        here = ((self.levels == level) | (self.levels < 0)).all(axis=1)
        seconds = np.clip(self.seconds - instant, *span)
        lag = np.nan_to_num(np.abs(self.seconds - instant - seconds), posinf=np.inf)
        timed = here & ~np.isnan(self.seconds)
        nearest = lag[timed].min(initial=np.inf)
        limit = window if nearest <= window else min(self.reach, nearest + window)
        age = np.where(timed, lag - min(nearest, limit), 0.0) / step
        usable = here & (lag <= limit) & np.isfinite(lag)
        return replace(self.seeds, age=age, seconds=seconds).take(usable)


def as_points(source: Any) -> xr.Dataset:
    """A table of points as an in-memory Dataset."""
    if isinstance(source, dict):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=source.index.name in (None, *source.columns))
        source = xr.Dataset({str(n): ("point", _column(frame[n])) for n in frame.columns})
    if not isinstance(source, xr.Dataset):
        raise VelinvError(
            f"A seed curve is a Dataset or DataFrame of points, not {type(source).__name__}. "
            "Read a file with xr_velinv.open_observations, or use ds.velinv.seed_curve."
        )
    of_maps = [dim for dim in source.dims if str(dim).startswith(names.MAP_PREFIX)]
    return tidy(source).drop_dims(of_maps)


def point_positions(points: xr.Dataset, grid: Grid) -> tuple[xr.DataArray, xr.DataArray, bool]:
    """The points' positions in the grid's own units, and whether they are lon and lat."""
    layout = grid.layout
    lon, lat = names.LONGITUDE.find(points), names.LATITUDE.find(points)
    x, y = names.X.find(points), names.Y.find(points)
    if lon and lat and layout.sphere is not None:
        return points[lon[0]], points[lat[0]], True
    in_metres = x and units.factor(units.units_of(points[x[0]]), "m")
    if x and y and (layout.plane is not None or not in_metres):
        first, second = (layout.in_own_unit(points[name[0]]) for name in (x, y))
        return first, second, layout.plane is None
    wanted = "lon and lat" if layout.sphere is not None else "x and y"
    raise VelinvError(
        f"The seeds have {', '.join(map(str, points.variables))}, but this grid needs their "
        f"positions as {wanted}. Rename or convert them."
    )


def read_seeds(
    source: Any, grid: Grid, timeline: Timeline, extra: dict[str, xr.DataArray], depth: float | None
) -> SeedTable:
    """Place a seed curve on a grid. `extra` holds the labels of the tracer's other dims.

    `depth` is the tracer's in m, or None if it has several.
    """
    points = as_points(source)
    x, y, geographic = point_positions(points, grid)
    components = _components(points)
    columns = {"x": x, "y": y, **components}
    columns |= {
        n: points[n] for n in ("error", "u_error", "v_error", *extra) if n in points.variables
    }
    columns |= {d: points[d] for d in extra if d in points.dims}
    times = [n for n in names.TIME.find(points) if n != "T"]
    if times and timeline.labels is not None:
        when = units.in_memory(points[times[0]])
        columns["time"] = xr.DataArray(timeline.to_seconds(when), dims=when.dims)
    if depth is not None and "depth" in points.variables and points["depth"].dtype.kind in "fiu":
        columns["depth"] = points["depth"]
    flat = _flatten(columns)
    count = len(flat["x"])
    xi, eta = grid.locate(flat["x"].astype(float), flat["y"].astype(float), geographic)
    parts = [
        _observe(name, components, columns, flat, grid, (xi, eta))
        for name in components
        if name != "bearing"
    ]
    seeds = Seeds(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    seeds = seeds.take(np.isfinite(seeds.value))
    placed = np.isfinite(seeds.xi + seeds.eta + seeds.along_x)
    _check(seeds, placed, count, grid)
    seeds = seeds.take(placed)
    if depth is not None and "depth" in flat:
        seeds = _at_depth(seeds, np.abs(flat["depth"].astype(float))[seeds.point], depth)
        if not len(seeds):
            return SeedTable.none()
    levels = [_level(flat.get(dim), labels, count) for dim, labels in extra.items()]
    speed = np.sqrt(2 * np.mean(seeds.value**2))
    return SeedTable(
        seeds,
        np.array([xi, eta]),
        flat.get("time", np.full(count, np.nan))[seeds.point],
        np.array(levels, int).reshape(len(extra), count).T[seeds.point],
        _STALE_CELLS * min(grid.geometry.spacing) / max(speed, 1e-3),
    )


def _at_depth(seeds: Seeds, depths: Array, wanted: float) -> Seeds:
    """The seeds at the tracer's depth. Floats at their parking depth are left out."""
    apart = np.abs(depths - wanted) > max(_MIXED_LAYER, wanted / 2)
    if apart.any():
        warn(
            f"{len(np.unique(seeds.point[apart]))} seeds are from a depth of about "
            f"{np.median(depths[apart]):.0f} m, and the tracer from {wanted:.0f} m, so they are "
            "left out. If they do measure its flow, drop their depth."
        )
    return seeds.take(~apart)


def _column(column: pd.Series) -> Array:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy()


def _components(points: xr.Dataset) -> dict[str, xr.DataArray]:
    lower = {str(name).lower(): name for name in points.variables}
    components = {}
    for key, aliases, roles in (
        ("u", names.VELOCITY_PAIRS.keys(), (names.EASTWARD, names.X_VELOCITY)),
        ("v", names.VELOCITY_PAIRS.values(), (names.NORTHWARD, names.Y_VELOCITY)),
    ):
        hits = [lower[alias] for alias in aliases if alias in lower]
        hits += [name for role in roles for name in role.find(points)]
        if hits:
            components[key] = points[hits[0]]
    if "radial_velocity" in points and "bearing" in points:
        components |= {name: points[name] for name in ("radial_velocity", "bearing")}
    if not components:
        raise VelinvError(
            f"The seeds have {', '.join(map(str, points.variables))}, but no u or v. Rename the "
            "components, or read speeds, radials and tracks with xr_velinv.open_observations."
        )
    for array in components.values():
        if array.dtype.kind not in "fiu":
            raise VelinvError(
                f"The seeds' {array.name!r} holds text. Read the file with "
                "xr_velinv.open_observations, which understands decimal commas and fill values."
            )
    return components


def _flatten(columns: dict[str, xr.DataArray]) -> dict[str, Array]:
    sizes = {dim: size for array in columns.values() for dim, size in array.sizes.items()}
    count = int(np.prod(list(sizes.values())))
    if count > MOST_SEEDS:
        raise VelinvError(
            f"{count:,} seeds are more than the limit of {MOST_SEEDS:,}. Thin or average them, "
            "or pass a gridded velocity as background."
        )
    return {
        name: units.in_memory(array.variable).set_dims(sizes).values.ravel()
        for name, array in columns.items()
    }


def _observe(
    name: str,
    components: dict[str, xr.DataArray],
    columns: dict[str, xr.DataArray],
    flat: dict[str, Array],
    grid: Grid,
    place: Pair,
) -> tuple[Array, ...]:
    """The columns of `Seeds` for one component."""
    count, scale = len(place[0]), units.scale(components[name], "m/s")
    if name == "radial_velocity":
        frame = "geographic"
        angle = np.radians(90 - flat["bearing"] * units.scale(components["bearing"], "degree"))
    else:
        frame = frame_of(components[name]) or grid.frame
        angle = np.full(count, np.pi / 2 * (name == "v"))
    angle = angle + grid.angle_at(grid.turn_from(frame), *place)
    error = np.zeros(count)
    for key in ("error", f"{name}_error"):
        if key in flat:
            error = np.nan_to_num(flat[key] * units.scale(columns[key], "m/s", scale))
    if (error < 0).any():
        raise VelinvError("The seeds' error is a standard deviation, and cannot be negative.")
    directions = np.round(np.cos(angle), 15), np.round(np.sin(angle), 15)
    return np.arange(count), *place, *directions, flat[name] * scale, error, *np.zeros((2, count))


def _check(seeds: Seeds, placed: Array, count: int, grid: Grid) -> None:
    if not len(seeds):
        raise VelinvError(
            f"No usable seed: none of the {count} has a velocity. If they were sampled from a "
            "model, choose a time and a place at which it has one."
        )
    lost = len(np.unique(seeds.point[~placed]))
    if not placed.any():
        pair = grid.layout.sphere or grid.layout.plane
        spans = " and ".join(f"{np.nanmin(a):g} to {np.nanmax(a):g}" for a in pair or ())
        raise Elsewhere(
            f"No usable seed: all {lost} lie outside the grid, which spans {spans}. "
            "Check their units, and that x and y are not swapped."
        )
    if lost:
        warn(
            f"{lost} of {count} seeds lie outside the grid, or have no position, and are left out."
        )


def _level(values: Array | None, labels: xr.DataArray, count: int) -> Array:
    """Index of the label nearest to each value."""
    if values is None:
        return np.full(count, -1)
    if values.dtype.kind in "fiu" and labels.dtype.kind in "fiu":
        levels = units.load(labels)
        gaps = np.abs(np.subtract.outer(-np.abs(values) if (levels <= 0).all() else values, levels))
        return np.where(np.isnan(gaps[:, 0]), -1, gaps.argmin(axis=1))
    index = pd.Index(labels.values).get_indexer(pd.Index(values))
    return np.where(index < 0, labels.size, index)
