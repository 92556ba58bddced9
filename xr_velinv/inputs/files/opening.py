"""Paths, patterns and URLs as one lazy Dataset."""

import glob
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import fsspec
import xarray as xr

from ..._errors import VelinvError, warn
from . import mitgcm, netcdf3
from .joining import joined, time_name

ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


@dataclass(frozen=True)
class Reading:
    """How to read. `needed` names variables; while `growing`, a half-written end is left out."""

    delta_t: float | None = None
    geometry: str | None = None
    needed: Sequence[str] = ()
    growing: bool = False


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
    reading, sources, parts = reading or Reading(), expanded(sources), {}
    local = [source for source in sources if os.path.isfile(source)]
    newest = (max(local), max(local, key=os.path.getmtime)) if local else ()
    for source in sources:
        unfinished = reading.growing and source in newest
        try:
            parts[source] = _open(source, reading, unfinished)
        except VelinvError:
            if not unfinished or len(sources) == 1:
                raise
            warn(f"{source} seems to be half written, and is left for next time.")
    return joined(parts, reading.needed)


def _open(source: str, reading: Reading, unfinished: bool) -> xr.Dataset:
    try:
        if _is_zarr(source):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
                return xr.open_zarr(source, decode_timedelta=False)
        if os.path.isdir(source):
            return mitgcm.open_run(Path(source), reading.delta_t, reading.geometry, reading.needed)
        if "://" in source and not re.search(
            r"^dap[24]:|^http.*/(dodsC|opendap|griddap|dods)/", source
        ):
            source = str(fsspec.open_local(f"simplecache::{source}"))
        whole = netcdf3.whole_records(source, unfinished) if os.path.isfile(source) else {}
        ds = _open_netcdf(source).isel(whole)
        name = time_name(ds)
        return ds.chunk(dict.fromkeys(ds[name].dims, 1) if name else {})
    except ImportError as error:
        raise VelinvError(
            f"{source} needs a package ({error}). Install xr-velinv[cloud]."
        ) from error
    except VelinvError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise VelinvError(
            f"{source} cannot be read ({error}). Pass netCDF, zarr or a MITgcm run folder."
        ) from error


def _open_netcdf(source: str) -> xr.Dataset:
    try:
        return xr.open_dataset(source, engine="netcdf4", decode_timedelta=False)
    except ValueError:  # One variable, such as HYCOM's tau, has units that are no date.
        return xr.open_dataset(source, engine="netcdf4", decode_times=False, decode_timedelta=False)


def _is_zarr(source: str) -> bool:
    if (
        re.search(r"\.(nc4?|cdf|h5)(\?.*)?$|/(dodsC|opendap|griddap|dods)/", source)
        and "://" in source
    ):
        return False
    if "://" in source and source.rstrip("/").endswith(".zarr"):
        return True
    files, path = fsspec.core.url_to_fs(source)
    return any(files.exists(f"{path.rstrip('/')}/{mark}") for mark in ZARR_MARKS)
