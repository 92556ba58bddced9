"""Tracers, and the maps that go with them: masks, quality flags, depth and diffusivity."""

from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from . import names, units
from .layout import Layout, is_gridded
from .velocity import find_velocity, frame_of

# GHRSST's quality_level runs from 0 (no data) to 5 (best); 4 is "acceptable".
LOWEST_QUALITY = 4


def tracer_candidates(ds: xr.Dataset, besides: tuple[Any, ...] = ()) -> list[str]:
    """Gridded variables that are not velocities, masks, metrics, flags or coordinates."""
    taken = {*(find_velocity(ds) or ()), *(name for name in besides if isinstance(name, str))}
    for variable in ds.data_vars.values():
        taken.update(str(variable.attrs.get("ancillary_variables", "")).split())
    roles = (names.NOT_TRACERS, names.MASK, names.LONGITUDE, names.LATITUDE, names.X, names.Y)
    found = [
        variable
        for name, variable in ds.data_vars.items()
        if name not in taken
        and variable.ndim >= 2
        and variable.dtype.kind in "fiu"
        and not any(role.matches(name, variable.attrs) for role in roles)
        and not {"flag_values", "flag_masks"} & set(variable.attrs)
        and frame_of(variable) is None
        and not names.GRID_OR_FLOW.fullmatch(str(name).lower())
        and is_gridded(ds, variable)
    ]
    most = max((variable.ndim for variable in found), default=0)
    return [str(variable.name) for variable in found if variable.ndim >= min(most, 3)]


def read_tracers(ds: xr.Dataset, tracer: Any, besides: tuple[Any, ...] = ()) -> list[xr.DataArray]:
    """The tracers that the option names, or the one candidate."""
    if tracer is None:
        tracer = tracer_candidates(ds, besides)
        if len(tracer) > 1:
            raise VelinvError(
                f"Several variables could be the tracer: {', '.join(tracer)}. "
                f"Choose with tracer={tracer[0]!r}."
            )
    wanted = list(tracer) if isinstance(tracer, list | tuple) else [tracer]
    if not wanted:
        raise VelinvError(
            f"No tracer was found among the variables ({', '.join(map(str, ds.data_vars))}). "
            "A tracer is a map on x and y, or lon and lat, coordinates; name it with tracer=."
        )
    found = [names.lookup(ds, name, "tracer") for name in wanted]
    if len({variable.name for variable in found}) < len(found):
        raise VelinvError(f"tracer={tracer!r} names one variable twice. List each once.")
    for variable in found:
        if set(variable.dims) != set(found[0].dims) or variable.dtype.kind not in "fiu":
            raise VelinvError(
                f"The tracer {variable.name!r} must hold numbers on the dims {found[0].dims}, "
                f"but holds {variable.dtype} on {variable.dims}. Choose or align the tracers."
            )
    return [_unpacked(variable) for variable in found]


def tracer_kind(tracer: xr.DataArray) -> str:
    """ "temperature", "salinity", or "" for a tracer that leaves the density alone."""
    name = None if "standard_name" in tracer.attrs else tracer.name
    kinds = names.DENSITY_TRACERS.items()
    return next((kind for kind, role in kinds if role.matches(name, tracer.attrs)), "")


def read_map(
    ds: xr.Dataset, value: Any, option: str, tracer: xr.DataArray, target: str | None = None
) -> xr.DataArray:
    """An option given as a name, a DataArray or a number, on the tracer's dims, in `target`."""
    if isinstance(value, xr.DataArray):
        array = _aligned(value, tracer, option)
    elif isinstance(value, int | float | np.number) and not isinstance(value, bool):
        array = xr.DataArray(float(value))
    elif isinstance(value, str):
        array = names.lookup(ds, value, option)
    else:
        raise VelinvError(
            f"{option} must be a variable's name, a DataArray or a number, not "
            f"{type(value).__name__}. Wrap an array as xr.DataArray(values, dims=...)."
        )
    array = _unpacked(array)
    array = array.isel({d: 0 for d in array.dims if array.sizes[d] == 1}, drop=True)
    if not set(array.dims) <= set(tracer.dims):
        raise VelinvError(
            f"{option} has dims {array.dims}, but the tracer has {tracer.dims}. "
            "Select or rename the others."
        )
    if target is None or units.scale(array, target) == 1:
        return array
    return array * units.scale(array, target)


def read_mask(
    ds: xr.Dataset, mask: Any, tracer: xr.DataArray, layout: Layout
) -> tuple[xr.DataArray | None, str | None]:
    """A map that is true on water, and its name."""
    if mask is not None:
        return read_map(ds, mask, "mask", tracer) > 0, str(getattr(mask, "name", mask))
    for name in names.MASK.find(ds):
        if set(layout.dims) <= set(ds[name].dims):
            array = read_map(ds, _at_level(ds, ds[name], tracer), "mask", tracer)
            return _water(array), name
    if "l2p_flags" in ds.variables:
        flags = read_map(ds, "l2p_flags", "mask", tracer).fillna(0).astype(int)
        return flags & 2 == 0, "l2p_flags"
    return None, None


def read_quality(ds: xr.Dataset, tracer: xr.DataArray) -> xr.DataArray | None:
    """A map that is true where the tracer's quality flag accepts it, if it has such a flag."""
    suffix = str(tracer.name).removeprefix("sea_surface_temperature")
    listed = str(tracer.attrs.get("ancillary_variables", "")).split()
    for name in (f"quality_level{suffix}", "quality_level"):
        if name in ds.variables and set(ds[name].dims) <= set(tracer.dims):
            return (ds[name] >= LOWEST_QUALITY).rename(name)
    for name in (*listed, f"{tracer.name}_QC", f"{tracer.name}_qc"):
        if name in ds.variables and set(ds[name].dims) <= set(tracer.dims):
            bad = bad_flags(ds[name])
            if bad:
                return (~ds[name].isin(bad)).rename(name)
    return None


def bad_flags(flag: xr.DataArray) -> list[float]:
    """The values of a CF flag variable whose meanings reject the datum."""
    values = flag.attrs.get("flag_values", [])
    values = values.replace(",", " ").split() if isinstance(values, str) else np.atleast_1d(values)
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().replace(",", " ").split()
    words = ("bad", "fail", "suspect", "missing", "worst", "cloud", "questionable", "no_data")
    return [
        float(str(value).rstrip("b"))
        for value, meaning in zip(values, meanings, strict=False)
        if any(word in meaning for word in words) and not meaning.endswith("free")
    ]


def _water(mask: xr.DataArray) -> xr.DataArray:
    """Which value means water comes from the flag's meanings, else from the name."""
    meanings = str(mask.attrs.get("flag_meanings", "")).lower().split()
    if "land" in meanings:
        for key in ("flag_masks", "flag_values"):
            if np.size(mask.attrs.get(key, [])) == len(meanings):
                land = int(np.atleast_1d(mask.attrs[key])[meanings.index("land")])
                codes = mask.fillna(land).astype(int)
                return codes & land == 0 if key == "flag_masks" else codes != land
    label = f"{mask.name} {mask.attrs.get('standard_name', '')}".lower()
    return ~(mask > 0) if "land" in label else mask > 0


def _at_level(ds: xr.Dataset, mask: xr.DataArray, tracer: xr.DataArray) -> xr.DataArray:
    """Match a model mask's vertical dim to the tracer's, which NEMO names differently."""
    for dim in [d for d in mask.dims if d not in tracer.dims]:
        levels = [c for n, c in tracer.coords.items() if str(n).lower().startswith(("depth", "z"))]
        if levels and dim in ds.coords and mask.sizes[dim] > 1 and levels[0].ndim <= 1:
            gaps = np.abs(np.subtract.outer(np.abs(levels[0].values), np.abs(ds[dim].values)))
            mask = mask.drop_vars([dim]).isel({dim: xr.Variable(levels[0].dims, gaps.argmin(-1))})
        else:
            mask = mask.isel({dim: 0}, drop=True)
    return mask


def _aligned(array: xr.DataArray, tracer: xr.DataArray, option: str) -> xr.DataArray:
    """The array in the order of the tracer's labels."""
    for dim in set(array.dims) & set(tracer.dims):
        fits = array.sizes[dim] == tracer.sizes[dim]
        if dim in array.indexes and dim in tracer.indexes:
            own, wanted = (a[dim].values for a in (array, tracer))
            if fits and np.array_equal(own, wanted):
                continue
            if own.dtype.kind == "f" and fits and np.allclose(own, wanted, rtol=1e-6, atol=0):
                continue
            fits = bool(np.isin(wanted, own).all())
            if fits:
                order = np.argsort(own)
                array = array.isel({dim: order[np.searchsorted(own[order], wanted)]})
        if not fits:
            raise VelinvError(
                f"{option} does not match the tracer along {dim!r}. Put it on the tracer's grid, "
                "for example with .interp_like(ds)."
            )
    return array


def _unpacked(array: xr.DataArray) -> xr.DataArray:
    """Apply fill values and packing that the file was opened without."""
    if not {"_FillValue", "missing_value", "scale_factor", "add_offset"} & set(array.attrs):
        return array
    raw = xr.Dataset({"values": array.variable.to_base_variable()})
    decoded = xr.decode_cf(raw, decode_times=False, decode_coords=False)["values"].variable
    return xr.DataArray(decoded, coords=array.coords, name=array.name)
