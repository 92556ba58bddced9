"""Replacing or extending a zarr result in the cloud, where nothing can be linked or renamed.

A new image changes the slices before it too, and a reader must never see some of each result. So
the store holds its chunks under two namings. The root metadata, which are one object, point to one
of them. A run brings the other up to date, and then writes the root:

    naming in use     u/c/0/0/0  u/c/1/0/0  u/c/2/0/0              <- zarr.json, up to the end
    spare naming      u/0.0.0    u/1.0.0    u/2.0.0    u/3.0.0     <- zarr.json, by the last write
                      (holds)    (solved)   (solved)   (solved)

Each naming has a ledger of the sources of the slices that it holds in full. A slice is struck from
the ledger before any of its chunks is written, so a run can be killed at any write and repeated.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._errors import VelinvError
from .batches import Index, solve, writing
from .chunks import SPARE, USUAL, Chunks, Run, naming_of, still_holding
from .sources import Sources
from .targets import ROOT, Target

# Inside an array, where zarr does not look.
LEDGERS = {USUAL: "status/velinv-sources.json", SPARE: "status/velinv-sources-spare.json"}


def ledger_in_use(target: Target) -> Target:
    root = target / ROOT
    return target / LEDGERS[naming_of(root.read()) if root.exists() else USUAL]


def update(run: Run, target: Target, earlier: Sources | None) -> int:
    """Write a run over a finished store, and return the slices that were solved.

    Those that the `earlier` result has are copied, if the spare naming lacks them.
    """
    there = set(target.keys())
    old = Chunks(run.result, naming_of((target / ROOT).read()) if ROOT in there else SPARE)
    new = Chunks(run.result, SPARE if old.naming == USUAL else USUAL)
    if earlier is not None:
        new.keep_others(run, earlier, lambda key: (target / key).read(), there)
    kept = {} if earlier is None else still_holding(run, earlier, old, there)
    solved = bring_up(run, target, new, old, kept, there)
    with writing(target.name):
        for key in sorted(new.fixed, key=lambda key: (key.endswith(ROOT), key == ROOT)):
            if key not in there or key.endswith(ROOT) or (target / key).read() != new.fixed[key]:
                (target / key).write(new.fixed[key])
        if earlier is None:
            ours = {key for index in run.windows for key in new.keys(index)}
            for key in sorted(there - {*ours, *new.fixed, LEDGERS[new.naming]}, reverse=True):
                target.files.rm_file((target / key).path)
    return solved


def bring_up(
    run: Run, target: Target, new: Chunks, old: Chunks, kept: dict[Index, Index], there: set[str]
) -> int:
    """Give the spare naming every slice: as it has it, copied from `old`, or solved."""
    ledger, labels = target / LEDGERS[new.naming], list(run.sources.slices)
    held = {}
    if LEDGERS[new.naming] in there:
        held = still_holding(run, Sources.parse(ledger.read()), new, there)
    lacking = {index for index in run.windows if held.get(index) != index}

    def record(done: list[Index]) -> None:
        lacking.difference_update(done)
        struck = dict.fromkeys((labels[run.position(index)] for index in lacking), "")
        ledger.write(replace(run.sources, slices=run.sources.slices | struck).encode())

    wanted = [index for index in run.windows if index in lacking and index not in kept]
    with writing(target.name):
        record([])
        copied = sorted(lacking & set(kept))
        for key, source in new.carried(old, {index: kept[index] for index in copied}, there):
            (target / key).take(target, source)
        if copied:
            record(copied)

    def write(name: str, where: tuple[slice, ...], values: np.ndarray) -> None:
        key, content = new.encoded(name, where, values)
        (target / key).write(content)

    solve(run.result, wanted, run.windows, run.threads, run.quiet, target.name, write, record)
    check_written(run, new, set(target.keys()), target.name)
    return len(wanted)


def check_written(
    run: Run, chunks: Chunks, there: set[str], name: str, others: Iterable[str] = ()
) -> None:
    slices = (key for index in run.windows for key in chunks.keys(index))
    if not there.issuperset(others) or not there.issuperset(slices):
        raise VelinvError(f"Some of what was written to {name} has gone. Run the command again.")
