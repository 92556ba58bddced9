"""How far a long fit has come, for whoever is listening, such as a progress bar."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[float], None]] = []
_thread = threading.local()  # Its `span`: the part of the whole that the work in hand stands for.


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """The listener is called from the working thread, with the share of its task that is done."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def stages(count: int) -> Iterator[int]:
    """Count through some stages of equal cost. A stage may have stages of its own."""
    start, size = outer = getattr(_thread, "span", (0.0, 1.0))
    try:
        for k in range(count):
            _thread.span = start, size / count
            yield k
            start += size / count
            for listener in list(_listeners):
                listener(start)
    finally:
        _thread.span = outer
