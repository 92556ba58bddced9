"""The package's exception and warning."""

import warnings


class VelinvError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class VelinvWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `VelinvWarning`."""
    warnings.warn(message, VelinvWarning, stacklevel=2)
