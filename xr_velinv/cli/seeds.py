"""Instrument files, read as the command line's flags say."""

from argparse import Namespace

import xarray as xr

from ..observations import open_observations
from .arguments import SEED_OPTIONS


def open_seeds(sources: list[str], arguments: Namespace) -> xr.Dataset:
    given = {name: getattr(arguments, f"seeds_{name}") for name in SEED_OPTIONS}
    return open_observations(
        sources, **{k: value for k, value in given.items() if value is not None}
    )
