"""A Dataset's own velocity, staggered or not, decoded and brought to the cells' centres.

A missing value can mean land or a gap, and the two must not be confused: no water crosses land,
while nothing is known of what crosses a gap.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.constants import FASTEST
from ...numerics.geometry import Array, rotate
from ...numerics.problem import Flag
from .. import names, units
from ..grid import models, staggering
from ..grid.metrics import Grid
from ..products.quality import read_quality
from ..time.timeline import find_time
from . import coastline
from .decoding import lazily, map_by_map, screened
from .masks import on_dims_of, read_mask
from .velocity import centre_template, frame_of, require_velocity, same_place

_FILL = 900.0  # From here on a value is a fill, such as -999, even in a flow of nominal units.
_FEW = 0.01  # The share of a map that may be outliers.
_SAMPLES = 8  # Slices of a record that are looked at, to find the cells that never have a value.


class Current(NamedTuple):
    """`u` and `v` in m/s, in the grid's output frame and sorted order, NaN on land and in gaps.

    `land` is true where a NaN means land, and broadcasts against them.
    """

    u: xr.DataArray
    v: xr.DataArray
    land: xr.Variable


def read_velocity(ds: xr.Dataset, grid: Grid, what: str, at_points: bool = False) -> Current:
    """The velocity at the cells' centres. It is lazy if `ds` is.

    Beside the no-slip wall of a B-grid, a cell's mean serves a transport but is no value at its
    centre. So it is left out of a velocity that is to be sampled `at_points`.
    """
    pair, layout = require_velocity(ds, what), grid.layout
    given, eager = [ds[name] for name in pair], not ds[pair[0]].chunks
    ds, name = lazily(_own_flag_as_mask(ds)), pair[0].lower()
    nemo = name in models.NEMO_VELOCITIES or "depthu" in given[0].coords
    nemo |= (
        name in models.NEMO_SURFACE_VELOCITIES
        and bool(models.NEMO_MESH & set(ds.variables))
        and frame_of(given[0]) != "geographic"
    )
    pop = models.POP_CORNER in ds.variables
    staggered = nemo or pop or not same_place(*given)
    frame = frame_of(given[0]) or ("grid" if staggered else "geographic")
    if not staggered and layout.sphere is None and given[0].attrs.get("frame") != "grid":
        frame = "plane"
    # The array axes along which each is half a cell on, though it has the tracer's own dims.
    hidden = [{layout.native_x}, {1 - layout.native_x}] if nemo else [set(), set()]
    if pop and models.POP_CORNER not in layout.coordinates:
        hidden = [{0, 1}, {0, 1}]
    water, trusted, complete = _water(ds, grid, what)
    time = find_time(ds, given[0], tuple(map(str, given[0].dims[-2:])))
    along = time.dims[0] if time is not None and time.ndim else None
    (u, shut_u), (v, shut_v) = (
        _at_centres(
            ds, pair[k], grid, hidden[k], k, water if trusted else None, complete, along, at_points
        )
        for k in (0, 1)
    )
    known = u.notnull() & v.notnull() & ~(shut_u & shut_v)
    known = known & water if water is not None and trusted else known
    if water is not None and not trusted:  # The land is the side that has fewer values.
        water = xr.where(known.where(water).mean() < known.where(~water).mean(), ~water, water)
    land = ~known & ~water if water is not None else xr.Variable((), False)
    if not complete and not staggered:
        judged = read_quality(ds, ds[pair[0]]) is not None
        land = land | ~known & _lasting_land(known, along, grid, judged)
    land = land | shut_u & shut_v
    first, second = (a.where(known).transpose(*known.dims[:-2], *layout.dims) for a in (u, v))
    first, second = rotate(first.data, second.data, grid.turn_from(frame))
    lead = {*known.dims[:-2], "depthu"}
    coords = {k: c.variable for k, c in given[0].coords.items() if set(c.dims) <= lead}
    coords = {"deptht" if k == "depthu" else k: _at_tracers_level(c) for k, c in coords.items()}
    both = xr.Dataset({"u": (known.dims, first), "v": (known.dims, second), "land": land}, coords)
    both = both.compute(scheduler="synchronous") if eager else both
    return Current(both["u"], both["v"], both["land"].variable.transpose(..., *layout.dims))


def _own_flag_as_mask(ds: xr.Dataset) -> xr.Dataset:
    """A result's `flag` says where its land is. Its other values are told by the error bars."""
    if not {"flag", "u_error"} <= set(ds.variables):
        return ds
    water = (ds.variables["flag"] != Flag.LAND).to_base_variable()
    water.attrs = {"standard_name": "sea_binary_mask", "comment": "0: land, 1: sea"}
    return ds.drop_vars(["flag", *names.MASK.find(ds)]).assign(mask=water)


def _water(ds: xr.Dataset, grid: Grid, what: str) -> tuple[xr.Variable | None, bool, bool]:
    """A sorted mask, whether it is sure to be true on water, and whether it has all the land."""
    layout, template = grid.layout, centre_template(ds, what)
    mask = read_mask(ds, None, template, layout)
    if mask is None or not set(layout.dims) <= set(mask[0].dims):
        return None, False, False
    water = mask[0].variable.isel(dict(zip(layout.dims, layout.orders, strict=True)))
    return _at_tracers_level(water).transpose(..., *layout.dims), mask[1].certain, mask[1].complete


def _at_centres(
    ds: xr.Dataset,
    name: str,
    grid: Grid,
    hidden: set[int],
    component: int,
    water: xr.Variable | None,
    complete: bool,
    time: Any,
    at_points: bool,
) -> tuple[xr.Variable, xr.Variable]:
    """One component in m/s at the sorted cells, and where all of a cell's faces for it are closed.

    A closed face carries 0, whatever the file holds there. It is closed if its own mask says so, or
    if it touches land; or, with no `complete` mask, if it never has a value.
    """
    layout, field = grid.layout, screened(ds, name)
    values = field.variable.to_base_variable().astype(float) * units.scale(field, "m/s")
    fastest = FASTEST if layout.sphere else _FILL
    values = map_by_map(partial(_plausible, name=name, fastest=fastest), values)
    for mask in (ds[k] for k in models.FACE_MASKS[component] if k in ds.variables):
        if set(mask.dims[-2:]) <= set(field.dims):
            values = values.where(on_dims_of(ds, mask, field, layout)[0].variable > 0, np.inf)
    dims, on_faces = zip(*(_own_dim(ds, field, dim) for dim in layout.dims), strict=True)
    crossed = [k for k in (0, 1) if on_faces[k] or k in hidden and dims[k] == layout.dims[k]]
    if crossed and not complete and not (at_points and len(crossed) == 2):
        values = values.where(
            values.notnull() | _sampled(values.notnull(), time).any("sample"), np.inf
        )
    absent: Any = False  # The outer faces that a file does not store.
    for axis, (dim, line) in enumerate(zip(dims, grid.geometry.axes, strict=True)):
        if axis in crossed:
            index = staggering.face_index(ds, layout, axis, dim)
            values = staggering.at_edges(values, dim, index, line)
            absent = xr.Variable(layout.dims[axis], index < 0) | absent
        elif (np.diff(layout.orders[axis]) != 1).any():
            values = values.isel({dim: layout.orders[axis]})
    values = values.transpose(..., *dims)
    values = _at_tracers_level(xr.Variable((*values.dims[:-2], *layout.dims), values.data))
    closed = np.isinf(values)  # As closed faces were marked above.
    if crossed and water is not None:
        for axis in crossed:
            dim = layout.dims[axis]
            water = water.pad({dim: 1}, "wrap" if grid.geometry.axes[axis].periodic else "edge")
            water = water.isel({dim: slice(1, None)}) & water.isel({dim: slice(-1)})
        closed = closed | ~water
    shut: Any = (closed | absent) * 1.0
    values = values.where(~closed, 0.0)
    for axis in crossed:
        values, shut = (staggering.to_centres(a, layout.dims[axis]) for a in (values, shut))
    if crossed and complete and water is not None:  # A pond of one cell is still water.
        return values, xr.Variable((), False)
    return values, shut == 1


def _plausible(values: Array, name: str, fastest: float) -> Array:
    """A map with NaN for fill values and wild outliers. One too fast all over is refused."""
    speeds = np.abs(values[np.abs(values) < _FILL])
    beyond = speeds[speeds > fastest]
    is_a_fill = 0 < len(beyond) < len(speeds) and not np.ptp(beyond)
    if len(beyond) > _FEW * len(speeds) and not is_a_fill:
        raise VelinvError(
            f"{name!r} reaches {np.median(beyond):.0f} m/s over much of a map, which is too fast "
            "for a current. Set its attribute 'units' to the true ones, such as 'cm/s'."
        )
    return np.where(np.abs(values) < min(fastest, _FILL), values, np.nan)


def _sampled(maps: xr.Variable, time: Any) -> xr.Variable:
    """Slices that are spread evenly over a record, along the dim "sample"."""
    if time not in maps.dims:
        return maps.set_dims(("sample", *maps.dims))
    some = np.unique(np.linspace(0, maps.sizes[time] - 1, _SAMPLES).astype(int))
    return maps.isel({time: xr.Variable("sample", some)})


def _lasting_land(known: xr.Variable, time: Any, grid: Grid, judged: bool) -> xr.Variable:
    """With no mask, the cells that never have a value.

    Gaps that come and go, or quality flags (`judged`), show that the flow was measured, as by a
    radar. What it never saw may then be sea, and the real coastline tells.
    """
    sphere, dims = grid.layout.sphere, grid.layout.dims

    def land(seen: Array) -> Array:
        never = ~np.asarray(seen.any(axis=0))
        if never.any() and sphere is not None and (judged or coastline.is_cloudy(seen)):
            return never & ~coastline.sea_and_land(*sphere, min(grid.geometry.spacing))[0]
        return never

    return xr.apply_ufunc(
        land,
        _sampled(known, time),
        input_core_dims=[("sample", *dims)],
        output_core_dims=[dims],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _at_tracers_level(values: xr.Variable) -> xr.Variable:
    """NEMO has a dim of depth for each component, though both lie at the tracer's."""
    dims = ["deptht" if dim in ("depthu", "depthv") else dim for dim in values.dims]
    return xr.Variable(dims, values.data, values.attrs)


def _own_dim(ds: xr.Dataset, component: xr.DataArray, centre: str) -> tuple[str, bool]:
    """The component's dim along one of the grid's, and whether it is that of the faces."""
    for dim in map(str, component.dims):
        centres, on_faces = staggering.centre_dim(ds, dim)
        if dim == centre or centres == centre:
            return dim, on_faces and dim != centre
    for dim in map(str, component.dims):  # An unknown model's, such as x_u beside x.
        if dim.split("_")[0] == centre.split("_")[0]:
            return dim, True
    raise VelinvError(
        f"{component.name!r}, with dims {component.dims}, does not lie along the grid's "
        f"{centre!r}. Interpolate it to the cell centres."
    )


def at_level(ds: xr.Dataset, what: str, depth: float | None) -> xr.Dataset:
    """A model with levels, at the one nearest to a `depth` in m, or else at its top one."""
    components = (ds[name] for name in require_velocity(ds, what))
    levels = {
        dim: ds[dim]
        for each in components
        for dim in (*each.dims[:-2], *(k for k, c in each.coords.items() if not c.ndim))
        if names.VERTICAL.matches(dim, ds[dim].attrs) or "positive" in ds[dim].attrs
    }
    if depth and not levels:
        raise VelinvError(f"{what} has no levels, so it has none at {depth:g} m. Leave out depth.")
    chosen = {}
    for dim, level in levels.items():
        sigma = str(dim).startswith(("s_", "sig"))
        depths = np.abs(np.atleast_1d(units.load(level)))
        depths = depths[::-1] if dim == "s_rho" and dim not in ds.coords else depths
        if depth:
            metres = units.factor(units.units_of(level) or "m", "m")
            if sigma or level.dtype.kind != "f" and not units.units_of(level) or not metres:
                raise VelinvError(
                    f"The levels {dim!r} are not depths. Select one, as in .isel({dim}=0), or "
                    "interpolate the flow to a depth."
                )
            depths = depths * metres
            if depth > 1.5 * depths.max() or len(depths) == 1 and depth < depths[0] / 1.5:
                raise VelinvError(
                    f"{what} has no level near {depth:g} m: its levels lie from {depths.min():g} "
                    f"to {depths.max():g} m. Choose among those."
                )
        chosen[dim] = int(np.abs(depths - (depth or 0)).argmin())
    return ds.isel(chosen, missing_dims="ignore")
