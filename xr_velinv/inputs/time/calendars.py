"""Dates that xarray leaves in a form of their own."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import VelinvError
from .. import units


def plain_times(variable: xr.Variable) -> xr.Variable:
    """Times with a zone, and CDO's absolute axis, as datetime64 in UTC. Others as they are."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        zoned = np.ravel(np.asarray(variable.data, object))
        dates = pd.to_datetime(zoned, utc=True).tz_localize(None)
    elif "as %Y%m%d" in units.units_of(variable):
        numbers = units.load(variable).ravel()
        digits = np.floor(numbers).astype(int).astype(str)
        days = pd.to_datetime(digits, format="%Y%m%d", errors="coerce")
        if days.isna().any():
            raise VelinvError(
                f"The time {numbers[days.isna()][0]:.0f} is not in the standard calendar. Give "
                "the file a relative time axis, with `cdo -r copy`."
            )
        dates = days + pd.to_timedelta(np.round(numbers % 1 * 86400), "s")
    else:
        return variable
    attrs = {
        key: value for key, value in variable.attrs.items() if key not in ("units", "calendar")
    }
    return xr.Variable(variable.dims, dates.to_numpy().reshape(variable.shape), attrs)
