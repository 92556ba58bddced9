"""`transport` and `kinematics`: what each map of any Dataset's velocity gives by itself."""

from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.fields.optional_maps import read_map
from ..inputs.fields.regridding import extent
from ..inputs.limits import check_bytes
from ..numerics.geometry import Array
from ..numerics.lagrangian import deformation, sections
from ..outputs.variables import attributes
from .sampling import Flow, polyline

_BYTES_A_CORNER = 2000


def transport(ds: xr.Dataset, points: Any, depth: Any) -> xr.DataArray:
    flow = Flow.read(ds, "The flow", None)
    grid, (u, v) = flow.grid, flow.whole_maps()
    check_bytes(_BYTES_A_CORNER * np.size(points) / 2, "The section", "Give it fewer corners.")
    xi, eta = polyline(grid, points)
    if np.isnan(xi).any():
        raise VelinvError(
            f"The section leaves the flow's map, which spans {extent(grid)}. Shorten it."
        )
    if not sections.steps(xi, eta, grid.geometry).any():
        raise VelinvError("A section needs two different points, as in [(x0, y0), (x1, y1)].")
    if depth is None and "velinv_bathymetry" in ds.attrs and "bathymetry" in ds:
        depth = "bathymetry"
    layer = read_map(ds, 1 if depth is None else depth, "depth", flow.template, "m").variable
    order = dict(zip(grid.layout.dims, grid.layout.orders, strict=True))
    layer = layer.isel(order, missing_dims="ignore")
    layer = layer.set_dims(dict(layer.sizes) | {dim: u.sizes[dim] for dim in order})
    section = sections.Section(xi, eta, grid.geometry)

    def of_one_map(u: Array, v: Array, land: Array, layer: Array) -> float:
        if ((layer < 0) & np.isfinite(u))[section.cells].any():
            raise VelinvError(
                "depth is negative on the section. It is positive down: for an elevation, pass "
                "-elevation, or set its attribute 'positive' to 'up'."
            )
        return section.transport(u * layer.clip(0), v * layer.clip(0), land | (layer <= 0))

    through = xr.apply_ufunc(
        of_one_map,
        u,
        v,
        flow.land,
        layer,
        input_core_dims=[grid.layout.dims] * 4,
        vectorize=True,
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
        lambda u, v: deformation.kinematics(u, v, flow.grid.geometry, ~flow.grid.broken),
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
