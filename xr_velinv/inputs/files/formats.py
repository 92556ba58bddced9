"""One path or URL as a Dataset that is not yet read. A file's format is told by its first bytes."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
import zarr

from ..._errors import VelinvError
from .. import names
from ..products.groups import flattened, sentinel_files
from . import netcdf3, repositories
from .fetching import downloaded, file_system, unpacked
from .grib import open_grib
from .matlab import open_matlab
from .rasters import open_tiff

ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# An address that a server answers in parts. With a file's ending, ERDDAP's is a plain download.
_OPENDAP = re.compile(r"^dap[24]:|^https?:[^?]*/(dodsC|opendap|dods)/(?![^?]*\.nc4?\.nc4?\b)")
_ERDDAP = re.compile(r"^https?:[^?]*/griddap/[^?.]*(\?|$)")


def netcdf_lock() -> Any:
    """The lock that xarray holds while it uses the netCDF library, which is not safe for threads.

    xarray has no public name for it, so this is the one place that reaches for it.
    """
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def open_netcdf(source: str) -> xr.Dataset:
    """Open a netCDF file. If its root has no positions, its groups are merged."""
    settings: dict[str, Any] = {"engine": "netcdf4", "decode_timedelta": False, "cache": False}
    try:
        ds = xr.open_dataset(source, **settings)
    except ValueError:  # One variable, such as HYCOM's tau, has units that are not a date.
        settings["decode_times"] = False
        ds = xr.open_dataset(source, **settings)
    if names.LONGITUDE.find(ds) or names.X.find(ds) or not os.path.isfile(source):
        if any(each.ndim >= 2 for each in ds.data_vars.values()):
            return ds
    with netcdf_lock(), netCDF4.Dataset(source) as file:
        groups = [path for group in file.groups.values() for path in _with_maps(group)]
    opened = [xr.open_dataset(source, group=group, **settings) for group in groups]
    return flattened([ds, *opened], source) if groups else ds


# The bytes that a format starts with, and its reader.
_FORMATS: dict[tuple[bytes, ...], Callable[[str], xr.Dataset]] = {
    NETCDF: open_netcdf,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): open_tiff,
    (b"MATLAB",): open_matlab,
    (b"GRIB",): open_grib,
}


def format_of(path: str) -> Callable[[str], xr.Dataset] | None:
    """The reader for a file of maps; None if it is of no such format."""
    with open(path, "rb") as file:
        start = file.read(8)
    return next((read for marks, read in _FORMATS.items() if start.startswith(marks)), None)


def holds_maps(path: str) -> bool:
    """Whether a file is of a format for maps, or an archive of such."""
    return any(os.path.isdir(each) or format_of(each) for each in unpacked(path))


def files_in(source: str) -> list[str]:
    """What is to be opened for a source: itself, its download, or the maps in an archive."""
    if "://" in source and not (_is_served(source) or _store(source) is not None):
        source = downloaded(source)
    if not os.path.isfile(source) or (members := unpacked(source)) == [source]:
        return [source]
    if maps := [each for each in members if os.path.isdir(each) or format_of(each)]:
        return maps
    raise VelinvError(f"{source} is an archive (zip, tar or gzip) with no maps in it. Check it.")


def open_file(source: str, unfinished: bool = False, quantity: str = "") -> xr.Dataset | None:
    """Open maps lazily; None for an unknown folder. An `unfinished` file may lack its end."""
    if _is_served(source):
        return open_netcdf(source)
    if not os.path.isfile(source) and (store := _store(source)) is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_zarr(store, decode_timedelta=False)
    if os.path.isdir(source):
        files = sentinel_files(Path(source))
        return flattened((open_netcdf(str(path)) for path in files), source) if files else None
    read = format_of(source)
    if read is open_grib:
        return open_grib(source, quantity)
    if read is None:
        _refuse_a_page(source)
    whole = netcdf3.whole_records(source, unfinished) if read is open_netcdf else {}
    ds = (read or open_netcdf)(source)
    return ds.isel(whole) if whole else ds


def _is_served(source: str) -> bool:
    return bool(_OPENDAP.search(source) or _ERDDAP.search(source))


def _with_maps(group: Any) -> list[str]:
    with_maps = [group.path] * any(each.ndim >= 2 for each in group.variables.values())
    return with_maps + [path for child in group.groups.values() for path in _with_maps(child)]


def _store(source: str) -> Any:
    """What xarray opens as zarr, if the source is that."""
    plain = source.split("?")[0].rstrip("/")
    if "://" in source and re.search(r"\.(nc4?|cdf|h5|tiff?|mat|gri?b2?|gz|bz2|zip|tar)$", plain):
        return None
    if not source.startswith("http") and repositories.is_repository(source):
        return repositories.open_repository(source).readonly_session(repositories.BRANCH).store
    if "://" in source and plain.endswith(".zarr"):
        return source
    if source.startswith("http") and "?" in source:
        return None
    files, path = file_system(source)
    if any(files.exists(f"{path.rstrip('/')}/{mark}") for mark in ZARR_MARKS):
        return source if "://" in source else zarr.storage.LocalStore(source, read_only=True)
    return None


def _refuse_a_page(source: str) -> None:
    with open(source, "rb") as file:
        start = file.read(2000).lower()
    if not start:
        raise VelinvError(f"{source} is empty, as a download that failed is. Download it again.")
    if re.search(rb"<!doctype html|<html|<\?xml|access denied|unauthorized", start):
        raise VelinvError(
            f"{source} is a web page and no data: most likely a login page that a download saved "
            "in the file's place. Log in (for NASA's Earthdata, with a ~/.netrc), and download it "
            "again."
        )
