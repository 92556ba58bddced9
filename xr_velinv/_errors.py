"""The package's exception and warning."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._privacy import public


class VelinvError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""

    def __init__(self, message: str) -> None:
        super().__init__(public(message))


class Elsewhere(VelinvError):
    """Seeds or a background lie off a grid, as they may on some faces of a global one."""


class VelinvWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


def needs(module: str, extra: str, what: str) -> Any:
    """Import a package that is an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise VelinvError(
            f"{what} needs the package {module}. In a clone of xr_velinv, run: "
            f"pip install '.[{extra}]'"
        ) from error


@contextmanager
def cloud_errors() -> Iterator[None]:
    """A bucket's refusals, whose types belong to packages that may not be installed."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("botocore", "aiobotocore", "gcsfs", "google.")):
            raise
        raise VelinvError(
            f"The cloud store refused ({error}). Set your credentials or, for a public bucket on "
            "S3, the environment variable FSSPEC_S3_ANON=true."
        ) from error


def warn(message: str) -> None:
    """Issue a `VelinvWarning`, at the first caller outside the package."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("xr_velinv."):
        frame, level = frame.f_back, level + 1
    warnings.warn(public(message), VelinvWarning, stacklevel=level)
