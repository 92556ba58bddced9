"""A lazy result computed a few stretches at a time, and brought to the process that writes it.

Workers only compute. So they need share neither a disk nor a working folder with the client.
"""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._errors import VelinvError

_MOST_BYTES = 1e9  # Of one batch, unless a single stretch is more.
Index = tuple[int, ...]  # Of one slice, along the dims of `status`.
Piece = tuple[str, tuple[slice, ...], np.ndarray]  # A variable, a region of it, and its values.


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


def computed(result: xr.Dataset, batch: Sequence[Index]) -> list[Piece]:
    names = lazy_names(result)
    places = [(name, region(result, name, index)) for name in names for index in batch]
    with reading():
        values = dask.compute(*(result.variables[name].data[where] for name, where in places))
    return [(*place, np.asarray(each)) for place, each in zip(places, values, strict=True)]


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
