"""Where a result's faces and corners lie among the input's dims, and what xgcm needs of them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..inputs import units
from ..inputs.grid import models, staggering
from ..inputs.grid.metrics import Grid
from ..inputs.scene import Scene
from ..numerics.geometry import Array
from .result import MEMBER, fresh

CORNERS = "streamfunction_corners"
_MASKS = re.compile(
    r"hfac[cws]|mask(in)?[cws]|mask_(rho|u|v|psi)|[tuv]mask|wet(_[uv])?|depth|drf|ra[zws]", re.I
)
_ATTRIBUTES = {
    "U": ("velocity through the faces that the grid's x crosses, along that x", "m s-1"),
    "V": ("velocity through the faces that the grid's y crosses, along that y", "m s-1"),
    CORNERS: ("psi of the non-divergent flow at the cells' corners", "m2 s-1"),
}


@dataclass(frozen=True)
class _Axis:
    """The dims of the centres and of the faces. `edges` is each face's sorted edge, or -1.

    `sign` is -1 if the model counts the other way than the sorted order. An axis is `turned`
    round in the result if its coordinate descends: a velocity is positive along the coordinate, and
    xgcm takes differences along the index, so the two must run the same way.
    """

    centre: str
    face: str
    cells: Array
    edges: Array
    sign: int
    turned: bool


@dataclass(frozen=True)
class Staggering:
    """The two array axes, of which the model's own x runs along `native_x`."""

    axes: tuple[_Axis, _Axis]
    native_x: int

    @classmethod
    def of(cls, ds: xr.Dataset, grid: Grid, xgcm_grid: Any) -> "Staggering":
        y, x = (_axis(ds, grid, k, xgcm_grid) for k in (0, 1))
        return cls((y, x), grid.layout.native_x)

    @property
    def sizes(self) -> dict[str, dict[str, int]]:
        """The horizontal dims of each variable, with their sizes."""
        return {
            name: dict(
                (axis.face, len(axis.edges)) if k in crossed else (axis.centre, len(axis.cells))
                for k, axis in enumerate(self.axes)
            )
            for name, crossed in self._crossed.items()
        }

    def arranged(self, velocities: list[Array], psi: Array) -> dict[str, Array]:
        """Sorted (..., y, x) maps of both faces and of the corners, in the input's order."""
        variables = {}
        for name, crossed in self._crossed.items():
            values = psi if name == CORNERS else velocities[crossed[0]] * self.axes[crossed[0]].sign
            variables[name] = self._in_order(values, crossed)
        return variables

    def described(
        self, out: xr.Dataset, scene: Scene, variables: dict[str, xr.Variable]
    ) -> xr.Dataset:
        """A result with those variables, COMODO's attributes, and the input's metrics and masks."""
        ds, out = scene.ds, out.copy()
        for name, variable in variables.items():
            faces = {a.centre: a.face for k, a in enumerate(self.axes) if k in self._crossed[name]}
            order = [
                faces.get(str(dim), dim)
                for dim in out["u"].dims
                if dim != MEMBER or MEMBER in variable.dims
            ]
            long_name, unit = _ATTRIBUTES[name]
            unit = out["streamfunction"].attrs["units"] if name == CORNERS else unit
            out[name] = xr.Variable(
                variable.dims, variable.data, {"long_name": long_name, "units": unit}
            ).transpose(*order)
        for k, axis in enumerate(self.axes):
            label = {"axis": "X" if k == self.native_x else "Y"}
            centres = out[axis.centre]
            out.coords[axis.centre] = fresh(
                centres, {"long_name": axis.centre} | centres.attrs | label
            )
            # The first face lies before the first cell, as in MITgcm, or after it.
            descending = len(axis.cells) > 1 and axis.cells[1] < axis.cells[0]
            before = axis.edges[0] == axis.cells[0] + descending
            before = axis.edges[-1] == axis.cells[-1] if axis.turned else before
            attrs = label | {
                "long_name": f"faces along {axis.centre}",
                "c_grid_axis_shift": -0.5 if before else 0.5,
            }
            attrs |= {"units": centres.attrs["units"]} if "units" in centres.attrs else {}
            given = axis.face in ds.coords
            out.coords[axis.face] = fresh(
                ds[axis.face] if given else _between(centres, axis), attrs
            )
        out = out.assign_coords(self._own_metrics(scene.grid) | self._copied(ds, out))
        turned = [dim for axis in self.axes if axis.turned for dim in (axis.centre, axis.face)]
        return out.isel(dict.fromkeys(turned, slice(None, None, -1)))

    @property
    def _crossed(self) -> dict[str, tuple[int, ...]]:
        return {"U": (self.native_x,), "V": (1 - self.native_x,), CORNERS: (0, 1)}

    def _in_order(self, values: Array, crossed: tuple[int, ...]) -> Array:
        for k, axis in enumerate(self.axes):
            index = axis.edges if k in crossed else axis.cells
            outside = np.where(index < 0, np.nan, 0.0)
            values = values.take(index, k - 2) + (outside[:, None] if k == 0 else outside)
        return values

    def _own_metrics(self, grid: Grid) -> dict[str, xr.Variable]:
        """The lengths that the faces' velocities are meant for, whatever the input has."""
        geometry = grid.geometry
        area = geometry.determinant * geometry.widths(0) * geometry.widths(1)
        table: list[tuple[str, Array, tuple[int, ...], str, str]] = [
            ("cell_area", area, (), "area of the cell", "m2")
        ]
        table += [
            (
                f"face_length_{name}",
                geometry.face_metrics(crossed[0]).length,
                crossed,
                f"length of the face at {name}",
                "m",
            )
            for name, crossed in list(self._crossed.items())[:2]
        ]
        metrics = {}
        for name, values, crossed, long_name, unit in table:
            shape = [n + (k in crossed) for k, n in enumerate(geometry.shape)]
            dims = [a.face if k in crossed else a.centre for k, a in enumerate(self.axes)]
            values = self._in_order(np.broadcast_to(values, shape), crossed)
            metrics[name] = xr.Variable(dims, values, {"long_name": long_name, "units": unit})
        return metrics

    def _copied(self, ds: xr.Dataset, out: xr.Dataset) -> dict[str, xr.Variable]:
        """The input's steady metrics and masks. NEMO's move from the cells' dims to the faces'."""
        copies, (y, x) = {}, self.axes
        for name, variable in ds.variables.items():
            of_the_grid = name in models.GRID_VARIABLES or _MASKS.fullmatch(str(name))
            if name in out.variables or not of_the_grid:
                continue
            match = re.fullmatch(r"e[12]([uv])|([uv])mask", str(name))
            moved = {"u": x, "v": y}[match[1] or match[2]] if match else None
            names = models.CENTRE_DIMS | ({moved.centre: moved.face} if moved else {})
            variable = variable.squeeze(
                [
                    d
                    for d, n in variable.sizes.items()
                    if n == 1 and names.get(str(d), d) not in out.dims
                ]
            )
            dims = [names.get(str(dim), dim) for dim in variable.dims]
            if tuple(map(out.sizes.get, dims)) == variable.shape:
                attrs = {"long_name": str(variable.attrs.get("long_name", name))}
                attrs |= {"units": units.units_of(variable)} if units.units_of(variable) else {}
                copies[str(name)] = xr.Variable(dims, fresh(variable, {}).values, attrs)
        return copies


def _axis(ds: xr.Dataset, grid: Grid, k: int, xgcm_grid: Any) -> _Axis:
    """The input's own faces. Failing those, its model's usual ones, or else every edge."""
    layout = grid.layout
    centre, size, order = layout.dims[k], layout.shape[k], layout.orders[k]
    reversed_ = bool(order[0] > order[-1])
    if (face := staggering.face_dim(ds, centre, xgcm_grid)) is not None:
        index = staggering.face_index(ds, layout, k, face, xgcm_grid)
        edges = np.full(ds.sizes[face], -1)
        edges[index[index >= 0]] = np.flatnonzero(index >= 0)
    else:
        usual = [
            (dim, side) for dim, (centres, side) in models.FACE_DIMS.items() if centres == centre
        ]
        nemo = "e1t" in ds.variables or "tmask" in ds.variables
        face, side = (
            usual[0] if usual else (f"{centre}_f", "right") if nemo else (f"{centre}_face", "outer")
        )
        before = np.argsort(order) + reversed_
        edges = np.append(before, before[-1] + (-1 if reversed_ else 1))
        edges = edges[
            int(side == "right") : size + (side != "left" and not centre.endswith("_rho"))
        ]
    counted = layout.lines is None or centre not in layout.coordinates
    sign, turned = -1 if reversed_ and counted else 1, reversed_ and not counted
    return _Axis(centre, face, np.argsort(order), edges, sign, turned)


def _between(centres: xr.DataArray, axis: _Axis) -> xr.Variable:
    """The coordinate of faces that the input lacks, midway between the cells."""
    padded = np.pad(
        centres.values[np.argsort(axis.cells)].astype(float), 1, "reflect", reflect_type="odd"
    )
    return xr.Variable(axis.face, ((padded[1:] + padded[:-1]) / 2)[axis.edges])
