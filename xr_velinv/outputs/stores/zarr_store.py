"""A zarr result that can be resumed, replaced and extended, and that never opens half written.

A store lacks its root metadata until every chunk is known to be there. Meanwhile a progress file
holds the run's fingerprint and the number of slices that are done. A finished store is never
written to on a disk: its successor is built beside it, with links to the chunks that still hold,
and the two change places at the end. In the cloud, `in_place` does that job.
"""

import json
import os

import numpy as np

from ..._errors import VelinvError
from . import in_place
from .batches import Index, solve, writing
from .chunks import SPARE, USUAL, Chunks, Run, check_extends, naming_of, still_holding, unsolved
from .sources import Sources
from .targets import PROGRESS, RETIRED, ROOT, SUCCESSOR, Target

# Slices from which a successor takes the naming that has no folders. Making and removing three
# folders for each kept chunk would cost more than solving a morning's images.
_LONG_RECORD = 64


def recover(target: Target) -> None:
    """Finish an exchange of stores that was cut off."""
    new = target.beside(SUCCESSOR)
    whole = (new / ROOT).exists() and not (new / PROGRESS).exists()
    if whole and in_place.ledger_in_use(new).exists():
        _exchange(new, target)
    elif (target / ROOT).exists():
        target.beside(RETIRED).remove()
    if (target / ROOT).exists() and (target / PROGRESS).exists():
        target.files.rm_file((target / PROGRESS).path)


def earlier_sources(target: Target) -> Sources | None:
    """What a finished store was made from; None if there is no such store yet.

    Any paths and URLs that version 0.3 left in it are scrubbed at once.
    """
    if not target.exists() or (target / PROGRESS).exists() or target.is_blank():
        return None
    for ledger in (target / key for key in in_place.LEDGERS.values()):
        if ledger.exists() and (scrubbed := Sources.parse(held := ledger.read()).encode()) != held:
            ledger.write(scrubbed)
    ledger = in_place.ledger_in_use(target)
    return Sources.recorded(ledger.read() if ledger.exists() else None, target.name)


def write_zarr(run: Run, target: Target) -> int:
    """Write on from where a run with the same sources stopped, and return the slices solved."""
    earlier, there = run.earlier, set(target.keys())
    finished = target.exists() and PROGRESS not in there and not there <= {f"{PROGRESS}.new"}
    extended = earlier is not None and ROOT in there
    old, kept = Chunks(run.result, naming_of((target / ROOT).read()) if extended else USUAL), {}
    if earlier is not None:
        check_extends(earlier, run, target.name)
        kept = still_holding(run, earlier, old, there)
        if earlier == run.sources and len(kept) == len(run.windows) and there >= set(old.fixed):
            return 0
    wanted = unsolved(run, kept, target.name)
    if finished and not target.is_local:
        return in_place.update(run, target, earlier)
    naming = SPARE if len(kept) >= _LONG_RECORD else USUAL
    chunks = old if naming == old.naming else Chunks(run.result, naming)
    links = dict(chunks.carried(old, kept, there))
    if earlier is not None and ROOT in there:
        theirs = chunks.keep_others(run, earlier, lambda key: (target / key).read(), there)
        links |= {key: key for key in theirs}
    store = target.beside(SUCCESSOR) if finished else target
    _build(run, chunks, store, wanted, links, target)
    if finished:
        with writing(target.name):
            _exchange(store, target)
    elif run.mode == "append" and not target.is_local:  # So that the next need copy nothing.
        same = {index: index for index in run.windows}
        in_place.bring_up(run, target, Chunks(run.result, SPARE), chunks, same, set(target.keys()))
    return len(wanted)


def _build(
    run: Run,
    chunks: Chunks,
    store: Target,
    wanted: list[Index],
    links: dict[str, str | bytes],
    target: Target,
) -> None:
    """A whole store, of the `wanted` slices and of `links` to what the `target` has."""
    sources, done = run.sources, _resumed(store, run.sources, run.mode, store != target)
    begun, ledger = bool(done), in_place.LEDGERS[chunks.naming]

    def record(batch: list[Index]) -> None:
        nonlocal done
        done += len(batch)
        state = {"fingerprint": sources.fingerprint, "settings": sources.settings, "done": done}
        (store / PROGRESS).write(json.dumps(state).encode())

    def begin() -> None:
        """Not before the first chunk is solved: bad input must fail before anything is made."""
        nonlocal begun
        if begun:
            return
        begun = True
        record([])
        for key in set(store.keys()) - {PROGRESS}:
            store.files.rm_file((store / key).path)
        for key, content in (chunks.fixed | {ledger: sources.encode()}).items():
            if key != ROOT:
                (store / key).write(content)

    def write(name: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        begin()
        key, content = chunks.encoded(name, where, values)
        (store / key).write(content)

    solve(run.result, wanted[done:], run.windows, run.threads, run.quiet, store.name, write, record)
    with writing(store.name):
        begin()
        for key, source in links.items():
            (store / key).take(target, source)
        try:
            there, fixed = set(store.keys()), set(chunks.fixed) - {ROOT}
            in_place.check_written(run, chunks, there, store.name, fixed)
        except VelinvError:
            done = 0
            record([])
            raise
        (store / ROOT).write(chunks.fixed[ROOT])
        store.files.rm_file((store / PROGRESS).path)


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
    old = target.beside(RETIRED)
    if target.exists():
        old.remove()
        os.rename(target.path, old.path)
    os.rename(new.path, target.path)
    old.remove()
