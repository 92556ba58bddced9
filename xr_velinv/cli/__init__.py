"""The `xr-velinv` command: a thin layer on the accessor."""

import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import VelinvError, VelinvWarning, cloud_errors
from .._privacy import public
from .arguments import parsed


def main(argv: list[str] | None = None) -> int:
    """Run a command. A user's error is one line, and the exit status 1."""
    arguments = parsed(sys.argv[1:] if argv is None else argv)
    from . import commands

    said: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, VelinvWarning) and str(message) not in said:
            said.add(str(message))
            print(f"xr-velinv: warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _terminating_as_interrupt(), cloud_errors():
            warnings.simplefilter("always", VelinvWarning)
            warnings.showwarning = show
            getattr(commands, arguments.command)(arguments)
    except (VelinvError, OSError, ImportError, MemoryError) as error:
        message = public(str(error) or type(error).__name__)
        print("xr-velinv: error:", *message.split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print("xr-velinv: interrupted. A run to zarr resumes when it is repeated.", file=sys.stderr)
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    finally:
        gc.collect()  # Closes the input files, which a caller in this process may want to replace.
    return 0


@contextmanager
def _terminating_as_interrupt() -> Iterator[None]:
    """A batch system's SIGTERM then cleans up as Ctrl-C does."""

    def interrupt(number: int, _: Any) -> None:
        raise KeyboardInterrupt(number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
