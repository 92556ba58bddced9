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
    """Of every source that a kernel can depend on: those with kernels, and the constants."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    used = (text for text in sources if b"@compiled" in text)
    return hashlib.sha256(
        b"".join([*used, Path(__file__).with_name("constants.py").read_bytes()])
    ).hexdigest()


def _cache_on_disk(kernel: Any) -> None:
    """Give a kernel numba's cache on disk, made safe to rely on.

    numba looks only at a kernel's own file, so after an upgrade it could keep old code from
    another. And a cache that is full or damaged should cost time, and nothing else. numba has no
    public way to say either, so this is the one place that uses its private parts.
    """
    from numba.core.caching import FunctionCache

    store: Any = FunctionCache(kernel.py_func)
    store._cache_file._source_stamp = _fingerprint()

    def forgiving(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            with suppress(OSError, EOFError, UnpicklingError):
                return method(*arguments)

        return call

    store.load_overload, store.save_overload = map(
        forgiving, (store.load_overload, store.save_overload)
    )
    kernel._cache = store


def compiled(function: _Function) -> _Function:
    """Compile serially, free of the GIL, and cached wherever a cache can be written."""
    kernel = numba.njit(**_OPTIONS)(function)
    # No folder can be written to, or a later numba has changed: kernels then compile in each run.
    with suppress(RuntimeError, ImportError, AttributeError):
        _cache_on_disk(kernel)
    return cast(_Function, kernel)
