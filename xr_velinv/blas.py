"""Holding BLAS to one thread while any task runs, since dask already has a thread per core."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _Keeper(threading.Thread):
    """Holds a process-wide limit, which only the thread that set it may lift."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.holding = threading.Event()
        self.released = threading.Event()
        self.libraries = _libraries()
        self.start()
        self.holding.wait()

    def run(self) -> None:
        try:
            with self.libraries.limit(limits=1, user_api="blas"):
                self.holding.set()
                self.released.wait()
        finally:
            self.holding.set()


_lock = threading.Lock()
_users: list[_Keeper] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        _users.append(_users[0] if _users else _Keeper())
    try:
        with _libraries().limit(limits=1, user_api="blas"):  # For a BLAS whose limit is per thread.
            yield
    finally:
        with _lock:
            keeper = _users.pop()
            if not _users:
                keeper.released.set()
                keeper.join()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, for the controller to find)

    return ThreadpoolController()
