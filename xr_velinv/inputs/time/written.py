"""The one reader of dates and durations that are written as text, in a file or as an argument.

Nothing is guessed: a text that could mean two things is refused.
"""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import VelinvError
from ...numerics.geometry import Array
from ..text import plain_signs
from . import zones

_NUMERIC_DATE = re.compile(r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})\b")
_OWN_OFFSET = r"\d:?\d\d.*Z$|\d:\d\d.*[-+]\d\d?(?::?\d\d)?$"
# Other spellings than ISO's must name their month, or put the year first.
_UNAMBIGUOUS = r"[A-Za-z]{3}.*\d|^\d{4}[/.-](?:0?\d|1[0-2])[/.-]"
_SECONDS_IN = {
    "w|weeks?": 604800.0,
    "d|days?": 86400.0,
    "h|hrs?|hours?": 3600.0,
    "m|mins?|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "ms|milli(second)?s?": 1e-3,
    "us|micro(second)?s?": 1e-6,
}
# A comma is a decimal one, unless three digits follow it: it may then part the thousands.
_AMOUNT = re.compile(r"(\d+,(?!\d{3}\D)\d+|\d*\.?\d+(?:e-?\d+)?)\s*([A-Za-z]+)[\s,]*")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$")


def dates(
    texts: pd.Series, name: str, header: str = "", order: str | None = None, cure: str = ""
) -> Array:
    """Texts as datetime64 in UTC, with NaT for an empty one.

    A `header` may state their time zone or their `order`, such as "dmy". `name` and `cure` are for
    the message if they cannot be read.
    """
    texts = zones.with_offsets(
        texts.str.strip().str.replace(r"^(\d{8})_(?=\d)", r"\1T", regex=True)
    )
    texts = texts.str.replace(r"(?i)\s*(UTC|GMT)\s*(?=[-+]\d)", "", regex=True)
    parts = texts.str.extract(_NUMERIC_DATE).dropna().astype(int)
    if len(parts):
        known = order or _stated_order(header) or _only_order(parts)
        if known is None:
            raise VelinvError(
                f"The order of day, month and year in {name} is ambiguous, as in "
                f"{texts[parts.index[0]]!r}. {cure or 'Write it as 2021-03-31 14:05.'}"
            )
        texts = texts.str.replace(_NUMERIC_DATE, lambda match: _iso(match, known), regex=True)
    with warnings.catch_warnings(action="ignore"):
        parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if (rest := parsed.isna() & texts.str.contains(_UNAMBIGUOUS)).any():
            other = pd.to_datetime(texts[rest], format="mixed", utc=True, errors="coerce")
            parsed = parsed.dt.as_unit("us").fillna(other.dt.as_unit("us"))
    if (unread := parsed.isna() & (texts != "")).any():
        raise VelinvError(
            f"The time {texts[unread].iloc[0]!r} in {name} cannot be read. Write it as "
            f"2021-03-31 14:05, in UTC. {cure}".strip()
        )
    plain, zoned = parsed.dt.tz_localize(None).to_numpy(), texts.str.contains(_OWN_OFFSET)
    return plain if zoned.all() else np.where(zoned, plain, zones.to_utc(plain, header))


def dates_of(given: Any, name: str) -> Array:
    """One date or an array of them, given as text, as datetime64 in UTC of the same shape."""
    texts = pd.Series([plain_signs(str(each)) for each in np.ravel(given)], dtype=object)
    return dates(texts, name).reshape(np.shape(given))


def duration_seconds(name: str, value: Any) -> float:
    """A duration such as "24h" or "1h30min", a timedelta, or seconds. It may be negative."""
    plain = np.asarray(value)[()] if hasattr(value, "dims") else value
    seconds = np.nan
    if isinstance(plain, datetime.timedelta | np.timedelta64):
        seconds = pd.Timedelta(plain).total_seconds()
    elif isinstance(plain, str):
        seconds = _written_seconds(plain_signs(plain).strip().replace("\u2212", "-"))
    elif isinstance(plain, int | float | np.number) and not isinstance(plain, bool):
        seconds = float(plain)
    if not np.isfinite(seconds) or not seconds:
        raise VelinvError(
            f"{name}={value!r} is not a duration. Pass one with its unit, such as '24h' or '1.5h'."
        )
    return seconds


def _written_seconds(text: str) -> float:
    """NaN unless the whole text is amounts with their units, then perhaps h:mm:ss; or is ISO's."""
    sign, text = -1 if text.startswith("-") else 1, re.sub(r"^[-+]\s*", "", text)
    if iso := re.fullmatch(r"P([\d.,WD]*)(?:T([\d.,HMS]+))?", text):
        text = f"{iso[1]}{iso[2] or ''}".lower()
    seconds = 0.0
    while amount := _AMOUNT.match(text):
        unit = "month" if amount[2] == "M" else amount[2].lower()
        size = next((v for k, v in _SECONDS_IN.items() if re.fullmatch(k, unit)), np.nan)
        seconds, text = seconds + float(amount[1].replace(",", ".")) * size, text[amount.end() :]
    if clock := _CLOCK.match(text):
        return sign * (seconds + float(np.dot(np.array(clock.groups(), float), [3600, 60, 1])))
    return np.nan if text else sign * seconds


def _iso(match: re.Match[str], order: str) -> str:
    part = dict(zip(order, match.groups(), strict=True))
    year = int(part["y"])
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    return f"{year}-{part['m']:0>2}-{part['d']:0>2}"


def _stated_order(header: str) -> str | None:
    stated = re.search(r"([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", header.lower())
    return "".join(stated.groups()) if stated else None


def _only_order(parts: pd.DataFrame) -> str | None:
    """The order of day, month and year, if the three numbers of some dates allow just one."""
    orders = [
        order
        for order in ("dmy", "mdy")
        if (parts[order.index("m")] <= 12).all() and (parts[order.index("d")] <= 31).all()
    ]
    year_first = (parts[2] <= 31).all() and (parts[1] <= 12).all()
    decided = len(orders) == 1 or (parts[0] == parts[1]).all()
    return orders[0] if decided and orders and not year_first else None
