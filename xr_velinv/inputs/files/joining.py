"""Several files as one record: joined rightly, or refused."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from ..._errors import VelinvError, warn
from .. import names, units
from ..grid.models import GRID_VARIABLES
from ..tidy import POSITIONS, same_positions

_GRID_ROLES = (*POSITIONS, names.MASK, names.SEA_FLOOR, names.VERTICAL, names.TIME)
Parts = dict[str, xr.Dataset]


def time_name(ds: xr.Dataset) -> str | None:
    found = [name for name in names.TIME.find(ds) if ds[name].ndim <= 1 and name in ds.coords]
    return min(found, key=lambda name: name not in ds.dims, default=None)


def joined(parts: Parts, needed: Sequence[str]) -> xr.Dataset:
    """Files by their names. Those that share a field are one series, whatever else they hold."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    series: list[Parts] = []
    for source, ds in parts.items():
        kin = [
            each for each in series if any(_fields(ds) & _fields(other) for other in each.values())
        ]
        series = [each for each in series if not any(each is other for other in kin)]
        series.append({name: part for each in kin for name, part in each.items()} | {source: ds})
    try:
        records = sorted(
            (_in_time(each, needed) for each in series),
            key=lambda ds: (not set(needed) & set(ds), -_slices(ds)),
        )
        whole = records[0]
        for other in records[1:]:
            whole = _merged(whole, other)
        return whole
    except VelinvError:
        raise
    except ValueError as error:
        raise VelinvError(
            f"The inputs do not fit together ({error}). Pass files of one grid."
        ) from error


def _fields(ds: xr.Dataset) -> set[Hashable]:
    """The maps that are not the grid's own."""
    return {
        name
        for name, variable in ds.data_vars.items()
        if variable.ndim >= 2
        and name not in GRID_VARIABLES
        and not any(role.matches(name, variable.attrs) for role in _GRID_ROLES)
        and not names.STAGGERED_POSITION.fullmatch(str(name))
    }


def _slices(ds: xr.Dataset) -> int:
    name = time_name(ds)
    return ds[name].size if name else 0


def _in_time(parts: Parts, needed: Sequence[str]) -> xr.Dataset:
    (origin, first), name = next(iter(parts.items())), time_name(next(iter(parts.values())))
    if len(parts) == 1:
        return first
    if name is None or not all(name in ds.coords for ds in parts.values()):
        raise ValueError("they hold the same variables, and not all have a time")
    dim = first[name].dims[0] if first[name].ndim else name
    common = set.intersection(*(set(ds.variables) for ds in parts.values()))
    extras: dict[Hashable, xr.Variable] = {}
    for ds in parts.values():
        for extra in set(ds.variables) - common:
            if dim not in ds[extra].dims and (first[name].ndim or extra not in _fields(ds)):
                extras.setdefault(extra, ds.variables[extra])
                continue
            lacking = next(
                source for source, other in parts.items() if extra not in other.variables
            )
            if extra in needed:
                raise VelinvError(f"{lacking} lacks {extra!r}. Leave that file out.")
            warn(f"{extra!r} is left out, since {lacking} lacks it.")
    alike = [
        _like(ds.drop_vars(set(ds.variables) - common), source, first, origin, dim)
        for source, ds in parts.items()
    ]
    varying = [
        key
        for key, variable in alike[0].data_vars.items()
        if dim in variable.dims
        or (key in _fields(first) and not first[name].ndim)
        or (
            names.MASK.matches(key, variable.attrs)
            and not all(variable.variable.equals(ds.variables[key]) for ds in alike)
        )
    ]
    settings: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    return xr.concat(alike, dim, data_vars=varying, **settings).sortby(name).assign(extras)


def _like(ds: xr.Dataset, source: str, first: xr.Dataset, origin: str, dim: Hashable) -> xr.Dataset:
    """A part in the units of the first, once it is known to lie at the same positions."""
    for name, variable in ds.variables.items():
        own, wanted = variable.attrs.get("units"), first[name].attrs.get("units")
        placed = name in ds.dims or any(role.matches(name, variable.attrs) for role in POSITIONS)
        if placed and variable.ndim and name != dim and ds is not first:
            one, other = (
                a.isel({dim: 0}, missing_dims="ignore") for a in (variable, first[name].variable)
            )
            numeric = one.dtype.kind in "fiu" and one.shape == other.shape
            if not (
                same_positions(units.load(one), units.load(other)) if numeric else one.equals(other)
            ):
                raise VelinvError(
                    f"{name!r} differs between {origin} and {source}. Interpolate the files to "
                    "one grid first."
                )
        elif own != wanted and variable.dtype.kind in "fiu" and variable.ndim:
            conversion = units.conversion(str(own), str(wanted)) if own and wanted else (1.0, 0.0)
            if conversion is None:
                raise VelinvError(
                    f"{name!r} is in {wanted!r} in {origin}, and in {own!r} in {source}. Convert "
                    "the values of one."
                )
            if conversion != (1.0, 0.0):
                ds = ds.assign(
                    {
                        name: (
                            variable.dims,
                            variable.data * conversion[0] + conversion[1],
                            first[name].attrs,
                        )
                    }
                )
    return ds


def _merged(whole: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """With what another file adds. A mesh may have a time of its own, of length 1."""
    lone = [dim for dim, size in other.sizes.items() if size == 1 and names.TIME.matches(dim, {})]
    if lone and _slices(whole) > 1:
        other = other.squeeze(lone, drop=True)
    for dim in set(whole.indexes) & set(other.indexes):
        one, two = whole[dim].values, other[dim].values
        if (
            one.dtype.kind == "f"
            and one.shape == two.shape
            and same_positions(one, two.astype(float))
        ):
            other = other.assign_coords({dim: whole[dim].variable})
    repeated = [
        name for name in other.variables if name in whole.variables and name not in other.dims
    ]
    return xr.merge(
        [whole, other.drop_vars(repeated)],
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
