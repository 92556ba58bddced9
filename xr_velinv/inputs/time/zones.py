"""The time zone that a column's header, or a time itself, names."""

import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from ..._errors import VelinvError
from ...numerics.geometry import Array

_HOURS = {
    **{"UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "SAST": 2, "MSK": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5},
    **{"EDT": -4, "ADT": -3, "BRT": -3, "NDT": -2.5, "NST": -3.5},
}
_AMBIGUOUS = ("CST", "IST", "BST", "AST", "LST", "LDT", "LT", "LOCAL")
_OFFSET = re.compile(r"(?:UTC|GMT|^)\s*([-+])(\d{1,2})(?::?(\d\d)|(\.\d+))?\b")


def is_zone(text: str) -> bool:
    return (
        text.upper() in (*_HOURS, *_AMBIGUOUS)
        or text in _places()
        or bool(re.match(r"(UTC|GMT)\s*[-+]", text.upper()))
    )


def with_offsets(times: pd.Series) -> pd.Series:
    """Texts of times, with an abbreviation at their end written as an offset."""

    def offset(match: re.Match[str]) -> str:
        hours = _hours(match[1])
        if hours is None:
            return match[0]
        return f" {'-+'[hours >= 0]}{int(abs(hours)):02}:{int(abs(hours) % 1 * 60):02}"

    return times.str.replace(r"\s+([A-Za-z]{2,5})$", offset, regex=True)


def to_utc(dates: Array, header: str) -> Array:
    """datetime64 values that are in the zone which a header names, if it names one."""
    for place in (word for word in re.findall(r"\w+/[\w/+-]+", header) if word in _places()):
        local = pd.DatetimeIndex(dates.ravel()).tz_localize(
            place, ambiguous="NaT", nonexistent="NaT"
        )
        return local.tz_convert(None).to_numpy().reshape(dates.shape)
    stated = _OFFSET.search(header.upper().replace("\u2212", "-"))
    if stated:
        size = int(stated[2]) + int(stated[3] or 0) / 60 + float(stated[4] or 0)
        hours = float(f"{stated[1]}1") * size
    else:
        offsets = {_hours(word) for word in re.findall(r"[A-Za-z]+", header)} - {None}
        if len(offsets) > 1:
            raise _unclear(header)
        hours = offsets.pop() or 0.0 if offsets else 0.0
    return dates - np.timedelta64(round(hours * 60), "m")


def _hours(word: str) -> float | None:
    if word.upper() in _AMBIGUOUS:
        raise _unclear(word)
    return _HOURS.get(word.upper())


def _unclear(zone: str) -> VelinvError:
    return VelinvError(
        f"The time zone {zone!r} has more than one meaning. Write its offset or its place instead, "
        "as in 'time (UTC-6)' or 'time (America/Chicago)'."
    )


@cache
def _places() -> set[str]:
    return {name for name in zoneinfo.available_timezones() if "/" in name}
