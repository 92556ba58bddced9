"""Sea level along tracks and swaths, as downloaded: Copernicus's level 3, and SWOT's 2 and 3."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import Elsewhere, VelinvError, warn
from ...numerics.geometry import Array
from ...numerics.heights import REACH, Heights
from .. import flags, names, units
from ..fields import regridding
from ..fields.decoding import screened
from ..files.fetching import expanded
from ..files.opening import Reading, open_source
from ..grid.metrics import Grid
from ..packing import plain_values
from ..products.quality import CROSSOVER, needs_crossover
from ..time.calendars import plain_times
from ..time.timeline import Timeline

# The unfiltered ones come first, since their noise is white.
_ABSOLUTE = names.Role("", "adt_unfiltered adt adt_filtered zos ssh")
_ANOMALY = names.Role(
    names.HEIGHT_ANOMALY.standard_names,
    "sla_unfiltered sla sla_filtered ssha_unfiltered ssha ssha_filtered ssha_noiseless "
    "ssha_karin_2 ssha_karin",
)
_FLAGS = "quality_flag", "validation_flag", "{}_qual", f"{CROSSOVER}_qual"
_BOX = 10e3  # m, over which heights are averaged; or two cells, if that is more.
_NEW_PASS = 600.0  # Seconds without a height, after which the next is of another pass.
_HIGHEST = 5.0  # m, from the geoid or the mean. Anything more is no sea level.


def is_of_passes(ds: xr.Dataset) -> bool:
    """Whether a Dataset has heights that each have their own time: those of a track or a swath."""
    height, clocks = _height_name(ds), _clocks(ds)
    places = [ds[k] for k in names.LATITUDE.find(ds)[:1]]
    if not (height and clocks and places) or set(places[0].dims) != set(ds[height].dims):
        return False
    return clocks[0].ndim > 0 and set(clocks[0].dims) <= set(places[0].dims)


def opened(given: Any) -> Iterator[tuple[str, xr.Dataset]]:
    """Each Dataset of `sea_level=`, with a name for messages."""
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, xr.Dataset):
            yield "sea_level", each
        elif isinstance(each, str | os.PathLike):
            for source in expanded(each):
                yield from open_source(source, Reading(as_it_is=True)).items()
        else:
            raise VelinvError("sea_level must be a Dataset, a path, a pattern or a list of those.")


def read_sea_level(given: Any, grid: Grid, timeline: Timeline) -> Heights:
    """The heights over the tracer's grid and near its times, averaged to what the knots resolve."""
    if grid.layout.sphere is None or timeline.start_hour is None:
        raise VelinvError("sea_level needs maps with longitudes, latitudes and dates. Add those.")
    cells = np.maximum(_BOX / np.array(grid.geometry.spacing), 2.0)
    parts = [_one(name, _plain(ds), grid, timeline).averaged(cells) for name, ds in opened(given)]
    if not sum(map(len, parts)):
        raise Elsewhere(
            "sea_level has no valid height over the maps' region, which is "
            f"{regridding.extent(grid)}. Download the passes that cross it."
        )
    every = Heights(
        *map(np.concatenate, zip(*(each.columns.values() for each in parts), strict=True))
    )
    places = np.column_stack([every.seconds, every.xi, every.eta])
    every = every.take(np.unique(places, axis=0, return_index=True)[1])  # A pass that came twice.
    heights = every.near(timeline.seconds.min(), timeline.seconds.max())
    if not len(heights):
        days = np.abs(every.seconds[:, None] - timeline.seconds[[0, -1]]).min() / 86400
        raise VelinvError(
            f"sea_level misses the maps' dates by {days:.0f} days, and {REACH / 86400:.0f} is the "
            "most that counts. Download it for those dates."
        )
    if heights.anomaly.all():
        warn(
            "sea_level holds only an anomaly, so it tells of the eddies and not of the mean "
            "current. Keep the mean (mdt) in its files."
        )
    return heights


def _one(source: str, ds: xr.Dataset, grid: Grid, timeline: Timeline) -> Heights:
    """One Dataset's valid heights on the grid."""
    name = _height_name(ds)
    if name is None or not is_of_passes(ds):
        raise VelinvError(
            f"{source} has no heights along a track or a swath, such as sla_unfiltered or ssha, "
            "each with a time, a longitude and a latitude. A map of sea level goes in background=."
        )
    dims = sorted(ds[name].dims, key=lambda dim: dim not in _clocks(ds)[0].dims)
    shape = dict(ds[name].transpose(*dims).sizes)

    def values(variable: xr.Variable) -> Array:
        return units.load(variable.set_dims(shape).transpose(*dims)).reshape(shape[dims[0]], -1)

    lon, lat = (values(ds.variables[k.find(ds)[0]]) for k in (names.LONGITUDE, names.LATITUDE))
    xi, eta, inside = (
        np.full(lon.shape, np.nan),
        np.full(lon.shape, np.nan),
        _may_be_on(grid, lon, lat),
    )
    if not inside.any():
        return Heights(*[np.empty(0)] * 6, *[np.empty(0, bool)] * 2)
    xi[inside], eta[inside] = grid.locate(lon[inside], lat[inside], True)
    height, anomaly = _height(source, ds, name)
    times = _clocks(ds)[0].variable.set_dims(shape).transpose(*dims).values.reshape(lon.shape)
    inside = np.isfinite(xi) & (np.abs(value := values(height)) < _HIGHEST) & ~np.isnat(times)
    seconds = _of_each_pass(timeline.to_seconds(xr.DataArray(times[inside])))
    same, across = np.ones(inside.sum(), bool), _across(lon, lat)[inside]
    kinds = same & (lon.shape[1] > 1), same & anomaly
    return Heights(xi[inside], eta[inside], seconds, value[inside], 1.0 * same, across, *kinds)


def _height(source: str, ds: xr.Dataset, name: str) -> tuple[xr.Variable, bool]:
    """In m, with its flags, its crossover correction and its mean; and whether it lacks that."""
    if needs_crossover(ds[name]) and CROSSOVER not in ds.variables:
        raise VelinvError(
            f"{name} in {source} is tilted across its swath until {CROSSOVER} is added. Keep that "
            "variable; or if you have added it, name the height ssha."
        )
    height = screened(ds, name, lazy=False).variable * units.scale(ds[name], "m")
    if needs_crossover(ds[name]):
        height = height.where(ds.variables[CROSSOVER].notnull())
    for flag in (ds[k] for each in _FLAGS if (k := each.format(name)) in ds.variables):
        rejected = flags.rejects(flag)
        height = height.where(~(flag != 0 if rejected is None else rejected).variable)
    if not _ANOMALY.matches(name, ds[name].attrs):
        return height, False
    means = names.MEAN_HEIGHT.find(ds)
    if not means:
        return height, True
    return height + ds.variables[means[0]] * units.scale(ds[means[0]], "m"), False


def _height_name(ds: xr.Dataset) -> str | None:
    """An anomaly with its mean, or else an absolute height, or else an anomaly."""
    means, anomalies = names.MEAN_HEIGHT.find(ds), _ANOMALY.find(ds)
    absolute = [k for k in _ABSOLUTE.find(ds) + names.HEIGHT.find(ds) if k not in means]
    return next(iter(anomalies * bool(means) + absolute + anomalies), None)


def _clocks(ds: xr.Dataset) -> list[xr.DataArray]:
    """The variables of dates, with `time` before such as SWOT's `time_tai`."""
    dated = [k for k, each in ds.variables.items() if plain_times(each).dtype.kind == "M"]
    return [ds[k] for k in sorted(dated, key=lambda k: k != "time")]


def _plain(ds: xr.Dataset) -> xr.Dataset:
    """With packing undone, and times as dates."""
    return xr.Dataset({k: plain_times(plain_values(each)) for k, each in ds.variables.items()})


def _may_be_on(grid: Grid, lon: Array, lat: Array) -> Array:
    """Where a place has one of the grid's latitudes. Most of an orbit is dropped so."""
    assert grid.layout.sphere is not None
    lats = grid.layout.sphere[1]
    return np.isfinite(lon) & (lat > np.nanmin(lats) - 1) & (lat < np.nanmax(lats) + 1)


def _of_each_pass(seconds: Array) -> Array:
    """Each height's time, as the first of its pass. A pass crosses a region within minutes."""
    times, which = np.unique(seconds, return_inverse=True)
    new = np.diff(times, prepend=-np.inf) > _NEW_PASS
    return times[new][np.cumsum(new) - 1][which]


def _across(lon: Array, lat: Array) -> Array:
    """(line, pixel): the distance in m from the middle of each line."""
    east = ((np.diff(lon, axis=1) + 180) % 360 - 180) * np.cos(np.radians(lat[:, 1:]))
    steps = np.hypot(east, np.diff(lat, axis=1))
    usual = float(np.nanmedian(steps)) if np.isfinite(steps).any() else 0.0
    pixels = np.arange(lon.shape[1]) - (lon.shape[1] - 1) / 2
    return np.broadcast_to(111.2e3 * usual * pixels, lon.shape)


def apart(background: Any, sea_level: Any) -> tuple[Any, Any]:
    """Both options, with any track or swath that was given as a background moved to sea level."""
    if isinstance(background, xr.Dataset):
        items: list[Any] = [background]
    elif isinstance(background, str | os.PathLike | list | tuple):
        given = background if isinstance(background, list | tuple) else [background]
        items = [
            one
            for each in given
            for one in ([each] if isinstance(each, xr.Dataset) else expanded(each))
        ]
    else:
        return background, sea_level
    moved = [_holds_passes(each) for each in items]
    if not any(moved):
        return background, sea_level
    maps = [each for each, is_moved in zip(items, moved, strict=True) if not is_moved]
    passes = [each for each, is_moved in zip(items, moved, strict=True) if is_moved]
    if sea_level is not None:
        passes += sea_level if isinstance(sea_level, list | tuple) else [sea_level]
    return (maps[0] if len(maps) == 1 else maps or None), passes


def _holds_passes(given: Any) -> bool:
    try:
        return any(is_of_passes(_plain(ds)) for _, ds in opened(given))
    except VelinvError:  # It is opened again as a background, whose message is the better.
        return False
