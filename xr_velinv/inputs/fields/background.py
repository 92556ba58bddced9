"""A background velocity on its own grid, made ready for the tracer's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import Elsewhere, VelinvError, warn
from ...numerics.filters import fill_nearest
from ...numerics.geometry import Array, Geometry
from ...numerics.interpolation import interpolate
from .. import units
from ..grid.metrics import Grid, read_grid, rotate
from ..time.timeline import Timeline, read_timeline
from .velocity import centre_template, read_velocity, require_velocity

_DAY = 86400.0


@dataclass(frozen=True)
class Regridder:
    """Where the tracer's cells lie on the background's grid, and the turn into its frame."""

    geometry: Geometry
    xi: Array
    eta: Array
    turn: Array
    geostrophic: bool

    def __call__(self, u: Array, v: Array) -> Array | None:
        """(2, y, x) on the tracer's grid. The nearest value fills coasts and margins."""
        if not np.isfinite(u + v).any():
            return None
        filled = np.array([fill_nearest(u), fill_nearest(v)])
        u, v = map(fill_nearest, interpolate(filled, self.geometry, self.xi, self.eta))
        return np.array(rotate(u, v, self.turn))


def read_background(
    ds: xr.Dataset, grid: Grid, timeline: Timeline, slices: Array
) -> tuple[list[xr.DataArray], Regridder]:
    """Both components, sorted, at the background's time nearest to each of the tracer's."""
    template = centre_template(ds, "background")
    own = read_grid(ds, template)
    frame = "geographic"
    if (own.layout.sphere is None) != (grid.layout.sphere is None):  # Only x and y are shared.
        own, frame = read_grid(ds, template, frame="grid"), "grid"
    components = list(read_velocity(ds, own, "background"))
    xi, eta = _locate(own, grid)
    covered = np.isfinite(xi).mean()
    if covered == 0:
        raise Elsewhere("background does not overlap the tracer's grid. Check its coordinates.")
    if covered < 0.8:
        warn(f"background covers only {covered:.0%} of the grid; its nearest values fill the rest.")
    clock = read_timeline(ds, components[0], own.layout.dims)
    if clock.dim is not None:
        nearest = _nearest_times(clock, timeline, slices)
        components = [a.drop_vars(a.coords).isel({clock.dim: nearest}) for a in components]
    renamed = dict(zip(own.layout.dims, ("background_y", "background_x"), strict=True))
    components = [a.squeeze(drop=True).rename(renamed) for a in components]
    first = ds[require_velocity(ds, "background")[0]]
    geostrophic = first.name == "ugos" or "geostrophic" in str(first.attrs.values()).lower()
    return components, Regridder(own.geometry, xi, eta, grid.turn_from(frame), geostrophic)


def error_on_grid(error: Any, background: xr.Dataset, tracer: xr.DataArray, grid: Grid) -> Any:
    """`background_error` as it came, unless it is a map on the background's own grid.

    That is interpolated to the tracer's, and averaged over any other dims.
    """
    if isinstance(error, str) and error in background.variables:
        error = background[error]
    if not isinstance(error, xr.DataArray):
        return error
    own = read_grid(background, centre_template(background, "background"))
    dims = own.layout.dims
    on_own = all(error.sizes.get(dim) == background.sizes[dim] for dim in dims)
    on_tracers = all(
        dim in tracer.dims and error[dim].variable.equals(tracer[dim].variable)
        for dim in error.dims
    )
    if on_tracers or not on_own:
        return error
    error = error.mean([dim for dim in error.dims if dim not in dims], keep_attrs=True)
    values = fill_nearest(own.layout.sort(units.load(error.transpose(*dims))))
    values = fill_nearest(interpolate(values[None], own.geometry, *_locate(own, grid), 1)[0])
    return xr.DataArray(grid.layout.unsort(values), dims=grid.layout.dims, attrs=error.attrs)


def _locate(own: Grid, grid: Grid) -> tuple[Array, Array]:
    """Where the tracer's cells lie on the background's grid, as (xi, eta)."""
    geographic = own.layout.sphere is not None and grid.layout.sphere is not None
    if geographic:
        x, y = np.broadcast_arrays(*grid.layout.sphere or ())
    elif own.layout.metres and grid.layout.metres:
        ratio = grid.layout.metres / own.layout.metres
        x, y = (ratio * a for a in np.broadcast_arrays(*grid.layout.plane or ()))
    else:
        raise VelinvError("background and the tracer must both have lon and lat, or both x and y.")
    return own.locate(x, y, geographic)


def _nearest_times(clock: Timeline, timeline: Timeline, slices: Array) -> xr.Variable:
    assert clock.labels is not None
    if len(clock.seconds) == 1:
        return xr.Variable((), 0)
    if timeline.labels is None:
        raise VelinvError("background has several times and the tracer none. Select one of them.")
    seconds = timeline.to_seconds(clock.labels)
    order = np.argsort(seconds)
    middles = (seconds[order][1:] + seconds[order][:-1]) / 2
    nearest = order[np.searchsorted(middles, timeline.seconds)]
    lag = np.abs(seconds[nearest] - timeline.seconds)[slices].max()
    if lag > max(clock.step, _DAY):
        raise VelinvError(
            f"background's nearest time is {lag / _DAY:.1f} days from a slice. Extend it, or "
            "select one of its times to use throughout."
        )
    return xr.Variable(timeline.dim, nearest) if timeline.dim else xr.Variable((), nearest[0])
