"""Output on an unstructured mesh (FVCOM or UGRID), put on a grid with its coast."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import names, units
from ..grid.metrics import EARTH_RADIUS
from .regions import Region, empty
from .resampling import Lattice

_MOST_CELLS = 1_000_000  # Unless a resolution is asked for.
_TOPOLOGY = "face_node_connectivity"  # The attribute by which UGRID names a mesh's faces.
_WET = {"node": "wet_nodes", "face": "wet_cells"}  # FVCOM's flags for what has not dried out.


class Mesh(NamedTuple):
    """The nodes' positions, and (face, corner) numbers of nodes from 0, with -1 for none."""

    x: xr.DataArray
    y: xr.DataArray
    corners: Array
    dims: dict[str, Any]  # Of "node" and of "face".


def is_mesh(ds: xr.Dataset) -> bool:
    fvcom = {"node", "nele"} <= set(ds.dims) or ("nv" in ds.variables and "node" in ds.dims)
    return fvcom or any(_TOPOLOGY in a.attrs for a in ds.variables.values())


def on_a_grid(
    ds: xr.Dataset, region: Region | None = None, cell: float | None = None
) -> xr.Dataset:
    """Every field of the nodes or faces, linear within each triangle. Off the mesh is land."""
    mesh = _read_mesh(ds)
    x, y = units.load(mesh.x), units.load(mesh.y)
    triangles, faces = _triangles(mesh.corners)
    spherical = names.LONGITUDE.matches(mesh.x.name, mesh.x.attrs)
    if region is not None and not spherical:
        raise VelinvError("The unstructured mesh has no lon and lat. Leave out the region.")
    box = Region.around(x, y) if spherical else None
    if box is not None:
        x = (region or box).eastward(x)
        if region is not None and not region.holds(x, y).any():
            raise empty(region, [box])
        near = (region or box).holds(x, y, 1e-6)[triangles].any(axis=1)
        near &= np.ptp(x[triangles], axis=1) < 180
        triangles, faces = triangles[near], faces[near]
        metres = np.radians(EARTH_RADIUS) * np.sqrt(np.cos(np.radians(y[triangles].mean())))
    else:
        metres = units.scale(mesh.x, "m")
    (ax, bx), (ay, by) = (np.diff(a[triangles], axis=1).T for a in (x, y))
    twice = np.abs(ax * by - ay * bx)
    whole = np.ptp(x[triangles]) * np.ptp(y[triangles])
    cell = cell or metres * float(np.sqrt(max(np.median(twice), whole / _MOST_CELLS)))
    if box is not None:
        coords = Lattice.over(region or box, cell).coords
    else:
        unit = {"units": units.units_of(mesh.x) or "m"}
        coords = {
            k: (k, np.arange(a.min(), a.max(), cell / metres), unit)
            for k, a in (("y", y), ("x", x))
        }
    (down, rows, _), (across, columns, _) = coords.values()
    to_cells = _interpolation(x, y, triangles, columns, rows)
    entries = np.ones(triangles.size), (triangles.ravel(), np.repeat(faces, 3))
    around = sparse.csr_array(entries, (len(x), len(mesh.corners)))
    to_nodes = sparse.diags_array(1 / np.maximum(around.sum(axis=1), 1)) @ around
    water = xr.Variable((down, across), (to_cells.sum(axis=1) > 0.5).reshape(len(rows), -1))
    out = ds.drop_dims(list(mesh.dims.values())).assign_coords(coords)
    out = out.drop_vars([k for k, a in out.variables.items() if _TOPOLOGY in a.attrs])
    for place, matrix in (("node", to_cells), ("face", to_cells @ to_nodes)):
        dim, wet = mesh.dims[place], ds.get(_WET[place])
        for name, field in ds.data_vars.items():
            if dim in field.dims and name not in out.variables and _is_field(field):
                values = field.variable
                if wet is not None and set(wet.dims) <= set(field.dims):
                    values = values.where(wet.variable > 0)
                out[name] = _applied(values, dim, matrix, water)
                out[name].attrs = {k: v for k, v in field.attrs.items() if k in names.DESCRIPTIVE}
    meanings = {"flag_values": [0, 1], "flag_meanings": "land water"}
    return out.assign(mask=(water.dims, water.values.astype("i1"), meanings))


def _is_field(variable: xr.DataArray) -> bool:
    """Whether it is data, and no part of the mesh itself."""
    roles = names.LONGITUDE, names.LATITUDE, names.X, names.Y
    located = any(role.matches(variable.name, variable.attrs) for role in roles)
    return variable.dtype.kind == "f" and not located and "cf_role" not in variable.attrs


def _read_mesh(ds: xr.Dataset) -> Mesh:
    topology = next((a.attrs for a in ds.variables.values() if _TOPOLOGY in a.attrs), {})
    table = ds.get(topology.get(_TOPOLOGY, "nv"))
    stated = str(topology.get("node_coordinates", "")).split()
    pairs = [("lon", "lat"), stated[:2], stated[2:4], ("x", "y")]
    present = (each for each in pairs if len(each) == 2 and set(each) <= set(ds.variables))
    pair = next((each for each in present if np.ptp(units.load(ds[each[0]]))), None)
    if table is None or pair is None:
        raise VelinvError(
            "The data lie on an unstructured mesh, but lack its nodes' positions or its table of "
            "faces. Keep those variables, or merge in the mesh file."
        )
    x, y = (_first(ds[name], 1) for name in pair)
    if names.LATITUDE.matches(x.name, x.attrs) or names.Y.matches(x.name, x.attrs):
        x, y = y, x
    table = _first(table, 2)
    table = table.transpose(*sorted(table.dims, key=table.sizes.__getitem__, reverse=True))
    numbers = units.load(table)
    numbers[(numbers < 0) | (numbers > x.size)] = np.nan
    start = table.attrs.get("start_index", int(np.nanmax(numbers) == x.size or not topology))
    corners = np.nan_to_num(numbers - start, nan=-1).astype(int)
    return Mesh(x, y, corners, {"node": x.dims[0], "face": table.dims[0]})


def _first(variable: xr.DataArray, ndim: int) -> xr.DataArray:
    """A mesh's variable at the first time, since joining files may have copied it."""
    return variable.isel(dict.fromkeys(variable.dims[:-ndim], 0))


def _triangles(corners: Array) -> tuple[Array, Array]:
    """Each face as a fan of triangles, and the face that each belongs to."""
    fans = np.concatenate([corners[:, [0, k, k + 1]] for k in range(1, corners.shape[1] - 1)])
    real = (fans >= 0).all(axis=1) & (fans[:, 1] != fans[:, 2]) & (fans[:, 0] != fans[:, 2])
    return fans[real], (np.arange(len(fans)) % len(corners))[real]


def _interpolation(x: Array, y: Array, triangles: Array, columns: Array, rows: Array) -> Any:
    """The sparse (cell, node) matrix of barycentric weights. A cell off the mesh has none.

    Each triangle tries the cells of its own box, so slivers that overlap do no harm.
    """
    (left, wide), (low, high) = (
        np.diff(np.searchsorted(line, [a.min(axis=1), a.max(axis=1) + 1e-12]), axis=0, prepend=0)
        for line, a in ((columns, x[triangles]), (rows, y[triangles]))
    )
    owners = np.repeat(np.arange(len(triangles)), wide * high)
    firsts = np.cumsum(wide * high) - wide * high
    down, across = np.divmod(np.arange(len(owners)) - firsts[owners], wide[owners])
    j, i, nodes = low[owners] + down, left[owners] + across, triangles[owners]
    areas = np.cross(x[nodes] - columns[i, None], y[nodes] - rows[j, None])  # Opposite each corner.
    whole = areas.sum(axis=1, keepdims=True)
    weights = areas / np.where(whole == 0, np.nan, whole)
    inside = np.flatnonzero((weights >= -1e-9).all(axis=1))
    cells, first = np.unique((j * len(columns) + i)[inside], return_index=True)
    entries = weights[inside[first]].ravel(), (np.repeat(cells, 3), nodes[inside[first]].ravel())
    return sparse.csr_array(entries, (len(rows) * len(columns), len(x)))


def _applied(values: xr.Variable, dim: Any, matrix: Any, water: xr.Variable) -> Any:
    """A field along the mesh's `dim`, times a (cell, node or face) matrix; NaN off the `water`."""

    def one(block: Array) -> Array:
        flat = matrix @ block.reshape(-1, block.shape[-1]).T
        return np.where(water.values, flat.T.reshape(*block.shape[:-1], *water.shape), np.nan)

    return xr.apply_ufunc(
        one,
        values.chunk({dim: -1}) if values.chunks else values,
        input_core_dims=[[dim]],
        output_core_dims=[water.dims],
        output_dtypes=[float],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict(water.sizes)},
    )
