"""Grids of several faces, such as LLC and the cubed sphere: each face is taken by itself."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import xarray as xr

from .._errors import Elsewhere, VelinvError
from ..inputs.grid.positions import face_dim
from ..inputs.options import Options


def by_face(method: Callable[..., xr.Dataset], ds: xr.Dataset, *arguments: Any) -> xr.Dataset:
    """`method(ds, *arguments)`, joined over the faces if there are several."""
    parts, dim = on_each_face(method, ds, *arguments), face_dim(ds)
    if dim is None:
        return parts[0]
    if any(set(part.variables) != set(parts[0].variables) for part in parts):
        parts = [part.drop_dims("seed", errors="ignore") for part in parts]
    parts = [part.assign_coords({dim: ds[dim].variable[k]}) for k, part in enumerate(parts)]
    placed = [
        name for name, each in parts[0].coords.items() if each.ndim > 1 or "seed" in each.dims
    ]
    return xr.concat(parts, dim, data_vars="all", coords=placed, compat="override", join="exact")


def on_each_face(method: Callable[..., Any], ds: xr.Dataset, *arguments: Any) -> list[Any]:
    """Arguments and options that have the same faces are cut to match.

    A face that the seeds or the background miss goes without them.
    """
    dim = face_dim(ds)
    if dim is None:
        return [method(ds, *arguments)]
    parts: list[Any] = []
    missed = []
    for k in range(ds.sizes[dim]):
        face, on_face = ds.isel({dim: k}), [_on_face(argument, dim, k) for argument in arguments]
        while len(parts) == k:
            try:
                parts.append(method(face, *on_face))
            except Elsewhere as error:
                missed.append(str(error).split()[0])
                if missed.count(missed[-1]) == ds.sizes[dim]:
                    raise
                on_face = _without(on_face, missed[-1])
    return parts


def sampled(method: Callable[..., xr.Dataset], ds: xr.Dataset, *arguments: Any) -> xr.Dataset:
    """Points, each from the face that it lies on."""
    dim = face_dim(ds)
    if dim is None:
        return method(ds, *arguments)
    points_so_far = None
    for k in range(ds.sizes[dim]):
        try:
            part = method(ds.isel({dim: k}, drop=True), *arguments)
        except Elsewhere:
            if points_so_far is None and k == ds.sizes[dim] - 1:
                raise
            continue
        places = [name for name in ("x", "y", "lon", "lat") if name in part.coords]
        if points_so_far is not None:
            earlier = points_so_far.reset_coords(places)
            part = earlier.fillna(part.reset_coords(places)).set_coords(places)
        points_so_far = part
    assert points_so_far is not None
    return points_so_far


def _on_face(value: Any, dim: str, k: int) -> Any:
    if isinstance(value, Options):
        if value.grid is not None:
            raise VelinvError("grid= takes one face. Select it, and build the xgcm grid on it.")
        return replace(
            value, **{f.name: _on_face(getattr(value, f.name), dim, k) for f in fields(value)}
        )
    has_faces = isinstance(value, xr.Dataset | xr.DataArray) and dim in value.dims
    return value.isel({dim: k}) if has_faces else value


def _without(arguments: list[Any], what: str) -> list[Any]:
    """The arguments, less the background, wind, sea level or seeds that lie off this face."""
    seeds, options, *rest = arguments
    if what == "background":
        return [seeds, replace(options, background=None, background_error=None), *rest]
    if what in ("wind", "sea_level"):
        return [seeds, replace(options, **{what: None}), *rest]
    return [None, options, *rest]
