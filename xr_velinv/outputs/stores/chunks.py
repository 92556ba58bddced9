"""A result as the keys and bytes of a zarr store, and which parts of an earlier one still hold."""

import json
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ..._errors import VelinvError
from ...numerics.problem import Flag, Status
from .batches import Index, lazy_names, outline, region
from .sources import Sources
from .targets import PROGRESS, ROOT

_UNWRITTEN = {"flag": int(Flag.UNCONSTRAINED), "status": int(Status.NO_DATA)}
# Zarr's two ways to name a chunk: u/c/3/0/0 and u/3.0.0. Both can stand in one store.
USUAL, SPARE = "default", "v2"
_OURS = re.compile(r"[^/]+/(c(/\d+)*|\d+(\.\d+)*|zarr\.json|velinv-sources.*)(\.new)?")


class NeedsOldImages(VelinvError):
    """An append cannot do without images that it was not given, or did not open."""


@dataclass(frozen=True)
class Run:
    """What is to be written. `windows` labels the slices that are solved together, in order.

    `mode` is "create", "overwrite" or "append", and `time` is the dim that an append extends.
    `earlier` is what the store that it extends was made from. The `frozen` times cannot be solved,
    since their images are gone: they must be kept. A late granule has moved the `relabelled` ones.
    """

    result: xr.Dataset
    sources: Sources
    windows: dict[Index, Any]
    time: str | None
    threads: int
    mode: str
    quiet: bool
    earlier: Sources | None = None
    frozen: Collection[str] = ()
    relabelled: Collection[str] = ()

    def position(self, index: Index) -> int:
        """A slice's place in time."""
        dims = self.result.variables["status"].dims
        return index[dims.index(self.time)] if self.time in dims else 0


class Chunks:
    """A result's store, with its chunks under one `naming`. A chunk that is lost reads as no data.

    `fixed` is all but the slices, by key: the metadata and the coordinates.
    """

    def __init__(self, result: xr.Dataset, naming: str = USUAL) -> None:
        self.result, self.naming, self.names = result, naming, lazy_names(result)
        self._memory: dict[str, Any] = {}
        encoding: dict[Any, Any] = {
            name: {"chunks": result.variables[name].data.chunksize} for name in self.names
        }
        for name, value in _UNWRITTEN.items():
            encoding[name]["fill_value"] = value
        self._store = zarr.storage.MemoryStore(self._memory)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            settings: dict[str, Any] = dict(zarr_format=3, consolidated=True, encoding=encoding)
            outline(result).to_zarr(self._store, compute=False, safe_chunks=False, **settings)
        self.fixed = {
            _renamed(key, naming): _named(key, buffer.to_bytes(), naming)
            for key, buffer in self._memory.items()
        }
        self._arrays: dict[str, Any] = {}
        places = {dim: f"{{{k}}}" for k, dim in enumerate(result.variables["status"].dims)}
        self._patterns = []
        for name in self.names:
            place = [places.get(dim, "0") for dim in result.variables[name].dims]
            self._patterns.append(_key(re.sub("([{}])", r"\1\1", name), place, naming))

    def keys(self, index: Index) -> list[str]:
        """Those of one slice."""
        return [pattern.format(*index) for pattern in self._patterns]

    def encoded(self, name: str, where: tuple[slice, ...], values: np.ndarray) -> tuple[str, bytes]:
        """One chunk. Even one of fill values is kept, so that a missing one can be told."""
        if name not in self._arrays:
            array: Any = zarr.open_array(self._store, path=name, mode="r+")
            config: Any = {"write_empty_chunks": True}
            self._arrays[name] = zarr.Array(
                zarr.AsyncArray(array.metadata, array.store_path, config)
            )
        self._arrays[name][where] = values
        place = [str(part.start or 0) for part in where]
        return _key(name, place, self.naming), self._memory.pop(_key(name, place)).to_bytes()

    def carried(
        self, old: "Chunks", kept: dict[Index, Index], there: Collection[str]
    ) -> Iterator[tuple[str, str | bytes]]:
        """For each chunk of the `kept` slices: its key, and the key that the `old` store has it by.

        A variable that is newer than that store has no chunks `there`, and gets blank ones.
        """
        blanks: dict[str, bytes] = {}
        for index, before in kept.items():
            for name, source, key in zip(
                self.names, old.keys(before), self.keys(index), strict=True
            ):
                if source not in there and name not in blanks:
                    variable, where = self.result.variables[name], region(self.result, name, index)
                    blank = np.nan if variable.dtype.kind == "f" else 0
                    values = np.full(variable.data.chunksize, blank, variable.dtype)
                    blanks[name] = self.encoded(name, where, values)[1]
                yield key, source if source in there else blanks[name]

    def keep_others(
        self, run: Run, earlier: Sources, read: Callable[[str], bytes], keys: Collection[str]
    ) -> list[str]:
        """Take in a user's own variables, attributes and files of a store; return their keys.

        A variable along time grows with the result, and has its fill value at the new times.
        """
        root, old = json.loads(self.fixed[ROOT]), json.loads(read(ROOT))
        root["attributes"] = old.get("attributes", {}) | root["attributes"]
        theirs = [
            key
            for key in keys
            if key not in (ROOT, PROGRESS)
            and not (key.split("/")[0] in self.result.variables and _OURS.fullmatch(key))
        ]
        for key in [key for key in theirs if key.endswith(f"/{ROOT}")]:
            name, node = key.removesuffix(f"/{ROOT}"), json.loads(read(key))
            if "/" not in name and run.time in (node.get("dimension_names") or ()):
                if list(earlier.slices) != list(run.sources.slices)[: len(earlier.slices)]:
                    raise VelinvError(
                        f"The store has {name!r}, which was added along {run.time!r}, and the "
                        "input has new times among the old. Move that variable elsewhere first."
                    )
                node["shape"][node["dimension_names"].index(run.time)] = len(run.sources.slices)
            root["consolidated_metadata"]["metadata"][name] = node
            self.fixed[key] = json.dumps(node).encode()
        self.fixed[ROOT] = json.dumps(root).encode()
        return [key for key in theirs if key not in self.fixed]


def _renamed(key: str, naming: str) -> str:
    """A chunk's usual key, under a naming. Metadata keep theirs."""
    name, *parts = key.split("/")
    return key if key.endswith(ROOT) else _key(name, parts[1:], naming)


def _key(name: str, place: list[str], naming: str = USUAL) -> str:
    """That of a variable's chunk, given its number along each dim."""
    return "/".join([name, "c", *place] if naming == USUAL else [name, ".".join(place) or "0"])


def naming_of(root: bytes) -> str:
    """That of the result whose root metadata these are."""
    nodes = (json.loads(root).get("consolidated_metadata") or {}).get("metadata", {})
    return str(nodes.get("status", {}).get("chunk_key_encoding", {}).get("name", USUAL))


def check_extends(earlier: Sources, run: Run, name: str) -> None:
    now = run.sources
    if changes := earlier.changes(now):
        raise VelinvError(
            f"{name} was made with other settings: {'; '.join(changes)}. Repeat its command with "
            "--append, or replace it with --overwrite."
        )
    lost = [label for label in earlier.slices if label not in now.slices]
    if lost := [label for label in lost if label not in run.relabelled]:
        raise VelinvError(
            f"{name} has the time {lost[0]}, which the input lacks, and appending would lose it. "
            "Pass the whole record, with the --every, --forecast and --time that it was made with."
        )


def still_holding(
    run: Run, earlier: Sources, chunks: Chunks, there: Collection[str]
) -> dict[Index, Index]:
    """The slices that need no solving, each with its index in the earlier store.

    Their sources are as they were, and all their chunks are among the keys that are `there`.
    """
    places, labels = {label: k for k, label in enumerate(earlier.slices)}, list(run.sources.slices)
    dims, kept = run.result.variables["status"].dims, {}
    stored = {name for name in chunks.names if f"{name}/{ROOT}" in there}
    for index in run.windows if earlier.settings == run.sources.settings else ():
        label = labels[run.position(index)]
        if earlier.slices.get(label) == run.sources.slices[label]:
            old = tuple(
                places[label] if dim == run.time else k for dim, k in zip(dims, index, strict=True)
            )
            if all(key in there for key in chunks.keys(old) if key.split("/")[0] in stored):
                kept[index] = old
    return kept


def unsolved(run: Run, kept: Collection[Index], name: str) -> list[Index]:
    """The slices that are not `kept`."""
    wanted = [index for index in run.windows if index not in kept]
    labels = list(run.sources.slices)
    if lost := [k for index in wanted if (k := labels[run.position(index)]) in run.frozen]:
        raise NeedsOldImages(
            f"{name} has lost part of the time {lost[0]}, and the images "
            "behind it are gone. Put them back, or start another store."
        )
    return wanted


def _named(key: str, content: bytes, naming: str) -> bytes:
    """Metadata that say how their chunks are named."""
    if naming == USUAL or not key.endswith(ROOT):
        return content
    node = json.loads(content)
    for each in (node, *(node.get("consolidated_metadata") or {}).get("metadata", {}).values()):
        if "chunk_key_encoding" in each:
            each["chunk_key_encoding"] = {"name": naming, "configuration": {"separator": "."}}
    return json.dumps(node).encode()
