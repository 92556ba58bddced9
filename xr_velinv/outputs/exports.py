"""A result as GeoTIFF for GIS tools, or as GRIB 2 for navigation software.

Both hold plain maps on an even grid. A result on any other grid takes, at each point of a lattice
of longitude and latitude, the value of its nearest cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import VelinvError, needs
from ..inputs import names, units
from ..inputs.files.joining import region_of
from ..inputs.files.resampling import Lattice
from ..inputs.grid.metrics import read_grid
from ..inputs.products.times import time_name
from ..numerics.geometry import Array

_BANDS = "u", "v", "u_error", "v_error", "flag"
_MOST_BANDS = 65_535
_MISSING = 9999.0
_SURFACE_LAYER, _TOP_SIGMA = 5.0, 0.1  # In m; and as a share of the water's depth.
# Each message's category and number in the WMO's tables for the sea. Chart plotters read the first
# two and pass over the others, which are the only ones that ecCodes, and so xarray, has names for.
_MESSAGES = (("u", 1, 2), ("v", 1, 3), ("u", 3, 14), ("v", 3, 15))


@dataclass(frozen=True)
class _Raster:
    """Even, ascending lines `x` and `y` in a `crs`, which is None on a plane.

    `place` puts one of the result's (y, x) maps on them.
    """

    x: Array
    y: Array
    crs: Any
    place: Callable[[xr.DataArray], Array]

    @classmethod
    def of(cls, result: xr.Dataset, geographic: bool) -> "_Raster":
        grid = read_grid(result, result["u"])
        layout, lines = grid.layout, grid.layout.lines

        def ordered(field: xr.DataArray) -> Array:
            return layout.sort(field.transpose(*layout.dims).values.astype("float32"))

        even = all(np.ptp(steps) < 0.01 * steps.min() for steps in map(np.diff, lines or ()))
        if lines is not None and even and layout.plane is None:
            return cls(lines[1], lines[0], "EPSG:4326", ordered)
        if lines is not None and even and layout.metres and not geographic:
            crs = layout.projection and layout.projection.crs(layout.metres)
            if crs is not None or layout.sphere is None:
                unit = layout.metres / (crs.axis_info[0].unit_conversion_factor if crs else 1)
                return cls(unit * lines[1], unit * lines[0], crs and crs.to_wkt(), ordered)
        region = region_of(result[["u"]]) if layout.sphere is not None else None
        if region is None:
            raise VelinvError(
                "This format needs lon and lat, and the maps have none. Write netCDF."
            )
        lattice = Lattice.over(region, min(grid.geometry.spacing))
        xi, eta = grid.locate(*np.meshgrid(lattice.lon, lattice.lat), True)
        j, i = (
            np.clip(np.round(line.index(np.nan_to_num(at))).astype(int), 0, size - 1)
            for line, at, size in zip(grid.geometry.axes, (eta, xi), layout.shape, strict=True)
        )
        return cls(
            lattice.lon,
            lattice.lat,
            "EPSG:4326",
            lambda a: np.where(np.isnan(xi), np.nan, ordered(a)[j, i]),
        )

    @property
    def steps(self) -> tuple[float, float]:
        return np.ptp(self.x) / (len(self.x) - 1), np.ptp(self.y) / (len(self.y) - 1)


def exporter(name: str) -> "type[GeoTiff | Grib] | None":
    """The format that a file's ending names, if it is one of these, with its package at hand."""
    for kind in (GeoTiff, Grib):
        if Path(name).suffix.lower() in kind.endings:
            needs(*kind.package, name)
            return kind
    return None


def _slices(result: xr.Dataset) -> list[xr.Dataset]:
    """One Dataset of (y, x) maps for each time."""
    name, plane = time_name(result), read_grid(result, result["u"]).layout.dims
    time = result[name].dims if name else ()
    others = [dim for dim in result["u"].dims if dim not in (*time, *plane)]
    if wide := [dim for dim in others if result.sizes[dim] > 1]:
        raise VelinvError(
            f"This format holds one flow for each time, and the result has the dim {wide[0]!r}. "
            "Write netCDF or zarr, or ask for one level and no members."
        )
    if result.attrs.get("velinv_frame") == "grid" and region_of(result[["u"]]) is not None:
        raise VelinvError("This format holds u to the east and v to the north. Leave out --frame.")
    result = result.squeeze(others)
    return [result.isel({time[0]: k}) for k in range(result.sizes[time[0]])] if time else [result]


class GeoTiff:
    """Float32 bands, described by their names; with several times, by name and time."""

    endings, package = (".tif", ".tiff", ".geotiff"), ("rasterio", "tiff")

    def __init__(self, result: xr.Dataset) -> None:
        count, self.raster = len(_slices(result)), _Raster.of(result, False)
        filled = str(result.attrs["velinv_tracer"]) if "velinv_fill" in result.attrs else ""
        clean = [
            k for k in map(str, result) if f"{k}_error" in result and f" {k} " in f" {filled} "
        ]
        self.names = [*_BANDS, *(k for name in clean for k in (name, f"{name}_error"))]
        if count * len(self.names) > _MOST_BANDS:
            raise VelinvError(f"A GeoTIFF cannot hold {count} times. Choose fewer with --time.")

    def write(self, result: xr.Dataset, path: Path) -> None:
        import rasterio

        raster, slices, time = self.raster, _slices(result), time_name(result)
        corner, width, pieces = _on_the_globe(raster)
        bands = [(each, name) for each in slices for name in self.names]
        layout = {"width": width, "height": len(raster.y), "count": len(bands)}
        settings = {
            "dtype": "float32",
            "nodata": np.nan,
            "compress": "deflate",
            "interleave": "band",
            "bigtiff": "if_safer",
            "tiled": len(pieces) > 1,
            "sparse_ok": len(pieces) > 1,
        }
        with rasterio.open(
            path, "w", "GTiff", crs=raster.crs, transform=corner, **layout, **settings
        ) as file:
            file.update_tags(source=result.attrs["source"])
            for number, (each, name) in enumerate(bands, 1):
                when = str(each[time].values).removesuffix(".000000000") if time else ""
                values = raster.place(each[name])[::-1]
                for first, columns in pieces:
                    part = values[:, columns]
                    file.write(part, number, ((0, len(part)), (first, first + part.shape[1])))
                file.set_band_description(number, f"{name} {when}" if len(slices) > 1 else name)
                file.set_band_unit(number, each[name].attrs.get("units", ""))
                file.update_tags(number, time=when, long_name=each[name].attrs["long_name"])


def _on_the_globe(raster: _Raster) -> tuple[Any, int, list[tuple[int, slice]]]:
    """A GeoTIFF's affine transform, its width, and where each run of the raster's columns goes.

    Longitudes end at 180 degrees. So a map that crosses them lies at both ends of a raster that
    goes round the globe, whose empty middle takes no room.
    """
    import rasterio

    (across, down), x, width = raster.steps, raster.x, len(raster.x)
    pieces = [(0, slice(None))]
    if raster.crs == "EPSG:4326":
        x = x - 360 * np.floor((x[0] + 180) / 360)
        if (cut := int(np.searchsorted(x, 180 - 1e-6 * across))) < len(x):
            width = max(round(360 / across), len(x))
            pieces = [(width - cut, slice(cut)), (0, slice(cut, None))]
            across, x = 360 / width, x[cut:] - 360
    corner = rasterio.Affine(across, 0, x[0] - across / 2, 0, -down, raster.y[-1] + down / 2)
    return corner, width, pieces


def _depth(result: xr.Dataset) -> int:
    """Of the flow, in whole m. A model's top few metres count as its surface."""
    for name, level in result["u"].coords.items():
        if names.VERTICAL.matches(name, level.attrs):
            depth = abs(float(level.item()))
            metres = level.attrs.get("axis") == "Z" and level.dtype.kind == "f"
            if not metres and depth > _TOP_SIGMA:
                raise VelinvError(
                    f"GRIB states a depth, and the level {name!r} is none. Write netCDF, or give "
                    "the maps their depth in m."
                )
            depth *= units.scale(level, "m") if metres else 0
            return round(depth) if depth > _SURFACE_LAYER else 0
    return 0


class Grib:
    """The current's two components at its depth, with a bitmap for land.

    All messages share one reference time, which is the first slice's, as plotters expect.
    """

    endings, package = (".grib2", ".grb2", ".grib", ".grb"), ("eccodes", "grib")

    def __init__(self, result: xr.Dataset) -> None:
        _slices(result)
        self.depth = _depth(result)
        self.raster, self.time = _Raster.of(result, True), str(time_name(result))
        if self.time not in result.coords or result[self.time].dtype.kind != "M":
            raise VelinvError("GRIB needs dates, and the maps' times are not dates. Write netCDF.")
        self.start = pd.Timestamp(result[self.time].values.min()).floor("min")

    def write(self, result: xr.Dataset, path: Path) -> None:
        import eccodes

        raster, slices = self.raster, _slices(result)
        leads = [
            round((pd.Timestamp(k[self.time].values) - self.start).total_seconds()) for k in slices
        ]
        # Code table 4.4: hours, minutes or seconds. Some plotters know only the first.
        codes = (1, 3600), (0, 60), (13, 1)
        code, unit = next(each for each in codes if not np.any(np.mod(leads, each[1])))
        common = {
            "centre": 255,
            "discipline": 10,
            "dataDate": int(f"{self.start:%Y%m%d}"),
            "dataTime": int(f"{self.start:%H%M}"),
            "shapeOfTheEarth": 6,
            "Ni": len(raster.x),
            "Nj": len(raster.y),
            "latitudeOfFirstGridPointInDegrees": float(raster.y[-1]),
            "latitudeOfLastGridPointInDegrees": float(raster.y[0]),
            "longitudeOfFirstGridPointInDegrees": float(raster.x[0] % 360),
            "longitudeOfLastGridPointInDegrees": float(raster.x[-1] % 360),
            "iDirectionIncrementInDegrees": float(raster.steps[0]),
            "jDirectionIncrementInDegrees": float(raster.steps[1]),
            "typeOfFirstFixedSurface": 160,  # A depth below sea level.
            "scaleFactorOfFirstFixedSurface": 0,
            "scaledValueOfFirstFixedSurface": self.depth,
            "indicatorOfUnitOfTimeRange": code,
            "bitmapPresent": 1,
            "missingValue": _MISSING,
            "bitsPerValue": 16,
        }
        with open(path, "wb") as file:
            for each, lead in zip(slices, leads, strict=True):
                for name, category, number in _MESSAGES:
                    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                    try:
                        particular = {"parameterCategory": category, "parameterNumber": number}
                        particular["forecastTime"] = lead // unit
                        for key, value in (common | particular).items():
                            eccodes.codes_set(message, key, value)
                        values = np.nan_to_num(raster.place(each[name])[::-1], nan=_MISSING)
                        eccodes.codes_set_values(message, values.astype(float).ravel())
                        file.write(eccodes.codes_get_message(message))
                    finally:
                        eccodes.codes_release(message)
