"""Which of a Dataset's variables give a map's true positions, ranked by their evidence.

2-D longitude and latitude beat 1-D ones, which a curvilinear model keeps as nominal labels. Axes
that merely count cells come last. A CRS settles what x and y mean.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names, units
from .projection import Projection, find_projection

Coordinates = tuple[xr.DataArray, xr.DataArray]
_PLACEHOLDERS = (0.0, -1.0)  # What models write, for both positions, where no processor ran.


class Positions(NamedTuple):
    """(lon, lat) and (x, y), as far as they are known, and the CRS of x and y."""

    sphere: Coordinates | None
    plane: Coordinates | None
    projection: Projection | None


def is_gridded(ds: xr.Dataset, variable: xr.DataArray) -> bool:
    """Whether a variable has horizontal coordinates, perhaps on several faces."""
    return any(
        _pair(both[0], both[1], ndim) for both in _candidates(ds, variable) for ndim in (1, 2, 3)
    )


def refuse_other_planes(ds: xr.Dataset) -> None:
    """For data with no horizontal grid: say so if they are a vertical section, or mere points."""
    axes = [
        {d for role in roles for name in role.find(ds) for d in ds[name].dims if ds.sizes[d] > 1}
        for roles in ((names.LONGITUDE, names.X), (names.LATITUDE, names.Y), (names.VERTICAL,))
    ]
    level, upright = axes[0] | axes[1], axes[2] - axes[0] - axes[1]
    for each in ds.data_vars.values():
        if len(level & set(each.dims)) == 1 and upright & set(each.dims):
            raise VelinvError(
                f"{each.name!r} lies on {each.dims}, a vertical section. The method is for "
                "horizontal maps: pass a level of the model. If the flow in that plane is "
                "two-dimensional, rename the vertical axis to y, and v is then the upward velocity."
            )
        if len(level) == 1 and axes[0] == axes[1] and level < set(each.dims):
            raise VelinvError(
                f"{each.name!r} lies at scattered points. An unstructured mesh needs its table of "
                "faces (FVCOM's nv, or UGRID's face_node_connectivity): keep it, or merge it in."
            )


def face_dim(ds: xr.Dataset, variable: xr.DataArray | None = None) -> str | None:
    """The dim along which a grid has several faces or tiles, each with its own positions."""
    for dim in ("face", "tile", "nf", "ntile", "panel"):
        if ds.sizes.get(dim, 0) > 1 and (variable is None or dim in variable.dims):
            positions = names.by_cf(ds, "longitude") + names.LONGITUDE.find(ds) + names.X.find(ds)
            if any(dim in ds[name].dims and ds[name].ndim == 3 for name in positions):
                return dim
    return None


def find_positions(ds: xr.Dataset, variable: xr.DataArray) -> Positions:
    """Where a variable's cells are. A pair of coordinates that adds nothing is dropped."""
    (lons, lats), (xs, ys) = _candidates(ds, variable)
    projection = find_projection(ds, variable)
    lines, maps = (_pair(lons, lats, ndim) for ndim in (1, 2))
    sphere = lines if lines and (not maps or _agree(lines, maps)) else maps
    measured = [[a for a in candidates if not counts_cells(a)] for candidates in (xs, ys)]
    plane = _pair(measured[0], measured[1], 1) or _pair(measured[0], measured[1], 2)
    if not plane and not sphere:
        plane = _pair(xs, ys, 1) or _pair(xs, ys, 2)
    if plane and not sphere and _is_lon_lat(plane[0], projection):
        sphere, plane = plane, None
    if plane and sphere and _in_metres(sphere, plane):
        sphere = None
    if plane and sphere:
        unplaced = not units.units_of(plane[0]) and projection is None
        nominal = in_degrees(plane[0]) and not is_rotated(plane[0], projection)
        if sphere[0].ndim == 1 or plane[0].ndim == 2 or unplaced or nominal:
            plane = None
    if projection is not None and plane is not None and projection.is_lon_lat:
        projection, plane = None, None if sphere and not units.units_of(plane[0]) else plane
    return Positions(sphere, plane, projection if plane else None)


def counts_cells(axis: xr.DataArray) -> bool:
    """Whether a coordinate is an index, and no distance."""
    if axis.ndim != 1 or units.units_of(axis).lower() not in ("", "1", "none", "count", "index"):
        return False
    values = units.load(axis)
    by_ones = (abs(np.diff(values)) == 1).all() and abs(values).min() < 1e4
    return bool(units.units_of(axis) or by_ones)


def in_degrees(x: xr.DataArray) -> bool:
    return units.units_of(x).lower().startswith("deg") or x.name in ("rlon", "grid_longitude")


def is_rotated(x: xr.DataArray, projection: Projection | None) -> bool:
    said = x.name in ("rlon", "grid_longitude") or x.attrs.get("standard_name") == "grid_longitude"
    return said or (projection is not None and not projection.is_lon_lat)


def without_placeholders(x: Array, y: Array, degrees: bool) -> tuple[Array, Array]:
    """2-D positions, with NaN for fill values and for cells that all claim one place."""
    bad = ~(np.abs(x) < (1e3 if degrees else 1e19)) | ~(np.abs(y) < (1e3 if degrees else 1e19))
    bad |= (x == y) & (x <= -99) & degrees
    suspect = (x == y) & np.isin(x, _PLACEHOLDERS)
    if suspect.sum() > 1:
        bad |= suspect
    elif suspect.any():  # A true cell there lies among its neighbours.
        rest = ~suspect & ~bad
        bad |= suspect & (_far_from_the_rest(x, rest) | _far_from_the_rest(y, rest))
    return (np.where(bad, np.nan, x), np.where(bad, np.nan, y)) if bad.any() else (x, y)


def _far_from_the_rest(values: Array, rest: Array) -> Array:
    low, high = values[rest].min(), values[rest].max()
    return np.maximum(low - values, values - high) > 0.2 * (high - low)


def _candidates(ds: xr.Dataset, variable: xr.DataArray) -> list[list[list[xr.DataArray]]]:
    """[[lons, lats], [xs, ys]] that lie on a variable's dims, the likeliest first."""
    lons, lats = (
        _ranked(ds, variable, role, names.by_cf(ds, key))
        for role, key in ((names.LONGITUDE, "longitude"), (names.LATITUDE, "latitude"))
    )
    taken = {a.name for a in lons + lats}
    xs, ys = (
        [a for a in _ranked(ds, variable, role, names.by_cf(ds, key)) if a.name not in taken]
        for role, key in ((names.X, "X"), (names.Y, "Y"))
    )
    for spherical, planar in ((lons, xs), (lats, ys)):  # xmitgcm calls some metres "longitude".
        lengths = [units.units_of(a).lower() in ("m", "km", "meters", "metres") for a in spherical]
        planar += [a for a, length in zip(spherical, lengths, strict=True) if length]
        spherical[:] = [a for a, length in zip(spherical, lengths, strict=True) if not length]
    return [[lons, lats], [xs, ys]]


def _ranked(
    ds: xr.Dataset, variable: xr.DataArray, role: names.Role, by_cf: list[str]
) -> list[xr.DataArray]:
    """A variable's positions in one role. Those of the centres, and those it lists, come first."""
    listed = str((variable.encoding | variable.attrs).get("coordinates", "")).split()
    tabled = [
        n
        for n in role.find(ds)
        if role.matches(n, {"standard_name": ds[n].attrs.get("standard_name")})
    ]
    candidates = sorted(
        dict.fromkeys([*tabled, *by_cf]),
        key=lambda n: (bool(names.STAGGERED_POSITION.fullmatch(n)), n not in listed),
    )
    candidates.sort(key=lambda n: n not in ("glamt", "gphit"))  # NEMO's nav_lon has holes.
    arrays = (ds[name].squeeze(drop=True) for name in candidates)
    return [a for a in arrays if set(a.dims) <= set(variable.dims) and a.dtype.kind in "fiu"]


def _pair(xs: list[xr.DataArray], ys: list[xr.DataArray], ndim: int) -> Coordinates | None:
    pairs = ((x, y) for x in xs for y in ys if x.ndim == y.ndim == ndim)
    return next(((x, y) for x, y in pairs if len({*x.dims, *y.dims}) == max(ndim, 2)), None)


def _agree(lines: Coordinates, maps: Coordinates) -> bool:
    """Whether 2-D positions only repeat the 1-D ones, to a hundredth of a cell."""
    if {*lines[0].dims, *lines[1].dims} != set(maps[0].dims):
        return False
    whole = without_placeholders(
        units.load(maps[0]), units.load(maps[1].transpose(*maps[0].dims)), True
    )
    for line, values in zip(lines, whole, strict=True):
        along_line = units.load(line.variable.set_dims(maps[0].dims).transpose(*maps[0].dims))
        cell = np.abs(np.diff(along_line.ravel())).min(initial=np.inf)
        if (np.abs((values - along_line + 180) % 360 - 180) > 0.01 * cell + 3e-5).any():
            return False
    return True


def _is_lon_lat(x: xr.DataArray, projection: Projection | None) -> bool:
    stated = units.units_of(x)
    implied = projection and projection.is_lon_lat and not stated and not counts_cells(x)
    return bool(implied or in_degrees(x)) and not is_rotated(x, projection)


def _in_metres(sphere: Coordinates, plane: Coordinates) -> bool:
    """Detect positions in m that are labelled as degrees, as MITgcm's pkg/mnc writes them."""
    if not units.factor(units.units_of(plane[1]) or "1", "m") or plane[1].ndim != 1:
        return False
    return np.array_equal(np.unique(units.load(sphere[1])), np.unique(units.load(plane[1])))
