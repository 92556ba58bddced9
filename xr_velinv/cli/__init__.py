"""The `xr-velinv` command: a thin layer on the accessor."""

import sys
import warnings
from typing import Any

from .._errors import VelinvError, VelinvWarning
from .arguments import parser


def main(argv: list[str] | None = None) -> int:
    """Run a command. A user's error is one line, and the exit status 1."""
    arguments = parser().parse_args(argv)
    from . import commands

    said: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, VelinvWarning) and str(message) not in said:
            said.add(str(message))
            print(f"xr-velinv: warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", VelinvWarning)
            warnings.showwarning = show
            getattr(commands, arguments.command)(arguments)
    except (VelinvError, OSError, ImportError, MemoryError) as error:
        print("xr-velinv: error:", *str(error).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xr-velinv: interrupted. A run to zarr resumes when it is repeated.", file=sys.stderr)
        return 130
    return 0
