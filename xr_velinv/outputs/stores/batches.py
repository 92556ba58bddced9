"""A lazy result computed a few windows at a time, and brought to the process that writes it.

Workers only compute. So they need share neither a disk nor a working folder with the client.
"""

import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph

from ... import progress
from ..._errors import VelinvError
from ...inputs.limits import on_a_cluster
from ...progress import WINDOW

_MOST_BYTES = 1e9  # That a cluster sends back at once, unless a single window is more.
Index = tuple[int, ...]  # Of one slice, along the dims of `status`.
Writer = Callable[[str, tuple[slice, ...], np.ndarray], None]  # A variable, a region, its values.


def lazy_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name, variable in result.variables.items() if variable.chunks is not None]


def batched(
    result: xr.Dataset, slices: list[Index], windows: dict[Index, Any], threads: int
) -> list[list[Index]]:
    """Slices in batches that keep each window whole, so that none is solved twice."""
    size = result.nbytes / result["status"].size
    batches: list[list[Index]] = []
    count = 0
    for _, group in groupby(slices, windows.get):
        members = list(group)
        short = batches and (count < threads or len(batches[-1]) < 4 * threads)
        if not short or (len(batches[-1]) + len(members)) * size > _MOST_BYTES:
            batches, count = [*batches, []], 0
        batches[-1] += members
        count += 1
    return batches


def region(result: xr.Dataset, name: str, index: Index) -> tuple[slice, ...]:
    """Where one slice lies in a variable."""
    at = dict(zip(result.variables["status"].dims, index, strict=True))
    return tuple(
        slice(at[dim], at[dim] + 1) if dim in at else slice(None)
        for dim in result.variables[name].dims
    )


def outline(result: xr.Dataset) -> xr.Dataset:
    """The result with one empty chunk for each lazy variable, for writing its header."""
    lazy = {name: result.variables[name] for name in lazy_names(result)}
    blank = {
        name: each.copy(
            deep=False, data=da.empty(each.shape, dtype=each.dtype, chunks=-1, name=f"blank-{name}")
        )
        for name, each in lazy.items()
    }
    return result.assign(blank)


def solve(
    result: xr.Dataset,
    slices: list[Index],
    windows: dict[Index, Any],
    threads: int,
    quiet: bool,
    name: str,
    write: Writer,
    record: Callable[[list[Index]], None] = lambda batch: None,
) -> None:
    """Pass some slices to `write`, and each batch to `record` once it is written, to `name`."""

    def guarded(*chunk: Any) -> None:
        with writing(name):
            write(*chunk)

    solved: dict[Any, Any] = {}
    with progress.shown(quiet) as bar:
        bar.expect(len(slices), len({windows[index] for index in slices}))
        for batch in batched(result, slices, windows, threads):
            compute(result, batch, guarded, solved, bar)
            with writing(name):
                record(batch)


def compute(
    result: xr.Dataset,
    batch: Sequence[Index],
    write: Writer,
    solved: dict[Any, Any],
    bar: progress.Bar,
) -> None:
    """Pass each slice of each variable to `write`, in this process and one at a time.

    Local threads do so as they go, which keeps no more than a few slices in memory. Only the
    batch's own tasks are built. The last `solved` windows are kept there for the next batch,
    whose first slices rest on them too.
    """
    names, turn = lazy_names(result), threading.Lock()
    places = [(name, region(result, name, index)) for index in batch for name in names]
    keys = [
        (result.variables[name].data.name, *(part.start or 0 for part in where))
        for name, where in places
    ]
    layers = HighLevelGraph.merge(*(result.variables[name].data.dask for name in names))
    graph = dict(layers.cull(set(keys)))
    needed = sorted(key for key in graph if str(key[0]).startswith(WINDOW))
    graph |= {key: solved[key] for key in needed if key in solved}

    def put(place: int, values: Any) -> None:
        with turn:
            write(*places[place], np.asarray(values))

    with reading():
        get: Any = get_scheduler() or dask.threaded.get
        if on_a_cluster():
            chunks, last = get(graph, [keys, needed[-2:]])
            for place, values in enumerate(chunks):
                put(place, values)
            bar.finished(len(batch), len(set(needed) - set(solved)))
        else:
            puts = {("write", place): (put, place, key) for place, key in enumerate(keys)}
            with bar.watching():
                last = get(graph | puts, [list(puts), needed[-2:]])[1]
    solved.clear()
    solved.update(zip(needed[-2:], last, strict=True))


@contextmanager
def reading() -> Iterator[None]:
    """Libraries report a damaged chunk in many ways."""
    try:
        yield
    except VelinvError:
        raise
    except (OSError, RuntimeError, ValueError, EOFError, zlib.error) as error:
        raise VelinvError(
            f"The work stopped ({type(error).__name__}: {error}). An input may be damaged, or out "
            "of the workers' reach: check that it can be read in full."
        ) from error
    except Exception as error:
        if type(error).__name__ not in ("KilledWorker", "FutureCancelledError", "CancelledError"):
            raise
        raise VelinvError(
            f"The cluster lost the work ({type(error).__name__}): a worker died at each try, most "
            "likely for lack of memory, or the scheduler stopped. Give the workers more memory or "
            "fewer threads, or cut the scene with --region, and run the command again."
        ) from error


@contextmanager
def writing(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise VelinvError(
            f"{name} could not be written ({error}). Check the space and the permissions there. "
            "Any earlier result is as it was."
        ) from error
