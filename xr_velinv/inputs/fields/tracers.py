"""Which variables are the tracers."""

import re
from typing import Any

import xarray as xr

from ..._errors import VelinvError
from .. import names, units
from ..grid.models import GRID_VARIABLES
from ..grid.positions import is_gridded, refuse_other_planes
from .velocity import find_velocity, frame_of

ONLY_TRACER = "velinv_only_tracer"  # The attribute that names the variable of `DataArray.velinv`.


def tracer_candidates(ds: xr.Dataset, besides: tuple[Any, ...] = ()) -> list[str]:
    """Gridded variables that are not velocities, masks, metrics, flags or coordinates."""
    if ONLY_TRACER in ds.attrs:
        return [ds.attrs[ONLY_TRACER]]
    taken = {
        *GRID_VARIABLES,
        *(find_velocity(ds) or ()),
        *(name for name in besides if isinstance(name, str)),
    }
    for variable in ds.data_vars.values():
        taken.update(str(variable.attrs.get("ancillary_variables", "")).split())
    roles = (names.NOT_TRACERS, names.MASK, names.LONGITUDE, names.LATITUDE, names.X, names.Y)
    candidates = [
        variable
        for name, variable in ds.data_vars.items()
        if name not in taken
        and variable.ndim >= 2
        and variable.dtype.kind in "fiu"
        and not any(role.matches(name, variable.attrs) for role in roles)
        and not {"flag_values", "flag_masks"} & set(variable.attrs)
        and frame_of(variable) is None
        and not names.GRID_OR_FLOW.fullmatch(str(name).lower())
    ]
    candidates = [variable for variable in candidates if is_gridded(ds, variable)]
    most = max((variable.ndim for variable in candidates), default=0)
    return [str(variable.name) for variable in candidates if variable.ndim >= min(most, 3)]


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
        refuse_other_planes(ds)
        raise VelinvError(
            f"No tracer was found among the variables ({', '.join(map(str, ds.data_vars))}). "
            "A tracer is a map on x and y, or lon and lat, coordinates; name it with tracer=."
        )
    tracers = [names.lookup(ds, name, "tracer") for name in wanted]
    if len({variable.name for variable in tracers}) < len(tracers):
        raise VelinvError(f"tracer={tracer!r} names one variable twice. List each once.")
    for variable in tracers:
        if set(variable.dims) != set(tracers[0].dims) or variable.dtype.kind not in "fiu":
            raise VelinvError(
                f"The tracer {variable.name!r} must hold numbers on the dims {tracers[0].dims}, "
                f"but holds {variable.dtype} on {variable.dims}. Choose or align the tracers."
            )
    return tracers


def tracer_depth(tracer: xr.DataArray) -> float | None:
    """In m: 0 for a tracer with no level, and None for one with several or with a mere number."""
    levels = [c for n, c in tracer.coords.items() if names.VERTICAL.matches(n, c.attrs)]
    if any(names.VERTICAL.matches(dim, {}) and size > 1 for dim, size in tracer.sizes.items()):
        return None
    depths = [
        abs(units.load(each).item()) for each in levels if each.size == 1 and each.dtype.kind == "f"
    ]
    return depths[0] if depths else None if levels else 0.0


def is_fresh(tracers: list[xr.DataArray]) -> bool:
    """Whether the metadata say that the water is a lake's or a river's."""
    words = (f"{a.name} {a.attrs.get('standard_name')} {a.attrs.get('long_name')}" for a in tracers)
    return any(re.search("lake|lswt|glsea|river", each.lower()) for each in words)


def tracer_kind(tracer: xr.DataArray) -> str:
    """Either "temperature" or "salinity", or "" for a tracer that leaves the density alone."""
    name = None if "standard_name" in tracer.attrs else tracer.name
    kinds = names.DENSITY_TRACERS.items()
    return next((kind for kind, role in kinds if role.matches(name, tracer.attrs)), "")
