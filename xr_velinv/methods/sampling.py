"""A Dataset's own velocity at chosen points: virtual sections, and the truth for a score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import Elsewhere, VelinvError
from ..inputs import seeds
from ..inputs.fields import velocity
from ..inputs.fields.currents import read_velocity
from ..inputs.grid.metrics import Grid, read_grid
from ..inputs.options import check_choice, whole_number
from ..inputs.tidy import tidy
from ..inputs.time.timeline import read_timeline
from ..numerics.geometry import Array
from ..numerics.interpolation import interpolate
from ..numerics.lagrangian import sections
from ..outputs import result
from ..outputs.variables import attributes, velocity_attributes


@dataclass(frozen=True)
class Flow:
    """A velocity at cell centres, sorted as its grid is, and NaN on `land` and in gaps.

    `template` is a variable on those centres, in the Dataset's own order.
    """

    grid: Grid
    u: xr.DataArray
    v: xr.DataArray
    land: xr.Variable
    template: xr.DataArray

    @classmethod
    def read(
        cls, ds: xr.Dataset, what: str, time: Any, frame: str | None = None, at_points: bool = False
    ) -> "Flow":
        velocity.require_velocity(ds, what)
        ds = velocity.one_turn(tidy(ds))
        template = velocity.centre_template(ds, what)
        grid = read_grid(ds, template, frame=frame)
        layout = grid.layout
        u = ds[velocity.require_velocity(ds, what)[0]]
        timeline = read_timeline(ds, u, layout.dims)
        if timeline.dim is not None and time is not None:
            ds = ds.isel({timeline.dim: timeline.select(time)})
        return cls(grid, *read_velocity(ds, grid, what, at_points), template)

    def whole_maps(self) -> list[xr.DataArray]:
        whole = dict.fromkeys(self.grid.layout.dims, -1)
        return [a.chunk(whole) if a.chunks else a for a in (self.u, self.v)]

    def on_own_grid(self, maps: dict[str, xr.DataArray]) -> xr.Dataset:
        """Sorted maps with their attributes, and with the Dataset's own order and positions."""
        layout = self.grid.layout
        order = {dim: np.argsort(a) for dim, a in zip(layout.dims, layout.orders, strict=True)}
        horizontal = [dim for dim in self.template.dims if dim in layout.dims]
        out = xr.Dataset(attrs=result.global_attributes("Derived from a velocity"))
        for name, values in maps.items():
            out[name] = values.isel(order).transpose(..., *horizontal)
            out[name].attrs = attributes(name, values.dtype, self.grid.frame)
        positions = self.template.coords.items()
        return out.assign_coords(
            {k: c.variable for k, c in positions if c.dims and set(c.dims) <= set(horizontal)}
        )

    def at(self, u: Array, v: Array, xi: Array, eta: Array) -> Array:
        """One slice at points, as (2, *points)."""
        return interpolate(np.array([u, v]), self.grid.geometry, xi, eta, 3)


def seed_curve(ds: xr.Dataset, points: Any, n: int, time: Any, frame: str | None) -> xr.Dataset:
    check_choice("frame", frame)
    flow = Flow.read(ds, "The Dataset that seeds are sampled from", time, frame, at_points=True)
    grid = flow.grid
    if isinstance(points, xr.Dataset | pd.DataFrame):
        x, y, geographic = seeds.point_positions(seeds.as_points(points), grid)
        xi, eta = grid.locate(np.ravel(x).astype(float), np.ravel(y).astype(float), geographic)
    else:
        xi, eta = polyline(grid, points, whole_number("n", n, 1))
    if np.isnan(xi).all():
        raise Elsewhere(
            "The points all lie outside the grid. Give them as (x, y) in the units of "
            f"{grid.layout.coordinates[:2]}, or as (lon, lat)."
        )
    sampled = xr.apply_ufunc(
        lambda u, v: tuple(flow.at(u, v, xi, eta)),
        *flow.whole_maps(),
        input_core_dims=[grid.layout.dims] * 2,
        output_core_dims=[["point"]] * 2,
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": {"point": len(xi)}},
        keep_attrs=True,  # Or an older xarray strips the units from the input's own times.
    )
    out = xr.Dataset(coords=result.point_coordinates(grid, "point", xi, eta))
    for name, values in zip("uv", sampled, strict=True):
        out[name] = values.dims, values.data, velocity_attributes(name, grid.frame)
    labels = read_timeline(flow.u.to_dataset(name="u"), flow.u, grid.layout.dims).labels
    coords = {d: result.fresh(flow.u[d], {}) for d in flow.u.dims[:-2] if d in flow.u.coords}
    if labels is not None:
        coords[str(labels.name)] = result.time_coordinate(labels)
    return out.assign_coords(coords)


def polyline(grid: Grid, points: Any, count: int | None = None) -> tuple[Array, Array]:
    """(xi, eta) along corners that are given in planar coordinates or, failing that, in degrees.

    There are `count` places, evenly spaced; or else each corner, and about one for each cell.
    """
    try:
        corners = np.array(points, float).reshape(len(points), 2)
    except (TypeError, ValueError):
        corners = np.empty((0, 2))
    if not len(corners) or not np.isfinite(corners).all():
        raise VelinvError("points must be pairs of numbers, as in [(x0, y0), (x1, y1)].")
    readings = []  # Each way to read the corners, after the share of the line that is on the map.
    for geographic, pair in ((True, grid.layout.sphere), (False, grid.layout.plane)):
        degrees = geographic or grid.layout.metres is None
        short_way = np.column_stack([np.unwrap(corners[:, 0], period=360), corners[:, 1]])
        ways = [corners, short_way][: 1 + (degrees and (short_way != corners).any())]
        for way in ways if pair and not (geographic and np.abs(corners[:, 1]).max() > 90) else ():
            places = np.array(grid.locate(*_spaced(way, 1000, degrees), geographic))
            readings.append((np.isfinite(places).mean(), geographic, degrees, way, places))
    if not readings:
        return np.full(count or 1, np.nan), np.full(count or 1, np.nan)
    share, geographic, degrees, way, places = max(readings, key=lambda each: each[0])
    if share == 1 and sum(each[:2] == (1, geographic) for each in readings) > 1:
        raise VelinvError(
            "Two corners are over 180 degrees of longitude apart, and the line could go as it is "
            "written or the short way round. Add more corners between them, or write the second "
            "as in (170, 0), (190, 0)."
        )
    cells = np.nansum(np.hypot(*sections.steps(places[0], places[1], grid.geometry)))
    return grid.locate(*_spaced(way, count or int(cells) + 2, degrees, not count), geographic)


def _spaced(corners: Array, count: int, degrees: bool, bends: bool = False) -> tuple[Array, Array]:
    """So many evenly spaced points along some corners, with the `bends` themselves if wanted."""
    x, y = corners.T
    narrowing = np.cos(np.radians(y[1:] + y[:-1]) / 2) if degrees else 1.0
    along = np.append(0.0, np.cumsum(np.hypot(np.diff(x) * narrowing, np.diff(y))))
    wanted = np.linspace(0, along[-1], count)
    wanted = np.union1d(wanted, along) if bends else wanted
    return np.interp(wanted, along, x), np.interp(wanted, along, y)
