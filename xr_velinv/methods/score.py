"""A result's error against a known velocity."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._errors import VelinvError
from ..inputs import seeds
from ..inputs.fields import velocity
from ..inputs.grid.metrics import read_grid
from ..inputs.options import whole_number
from ..inputs.tidy import tidy
from ..inputs.time.timeline import find_time, read_timeline
from ..numerics.geometry import Array
from ..numerics.problem import Flag
from .sampling import Flow

_SCORES = {
    "E_u": "L2 norm of the error in u over that of the true u",
    "E_v": "L2 norm of the error in v over that of the true v",
    "E": "L2 norm of the vector error over that of the true velocity",
    "coverage": "share of the water that has a velocity",
}


def score(result: xr.Dataset, truth: xr.Dataset, margin: int) -> xr.Dataset:
    margin = whole_number("margin", margin, 0)
    flow, x, y, geographic = compared(result, truth)
    lines = "characteristic" in result.dims
    core = ["characteristic", "s"] if lines else list(x.dims)
    renamed = dict(zip(flow.grid.layout.dims, ("true_y", "true_x"), strict=True))
    flag = result["flag"] if "flag" in result else xr.zeros_like(result["u"], int)
    ours = [a.reset_coords(drop=True) for a in (result["u"], result["v"], flag, x, y)]
    ours = [a.chunk(dict.fromkeys(core, -1)) if a.chunks else a for a in ours]
    true = [a.reset_coords(drop=True).rename(renamed) for a in flow.whole_maps()]
    extra = [["characteristic"]] * 2 if lines else []
    values = xr.apply_ufunc(
        partial(_along_contours if lines else partial(_on_grid, margin), flow, geographic),
        *ours,
        *(a.drop_vars(a.coords) for a in true),
        input_core_dims=[core] * 5 + [list(renamed.values())] * 2,
        output_core_dims=[[]] * 4 + extra,
        vectorize=True,
        keep_attrs=True,  # The times' units. Older xarrays drop them otherwise.
        dask="parallelized",
        output_dtypes=[float] * (4 + len(extra)),
    )
    out = xr.Dataset()
    for (name, meaning), value in zip(_SCORES.items(), values, strict=False):
        out[name] = value.drop_attrs(deep=False).assign_attrs(long_name=meaning, units="1")
    for name, value in zip("uv", values[4:], strict=False):
        meaning = f"mean error in {name} along the contour, over the true range there"
        value = value.drop_attrs(deep=False)
        out[f"percent_{name}"] = value.assign_attrs(long_name=meaning, units="percent")
    return out


def compared(result: xr.Dataset, truth: Any) -> tuple[Flow, xr.DataArray, xr.DataArray, bool]:
    """The truth at the result's times and levels, and the result's positions on its grid."""
    u = result[velocity.require_velocity(result, "The Dataset to be scored")[0]]
    name, truth = velocity.require_velocity(truth, "truth")[0], tidy(truth)
    true_u = truth[name]
    labels = find_time(result, u, ())
    clock = read_timeline(truth, true_u, ())
    if labels is None and clock.seconds.size > 1:
        raise VelinvError("truth has several times and the result none. Select one of them.")
    for dim in [d for d in true_u.dims[:-2] if d in result.coords and d in truth.coords]:
        if labels is None or dim != labels.name:
            known = truth[dim].values.tolist()
            if not set(np.ravel(result[dim]).tolist()) <= set(known):
                raise VelinvError(
                    f"truth lacks some of the result's {dim!r}. Select the same ones."
                )
            truth = truth.isel({dim: np.vectorize(known.index)(result[dim].values)})
    if labels is not None and clock.dim is not None:
        try:
            clock.select(labels)
        except VelinvError as error:
            raise VelinvError(
                "truth lacks some of the result's times. Match them, as in "
                f"truth.reindex({clock.dim}=result[{labels.name!r}].values, method='nearest')."
            ) from error
    flow = Flow.read(
        truth, "truth", labels, "grid" if u.attrs.get("frame") == "grid" else None, at_points=True
    )
    if "characteristic" in result.dims:
        points = xr.Dataset(
            {k: result[k].variable for k in ("x", "y", "lon", "lat") if k in result}
        )
    else:
        result_grid = read_grid(result, u)
        points = xr.Dataset()
        for keys, pair in (
            ("xy", result_grid.layout.plane),
            (("lon", "lat"), result_grid.layout.sphere),
        ):
            for key, values in zip(keys, np.broadcast_arrays(*pair or ()), strict=False):
                metres = result_grid.layout.metres if key in "xy" else None
                attrs = {"units": "m"} if metres else {}
                points[key] = (
                    result_grid.layout.dims,
                    result_grid.layout.unsort(values) * (metres or 1),
                    attrs,
                )
    if "x" in points and flow.grid.layout.lines is not None and flow.grid.layout.plane is not None:
        points = points[["x", "y"]]
    return flow, *seeds.point_positions(points, flow.grid)


def _norms(fitted: Array, true: Array, scored: Array) -> tuple[float, float, float]:
    error, size = (((a[:, scored]) ** 2).sum(axis=1) for a in (fitted - true, true))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (*np.sqrt(error / size), np.sqrt(error.sum() / size.sum()))


def _on_grid(margin: int, flow: Flow, geographic: bool, *arrays: Array) -> tuple[float, ...]:
    u, v, flag, x, y, true_u, true_v = arrays
    true = flow.at(true_u, true_v, *flow.grid.locate(x, y, geographic))
    water = (flag != Flag.LAND) & np.isfinite(true).all(axis=0)
    if margin:
        water = ndimage.binary_erosion(water, iterations=margin)
    scored = water & np.isfinite(u + v)
    return *_norms(np.array([u, v]), true, scored), scored.sum() / (water.sum() or np.nan)


def _along_contours(flow: Flow, geographic: bool, *arrays: Array) -> tuple[Any, ...]:
    u, v, _, x, y, true_u, true_v = arrays
    xi, eta = flow.grid.locate(x, y, geographic)
    fitted, true = np.array([u, v]), flow.at(true_u, true_v, xi, eta)
    scored = np.isfinite(fitted + true).all(axis=0)
    geometry, water = flow.grid.geometry, np.isfinite(true_u + true_v)
    crossed = np.zeros(geometry.shape, bool)
    crossed[geometry.y.cell(eta[scored]), geometry.x.cell(xi[scored])] = True
    span = true.max(-1, where=scored, initial=-np.inf) - true.min(-1, where=scored, initial=np.inf)
    total = np.abs(fitted - true).sum(-1, where=scored)
    percent = 100 * total / np.where(span > 0, span, np.nan) / np.maximum(scored.sum(-1), 1)
    return (
        *_norms(fitted, true, scored),
        (crossed & water).sum() / (water.sum() or np.nan),
        *percent,
    )
