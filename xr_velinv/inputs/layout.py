"""Which dims are horizontal, where their cells lie, and the order that the numerics want."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._errors import VelinvError, warn
from ..numerics.geometry import Array, Axis, along
from . import names, units

Pair = tuple[Array, Array]


@dataclass(frozen=True)
class Layout:
    """The horizontal plane of a variable.

    `orders` sorts the user's (y, x) into ascending, right-handed order. `plane` is (x, y) in the
    file's units, each worth `metres` (None for rotated degrees); `sphere` is (lon, lat) in
    degrees. Both are sorted and broadcast against a map.
    """

    dims: tuple[str, str]
    orders: Pair
    plane: Pair | None
    metres: float | None
    sphere: Pair | None
    coordinates: tuple[str, ...]
    rounded: bool = False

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


def is_gridded(ds: xr.Dataset, variable: xr.DataArray) -> bool:
    """Whether a variable has horizontal coordinates."""
    return any(_candidates(ds, variable))


def read_layout(ds: xr.Dataset, variable: xr.DataArray) -> Layout:
    """Find the horizontal plane that a variable lies on."""
    sphere, plane = _candidates(ds, variable)
    if sphere and plane and (sphere[0].ndim == 1 or plane[0].ndim == 2):
        plane = None
    primary = plane or sphere
    if primary is None:
        raise VelinvError(
            f"No horizontal coordinates were found for {variable.name!r}, whose dims are "
            f"{variable.dims}. Give it coordinates named x and y (with units) or lon and lat: "
            "ds.assign_coords(x=..., y=...). Merge in the model's grid file if it has one."
        )
    dims = _dims(ds, *primary)
    if min(ds.sizes[dim] for dim in dims) < 4:
        raise VelinvError(f"The grid {dims} is under 4 cells across. Select a larger region.")
    metres = _metres(*plane) if plane else None
    pairs = [_maps(pair, dims) if pair else None for pair in (plane, sphere)]
    if plane and pairs[0] and metres is not None:
        pairs[0] = pairs[0][0], pairs[0][1] * units.scale(plane[1], "m", metres) / metres
    orders, pairs = _sorted(pairs, primary, degrees=metres is None)
    used = tuple(str(array.name) for pair in (plane, sphere) if pair for array in pair)
    rounded = any(array.dtype.itemsize < 8 for array in sphere or primary)
    layout = Layout(dims, orders, pairs[0], metres, pairs[1], used, rounded)
    if layout.sphere is None:
        layout = replace(layout, sphere=_unproject(ds, variable, layout))
    if layout.sphere is not None and np.nanmax(np.abs(layout.sphere[1])) > 90.001:
        raise VelinvError(
            f"The latitudes among {used} pass 90 degrees. If they are distances, name them x and "
            "y and set their units."
        )
    return layout


def _candidates(ds: xr.Dataset, variable: xr.DataArray) -> list[list[xr.DataArray] | None]:
    """The (lon, lat) and the (x, y) of a variable: 1-D if possible, else 2-D, else None."""
    lons, lats = names.LONGITUDE.find(ds), names.LATITUDE.find(ds)
    xs, ys = (
        [n for n in role.find(ds) + names.cf_axis(ds, axis) if n not in lons + lats]
        for role, axis in ((names.X, "X"), (names.Y, "Y"))
    )
    for spherical, planar in ((lons, xs), (lats, ys)):  # xmitgcm calls some metres "longitude".
        for name in [n for n in spherical if units.units_of(ds[n]) in ("m", "km")]:
            planar.append(spherical.pop(spherical.index(name)))
    sphere, plane = _pair(ds, variable, lons, lats), _pair(ds, variable, xs, ys)
    if sphere and plane and not units.units_of(plane[0]):
        plane = None  # Bare x and y beside lon and lat only count cells.
    if plane and not sphere and _in_degrees(plane[0]) and grid_mapping(ds, variable) is None:
        if "grid_longitude" not in (plane[0].name, plane[0].attrs.get("standard_name")):
            sphere, plane = plane, None
    return [sphere, plane]


def _pair(
    ds: xr.Dataset, variable: xr.DataArray, xs: list[str], ys: list[str]
) -> list[xr.DataArray] | None:
    def fitting(found: list[str], ndim: int) -> list[xr.DataArray]:
        arrays = [ds[name].squeeze(drop=True) for name in found]
        fit = [a for a in arrays if a.ndim == ndim and set(a.dims) <= set(variable.dims)]
        return [a for a in fit if a.dtype.kind in "fiu"]

    for ndim in (1, 2):
        for x in fitting(xs, ndim):
            for y in fitting(ys, ndim):
                if len({*x.dims, *y.dims}) == 2:
                    return [x, y]
    return None


def _dims(ds: xr.Dataset, x: xr.DataArray, y: xr.DataArray) -> tuple[str, str]:
    if x.ndim == 1:
        return str(y.dims[0]), str(x.dims[0])
    first, second = map(str, x.dims)
    east, north = units.load(x), units.load(y.transpose(*x.dims))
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


def _maps(pair: list[xr.DataArray], dims: tuple[str, str]) -> Pair:
    x, y = (units.load(array.variable.set_dims(dims).transpose(*dims)) for array in pair)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        return x[:1], y[:, :1]
    x, y = np.broadcast_arrays(x, y)
    return x, y


def _sorted(
    pairs: list[Pair | None], primary: list[xr.DataArray], degrees: bool
) -> tuple[Pair, list[Pair | None]]:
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


def _in_degrees(x: xr.DataArray) -> bool:
    return units.units_of(x).lower().startswith("deg") or x.name in ("rlon", "grid_longitude")


def _metres(x: xr.DataArray, y: xr.DataArray) -> float | None:
    if _in_degrees(x):
        return None
    if not units.units_of(x) and not units.units_of(y):
        warn(
            f"{x.name!r} and {y.name!r} have no units and are taken to be in metres. "
            f"Say so, or otherwise, with ds[{x.name!r}].attrs['units'] = 'm'."
        )
    return units.scale(x if units.units_of(x) else y, "m")


def grid_mapping(ds: xr.Dataset, variable: xr.DataArray) -> str | None:
    """Name of the variable that describes the map projection."""
    name = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
    found = [n for n, v in ds.variables.items() if "grid_mapping_name" in v.attrs]
    if name in found:
        return str(name)
    return str(found[0]) if len(found) == 1 else None


def _unproject(ds: xr.Dataset, variable: xr.DataArray, layout: Layout) -> Pair | None:
    name = grid_mapping(ds, variable)
    if name is None and layout.metres is None:
        raise VelinvError(
            f"{layout.coordinates} are rotated degrees, but the Dataset has no grid_mapping that "
            "places the pole. Keep that variable, or add 2-D lon and lat."
        )
    if name is None or layout.plane is None:
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(dict(ds[name].attrs))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise VelinvError(
            f"The grid_mapping {name!r} cannot be read ({error}). Add 2-D lon and lat, or drop "
            "it to treat the grid as flat."
        ) from error
    size = layout.metres / crs.axis_info[0].unit_conversion_factor if layout.metres else 1.0
    x, y = (size * array for array in np.broadcast_arrays(*layout.plane))
    base = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
    return pyproj.Transformer.from_crs(crs, base or crs, always_xy=True).transform(x, y)
