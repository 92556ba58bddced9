"""ADCP and ADV records from dolfyn and MHKiT, whose `vel` holds its components along `dir`."""

import numpy as np
import xarray as xr

from ...._errors import VelinvError
from ..hints import Hints

_KEPT = ("depth", "pressure", "lon", "lat", "longitude", "latitude")


def read(ds: xr.Dataset, hints: Hints) -> xr.Dataset | None:
    name = next((n for n in ("vel", "vel_avg") if n in ds and "dir" in ds[n].dims), None)
    if name is None or "coord_sys" not in ds.attrs or {"u", "v"} & set(hints.variables):
        return None
    frame, attrs = str(ds.attrs["coord_sys"]).lower(), ds[name].attrs
    u, v = (ds[name].isel(dir=k, drop=True) for k in (0, 1))
    if frame.startswith("princ") and "principal_heading" in ds.attrs:
        angle = np.radians(90 - float(ds.attrs["principal_heading"]))
        u, v = u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)
        hints.note("Principal axes were turned to east and north.")
    elif frame != "earth":
        raise VelinvError(
            f"The velocity is in {frame} coordinates, and the file does not settle where those "
            "point. Turn it first, with dolfyn.rotate2(ds, 'earth')."
        )
    speed = {"units": attrs.get("units", "m s-1")}
    if "declination" not in ds.attrs and hints.declination is not None:
        speed["reference_datum"] = "magnetic north"
    elif "declination" not in ds.attrs:
        hints.note("The file records no declination. If its north is magnetic, pass declination=.")
    out = xr.Dataset(
        {
            "u": u.drop_attrs(deep=False).assign_attrs(speed),
            "v": v.drop_attrs(deep=False).assign_attrs(speed),
        }
    )
    out = out.assign(
        {n: ds[n] for n in _KEPT if n in ds.variables and set(ds[n].dims) <= set(u.dims)}
    )
    time = u.dims[-1]
    for role in ("longitude", "latitude"):
        if f"{role}_gps" in ds and "time_gps" in ds.coords:
            fixes = ds[f"{role}_gps"].dropna("time_gps").drop_duplicates("time_gps")
            out[role] = fixes.interp(time_gps=ds[time]).drop_vars("time_gps")
            hints.note("Positions come from GPS. The vessel's own motion must have been removed.")
    out = out.rename({dim: str(dim).removesuffix("_avg") for dim in u.dims})
    return out.assign_attrs(
        {k: value for k, value in ds.attrs.items() if k not in ("coord_sys", "declination")}
    )
