"""Writing a lazy result so that a partial one never opens, and a zarr one can be resumed.

A zarr store lacks its root metadata until the last slice is written. Meanwhile a progress file
holds the run's fingerprint and the number of slices that are done.
"""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import fsspec
import numpy as np
import xarray as xr
import zarr
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from .._errors import VelinvError

PROGRESS = "velinv-progress.json"
_ROOT = "zarr.json"


def is_zarr(target: str) -> bool:
    return "://" in target or target.rstrip("/").endswith(".zarr")


def check_target(target: str, overwrite: bool) -> None:
    """Refuse, before any work, what could not be written or would destroy something."""
    files, path = fsspec.core.url_to_fs(target)
    if "://" not in target and not Path(target).absolute().parent.is_dir():
        raise VelinvError(f"The folder of {target} does not exist. Create it first.")
    if not files.exists(path) or (is_zarr(target) and files.isdir(path) and not files.ls(path)):
        return
    if is_zarr(target) and (
        files.exists(f"{path}/{PROGRESS}") or files.exists(f"{path}/{PROGRESS}.new")
    ):
        return
    if not overwrite:
        raise VelinvError(f"{target} exists. Choose another name, or pass --overwrite.")
    if files.isdir(path) and not any(files.exists(f"{path}/{mark}") for mark in (_ROOT, ".zgroup")):
        raise VelinvError(f"{target} is a folder but not a zarr store. Choose another name.")


def write_netcdf(result: xr.Dataset, target: str, quiet: bool = False) -> None:
    partial = Path(f"{target}.{os.getpid()}.partial").absolute()
    style = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    try:
        with TqdmCallback(disable=quiet, delay=2, bar_format=style):
            result.to_netcdf(partial, engine="netcdf4")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_zarr(
    result: xr.Dataset,
    target: str,
    fingerprint: str,
    batch: int,
    overwrite: bool,
    quiet: bool = False,
) -> None:
    """Write `batch` slices at a time, from where an earlier run with this fingerprint stopped."""
    files, path = (
        fsspec.core.url_to_fs(target, auto_mkdir=True)
        if "://" not in target
        else fsspec.core.url_to_fs(target)
    )
    template = _template(result)
    done = _resumed(files, path, fingerprint, overwrite)

    def record(count: int) -> None:
        files.pipe(
            f"{path}/{PROGRESS}.new",
            json.dumps({"fingerprint": fingerprint, "done": count}).encode(),
        )
        files.mv(f"{path}/{PROGRESS}.new", f"{path}/{PROGRESS}")

    names = [
        str(name) for name, variable in result.variables.items() if variable.chunks is not None
    ]
    lead = result["status"].sizes
    places = list(np.ndindex(*lead.values()))
    if not done:
        result["status"][places[0]].compute()  # Bad input must fail before anything is replaced.
        if files.exists(path):
            files.rm(path, recursive=True)
        record(0)
        files.pipe({f"{path}/{key}": value for key, value in template.items() if key != _ROOT})
    arrays: dict[str, Any] = {
        name: zarr.open_array(f"{target.rstrip('/')}/{name}", mode="r+") for name in names
    }
    with tqdm(total=len(places), initial=done, unit="slice", disable=quiet) as bar:
        while done < len(places):
            count = min(
                batch,
                len(places) - done,
                result["status"].shape[-1] - places[done][-1] if lead else 1,
            )
            ends = zip(lead, places[done], places[done + count - 1], strict=True)
            part = {dim: slice(first, last + 1) for dim, first, last in ends}
            regions = [
                tuple(part.get(dim, slice(None)) for dim in result[name].dims) for name in names
            ]
            sources = [
                result[name].data[region] for name, region in zip(names, regions, strict=True)
            ]
            dask.compute(da.store(sources, list(arrays.values()), False, regions, compute=False))
            done += count
            record(done)
            bar.update(count)
    files.pipe(f"{path}/{_ROOT}", template[_ROOT])
    files.rm(f"{path}/{PROGRESS}")


def _template(result: xr.Dataset) -> dict[str, bytes]:
    """The store's metadata and coordinates, by key."""
    memory: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        result.to_zarr(
            zarr.storage.MemoryStore(memory), compute=False, zarr_format=3, consolidated=True
        )
    return {key: buffer.to_bytes() for key, buffer in memory.items()}


def _resumed(files: Any, path: str, fingerprint: str, overwrite: bool) -> int:
    if overwrite or not files.exists(f"{path}/{PROGRESS}"):
        return 0
    state = json.loads(files.cat(f"{path}/{PROGRESS}"))
    if state["fingerprint"] != fingerprint:
        raise VelinvError(
            f"{path} is an unfinished run with other settings or inputs. Repeat that command to "
            "resume it, choose another name, or pass --overwrite."
        )
    return int(state["done"])
