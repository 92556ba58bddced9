"""The depth of each observation. An ADCP's bins lie at their range above or below the sensor."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import units
from . import currents, values
from .hints import Hints
from .vocabulary import key

_SIDE_LOBE = 0.06  # 1 - cos 20 degrees: the share of the way up that the surface's echo spoils.
_LOOK_KEYS = (
    "orientation",
    "instrumentorientation",
    "sensororientation",
    "adcporientation",
    "beampattern",
)
_DEPTH_KEYS = (
    "instrumentnominaldepth",
    "instrumentdepth",
    "sensordepth",
    "transducerdepth",
    "nominaldepth",
)


def depths(
    ds: xr.Dataset, roles: dict[str, str], columns: dict[str, xr.DataArray], hints: Hints
) -> dict[str, xr.DataArray]:
    """The column "depth" in m if it is known, and "in_air" for bins at or past the surface."""
    depth = abs(_metres(ds[roles["depth"]], hints)) if "depth" in roles else None
    bins = bin_dims(
        columns, next((columns[k] for k in ("u", "v", "radial_velocity") if k in columns), None)
    )
    lacking = [
        dim for dim in bins if ds.sizes[dim] > 1 and (depth is None or dim not in depth.dims)
    ]
    ranges = ds[roles["range"]] if "range" in roles else None
    if ranges is not None and (
        set(lacking) & set(ranges.dims) or _is_listed_by_bin(columns, depth, ranges)
    ):
        return _from_ranges(ds, ranges, depth, hints)
    if lacking:
        raise VelinvError(
            f"The velocity varies along {lacking[0]!r}, which no position, time or depth does. "
            "Name its depths with depth_name=, or its distances from the sensor with range=, or "
            "select one of them."
        )
    return {} if depth is None else {"depth": depth}


def bin_dims(columns: dict[str, xr.DataArray], along: xr.DataArray | None) -> list:
    """Those dims of a column along which neither the place nor the time changes."""
    placed = {
        d
        for k in ("lon", "lat", "x", "y", "time", "bearing")
        if k in columns
        for d in columns[k].dims
    }
    if along is None or (
        "time" not in columns and along.ndim == 1 and "depth" not in str(along.dims).lower()
    ):
        return []
    return [dim for dim in along.dims if dim not in placed]


def _metres(variable: xr.DataArray, hints: Hints) -> xr.DataArray:
    distance = currents.without_fills(values.distances(variable), hints=hints)
    unit = units.units_of(variable)
    return distance * (units.factor(unit, "dbar") or units.scale(variable, "m"))


def _is_listed_by_bin(
    columns: dict[str, xr.DataArray], depth: xr.DataArray | None, ranges: xr.DataArray
) -> bool:
    """Whether a table has a row for each bin, and any depth in it is the sensor's."""
    if (
        "bearing" in columns
        or "time" not in columns
        or ranges.ndim != 1
        or columns["time"].dims != ranges.dims
    ):
        return False
    same = [columns[k] for k in ("time", "lon", "lat", "x", "y") if k in columns]
    same += [] if depth is None else [depth]
    return bool(
        pd.DataFrame([a.values for a in same if a is not None and a.dims == ranges.dims])
        .T.duplicated()
        .any()
    )


def _from_ranges(
    ds: xr.Dataset, ranges: xr.DataArray, depth: xr.DataArray | None, hints: Hints
) -> dict[str, xr.DataArray]:
    stated = [ranges.attrs.get("positive", "up" if "height" in key(ranges.name) else "")]
    stated += [
        v for attrs in (ranges.attrs, ds.attrs) for k, v in attrs.items() if key(k) in _LOOK_KEYS
    ]
    looks = hints.looks or next(
        (m[0] for text in stated if (m := re.match("up|down", str(text).lower()))), None
    )
    if looks is None:
        raise VelinvError(
            f"The bins lie at {ranges.name!r} from a sensor, but the file does not say which way "
            "it looks. Pass looks='up' or looks='down'."
        )
    sensors = [] if hints.sensor_depth is None else [xr.DataArray(abs(hints.sensor_depth))]
    sensors += [depth] if depth is not None else []
    sensors += [
        _metres(ds[n], hints)
        for n in ds.variables
        if key(n) in ("pressure", "presrel", *_DEPTH_KEYS) and ds[n].ndim < 2
    ]
    sensors += [
        xr.DataArray(abs(float(v)))
        for k, v in ds.attrs.items()
        if key(k) in _DEPTH_KEYS and np.ravel(v).dtype.kind in "fiu"
    ]
    if not sensors:
        raise VelinvError(
            f"The bins lie at {ranges.name!r} from a sensor whose depth the file lacks. Pass "
            "sensor_depth=, in m."
        )
    sensor, distance = sensors[0].variable, _metres(ranges, hints).variable
    distance = abs(distance) if hints.looks else distance
    level = sensor - distance if looks == "up" else sensor + distance
    return {"depth": xr.DataArray(level), "in_air": xr.DataArray(level < _SIDE_LOBE * sensor)}
