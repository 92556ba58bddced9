"""The command line's inputs: netCDF files, zarr stores and MITgcm run folders."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from .._errors import VelinvError

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


def open_inputs(
    sources: list[str], delta_t: float | None = None, geometry: str | None = None
) -> xr.Dataset:
    """One lazy Dataset. Parts that share a variable over time are joined along time."""
    parts = [_open(source, delta_t, geometry) for source in sources]
    if len(parts) == 1:
        return parts[0]
    groups: dict[frozenset[Any], list[xr.Dataset]] = {}
    for part in parts:
        groups.setdefault(frozenset(part.data_vars), []).append(part)
    try:
        joined = [_in_time(group) for group in groups.values()]
        timed = [ds.squeeze(_static(ds, joined), drop=True) for ds in joined]
        return xr.merge(timed, compat="override", join="exact", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise VelinvError(
            f"The inputs do not fit together ({error}). Pass files of one grid."
        ) from error


def _time_name(ds: xr.Dataset) -> str | None:
    from .names import TIME

    found = [name for name in TIME.find(ds) if ds[name].ndim <= 1 and name in ds.coords]
    return found[0] if found else None


def _in_time(parts: list[xr.Dataset]) -> xr.Dataset:
    name = _time_name(parts[0])
    if len(parts) == 1:
        return parts[0]
    if name is None:
        raise ValueError("they hold the same variables but no time")
    dim = parts[0][name].dims[0] if parts[0][name].ndim else name
    varying = "minimal" if parts[0][name].ndim else "all"
    settings: dict[str, Any] = {"data_vars": varying, "coords": "minimal", "compat": "override"}
    return xr.concat(parts, dim, join="exact", **settings).sortby(name)


def _static(ds: xr.Dataset, others: list[xr.Dataset]) -> list[Any]:
    """A mesh file's time of length 1, beside files that have their own."""
    lone = [dim for dim in ds.dims if ds.sizes[dim] == 1 and dim == _time_name(ds)]
    return [dim for dim in lone if any(other.sizes.get(dim, 0) > 1 for other in others)]


def _open(source: str, delta_t: float | None, geometry: str | None) -> xr.Dataset:
    path = Path(source)
    remote = "://" in source
    if not remote and not path.exists():
        raise VelinvError(f"{source} does not exist. Check the path.")
    try:
        if remote or any((path / mark).exists() for mark in _ZARR_MARKS):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
                return xr.open_zarr(source, decode_timedelta=False)
        if path.is_dir():
            return _run_folder(path, delta_t, geometry)
        ds = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        name = _time_name(ds)
        return ds.chunk(dict.fromkeys(ds[name].dims, 1) if name else {})
    except ImportError as error:
        raise VelinvError(
            f"{source} needs a package ({error}). Install xr-velinv[cloud,mitgcm]."
        ) from error
    except VelinvError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise VelinvError(
            f"{source} cannot be read ({error}). Pass netCDF, zarr or a MITgcm run folder."
        ) from error


def _run_folder(path: Path, delta_t: float | None, geometry: str | None) -> xr.Dataset:
    if not any(path.glob("XC*.meta")):
        raise VelinvError(
            f"{path} is neither a finished zarr store nor a MITgcm run folder with its grid."
        )
    import xmitgcm

    settings = read_namelist(path / "data") if (path / "data").is_file() else {}
    steps = [settings[k] for k in ("deltatclock", "deltat", "deltattracer") if k in settings]
    delta_t = delta_t or (float(steps[0].replace("d", "e")) if steps else _step_from_meta(path))
    if not delta_t:
        raise VelinvError(f"{path} does not record its time step. Pass --delta-t SECONDS.")
    with warnings.catch_warnings(), plain_locals():
        warnings.simplefilter("ignore")  # xmitgcm remarks on each optional file that is absent.
        geometry = geometry or _geometry(path, settings)
        return xmitgcm.open_mdsdataset(
            str(path), delta_t=delta_t, geometry=geometry, ignore_unknown_vars=True
        )


@contextmanager
def plain_locals() -> Iterator[None]:
    """xmitgcm 0.5.2 deletes from its frame's locals, which Python 3.13 forbids. Hand it a copy."""
    from unittest.mock import patch

    original = inspect.getargvalues

    def copied(frame: Any) -> inspect.ArgInfo:
        return original(frame)._replace(locals=dict(frame.f_locals))

    with patch.object(inspect, "getargvalues", copied):
        yield


def read_namelist(path: Path) -> dict[str, str]:
    """The first value of each setting of a Fortran namelist, in lower case."""
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = (re.split("[#!]", line)[0] for line in text.lower().splitlines())
    return dict(re.findall(r"(\w+)\s*=\s*([^\s,/&]+)", " ".join(lines)))


def _step_from_meta(path: Path) -> float | None:
    """A snapshot's header may give both its iteration and its time."""
    pattern = r"timeStepNumber\s*=\s*\[\s*(\d+)\s*\].*?timeInterval\s*=\s*\[\s*(\S+)\s*\]"
    found = (
        re.search(pattern, meta.read_text("latin-1"), re.S)
        for meta in sorted(path.glob("*.*.meta"))[:200]
    )
    times = sorted({int(match[1]): float(match[2]) for match in found if match}.items())
    return (times[-1][1] - times[0][1]) / (times[-1][0] - times[0][0]) if len(times) > 1 else None


def _geometry(path: Path, settings: dict[str, str]) -> str:
    """From the namelist; failing that, from whether positions are spaced as the metrics are."""
    import numpy as np
    from xmitgcm.utils import read_mds

    for name in ("cartesian", "curvilinear", "sphericalpolar"):
        if settings.get(f"using{name}grid", "").lstrip(".").startswith("t"):
            return name
    x, dx = (read_mds(str(path / n), use_dask=False)[n].squeeze() for n in ("XC", "DXC"))
    if np.ptp(x, axis=0).max() > 0:
        return "curvilinear"
    return "cartesian" if np.allclose(np.diff(x[0]), dx[0, 1:], rtol=0.01) else "sphericalpolar"
