"""`open_maps`: its signature and docstring."""

import os
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import xarray as xr

Path = str | os.PathLike[str] | BinaryIO


def open_maps(
    paths: Path | Iterable[Path],
    region: Sequence[float] | None = None,
    resolution: float | None = None,
) -> xr.Dataset:
    """Open maps as they were downloaded, as one lazy Dataset on one grid.

    Files on one grid are joined along time. Swaths, and files on different grids, are resampled to
    a grid of longitude and latitude, after their quality flags and biases are applied. The granules
    of one pass become one image.

    Parameters
    ----------
    paths : path, pattern, URL or open file, or several
        netCDF, zarr, GRIB, GeoTIFF, MATLAB or ImageJ files, or Sentinel-3 or MITgcm folders. They
        may be in zip, tar or gzip archives.
    region : (west, east, south, north), optional
        In degrees; only this part is read. Across the dateline, as in (170, -170, 10, 20). Passes
        that miss it are skipped, and counted in the attribute `velinv_skipped`.
    resolution : float, optional
        The size of a cell in m. By default maps keep their own grid, and swaths their pixels' size.

    Returns
    -------
    Dataset
        Ready for `.velinv.invert()`.

    Examples
    --------
    >>> import tempfile
    >>> from xr_velinv import datasets, open_maps
    >>> folder, images = tempfile.TemporaryDirectory(), datasets.jet()[["sst"]]
    >>> for k in range(3):
    ...     _ = images.isel(time=[k]).to_netcdf(f"{folder.name}/pass_{k}.nc")
    >>> open_maps(f"{folder.name}/*.nc").sizes["time"]
    3
    """
    from .inputs.files.opening import Reading, open_inputs

    return open_inputs(paths, Reading(region=region, resolution=resolution))
