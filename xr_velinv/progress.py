"""A progress bar that moves with the work. Nearly all of that is in the windows' fits."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask.callbacks import Callback
from tqdm import tqdm

from .numerics import work

# What the names of the tasks start with.
WINDOW, SLICE = "velinv-window", "velinv-slice"
_WINDOW_COST = 0.9  # The windows' share of the whole, if there are any.
_FORMAT = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Bar:
    """Counts finished slices and windows, and the share that each running window reports."""

    def __init__(self, meter: tqdm) -> None:
        self._meter, self._lock = meter, threading.Lock()
        self._worth, self._done = {SLICE: 0.0, WINDOW: 0.0}, 0.0
        self._running: dict[int, float] = {}

    def expect(self, slices: int, windows: int) -> None:
        share = _WINDOW_COST * bool(windows)
        self._worth = {SLICE: (1 - share) / max(slices, 1), WINDOW: share / max(windows, 1)}

    def finished(self, slices: int, windows: int) -> None:
        with self._lock:
            self._done += slices * self._worth[SLICE] + windows * self._worth[WINDOW]
            now = min(self._done + sum(self._running.values()) * self._worth[WINDOW], 1.0)
            self._meter.update(max(now - self._meter.n, 0.0))

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follow the tasks that local threads run."""

        def reported(share: float) -> None:
            with self._lock:
                self._running[threading.get_ident()] = share
            self.finished(0, 0)

        def ended(key: Any, result: Any, graph: Any, state: Any, worker: int) -> None:
            name = str(key[0])
            with self._lock:
                self._running.pop(worker if name.startswith(WINDOW) else 0, None)
            self.finished(name.startswith(SLICE), name.startswith(WINDOW))

        if self._meter.disable:
            yield
            return
        with Callback(posttask=ended), work.listening(reported):
            yield


@contextmanager
def shown(quiet: bool = False) -> Iterator[Bar]:
    """In a terminal or a notebook, after three seconds, unless `quiet` or TQDM_DISABLE is set."""
    off = quiet or os.environ.get("TQDM_DISABLE", "0").lower() not in ("", "0", "false")
    notebook = type(sys.stderr).__module__.startswith("ipykernel")
    settings: dict[str, Any] = {"delay": 3, "leave": False, "smoothing": 0, "miniters": 0}
    with tqdm(
        total=1.0, bar_format=_FORMAT, disable=off or (False if notebook else None), **settings
    ) as meter:
        yield Bar(meter)
