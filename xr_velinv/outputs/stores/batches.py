"""A lazy result computed a few stretches at a time, and brought to the process that writes it.

Workers only compute. So they need share neither a disk nor a working folder with the client.
"""

import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...inputs.limits import on_a_cluster

_MOST_BYTES = 1e9  # That a cluster sends back at once, unless a single stretch is more.
Index = tuple[int, ...]  # Of one slice, along the dims of `status`.
Writer = Callable[[str, tuple[slice, ...], np.ndarray], None]  # A variable, a region, its values.


def lazy_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name, variable in result.variables.items() if variable.chunks is not None]


def batched(
    result: xr.Dataset, slices: list[Index], stretches: dict[Index, Any], threads: int
) -> list[list[Index]]:
    """Slices in batches that keep each stretch whole, so that none is solved twice."""
    size = result.nbytes / result["status"].size
    batches: list[list[Index]] = []
    count = 0
    for _, group in groupby(slices, stretches.get):
        members = list(group)
        short = batches and (count < threads or len(batches[-1]) < 4 * threads)
        if not short or (len(batches[-1]) + len(members)) * size > _MOST_BYTES:
            batches, count = [*batches, []], 0
        batches[-1] += members
        count += 1
    return batches


def region(result: xr.Dataset, name: str, index: Index) -> tuple[slice, ...]:
    """Where one slice lies in a variable."""
    at = dict(zip(result["status"].dims, index, strict=True))
    return tuple(
        slice(at[dim], at[dim] + 1) if dim in at else slice(None)
        for dim in result.variables[name].dims
    )


def compute(result: xr.Dataset, batch: Sequence[Index], write: Writer) -> None:
    """Pass each slice of each variable to `write`, in this process and one at a time.

    Local threads do so as they go, which keeps no more than a few slices in memory.
    """
    places = [(name, region(result, name, index)) for index in batch for name in lazy_names(result)]
    parts, turn = [result.variables[name].data[where] for name, where in places], threading.Lock()

    def put(place: int, values: Any) -> None:
        with turn:
            write(*places[place], np.asarray(values))

    with reading():
        if on_a_cluster():
            for place, values in enumerate(dask.compute(*parts)):
                put(place, values)
        else:
            blocks = [part.to_delayed(optimize_graph=False).item() for part in parts]
            tasks = [dask.delayed(put, pure=False)(*each) for each in enumerate(blocks)]
            dask.compute(*tasks, scheduler=dask.config.get("scheduler", None) or "threads")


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


@contextmanager
def writing(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise VelinvError(
            f"{name} could not be written ({error}). Check the space and the permissions there. "
            "Any earlier result is as it was."
        ) from error
