"""Positions of Sofar's Spotter buoy: the LOC files of its card, and its dashboard's export."""

import re

import xarray as xr

from .. import table, values
from ..hints import Hints
from ..vocabulary import key

_SIGNATURE = re.compile(
    r"GPS_Epoch_Time.*min\*1e5|Significant Wave Height.*Epoch Time", re.IGNORECASE
)


def read(text: str, hints: Hints) -> xr.Dataset | None:
    if not _SIGNATURE.search(text[:5000]):
        return None
    whole = table.read_table(text, ["lat(deg)", "lat(min*1e5)"])
    columns = {key(name): whole[name] for name in whole.data_vars}

    def column(*names: str) -> xr.DataArray:
        return values.numbers(next(columns[name] for name in names if name in columns)).drop_attrs()

    seconds = column("gpsepochtimes", "epochtime").assign_attrs(units="seconds since 1970-01-01")
    if "latmin1e5" not in columns:  # Its other columns are of waves and wind.
        return xr.Dataset(
            {"time": seconds, "lon": column("longitudedeg"), "lat": column("latitudedeg")}
        )
    # Degrees and minutes both carry the sign.
    lon = column("longdeg", "londeg") + column("longmin1e5", "lonmin1e5") / 60e5
    return xr.Dataset(
        {"time": seconds, "lon": lon, "lat": column("latdeg") + column("latmin1e5") / 60e5}
    )
