"""A zarr result that can be resumed, replaced and extended, and that never opens half written.

A store lacks its root metadata until every chunk is known to be there. Meanwhile a progress file
holds the run's fingerprint and the number of slices that are done. A finished store is never
written to: its successor is built beside it, with links to the chunks that still hold, and the two
change places at the end.
"""

import json
import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
import zarr
from tqdm import tqdm

from ..._errors import VelinvError
from ...numerics.problem import Flag, Status
from .batches import Index, batched, compute, lazy_names, region, writing
from .sources import Sources
from .targets import PROGRESS, RETIRED, ROOT, SUCCESSOR, Target

SOURCES = "status/velinv-sources.json"  # Inside an array, where zarr does not look.
_UNWRITTEN = {"flag": int(Flag.UNCONSTRAINED), "status": int(Status.NO_DATA)}


def recover(target: Target) -> None:
    """Finish an exchange of stores that was cut off."""
    new = target.beside(SUCCESSOR)
    if (new / ROOT).exists() and (new / SOURCES).exists() and not (new / PROGRESS).exists():
        _exchange(new, target)
    elif (target / ROOT).exists():
        target.beside(RETIRED).remove()
    if (target / ROOT).exists() and (target / PROGRESS).exists():
        target.files.rm_file((target / PROGRESS).path)


def earlier_sources(target: Target) -> Sources | None:
    """What a finished store was made from; None if there is no such store yet."""
    if not target.exists() or (target / PROGRESS).exists() or not target.keys():
        return None
    if not (target / SOURCES).exists():
        raise VelinvError(
            f"{target.name} does not record what it was made from, as results of earlier releases "
            "do not, so it cannot be extended. Write a new one, or use --overwrite once."
        )
    return Sources.parse((target / SOURCES).read())


def write_zarr(
    result: xr.Dataset,
    target: Target,
    sources: Sources,
    stretches: dict[Index, Any],
    time: str | None,
    threads: int,
    mode: str,
    quiet: bool,
) -> int:
    """Write from where a run with the same sources stopped, and return the slices that were solved.

    `mode` is "create", "overwrite" or "append". `stretches` tells which slices are solved together.
    """
    earlier = earlier_sources(target) if mode == "append" else None
    if earlier == sources:
        return 0
    finished = (
        target.exists()
        and not (target / PROGRESS).exists()
        and not set(target.keys()) <= {f"{PROGRESS}.new"}
    )
    store = target.beside(SUCCESSOR) if finished else target
    kept = {} if earlier is None else _still_holding(result, time, earlier, sources, target)
    wanted = [index for index in stretches if index not in kept]
    done, template = _resumed(store, sources, mode, finished), _template(result)

    def record(count: int) -> None:
        state = {"fingerprint": sources.fingerprint, "settings": sources.settings, "done": count}
        (store / PROGRESS).write(json.dumps(state).encode())

    def begin() -> None:
        record(0)
        for key in store.keys():
            if key != PROGRESS:
                store.files.rm_file((store / key).path)
        for key, content in (template | {SOURCES: sources.encode()}).items():
            if key != ROOT:
                (store / key).write(content)

    arrays: dict[str, Any] = {}

    def write(name: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        with writing(target.name):
            if not arrays:  # Not sooner: bad input must fail before anything is made.
                if not done:
                    begin()
                arrays.update({each: _array(store, each) for each in lazy_names(result)})
            arrays[name][where] = values

    with tqdm(total=len(wanted), initial=done, unit="slice", disable=quiet, delay=2) as bar:
        for batch in batched(result, wanted[done:], stretches, threads):
            compute(result, batch, write)
            done += len(batch)
            with writing(target.name):
                record(done)
            bar.update(len(batch))
    with writing(target.name):
        if not wanted:
            begin()
        for index, old in kept.items():
            for name in lazy_names(result):
                (target / _key(result, name, old)).copy_to(store / _key(result, name, index))
        written = set(store.keys())
        if not all(
            _key(result, name, index) in written
            for name in lazy_names(result)
            for index in stretches
        ) or not written >= set(template) - {ROOT}:
            record(0)
            raise VelinvError(
                f"Some of what was written to {target.name} has gone. Run the command again."
            )
        (store / ROOT).write(template[ROOT])
        store.files.rm_file((store / PROGRESS).path)
        if finished:
            _exchange(store, target)
    return len(wanted)


def _still_holding(
    result: xr.Dataset, time: str | None, earlier: Sources, now: Sources, target: Target
) -> dict[Index, Index]:
    """The slices that need no solving, each with its index in the earlier store."""
    if earlier.settings != now.settings:
        raise VelinvError(
            f"{target.name} was made with other settings, seeds or another grid. Repeat its "
            "command with --append, or replace it with --overwrite."
        )
    if lost := [label for label in earlier.slices if label not in now.slices]:
        raise VelinvError(
            f"{target.name} has the time {lost[0]}, which the input lacks, and appending would "
            "lose it. Pass the whole record."
        )
    places, labels = {label: k for k, label in enumerate(earlier.slices)}, list(now.slices)
    dims, there, kept = result["status"].dims, set(target.keys()), {}
    for index in np.ndindex(result["status"].shape):
        label = labels[index[dims.index(time)] if time in dims else 0]
        if earlier.slices.get(label) == now.slices[label]:
            old = tuple(
                places[label] if dim == time else k for dim, k in zip(dims, index, strict=True)
            )
            if all(_key(result, name, old) in there for name in lazy_names(result)):
                kept[index] = old
    return kept


def _key(result: xr.Dataset, name: str, index: Index) -> str:
    return "/".join([name, "c", *(str(part.start or 0) for part in region(result, name, index))])


def _array(store: Target, name: str) -> Any:
    """Every chunk is written, even one of fill values, so that a missing one can be told."""
    array: Any = zarr.open_array((store / name).url, mode="r+")
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))


def _template(result: xr.Dataset) -> dict[str, bytes]:
    """The store's metadata and coordinates, by key. A chunk that is lost reads as no data."""
    memory: dict[str, Any] = {}
    encoding = {name: {"fill_value": value} for name, value in _UNWRITTEN.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        store = zarr.storage.MemoryStore(memory)
        result.to_zarr(store, compute=False, zarr_format=3, consolidated=True, encoding=encoding)
    return {key: buffer.to_bytes() for key, buffer in memory.items()}


def _resumed(store: Target, sources: Sources, mode: str, replacing: bool) -> int:
    if not (store / PROGRESS).exists():
        return 0
    state = json.loads((store / PROGRESS).read())
    if state["fingerprint"] == sources.fingerprint and state.get("done"):
        return int(state["done"])
    grown = mode == "append" and state.get("settings") == sources.settings
    if replacing or grown or mode == "overwrite" or not state["done"]:
        return 0
    raise VelinvError(
        f"{store.name} is an unfinished run with other settings or inputs. Repeat that command to "
        "resume it, choose another name, or pass --overwrite."
    )


def _exchange(new: Target, target: Target) -> None:
    """Put a finished store in the target's place. `recover` goes on from any step of this."""
    if not target.is_local:
        target.remove()
        for key in new.keys():
            (new / key).copy_to(target / key)
        return new.remove()
    old = target.beside(RETIRED)
    if target.exists():
        old.remove()
        os.rename(target.path, old.path)
    os.rename(new.path, target.path)
    old.remove()
