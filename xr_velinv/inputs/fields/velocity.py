"""Which variables are a Dataset's own velocity, and which way they point."""

import re
from difflib import SequenceMatcher

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..grid import staggering
from ..grid.positions import is_gridded


def find_velocity(ds: xr.Dataset) -> tuple[str, str] | None:
    """The names of the current's components: never a wind's, and an anomaly's as a last resort."""
    lower = {
        str(name).lower(): str(name)
        for name, each in ds.data_vars.items()
        if not _is_wind(each) and not names.NOT_THE_CURRENT.search(str(name).lower())
    }
    lower |= {name: name for name in "uv" if name in ds.data_vars and not _is_wind(ds[name])}
    pairs = [
        (lower[u], lower[v]) for u, v in names.VELOCITY_PAIRS.items() if u in lower and v in lower
    ]
    for roles in ((names.EASTWARD, names.NORTHWARD), (names.X_VELOCITY, names.Y_VELOCITY)):
        us, vs = ([n for n in role.find(ds) if n in lower.values()] for role in roles)
        for u in us:  # The partner is the one whose name and standard name are most like its own.
            likeness = [_likeness(ds[u], ds[v]) for v in vs]
            pairs += [(u, vs[int(np.argmax(likeness))])] if vs else []
    return min(pairs, key=lambda pair: is_anomaly(ds[pair[0]]), default=None)


def is_anomaly(component: xr.DataArray) -> bool:
    attrs = component.attrs
    words = f"{component.name} {attrs.get('standard_name')} {attrs.get('long_name')}"
    return bool(re.search(r"^ugosa|anomal|assuming_sea_level_for_geoid", words.lower()))


def _is_wind(variable: xr.DataArray) -> bool:
    words = str(variable.attrs.get("standard_name", variable.attrs.get("long_name", ""))).lower()
    return "wind" in words and not re.search("water|current|ocean|ekman|drift", words)


def _likeness(one: xr.DataArray, other: xr.DataArray) -> float:
    first, second = (f"{a.name} {a.attrs.get('standard_name')}" for a in (one, other))
    return SequenceMatcher(None, first, second).ratio()


def require_velocity(ds: xr.Dataset, what: str) -> tuple[str, str]:
    pair = find_velocity(ds) if isinstance(ds, xr.Dataset) else None
    if pair is None:
        raise VelinvError(
            f"{what} must be a Dataset with a velocity, and none was found. Name the components "
            "u and v, or give them CF standard names such as eastward_sea_water_velocity."
        )
    return pair


def frame_of(component: xr.DataArray) -> str | None:
    """Either "geographic" or "grid", if the component's attributes say."""
    name, attrs = component.name, component.attrs
    if attrs.get("GRIB_uvRelativeToGrid") == 1:
        return "grid"
    if names.EASTWARD.matches(name, attrs) or names.NORTHWARD.matches(name, attrs):
        return "geographic"
    if names.X_VELOCITY.matches(name, attrs) or names.Y_VELOCITY.matches(name, attrs):
        return "plane" if attrs.get("frame") == "plane" else "grid"
    return None


def centre_template(ds: xr.Dataset, what: str) -> xr.DataArray:
    """A variable on the cell centres that the velocity belongs to."""
    u, v = (ds[name] for name in require_velocity(ds, what))
    if same_place(u, v):
        return u
    dims = [staggering.centre_dim(ds, str(dim))[0] for dim in u.dims]
    template = xr.DataArray(
        np.broadcast_to(0.0, [ds.sizes[d] for d in dims]), dims=dims, name=u.name
    )
    if is_gridded(ds, template):
        return template.assign_coords(
            {n: c for n, c in ds.coords.items() if set(c.dims) <= set(dims)}
        )
    for variable in ds.data_vars.values():
        if variable.name not in (u.name, v.name) and is_gridded(ds, variable):
            return variable
    raise VelinvError(f"{what} has staggered velocity but no cell centres. Keep their coordinates.")


def same_place(u: xr.DataArray, v: xr.DataArray) -> bool:
    return set(u.dims) - {"depthu"} == set(v.dims) - {"depthv"}


def one_turn(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset less any longitudes that repeat others, as OSCAR's do past 380 degrees."""
    for name in names.LONGITUDE.find(ds):
        if ds[name].ndim == 1 and ds[name].size > 1:
            lon = units.load(ds[name])
            beyond = lon - lon.min() > 360 - 0.1 * np.abs(np.diff(lon)).min()
            if beyond.any() and not units.factor(units.units_of(ds[name]) or "1", "m"):
                ds = ds.isel({ds[name].dims[0]: ~beyond})
    return ds
