"""Paths, patterns and URLs as one lazy Dataset."""

import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from typing import Any

import xarray as xr

from ..._errors import VelinvError, cloud_errors, warn
from ..options import positive
from ..products.layouts import usual_layout
from . import mitgcm
from .fetching import expanded
from .formats import files_in, open_file
from .joining import Wanted, joined, region_of
from .rasters import goes_with_another
from .regions import Region
from .resampling import Lattice

_MOST_NAMED = 5  # Files that cannot be read, in one message.
_MARGIN = 5.0  # Degrees around the maps: a few cells of the coarsest wind.
_DAMAGED = OSError, EOFError, HTTPException, zipfile.BadZipFile, tarfile.TarError, zlib.error


@dataclass(frozen=True)
class Reading:
    """How to read. `needed` names variables; while `growing`, a half-written end is left out.

    `stream` is the prefix of a MITgcm run's files. `region` and `resolution` are `open_maps`'s.
    Where they leave it open, maps that are resampled go onto a store's `lattice`.
    `quantity` is "wind" or "current", to choose from a GRIB file that has both.
    `noting` is shown each source that opens, with its Datasets. One that is left `as_it_is` is not
    laid out as maps.
    """

    delta_t: float | None = None
    geometry: str | None = None
    needed: Sequence[str] = ()
    growing: bool = False
    region: Sequence[float] | None = None
    resolution: float | None = None
    stream: str | None = None
    lattice: Lattice | None = None
    noting: Callable[[str, dict[str, xr.Dataset]], None] | None = None
    quantity: str = ""
    as_it_is: bool = False


def open_inputs(given: Any, reading: Reading | None = None) -> xr.Dataset:
    """Parts that share a variable are joined along time, and a mesh is merged in."""
    reading = reading or Reading()
    region = None if reading.region is None else Region.of(reading.region)
    cell = None if reading.resolution is None else positive("resolution", reading.resolution)
    with cloud_errors():
        parts: dict[str, xr.Dataset] = {}
        sources, faults = expanded(given), []
        if not sources:
            raise VelinvError("No file was given. Pass a path, a pattern or a list of them.")
        local = [source for source in sources if reading.growing and os.path.isfile(source)]
        newest = (max(local), max(local, key=os.path.getmtime)) if local else ()
        for source in _without_companions(sources):
            try:
                parts |= open_source(source, reading, source in newest)
            except VelinvError as error:
                if source in newest and len(sources) > 1:
                    warn(f"{source} seems to be half written, and is left for next time.")
                elif str(error) not in faults:
                    faults.append(str(error))
    if faults:
        more = f" So it is with {len(faults) - _MOST_NAMED} more." * (len(faults) > _MOST_NAMED)
        raise VelinvError(" ".join(faults[:_MOST_NAMED]) + more)
    return joined(parts, Wanted(reading.needed, region, cell, reading.lattice))


def open_beside(given: Any, ds: xr.Dataset, what: str) -> Any:
    """A "background" or a "wind". If files are named, their part around the maps is opened."""
    if not isinstance(given, str | os.PathLike | list | tuple):
        return given
    box, quantity = region_of(ds), "wind" if what == "wind" else "current"
    if box is not None and box.east - box.west < 180:
        south, north = max(box.south - _MARGIN, -90), min(box.north + _MARGIN, 90)
        margins = box.west - _MARGIN, box.east + _MARGIN, south, north
        with suppress(VelinvError):  # The inversion says better what is wrong with it.
            return open_inputs(given, Reading(region=margins, quantity=quantity))
    return open_inputs(given, Reading(quantity=quantity))


def open_source(source: str, reading: Reading, unfinished: bool = False) -> dict[str, xr.Dataset]:
    """Its Dataset, or one for each file in an archive, by the names that the user knows."""
    parts = {}
    with _naming(source):
        paths = _without_companions(files_in(source))
        for path in paths:
            ds = open_file(path, unfinished, reading.quantity)
            if ds is None:
                settings = reading.delta_t, reading.geometry, reading.needed, reading.stream
                ds = mitgcm.open_run(Path(path), *settings)
            base = os.path.basename(path)
            name = source if len(paths) == 1 and base in source else f"{source}/{base}"
            parts[path if name in parts else name] = ds if reading.as_it_is else usual_layout(ds)
    if reading.noting:
        reading.noting(source, parts)
    return parts


def _without_companions(paths: list[str]) -> list[str]:
    known = set(paths)
    return [path for path in paths if not goes_with_another(path, known)]


@contextmanager
def _naming(source: str) -> Iterator[None]:
    """Whatever goes wrong in a file's library, as an error that names the file."""
    try:
        yield
    except ImportError as error:
        raise VelinvError(
            f"{source} needs a package ({error}). Install xr-velinv[cloud]."
        ) from error
    except VelinvError:
        raise
    except (*_DAMAGED, ValueError, KeyError, RuntimeError) as error:
        cure = "If it is damaged or half downloaded, fetch it again."
        cure = "Check the address, and that its server is up." if "://" in source else cure
        raise VelinvError(
            f"{source} cannot be read ({error}). {cure} "
            "Maps come as netCDF, zarr, GRIB, TIFF or MATLAB files, or a MITgcm run folder."
        ) from (None if "://" in source else error)  # A traceback would show the whole address.
