"""Recognition of variables, by tables of CF attributes and whole names."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cf_xarray  # noqa: F401  (registers ds.cf)
import xarray as xr

from .._errors import VelinvError


@dataclass(frozen=True)
class Role:
    """Space-separated standard names, lower-case names and units that mark a variable.

    `long_name` is a pattern for the whole of that attribute, in lower case.
    """

    standard_names: str = ""
    names: str = ""
    units: str = ""
    long_name: str = ""

    def matches(self, name: Hashable, attrs: dict[Any, Any]) -> bool:
        units = str(attrs.get("units", "")).lower().replace(" ", "_")
        return (
            str(attrs.get("standard_name")) in self.standard_names.split()
            or str(name).lower() in self.names.split()
            or units in self.units.split()
            or bool(self.long_name and re.fullmatch(self.long_name, _long_name(attrs)))
        )

    def find(self, ds: xr.Dataset) -> list[str]:
        """Matching variables: those with a listed name first, in the table's order."""
        known = self.names.split()
        matching = [str(n) for n, v in ds.variables.items() if self.matches(n, v.attrs)]
        return sorted(matching, key=lambda n: known.index(n.lower()) if n.lower() in known else 99)


def _long_name(attrs: dict[Any, Any]) -> str:
    return str(attrs.get("long_name", "")).lower().strip()


LONGITUDE = Role(
    "longitude",
    "lon longitude long lng lons lon_rho glamt nav_lon_grid_t nav_lon geolon tlong xlong λ_caa λc",
    "degrees_east degree_east degrees_e degree_e degreese degreee",
)
LATITUDE = Role(
    "latitude",
    "lat latitude lats lat_rho gphit nav_lat_grid_t nav_lat geolat tlat xlat φ_aca φc",
    "degrees_north degree_north degrees_n degree_n degreesn degreen",
)
X = Role(
    "projection_x_coordinate projection_x_angular_coordinate plane_x_coordinate grid_longitude",
    "x xc x_rho xt xh easting rlon grid_longitude x_caa",
)
Y = Role(
    "projection_y_coordinate projection_y_angular_coordinate plane_y_coordinate grid_latitude",
    "y yc y_rho yt yh northing rlat grid_latitude y_aca",
)
# Attributes of opened maps: the flags and biases that were applied before they were resampled, the
# flags that were not, and the number of files outside a region.
APPLIED, NOT_APPLIED, SKIPPED = "velinv_applied", "velinv_not_applied", "velinv_skipped"
# That of a resampled mask: "all" of the sea was looked at, or only "swaths" of it.
COVERS = "velinv_covers"
FOOTPRINT = "velinv_footprint"  # Where swaths lie, in a box that the user did not choose.
# What a resampled map keeps of its attributes. The others describe its packing or its old grid.
DESCRIPTIVE = ("units", "standard_name", "long_name")
# Positions of faces and corners, which some models keep on the tracer's own dims.
STAGGERED_POSITION = re.compile(
    r"ulong|ulat|(glam|gphi)[uvf]|[xy]g|.*_(grid_)?(u|v|c|f|z|psi|bnds|bounds)", re.IGNORECASE
)
TIME = Role("time", "time t ocean_time time_counter time_centered valid_time date datetime")
VERTICAL = Role(
    "depth altitude height model_level_number",
    "z zl z_l z_t k depth deptht lev level s_rho nav_lev gdept_1d gdept_0 st_ocean olevel "
    "z_aac zc siglay depthu depthv",
)
# Masks that are 0 on land whatever their attributes say, and those that must say which way round.
MODEL_MASK = Role("", "maskc hfacc mask_rho tmask tmaskutil wet")
MASK = Role(
    "sea_binary_mask sea_binary_mask_at_t_location land_binary_mask",
    f"{MODEL_MASK.names} mask sea_mask ocean_mask water_mask land_mask landmask land_sea_mask lsm",
)
WETTING_MASK = Role("", "wetdry_mask_rho wetdry_mask wetdry")
# Dims that a model's own x velocity runs along, where no coordinate says so.
X_DIMS = {"x", "i", "xi", "xi_rho", "ni", "nx", "x_c", "nlon", "xh", "x_grid_t", "xdim"}
Y_DIMS = {"y", "j", "eta", "eta_rho", "nj", "ny", "y_c", "nlat", "yh", "y_grid_t", "ydim"}

EASTWARD = Role(
    "eastward_sea_water_velocity surface_eastward_sea_water_velocity "
    "surface_geostrophic_eastward_sea_water_velocity geostrophic_eastward_sea_water_velocity "
    "surface_geostrophic_eastward_sea_water_velocity_assuming_sea_level_for_geoid"
)
NORTHWARD = Role(EASTWARD.standard_names.replace("eastward", "northward"))
X_VELOCITY, Y_VELOCITY = (
    Role(
        f"sea_water_{axis}_velocity {axis}_sea_water_velocity surface_sea_water_{axis}_velocity",
        long_name=rf"sea.(surface|water).{axis}.velocity|.*(current|velocity) along {index}.axis",
    )
    for axis, index in ("xi", "yj")
)
# In order of preference: a total current comes before its parts.
VELOCITY_PAIRS = {
    "utotal": "vtotal",
    "u_total": "v_total",
    "u": "v",
    "uvel": "vvel",
    "uo": "vo",
    "uoce": "voce",
    "uos": "vos",
    "ssu": "ssv",
    "sozocrtx": "somecrty",
    "vozocrtx": "vomecrty",
    "u_eastward": "v_northward",
    "water_u": "water_v",
    "ewct": "nsct",
    "ucur": "vcur",
    "ucurr": "vcurr",
    "uoe": "von",
    "ocu": "ocv",
    "sve": "svn",
    **{
        f"eastward_{kind}_current_velocity": f"northward_{kind}_current_velocity"
        for kind in ("eulerian", "total", "geostrophic")
    },
    **{f"ugos{end}": f"vgos{end}" for end in ("", "_filtered", "_unfiltered", "a", "a_filtered")},
    "ug": "vg",
}
NOT_THE_CURRENT = re.compile(r"^(err|sd|std)_|_(err|error|std|unc)$|^[uv]tide$")
HEIGHT = Role(
    "sea_surface_height_above_geoid sea_surface_height",
    "adt adt_filtered zos ssh zeta surf_el sossheig etan",
)
HEIGHT_ANOMALY = Role(
    "sea_surface_height_above_sea_level sea_surface_height_above_mean_sea_level",
    "sla ssha_filtered ssha ssha_unfiltered ssha_karin ssha_karin_2 ssha_noiseless",
)
MEAN_HEIGHT = Role("", "mdt mean_dynamic_topography")
SEA_FLOOR = Role(
    "sea_floor_depth_below_sea_level sea_floor_depth_below_geoid ocean_depth", "h deptho"
)
# Tracers that set the density. Units are no evidence: many other things are in K or "1e-3".
DENSITY_TRACERS = {
    "temperature": Role(
        "sea_surface_temperature sea_surface_skin_temperature sea_surface_subskin_temperature "
        "sea_surface_foundation_temperature sea_water_temperature sea_water_potential_temperature "
        "sea_water_conservative_temperature lake_surface_water_temperature",
        "sst t temp temperature theta thetao tos votemper sosstsst toce water_temp analysed_sst "
        "sea_surface_temperature lswt lake_surface_water_temperature crw_sst sst4 sst_triple",
    ),
    "salinity": Role(
        "sea_surface_salinity sea_water_salinity sea_water_practical_salinity "
        "sea_water_absolute_salinity",
        "sss s salt salinity so sos vosaline sosaline soce sea_surface_salinity",
    ),
}
MAP_PREFIX = "map_"  # Of the maps' coordinates in a survey plan, whose points have the plain names.
NOT_TRACERS = Role(
    "sea_floor_depth_below_sea_level sea_floor_depth_below_geoid ocean_depth cell_area "
    "cell_thickness status_flag quality_flag wind_speed",
    "h depth bathymetry bathy deptho f pm pn angle e1t e2t e1u e2u e1v e2v e3t ra dxf dyf cs sn "
    "mu kappa quality_level l2p_flags sst_dtime sses_bias sses_standard_deviation dt_analysis "
    "analysis_error sea_ice_fraction dtdt dtdx dtdy w wvel eta zeta ssh zos "
    "l2_flags qa_pixel dqf wqsf palette bias_sst stdv_sst sstref flags_sst satellite_zenith_angle "
    "solar_zenith_angle sst_count sst_gradient_magnitude sst_front_position "
    "aerosol_dynamic_indicator "
    "adi_dtime_from_sst wind_speed_dtime_from_sst sst_anomaly dt_1km_data or_number_of_pixels "
    "ice icec aice siconc ice_concentration anom err altitude nedt pixel_classif_flags "
    "wvc_quality_flag height_cor_xover",
)
GRID_OR_FLOW = re.compile(
    r"wetdry.*|km[tu]|[ut]area|d[xy](t|u|cu|cv)|anglet|areacell.*|"
    r"[uvfw]mask(util)?|(glam|gphi|e[123]|gdep|ff_)[tuvfw]+(_0)?|mbathy|misf|sses_.*|[uv](bar|ice)|"
    r"qual_.*|quality_level.*|brightness_temperature.*|.*_err"
)


def by_cf(ds: xr.Dataset, key: str) -> list[str]:
    """The variables that cf-xarray takes for an axis ("X") or a coordinate ("longitude").

    It is shown their attributes alone, since it would otherwise skip data variables.
    """
    wanted = ("standard_name", "units", "axis", "cartesian_axis", "_CoordinateAxisType")
    labels = tuple(
        (name, tuple((k, str(variable.attrs[k])) for k in wanted if k in variable.attrs))
        for name, variable in ds.variables.items()
    )
    return list(_by_labels(labels, key))


@lru_cache(maxsize=64)
def _by_labels(labels: tuple[Any, ...], key: str) -> tuple[str, ...]:
    """Remembered, since it is asked for each variable of each file, and they share their labels."""
    known = xr.Dataset(coords={name: xr.Variable((), 0, dict(attrs)) for name, attrs in labels}).cf
    return tuple(map(str, (known.axes if len(key) == 1 else known.coordinates).get(key, [])))


def lookup(ds: xr.Dataset, name: Any, option: str) -> xr.DataArray:
    """The variable that an option names, directly or by its standard name."""
    if isinstance(name, str):
        matches = [name] if name in ds.variables else ds.cf.standard_names.get(name, [])
        if len(matches) == 1:
            return ds[matches[0]]
    raise VelinvError(
        f"{option}={name!r} names no variable of the Dataset. "
        f"Choose from: {', '.join(map(str, ds.data_vars))}."
    )
