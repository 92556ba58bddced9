"""Time in any of its spellings, as seconds."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names, units
from .written import dates_of


@dataclass(frozen=True)
class Timeline:
    """A variable's slices. `dim` is None for a lone one; `labels` is None if it has no time."""

    dim: str | None
    labels: xr.DataArray | None
    seconds: Array

    @property
    def step(self) -> float:
        """The typical interval in seconds; NaN for one slice."""
        return float(np.median(np.diff(np.sort(self.seconds)))) if len(self.seconds) > 1 else np.nan

    def select(self, time: Any) -> Array:
        """Positions of the slices that `time` labels; 0-D where `.sel` would drop the dim."""
        if time is None:
            return np.arange(len(self.seconds)) if self.dim else np.array(0)
        if self.labels is None:
            raise VelinvError("time was given, but the tracer has no time. Leave it out.")
        labels = np.atleast_1d(self.labels.values)
        index = xr.DataArray(np.arange(len(labels)), coords={"time": labels}, dims="time")
        time = time.values if isinstance(time, xr.DataArray) else time
        time = _plain_labels(in_utc(time)) if _kind(self.labels) == "date" else time
        if labels.dtype.kind == "m" and np.asarray(time).dtype.kind in "fiu":  # Seconds.
            time = (np.asarray(time) * 1e6).round().astype("m8[us]").astype(labels.dtype)
        elif labels.dtype.kind in "fiu" and np.asarray(time).dtype.kind == "m":
            time = (
                time
                / np.timedelta64(1, "s")
                / (units.factor(units.units_of(self.labels), "s") or 1)
            )
        near = {}
        if labels.dtype.kind == "f" and not isinstance(time, slice):
            gap = np.diff(np.sort(labels)).min() if len(labels) > 1 else 1e-3 * abs(labels[0])
            near = {"method": "nearest", "tolerance": 1e-2 * gap}
        try:
            positions = index.sel(time=time, **near).values
        except (KeyError, TypeError, ValueError):
            positions = np.empty(0, int)
        if positions.size == 0:
            raise VelinvError(
                f"time={time!r} labels no slice. The times run from {labels[0]} to {labels[-1]}; "
                f"pass one of them, such as ds[{self.labels.name!r}][{len(labels) // 2}]."
            )
        return positions if self.dim else np.array(0)

    def beside(self, seconds: Array) -> tuple[Array, Array, Array]:
        """For some times: the nearest slice, the one on the other side, and that one's share."""
        order = np.argsort(self.seconds)
        rank = np.interp(seconds, self.seconds[order], np.arange(len(order)))
        nearest = np.round(rank).astype(int)
        other = nearest + np.sign(rank - nearest).astype(int)
        return order[nearest], order[other], np.abs(rank - nearest)

    @property
    def start_hour(self) -> float | None:
        """The hour of the day, UTC, at which `seconds` is 0; None if the times are not dates."""
        dates = None if self.labels is None else _decoded(self.labels)
        if dates is None or _kind(dates) != "date":
            return None
        first = np.ravel(dates.values)[0]
        first = pd.Timestamp(first) if isinstance(first, np.datetime64) else first
        return first.hour + first.minute / 60

    def to_seconds(self, times: xr.DataArray) -> Array:
        """Other times, such as the seeds', on this line's clock."""
        assert self.labels is not None
        return _seconds(times, self.labels)


def find_time(ds: xr.Dataset, variable: xr.DataArray, skip: tuple[str, ...]) -> xr.DataArray | None:
    """The variable's time coordinate: 1-D if there is one, else scalar."""
    named = names.TIME.find(ds) + [n for n in names.by_cf(ds, "T") if n in ds.coords]
    named = [n for n in named if n in ds.coords or _kind(ds[n]) != "number" or n != "T"]
    typed = [
        str(n) for n in ds.coords if _kind(ds[n]) != "number" or " since " in units.units_of(ds[n])
    ]
    dims = set(variable.dims) - set(skip)
    candidates = [ds[n] for n in named + typed if ds[n].ndim <= 1 and set(ds[n].dims) <= dims]
    candidates = [a for a in candidates if a.ndim or a.name in named]
    candidates.sort(key=lambda a: (a.size == 1, a.ndim == 0, a.name not in a.dims))
    return units.in_memory(candidates[0]) if candidates else None


def read_timeline(ds: xr.Dataset, variable: xr.DataArray, skip: tuple[str, ...]) -> Timeline:
    """Read the time of a variable whose horizontal dims are `skip`."""
    labels = find_time(ds, variable, skip)
    if labels is None:
        for dim in variable.dims:
            if names.TIME.matches(dim, {}) and variable.sizes[dim] > 1:
                raise VelinvError(
                    f"The dim {dim!r} has no coordinate. Give it times: "
                    f"ds.assign_coords({dim}=({dim!r}, values, {{'units': 's'}}))."
                )
        return Timeline(None, None, np.zeros(1))
    if not labels.dtype.isnative:
        labels = labels.astype(labels.dtype.newbyteorder("="))
    dim = str(labels.dims[0]) if labels.ndim else None
    if labels.size == 1:
        return Timeline(dim, labels, np.zeros(1))
    seconds = _seconds(labels, labels)
    if not (np.diff(np.sort(seconds)) > 0).all():
        raise VelinvError(
            f"{labels.name!r} has repeated or missing times. Drop those slices, for example with "
            f"ds.drop_duplicates({dim!r})."
        )
    return Timeline(dim, labels, seconds)


def in_utc(time: Any) -> Any:
    """Labels that have a time zone, without it."""
    if isinstance(time, slice):
        return slice(in_utc(time.start), in_utc(time.stop), time.step)
    if isinstance(time, list | np.ndarray) and np.asarray(time).dtype.kind == "O":
        return [in_utc(each) for each in time] if np.ndim(time) else in_utc(np.asarray(time).item())
    if getattr(time, "tzinfo", None) is not None or getattr(time, "tz", None) is not None:
        return pd.to_datetime(time, utc=True).tz_localize(None).to_numpy()
    return time


def _plain_labels(time: Any) -> Any:
    """Labels with any text in ISO's form, which `.sel` reads rightly: "2021-06" is a month."""
    if isinstance(time, slice):
        return slice(_plain_labels(time.start), _plain_labels(time.stop), time.step)
    if isinstance(time, list | tuple) or isinstance(time, np.ndarray) and time.dtype.kind == "U":
        return [_plain_labels(each) for each in time] if np.ndim(time) else _plain_labels(str(time))
    if not isinstance(time, str) or re.fullmatch(r"\d{4}(-\d\d){0,2}([T ][\d:.]+)?", time):
        return time
    is_a_day = not re.search(r"\d:\d|\d[T_]\d|(?i:[ap]m\b)", time)
    return str(np.datetime_as_string(dates_of(time, "time"), "D" if is_a_day else "s"))


def _kind(times: xr.DataArray) -> str:
    if times.dtype.kind == "O" and times.size and hasattr(times.variable.values.flat[0], "year"):
        return "date"
    return {"M": "date", "m": "duration"}.get(times.dtype.kind, "number")


def _decoded(times: xr.DataArray) -> xr.DataArray:
    """Numbers since an epoch, and text, as dates."""
    if _kind(times) == "number" and times.dtype.kind in "OUST":
        try:
            dates = pd.to_datetime(times.values.ravel(), format="ISO8601", utc=True)
        except (ValueError, TypeError) as error:
            raise VelinvError(
                f"{times.name!r} holds text that is not ISO dates. Read it with "
                "xr_velinv.open_observations, or convert it with pandas.to_datetime."
            ) from error
        return xr.DataArray(dates.tz_localize(None).values.reshape(times.shape), name=times.name)
    if _kind(times) == "number" and " since " in units.units_of(times):
        try:
            return xr.decode_cf(xr.Dataset({"t": times.variable.to_base_variable()}))["t"]
        except ValueError:
            return times
    return times


def _seconds(times: xr.DataArray, labels: xr.DataArray) -> Array:
    """Seconds from the first of `labels`."""
    same = times is labels
    numbers = _kind(times) == _kind(labels) == "number" and times.dtype.kind != "O"
    if numbers and not units.units_of(times):
        times = times.assign_attrs(units=units.units_of(labels))
    if not (same and times.dtype.kind in "fiu"):
        times, labels = _decoded(times), _decoded(labels)
    if (_kind(times) == "date") != (_kind(labels) == "date"):
        raise VelinvError(
            f"The times {times.name!r} and the tracer's {labels.name!r} cannot be compared: only "
            "one holds dates. Convert one, or drop the former to use it at every slice."
        )
    if _kind(labels) == "date":
        return _since(np.asarray(times.values), np.asarray(labels.values).flat[0])
    elapsed = _elapsed(times, labels)
    if same and times.dtype.kind == "f":
        elapsed = units.snap(elapsed, times.dtype)
    return elapsed - _elapsed(labels, labels).flat[0]


def _elapsed(times: xr.DataArray, labels: xr.DataArray) -> Array:
    if _kind(times) == "duration":
        return times.values / np.timedelta64(1, "s")
    if not units.units_of(times):
        raise VelinvError(
            f"{times.name!r} holds numbers without units, so rates cannot be found. "
            "Convert them to dates, or add their true unit as the attribute 'units'."
        )
    unit = re.split(r"\s+since\s+", units.units_of(times))[0]
    return units.load(times) * units.scale(times.assign_attrs(units=unit), "s")


def _since(dates: Array, origin: Any) -> Array:
    """Seconds from `origin`. Dates of another calendar keep their year, month and day."""
    if dates.dtype.kind == "M" and isinstance(origin, np.datetime64):
        return (dates.astype("M8[us]") - origin.astype("M8[us]")) / np.timedelta64(1, "s")
    origin = pd.Timestamp(origin) if isinstance(origin, np.datetime64) else origin
    parts = ("year", "month", "day", "hour", "minute", "second", "microsecond")

    def one(date: Any) -> float:
        if pd.isna(date):
            return np.nan
        date = pd.Timestamp(date) if isinstance(date, np.datetime64) else date
        date = date.tz_convert("UTC") if getattr(date, "tz", None) else date
        try:
            return (origin.replace(**{p: getattr(date, p) for p in parts}) - origin).total_seconds()
        except ValueError:  # No such day in the tracer's calendar.
            return np.inf

    return np.array([one(date) for date in dates.ravel()]).reshape(dates.shape)
