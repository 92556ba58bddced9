"""Currents from NOAA CO-OPS, as CSV or JSON: measured, or predicted along a channel.

Directions are those that the water flows towards. The zone is that of the request, and so is the
unit, which only predictions as JSON state.
"""

import json
import re
from typing import Any

import pandas as pd
import xarray as xr

from ...._errors import VelinvError
from .. import table, values
from ..hints import Hints
from .common import TOWARDS

_HEADER = re.compile(
    r"(?im)^(?=.*date.time)(?=.*speed)(?=.*direction)(?=.*\bbin\b)[^(\[]{0,80}$|velocity_major"
)
_JSON_KEYS = {"t": "time", "s": "speed", "d": "direction", "b": "Bin"}


def read(text: str, hints: Hints) -> xr.Dataset | None:
    stated = None
    if re.match(r'\s*\{\s*"', text):
        content = _parsed(text)
        if "current_predictions" in content:
            ds, stated = _from_predictions(content["current_predictions"])
        else:
            ds = _from_measurements(content)
    elif _HEADER.search(text[:2000]):
        ds = table.read_table(text, [])
    else:
        return None
    if hints.units is None and stated is None:
        raise VelinvError(
            "A CO-OPS file does not state its unit. Pass units='cm/s' if it was asked for as "
            "metric, or units='knots' if as english."
        )
    columns = {str(name).lower(): name for name in ds.data_vars}
    if "velocity_major" in columns:  # Positive on the flood. Its depth is in feet if knots are.
        along = values.numbers(ds[columns["velocity_major"]])
        flood, ebb = (values.numbers(ds[columns[f"mean{way}dir"]]) for way in ("flood", "ebb"))
        ds = ds[[columns["time"]]].assign(
            speed=abs(along).drop_attrs(), direction=flood.where(along > 0, ebb).drop_attrs()
        )
    elif "bin" in columns and len(set(values.texts(ds[columns["bin"]])) - {""}) > 1:
        raise VelinvError(
            "The CO-OPS file has several bins, and no depths. Ask for one, with bin=."
        )
    name, speed = columns.get("direction", "direction"), columns.get("speed", "speed")
    if stated is not None:
        ds[speed].attrs["units"] = stated
    return ds.assign({name: ds[name].assign_attrs(TOWARDS)})


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise VelinvError(
            f"The JSON is broken at line {error.lineno}, column {error.colno} ({error.msg}). "
            "Mend it there, or download it again."
        ) from error


def _from_predictions(content: Any) -> tuple[xr.Dataset, str | None]:
    """The table, and the unit of its speed: the last word of "feet, knots" or "meters, cm/s"."""
    try:
        frame = pd.DataFrame(content["cp"]).drop(columns=["Depth", "Type"], errors="ignore")
    except (KeyError, TypeError, ValueError) as error:
        raise VelinvError(
            "The CO-OPS file has no predictions in it. Ask for them again."
        ) from error
    return table.from_frame(frame), str(content.get("units", "")).split(",")[-1].strip() or None


def _from_measurements(content: Any) -> xr.Dataset:
    try:
        frame = pd.DataFrame(content["data"])[list(_JSON_KEYS)].rename(columns=_JSON_KEYS)
        place = {name: float(content["metadata"][name]) for name in ("lon", "lat")}
    except (KeyError, TypeError, ValueError) as error:
        raise VelinvError(
            "The JSON file is not CO-OPS's product=currents. Ask for that, or save it as CSV."
        ) from error
    return table.from_frame(frame).assign(place)
