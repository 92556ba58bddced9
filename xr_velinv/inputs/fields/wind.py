"""The 10 m wind or its stress, on its own grid and times, as weather products hold it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.constants import DAY, WIND_STRESS
from ...numerics.filters import fill_nearest
from ...numerics.geometry import Array
from ...numerics.problem import Wind
from .. import names, units
from ..grid.metrics import Grid, read_grid
from ..products.quality import read_quality
from ..time.timeline import Timeline
from . import regridding

_SPIN_UP = 3 * DAY  # Of wind before a window, which the sea still remembers.
_FASTEST = 120.0  # m/s. Anything faster is a fill value.
# Each row: the first part's standard name and names, the second's, and what the pair holds.
_PAIRS = (
    (
        names.Role(
            "eastward_wind",
            "u10 u10m u10n 10u uwnd uas uwind u_wind wind_u ugrd10m ugrd_10maboveground "
            "u-component_of_wind_height_above_ground eastward_wind zonal_wind",
        ),
        names.Role(
            "northward_wind",
            "v10 v10m v10n 10v vwnd vas vwind v_wind wind_v vgrd10m vgrd_10maboveground "
            "v-component_of_wind_height_above_ground northward_wind meridional_wind",
        ),
        "wind",
    ),
    (names.Role("x_wind", "x_wind_10m"), names.Role("y_wind", "y_wind_10m"), "along the grid"),
    (
        names.Role(
            "surface_downward_eastward_stress",
            "taux tauu tau_x eastward_stress iews metss avg_iews ewss",
        ),
        names.Role(
            "surface_downward_northward_stress",
            "tauy tauv tau_y northward_stress inss mntss avg_inss nsss",
        ),
        "stress",
    ),
    (
        names.Role("", "uflx uflxsfc uflx_surface momentum_flux_u-component_surface"),
        names.Role("", "vflx vflxsfc vflx_surface momentum_flux_v-component_surface"),
        "upward stress",
    ),
    (
        names.Role("wind_speed", "wind_speed windspeed wspd ws si10 ws10 wind_speed_10m"),
        names.Role(
            "wind_to_direction wind_from_direction",
            "wind_to_dir wind_from_dir wind_dir wind_direction wdir wdir10 wd wind_to_direction "
            "wind_from_direction wind_direction_10m",
        ),
        "polar",
    ),
    (names.Role("", "u"), names.Role("", "v"), "wind"),
)


@dataclass(frozen=True)
class WindSource:
    """How a wind's two maps become u + iv in m/s, and where the tracer's cells lie among them.

    `form` is "wind", "stress" (in Pa) or "polar" (m/s, and radians from north that it blows to).
    `turn` brings vectors into the tracer's frame. `places` is (row or column, y, x).
    """

    form: str
    turn: Array
    coriolis: Array
    places: Array
    times: regridding.OwnTimes

    def series(self, maps: Array, seconds: Array) -> Wind:
        """From (time, part, y, x) `maps` over `seconds`. Gaps between swaths are bridged."""
        first, second = maps.swapaxes(0, 1)
        wind = first * 1j * np.exp(-1j * second) if self.form == "polar" else first + 1j * second
        if self.form == "stress":
            wind = wind / np.sqrt(WIND_STRESS * np.abs(wind) + 1e-300)
        own = self.times.seconds[self.times.covering(seconds[0], seconds[-1])]
        seen = np.abs(wind) < _FASTEST
        if not seen.any():
            raise VelinvError(
                "wind has no values over the tracer's region during a window of the record. Pass "
                "a gap-free product, such as ERA5 or CCMP."
            )
        if not seen.any(axis=(1, 2))[own >= min(seconds[0], own[-1])].any():
            warn("wind has no values during a window of the record. Its last ones are used.")
        wind[~seen] = np.nan
        for j, i in np.argwhere(seen.any(axis=0) & ~seen.all(axis=0)):
            known = seen[:, j, i]
            wind[:, j, i] = np.interp(own, own[known], wind[known, j, i])
        return Wind(
            own, np.array([*map(fill_nearest, wind)]) * np.exp(1j * self.turn), self.coriolis
        )


def read_wind(
    ds: Any, grid: Grid, timeline: Timeline, slices: Array
) -> tuple[list[xr.Variable], WindSource]:
    """The two sorted maps that the record needs. Nothing is read."""
    pair, form = _find(ds)
    if grid.coriolis is None:
        raise VelinvError(
            "wind needs the tracer's lon and lat, since its drift turns with latitude."
        )
    ds = _at_ten_metres(ds, pair[0])
    own = read_grid(ds, ds[pair[0]])
    xi, eta = regridding.locate(own, grid, "wind")
    regridding.check_overlap(own, grid, xi, "wind")
    ds, time, times = regridding.during(ds, ds[pair[0]], own, timeline, slices, "wind", _SPIN_UP)
    ds = regridding.around(ds, own, xi, eta)
    own = read_grid(ds, ds[pair[0]])
    xi, eta = map(fill_nearest, regridding.locate(own, grid, "wind"))
    y, x = own.geometry.axes
    places = [np.interp(at, a.centres, np.arange(a.size)) for at, a in ((eta, y), (xi, x))]
    accepted, parts = read_quality(ds, ds[pair[0]]), _in_si(ds[pair[0]], ds[pair[1]], form)
    if accepted is not None:
        parts = [part.where(accepted) for part in parts]
    turn = own.heading * (form == "along the grid") + _mean_angle(grid.turn_from("geographic"))
    form = "stress" if "stress" in form else "polar" if form == "polar" else "wind"
    assert own.coriolis is not None
    parts = [regridding.in_order(part, own) for part in parts]
    variables = [regridding.renamed(part, own, time, "wind") for part in parts]
    return variables, WindSource(form, turn, own.coriolis, np.array(places), times)


def _find(ds: Any) -> tuple[tuple[str, str], str]:
    for first, second, form in _PAIRS if isinstance(ds, xr.Dataset) else ():
        found = [
            [n for n in role.find(ds) if "sea_water" not in str(ds[n].attrs.get("standard_name"))]
            for role in (first, second)
        ]
        if all(found):
            name = found[0][0]
            stress = form == "wind" and units.factor(_pressure(ds[name]) or "m", "pascal")
            return (name, found[1][0]), "stress" if stress else form
    raise VelinvError(
        "wind must be a Dataset with both parts of the 10 m wind or of its stress, and none was "
        "found. Name them u10 and v10, or give them CF standard names: eastward_wind, "
        "surface_downward_eastward_stress, or wind_speed with wind_from_direction."
    )


def _at_ten_metres(ds: xr.Dataset, name: str) -> xr.Dataset:
    """One height; and ERA5's final and preliminary versions, each at its own times, as one."""
    for dim in map(str, ds[name].dims):
        if dim == "expver":
            ds = (
                ds[[k for k in ds.data_vars if dim in ds[k].dims]]
                .chunk()
                .mean(dim, keep_attrs=True)
            )
        elif ds.sizes[dim] > 1 and re.search("height|lev|alt|^z$", dim) and dim in ds.coords:
            if not units.factor(units.units_of(ds[dim]) or "m", "m"):
                raise VelinvError(f"wind is on the levels {dim!r}. Download the 10 m wind.")
            ds = ds.isel({dim: np.abs(units.load(ds[dim]) - 10).argmin()})
    if "valid_time" in ds.coords and "step" in ds[name].dims:  # A forecast, as cfgrib opens it.
        runs = ds["valid_time"].dims
        ds = ds.stack(forecast=runs, create_index=False).drop_vars(
            ["time", "step"], errors="ignore"
        )
        ds = ds.swap_dims(forecast="valid_time").drop_duplicates("valid_time", keep="last")
    return ds


def _in_si(first: xr.DataArray, second: xr.DataArray, form: str) -> list[xr.DataArray]:
    if form == "polar":
        angle = second * units.scale(second, "radian", np.pi / 180) + np.pi * _blows_from(second)
        return [first * units.scale(first, "m/s"), angle]
    if "stress" not in form:
        return [part * units.scale(part, "m/s") for part in (first, second)]
    unit, sign = _pressure(first), -1 if form == "upward stress" else 1
    if units.factor(unit or "m", "pascal*s"):
        raise VelinvError(
            f"{first.name!r} is a stress summed over time ({units.units_of(first)}). Divide both "
            "parts by the seconds of that sum (3600 for hourly ERA5) and set their units to 'Pa', "
            "or download u10 and v10."
        )
    return [sign * a * units.scale(a.assign_attrs(units=unit), "pascal") for a in (first, second)]


def _pressure(stress: xr.DataArray) -> str:
    """Its units, with the capitals of N and Pa spelt out."""
    text = re.sub(r"(?i)\bpa\b", "pascal", units.units_of(stress))
    return re.sub(r"(?i)\bn(?=[\s/.*]|m)\.?", "newton ", text).replace("dynes", "dyne")


def _blows_from(direction: xr.DataArray) -> bool:
    """Weather services say where the wind comes from, and scatterometers where it goes."""
    keys = ("standard_name", "long_name", "comment", "description")
    for text in (*(direction.attrs.get(key, "") for key in keys), direction.name):
        text = re.sub(r"from[\s_](true[\s_])?north", "", str(text).lower()).replace("_", " ")
        text = re.sub(r"(relative|respect|referenced?) to|\d to \d", "", text)
        comes = bool(re.search(r"\bfrom\b|meteorolog", text))
        if comes != bool(re.search(r"\bto(wards?)?\b|oceanograph", text)):
            return comes
    raise VelinvError(
        f"{direction.name!r} does not say whether the wind blows from it or to it. Set its "
        "standard_name to wind_from_direction or wind_to_direction."
    )


def _mean_angle(angles: Array) -> float:
    return float(np.angle(np.exp(1j * angles).mean()))
