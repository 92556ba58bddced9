"""Recover 2-D ocean velocity from maps of a tracer. Importing this registers `ds.velinv`."""

from . import datasets
from ._errors import VelinvError, VelinvWarning
from ._version import __version__
from .accessor import VelinvAccessor
from .fit import Fit
from .maps import open_maps
from .observations import open_observations

__all__ = [
    "Fit",
    "VelinvAccessor",
    "VelinvError",
    "VelinvWarning",
    "__version__",
    "datasets",
    "open_maps",
    "open_observations",
]
