"""The largest work that is accepted, checked before any of it starts."""

from pathlib import Path

import numpy as np
import psutil

from .._errors import VelinvError
from .scene import Scene

MOST_CELLS = 8192 * 8192
_WORKING_MAPS = 40  # Float64 maps that a solver holds at its peak, beside the tracers.
_RESULT_MAPS = 10
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_size(scene: Scene) -> None:
    """Refuse a scene past the limit, or past this machine's memory."""
    (rows, columns), (y, x) = scene.grid.layout.shape, scene.grid.layout.dims
    cure = (
        f"Crop it, as in ds.isel({x}=slice(0, 2000)), or coarsen it, as in "
        f"ds.coarsen({x}=2, {y}=2, boundary='trim').mean()."
    )
    if rows * columns > MOST_CELLS:
        raise VelinvError(
            f"A slice of {rows} x {columns} cells is past the limit of {MOST_CELLS:,}. {cure}"
        )
    one_map, free = 8 * rows * columns, available_memory()
    working = one_map * (_WORKING_MAPS + 3 * scene.stretch[0] * len(scene.tracers))
    if working > free and not (scene.lazy and _on_a_cluster()):
        raise VelinvError(
            f"A slice of {rows} x {columns} cells needs about {working / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is available. {cure}"
        )
    whole = one_map * _RESULT_MAPS * int(np.prod(list(scene.lead.values())))
    if not scene.lazy and working + whole > free:
        raise VelinvError(
            f"The result needs about {whole / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            "available. Choose slices with time=, or call ds.chunk() and write with to_zarr. "
            f"{cure}"
        )


def available_memory() -> int:
    """Bytes, within a container's own limit."""
    free = psutil.virtual_memory().available
    try:
        return min(free, int(_CGROUP_LIMIT.read_text()))
    except (OSError, ValueError):
        return free


def _on_a_cluster() -> bool:
    import dask

    return "distributed" in str(dask.config.get("scheduler", ""))
