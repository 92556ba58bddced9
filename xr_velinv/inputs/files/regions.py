"""A box of longitude and latitude, and the part of a Dataset that lies in it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names, units
from ..grid import staggering
from ..grid.positions import find_positions, without_placeholders

# Attributes that give a file's west, east, south and north.
_BOUNDS = (
    ("geospatial_lon_min", "geospatial_lon_max", "geospatial_lat_min", "geospatial_lat_max"),
    (
        "westernmost_longitude",
        "easternmost_longitude",
        "southernmost_latitude",
        "northernmost_latitude",
    ),
)
_WIDEST = 270  # Degrees, of a region whose east is written as less than its west.
_SAMPLES = 200  # A side, at which a large map's positions are looked at.
Cut = dict[Any, list[slice]]  # By dim. Across a global grid's seam there are two.


class Region(NamedTuple):
    """In degrees. `east` is greater than `west`, so across the dateline it passes 180."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, given: Any) -> "Region":
        try:
            west, east, south, north = map(float, given)
        except (TypeError, ValueError):
            west = east = south = north = np.nan
        on_earth = -90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 540
        if not on_earth or west == east:
            raise VelinvError(
                f"region={given!r} is not (west, east, south, north) in degrees, with the south "
                "below the north. Across the dateline, write (170, -170, ...) or (170, 190, ...)."
            )
        width = (east - west) % 360 or 360
        if east < west and _WIDEST < width < 360:
            raise VelinvError(
                f"region={given!r} runs east from {west:g} nearly round the globe to {east:g}. "
                f"Give the west first. If that is what you mean, "
                f"write {west + width:g} for the east."
            )
        return cls(west, west + width, south, north)

    @classmethod
    def around(cls, lon: Array, lat: Array) -> "Region | None":
        """The smallest region that holds some points."""
        known = np.isfinite(lon + lat)
        if not known.any():
            return None
        ring = np.sort(lon[known] % 360)
        gaps = np.diff(ring, append=ring[0] + 360)
        west = (ring[(gaps.argmax() + 1) % len(ring)] + 180) % 360 - 180
        return cls(west, west + 360 - gaps.max(), lat[known].min(), lat[known].max())

    @classmethod
    def stated(cls, ds: xr.Dataset) -> "Region | None":
        """The region that a file's attributes state, which spares reading its positions."""
        for keys in _BOUNDS:
            if all(key in ds.attrs for key in keys):
                try:
                    return cls.of([ds.attrs[key] for key in keys])
                except VelinvError:
                    continue
        return None

    def eastward(self, lon: Array) -> Array:
        """Longitudes within half a turn of the middle."""
        return lon - 360 * np.round((lon - (self.west + self.east) / 2) / 360)

    def holds(self, lon: Array, lat: Array, margin: float = 0.0) -> Array:
        lon = self.eastward(lon)
        wide = margin / max(np.cos(np.radians(max(-self.south, self.north))), 0.05)
        within = (lat >= self.south - margin) & (lat <= self.north + margin)
        return within & (lon >= self.west - wide) & (lon <= self.east + wide)

    def meets(self, other: "Region") -> bool:
        ahead = (other.west - self.west) % 360
        beside = ahead <= self.east - self.west or 360 - ahead <= other.east - other.west
        return beside and other.south <= self.north and other.north >= self.south

    def __str__(self) -> str:
        return "lon {:.5g} to {:.5g}, lat {:.5g} to {:.5g}".format(*self)


def empty(region: Region, extents: list[Region | None]) -> VelinvError:
    corners = np.array([np.linspace(each[::2], each[1::2], 20) for each in extents if each])
    whole = Region.around(*corners.reshape(-1, 2).T)
    return VelinvError(
        f"The region ({region}) holds no data, which span {whole or 'nothing'}. Give it as west, "
        "east, south, north."
    )


class Places:
    """The longitude and latitude of a Dataset's maps, which are read only when asked for."""

    def __init__(self, ds: xr.Dataset, field: Any) -> None:
        self._ds, self._projection, self._metres = ds, None, None
        dims = set(ds.variables[field].dims)
        candidates = [
            [n for n in role.find(ds) if ds.variables[n].ndim and set(ds.variables[n].dims) <= dims]
            for role in (names.LONGITUDE, names.LATITUDE)
        ]
        if all(len(each) == 1 for each in candidates):  # The usual case needs no search.
            self.pair: Any = [ds.variables[each[0]] for each in candidates]
        else:
            sphere, plane, projection = find_positions(ds, ds[field])
            if sphere is None and plane is not None and projection is not None:
                self._projection, self._metres = projection, projection.unit(plane[0])[1]
            chosen = sphere or (plane if self._projection else None)
            self.pair = chosen and [each.variable for each in chosen]
        if self.pair:
            self.pair = [a.squeeze() if 1 in a.shape else a for a in self.pair]
            self.sizes = dict(self.pair[1].sizes) | dict(self.pair[0].sizes)
            self.pair = self.pair if len(self.sizes) == 2 else None

    def read(self, box: dict[Any, Any] | None = None) -> tuple[Array, Array]:
        """Longitude and latitude of the grid or a part, as maps that broadcast; NaN if unknown."""
        x, y = (units.load(a.isel(box, missing_dims="ignore") if box else a) for a in self.pair)
        x, y = (
            a
            if position.dims == tuple(self.sizes)
            else xr.Variable(position.dims, a).set_dims(tuple(self.sizes)).values
            for a, position in zip((x, y), self.pair, strict=True)
        )
        if self._projection is not None:
            x, y = self._projection.lon_lat(x, y, self._metres)
        return without_placeholders(x, y, True) if x.shape == y.shape else (x, y)

    @property
    def strides(self) -> dict[Any, slice]:
        return {
            d: slice(None, None, n // _SAMPLES + 1) for d, n in self.sizes.items() if n > _SAMPLES
        }

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """Longitude and latitude, thinned by the `strides`."""
        return self.read(self.strides)

    def extent(self) -> Region | None:
        return Region.around(*np.broadcast_arrays(*self.sample))

    def cut(self, region: Region, margin: int = 0) -> Cut | None:
        """The rows and columns that hold a region, and some cells more; None if it holds none."""
        lines = self._projection is None and self.pair[0].ndim == 1
        strides = {} if lines else self.strides
        lon, lat = self.read() if lines else self.sample
        if lines:
            middle = (region.west + region.east) / 2, (region.south + region.north) / 2
            inside = [
                region.holds(np.array(middle[0]), lat[:, 0]),
                region.holds(lon[0], np.array(middle[1])),
            ]
        else:  # The region may fall between the samples, so those near it count too.
            steps = (np.hypot(np.diff(lon, axis=k), np.diff(lat, axis=k)) for k in (0, 1))
            held = region.holds(lon, lat, 2 * max(map(np.nanmedian, steps)) if strides else 0.0)
            inside = [np.asarray(held.any(axis=k)) for k in (1, 0)]
        if not all(each.any() for each in inside):
            return None
        cut = {}
        for (dim, size), each in zip(self.sizes.items(), inside, strict=True):
            step, index = strides.get(dim, slice(0, 0, 1)).step, np.flatnonzero(each)
            runs = np.split(index, np.flatnonzero(np.diff(index) > 1) + 1 if lines else [])[::-1]
            wider = margin + step - 1
            cut[dim] = [
                slice(max(a[0] * step - wider, 0), min(a[-1] * step + wider + 1, size))
                for a in runs[:2]
            ]
        return cut


def cut_out(ds: xr.Dataset, cut: Cut, region: Region) -> xr.Dataset:
    """The Dataset cut to some cells and their faces, with longitudes that ascend."""
    for dim in [dim for dim in ds.dims if dim not in cut and ds.sizes[dim] > 3]:
        centre, on_faces = staggering.centre_dim(ds, str(dim))
        if on_faces and centre in cut:
            extra = ds.sizes[dim] - ds.sizes[centre]
            cut = cut | {dim: [slice(part.start, part.stop + extra) for part in cut[centre]]}
    ds = ds.isel({dim: parts[0] for dim, parts in cut.items() if len(parts) == 1})
    for dim, parts in cut.items():
        if len(parts) > 1:
            sides = [ds.isel({dim: part}).chunk() for part in parts]
            ds = xr.concat(sides, dim, data_vars="minimal", coords="minimal", compat="override")
            for name in [n for n in names.LONGITUDE.find(ds) if ds[n].dims == (dim,)]:
                lon = region.eastward(units.load(ds[name])).astype(ds[name].dtype)
                ds = ds.assign_coords({name: (dim, lon, ds[name].attrs)})
                ds = ds.isel({dim: np.unique(lon, return_index=True)[1]})
    return ds
