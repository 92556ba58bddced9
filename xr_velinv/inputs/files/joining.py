"""Several files as one record: joined rightly, or refused."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ...numerics.geometry import Array
from .. import names, units
from ..fields import decoding
from ..fields.fills import valid_range
from ..fields.tracers import tracer_candidates
from ..grid.models import GRID_VARIABLES
from ..grid.moving import POSITIONS, has_moving_positions, same_positions
from ..products.quality import corrections
from ..products.times import time_name, time_of
from . import meshes, passes, sensors, sifting, swaths
from .regions import Places, Region, cut_out, empty
from .resampling import Lattice

_GRID_ROLES = (*POSITIONS, names.MASK, names.SEA_FLOOR, names.VERTICAL, names.TIME)
Parts = dict[str, xr.Dataset]


@dataclass(frozen=True)
class Wanted:
    """The variables that are `needed`, a region, a cell in m, and a store's own lattice."""

    needed: Sequence[str] = ()
    region: Region | None = None
    cell: float | None = None
    lattice: Lattice | None = None


def joined(parts: Parts, wanted: Wanted) -> xr.Dataset:
    """Files by their names. Those that share a field are one series, whatever else they hold.

    A region is cut from each file before it is chunked, unless the positions come in another.
    """
    needed, parts = wanted.needed, sifting.without_empty(parts)
    series: list[tuple[set[Hashable], Parts]] = []
    for source, ds in parts.items():
        fields = set(_fields(ds))
        kin = [each for each in series if each[0] & fields] or [(set(), {})]
        series = [each for each in series if not each[0] & fields] + kin[:1]
        for known, members in (*kin[1:], (fields, {source: ds})):
            kin[0][0].update(known)
            kin[0][1].update(members)
    try:
        if len(series) == 1:
            return _record(series[0][1], wanted)
        records = sorted(
            (_record(members, Wanted(needed), alone=False) for _, members in series),
            key=lambda ds: (not set(needed) & set(ds), -_slices(ds)),
        )
        if sensors.are_apart(records):
            if wanted.region or wanted.cell or wanted.lattice:
                records = [_record(members, wanted) for _, members in series]
            return sensors.on_the_finest(records)
        whole = reduce(_merged, records)
        return _record({"the files": whole}, wanted)
    except VelinvError:
        raise
    except ValueError as error:
        raise VelinvError(
            f"The inputs do not fit together ({error}). Pass files of one grid."
        ) from error


def _record(parts: Parts, wanted: Wanted, alone: bool = True) -> xr.Dataset:
    """One series, on one grid. If it is not `alone`, a mesh stays one until all is merged."""
    needed, region, cell = wanted.needed, wanted.region, wanted.cell
    if len(parts) > 1 or cell or wanted.lattice:
        parts = {source: dated(ds, source, len(parts) > 1) for source, ds in parts.items()}
        parts = sifting.each_time_once(sifting.without_long_means(_one_name_for_time(parts)))
    first, count = next(iter(parts.values())), len(parts)
    if meshes.is_mesh(first) or not _fields(first):
        whole = _in_time(parts, needed)
        return meshes.on_a_grid(whole, region, cell) if alone and meshes.is_mesh(first) else whole
    field, moving = _main_field(first, needed), any(map(has_moving_positions, parts.values()))
    one_grid = not moving and _on_one_grid(parts, field)
    curved = wanted.lattice and (pair := Places(first, field).pair) and pair[0].ndim == 2
    resample = bool(cell or curved) or not one_grid
    if region is not None and not moving:
        parts = _within(parts, field, region, resample)
    if resample:
        granules = [each for source, ds in parts.items() for each in granules_of(source, ds, field)]
        lattice = swaths.lattice_for(granules, region, cell, wanted.lattice)
        outlined = not (one_grid or region)
        whole = swaths.on_a_lattice(granules, lattice, one_grid and not curved, outlined)
    else:
        whole = _in_time(parts, needed)
    if skipped := count - len(parts):
        warn(f"{skipped} of the {count} files miss the region, and are skipped.")
    return whole.assign_attrs({names.SKIPPED: skipped}) if region and count > 1 else whole


def _one_name_for_time(parts: Parts) -> Parts:
    """Give all files the first one's name for time. ERA5 changed its own in 2024."""
    time_names = {source: time_name(ds) for source, ds in parts.items()}
    name = next(iter(time_names.values()))
    return {
        k: ds if time_names[k] == name else ds.rename({time_names[k]: name})
        for k, ds in parts.items()
    }


def region_of(ds: xr.Dataset) -> Region | None:
    """The box that a Dataset's maps lie in, if they have a longitude and a latitude."""
    places = Places(ds, _main_field(ds, ())) if _fields(ds) else None
    return places.extent() if places and places.pair else None


def granules_of(source: str, ds: xr.Dataset, field: Hashable) -> list[passes.Granule]:
    """Each image of a Dataset by itself."""
    name = time_name(ds)
    if name is None:
        raise VelinvError(
            f"{source} has no time. Put the date in its name, as in sst_20210601T1200."
        )
    times, dims = np.atleast_1d(ds.variables[name].values), ds.variables[name].dims
    ds = ds.drop_vars(name)
    images = (ds.isel(dict.fromkeys(dims, k), missing_dims="ignore") for k in range(len(times)))
    return [passes.Granule(source, *each, field) for each in zip(images, times, strict=True)]


def _main_field(ds: xr.Dataset, needed: Sequence[str]) -> Hashable:
    fields = _fields(ds)
    named = [name for name in (*needed, *tracer_candidates(ds)) if name in fields]
    return next(iter(named), None) or max(fields, key=lambda name: ds.variables[name].size)


def dated(ds: xr.Dataset, source: str, needs_time: bool) -> xr.Dataset:
    """One image with a scalar time, taken from its attributes, its scans or its name."""
    name = time_name(ds)
    along = ds.variables[name].dims if name else ()
    maps = (ds.variables[key].dims for key in _fields(ds))
    if name and not (along and name not in ds.dims and all(along[0] in d[-2:] for d in maps)):
        return ds
    time = time_of(ds, source)
    if time is None and needs_time:
        raise VelinvError(
            f"{source} holds the same variables as other files, and has no time in a variable, "
            "an attribute or its name. Put the date in its name, as in sst_20210601T1200.nc."
        )
    if time is None:
        return ds
    stale = [k for k, a in ds.variables.items() if k == "time" or "time" in a.dims and a.ndim == 1]
    ds = ds.drop_vars(stale)
    return (ds.squeeze("time") if ds.sizes.get("time") == 1 else ds).assign_coords(time=time)


def _on_one_grid(parts: Parts, field: Hashable) -> bool:
    """By a few rows and columns of each file's positions. Without lon and lat, they have to be."""

    def sample(ds: xr.Dataset, thinned: bool) -> tuple[Any, Sequence[Array]]:
        places = Places(ds, field if field in ds.variables else _main_field(ds, ()))
        if not places.pair or places.pair[0].ndim == 1:
            return places.pair and places.sizes, [units.load(a) for a in places.pair or ()]
        middle = {dim: slice(n // 2, n // 2 + 4) for dim, n in places.sizes.items()}
        return places.sizes, places.sample if thinned else places.read(middle)

    def same(one: Any, other: Any) -> bool | None:
        """None if no cell has a position in both."""
        if one[0] != other[0] or [a.shape for a in one[1]] != [a.shape for a in other[1]]:
            return False
        known = np.isfinite(one[1][0] + other[1][0]).any()
        return all(map(same_positions, one[1], other[1])) if known else None

    first, *others = parts.values()
    wanted = sample(first, False) if others else (None, [])
    for ds in others if wanted[0] else ():
        alike = same(wanted, sample(ds, False))
        if not (same(sample(first, True), sample(ds, True)) if alike is None else alike):
            return False
    return True


def _within(parts: Parts, field: Hashable, region: Region, resample: bool) -> Parts:
    """Files on one grid, each cut to a region; or else those files that reach it."""
    first = Places(next(iter(parts.values())), field)
    if not first.pair:
        raise VelinvError(
            "A region needs lon and lat, or a CRS, and the maps have neither. Leave it out."
        )
    if not resample:
        cut = first.cut(region)
        if cut is None:
            raise empty(region, [first.extent()])
        return {source: cut_out(ds, cut, region) for source, ds in parts.items()}
    extents = {k: Region.stated(ds) or Places(ds, field).extent() for k, ds in parts.items()}
    kept = {k: ds for k, ds in parts.items() if (box := extents[k]) and region.meets(box)}
    if not kept:
        raise empty(region, list(extents.values()))
    return kept


def _fields(ds: xr.Dataset) -> list[Hashable]:
    """The maps that are not the grid's own."""
    coords = set(ds.coords)
    return [
        name
        for name, variable in ds.variables.items()
        if variable.ndim >= 2
        and name not in coords
        and _is_field(name, variable.attrs.get("standard_name"), str(variable.attrs.get("units")))
    ]


@lru_cache(maxsize=1024)
def _is_field(name: Hashable, standard_name: str | None, unit: str) -> bool:
    attrs = {"standard_name": standard_name, "units": unit}
    placed = any(role.matches(name, attrs) for role in _GRID_ROLES)
    return not (placed or name in GRID_VARIABLES or names.STAGGERED_POSITION.fullmatch(str(name)))


def _slices(ds: xr.Dataset) -> int:
    """The number of times. A mesh file's one bare number is none."""
    name = time_name(ds)
    bare = name and ds[name].size == 1 and ds[name].dtype.kind in "fiu"
    return 0 if not name or bare and " since " not in units.units_of(ds[name]) else ds[name].size


def _in_time(parts: Parts, needed: Sequence[str]) -> xr.Dataset:
    """Files on one grid as one lazy Dataset, with a chunk for each time."""
    (origin, first), name = next(iter(parts.items())), time_name(next(iter(parts.values())))
    if len(parts) == 1:
        return _chunked(first)
    if name is None or not all(name in ds.coords for ds in parts.values()):
        raise ValueError("they hold the same variables, and not all have a time")
    parts = _each_by_its_own_flags(parts)
    first = parts[origin]
    if _are_single_and_alike(parts, name):
        field, time = _main_field(first, needed), first.variables[name]
        timed = [
            k for k, a in first.variables.items() if k != name and set(time.dims) & set(a.dims)
        ]
        granules = [each for source, ds in parts.items() for each in granules_of(source, ds, field)]
        return passes.on_their_grid(granules, timed if time.ndim else _fields(first), time, name)
    parts = {source: _chunked(ds) for source, ds in parts.items()}
    dim = first[name].dims[0] if first[name].ndim else name
    common = set.intersection(*(set(ds.variables) for ds in parts.values()))
    extras = _steady_extras(parts, common, dim, bool(first[name].ndim), needed)
    for source, ds in list(parts.items())[1:]:
        _check_positions(ds[list(common)], source, first, origin, dim)
    parts = {source: ds.drop_vars(set(ds.variables) - common) for source, ds in parts.items()}
    alike = list(_in_one_unit(parts).values())
    varying = [
        key
        for key, variable in alike[0].data_vars.items()
        if dim in variable.dims
        or (key in _fields(first) and not first[name].ndim)
        or _is_changing_mask(key, alike)
    ]
    settings: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    return xr.concat(alike, dim, data_vars=varying, **settings).sortby(name).assign(extras)


def _each_by_its_own_flags(parts: Parts) -> Parts:
    """The files as they are, if all have the same flags and biases. Or else with theirs applied.

    Once files are joined, a flag that one of them lacks, or codes in its own way, is lost.
    """

    def form(ds: xr.Dataset) -> set[Any]:
        keys = "flag_meanings", "flag_values", "flag_masks"
        return {(k, *(str(ds.variables[k].attrs.get(key)) for key in keys)) for k in _fields(ds)}

    first, *others = map(form, parts.values())
    if all(each == first for each in others):
        return parts
    screened: Parts = {}
    applied: dict[str, None] = {}
    for source, ds in parts.items():
        lazy, fields = decoding.lazily(ds), _fields(ds)
        judges = {k: ", ".join(corrections(lazy, [lazy[k]])).split(", ") for k in fields}
        used = {name: None for each in judges.values() for name in each if name in fields}
        judged = [k for k in fields if k not in used and any(judges[k])]
        screened[source] = ds.assign({k: decoding.screened(ds, k) for k in judged}).drop_vars(used)
        applied |= used
    attrs = {names.APPLIED: ", ".join(applied)} if applied else {}
    return {source: ds.assign_attrs(attrs) for source, ds in screened.items()}


def _steady_extras(
    parts: Parts, common: set[Hashable], time: Hashable, along_time: bool, needed: Sequence[str]
) -> dict[Hashable, xr.Variable]:
    """The variables that only some files have, and that hold at all times. Others are left out.

    Unless the files lie `along_time`, each is one image, and any field of it is of that time.
    """
    extras: dict[Hashable, xr.Variable] = {}
    for ds in parts.values():
        for name in set(ds.variables) - common:
            if time not in ds[name].dims and (along_time or name not in _fields(ds)):
                extras.setdefault(name, ds.variables[name])
                continue
            lacking = next(source for source, other in parts.items() if name not in other.variables)
            if name in needed:
                raise VelinvError(f"{lacking} lacks {name!r}. Leave that file out.")
            warn(f"{name!r} is left out, since {lacking} lacks it.")
    return extras


def _is_changing_mask(name: Hashable, files: list[xr.Dataset]) -> bool:
    first, *others = (ds.variables[name] for ds in files)
    return names.MASK.matches(name, first.attrs) and not all(map(first.equals, others))


def _chunked(ds: xr.Dataset) -> xr.Dataset:
    """A store's own chunks are kept, and a file gets one for each time."""
    if any(each.chunks for each in ds.data_vars.values()):
        return ds
    name = time_name(ds)
    return ds.chunk(dict.fromkeys(ds[name].dims, 1) if name else {})


def _are_single_and_alike(parts: Parts, time: str) -> bool:
    """Whether each file is one image with the same variables, axes and units, as most are."""

    def form(ds: xr.Dataset) -> list[Any]:
        variables = ds.variables.items()
        axes = [a.values.tobytes() for k, a in variables if k != time and a.dims == (k,)]
        scales = [(str(a.attrs.get("units")), valid_range(a)) for _, a in variables]
        return [axes, scales, [(k, a.dims, a.shape, a.dtype) for k, a in variables]]

    first = next(iter(parts.values()))
    dims, wanted = set(first.variables[time].dims), form(first)
    masks = any(not dims & set(first.variables[k].dims) for k in names.MASK.find(first))
    simple = first.variables[time].size == 1 and _fields(first) and not masks
    return bool(simple) and all(form(ds) == wanted for ds in parts.values())


def _check_positions(
    ds: xr.Dataset, source: str, first: xr.Dataset, origin: str, dim: Hashable
) -> None:
    for name, variable in ds.variables.items():
        placed = name in ds.dims or any(role.matches(name, variable.attrs) for role in POSITIONS)
        if placed and variable.ndim and name != dim:
            one, other = (
                a.isel({dim: 0}, missing_dims="ignore") for a in (variable, first[name].variable)
            )
            numeric = one.dtype.kind in "fiu" and one.shape == other.shape
            near = numeric and same_positions(units.load(one), units.load(other))
            if not (near or not numeric and one.equals(other)):
                raise VelinvError(
                    f"{name!r} differs between {origin} and {source}. Interpolate the files to "
                    "one grid first."
                )


def _in_one_unit(parts: Parts) -> Parts:
    """The files, with any variable whose units or limits differ put in the first's units."""
    origin, first = next(iter(parts.items()))
    for name, wanted in first.variables.items():
        if name in first.coords or not wanted.ndim or wanted.dtype.kind not in "fiu":
            continue
        by_file = {source: ds.variables[name] for source, ds in parts.items()}
        changes = {k: decoding.conversion(name, a, wanted, k, origin) for k, a in by_file.items()}
        if len({(changes[k], valid_range(a)) for k, a in by_file.items()}) == 1:
            continue
        for source, each in by_file.items():
            converted = decoding.converted(each, changes[source], wanted.attrs)
            parts[source] = parts[source].assign({name: converted})
    return parts


def _merged(whole: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Merge in another file's variables. A mesh may have a time of its own, of length 1."""
    lone = [dim for dim, size in other.sizes.items() if size == 1 and names.TIME.matches(dim, {})]
    if lone and _slices(whole) > _slices(other):
        other = other.squeeze(lone, drop=True)
    for dim in set(whole.indexes) & set(other.indexes):
        one, two = whole[dim].values, other[dim].values
        comparable = one.dtype.kind == "f" and one.shape == two.shape
        if comparable and same_positions(one, two.astype(float)):
            other = other.assign_coords({dim: whole[dim].variable})
    other = other.drop_vars(set(other.variables) & set(whole.variables) - set(other.dims))
    return xr.merge([whole, other], compat="override", join="exact", combine_attrs="drop_conflicts")
