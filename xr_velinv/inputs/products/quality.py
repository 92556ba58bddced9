"""The flags by which products reject a pixel, and the bias that they ask to have taken off."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import xarray as xr

from .. import flags, names, units
from .levels import is_modelled

CROSSOVER = "height_cor_xover"
LOWEST_QUALITY = 4  # GHRSST's quality_level runs from 0 (no data) to 5 (best); 4 is "acceptable".
# NASA's level-2 flags that its own level-3 maps leave out, with their bits if a file names none.
_OCEAN_COLOUR = {
    "atmfail": 0, "land": 1, "higlint": 3, "hilt": 4, "hisatzen": 5, "straylight": 8, "cldice": 9,
    "coccolith": 10, "hisolzen": 12, "lowlw": 14, "chlfail": 15, "navwarn": 16, "maxaeriter": 19,
    "chlwarn": 21, "atmwarn": 22, "seaice": 24, "navfail": 25,
}  # fmt: skip
# Infrared needs no sunlight and no aerosol model. Its files grade cloud in qual_sst, if they can.
_INFRARED = ("land", "navfail", "navwarn", "seaice")
# EUMETSAT's flags for OLCI: those for every product, for the neural network's (*_NN), and for the
# others, which follow the atmospheric correction for open water. Some have one more of their own.
_OLCI = "invalid land cloud cloud_ambiguous cloud_margin snow_ice cosmetic saturated suspect "
_OLCI += "hisolzen highglint"
_OLCI_OPEN_WATER = "ac_fail whitecaps adjac " + " ".join(f"rwneg_o{band}" for band in range(2, 9))
_OLCI_OWN = {"_nn": "ocnn_fail", "oc4me": "oc4me_fail", "kd490": "kdm_fail", "par": "par_fail"}
# SNAP's IdePix, and the scatterometer winds of KNMI.
_IDEPIX = "invalid cloud cloud_ambiguous cloud_sure cloud_buffer cloud_shadow cirrus_sure "
_IDEPIX += "cirrus_ambiguous snow_ice land"
_SCATTEROMETER = "knmi_quality_control_fails variational_quality_control_fails "
_SCATTEROMETER += "product_monitoring_event_flag wind_inversion_not_successful "
_SCATTEROMETER += "some_portion_of_wvc_is_over_ice"
_SURFACE_LAYER = 5.0  # m.
_NOT_CLOUD = re.compile(r"free|clear|less|(^|_)(no|not|non)[_-]?cloud|test|performed|applied")
_LIKE_A_FLAG = re.compile(r"flag|qual|(^|_)q[ac](_|$)|cloud")


def _bits(flag: xr.DataArray, *places: int) -> xr.DataArray:
    """Where any of these bits is set."""
    return flag.fillna(0).astype("int64") & sum(1 << place for place in places) != 0


def _named(flag: xr.DataArray, meanings: list[str]) -> xr.DataArray | None:
    formed = flags.well_formed(flag)
    if formed is None:
        return None
    present = [each for each in flags.meanings_of(formed) if each in meanings]
    return flags.means(formed, present) if present else None


def _nasa_flags(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray:
    wanted = list(_OCEAN_COLOUR)
    if names.DENSITY_TRACERS["temperature"].matches(tracer.name, tracer.attrs):
        graded = any(str(name).startswith("qual_sst") for name in ds.variables)
        wanted = [*_INFRARED, *(() if graded else ("cldice", "straylight"))]
    rejected = _named(flag, wanted)
    return _bits(flag, *(_OCEAN_COLOUR[each] for each in wanted)) if rejected is None else rejected


def _landsat(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray:
    """Fill, dilated cloud, cirrus, cloud, shadow and snow; and whatever is clear but not water."""
    return _bits(flag, 0, 1, 2, 3, 4, 5) | ~_bits(flag, 7)


def _olci(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray | None:
    name = str(tracer.name).lower()
    special = [meaning for product, meaning in _OLCI_OWN.items() if product in name]
    return _named(flag, [*_OLCI.split(), *special, *_OLCI_OPEN_WATER.split() * ("_nn" not in name)])


def _idepix(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray | None:
    return _named(flag, [f"{prefix}{m}" for m in _IDEPIX.split() for prefix in ("idepix_", "")])


def _ice(ds: xr.Dataset, share: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray | None:
    """Under any ice an analysis is drawn towards the freezing point, and moves with the ice.

    A model's water is as good there as elsewhere, and so are a wind and a current.
    """
    levels = [c for n, c in tracer.coords.items() if names.VERTICAL.matches(n, c.attrs)]
    deep = any(c.dtype.kind == "f" and abs(units.load(c)).max() > _SURFACE_LAYER for c in levels)
    moving = units.factor(units.units_of(tracer) or "m", "m/s")
    return None if deep or moving or is_modelled(ds, tracer) else share > 0


def _by_meanings(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray | None:
    return flags.rejects(flag)


def _cloud(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray | None:
    """Any CF flag that has cloud among its meanings. Cloud hides neither a wind nor a current."""
    if "flag_meanings" not in flag.attrs or units.factor(units.units_of(tracer) or "m", "m/s"):
        return None
    formed = flags.well_formed(flag)
    meanings = [] if formed is None else flags.meanings_of(formed)
    return _named(flag, [m for m in meanings if "cloud" in m and not _NOT_CLOUD.search(m)])


def _goes(ds: xr.Dataset, flag: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray:
    return flag != 0


class Rule(NamedTuple):
    """A pattern for a flag's lower-case name, and a function that says where it rejects a tracer.

    In the pattern, {name} is the tracer's and {suffix} what follows "sea_surface_temperature".
    """

    pattern: str
    rejects: Callable[[xr.Dataset, xr.DataArray, xr.DataArray], xr.DataArray | None]


RULES = (
    Rule("quality_level{suffix}", lambda ds, flag, tracer: ~(flag >= LOWEST_QUALITY)),
    Rule("qual_{name}", lambda ds, flag, tracer: ~((flag >= 0) & (flag <= 1))),  # NASA: 0 is best.
    Rule("l2_flags", _nasa_flags),
    Rule("qa_pixel", _landsat),
    Rule("dqf", _goes),
    Rule("wqsf", _olci),
    Rule("pixel_classif_flags", _idepix),
    Rule("wvc_quality_flag", lambda ds, flag, tracer: _named(flag, _SCATTEROMETER.split())),
    Rule("sea_ice_fraction|ice|icec|aice|siconc|ice_concentration", _ice),
    Rule("mask", lambda ds, flag, tracer: _named(flag, ["sea_ice", "ice", "sea-ice"])),
    Rule("l2p_flags", lambda ds, flag, tracer: _bits(flag, 2)),  # Ice.
    Rule("{name}_qc|{name}_qual|qcflag|qc_primary_flag|qc_flag|{listed}", _by_meanings),
    Rule("(?!quality_level|qual_).*", _cloud),
)


def read_quality(ds: xr.Dataset, tracer: xr.DataArray) -> xr.DataArray | None:
    """A map that is true where all the tracer's flags accept it, named after those flags."""
    known = {
        str(name).lower(): ds[name]
        for name, each in ds.variables.items()
        if name != tracer.name and each.ndim >= 2 and set(each.dims) <= set(tracer.dims)
    }
    suffix = _suffix(tracer) if f"quality_level{_suffix(tracer)}" in known else ""
    listed = str(tracer.attrs.get("ancillary_variables", "")).lower().replace(",", " ").split()
    words = {"name": re.escape(str(tracer.name).lower()), "suffix": re.escape(suffix)}
    words["listed"] = "|".join(map(re.escape, listed))
    rejections: dict[str, xr.DataArray] = {}
    for rule in RULES:
        for key, flag in known.items():
            if flag.name not in rejections and re.fullmatch(rule.pattern.format(**words), key):
                rejected = rule.rejects(ds, flag, tracer)
                if rejected is not None:
                    rejections[str(flag.name)] = rejected
    if not rejections:
        return None
    first, *others = rejections.values()
    for other in others:
        first = first | other
    return (~first).rename(", ".join(rejections))


def read_bias(ds: xr.Dataset, tracer: xr.DataArray) -> xr.DataArray | None:
    """Each pixel's bias, in the tracer's units: GHRSST's, or the tilt of SWOT's swath.

    It is to be subtracted.
    """
    if needs_crossover(tracer) and CROSSOVER in ds.variables:
        return (-ds[CROSSOVER]).rename(CROSSOVER)
    if not str(tracer.name).startswith(("sea_surface_temperature", "sst")):
        return None
    name = f"sses_bias{_suffix(tracer)}"
    if name not in ds.variables or not set(ds[name].dims) <= set(tracer.dims):
        return None
    return (ds[name] * 1.8).rename(name) if units.is_fahrenheit(tracer) else ds[name]


def needs_crossover(height: xr.DataArray) -> bool:
    """Whether it is a height of SWOT's level 2, which still has the error of the antennas' roll."""
    return bool(re.fullmatch(r"ssha?_karin(_2)?", str(height.name)))


def unknown_flags(ds: xr.Dataset, tracer: xr.DataArray) -> list[str]:
    """The variables that seem to judge a tracer's pixels, and that no rule reads."""
    used = {*", ".join(corrections(ds, [tracer])).split(", "), tracer.name, *names.MASK.find(ds)}
    return [
        str(name)
        for name, each in ds.variables.items()
        if name not in used
        and each.ndim >= 2
        and set(each.dims) <= set(tracer.dims)
        and (_LIKE_A_FLAG.search(str(name).lower()) or "flag_meanings" in each.attrs)
    ]


def corrections(ds: xr.Dataset, tracers: Iterable[xr.DataArray]) -> list[str]:
    """The names of the flags and biases that some tracers have, each once."""
    applied = (read(ds, tracer) for tracer in tracers for read in (read_quality, read_bias))
    return list(dict.fromkeys(str(each.name) for each in applied if each is not None))


def _suffix(tracer: xr.DataArray) -> str:
    """As in sea_surface_temperature_4um, which has flags and a bias of its own."""
    name = str(tracer.name)
    return name.removeprefix("sea_surface_temperature") if name.startswith("sea_surf") else ""
