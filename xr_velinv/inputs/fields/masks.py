"""Where the water is, at the tracer's own levels and times."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from .. import flags, names, units
from ..grid.layout import Layout
from ..packing import wrapped_array
from .optional_maps import read_map

_SURFACE_LAYER = 5.0  # m. Under this depth, a mask of the surface may lack some land.
_WATER = "sea|water|ocean|wet"


@dataclass(frozen=True)
class MaskOrigin:
    """A mask's name. It is `certain` if its attributes or its model say which way round it is,
    and `complete` unless it is a surface's mask under a deeper tracer, or that of some swaths.

    One that was `resampled` says "water" off each swath, so any image's land is land.
    """

    name: str
    certain: bool = True
    complete: bool = True
    resampled: bool = False

    def checked(self, water: Array, tracers: Array) -> Array:
        """The (time, y, x) mask, turned round if the tracers have values on its land alone."""
        if self.resampled:
            return np.asarray(water.all(axis=0, keepdims=True))
        wet = np.broadcast_to(water.any(axis=0), tracers.shape[2:])
        if wet.all() or not wet.any():
            return water
        varies = (np.diff(tracers, axis=3, append=np.nan) != 0).any(axis=(0, 1))
        live = np.isfinite(tracers).any(axis=(0, 1)) & varies
        if live[wet].mean() > 0.2 or live[~wet].mean() < 0.8:
            return water
        if self.certain:
            raise VelinvError(
                f"The mask {self.name!r} calls water just where the tracer has no values, and land "
                "where it has them. A mask is true on water: pass its opposite as mask=."
            )
        return ~water


def read_mask(
    ds: xr.Dataset, mask: Any, tracer: xr.DataArray, layout: Layout
) -> tuple[xr.DataArray, MaskOrigin] | None:
    """A map that is true on water."""
    name, given = getattr(mask, "name", mask), mask is not None
    if given and not (isinstance(mask, str) or _is_own(ds, mask)):
        return read_map(ds, mask, "mask", tracer) > 0, MaskOrigin(str(name or "mask="))
    masks = [n for n in names.MASK.find(ds) if set(layout.dims) <= set(ds[n].dims)]
    wetting = [n for n in names.WETTING_MASK.find(ds) if set(layout.dims) <= set(ds[n].dims)]
    if not (given or masks or wetting):
        if "l2p_flags" not in ds.variables:
            return None
        bits = read_map(ds, "l2p_flags", "mask", tracer).fillna(0).astype(int)
        return bits & 2 == 0, MaskOrigin("l2p_flags")
    name = name or [*masks, *wetting][0]
    raw = mask if isinstance(mask, xr.DataArray) else names.lookup(ds, name, "mask")
    aligned, complete = on_dims_of(ds, raw, tracer, layout)
    aligned = read_map(ds, aligned, "mask", tracer)
    water = _stated_water(aligned)
    label = f"{raw.name} {raw.attrs.get('standard_name', '')}".lower()
    certain = given or water is not None or names.MODEL_MASK.matches(raw.name, {})
    if water is None:
        of_land = not given and re.search("land|lsm", label)
        water = ~(aligned > 0) & aligned.notnull() if of_land else aligned > 0
    for other in wetting[: not given]:
        dry = on_dims_of(ds, ds[other], tracer, layout)[0]
        water = water & (read_map(ds, dry, "mask", tracer) > 0)
    covers = raw.attrs.get(names.COVERS)
    return water, MaskOrigin(str(raw.name), certain, complete and covers != "swaths", bool(covers))


def _is_own(ds: xr.Dataset, mask: Any) -> bool:
    """Whether it is the Dataset's variable, untouched, so that its attributes still hold."""
    name = getattr(mask, "name", None)
    return (
        name in ds.variables
        and mask.dtype != bool
        and wrapped_array(mask.variable) is wrapped_array(ds.variables[name])
    )


def _stated_water(mask: xr.DataArray) -> xr.DataArray | None:
    """By the flag's meanings, or by words such as "1 land, 0 sea" in its other attributes."""
    flag = flags.well_formed(mask)
    if flag is not None:
        meanings = flags.meanings_of(flag)
        land = [
            m
            for m in meanings
            if re.search(r"(^|_)(land|dry)(_|$)", m) and not re.search("not?_land", m)
        ]
        if land:
            return ~flags.means(flag, land) & mask.notnull()
    text = " ; ".join(
        f"{key} {value}" for key, value in mask.attrs.items() if isinstance(value, str)
    ).lower()
    text = text.replace("option_", " ")
    link = r"\s*(?:=|:|-|is|for|on|over|means)?\s*"
    for pattern in (
        rf"\b(?P<code>[01]){link}(?P<kind>land|{_WATER})\b",
        rf"\b(?P<kind>land|{_WATER}){link}\(?(?P<code>[01])\b",
    ):
        said = {(m["code"] == "1") != (m["kind"] == "land") for m in re.finditer(pattern, text)}
        first = re.search(rf"\b(land|{_WATER}){link}\(?[01]\b|\b[01]{link}(land|{_WATER})\b", text)
        if len(said) == 1 and first and re.match(pattern, first[0]):
            return mask > 0 if said.pop() else mask == 0
    return None


def on_dims_of(
    ds: xr.Dataset, mask: xr.DataArray, tracer: xr.DataArray, layout: Layout
) -> tuple[xr.DataArray, bool]:
    """A mask whose levels or times may go by other names, and whether it is of the right levels."""
    mask = mask.squeeze([dim for dim in mask.dims if mask.sizes[dim] == 1], drop=True)
    level = _depths(tracer.coords, tracer.dims, scalar=True)
    free = [dim for dim in tracer.dims if dim not in (*layout.dims, *mask.dims)]
    shallow = level is None or np.abs(level.values).max() <= _SURFACE_LAYER
    complete = bool(shallow or (level is not None and set(level.dims) & set(mask.dims)))
    for dim in [dim for dim in mask.dims if dim not in tracer.dims]:
        mask_depths = _depths(ds.variables, (dim,), scalar=False)
        timed = names.TIME.matches(dim, {})
        alike = [
            d
            for d in free
            if tracer.sizes[d] == mask.sizes[dim] and names.TIME.matches(d, {}) == timed
        ]
        index = xr.Variable((), 0)
        if mask_depths is not None and level is not None and not timed:
            wanted, offered = np.abs(units.load(level)), np.abs(units.load(mask_depths))
            gaps = np.abs(np.subtract.outer(wanted, offered))
            index, complete = xr.Variable(level.dims, gaps.argmin(axis=-1)), True
        elif alike:
            index = xr.Variable(alike[0], np.arange(mask.sizes[dim]))
            complete = complete or not timed
        elif not timed and any(names.VERTICAL.matches(d, {}) and tracer.sizes[d] > 1 for d in free):
            complete = False
        labels = [name for name, each in mask.coords.items() if dim in each.dims]
        mask = mask.drop_vars(labels).isel({dim: index})
    return mask, complete


def _depths(variables: Any, dims: tuple[Any, ...], scalar: bool) -> xr.Variable | None:
    """The vertical coordinate along one of some dims: a depth before a mere number of the level."""
    levels = []
    for name, each in variables.items():
        values = getattr(each, "variable", each)
        values = values.squeeze() if values.ndim > 1 else values
        fits = values.ndim == 1 and values.dims[0] in dims or scalar and not values.ndim
        if fits and values.dtype.kind in "fiu" and names.VERTICAL.matches(name, values.attrs):
            levels.append(units.in_memory(values))
    return min(levels, key=lambda values: values.dtype.kind != "f", default=None)
