"""The windows that have been solved for a kept fit, so that a further answer only reads them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..numerics.variational.solve import FittedWindow

MOST_WINDOWS = 4  # Each holds its covariance, so a long record's cannot all be kept.


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    solved: FittedWindow | None = None


class KeptWindows:
    """Those that were used last. A copy in another process starts empty, and solves for itself."""

    def __init__(self) -> None:
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptWindows, ()

    @contextmanager
    def held(self, key: Hashable, solve: Callable[[], FittedWindow]) -> Iterator[FittedWindow]:
        """A window, for one thread at a time. It is solved if it is not here."""
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
            while len(self._slots) > MOST_WINDOWS:
                self._slots.popitem(last=False)
        with slot.lock:
            slot.solved = slot.solved or solve()
            yield slot.solved
