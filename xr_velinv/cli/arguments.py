"""The command line's flags."""

import argparse
import re
from typing import Any, NoReturn

from .._privacy import public
from .._version import __version__

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def _value(text: str) -> Any:
    """A switch, a number, or else the text itself."""
    for convert in (lambda word: _WORDS[word.lower()], int, float):
        try:
            return convert(text)
        except (KeyError, ValueError):
            continue
    return text


_SWITCH: dict[str, Any] = {"type": _value, "nargs": "?", "const": True}
_SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}
_FILES: dict[str, Any] = {"action": "append", "metavar": "FILE"}  # A path or pattern, each time.
# The options of `invert`: a line of help, and how argparse reads each.
OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "tracer": ("the tracer's name, or several", _SEVERAL),
    "mu": ("diffusivity in m2/s, or a variable's name; estimated if left out", {"type": _value}),
    "method": ("variational (the default) or characteristics", {}),
    "time": ("the times to invert, a range START..STOP, first or last; by default all", _SEVERAL),
    "at": ("any times to answer for, in place of --time", _SEVERAL),
    "time_window": ("slices that each answer rests on", {"type": int}),
    "time_degree": ("degree of that regression", {"type": int}),
    "smooth": ("box width in cells for spatial derivatives", {"type": int}),
    "smooth_tendency": ("box width in cells for the time derivative", {"type": int}),
    "order": ("2, 4, 6, 8, spectral or auto", {"type": _value}),
    "periodic": ("true, false, x or y", _SWITCH),
    "bathymetry": ("name of the depth, or a file of it", {}),
    "diffusion": ("conservative or paper", {}),
    "mask": ("name of a mask that is true on water", {}),
    "tendency": ("name of a ready-made dc/dt for each tracer", _SEVERAL),
    "source": ("true, false or auto", _SWITCH),
    "divergent": ("true, false or auto", _SWITCH),
    "warp": ("true, false or auto", _SWITCH),
    "background": ("a file of current or sea surface height, for the tracer to correct", _FILES),
    "sea_level": ("a file of sea level along tracks or swaths", _FILES),
    "wind": ("a file of the 10 m wind or its stress", _FILES),
    "analysis": ("true, false or auto: whether the maps are level 4", _SWITCH),
    "background_error": ("its error in m/s, or a variable's name", {"type": _value}),
    "ocean_prior": ("true, false or auto", _SWITCH),
    "full_resolution": ("do not halve the grid of a large scene to save time", _SWITCH),
    "staggered": ("add U and V on the model's own faces", _SWITCH),
    "mu_map": ("add a map of the diffusivity", _SWITCH),
    "frame": ("geographic or grid", {}),
    "seed_window": ("how far in time a seed counts: seconds, or as in 6h", {"type": _value}),
    "discretisation": ("auto, flux or pointwise", {}),
    "knot_spacing": ("cells between knots", {"type": int}),
    "noise": ("each tracer equation's error, per second", _SEVERAL | {"type": float}),
    "smoothness": ("length in m under which detail is damped", {"type": float}),
}
# The options of `open_observations`: their flags, a line of help, and their type.
SEED_OPTIONS: dict[str, tuple[str, str, Any]] = {
    "lon": ("--seed-lon --lon", "a fixed longitude, or the column that has it", _value),
    "lat": ("--seed-lat --lat", "a fixed latitude, or the column that has it", _value),
    "depth": ("--seed-depth", "depth in m to take from each profile", float),
    "units": ("--seed-units", "units of velocities that state none, such as cm/s", str),
    "date_order": ("--date-order", "dmy, mdy or ymd", str),
    "direction_is": ("--direction-is", "to or from", str),
    "radial_is": ("--radial-is", "away or toward", str),
    "looks": ("--looks", "up or down, for an ADCP", str),
    "sensor_depth": ("--instrument-depth", "an ADCP's own depth in m", float),
    "declination": ("--declination", "of magnetic north, in degrees east", float),
    "undrogued": ("--undrogued", "true keeps drifters that have lost their drogue", _value),
    "track": ("--id-column", "the column that tells drifters apart", str),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xr-velinv: error: {public(message)}. See {self.prog} --help.\n")


def parsed(words: list[str]) -> argparse.Namespace:
    """The flags. A value such as -24h gets a space before it, or argparse takes it for a flag."""
    return parser().parse_args([re.sub(r"^(?=-\.?\d)", " ", word) for word in words])


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="xr-velinv", description="Recover ocean velocity from maps of a tracer.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="invert the bundled samples into the current folder")
    describe = commands.add_parser(
        "describe", help="say what is read from maps or from an instrument file"
    )
    invert = commands.add_parser("invert", help="recover the velocity and write it")
    for command in (describe, invert):
        command.add_argument(
            "inputs",
            nargs="+",
            metavar="INPUT",
            help="netCDF, zarr, GeoTIFF, a run folder or a pattern",
        )
        command.add_argument(
            "--delta-t", type=float, help="a MITgcm run's time step in s, if it has no data file"
        )
        command.add_argument(
            "--stream", metavar="PREFIX", help="which of a MITgcm run's files to read"
        )
        command.add_argument(
            "--region",
            nargs=4,
            type=float,
            metavar=("W", "E", "S", "N"),
            help="cut to these degrees",
        )
        command.add_argument(
            "--resolution", type=float, metavar="M", help="put the maps on cells of M metres"
        )
        command.add_argument("--geometry", choices=("cartesian", "sphericalpolar", "curvilinear"))
    describe.add_argument("--tracer", help=OPTIONS["tracer"][0], **_SEVERAL)
    invert.add_argument(
        "-o",
        "--output",
        required=True,
        action="append",
        help="a *.nc, *.tif or *.grib2 file, or a *.zarr or *.icechunk store; as often as needed",
    )
    invert.add_argument(
        "--seeds", help="measured velocities: a file or a pattern, as often as needed", **_FILES
    )
    invert.add_argument(
        "--every", metavar="1h", help="answer at even steps, not at the images' times"
    )
    invert.add_argument("--forecast", metavar="48h", help="go on so long past the last image")
    invert.add_argument("--members", type=int, metavar="N", help="write N equally likely flows")
    invert.add_argument("--random-seed", type=int, default=0, metavar="N", help="for those members")
    invert.add_argument("--fill", action="store_true", help="add the clean, gap-free tracer")
    invert.add_argument(
        "--plot", nargs="?", const=True, metavar="PNG", help="draw the middle slice"
    )
    invert.add_argument(
        "--animate", nargs="?", const=True, metavar="GIF", help="draw the record moving"
    )
    invert.add_argument(
        "--append", action="store_true", help="bring a zarr result up to date with its record"
    )
    invert.add_argument("--scheduler", metavar="ADDRESS", help="a dask cluster to run on")
    invert.add_argument("--quiet", action="store_true", help="show no progress bar")
    drift = commands.add_parser("drift", help="follow particles in a flow, and give a search area")
    drift.add_argument("flow", nargs="+", metavar="FLOW", help="a result, or a model's velocity")
    starts: dict[str, Any] = {
        "action": "append",
        "nargs": 2,
        "type": float,
        "metavar": ("LON", "LAT"),
    }
    drift.add_argument(
        "--from", dest="starts", required=True, help="a start, as often as needed", **starts
    )
    drift.add_argument(
        "--start", required=True, metavar="TIME", help="when the drift begins, in UTC"
    )
    drift.add_argument(
        "--for", dest="duration", required=True, metavar="24h", help="negative looks back"
    )
    drift.add_argument(
        "--step", default="1h", metavar="1h", help="between the places that are written"
    )
    drift.add_argument(
        "--radius", type=float, default=0.0, metavar="M", help="the start's error, in metres"
    )
    drift.add_argument(
        "--depth", type=float, metavar="M", help="the level of a model; by default its top one"
    )
    drift.add_argument("--wind", help=f"{OPTIONS['wind'][0]}, or east,north in m/s", **_FILES)
    drift.add_argument(
        "--windage", type=float, default=0.0, help="the share of that wind, as in 0.03"
    )
    drift.add_argument("-o", "--output", required=True, help="a *.nc, a *.geojson or a *.png")
    for command in (demo, invert, drift):
        command.add_argument("--overwrite", action="store_true", help="replace existing output")
    group = invert.add_argument_group("options of ds.velinv.invert")
    for name, (text, settings) in OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=text, default=None, **settings)
    for command in (describe, invert):
        group = command.add_argument_group("options for reading an instrument file")
        for name, (flags, text, kind) in SEED_OPTIONS.items():
            group.add_argument(
                *flags.split(), dest=f"seeds_{name}", metavar="VALUE", help=text, type=kind
            )
    return top
