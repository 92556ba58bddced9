"""The choice between the two methods."""

from typing import Any

import xarray as xr

from .._errors import VelinvError
from ..inputs.options import Options, whole_number


def fill(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    from .variational import on_grid

    if options.method != "variational":
        raise VelinvError(
            "fill advects the tracer by the variational method's flow. Leave out method."
        )
    return on_grid(ds, seed_curve, options, fill=True)


def ensemble(
    ds: xr.Dataset, seed_curve: Any, options: Options, n: Any, seed: Any, fill: bool = False
) -> xr.Dataset:
    from .variational import Members, on_grid

    if options.method != "variational":
        raise VelinvError("ensemble draws from the variational method's errors. Leave out method.")
    members = Members(whole_number("n", n, 1), whole_number("seed", seed, 0))
    return on_grid(ds, seed_curve, options, fill, members)


def invert(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    if options.method == "characteristics":
        from .characteristics import on_grid
    else:
        from .variational import on_grid
    return on_grid(ds, seed_curve, options)
