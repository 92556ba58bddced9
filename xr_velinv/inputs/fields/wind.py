"""The 10 m wind or its stress, on its own grid and times, as weather products hold it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.constants import DAY, FASTEST_WIND, WIND_STRESS
from ...numerics.filters import fill_nearest
from ...numerics.geometry import Array
from ...numerics.problem import Wind
from .. import names, units
from ..grid.metrics import Grid, read_grid
from ..time.timeline import Timeline
from . import regridding
from .decoding import screened

_SPIN_UP = 3 * DAY  # Of wind before a window, which the sea still remembers.
# Each row: the first part's standard name and names, the second's, and what the pair holds.
_PAIRS = (
    (
        names.Role(
            "eastward_wind",
            "u10 u10m u10n 10u 10m_u_component_of_wind uwind_eastward "
            "uwnd uas uwind u_wind wind_u ugrd10m ugrd_10maboveground "
            "u-component_of_wind_height_above_ground eastward_wind zonal_wind",
            long_name=r"10 ?m(et(re|er))? u.(wind.)?component( of wind)?",
        ),
        names.Role(
            "northward_wind",
            "v10 v10m v10n 10v 10m_v_component_of_wind vwind_northward "
            "vwnd vas vwind v_wind wind_v vgrd10m vgrd_10maboveground "
            "v-component_of_wind_height_above_ground northward_wind meridional_wind",
            long_name=r"10 ?m(et(re|er))? v.(wind.)?component( of wind)?",
        ),
        "wind",
    ),
    (
        names.Role("x_wind grid_eastward_wind", "x_wind_10m"),
        names.Role("y_wind grid_northward_wind", "y_wind_10m"),
        "wind",
    ),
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
        names.Role("", "uflx utaua uflxsfc uflx_surface momentum_flux_u-component_surface"),
        names.Role("", "vflx vtaua vflxsfc vflx_surface momentum_flux_v-component_surface"),
        "upward stress",
    ),
    (names.Role("", "u"), names.Role("", "v"), "wind"),
)
_SPEED = names.Role("wind_speed", "wind_speed windspeed wspd ws si10 ws10 wind_speed_10m")
_DIRECTION = names.Role(
    "wind_to_direction wind_from_direction",
    "wind_to_dir wind_from_dir wind_dir wind_direction wdir wdir10 wd wind_to_direction "
    "wind_from_direction wind_direction_10m",
)
_HIGHEST = 30.0  # m, up to which a wind is much like that at 10 m.
_LONGEST_GAP = DAY / 2  # Between a time and the nearest wind, as between a scatterometer's passes.


@dataclass(frozen=True)
class WindSource:
    """How a wind's two maps become u + iv in m/s, and where the tracer's cells lie among them.

    `form` is "wind" or "stress" (in Pa).
    `turn` brings vectors into the tracer's frame. `places` is (row or column, y, x).
    """

    form: str
    turn: Array
    coriolis: Array
    places: Array
    times: regridding.OwnTimes

    def series(self, maps: Array, seconds: Array) -> Wind:
        """From (time, part, y, x) `maps` over `seconds`. Gaps between swaths are bridged."""
        wind = maps[:, 0] + 1j * maps[:, 1]
        if self.form == "stress":
            wind = wind / np.sqrt(WIND_STRESS * np.abs(wind) + 1e-300)
        map_times = self.times.seconds[self.times.covering(seconds[0], seconds[-1])]
        seen = np.abs(wind) < FASTEST_WIND
        if not seen.any():
            raise VelinvError(
                "wind has no values over the tracer's region during a window of the record. Pass "
                "a gap-free product, such as ERA5 or CCMP."
            )
        has_values = np.asarray(seen.any(axis=(1, 2)))
        regridding.warn_of_gaps("wind", map_times, has_values, seconds, _LONGEST_GAP)
        wind[~seen] = np.nan
        for j, i in np.argwhere(seen.any(axis=0) & ~seen.all(axis=0)):
            known = seen[:, j, i]
            wind[:, j, i] = np.interp(map_times, map_times[known], wind[known, j, i])
        turned = np.array([*map(fill_nearest, wind)]) * np.exp(1j * self.turn)
        return Wind(map_times, turned, self.coriolis)


def read_wind(
    ds: Any, grid: Grid, timeline: Timeline, slices: Array
) -> tuple[list[xr.Variable], WindSource]:
    """The two sorted maps that the record needs. Nothing is read."""
    ds = with_components(ds) if isinstance(ds, xr.Dataset) else ds
    pair, form = _find(ds)
    if grid.coriolis is None:
        raise VelinvError(
            "wind needs the tracer's lon and lat, since its drift turns with latitude."
        )
    ds = regridding.with_enough_cells(_at_ten_metres(ds, pair[0]))
    wind_grid = read_grid(ds, ds[pair[0]])
    xi, eta = regridding.locate(wind_grid, grid, "wind")
    regridding.check_overlap(wind_grid, grid, xi, "wind")
    ds, time, times = regridding.during(
        ds, ds[pair[0]], wind_grid, timeline, slices, "wind", _SPIN_UP
    )
    ds = regridding.around(ds, wind_grid, xi, eta)
    wind_grid = read_grid(ds, ds[pair[0]])
    xi, eta = map(fill_nearest, regridding.locate(wind_grid, grid, "wind"))
    y, x = wind_grid.geometry.axes
    places = [np.interp(at, a.centres, np.arange(a.size)) for at, a in ((eta, y), (xi, x))]
    parts = _in_si(screened(ds, pair[0]), screened(ds, pair[1]), form)
    to_east = wind_grid.heading * is_along_grid(ds, ds[pair[0]])
    turn = to_east + _mean_angle(grid.turn_from("geographic"))
    form = "stress" if "stress" in form else "wind"
    assert wind_grid.coriolis is not None
    parts = [regridding.in_order(part, wind_grid) for part in parts]
    variables = [regridding.renamed(part, wind_grid, time, "wind") for part in parts]
    return variables, WindSource(form, turn, wind_grid.coriolis, np.array(places), times)


def with_components(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with a wind's speed and direction turned into components, if it has none."""
    speeds, directions = _SPEED.find(ds), _DIRECTION.find(ds)
    if not (speeds and directions) or any(first.find(ds) for first, *_ in _PAIRS[:2]):
        return ds
    speed, direction = screened(ds, speeds[0]), screened(ds, directions[0])
    angle = direction * units.scale(direction, "radian", np.pi / 180)
    speed = speed * units.scale(speed, "m/s") * (-1 if _blows_from(direction, ds) else 1)
    parts = {"u10": speed * np.sin(angle), "v10": speed * np.cos(angle)}
    plain = {k: a.drop_attrs(deep=False).assign_attrs(units="m s-1") for k, a in parts.items()}
    return ds.drop_vars([*speeds, *directions]).assign(plain)


def is_along_grid(ds: xr.Dataset, part: xr.DataArray) -> bool:
    """Whether a wind's component lies along its grid's axis, and not east or north.

    GRIB's flag outranks the standard name, which cfgrib takes from a table. Without either, the
    names that ROMS, WRF and MET Norway use tell.
    """
    if "GRIB_uvRelativeToGrid" in part.attrs:
        return int(part.attrs["GRIB_uvRelativeToGrid"]) == 1
    if standard := str(part.attrs.get("standard_name", "")):
        return bool(re.fullmatch(r"([xy]|grid_\w+ward)_wind", standard))
    of_wrf = "MAP_PROJ" in ds.attrs and part.name in ("U10", "V10")
    return of_wrf or bool(re.fullmatch(r"[UV]wind|[xy]_wind_10m", str(part.name)))


def _find(ds: Any) -> tuple[tuple[str, str], str]:
    for first, second, form in _PAIRS if isinstance(ds, xr.Dataset) else ():
        candidates = [
            [n for n in role.find(ds) if "sea_water" not in str(ds[n].attrs.get("standard_name"))]
            for role in (first, second)
        ]
        if all(candidates):
            name = candidates[0][0]
            stress = form == "wind" and units.factor(_pressure(ds[name]) or "m", "pascal")
            form = "upward stress" if form == "stress" and _acts_on_the_air(ds, name) else form
            return (name, candidates[1][0]), "stress" if stress else form
    raise VelinvError(
        "wind must be a Dataset with both parts of the 10 m wind or of its stress, and none was "
        "found. Name them u10 and v10, or give them CF standard names: eastward_wind, "
        "surface_downward_eastward_stress, or wind_speed with wind_from_direction."
    )


def _acts_on_the_air(ds: xr.Dataset, name: str) -> bool:
    """Whether a stress is CAM's or E3SM's TAUX. Ocean models use that name for its opposite."""
    attrs = ds[name].attrs
    of_the_air = re.match(r"CAM\b|EAM\b|E3SM Atmosphere", str(ds.attrs.get("source", "")))
    said = of_the_air or attrs.get("long_name") == "Zonal surface stress"
    return name == "TAUX" and "standard_name" not in attrs and bool(said)


def _at_ten_metres(ds: xr.Dataset, name: str) -> xr.Dataset:
    """The wind at the height of 10 m, with ERA5's final and preliminary versions merged."""
    if "expver" in ds[name].dims:
        versions = [key for key in ds.data_vars if "expver" in ds[key].dims]
        ds = ds[versions].chunk().mean("expver", keep_attrs=True)
    for key, level in ds[name].coords.items():
        applies = key in ds[name].dims or (level.ndim == 0 and "10" not in name.replace("100", ""))
        if not applies or not re.search("height|lev|alt|^z$|isobaric|pressure", str(key).lower()):
            continue
        unit = units.units_of(level)
        metres = units.factor(unit or "m", "m")
        pressure = re.match(r"(?i)h?pa|m(illi)?b", unit) or re.search("isobaric|pressure", str(key))
        if pressure or (not metres and level.size > 1):
            raise VelinvError(
                f"wind is on {key!r} ({np.ravel(level.values)[0]} {unit}), a pressure or model "
                "level. The sea feels the 10 m wind: download u10 and v10."
            )
        heights = np.ravel(units.load(level)) * (metres or np.nan)
        nearest = int(np.abs(heights - 10).argmin())
        if heights[nearest] > _HIGHEST:
            warn(f"wind is at {heights[nearest]:g} m, and is taken for the weaker one at 10 m.")
        ds = ds.isel({key: nearest}) if level.ndim else ds
    return ds


def _in_si(first: xr.DataArray, second: xr.DataArray, form: str) -> list[xr.DataArray]:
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


def _blows_from(direction: xr.DataArray, ds: xr.Dataset) -> bool:
    """Weather services say where the wind comes from, and scatterometers where it goes."""
    keys = ("standard_name", "long_name", "comment", "description")
    stated = re.findall(r"(?i)\w+(?= convention)", " ".join(map(str, ds.attrs.values())))
    for text in (*(direction.attrs.get(key, "") for key in keys), direction.name, *stated):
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
