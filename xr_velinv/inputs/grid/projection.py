"""A grid's coordinate reference system, with the unit that it brings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import units

_WHOLE_CRS = ("crs_wkt", "spatial_ref", "proj4", "proj4_string", "proj4text", "epsg_code")
_WGS84, _SAME_PLACE = "EPSG:4326", 5e-5  # Degrees, which are 5 m.
_LARGEST_OFFSET = 3e7  # m. No projection's false easting or northing is larger.


@dataclass(frozen=True)
class Projection:
    """The CF attributes of a CRS, and the name of the variable that has them or would."""

    name: str
    attrs: dict[str, Any]

    def crs(self, metres: float | None = None) -> Any:
        """As a pyproj.CRS. CF states a false origin in the coordinates' unit, of `metres`."""
        import pyproj

        attrs = dict(self.attrs)
        try:
            if "grid_mapping_name" not in attrs and "crs_wkt" not in attrs:
                return pyproj.CRS(next(attrs[key] for key in _WHOLE_CRS if key in attrs))
            offsets = [key for key in ("false_easting", "false_northing") if key in attrs]
            if metres and all(abs(float(attrs[key])) * metres < _LARGEST_OFFSET for key in offsets):
                attrs |= {key: float(attrs[key]) * metres for key in offsets}
            return pyproj.CRS.from_cf(attrs)
        except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
            raise VelinvError(
                f"The grid_mapping {self.name!r} cannot be read ({error}). Replace it with 2-D lon "
                "and lat."
            ) from error

    @property
    def is_lon_lat(self) -> bool:
        """Whether x and y are longitude and latitude as a GPS gives them, to a few metres."""
        import pyproj

        crs = self.crs()
        if not crs.is_geographic or crs.is_derived:
            return False
        west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (0, 0, 0, 0)
        middle = (west + east) / 2, (south + north) / 2
        moved = pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True).transform(*middle)
        return bool(np.allclose(moved, middle, rtol=0, atol=_SAME_PLACE))

    def unit(self, x: xr.DataArray) -> tuple[str, float | None]:
        """The name of a coordinate's unit, and the metres in one; None for rotated degrees."""
        crs, stated = self.crs(), units.units_of(x)
        if crs.is_geographic:
            return "degrees", None
        height = crs.to_cf().get("perspective_point_height")
        if height and stated and (angle := units.factor(stated, "radian")):
            return stated, height * angle
        if height and np.nanmax(np.abs(units.load(x))) < 0.2:
            if stated:
                raise VelinvError(
                    f"{x.name!r} is said to be in {stated!r}, but its values are a geostationary "
                    "imager's scan angles in radians. Open the file as it came."
                )
            return "rad", height
        if stated:
            return stated, units.scale(x, "m")
        metres = crs.axis_info[0].unit_conversion_factor
        return "m" if metres == 1 else f"{metres:.15g} m", metres

    def lon_lat(self, x: Array, y: Array, metres: float | None) -> tuple[Array, Array]:
        """WGS 84 longitude and latitude of points; NaN off a geostationary imager's disc."""
        import pyproj

        crs = self.crs(metres)
        size = metres / crs.axis_info[0].unit_conversion_factor if metres else 1.0
        transformer = pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True)
        lon, lat = transformer.transform(*(size * a for a in np.broadcast_arrays(x, y)))
        placed = np.isfinite(lon) & np.isfinite(lat)
        return np.where(placed, lon, np.nan), np.where(placed, lat, np.nan)


def find_projection(ds: xr.Dataset, variable: xr.DataArray) -> Projection | None:
    """The variable's own grid mapping, else the Dataset's only one, else a CRS held as a value."""
    mappings = [
        str(name)
        for name, each in ds.variables.items()
        if each.size == 1 and {"grid_mapping_name", *_WHOLE_CRS} & set(each.attrs)
    ]
    mapping = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
    named = [name for name in mapping.replace(":", " ").split() if name in mappings]
    if named or len(mappings) == 1:
        name = (named or mappings)[0]
        return Projection(name, dict(ds[name].attrs))
    held = [
        ds[name].item()
        for name in ("crs", "epsg", "proj:epsg")
        if name in ds.coords and not ds[name].ndim
    ]
    held += [
        attrs[key]
        for attrs in (variable.attrs, ds.attrs)
        for key in ("crs", *_WHOLE_CRS)
        if key in attrs
    ]
    for value in held:  # As satpy, stackstac and older rasterio readers leave it.
        import pyproj

        try:
            return Projection("crs", {"crs_wkt": pyproj.CRS(value).to_wkt()})
        except pyproj.exceptions.CRSError:
            continue
    return None
