"""The one way that hot loops are compiled."""

import sys
from collections.abc import Callable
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
        if not _Notice.given and started.data["dispatcher"].py_func.__module__.startswith(
            "xr_velinv."
        ):
            _Notice.given = True
            print(
                "xr_velinv is compiling its kernels, which it does once: up to half a minute.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: _Function) -> _Function:
    """Compile serially, free of the GIL, and cached wherever a cache can be written."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Both the install and the home folder are read-only.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
