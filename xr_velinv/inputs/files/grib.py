"""GRIB files, as weather services publish winds and currents. cfgrib is an extra."""

import logging
import warnings
from typing import Any

import xarray as xr

from ..._errors import VelinvError, needs
from ..products.layouts import usual_layout


def open_grib(source: str) -> xr.Dataset:
    """The fields at one kind of level: a 10 m wind if there is one, or else those of the sea.

    A file may hold hundreds of fields, at levels and times that no one Dataset can.
    """
    cfgrib = needs("cfgrib", "grib", f"The GRIB file {source}")
    logging.getLogger("cfgrib").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            datasets = cfgrib.open_datasets(source, backend_kwargs={"indexpath": ""}, cache=False)
            if any("unknown" in ds for ds in datasets):
                datasets = _currents(cfgrib, source) or datasets
    except Exception as error:  # ecCodes has a type for each of its faults.
        raise VelinvError(
            f"{source} is GRIB, but ecCodes cannot decode it ({error}). Download it again."
        ) from error
    if not datasets:
        raise VelinvError(f"{source} is GRIB, but has no field that ecCodes can decode.")
    first, *others = sorted(map(usual_layout, datasets), key=_remoteness)
    for ds in others:
        if ds.sizes == first.sizes and ds["time"].variable.equals(first["time"].variable):
            wanted = [name for name in ds.data_vars if name not in first and _remoteness(ds) < 3]
            first = first.assign({name: ds.variables[name] for name in wanted})
    return first


def _currents(cfgrib: Any, source: str) -> list[xr.Dataset]:
    """A current by its numbers in GRIB 2's tables. At some kinds of level, ecCodes has no name."""
    parts = {}
    for number, name, way in ((2, "uo", "eastward"), (3, "vo", "northward")):
        keys = {"discipline": 10, "parameterCategory": 1, "parameterNumber": number}
        settings = {"indexpath": "", "filter_by_keys": keys}
        attrs = {"standard_name": f"{way}_sea_water_velocity", "units": "m s-1"}
        for each in cfgrib.open_dataset(source, backend_kwargs=settings, cache=False).values():
            parts[name] = each.assign_attrs(attrs, long_name=f"{way} current")
    return [xr.Dataset(parts)] if len(parts) == 2 else []


def _remoteness(ds: xr.Dataset) -> int:
    """From the sea's surface: 0 for the 10 m wind, up to 3 for the air aloft."""
    near = "u10" in ds, "depthBelowSea" in ds.coords, {"surface", "meanSea"} & set(ds.coords)
    return next((rank for rank, is_there in enumerate(near) if is_there), 3)
