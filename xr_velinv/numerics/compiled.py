"""The one way that hot loops are compiled."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN keeps its meaning: it marks missing data.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # None is passed to C, and each would take time to compile.
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


class _Notice(event.Listener):
    """Says why a first call is slow. Kernels that load from the cache raise no such event."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not _Notice.given and module.startswith("xr_velinv."):
            _Notice.given = True
            print(
                "xr_velinv is compiling its kernels, which it does once: up to a minute.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _fingerprint() -> str:
    """Of the whole package's source."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Cache(FunctionCache):
    """numba's cache on disk, made safe to rely on.

    numba looks only at a kernel's own file, so after an upgrade it could keep old code from
    another. And a cache that is full or damaged should cost time, and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _fingerprint()

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)


def compiled(function: _Function) -> _Function:
    """Compile serially, free of the GIL, and cached wherever a cache can be written."""
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # Both the install and the home folder are read-only.
        kernel._cache = _Cache(function)
    return cast(_Function, kernel)
