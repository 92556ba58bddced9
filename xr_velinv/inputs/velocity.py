"""A Dataset's own velocity, staggered or not, at cell centres."""

import numpy as np
import xarray as xr

from .._errors import VelinvError
from . import names, staggering, units
from .grid import Grid, rotate
from .layout import is_gridded


def find_velocity(ds: xr.Dataset) -> tuple[str, str] | None:
    """Names of the two components."""
    lower = {str(name).lower(): str(name) for name in ds.data_vars}
    if "u" in ds.data_vars and "v" in ds.data_vars:
        return "u", "v"
    for u, v in names.VELOCITY_PAIRS.items():
        if u in lower and v in lower:
            return lower[u], lower[v]
    for roles in ((names.EASTWARD, names.NORTHWARD), (names.X_VELOCITY, names.Y_VELOCITY)):
        us, vs = (role.find(ds) for role in roles)
        if us and vs:
            return us[0], vs[0]
    return None


def require_velocity(ds: xr.Dataset, what: str) -> tuple[str, str]:
    found = find_velocity(ds) if isinstance(ds, xr.Dataset) else None
    if found is None:
        raise VelinvError(
            f"{what} must be a Dataset with a velocity, and none was found. Name the components "
            "u and v, or give them CF standard names such as eastward_sea_water_velocity."
        )
    return found


def frame_of(component: xr.DataArray) -> str | None:
    """ "geographic" or "grid", if the component's attributes say."""
    name, attrs = component.name, component.attrs
    if names.EASTWARD.matches(name, attrs) or names.NORTHWARD.matches(name, attrs):
        return "geographic"
    if names.X_VELOCITY.matches(name, attrs) or names.Y_VELOCITY.matches(name, attrs):
        return "plane" if attrs.get("frame") == "plane" else "grid"
    return None


def centre_template(ds: xr.Dataset, what: str) -> xr.DataArray:
    """A variable on the cell centres that the velocity belongs to."""
    u, v = (ds[name] for name in require_velocity(ds, what))
    if _same_place(u, v):
        return u
    for dims in ((u.dims[-2], v.dims[-1]), (v.dims[-2], u.dims[-1]), ("eta_rho", "xi_rho")):
        if set(dims) <= set(ds.dims) and not any("c_grid_axis_shift" in ds[d].attrs for d in dims):
            blank = np.broadcast_to(0.0, [ds.sizes[dim] for dim in dims])
            template = xr.DataArray(blank, dims=dims, name=u.name)
            if is_gridded(ds, template):
                return template
    for variable in ds.data_vars.values():
        if variable.name not in (u.name, v.name) and is_gridded(ds, variable):
            return variable
    raise VelinvError(f"{what} has staggered velocity but no cell centres. Keep their coordinates.")


def read_velocity(ds: xr.Dataset, grid: Grid, what: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Both components in m/s, in the grid's output frame and sorted order. Lazy if `ds` is."""
    u, v = (ds[name] for name in require_velocity(ds, what))
    nemo = str(u.name).lower() in names.NEMO_VELOCITIES or "depthu" in u.coords
    staggered = nemo or not _same_place(u, v)
    frame = frame_of(u) or ("grid" if staggered else "geographic")
    if not staggered and grid.layout.sphere is None and u.attrs.get("frame") != "grid":
        frame = "plane"
    u, v = _to_centres(ds, u, grid, 1, nemo), _to_centres(ds, v, grid, 0, nemo)
    if nemo and "depthv" in v.dims and "depthu" in u.dims:
        level = {"deptht": u["depthu"].values}
        u = u.rename(depthu="deptht").assign_coords(level)
        v = v.rename(depthv="deptht").assign_coords(level)
    v = v.transpose(*u.dims)
    first, second = rotate(u.data, v.data, grid.turn_from(frame))
    return u.copy(data=first), u.copy(data=second)


def _same_place(u: xr.DataArray, v: xr.DataArray) -> bool:
    return set(u.dims) - {"depthu"} == set(v.dims) - {"depthv"}


def _to_centres(
    ds: xr.Dataset, component: xr.DataArray, grid: Grid, axis: int, nemo: bool
) -> xr.DataArray:
    layout = grid.layout
    dims = [_own_dim(ds, component, grid, k) for k in (0, 1)]
    values = component.variable.astype(float) * units.scale(component, "m/s")
    for k, dim in enumerate(dims):
        on_faces = dim != layout.dims[k] and (k == axis or "c_grid_axis_shift" in ds[dim].attrs)
        if on_faces or (nemo and k == axis):
            index = staggering.face_index(ds, layout, k, dim)
            if grid.geometry.axes[k].periodic:
                index[[0, -1]] = index[[0, -1]].max()
            faces = values.isel({dim: index}).where(xr.Variable(dim, index >= 0))
            values = (faces.isel({dim: slice(1, None)}) + faces.isel({dim: slice(None, -1)})) / 2
        elif (np.diff(layout.orders[k]) != 1).any():
            values = values.isel({dim: layout.orders[k]})
    values = values.transpose(..., *dims)
    lead = values.dims[:-2]
    coords = {n: c.variable for n, c in component.coords.items() if set(c.dims) <= set(lead)}
    return xr.DataArray(values.data, dims=(*lead, *layout.dims), coords=coords)


def _own_dim(ds: xr.Dataset, component: xr.DataArray, grid: Grid, axis: int) -> str:
    """The component's dim along one of the grid's axes."""
    centre = grid.layout.dims[axis]
    kin = [d for d in map(str, component.dims) if d.split("_")[0] == centre.split("_")[0]]
    for dim in (centre, staggering.face_dim(ds, grid.layout, axis), *kin):
        if dim in component.dims:
            return str(dim)
    raise VelinvError(
        f"{component.name!r}, with dims {component.dims}, does not lie on the grid "
        f"{grid.layout.dims}. Interpolate it to the cell centres."
    )
