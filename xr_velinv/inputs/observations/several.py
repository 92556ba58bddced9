"""Several sources of observations as one: a list of them, or a pattern of files."""

import os
import re
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import units
from ..files.fetching import expanded
from .hints import Hints
from .points import read_points


def read_all(source: Any, hints: Hints) -> xr.Dataset:
    sources: list[Any] = []
    for each in source if isinstance(source, list | tuple) else [source]:
        pattern = isinstance(each, str) and not os.path.exists(each) and re.search(r"[*?[]", each)
        sources += expanded([each]) if pattern else [each]
    if len(sources) == 1:
        return read_points(sources[0], hints)
    parts = []
    for k, each in enumerate(sources):
        try:
            parts.append(read_points(each, replace(hints, notes=[])))
        except VelinvError as error:
            name = each if isinstance(each, str | os.PathLike) else f"Source {k + 1}"
            raise VelinvError(f"{name}: {error}") from error
    return _as_one(parts)


def _as_one(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join several sources' points. Missing columns are NaN, and drifters stay distinct."""
    frames = [part.reset_coords().to_dataframe() for part in parts]
    times = [part["time"] for part in parts if "time" in part]
    kinds = {(each.dtype.kind, units.units_of(each)) for each in times}
    if not parts or len(kinds) > 1 or len({"lon" in frame for frame in frames}) > 1:
        raise VelinvError(
            "The sources must all give positions and times alike: lon and lat or x and y, and "
            "dates or numbers in one unit. Convert those that differ."
        )
    if any("track" in frame for frame in frames):
        for k, frame in enumerate(frames):
            frame["track"] = f"{k + 1}: " + frame.get("track", "")
    whole = pd.concat(frames, ignore_index=True)
    attrs = {name: each.attrs for part in parts for name, each in part.variables.items()}
    out = xr.Dataset(
        {k: ("point", whole[k].to_numpy(str if k == "track" else None), attrs[k]) for k in whole}
    )
    counts = pd.DataFrame([part.attrs for part in parts]).drop(columns="report").sum().astype(int)
    report = " ".join(dict.fromkeys(part.attrs["report"] for part in parts))
    coords = sorted({str(name) for part in parts for name in part.coords})
    return out.set_coords(coords).assign_attrs(counts.to_dict(), report=report)
