"""TIFF files: GeoTIFF maps, Landsat's bands, and ImageJ's stacks from a laboratory."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, needs, warn
from .. import names, units
from ..products.times import time_in_name
from ..text import as_text

_LANDSAT = re.compile(r"_ST_B(10|6)(?=\.TIF$)", re.IGNORECASE)
_LANDSAT_KELVIN = 0.00341802, 149.0  # Collection 2's scale and offset, which its files do not hold.
_OTHER_TRACERS = ("chl", "chla", "chlor", "dye", "turbidity", "spm", "tsm")


def open_tiff(source: str) -> xr.Dataset:
    with needs("tifffile", "tiff", source).TiffFile(source) as file:
        if not file.is_geotiff:
            return _stack(file, source)
    ds = _geotiff(source)
    if _LANDSAT.search(source):
        (counts,) = (ds[name] for name in ds.data_vars)
        kelvin = counts.chunk().where(counts.chunk() > 0) * _LANDSAT_KELVIN[0] + _LANDSAT_KELVIN[1]
        ds = ds.drop_vars([counts.name])
        ds["sst"] = kelvin.drop_attrs(deep=False).assign_attrs(units="K")
        if Path(flags := _LANDSAT.sub("_QA_PIXEL", source)).exists():
            (ds["qa_pixel"],) = _geotiff(flags).data_vars.values()
        ds.attrs |= _landsat_time(source)
    return ds


def goes_with_another(source: str, sources: set[str]) -> bool:
    """Whether it is another file of a Landsat scene whose temperature is among the sources."""
    scene = re.match(r".*L[A-Z]\d\d_\w{4}_\d{6}_\d{8}_\d{8}_\d\d_\w\w|.*(?=_QA_PIXEL)", source)
    bands = {f"{scene[0]}_ST_B{n}.{end}" for n in (10, 6) for end in ("TIF", "tif") if scene}
    return bool(bands & sources) and source not in bands


def _landsat_time(source: str) -> dict[str, str]:
    """The scene's time, as an attribute. Its files' names have only the date."""
    stem = source[: source.upper().rindex("_ST_B")]
    for path in (Path(f"{stem}_MTL.{end}") for end in ("txt", "json", "xml")):
        text = as_text(path.read_bytes()) if path.exists() else ""
        date, clock = (
            re.search(rf"{key}\W+(\d[\d:.-]+)", text)
            for key in ("DATE_ACQUIRED", "SCENE_CENTER_TIME")
        )
        if date and clock:
            return {"datetime": f"{date[1]}T{clock[1]}"}
    if (named := time_in_name(source)) is not None and named == named.astype("M8[D]"):
        warn(
            f"{source} has no time of day, and is put at midnight, which can make the speeds far "
            "off. Put its MTL.txt, which has the SCENE_CENTER_TIME, beside it."
        )
    return {}


def _geotiff(source: str) -> xr.Dataset:
    """One band is the tracer. Several are named by their descriptions, which may hold dates."""
    rioxarray = needs("rioxarray", "tiff", source)
    bands = rioxarray.open_rasterio(source, mask_and_scale=True, cache=False)
    if bands.rio.crs is None:
        raise VelinvError(f"{source} has no CRS. Set one, as with gdal_edit -a_srs EPSG:4326.")
    with needs("rasterio", "tiff", source).open(source) as file:
        labels, unit_of = [each or "" for each in file.descriptions], file.units
        tags, stamp = file.tags(1), file.tags().get("TIFFTAG_DATETIME")
    # TIFF's own stamp is a last resort: it is often when the file was made.
    attrs = {"datetime": stamp} if stamp and time_in_name(source) is None else {}
    attrs |= {"datetime": tags["time"]} if tags.get("time") else {}
    dates, usual = [time_in_name(label) for label in labels], bands.attrs.get("units")
    dated, stem = len(labels) > 1 and None not in dates, Path(source).stem
    if dated:
        labels = [label.split()[0] for label in labels]
        if len(set(dates)) == len(dates):
            labels = [_tracer_name([stem])] * len(labels)
    elif len(labels) == 1:
        labels = [_tracer_name([*labels, stem])]
    elif len(set(labels)) != len(labels) or "" in labels:
        labels = [f"band_{k + 1}" for k in range(len(labels))]
    maps = {}
    for name in dict.fromkeys(labels):
        own = [k for k, label in enumerate(labels) if label == name]
        field = bands.isel(band=own if dated else own[0], drop=True).drop_attrs(deep=False)
        if dated:
            field = field.rename(band="time").assign_coords(time=[dates[k] for k in own])
        unit = unit_of[own[0]] or (usual if isinstance(usual, str) else None)
        maps[name] = field.assign_attrs({"units": unit} if unit else {})
    return xr.Dataset(maps, attrs={} if dated else attrs)


def _tracer_name(texts: list[str]) -> str:
    """A usual name among some words. It must not differ from file to file, as a date does."""
    usual = " ".join(role.names for role in names.DENSITY_TRACERS.values()).split()
    words = [word for text in texts for word in re.findall("[a-z]{3,}", text.lower())]
    return next((word for word in words if word in (*usual, *_OTHER_TRACERS)), "tracer")


def _stack(file: Any, source: str) -> xr.Dataset:
    """Frames with ImageJ's calibration. As on its screen, the first row is the top."""
    settings, series, page = file.imagej_metadata or {}, file.series[0], file.pages[0]
    unit = str(settings.get("unit", "")).replace("\\u00B5", "u").replace("micron", "um")
    interval = settings.get("finterval") or (settings.get("fps") and 1 / settings["fps"])
    if not interval or unit.startswith("pixel") or not units.factor(unit or "s", "m"):
        raise VelinvError(
            f"{source} is neither a GeoTIFF nor a stack that states its pixel size and frame "
            "interval. In ImageJ, set both under Image > Properties, and save it again."
        )
    frames = series.asarray()
    axes = series.axes if "T" in series.axes else series.axes.replace("Z", "T").replace("I", "T")
    if "T" not in axes or set(axes) - set("TCYX"):
        raise VelinvError(f"{source} has the axes {series.axes}. Save a grey stack of frames.")
    dims = ["time" if axis == "T" else axis.lower() for axis in axes]
    stack = xr.DataArray(frames, dims=dims)
    times = interval * np.arange(stack.sizes["time"])
    coords = {"time": ("time", times, {"units": str(settings.get("tunit", "s"))})}
    for dim, way in (("x", 1), ("y", -1)):
        pixels, length = page.tags[f"{dim.upper()}Resolution"].value
        coords[dim] = dim, (np.arange(stack.sizes[dim]) * length / pixels)[::way], {"units": unit}
    if "c" not in stack.dims:
        return xr.Dataset({"dye": stack}, coords)
    channels = enumerate(stack.transpose("c", ...), 1)
    return xr.Dataset({f"channel_{k}": each for k, each in channels}, coords)
