"""The largest work that is accepted, checked before any of it starts."""

import os
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import psutil

from .._errors import VelinvError

MOST_CELLS = 8192 * 8192
_SLOW_TO_BUILD = 1_000_000  # Cells.
_WORKING_MAPS = 55  # Float64 maps that a solver holds at its peak, beside the tracers.
_RESULT_MAPS = 12
_MAPS_TO_DRAW = 10  # For each member of one slice.
_BYTES_A_SEED, _BYTES_OF_KERNELS = 4000, 1e8  # For one component; and to load the solver.
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# A group's limit, its use, and what its entries of memory.stat start with.
_VERSION_2 = "memory.max", "memory.current", ""
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"


def check_shape(sizes: dict[Hashable, int]) -> None:
    """Refuse a slice of these (y, x) sizes that is past the limit, before its grid is built."""
    rows, columns = sizes.values()
    if rows * columns > MOST_CELLS:
        raise VelinvError(
            f"A slice of {rows} x {columns} cells is past the limit of {MOST_CELLS:,}. "
            f"{_cure(sizes)}"
        )
    if rows * columns > _SLOW_TO_BUILD:
        check_memory(sizes, 0, 1, 0)


def working_bytes(cells: int, images: int) -> int:
    """One thread's peak, for so many `images` of so many `cells`. `make speed` measures it."""
    return 8 * cells * (_WORKING_MAPS + 3 * images)


def check_memory(sizes: dict[Hashable, int], images: int, tasks: int, kept: int) -> None:
    """Refuse work past the memory that is left.

    There are `tasks` of so many `images` each, and `kept` slices of the result stay in memory.
    """
    rows, columns = sizes.values()
    one_map, free = 8 * rows * columns, available_memory()
    working, threads = working_bytes(rows * columns, images), min(tasks, _threads())
    if not kept and on_a_cluster():
        return
    if working * threads > free:
        fewer = f" on {threads} threads" * (threads > 1)
        cure = "Use fewer, with dask.config.set(num_workers=1). " * (working <= free)
        raise VelinvError(
            f"Slices of {rows} x {columns} cells need about {working * threads / 1e9:.1f} GB of "
            f"memory{fewer}, and {free / 1e9:.1f} GB is available. {cure}{_cure(sizes)}"
        )
    whole = one_map * _RESULT_MAPS * kept
    if working * threads + whole > free:
        raise VelinvError(
            f"The result needs about {whole / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            "available. Choose slices with time=, or call ds.chunk() and write with to_zarr. "
            f"{_cure(sizes)}"
        )


def check_bytes(needed: float, what: str, cure: str = "Choose a smaller region.") -> None:
    """Refuse one task that needs more memory than is left."""
    if needed > (free := available_memory()):
        raise VelinvError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            f"available. {cure}"
        )


def check_seeds(components: int, tasks: int) -> None:
    """Refuse more seeds in a window than memory holds, in so many `tasks`."""
    needed = _BYTES_A_SEED * components * min(tasks, _threads())
    if not on_a_cluster():
        what = f"A window with {components:,} measured components of velocity"
        check_bytes(
            needed + _BYTES_OF_KERNELS,
            what,
            "Thin the seeds, or average them in each cell and hour.",
        )


def check_members(sizes: dict[Hashable, int], members: int, kept: int) -> None:
    """Refuse more members than memory holds, while a slice is drawn or `kept` slices stay in it."""
    rows, columns = sizes.values()
    each, free = 8 * rows * columns * (_MAPS_TO_DRAW * _threads() + 2 * kept), available_memory()
    if members * each > free and (kept or not on_a_cluster()):
        lazily = ", or call ds.chunk() first and write with to_zarr" * bool(kept)
        raise VelinvError(
            f"{members} members need about {members * each / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is available. Ask for {int(free // each)} at most{lazily}."
        )


def available_memory() -> int:
    """Bytes that are left, within the limits of a container or of a Slurm job."""
    return max(
        int(min(psutil.virtual_memory().available, *_left_in_cgroups(), _left_in_slurm())), 0
    )


def _left_in_cgroups() -> Iterator[float]:
    """For each group from the process's own up to the root, since any of them may set the limit."""
    try:
        lines = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        lines = []
    paths = [
        Path(path.lstrip("/"))
        for _, kinds, path in lines
        if not kinds or "memory" in kinds.split(",")
    ]
    groups = {Path(), *paths, *(parent for path in paths for parent in path.parents)}
    for root, (limit, used, total) in ((_CGROUPS, _VERSION_2), (_CGROUPS / "memory", _VERSION_1)):
        for folder in (root / group for group in groups):
            try:
                left = int((folder / limit).read_text()) - int((folder / used).read_text())
            except (OSError, ValueError):  # No such group, or a limit of "max".
                continue
            stat = folder / "memory.stat"
            entries = dict(map(str.split, stat.read_text().splitlines())) if stat.exists() else {}
            # The kernel gives up clean pages of files, however lately they were read.
            cache, unwritten = (
                sum(int(entries.get(total + key, 0)) for key in keys)
                for keys in (("active_file", "inactive_file"), ("file_dirty", "dirty"))
            )
            yield left + max(cache - unwritten, 0)


def _left_in_slurm() -> float:
    """Slurm states a job's memory in MB, and may enforce it with no cgroup."""
    node, each, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    megabytes = node or each * max(cpus, 1)
    return megabytes * 2**20 - psutil.Process().memory_info().rss if megabytes else np.inf


def _cure(sizes: dict[Hashable, int]) -> str:
    y, x = sizes
    return (
        f"Crop it, as in ds.isel({x}=slice(0, 2000)), or coarsen it, as in "
        f"ds.coarsen({x}=2, {y}=2, boundary='trim').mean()."
    )


def _threads() -> int:
    import dask
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def on_a_cluster() -> bool:
    import dask

    return "distributed" in str(dask.config.get("scheduler", ""))
