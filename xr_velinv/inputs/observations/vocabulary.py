"""What the variables and columns of an instrument file may be called."""

import re
from typing import Any

import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..names import Role

_EAST = "east eastward zonal"
_FORMS = "{0} {0}velocity {0}vel {0}current {0}component {0}velocitycomponent velocity{0} vel{0}"


def _spelt(words: str) -> str:
    return " ".join(
        _FORMS.format(word) + f" current{word} {word}currentvelocity" for word in words.split()
    )


# Names are compared in lower case without punctuation. Earlier ones win.
ROLES = {
    "u": Role(
        f"{names.EASTWARD.standard_names} {names.X_VELOCITY.standard_names}",
        f"u ewct ucur ucurr uvel uo ve velu u1205 wateru utotal uabs ugos {_spelt('u ' + _EAST)}",
    ),
    "v": Role(
        f"{names.NORTHWARD.standard_names} {names.Y_VELOCITY.standard_names}",
        "v nsct vcur vcurr vvel vo vn velv v1206 waterv vtotal vabs vgos "
        + _spelt("v north northward meridional"),
    ),
    "speed": Role(
        "sea_water_speed surface_sea_water_speed",
        "hcsp currentspeed cspd curspd cs300 speed spd magnitude mag currentmagnitude",
    ),
    "direction": Role(
        "direction_of_sea_water_velocity sea_water_velocity_to_direction sea_water_to_direction "
        "sea_water_velocity_from_direction sea_water_from_direction",
        " ".join(
            f"{name} {name}to {name}toward {name}towards {name}from to{name} from{name}"
            for name in "hcdt currentdirection currentdir cdir curdir cd310 direction dir".split()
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
    "lon": Role("longitude", "lon longitude long lng lond lons lone lonw", names.LONGITUDE.units),
    "lat": Role("latitude", "lat latitude latd lats latn", names.LATITUDE.units),
    "x": Role(names.X.standard_names, "x easting"),
    "y": Role(names.Y.standard_names, "y northing"),
    "time": Role(
        "time", "datetime timestamp time juld dateandtime isotime timeutc datetimeutc utc t"
    ),
    "date": Role("", "date dateutc"),
    "depth": Role("depth", "depth deph z bindepth dep"),
    "error": Role("", "error err sigma uncertainty std velocityerror standarderror"),
    "u_error": Role("", "uerror uerr ustd sigmau erru errve ewcs"),
    "v_error": Role("", "verror verr vstd sigmav errv errvn nscs"),
    "track": Role(
        "platform_id trajectory_id",
        "id trajectory trajectoryid drifter drifterid buoy buoyid platform platformid track "
        "trackid",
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
    found = {role: _named(ds, role, name) for role, name in given.items() if name is not None}
    for role, rule in (ROLES | CALENDAR).items():
        if role not in given:
            ranked = sorted(
                (rank, str(n)) for n in ds.variables if (rank := _rank(ds[n], role, rule))
            )
            ranked = [(rank, name) for rank, name in ranked if name not in found.values()]
            if (
                len(ranked) > 1
                and ranked[0][0] == ranked[1][0]
                and role in (*_MEASURED, "lon", "lat")
            ):
                raise VelinvError(
                    f"Both {ranked[0][1]!r} and {ranked[1][1]!r} could be {role}. "
                    f"Choose with {role}={ranked[0][1]!r}."
                )
            found |= {role: ranked[0][1]} if ranked else {}
    return found


def _named(ds: xr.Dataset, role: str, name: Any) -> str:
    for match in (str, key):
        for own, variable in ds.variables.items():
            if match(name) in (match(own), match(variable.attrs.get("header", own))):
                return str(own)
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
    if name in known:
        return 2, place
    return (3, 0) if Role(units=rule.units).matches("", attrs) else None
