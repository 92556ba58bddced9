"""The CF attributes of every variable that a result can hold."""

from enum import Enum
from typing import Any

import numpy as np

from ..numerics.characteristics.integrate import End
from ..numerics.lagrangian.particles import Fate
from ..numerics.problem import Flag, Status

SPECTRAL = -1  # The code of `order="spectral"` in the variable `order`.

# A long name and units. "{c}" stands for the tracer's units.
_DESCRIPTIONS: dict[str, tuple[str, str | None]] = {
    "u": ("velocity towards {x}", "m s-1"),
    "v": ("velocity towards {y}", "m s-1"),
    "u_error": ("standard deviation of the error in u", "m s-1"),
    "v_error": ("standard deviation of the error in v", "m s-1"),
    "u_drift": ("the part of u that the wind drives", "m s-1"),
    "v_drift": ("the part of v that the wind drives", "m s-1"),
    "streamfunction": ("psi of the non-divergent flow, h (u, v) = (psi_y, -psi_x)", "m2 s-1"),
    "vorticity": ("relative vorticity", "s-1"),
    "vorticity_error": ("standard deviation of the error in vorticity", "s-1"),
    "divergence_error": ("standard deviation of the error in divergence", "s-1"),
    "effective_resolution": (
        "wavelength under which the error has over half of the flow's energy",
        "m",
    ),
    "bathymetry": ("depth of the layer that the velocity fills", "m"),
    "normal_strain": ("rate of stretching towards {x}, less that towards {y}", "s-1"),
    "shear_strain": ("rate of shearing", "s-1"),
    "strain": ("total rate of strain", "s-1"),
    "okubo_weiss": ("squared strain less squared vorticity; negative in an eddy's core", "s-2"),
    "ftle": ("finite-time Lyapunov exponent", "s-1"),
    "transport": ("transport through the section, positive to its right", "m2 s-1"),
    "fate": ("what became of the particle", None),
    "divergence": ("horizontal divergence", "s-1"),
    "flag": ("quality of the velocity", None),
    "status": ("what was wrong with the slice", None),
    "sea_level": ("sea level of the geostrophic flow", "m"),
    "sea_level_error": ("standard deviation of the error in sea_level", "m"),
    "decay": ("rate of the tracer's first-order decay", "s-1"),
    "decay_error": ("standard deviation of decay", "s-1"),
    "mu": ("horizontal diffusivity of the tracer", "m2 s-1"),
    "mu_error": ("standard deviation of the error in mu; 0 if it was given", "m2 s-1"),
    "mu_map": ("horizontal diffusivity of the tracer, from place to place", "m2 s-1"),
    "mu_map_error": ("standard deviation of the error in mu_map", "m2 s-1"),
    "order": (f"order of the spatial stencils; {SPECTRAL} is spectral", "1"),
    "time_degree": ("degree of the regression over time; 0 with a tendency", "1"),
    "time_window": ("slices that the answer rests on", "1"),
    "gradient_filter": ("standard deviation in cells of the filter on the tracer's gradient", "1"),
    "E": ("L2 norm of the held-out seeds' misfit over that of their velocity", "1"),
    "within_90": ("share of the held-out seeds inside the 90% interval", "1"),
    "seeds_dropped": ("number of seeds that could not be used", "1"),
    "source": ("source of the tracer", "{c} s-1"),
    "tracer_misfit": ("residual of the tracer equation", "{c} s-1"),
    "noise": ("typical standard deviation of the tracer equation's error", "{c} s-1"),
    "smoothness": ("length under which the prior damps the velocity's detail", "m"),
    "resolution": ("size of the cells that the tracer's maps really resolve", "m"),
    "knot_spacing": ("cells between the knots of the streamfunction", "1"),
    "discretisation": ("form of the advection term", None),
    "has_source": ("whether a source was fitted", None),
    "divergent": ("whether a divergent flow was fitted", None),
    "warp": ("whether neighbouring slices were warped along the flow", None),
    "ocean_prior": ("whether an ocean's usual currents and mixing were assumed", None),
    **{
        f"score_{name}": (
            f"error of the equation {under}, over the advection; NaN if it was not tried",
            "1",
        )
        for name, under in {
            "exact_budget": "of a conserved tracer at one instant",
            "empirical_prior": "of a conserved tracer that is followed through its window",
            "ocean_prior": "under the ocean prior",
        }.items()
    },
    "skill": ("1 minus the withheld images' squared error over that in still water", "1"),
    "slice_skill": ("the skill for each withheld image", "1"),
    "seed_u_misfit": ("fitted minus measured u at the seed", "m s-1"),
    "seed_v_misfit": ("fitted minus measured v at the seed", "m s-1"),
    "error_before": ("rms error of the velocity now", "m s-1"),
    "error_after": ("rms error of the velocity expected with the new points", "m s-1"),
    "expected_gain": ("expected fall in the scene's rms error, as a share of it", "1"),
    "level": ("tracer value of the contour", "{c}"),
    "distance": ("distance along the contour from its seed", "m"),
    "end": ("why the contour ended, going forward", None),
    "end_backward": ("why the contour ended, going backward", None),
    "mismatch": ("difference from the seed that the contour ended at", "m s-1"),
    "c": ("tracer", "{c}"),
    "c_t": ("rate of change of the tracer", "{c} s-1"),
    "laplacian": ("Laplacian of the tracer", "{c} m-2"),
    **{f"c_{a}": (f"derivative of the tracer by {a}", "{c} m-1") for a in "xy"},
    **{f"c_t{a}": (f"derivative of c_t by {a}", "{c} s-1 m-1") for a in "xy"},
    **{f"laplacian_{a}": (f"derivative of the Laplacian by {a}", "{c} m-3") for a in "xy"},
    **{f"c_{a}": (f"second derivative of the tracer, {a}", "{c} m-2") for a in ("xx", "xy", "yy")},
}
_COMMENTS = {
    "streamfunction": "Its sign is the opposite of the usual one: u = +dpsi/dy.",
    "vorticity": "Positive anticlockwise. Detail under effective_resolution is mostly error.",
    "divergence": "A tracer hardly shows it: trust it only where it exceeds divergence_error.",
    "vorticity_error": "From four draws of the error, pooled over nearby cells: good to a fifth.",
    "divergence_error": "As vorticity_error. It is 0 where the model assumes no divergence.",
    "resolution": "Of the input. See effective_resolution for that of the velocity.",
}
_SWITCH = ("no", "yes")
_CODES: dict[str, Any] = {
    "flag": Flag,
    "status": Status,
    "fate": Fate,
    "end": End,
    "end_backward": End,
    "discretisation": ("pointwise", "flux"),
    "has_source": _SWITCH,
    "divergent": _SWITCH,
    "warp": _SWITCH,
    "ocean_prior": _SWITCH,
}
_DIRECTIONS = {
    "geographic": ("east", "north"),
    "plane": ("x", "y"),
    "grid": ("the grid's x", "the grid's y"),
}
# Spellings of a tracer's units that UDUNITS knows. Any other is kept as a label in `comment`.
_TRACER_UNITS = {
    **dict.fromkeys("k kelvin degk degrees_k degree_k".split(), "K"),
    **dict.fromkeys(
        "degc deg_c degree_c degrees_c degree_celsius degrees_celsius celsius °c".split(), "degC"
    ),
    **dict.fromkeys("degf deg_f degree_f degrees_f fahrenheit °f".split(), "degF"),
    **dict.fromkeys("psu pss pss-78 1e-3 0.001 ppt".split(), "1e-3"),
    **dict.fromkeys("g/kg g_kg-1 g_kg^-1".split(), "g kg-1"),
    **dict.fromkeys("mg/m3 mg/m^3 mg_m-3 mg_m^-3 milligram_m-3".split(), "mg m-3"),
    **dict.fromkeys("kg/m3 kg/m^3 kg_m-3".split(), "kg m-3"),
    "1": "1",
}
_DIFFERENCES = {"K": "K", "degC": "K", "degF": "degR"}  # Units of a temperature's change.


def attributes(
    name: str, dtype: Any, frame: str, tracer_units: str = "", tracer: str = ""
) -> dict[str, Any]:
    """Fresh attributes for one of the variables above."""
    long_name, units = _DESCRIPTIONS[name]
    x, y = _DIRECTIONS[frame]
    attrs: dict[str, Any] = {"long_name": long_name.format(x=x, y=y) + (tracer and f" ({tracer})")}
    if units is not None and "{c}" in units:
        known = _TRACER_UNITS.get(tracer_units.lower().replace(" ", "_"))
        if known is None:
            known = "1"
            attrs["comment"] = f"Times the tracer's units: {tracer_units or 'not given'}."
        elif known in _DIFFERENCES:
            attrs["units_metadata"] = (
                f"temperature: {'on_scale' if units == '{c}' else 'difference'}"
            )
            known = known if units == "{c}" else _DIFFERENCES[known]
        units = units.format(c=known).removeprefix("1 ")
    if units is not None:
        attrs["units"] = units
    if name in _COMMENTS:
        attrs["comment"] = _COMMENTS[name]
    if name in _CODES:
        attrs |= _flag_attributes(_CODES[name], dtype)
    if name in ("u", "v", "u_error", "v_error"):
        attrs |= velocity_attributes(name, frame)
    return attrs


def order_code(order: int | str) -> int:
    return SPECTRAL if order == "spectral" else int(order)


def velocity_attributes(name: str, frame: str) -> dict[str, str]:
    """What tells a reader which way a component, or its error, points."""
    k = "uv".index(name[0])
    standard = f"sea_water_{'xy'[k]}_velocity"
    if frame == "geographic":
        standard = f"{('eastward', 'northward')[k]}_sea_water_velocity"
    if name.endswith("error"):
        return {"standard_name": f"{standard} standard_error"}
    return {"standard_name": standard, "units": "m s-1", "frame": frame}


def _flag_attributes(codes: Any, dtype: Any) -> dict[str, Any]:
    if isinstance(codes, type) and issubclass(codes, Enum):
        meanings = {member.value: str(member.name).lower() for member in codes}
    else:
        meanings = dict(enumerate(codes))
    key = "flag_masks" if codes is Status else "flag_values"
    return {key: np.array(list(meanings), dtype), "flag_meanings": " ".join(meanings.values())}
