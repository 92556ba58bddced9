"""The time of an image that has no time coordinate, and the platform that took it."""

import os
import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..time.written import dates_of

# The start and the end of an image, as variables or attributes, in lower case and without "_".
_SPANS = (
    ("timecoveragestart", "timecoverageend"),
    *(
        (f"{which}start{kind}", f"{which}{end}{kind}")
        for which in ("", "observation", "acquisition", "sensing")
        for kind in ("datetime", "time", "date")
        for end in ("stop", "end")
    ),
    ("rangebeginningdate", "rangeendingdate"),
    ("datetime", "datetime"),
    ("time", "time"),
)
# In a file's name, from the most exact: a pattern, and the format of its digits.
_IN_NAMES = (
    (r"_s(\d{13})\d_", "%Y%j%H%M%S"),  # GOES.
    (r"(\d{4}-?\d\d-?\d\d[T_\-. ]?\d\d[-:_]?\d\d[-:_]?\d\d)", "%Y%m%d%H%M%S"),
    (r"(\d{13})", "%Y%j%H%M%S"),  # NASA before 2022.
    (r"(\d{4}-?\d\d-?\d\d[T_\-. ]?\d\d[-:]?\d\d)", "%Y%m%d%H%M"),
    (r"(\d{7}\.\d{4})", "%Y%j%H%M"),
    (r"(\d{4}-?\d\d-?\d\dT\d\d)", "%Y%m%d%H"),
    (r"(\d{4}[-_]?\d\d[-_]?\d\d)", "%Y%m%d"),
    (r"(\d{7})", "%Y%j"),
)
_GEOSTATIONARY = re.compile(r"goes|himawari|meteosat|msg|mtg|seviri|\babi\b|\bahi\b|\bg1\d\b|gk-?2")


def time_name(ds: xr.Dataset) -> str | None:
    candidates = [n for n in names.TIME.find(ds) if ds.variables[n].ndim <= 1 and n in ds.coords]
    return min(candidates, key=lambda name: name not in ds.dims, default=None)


def time_of(ds: xr.Dataset, source: str) -> np.datetime64 | None:
    """The middle of an image's span: from its variables, else its attributes, else its name."""
    span = _span({k: v for k, v in ds.variables.items() if v.dtype.kind == "M"}) or stated_span(ds)
    named = time_in_name(source)
    if span is None:
        return named
    start, end = span
    only_a_date = start == end == start.normalize()
    if only_a_date and named is not None and pd.Timestamp(named).normalize() == start:
        return named
    return (start + (end - start) / 2).to_datetime64()


def stated_span(ds: xr.Dataset) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """By the attributes. Some products give the date in one, and the time of day in another."""
    attrs = {_plain(key): value for key, value in ds.attrs.items()}
    for key, date in list(attrs.items()):
        clock = re.match(r"\s*\d\d?:\d\d[\d:.]*", str(attrs.get(key[:-4] + "time")))
        if key.endswith("date") and clock and not pd.isna(day := _date(date)):
            attrs[key] = f"{day:%Y-%m-%d} {clock[0].strip()}"
    return _span(attrs)


def _span(stated: dict[Any, Any]) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    stated = {_plain(key): value for key, value in stated.items()}
    spans = ([_date(stated[key]) for key in keys if key in stated] for keys in _SPANS)
    known = [ends for span in spans if (ends := [end for end in span if not pd.isna(end)])]
    if not known:
        return None
    ends = max((ends for ends in known if ends[0] == known[0][0]), key=len)
    return ends[0], ends[-1]


def _plain(key: Any) -> str:
    return re.sub("[^a-z]", "", str(key).lower())


def time_in_name(source: str) -> np.datetime64 | None:
    name = os.path.basename(source.rstrip("/\\"))
    for pattern, form in _IN_NAMES:
        for text in re.findall(rf"(?<!\d){pattern}(?!\d)" if pattern[0] == "(" else pattern, name):
            try:
                date = datetime.strptime(re.sub(r"\D", "", text), form)
            except ValueError:
                continue
            if 1970 <= date.year <= 2100:
                return np.datetime64(date, "ns")
    return None


def polar_platform(ds: xr.Dataset) -> str | None:
    """The satellite's name; empty if it is not stated, and None if it stands still over the sea."""
    attrs = {str(key).lower(): str(value).lower() for key, value in ds.attrs.items()}
    platform = attrs.get("platform", attrs.get("platform_id", ""))
    sensor = attrs.get("sensor", attrs.get("instrument", ""))
    return None if _GEOSTATIONARY.search(f"{platform} {sensor}") else platform


def _date(value: object) -> pd.Timestamp:
    if isinstance(value, xr.Variable):
        return pd.Series(units.in_memory(value).values.ravel()).median()
    value = str(value) if isinstance(value, int | np.integer) and 1e7 < value < 1e8 else value
    if not isinstance(value, str) or not re.match(r"\s*(\d{4}|\d\d-[A-Za-z]{3}-\d{4})", value):
        return pd.NaT
    text = value.strip().removesuffix("UTC")
    text = re.sub(r"^(\d{4}):(\d\d):", r"\1-\2-", text)  # As in a TIFF's tag.
    try:
        return pd.Timestamp(dates_of(text, "an attribute")[()])
    except VelinvError:
        return pd.NaT
