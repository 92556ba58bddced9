"""What the variables and columns of an instrument file may be called."""

import re
from typing import Any

import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..names import Role

_EAST = "east eastward zonal"
_DIRECTIONS = "hcdt waterdir currentdirection currentdir cdir curdir cd310 direction dir cdirmag"
_FORMS = "{0} {0}velocity {0}vel {0}current {0}component {0}velocitycomponent velocity{0} vel{0}"


def _spelt(words: str) -> str:
    return " ".join(
        _FORMS.format(word) + f" current{word} {word}currentvelocity" for word in words.split()
    )


# Names are compared in lower case without punctuation. Earlier ones win.
ROLES = {
    "u": Role(
        f"{names.EASTWARD.standard_names} {names.X_VELOCITY.standard_names}",
        "u ewct ucur ucurr uvel uo ve velu u1205 wateru utotal uabs ugos ucurmag "
        + _spelt(f"u {_EAST}"),
    ),
    "v": Role(
        f"{names.NORTHWARD.standard_names} {names.Y_VELOCITY.standard_names}",
        "v nsct vcur vcurr vvel vo vn velv v1206 waterv vtotal vabs vgos vcurmag "
        + _spelt("v north northward meridional"),
    ),
    "speed": Role(
        "sea_water_speed surface_sea_water_speed",
        "hcsp waterspd waterspeed currentspeed cspd curspd cs300 speed spd "
        "magnitude mag currentmagnitude",
    ),
    "direction": Role(
        "direction_of_sea_water_velocity sea_water_velocity_to_direction sea_water_to_direction "
        "sea_water_velocity_from_direction sea_water_from_direction",
        " ".join(
            f"{name} {name}to {name}toward {name}towards {name}from to{name} from{name}"
            for name in _DIRECTIONS.split()
        ),
    ),
    "radial_velocity": Role(
        "radial_sea_water_velocity_away_from_instrument "
        "radial_sea_water_velocity_toward_instrument",
        " ".join(
            f"{name} {name}away {name}toward {name}towards"
            for name in "radialvelocity radialspeed radialvel radial rdva vr velo".split()
        ),
    ),
    "bearing": Role(
        "direction_of_radial_vector_away_from_instrument "
        "direction_of_radial_vector_toward_instrument",
        "bearing drva bear azimuth",
    ),
    "lon": Role(
        "longitude", "lonuv lon longitude long lng lond lons lone lonw", names.LONGITUDE.units
    ),
    "lat": Role("latitude", "latuv lat latitude latd lats latn", names.LATITUDE.units),
    "x": Role(names.X.standard_names, "x easting"),
    "y": Role(names.Y.standard_names, "y northing"),
    "time": Role(
        "time",
        "timeuv datetime timestamp time juld dateandtime isotime timeutc datetimeutc utc t "
        "epoch epochtime epochseconds unixtime posixtime localtime",
    ),
    "date": Role("", "date dateutc"),
    "depth": Role("depth", "depth deph z bindepth dep"),
    "range": Role(
        "",
        "heightabovesensor range bindist bindistance binrange celldistance distance distalongbeams",
    ),
    "error": Role("", "error err sigma uncertainty std velocityerror standarderror variance"),
    "u_error": Role("", "uerror uerr ustd sigmau erru errve ewcs uvariance uvar"),
    "v_error": Role("", "verror verr vstd sigmav errv errvn nscs vvariance vvar"),
    "track": Role(
        "platform_id trajectory_id",
        "id trajectory trajectoryid drifter drifterid buoy buoyid platform platformid track "
        "trackid wmo",
    ),
}
CALENDAR = {
    "year": Role("", "year yyyy yr"),
    "month": Role("", "month mon mo"),
    "day": Role("", "day dd"),
    "hour": Role("", "hour hh hr"),
    "minute": Role("", "minute min"),
    "second": Role("", "second sec ss"),
}
_NOT_CURRENTS = re.compile(r"\b(wind|waves?|ship|vessel|air)\b")
_PLACES = ("lon", "lat", "x", "y", "time", "date", "depth", "range")
_MEASURED = ("u", "v", "speed", "direction", "radial_velocity", "bearing")


def key(name: Any) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def recognise(ds: xr.Dataset, given: dict[str, Any]) -> dict[str, str]:
    """The variable for each role. `given` overrides the tables; None leaves one out."""
    unknown = set(given) - set(ROLES)
    if unknown:
        raise VelinvError(
            f"{sorted(unknown)} are not options. Name a variable for: {', '.join(ROLES)}."
        )
    roles = {role: _named(ds, role, name) for role, name in given.items() if name is not None}
    for role, rule in (ROLES | CALENDAR).items():
        if role in given:
            continue
        measured = next((ds[roles[k]] for k in _MEASURED if k in roles), None)
        ranked = sorted(
            (standing + rank, str(name))
            for name in ds.variables
            if name not in roles.values()
            and (rank := _rank(ds[name], role, rule))
            and (standing := _standing(ds[name], role, measured))
        )
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0] and role in (*_MEASURED, "lon", "lat"):
            raise VelinvError(
                f"Both {ranked[0][1]!r} and {ranked[1][1]!r} could be {role}. "
                f"Choose with {role}={ranked[0][1]!r}."
            )
        roles |= {role: ranked[0][1]} if ranked else {}
    if key(roles.get("lon")) == "lonuv" and "depth" not in given:  # A glider's mean over its dive.
        roles.pop("depth", None)
    return roles


def is_magnetic(variable: xr.DataArray) -> bool:
    """Whether a direction or a component is said to be from magnetic north."""
    attrs = variable.attrs
    label = f"{attrs.get('header', variable.name)} {units.units_of(variable)}"
    if re.search(r"(?i)[_ (]mag(netic|n)?(\b|_)|deg_?m\b|°m\b", label):
        return True
    text = " ".join(
        str(attrs.get(k, "")) for k in ("reference_datum", "long_name", "comment")
    ).lower()
    return "magnetic" in text and not re.search(
        r"\btrue\b|(?<!un)(?<!not )(corrected|applied)", text
    )


def _standing(
    variable: xr.DataArray, role: str, measured: xr.DataArray | None
) -> tuple[int, ...] | None:
    """How closely a variable belongs to the velocity, lower being closer; None if not at all."""
    if measured is None or role in ("u", "speed"):
        return (role != "speed" and is_magnetic(variable), 0)
    if role in _MEASURED:
        return (is_magnetic(variable), variable.dims != measured.dims)
    if not set(variable.dims) <= set(measured.dims):
        return None
    of_dive = key(variable.name).endswith("uv") and role in _PLACES
    return (not of_dive, -variable.ndim)


def _named(ds: xr.Dataset, role: str, name: Any) -> str:
    for match in (str, key):
        for original, variable in ds.variables.items():
            if match(name) in (match(original), match(variable.attrs.get("label", original))):
                return str(original)
    raise VelinvError(
        f"{role}={name!r} is not in the file, which has: {', '.join(map(str, ds.variables))}."
    )


def _rank(variable: xr.DataArray, role: str, rule: Role) -> tuple[int, int] | None:
    """How well a variable suits a role, lower being better; None if it does not."""
    name, attrs = key(variable.attrs.get("label", variable.name)), variable.attrs
    standard, known = str(attrs.get("standard_name", "")), rule.names.split()
    place = known.index(name) if name in known else len(known)
    if standard in rule.standard_names.split() or name in map(key, rule.standard_names.split()):
        return 1, place
    described = f"{standard} {attrs.get('long_name', '')}".lower().replace("_", " ")
    if role in _MEASURED and _NOT_CURRENTS.search(described) and "current" not in described:
        return None
    if (
        name == "t"
        and variable.dtype.kind in "fiu"
        and not units.factor(units.units_of(variable), "s")
    ):
        return None  # Temperature.
    if name == "distance" and "point" in variable.dims:
        return None  # Along a track.
    if name in known:
        return 2, place
    return (3, 0) if Role(units=rule.units).matches("", attrs) else None
