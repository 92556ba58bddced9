"""A result in an icechunk repository, with one commit for each run.

Icechunk makes the change whole or not at all, and shares the chunks that stay. The result's
sources are the attribute of a group of their own, since the history of commits may be expired.
"""

import json
from typing import Any

import numpy as np
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from ..._errors import VelinvError
from ...inputs.files.repositories import BRANCH, open_repository
from .batches import solve, writing
from .chunks import Chunks, Run, check_extends, still_holding, unsolved
from .sources import Sources
from .targets import ROOT, Target

_SOURCES, _LEDGER = "velinv_sources", f"velinv/{ROOT}"


def earlier_sources(target: Target, mode: str) -> Sources | None:
    """What the result in a repository was made from. Without `mode`'s leave, one is refused."""
    repository = open_repository(target.url) if target.exists() and target.keys() else None
    if repository is None or not _keys(repository.readonly_session(BRANCH).store):
        return None
    if mode == "create":
        raise VelinvError(f"{target.name} holds a result. Pass --append or --overwrite.")
    ledger = sync(
        repository.readonly_session(BRANCH).store.get(_LEDGER, default_buffer_prototype())
    )
    commits = (each.metadata or {} for each in repository.ancestry(branch=BRANCH))  # Version 0.2's.
    holders = [json.loads(ledger.to_bytes())["attributes"]] if ledger else commits
    text = next((each[_SOURCES] for each in holders if _SOURCES in each), None)
    if mode == "append" and text is None:
        raise VelinvError(f"{target.name} holds no result to extend. Choose another repository.")
    return Sources.parse(text.encode()) if text and mode == "append" else None


def write_repository(run: Run, target: Target) -> int:
    """Commit a run, unless nothing has changed, and return the slices that were solved."""
    import icechunk

    earlier = earlier_sources(target, run.mode)
    chunks = Chunks(run.result)
    prototype = default_buffer_prototype()
    repository = open_repository(target.url, create=True)
    before, session = repository.readonly_session(BRANCH).store, repository.writable_session(BRANCH)

    def read(key: str) -> bytes:
        return bytes(sync(before.get(key, prototype)).to_bytes())

    def put(key: str, content: bytes) -> None:
        sync(session.store.set(key, prototype.buffer.from_bytes(content)))

    def write(name: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        put(*chunks.encoded(name, where, values))

    kept = {}
    if earlier is not None:
        check_extends(earlier, run, target.name)
        there = _keys(before) - {_LEDGER}
        kept = still_holding(run, earlier, chunks, there)
        if earlier == run.sources and len(kept) == len(run.windows):
            return 0
        chunks.keep_others(run, earlier, read, there)
    wanted = unsolved(run, kept, target.name)
    try:
        with writing(target.name):
            if earlier is None:
                sync(session.store.clear())
            for key in sorted(chunks.fixed, key=lambda key: (key != ROOT, not key.endswith(ROOT))):
                put(key, chunks.fixed[key])
            group = {"zarr_format": 3, "node_type": "group"}
            attributes = {_SOURCES: run.sources.encode().decode()}
            put(_LEDGER, json.dumps(group | {"attributes": attributes}).encode())
            for index, old in kept.items():
                for source, key in zip(chunks.keys(old), chunks.keys(index), strict=True):
                    if source != key:
                        put(key, read(source))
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

    return sync(listed())
