"""The one builder of results: CF Datasets that inherit nothing but positions from the input."""

from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..inputs import names, units
from ..inputs.grid.metrics import Grid
from ..inputs.options import Options
from ..inputs.products.quality import corrections
from ..inputs.scene import Scene
from .variables import attributes

FORMAT_VERSION = 1
MEMBER = "realization"
PER_TRACER = ("source", "tracer_misfit", "noise", "decay", "decay_error")
_REFERENCE = (
    "Sharma, Rypina, Musgrave and Haller, Analytic reconstruction of a two-dimensional velocity "
    "field from an observed diffusive scalar, Journal of Fluid Mechanics"
)


def per_tracer(name: str, tracers: list[Any]) -> list[str]:
    """A variable's name for each tracer: plain for one, suffixed for several."""
    return [name] if len(tracers) == 1 else [f"{name}_{tracer.name}" for tracer in tracers]


def build(
    scene: Scene, variables: dict[str, xr.Variable], options: Options, title: str
) -> xr.Dataset:
    """Describe the variables, and give them the tracer's positions and order of dims."""
    first, grid = scene.tracers[0], scene.grid
    kinds = {
        name: (kind, tracer)
        for kind in PER_TRACER
        for name, tracer in zip(per_tracer(kind, scene.tracers), scene.tracers, strict=True)
    }
    data = {}
    for name, variable in variables.items():
        kind, tracer = kinds.get(name, (name, first))
        label = str(tracer.name) if kind != name else ""
        attrs = attributes(kind, variable.dtype, grid.frame, units.units_of(tracer), label)
        if name in ("u", "v"):
            attrs["ancillary_variables"] = f"{name}_error flag"
        if name == "streamfunction" and options.bathymetry is not None:
            attrs["units"] = "m3 s-1"
        order = [dim for dim in first.dims if dim in variable.dims]
        # The members go just before the map's own dims, where OpenDrift looks for them.
        if MEMBER in variable.dims and MEMBER not in order:
            order.insert(min(map(order.index, grid.layout.dims)), MEMBER)
        data[name] = xr.Variable(variable.dims, variable.data, attrs).transpose(*order, ...)
    coords = _lead_coordinates(scene)
    if "u" in data and MEMBER in data["u"].dims and MEMBER not in first.dims:
        coords[MEMBER] = member_coordinate(np.arange(data["u"].sizes[MEMBER], dtype="int32"))
    if any(set(grid.layout.dims) <= set(variable.dims) for variable in data.values()):
        coords |= _horizontal_coordinates(scene)
        _add_projection(scene, data)
    settings = options.record() | {"tracer": " ".join(str(t.name) for t in scene.tracers)}
    used = [scene.ds.attrs.get(names.APPLIED), *corrections(scene.ds, scene.tracers)]
    if any(used):
        settings["applied"] = ", ".join(dict.fromkeys(map(str, filter(None, used))))
    attrs = global_attributes(title) | {f"velinv_{k}": v for k, v in settings.items()}
    return xr.Dataset(data, coords, attrs)


def with_filled(out: xr.Dataset, scene: Scene, filled: dict[str, xr.Variable]) -> xr.Dataset:
    """The result with each clean tracer and its error, under the tracer's own name and units."""
    for tracer in scene.tracers if filled else ():
        name, error = str(tracer.name), f"{tracer.name}_error"
        shared = {"units": units.units_of(tracer)} if units.units_of(tracer) else {}
        shared |= {k: v for k, v in out["u"].attrs.items() if k == "grid_mapping"}
        label, standard = tracer.attrs.get("long_name", name), tracer.attrs.get("standard_name")
        attrs = {
            name: {"long_name": f"{label}, without gaps or noise", "ancillary_variables": error},
            error: {"long_name": f"standard deviation of a new pixel's difference from {name}"},
        }
        if standard:
            attrs[name]["standard_name"] = standard
            attrs[error]["standard_name"] = f"{standard} standard_error"
        for key, described in attrs.items():
            variable = xr.Variable(filled[key].dims, filled[key].data, described | shared)
            out[key] = variable.transpose(*out["u"].dims)
    return out.assign_attrs(velinv_fill="True") if filled else out


def global_attributes(title: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"xr_velinv {__version__}",
        "history": f"Created by xr_velinv {__version__}",
        "references": _REFERENCE,
        "velinv_format_version": FORMAT_VERSION,
    }


def position_attributes(key: str, grid: Grid) -> dict[str, str]:
    """Attributes of "x", "y", "lon" or "lat"."""
    if key in ("lon", "lat"):
        name, unit = ("longitude", "east") if key == "lon" else ("latitude", "north")
        return {"standard_name": name, "long_name": name, "units": f"degrees_{unit}"}
    metres = grid.layout.metres
    if metres is None:
        name = "grid_longitude" if key == "x" else "grid_latitude"
        return {"standard_name": name, "long_name": name.replace("_", " "), "units": "degrees"}
    unit = {1.0: "m", 1e3: "km"}.get(metres, grid.layout.unit)
    angular = "_angular" * (not units.factor(unit, "m"))
    return {
        "standard_name": f"projection_{key}{angular}_coordinate",
        "long_name": key,
        "units": unit,
    }


def point_coordinates(
    grid: Grid, dim: str, xi: Any, eta: Any, prefix: str = ""
) -> dict[str, xr.Variable]:
    """The positions of points given as parameters."""
    coords: dict[str, xr.Variable] = {}
    for key, values in grid.places(xi, eta).items():
        attrs = position_attributes(key, grid)
        if key in ("x", "y"):  # CF allows one variable of each projected name: the grid's.
            del attrs["standard_name"]
        coords[prefix + key] = xr.Variable(dim, values, attrs)
    return coords


def fresh(coordinate: xr.DataArray | xr.Variable, attrs: dict[str, Any]) -> xr.Variable:
    """A coordinate's values alone, in memory and in native byte order."""
    values = np.array(units.in_memory(coordinate).values)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    complete = values.dtype.kind != "f" or np.isfinite(values).all()
    encoding = {"_FillValue": None} if complete and values.dtype.kind != "U" else {}
    return xr.Variable(coordinate.dims, values, attrs, encoding)


def member_coordinate(numbers: Any) -> xr.Variable:
    attrs = {"standard_name": MEMBER, "long_name": "member of the ensemble", "units": "1"}
    return xr.Variable(MEMBER, numbers, attrs)


def time_coordinate(labels: xr.DataArray) -> xr.Variable:
    attrs: dict[str, Any] = {"standard_name": "time", "long_name": "time", "axis": "T"}
    unit = units.units_of(labels)
    dated = labels.dtype.kind in "MO" or " since " in unit
    if labels.dtype.kind in "fiu" and unit:
        attrs["units"] = unit
        if dated:
            attrs["calendar"] = str(labels.attrs.get("calendar", "standard"))
    calendar = getattr(labels.values.flat[0], "calendar", attrs.get("calendar", "standard"))
    if dated and calendar in ("standard", "proleptic_gregorian", "julian"):
        attrs["units_metadata"] = "leap_seconds: unknown"
    return fresh(labels, attrs)


def _lead_coordinates(scene: Scene) -> dict[str, xr.Variable]:
    first, labels = scene.tracers[0], scene.labels
    coords = {}
    for name, coordinate in first.coords.items():
        vertical = names.VERTICAL.matches(str(name), coordinate.attrs)
        if name in scene.extra or (vertical and coordinate.ndim == 0):
            coords[str(name)] = fresh(coordinate, _other_attributes(coordinate, vertical))
    if labels is not None:
        coords[str(labels.name)] = time_coordinate(labels)
    return coords


def _other_attributes(coordinate: xr.DataArray, vertical: bool) -> dict[str, str]:
    attrs = {"long_name": str(coordinate.attrs.get("long_name", coordinate.name))}
    if coordinate.dtype.kind not in "fiu":
        return attrs
    unit = units.units_of(coordinate)
    if vertical and units.factor(unit or "m", "m") and coordinate.name != "s_rho":
        down = bool((units.load(coordinate) >= 0).all())
        attrs |= {"standard_name": "depth" if down else "height", "axis": "Z"}
        return attrs | {"positive": "down" if down else "up", "units": unit or "m"}
    return attrs | ({"units": unit} if unit else {})


def _horizontal_coordinates(scene: Scene) -> dict[str, xr.Variable]:
    ds, grid = scene.ds, scene.grid
    layout = grid.layout
    keys = ("x", "y", "lon", "lat") if layout.plane is not None else ("lon", "lat")
    coords = {}
    for key, name in zip(keys, layout.coordinates, strict=False):
        attrs = position_attributes(key, grid)
        if (
            key in ("x", "y")
            and layout.metres
            and units.units_of(ds[name]) not in ("", layout.unit)
        ):
            attrs["units"] = units.units_of(ds[name])
        if name in layout.dims:
            attrs["axis"] = "X" if key in ("x", "lon") else "Y"
        coords[name] = fresh(ds[name].squeeze(drop=True), attrs)
    if layout.sphere is not None and len(coords) < len(keys):  # Found from the projection.
        for key, values in zip(("lon", "lat"), layout.sphere, strict=True):
            variable = xr.Variable(layout.dims, layout.unsort(values))
            coords[key] = fresh(variable, position_attributes(key, grid))
    for dim in layout.dims:
        if dim in ds.coords and dim not in coords:
            coords[dim] = fresh(ds[dim], {"long_name": dim, "units": "1"})
    return coords


def _add_projection(scene: Scene, data: dict[str, xr.Variable]) -> None:
    projection = scene.grid.layout.projection
    if projection is None:
        return
    name = projection.name
    for variable in data.values():
        if set(scene.grid.layout.dims) <= set(variable.dims):
            variable.attrs["grid_mapping"] = name
    plain = (str, int, float, np.number, np.ndarray, list)
    attrs = {k: v for k, v in projection.attrs.items() if isinstance(v, plain) and k[0] != "_"}
    data[name] = xr.Variable((), np.int32(0), attrs)


def survey_plan(errors: xr.Dataset, grid: Grid, xi: Any, eta: Any, gain: float) -> xr.Dataset:
    """Points to measure at, with maps of the `errors`, whose coordinates take the prefix "map_"."""
    errors = errors.drop_vars([n for n, c in errors.coords.items() if not c.ndim])
    plan = errors.rename({k: f"{names.MAP_PREFIX}{k}" for k in {*errors.coords, *errors.dims}})
    plan["expected_gain"] = (), gain, attributes("expected_gain", float, grid.frame)
    return plan.assign_coords(point_coordinates(grid, "point", xi, eta))
