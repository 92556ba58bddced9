"""Positions of Sofar's Spotter buoy: the LOC files of its card, and its dashboard's export."""

import re

import xarray as xr

from ...._errors import VelinvError
from .. import table, values
from ..hints import Hints
from ..vocabulary import key

_SIGNATURE = re.compile(r"(?im)^(?=.*epoch.time)(?=.*(min\*1e5|significant wave height))")


def read(text: str, hints: Hints) -> xr.Dataset | None:
    if not _SIGNATURE.search(text[:5000]):
        return None
    whole = table.read_table(text, ["lat(deg)", "lat(min*1e5)"])
    columns = {key(name): whole[name] for name in whole.data_vars}

    def column(*names: str) -> xr.DataArray:
        for name in [name for name in names if name in columns][:1]:
            return values.numbers(columns[name]).drop_attrs()
        raise VelinvError(f"The Spotter file lacks its column {names[0]}. Export all of them.")

    seconds = column("gpsepochtimes", "epochtime")
    unit = "milliseconds" if seconds.median() > 1e11 else "seconds"
    seconds.attrs["units"] = f"{unit} since 1970-01-01"
    if "latmin1e5" not in columns:  # Its other columns are of waves and wind.
        return xr.Dataset(
            {"time": seconds, "lon": column("longitudedeg"), "lat": column("latitudedeg")}
        )
    # Degrees and minutes both carry the sign.
    lon = column("longdeg", "londeg") + column("longmin1e5", "lonmin1e5") / 60e5
    return xr.Dataset(
        {"time": seconds, "lon": lon, "lat": column("latdeg") + column("latmin1e5") / 60e5}
    )
