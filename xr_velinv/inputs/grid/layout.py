"""Which dims are horizontal, where their cells lie, and the order that the numerics want."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array, Axis, along
from .. import names, units
from ..limits import check_shape
from .positions import (
    Coordinates,
    counts_cells,
    face_dim,
    find_positions,
    in_degrees,
    refuse_other_planes,
    without_placeholders,
)
from .projection import Projection

Pair = tuple[Array, Array]


@dataclass(frozen=True)
class Layout:
    """The horizontal plane of a variable.

    `orders` sorts the user's (y, x) into ascending, right-handed order. `plane` is (x, y) in the
    file's `unit`, each worth `metres` (None for rotated degrees); `sphere` is (lon, lat) in
    degrees. Both are sorted and broadcast against a map.
    """

    dims: tuple[str, str]
    orders: Pair
    plane: Pair | None
    metres: float | None
    sphere: Pair | None
    coordinates: tuple[str, ...]
    rounded: bool = False
    unit: str = "m"
    projection: Projection | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.orders[0]), len(self.orders[1])

    @property
    def lines(self) -> Pair | None:
        """The 1-D (y, x) coordinates of a rectilinear grid."""
        for pair in (self.plane, self.sphere):
            if pair is not None and pair[0].shape[0] == 1:
                return pair[1][:, 0], pair[0][0]
        return None

    @property
    def global_longitude(self) -> bool:
        if self.lines is None or self.metres is not None:
            return False
        lon = self.lines[1]
        step = (lon[1] - lon[0] + lon[-1] - lon[-2]) / 2
        return bool(abs(lon[-1] - lon[0] + step - 360) < 0.1 * step)

    def axis(self, axis: int, periodic: bool) -> Axis:
        if self.lines is None:
            return Axis.regular(self.shape[axis], periodic)
        centres = self.to_parameter(self.lines[axis], axis)
        if np.allclose(np.diff(centres), 1, rtol=0, atol=1e-7):
            return Axis.regular(len(centres), periodic)
        padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
        return Axis(centres, (padded[1:] + padded[:-1]) / 2, periodic)

    def to_parameter(self, values: Array, axis: int) -> Array:
        """Coordinate values of a rectilinear grid as its parameter."""
        assert self.lines is not None
        line = self.lines[axis]
        if axis == 1 and self.metres is None:
            values = nearest_turn(values, (line[0] + line[-1]) / 2)
        return (values - line[0]) * (len(line) - 1) / (line[-1] - line[0])

    def in_own_unit(self, position: xr.DataArray) -> xr.DataArray:
        """Another x or y, such as a seed's, in the plane's unit."""
        if self.metres is None:
            return position
        return position * _ratio(position, self.unit, self.metres)

    @property
    def native_x(self) -> int:
        """The array axis that the model's own x runs along: 0 on some faces of an LLC grid."""
        return int(self.dims[0].lower() not in names.X_DIMS)

    def sort(self, field: Array) -> Array:
        """The user's (..., y, x) in the numerics' order."""
        return _permute(field, self.orders)

    def unsort(self, field: Array) -> Array:
        return _permute(field, (np.argsort(self.orders[0]), np.argsort(self.orders[1])))


def nearest_turn(longitude: Array, middle: float) -> Array:
    """Longitudes shifted by whole turns to within 180 degrees of `middle`."""
    return longitude - 360 * np.round((longitude - middle) / 360)


def unit_vectors(lon: Array, lat: Array) -> Array:
    """Points of the unit sphere, as (3, ...)."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def read_layout(ds: xr.Dataset, variable: xr.DataArray) -> Layout:
    """Find the horizontal plane that a variable lies on."""
    sphere, plane, projection = find_positions(ds, variable)
    primary = plane or sphere
    if dim := face_dim(ds, variable):
        raise VelinvError(f"This takes one face of the grid. Select it, as in ds.isel({dim}=0).")
    if primary is None:
        refuse_other_planes(ds[[variable.name]] if variable.name in ds else ds)
        raise VelinvError(
            f"No horizontal coordinates were found for {variable.name!r}, whose dims are "
            f"{variable.dims}. Give it coordinates named x and y (with units) or lon and lat: "
            "ds.assign_coords(x=..., y=...). Merge in the model's grid file if it has one."
        )
    check_shape(dict(primary[1].sizes) | dict(primary[0].sizes))
    dims = _dims(*primary, degrees=plane is None)
    if min(ds.sizes[dim] for dim in dims) < 4:
        raise VelinvError(f"The grid {dims} is under 4 cells across. Select a larger region.")
    unit, metres = _unit(*plane, projection) if plane else ("degrees", None)
    pairs = [_maps(pair, dims, pair is sphere) if pair else None for pair in (plane, sphere)]
    if plane and pairs[0] and metres is not None:
        pairs[0] = pairs[0][0], pairs[0][1] * _ratio(plane[1], unit, metres)
    orders, pairs = _sorted(pairs, primary, degrees=metres is None)
    used = tuple(str(array.name) for pair in (plane, sphere) if pair for array in pair)
    rounded = any(array.dtype.itemsize < 8 for array in sphere or primary)
    if pairs[1] is None and pairs[0] is not None and projection is not None:
        pairs[1], rounded = projection.lon_lat(*pairs[0], metres), rounded and primary[0].ndim == 2
    if pairs[1] is None and metres is None:
        raise VelinvError(
            f"{used} are rotated degrees, but the Dataset has no grid_mapping that places the "
            "pole. Keep that variable, or add 2-D lon and lat."
        )
    if pairs[1] is not None and not (np.abs(pairs[1][1]) <= 90.001).any():
        raise VelinvError(f"The positions {used} are not on the Earth. Check them and their CRS.")
    if pairs[1] is not None and np.nanmax(np.abs(pairs[1][1])) > 90.001:
        raise VelinvError(
            f"The latitudes among {used} pass 90 degrees. Check that they are latitudes, and are "
            "not swapped with the longitudes."
        )
    return Layout(dims, orders, pairs[0], metres, pairs[1], used, rounded, unit, projection)


def _dims(x: xr.DataArray, y: xr.DataArray, degrees: bool) -> tuple[str, str]:
    """The dims that serve as (y, x), by the positions, else by their names, else by handedness."""
    if x.ndim == 1:
        return str(y.dims[0]), str(x.dims[0])
    first, second = map(str, x.dims)
    east, north = units.load(x), units.load(y.transpose(*x.dims))
    east, north = without_placeholders(east, north, degrees)
    if np.ptp(east, axis=0).max() == 0 or np.ptp(east, axis=1).max() == 0:
        swap = np.ptp(east, axis=1).max() == 0
    elif {first.lower(), second.lower()} & (names.X_DIMS | names.Y_DIMS):
        swap = first.lower() in names.X_DIMS or second.lower() in names.Y_DIMS
    else:
        swap = _handedness(east, north) < 0
    return (second, first) if swap else (first, second)


def _handedness(x: Array, y: Array) -> float:
    (x_eta, x_xi), (y_eta, y_xi) = np.gradient(x), np.gradient(y)
    return float(np.nanmedian(x_xi * y_eta - x_eta * y_xi))


def _maps(pair: Coordinates, dims: tuple[str, str], degrees: bool) -> Pair:
    x, y = (units.load(array.variable.set_dims(dims).transpose(*dims)) for array in pair)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        return x[:1], y[:, :1]
    return without_placeholders(x, y, degrees)


def _sorted(
    pairs: list[Pair | None], primary: Coordinates, degrees: bool
) -> tuple[Pair, list[Pair | None]]:
    """The orders of rows and columns that make the grid right-handed, and positions so sorted."""
    first = 0 if pairs[0] else 1
    x, y = pairs[first]  # type: ignore[misc]
    if x.shape[0] == 1:
        (columns, x), (rows, y) = _line(x[0], primary[0], degrees), _line(y[:, 0], primary[1])
    else:
        rows, columns = (np.arange(size) for size in x.shape)
        rows = rows if _handedness(x, y) > 0 else rows[::-1]
    orders = rows, columns
    result = [pair and (_permute(pair[0], orders), _permute(pair[1], orders)) for pair in pairs]
    if x.ndim == 1:
        result[first] = along(x, 1), along(y, 0)
    return orders, result


def _line(values: Array, source: xr.DataArray, longitude: bool = False) -> Pair:
    """The order that sorts a 1-D coordinate, and its sorted values."""
    if longitude and np.isfinite(values).all():
        ring = np.sort(values)
        gaps = np.diff(ring, append=ring[0] + 360)
        if gaps.max() > 1.5 * gaps[-1] and gaps.max() > 3 * np.median(gaps):
            values = np.where(values <= ring[gaps.argmax()], values + 360, values)
    order = np.argsort(values)
    values = values[order]
    if not (np.diff(values) > 0).all():
        raise VelinvError(
            f"The coordinate {source.name!r} has repeated or missing values. Drop those cells, "
            f"for example with ds.drop_duplicates({source.dims[-1]!r})."
        )
    return order, units.snap(values, source.dtype)


def _permute(field: Array, orders: Pair) -> Array:
    for axis, order in zip((-2, -1), orders, strict=True):
        if field.shape[axis] > 1 and (np.diff(order) != 1).any():
            field = field.take(order, axis)
    return field


def _unit(
    x: xr.DataArray, y: xr.DataArray, projection: Projection | None
) -> tuple[str, float | None]:
    """The name of the plane's unit, and the metres in one."""
    stated = x if units.units_of(x) else y
    if projection is not None and not counts_cells(x):
        return projection.unit(stated)
    if in_degrees(x):
        return "degrees", None
    if counts_cells(x) and (units.units_of(x) or projection is not None):
        raise VelinvError(
            f"{x.name!r} and {y.name!r} only count cells. Merge in the model's grid file, or "
            "assign the cells' true positions."
        )
    if not units.units_of(stated):
        warn(
            f"{x.name!r} and {y.name!r} have no units and no CRS, and are taken to be in metres. "
            "If they are anything else, the velocity is wrong: add their true units or their CRS."
        )
    return units.units_of(stated) or "m", units.scale(stated, "m")


def _ratio(position: xr.DataArray, unit: str, metres: float) -> float:
    """A position's own unit over the plane's. One that has none is in the plane's."""
    return 1.0 if units.units_of(position) in ("", unit) else units.scale(position, "m") / metres
