"""The choice between the two methods."""

from typing import Any

import xarray as xr

from ..inputs.options import Options


def invert(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    if options.method == "characteristics":
        from .characteristics import on_grid
    else:
        from .variational import on_grid
    return on_grid(ds, seed_curve, options)
