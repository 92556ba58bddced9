"""Times that a user asks for, which need not be those of any slice."""

import datetime
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.constants import DAY
from ...numerics.geometry import Array
from .. import units
from .timeline import Timeline, in_utc
from .written import dates_of

LONGEST_LEAD = 5 * DAY  # Past either end of a record. By then little of the images' flow is left.


def on_the_clock(timeline: Timeline, name: str, times: Any) -> Array:
    """Seconds on a timeline's clock, for one time or several, spelt in any way that suits it."""
    labels = timeline.labels
    if labels is None:
        raise VelinvError(f"{name} was given, but the data have no time. Leave it out.")
    values = np.asarray(in_utc(times.values if isinstance(times, xr.DataArray) else times))
    written = values.size and isinstance(values.flat[0], str | datetime.date)
    values = dates_of(values, name) if written else values
    try:
        unit = {"units": "s"} if labels.dtype.kind == "m" and values.dtype.kind in "fiu" else {}
        given = xr.DataArray(values, name=name, attrs=unit)
        seconds = np.asarray(timeline.to_seconds(given), float)
    except (ValueError, TypeError, IndexError, AttributeError, VelinvError):
        seconds = np.array(np.nan)
    if seconds.ndim > 1 or not np.isfinite(seconds).all():
        raise VelinvError(
            f"{name}={times!r:.80} is not a time like the data's, which run from "
            f"{labels.values.min()!s:.19} to {labels.values.max()!s:.19}. Pass it in that form."
        )
    return seconds


def labels_at(timeline: Timeline, seconds: Array) -> xr.DataArray:
    """Some seconds on a timeline's clock, as labels of its own kind."""
    labels = timeline.labels
    assert labels is not None
    origin, exact = labels.values.flat[0], (np.atleast_1d(seconds) * 1e6).round().astype("m8[us]")
    if labels.dtype.kind in "Mm":
        values = (origin + exact).astype(f"{labels.dtype.kind}8[ns]")
    elif labels.dtype.kind in "fiu":
        unit = units.units_of(labels).split(" since ")[0]
        values = origin + np.atleast_1d(seconds) / units.scale(labels.assign_attrs(units=unit), "s")
    else:
        values = np.array([origin + each for each in exact.tolist()])
    asked = xr.DataArray(values, dims=timeline.dim or "time", name=labels.name, attrs=labels.attrs)
    return asked if np.ndim(seconds) else asked[0]


def read_at(timeline: Timeline, times: Any) -> Timeline:
    """The times of `at=`, checked. Their `seconds` are 0-D for a lone one."""
    seconds = on_the_clock(timeline, "at", times)
    if seconds.ndim and timeline.dim is None:
        raise VelinvError("at takes one time where the tracer has no time dim. Add that dim first.")
    if len(np.unique(seconds)) < seconds.size:
        raise VelinvError("at has a time twice. Pass each once, as numpy.unique gives them.")
    lead = np.maximum(timeline.seconds.min() - seconds, seconds - timeline.seconds.max()).max()
    if lead > LONGEST_LEAD:
        raise VelinvError(
            f"at reaches {lead / DAY:.1f} days past the images, and a forecast goes "
            f"{LONGEST_LEAD / DAY:.0f} at most. Ask for nearer times, or add images."
        )
    return Timeline(timeline.dim, labels_at(timeline, seconds), seconds)
