"""`transport` and `kinematics`: what each map of any Dataset's velocity gives by itself."""

from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.fields.optional_maps import read_map
from ..inputs.fields.regridding import extent
from ..numerics.lagrangian import deformation, sections
from ..outputs.variables import attributes
from .sampling import Flow, polyline

_POINTS_IN_A_CELL = 4


def transport(ds: xr.Dataset, points: Any, depth: Any) -> xr.DataArray:
    flow = Flow.read(ds, "The flow", None)
    grid, (u, v) = flow.grid, flow.whole_maps()
    xi, eta = polyline(grid, points, 1000)
    if np.isnan(xi).any():
        raise VelinvError(
            f"The section leaves the flow's map, which spans {extent(grid)}. Shorten it."
        )
    cells = np.hypot(*sections.steps(xi, eta, grid.geometry)).sum()
    if not cells:
        raise VelinvError("A section needs two different points, as in [(x0, y0), (x1, y1)].")
    xi, eta = polyline(grid, points, int(_POINTS_IN_A_CELL * cells) + 50 * len(points))
    if depth is None and "velinv_bathymetry" in ds.attrs and "bathymetry" in ds:
        depth = "bathymetry"
    if depth is not None:
        layer = read_map(ds, depth, "depth", flow.template, "m").variable
        order = dict(zip(grid.layout.dims, grid.layout.orders, strict=True))
        layer = layer.isel(order, missing_dims="ignore")
        u, v = (
            each.copy(data=(each.variable * layer).transpose(*each.dims).data) for each in (u, v)
        )
    through = xr.apply_ufunc(
        lambda u, v: sections.transport(u, v, xi, eta, grid.geometry),
        u,
        v,
        input_core_dims=[grid.layout.dims] * 2,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=True,
    )
    unit = {} if depth is None else {"units": "m3 s-1"}
    through.attrs = attributes("transport", float, grid.frame) | unit
    return through.rename("transport")


def kinematics(ds: xr.Dataset) -> xr.Dataset:
    flow, names = Flow.read(ds, "The flow", None), deformation.KINEMATICS
    dims = flow.grid.layout.dims
    maps = xr.apply_ufunc(
        lambda u, v: deformation.kinematics(u, v, flow.grid.geometry),
        *flow.whole_maps(),
        input_core_dims=[dims] * 2,
        output_core_dims=[dims] * len(names),
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(names),
        keep_attrs=True,
    )
    out = flow.on_own_grid(dict(zip(names, maps, strict=True)))
    out["divergence"].attrs["long_name"] = "horizontal divergence of the velocity"
    for name in ("vorticity", "divergence"):
        del out[name].attrs["comment"]  # It speaks of an inversion's own errors.
    return out
