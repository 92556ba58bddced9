"""The `drift` command: tracks in a stored flow, as netCDF, GeoJSON or a figure."""

import json
import re
from argparse import Namespace
from pathlib import Path

from .._errors import VelinvError, warn
from ..inputs.fields.currents import at_level
from ..inputs.files.fetching import expanded
from ..inputs.files.opening import Reading, open_inputs
from ..inputs.tidy import tidy
from ..numerics.lagrangian.areas import FEWEST_MEMBERS
from ..outputs.result import MEMBER
from ..outputs.stores.batches import writing
from ..outputs.stores.netcdf import write_netcdf
from ..outputs.stores.targets import Target, check_target, replacing
from ..outputs.tracks import as_geojson
from .inversion import label
from .pictures import headless

_NETCDF = (".nc", ".nc4")
_GEOJSON = (".geojson", ".json")
_FIGURES = (".png", ".pdf", ".svg", ".jpg")


def drift(arguments: Namespace) -> None:
    target, ending = Target.of(arguments.output), Path(arguments.output).suffix.lower()
    if ending not in (endings := (*_NETCDF, *_GEOJSON, *_FIGURES)) or not target.is_local:
        raise VelinvError(
            f"{target.name} must be a local file that ends in one of: {', '.join(endings)}."
        )
    steady = re.fullmatch(r"\s*(-?[\d.]+),(-?[\d.]+)", " ".join(arguments.wind or ()))
    wind = tuple(map(float, steady.groups())) if steady else arguments.wind
    files = [*arguments.flow, *(() if steady else wind or ())]
    check_target(target, arguments.overwrite, expanded(files))
    flow = open_inputs(arguments.flow, Reading(quantity="current"))
    flow = at_level(tidy(flow), "The flow", arguments.depth)
    options = {name: getattr(arguments, name) for name in ("step", "windage", "radius")}
    lon, lat = zip(*arguments.starts, strict=True)
    start = label(arguments.start)
    tracks = flow.velinv.drift(lon, lat, start, arguments.duration, wind=wind, **options)
    if tracks.sizes.get(MEMBER, 1) < FEWEST_MEMBERS and ending not in _NETCDF:
        warn(
            "The flow has too few members for a search area. Pass --radius, or invert --members 32."
        )
    if ending in _NETCDF:
        write_netcdf(tracks, target, {})
    else:
        with replacing(target) as partial, writing(target.name):
            if ending in _GEOJSON:
                partial.write_text(json.dumps(as_geojson(tracks), allow_nan=False))
            else:
                headless()
                tracks.velinv.plot(flow).savefig(partial, format=ending[1:], dpi=130)
    print(f"Wrote {target.name}")
