"""Images whose pixels were not all seen at the image's own time, as in GHRSST's composites."""

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import units

_NEGLIGIBLE = 0.01  # Of a time step.


def read_delays(ds: xr.Dataset, tracer: xr.DataArray) -> xr.DataArray | None:
    """Seconds from each image's time to its pixels'."""
    suffix = str(tracer.name).removeprefix("sea_surface_temperature")
    for name in (f"sst_dtime{suffix}", "sst_dtime"):
        if name in ds.variables and set(ds[name].dims) == set(tracer.dims):
            return in_seconds(ds[name])
    return None


def in_seconds(delay: xr.DataArray) -> xr.DataArray:
    """Delays in seconds, from timedeltas or from numbers with units."""
    if delay.dtype.kind == "m":
        return delay / np.timedelta64(1, "s")
    return delay * units.scale(delay, "s")


def synchronised(tracers: Array, seconds: Array, delays: Array) -> tuple[Array, Array]:
    """(tracer, time, y, x) maps that are each of one instant, and those instants.

    An image takes the median time of its pixels. A pixel that was seen earlier or later is brought
    to that time along the line through its own neighbours in time. A delay that it has in every
    image changes no rate, and is left alone.
    """
    seen = np.isfinite(delays) & np.isfinite(tracers).any(axis=0)
    shifts = np.array(
        [np.median(d[s]) if s.any() else 0.0 for d, s in zip(delays, seen, strict=True)]
    )
    instants = seconds + shifts
    if not (np.diff(instants) > 0).all():
        raise VelinvError(
            "With sst_dtime added, some images are out of order or of one time. Drop the repeated "
            "passes, or sort the images by time plus sst_dtime."
        )
    late = np.where(seen, delays - shifts[:, None, None], 0.0)
    late = (late - late.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    late[np.abs(late) < _NEGLIGIBLE * np.diff(instants).min()] = 0.0
    if not late.any():
        return tracers, instants
    steps = np.diff(instants[:, None, None] + late, axis=0)
    rates = np.diff(tracers, axis=1) / np.where(steps > 0, steps, np.nan)
    rates = np.pad(rates, ((0, 0), (1, 1), (0, 0), (0, 0)), constant_values=np.nan)
    before, after = rates[:, :-1], rates[:, 1:]
    towards, away = np.where(late > 0, before, after), np.where(late > 0, after, before)
    change = late * np.where(np.isnan(towards), away, towards)
    return np.where(late == 0, tracers, tracers - change), instants
