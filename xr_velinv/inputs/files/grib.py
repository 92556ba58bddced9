"""GRIB files, as weather services publish winds and currents. cfgrib is an extra."""

import logging
import warnings
from typing import Any

import xarray as xr

from ..._errors import VelinvError, needs
from ..products.layouts import usual_layout

# What ecCodes may have no name for: a name, a standard name, and the numbers in GRIB 1 and GRIB 2.
_CURRENT = (
    ("uo", "eastward_sea_water_velocity", 49, 2),
    ("vo", "northward_sea_water_velocity", 50, 3),
)
_FIELDS = {
    "wind": {"u10", "uflx", "utaua", "si10"},
    "current": {"uo", "ucurr", "uoe", "sve", "ocu"},
}


def open_grib(source: str, quantity: str = "") -> xr.Dataset:
    """The fields that share a grid and times with the `quantity`, which is "wind" or "current".

    A file may hold hundreds of fields, at levels and times that no one Dataset can. With no
    quantity, those of a 10 m wind are taken if there is one, or else those of the sea.
    """
    cfgrib = needs("cfgrib", "grib", f"The GRIB file {source}")
    logging.getLogger("cfgrib").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            datasets = cfgrib.open_datasets(source, backend_kwargs={"indexpath": ""}, cache=False)
            if any("unknown" in ds for ds in datasets):
                twins = ["unknown", "sve", "svn"]  # Our own export has its current twice.
                named = [ds.drop_vars(twins, errors="ignore") for ds in datasets]
                currents = _currents(cfgrib, source)
                datasets = [*currents, *filter(len, named)] if currents else datasets
    except Exception as error:  # ecCodes has a type for each of its faults.
        raise VelinvError(
            f"{source} is GRIB, but ecCodes cannot decode it ({error}). Download it again."
        ) from error
    if not datasets:
        raise VelinvError(f"{source} is GRIB, but has no field that ecCodes can decode.")
    first, *others = sorted(
        map(usual_layout, datasets),
        key=lambda ds: (not _FIELDS.get(quantity, set()) & set(ds), _remoteness(ds)),
    )
    for ds in others:
        if all(k in ds.coords and ds[k].variable.equals(first[k].variable) for k in _axes(first)):
            wanted = [name for name in ds.data_vars if name not in first and _remoteness(ds) < 3]
            first = first.assign({name: ds.variables[name] for name in wanted})
    return first


def _axes(ds: xr.Dataset) -> set[Any]:
    return {"time", "latitude", "longitude", *ds.dims} & set(ds.coords)


def _currents(cfgrib: Any, source: str) -> list[xr.Dataset]:
    """A current, found by its numbers in the WMO's tables."""
    parts = {}
    for name, standard_name, in_first, in_second in _CURRENT:
        attrs = {"standard_name": standard_name, "units": "m s-1"}
        for keys in (
            {"edition": 1, "table2Version": [1, 2, 3], "indicatorOfParameter": in_first},
            {"discipline": 10, "parameterCategory": 1, "parameterNumber": in_second},
        ):
            settings = {"indexpath": "", "filter_by_keys": keys}
            for each in cfgrib.open_dataset(source, backend_kwargs=settings, cache=False).values():
                parts[name] = each.assign_attrs(attrs, long_name=standard_name.replace("_", " "))
    return [xr.Dataset(parts)] if len(parts) == 2 else []


def _remoteness(ds: xr.Dataset) -> int:
    """From the sea's surface: 0 for the 10 m wind, up to 3 for the air aloft."""
    near = (
        "u10" in ds,
        _FIELDS["current"] & set(ds),
        {"surface", "meanSea", "oceanSurface"} & set(ds.coords),
    )
    return next((rank for rank, is_there in enumerate(near) if is_there), 3)
