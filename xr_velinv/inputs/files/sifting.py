"""The files of a folder that do not belong in its record: empty ones, long means and repeats."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import warn
from .. import units
from ..products.layouts import RUN
from ..products.times import stated_span, time_name

Parts = dict[str, xr.Dataset]
_LONGEST_IMAGE = pd.Timedelta(hours=36)


def without_empty(parts: Parts) -> Parts:
    """A subsetting service sends one pixel, or none, for a granule that misses the box."""
    sides = {
        source: max((sorted((1, 1, *a.shape))[-2] for a in ds.variables.values()), default=0)
        for source, ds in parts.items()
    }
    maps = {k for source, ds in parts.items() if sides[source] > 1 for k in ds.data_vars}
    empty = [k for k, ds in parts.items() if maps and sides[k] < 2 and maps >= set(ds.data_vars)]
    if empty:
        more = f", nor have {len(empty) - 1} more. They are" if empty[1:] else ", and is"
        warn(f"{empty[0]} has no pixels{more} skipped.")
    return {source: ds for source, ds in parts.items() if source not in empty}


def without_long_means(parts: Parts) -> Parts:
    """A search for daily maps also brings the 8-day and monthly means that were made from them."""
    spans = {
        k: span for k, ds in parts.items() if _times(ds).size == 1 and (span := stated_span(ds))
    }
    shortest = min((end - start for start, end in spans.values()), default=pd.Timedelta(0))
    means = [k for k, (a, b) in spans.items() if b - a > max(_LONGEST_IMAGE, 2 * shortest)]
    if means:
        more = f" So are {len(means) - 1} more." * (len(means) > 1)
        days = (spans[means[0]][1] - spans[means[0]][0]) / pd.Timedelta(days=1)
        warn(f"{means[0]} is a {days:.0f}-day composite among briefer maps, and is left out.{more}")
    return {source: ds for source, ds in parts.items() if source not in means}


def each_time_once(parts: Parts) -> Parts:
    """Where forecasts overlap, the latest run counts. Other files may share times that are alike.

    Repeats among files of one image are left to the joining of passes.
    """
    runs = all(RUN in ds.encoding for ds in parts.values())
    if not runs and all(_times(ds).size == 1 for ds in parts.values()):
        return parts
    seen: dict[Any, tuple[xr.Dataset, int]] = {}
    kept = dict(parts)
    for source in sorted(parts, key=lambda k: parts[k].encoding.get(RUN, 0) if runs else 0)[::-1]:
        ds, times = parts[source], _times(parts[source]).tolist()
        new = [k for k, t in enumerate(times) if t not in seen or not _yields((ds, k), seen[t])]
        seen = {time: (ds, k) for k, time in enumerate(times)} | seen
        if times and not new:
            del kept[source]
        elif len(new) < len(times):
            kept[source] = ds.isel({ds[time_name(ds)].dims[0]: new})
    return kept


def _times(ds: xr.Dataset) -> np.ndarray:
    name = time_name(ds)
    values = np.ravel(ds.variables[name].values) if name else np.empty(0)
    return values.astype("M8[us]") if values.dtype.kind == "M" else values


def _yields(*slices: tuple[xr.Dataset, int]) -> bool:
    """Whether one file's slice is of an earlier run than another's, or repeats it.

    Two packings of one map may differ a little.
    """
    runs: list[Any] = [ds.encoding.get(RUN) for ds, _ in slices]
    if None not in runs and runs[0] < runs[1]:
        return True
    name = max(slices[0][0].data_vars, key=lambda key: slices[0][0].variables[key].size)
    if name not in slices[1][0]:
        return False
    one, other = (
        units.load(ds[name].isel(dict.fromkeys(ds[time_name(ds)].dims, k), missing_dims="ignore"))
        for ds, k in slices
    )
    spread = np.nan_to_num(np.fmax.reduce(one, axis=None) - np.fmin.reduce(one, axis=None))
    return one.shape == other.shape and np.allclose(one, other, 1e-6, 1e-3 * spread, True)
