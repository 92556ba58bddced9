"""A result in an icechunk repository, with one commit for each run.

Icechunk makes the change whole or not at all, and shares the chunks that stay. The result's
sources are the attribute of a group of their own, since the history of commits may be expired.
"""

import asyncio
import json
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype

from ..._errors import VelinvError
from ...inputs.files.repositories import BRANCH, open_repository
from .batches import solve, writing
from .chunks import Chunks, Run, check_extends, still_holding, unsolved
from .sources import Sources
from .targets import ROOT, Target

_SOURCES, _GROUP, _LEDGER = "velinv_sources", "velinv", f"velinv/{ROOT}"


def earlier_sources(target: Target, mode: str) -> Sources | None:
    """What the result in a repository was made from. Without `mode`'s leave, one is refused."""
    repository = open_repository(target.url) if target.exists() and target.keys() else None
    if repository is None or not _keys(repository.readonly_session(BRANCH).store):
        return None
    if mode == "create":
        raise VelinvError(f"{target.name} holds a result. Pass --append or --overwrite.")
    if mode != "append":
        return None
    session = repository.writable_session(BRANCH)
    group = zarr.open_group(session.store).get(_GROUP)
    held = None if group is None else str(group.attrs[_SOURCES]).encode()
    sources = Sources.recorded(held, target.name)
    if group is not None and sources.encode() != held:
        group.attrs[_SOURCES] = sources.encode().decode()
        session.commit("xr-velinv: the paths and URLs of the inputs are scrubbed")
    return sources


def write_repository(run: Run, target: Target) -> int:
    """Commit a run, unless nothing has changed, and return the slices that were solved."""
    import icechunk

    earlier, chunks = run.earlier, Chunks(run.result)
    prototype = default_buffer_prototype()
    repository = open_repository(target.url, create=True)
    before, session = repository.readonly_session(BRANCH).store, repository.writable_session(BRANCH)

    def read(key: str) -> bytes:
        return bytes(_finished(before.get(key, prototype)).to_bytes())

    def put(key: str, content: bytes) -> None:
        _finished(session.store.set(key, prototype.buffer.from_bytes(content)))

    def write(name: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        put(*chunks.encoded(name, where, values))

    kept, there = {}, _keys(before) - {_LEDGER}
    if earlier is not None:
        check_extends(earlier, run, target.name)
        kept = still_holding(run, earlier, chunks, there)
        if earlier == run.sources and len(kept) == len(run.windows):
            return 0
        chunks.keep_others(run, earlier, read, there)
    wanted = unsolved(run, kept, target.name)
    try:
        with writing(target.name):
            if earlier is None:
                _finished(session.store.clear())
            for key in sorted(chunks.fixed, key=lambda key: (key != ROOT, not key.endswith(ROOT))):
                put(key, chunks.fixed[key])
            group = {"zarr_format": 3, "node_type": "group"}
            attributes = {_SOURCES: run.sources.encode().decode()}
            put(_LEDGER, json.dumps(group | {"attributes": attributes}).encode())
            for key, source in chunks.carried(chunks, kept, there):
                if source != key:
                    put(key, source if isinstance(source, bytes) else read(source))
        solve(run.result, wanted, run.windows, run.threads, run.quiet, target.name, write)
        message = f"xr-velinv: {len(wanted)} of {len(run.windows)} slices solved"
        session.commit(message)
    except (icechunk.IcechunkError, icechunk.ConflictError) as error:
        raise VelinvError(
            f"{target.name} could not be written ({str(error).strip().splitlines()[0]}). It is as "
            "it was: run the command again."
        ) from error
    return len(wanted)


def _keys(store: Any) -> set[str]:
    async def listed() -> set[str]:
        return {key async for key in store.list()}

    return _finished(listed())


def _finished(call: Coroutine[Any, Any, Any]) -> Any:
    """The outcome of a store's call. It runs in a thread of its own, since Jupyter's has a loop."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, call).result()
