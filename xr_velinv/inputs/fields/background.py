"""A background current on its own grid and times, made ready for the tracer's."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._errors import VelinvError, warn
from ...numerics.constants import DAY, GRAVITY
from ...numerics.filters import fill_nearest
from ...numerics.geometry import Array, Geometry, rotate
from ...numerics.interpolation import interpolate
from ...numerics.stencils import gradient
from .. import names, units
from ..grid.metrics import Grid, read_grid
from ..products.quality import CROSSOVER, needs_crossover
from ..time.timeline import Timeline
from . import regridding
from .currents import read_velocity
from .decoding import screened
from .tracers import tracer_depth
from .velocity import centre_template, find_velocity, is_anomaly

_EQUATORIAL = 7.6e-6  # 1/s: f at 3 degrees, within which geostrophy fades out.
_REACH = 25e3  # m, over which a background is trusted past its last value.
_BLIND = 0.99  # Where it says nothing at all.
_LONGEST_GAP = 3 * DAY  # Between a time and the nearest map that has values.
_ANOMALY = (
    "background holds only an anomaly ({}), which lacks the mean current, so the result will lack "
    "much of it too. Download the absolute one (ugos and vgos, or adt), or add the mean (mdt)."
)


@dataclass(frozen=True)
class Regridder:
    """Where the tracer's cells lie on the part of the background's grid that is read.

    `turn` brings vectors into the tracer's frame. `balance` is g / f on that grid if the maps are
    a height, and `equator` rises to 1 on the tracer's where geostrophy fails. `uncut` is `xi` and
    `eta` on the whole grid, which a stored result's settings are known by.
    """

    geometry: Geometry
    xi: Array
    eta: Array
    turn: Array
    geostrophic: bool
    times: regridding.OwnTimes
    uncut: tuple[Array, Array]
    equator: Array
    balance: Array | None = None

    def series(self, maps: Array, seconds: Array) -> tuple[Array, Array] | None:
        """(u or v, time, y, x) at `seconds`, from the (time, part, y, x) `maps` that cover them.

        With it comes a map that rises from 0 to 1 where the background says nothing. A time at
        which it is missing is bridged, and a background that is steady comes back once.
        """
        map_times = self.times.seconds[self.times.covering(seconds[0], seconds[-1])]
        regridded = [(time, self._one(parts)) for time, parts in zip(map_times, maps, strict=True)]
        known = [(time, *pair) for time, pair in regridded if pair is not None]
        if not known or min(each[2].min() for each in known) > _BLIND:
            warn(
                "background has no values over the maps during a window of the record, as "
                "altimetry has none on a lake, and is not used there. Check its download."
            )
            return None
        there = np.array([pair is not None for _, pair in regridded])
        regridding.warn_of_gaps("background", map_times, there, seconds, _LONGEST_GAP)
        map_times, flows, blind = map(np.array, zip(*known, strict=True))
        if (flows == flows[0]).all():
            seconds = map_times[:1]
        weights = np.array([np.interp(seconds, map_times, each) for each in np.eye(len(map_times))])
        flows = np.tensordot(weights.T, flows, 1).swapaxes(0, 1)
        return flows, np.maximum(blind.mean(axis=0), self.equator * self.geostrophic)

    def _one(self, parts: Array) -> tuple[Array, Array] | None:
        """The nearest value fills coasts and margins."""
        if self.balance is not None:
            east, north = gradient(parts[0], self.geometry, 4)
            parts = self.balance * np.array([-north, east])
        missing = np.isnan(parts).any(axis=0)
        if missing.all():
            return None
        far = ndimage.distance_transform_edt(missing, self.geometry.spacing)
        far = np.maximum(far - max(self.geometry.spacing), 0)
        filled = np.array([*map(fill_nearest, parts), 1 - np.exp(-((far / _REACH) ** 2))])
        u, v, blind = interpolate(filled, self.geometry, self.xi, self.eta)
        flow = rotate(fill_nearest(u), fill_nearest(v), self.turn)
        return np.array(flow), np.nan_to_num(blind, nan=1.0).clip(0, 1)


def read_background(
    ds: xr.Dataset, tracer: xr.DataArray, grid: Grid, timeline: Timeline, slices: Array
) -> tuple[list[xr.Variable], Regridder]:
    """The sorted maps that the record needs: both components, or the height. Nothing is read."""
    ds, height = _with_height(regridding.with_enough_cells(ds))
    template, frame = _template(ds, height), "geographic"
    coarse = read_grid(ds, template)
    if (coarse.layout.sphere is None) != (grid.layout.sphere is None):  # Only x and y are shared.
        coarse, frame = read_grid(ds, template, frame="grid"), "grid"
    uncut = xi, eta = regridding.locate(coarse, grid, "background")
    regridding.check_overlap(coarse, grid, xi, "background")
    ds, time, times = regridding.during(ds, template, coarse, timeline, slices, "background")
    ds = _at_the_tracers_level(ds, template, tracer, (time, *coarse.layout.dims))
    if _is_centred(ds, height):
        ds = regridding.around(ds, coarse, xi, eta)
        coarse = read_grid(
            ds, _template(ds, height), frame=None if frame == "geographic" else frame
        )
        xi, eta = regridding.locate(coarse, grid, "background")
    pair, balance = find_velocity(ds) or (), None
    if height is None:
        parts = list(read_velocity(ds, coarse, "background")[:2])
    else:
        parts = [regridding.in_order(ds[height], coarse)]
        parts = [parts[0] * units.scale(ds[height], "m")]
        balance = _balance(coarse)
    words = " ".join(f"{name} {ds[name].attrs.values()}" for name in pair[:1]).lower()
    geostrophic = bool(height or re.search(r"^ugos|^ug |geostrophic", words))
    geostrophic &= not re.search("ekman|total|wind", words)
    equator = np.exp(-((grid.coriolis / _EQUATORIAL) ** 2)) if grid.coriolis is not None else 0.0
    regrid = Regridder(
        coarse.geometry,
        xi,
        eta,
        grid.turn_from(frame),
        geostrophic,
        times,
        uncut,
        np.asarray(equator),
        balance,
    )
    return [regridding.renamed(part, coarse, time, "background") for part in parts], regrid


def check_background(ds: Any) -> xr.Dataset:
    """The background as a Dataset, if it has a current or a height."""
    if not isinstance(ds, xr.Dataset) or not (find_velocity(ds) or _heights(ds)):
        raise VelinvError(
            "background must be a Dataset with a velocity or a sea surface height, and none was "
            "found. Name the components u and v, or the height adt, or give them CF standard names "
            "such as eastward_sea_water_velocity. A wind goes in wind=."
        )
    return ds


def error_on_grid(error: Any, background: xr.Dataset, tracer: xr.DataArray, grid: Grid) -> Any:
    """`background_error` as it came, unless it is a map on the background's own grid.

    That is interpolated to the tracer's, and averaged over any other dims.
    """
    if isinstance(error, str) and error in background.variables:
        error = background[error]
    if not isinstance(error, xr.DataArray):
        return error
    height = None if find_velocity(background) else _heights(background)[0]
    coarse = read_grid(background, _template(background, height))
    dims = coarse.layout.dims
    on_own = all(error.sizes.get(dim) == background.sizes[dim] for dim in dims)
    on_tracers = all(
        dim in tracer.dims and error[dim].variable.equals(tracer[dim].variable)
        for dim in error.dims
    )
    if on_tracers or not on_own:
        return error
    error = error.mean([dim for dim in error.dims if dim not in dims], keep_attrs=True)
    values = fill_nearest(coarse.layout.sort(units.load(error.transpose(*dims))))
    places = regridding.locate(coarse, grid, "background")
    values = fill_nearest(interpolate(values[None], coarse.geometry, *places, 1)[0])
    return xr.DataArray(grid.layout.unsort(values), dims=grid.layout.dims, attrs=error.attrs)


def _heights(ds: xr.Dataset) -> list[str]:
    """The absolute ones first."""
    heights = [*_anomalies(ds), *names.MEAN_HEIGHT.find(ds)]
    heights = [name for name in names.HEIGHT.find(ds) if name not in heights] + heights
    return [name for name in heights if ds[name].ndim >= 2]


def _anomalies(ds: xr.Dataset) -> list[str]:
    return [name for name in names.HEIGHT_ANOMALY.find(ds) if not names.HEIGHT.matches(name, {})]


def _with_height(ds: xr.Dataset) -> tuple[xr.Dataset, str | None]:
    """The name of the height to use, or None for the velocity. What is absolute comes first."""
    pair, heights = find_velocity(ds), _heights(ds)
    if pair and not is_anomaly(ds[pair[0]]):
        return ds, None
    anomalies, means = _anomalies(ds), names.MEAN_HEIGHT.find(ds)
    ds = _corrected(ds, heights[0]) if heights else ds
    if heights and heights[0] not in anomalies:
        return ds, heights[0]
    if heights and means:
        anomaly, mean = (ds[k].chunk() * units.scale(ds[k], "m") for k in (heights[0], means[0]))
        return ds.assign(adt=(anomaly + mean).assign_attrs(units="m")), "adt"
    warn(_ANOMALY.format(" and ".join(pair or heights[:1])))
    return ds, None if pair else heights[0]


def _corrected(ds: xr.Dataset, height: str) -> xr.Dataset:
    """The Dataset with a height's flags and bias applied, lazily."""
    uncorrected = CROSSOVER not in ds.variables and CROSSOVER not in ds.attrs.get(names.APPLIED, "")
    if needs_crossover(ds[height]) and uncorrected:
        warn(
            f"{height} is tilted across its swath until the crossover correction is added. Keep "
            f"{CROSSOVER} in the background, unless you have added it already."
        )
    return ds.assign({height: screened(ds, height)})


def _template(ds: xr.Dataset, height: str | None) -> xr.DataArray:
    return centre_template(ds, "background") if height is None else ds[height]


def _is_centred(ds: xr.Dataset, height: str | None) -> bool:
    """A model's staggered grid is regional already, and is not cut."""
    pair = find_velocity(ds)
    return bool(height or pair and ds[pair[0]].dims == ds[pair[1]].dims)


def _at_the_tracers_level(
    ds: xr.Dataset, template: xr.DataArray, tracer: xr.DataArray, known: tuple[Any, ...]
) -> xr.Dataset:
    """The background at the tracer's depth, or at its shallowest level if that is unknown."""
    depth = tracer_depth(tracer) or 0.0
    for dim in template.dims:
        shared = dim in tracer.dims and tracer.sizes[dim] == template.sizes[dim]
        if dim in ds.dims and dim not in known and not shared and dim in ds.coords:
            if names.VERTICAL.matches(dim, ds[dim].attrs) or "positive" in ds[dim].attrs:
                nearest = np.abs(np.abs(units.load(ds[dim])) - depth).argmin()
                ds = ds.isel({d: [nearest] for d in {dim, "depthv"} & set(ds.dims)})
    return ds


def _balance(grid: Grid) -> Array:
    """g / f, fading smoothly to 0 at the equator (after Lagerloef et al., 1999)."""
    if grid.coriolis is None:
        raise VelinvError("A height gives a current only with lon and lat. Add them to background.")
    coriolis = np.where(grid.coriolis == 0, 1e-30, grid.coriolis)
    return -GRAVITY * np.expm1(-((coriolis / _EQUATORIAL) ** 2)) / coriolis
