"""Paths, patterns and URLs as one lazy Dataset."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

import fsspec
import xarray as xr

from ..._errors import VelinvError, warn
from ..options import positive
from . import mitgcm
from .formats import open_file
from .joining import joined
from .rasters import goes_with_another
from .regions import Region

_MOST_NAMED = 5  # Files that cannot be read, in one message.


@dataclass(frozen=True)
class Reading:
    """How to read. `needed` names variables; while `growing`, a half-written end is left out.

    `stream` is the prefix of a MITgcm run's files. `region` and `resolution` are `open_maps`'s.
    """

    delta_t: float | None = None
    geometry: str | None = None
    needed: Sequence[str] = ()
    growing: bool = False
    region: Sequence[float] | None = None
    resolution: float | None = None
    stream: str | None = None


def expanded(sources: list[str]) -> list[str]:
    """Absolute paths, which a worker in another folder can open too, with wildcards filled in."""
    found: list[str] = []
    for source in sources:
        source = source.removeprefix("file://")
        if "://" not in source:
            path = os.path.abspath(os.path.expanduser(source))
            matches = (
                [path] if os.path.exists(path) else sorted(glob.glob(os.path.expanduser(source)))
            )
            if not matches:
                raise VelinvError(f"{source} does not exist. Check the path.")
            found += map(os.path.abspath, matches)
        elif "*" in source and not source.startswith("http"):
            files, pattern = fsspec.core.url_to_fs(source)
            found += sorted(map(files.unstrip_protocol, files.glob(pattern))) or [source]
        else:
            found.append(source)
    return list(dict.fromkeys(found))


def open_inputs(sources: list[str], reading: Reading | None = None) -> xr.Dataset:
    """Parts that share a variable are joined along time, and a mesh is merged in."""
    reading, sources, parts, faults = reading or Reading(), expanded(sources), {}, []
    if not sources:
        raise VelinvError("No file was given. Pass a path, a pattern or a list of them.")
    region = None if reading.region is None else Region.of(reading.region)
    cell = None if reading.resolution is None else positive("resolution", reading.resolution)
    local = [source for source in sources if reading.growing and os.path.isfile(source)]
    newest, known = (max(local), max(local, key=os.path.getmtime)) if local else (), set(sources)
    for source in [each for each in sources if not goes_with_another(each, known)]:
        try:
            parts[source] = _open(source, reading, source in newest)
        except VelinvError as error:
            if source in newest and len(sources) > 1:
                warn(f"{source} seems to be half written, and is left for next time.")
            elif str(error) not in faults:
                faults.append(str(error))
    if faults:
        more = f" So it is with {len(faults) - _MOST_NAMED} more." * (len(faults) > _MOST_NAMED)
        raise VelinvError(" ".join(faults[:_MOST_NAMED]) + more)
    return joined(parts, reading.needed, region, cell)


def _open(source: str, reading: Reading, unfinished: bool) -> xr.Dataset:
    try:
        ds = open_file(source, unfinished)
        if ds is not None:
            return ds
        settings = reading.delta_t, reading.geometry, reading.needed, reading.stream
        return mitgcm.open_run(Path(source), *settings)
    except ImportError as error:
        raise VelinvError(
            f"{source} needs a package ({error}). Install xr-velinv[cloud]."
        ) from error
    except VelinvError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, HTTPException) as error:
        cure = "If it is damaged or half downloaded, fetch it again."
        cure = "Check the address, and that its server is up." if "://" in source else cure
        raise VelinvError(
            f"{source} cannot be read ({error}). {cure} "
            "Maps come as netCDF, zarr, TIFF or MATLAB files, or a MITgcm run folder."
        ) from error
