"""The options of the accessor's methods, checked once."""

import os
import re
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError

_SWITCH = (True, False, "auto")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "method": ("variational", "characteristics"),
    "order": (2, 4, 6, 8, "spectral", "auto"),
    "periodic": (None, True, False, "x", "y"),
    "diffusion": ("conservative", "paper"),
    "frame": (None, "geographic", "grid"),
    "source": _SWITCH,
    "divergent": _SWITCH,
    "warp": _SWITCH,
    "ocean_prior": _SWITCH,
    "analysis": _SWITCH,
    "full_resolution": (True, False),
    "staggered": (True, False),
    "mu_map": (True, False),
    "discretisation": ("auto", "flux", "pointwise"),
    "kernel": ("box", "gaussian"),
}
_WHOLE_NUMBERS = {
    "time_window": 2,
    "time_degree": 1,
    "smooth": 0,
    "smooth_tendency": 0,
    "knot_spacing": 1,
    "n_points": 3,
}
_VARIATIONAL = (
    "source divergent background background_error warp discretisation knot_spacing noise "
    "smoothness ocean_prior wind full_resolution at staggered mu_map sea_level"
).split()


@dataclass(frozen=True)
class Options:
    """Every setting of an inversion. `VelinvAccessor.invert` documents them."""

    mu: Any = None
    method: str = "variational"
    tracer: Any = None
    time: Any = None
    time_window: int | None = None
    time_degree: int | None = None
    smooth: int | None = None
    smooth_tendency: int | None = None
    order: int | str = "auto"
    periodic: bool | str | None = None
    bathymetry: Any = None
    diffusion: str = "conservative"
    mask: Any = None
    tendency: Any = None
    frame: str | None = None
    grid: Any = None
    seed_window: Any = None
    n_points: int = 2001
    source: bool | str = "auto"
    divergent: bool | str = "auto"
    background: Any = None
    warp: bool | str = "auto"
    discretisation: str = "auto"
    knot_spacing: int | None = None
    noise: Any = None
    smoothness: float | None = None
    background_error: Any = None
    ocean_prior: bool | str = "auto"
    analysis: bool | str = "auto"
    wind: Any = None
    full_resolution: bool = False
    at: Any = None
    staggered: bool = False
    mu_map: bool = False
    sea_level: Any = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Check the names, values and combination of options."""
        known = [field.name for field in fields(cls)]
        for name, value in given.items():
            if name not in known:
                raise VelinvError(f"{name!r} is not an option. Choose from: {', '.join(known)}.")
            if name in _CHOICES:
                check_choice(name, value)
                given[name] = value.item() if isinstance(value, np.generic) else value
            elif name in _WHOLE_NUMBERS and value is not None:
                given[name] = whole_number(name, value, _WHOLE_NUMBERS[name])
            elif name in ("noise", "smoothness") and value is not None:
                for item in np.atleast_1d(value):
                    positive(name, item)
        options = cls(**given)
        options._check_combination()
        return options

    def require_variational(self) -> None:
        """Refuse the method of characteristics, for a call that needs the whole-field fit."""
        if self.method != "variational":
            raise VelinvError(
                "Only the variational method has a fit to keep, fill from, draw members of or "
                "cross-validate. Leave out method."
            )

    def record(self) -> dict[str, Any]:
        """The settings as strings and numbers, for a result's attributes."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        skipped = {"time", "at", "n_points", *_VARIATIONAL * (self.method != "variational")}
        values |= {
            k: xr.Dataset() for k in ("wind", "background", "sea_level") if _is_files(values[k])
        }
        if _is_files(self.bathymetry) and re.search(r"[./]", str(self.bathymetry)):
            values["bathymetry"] = xr.Dataset()
        return {k: _plain(v) for k, v in values.items() if v is not None and k not in skipped}

    @property
    def seed_seconds(self) -> float | None:
        """`seed_window` in seconds."""
        from .time.written import duration_seconds

        if self.seed_window is None:
            return None
        return positive("seed_window", duration_seconds("seed_window", self.seed_window))

    def _check_combination(self) -> None:
        if self.method == "characteristics":
            for name in _VARIATIONAL:
                value = getattr(self, name)
                automatic = isinstance(value, str) and value == "auto"
                if not (value is None or value is False or automatic):
                    raise VelinvError(
                        f"{name} belongs to method='variational'. Use that, or leave {name} out."
                    )
        if self.mu_map and self.mu is not None:
            raise VelinvError("mu_map=True estimates the diffusivity. Leave out mu, or mu_map.")
        if self.at is not None and self.time is not None:
            raise VelinvError("time picks among the images, and at takes any times. Pass one.")
        if self.background_error is not None and self.background is None:
            raise VelinvError("background_error needs a background. Pass one, or leave it out.")
        if self.ocean_prior is True and (self.discretisation == "flux" or self.time_degree):
            raise VelinvError(
                "The ocean prior works on pairs of images, with no flux form or time_degree. "
                "Leave out either those or ocean_prior."
            )
        if self.discretisation == "flux" and self.order not in (2, "auto"):
            raise VelinvError("The flux form is of order 2. Leave out order or discretisation.")


def check_choice(name: str, value: Any) -> None:
    allowed = _CHOICES[name]
    if not (value is None or np.isscalar(value)) or value not in allowed:
        raise VelinvError(
            f"{name}={value!r} is not known. Choose from: {', '.join(map(repr, allowed))}."
        )


def whole_number(name: str, value: Any, least: int) -> int:
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not number or not float(value).is_integer() or value < least:
        raise VelinvError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, or_zero: bool = False) -> float:
    number = isinstance(value, int | float | np.number) and np.isfinite(value)
    if not number or value < 0 or (value == 0 and not or_zero):
        least = "0 or more" if or_zero else "above 0"
        raise VelinvError(f"{name} must be a number, {least}, not {value!r}.")
    return float(value)


def _is_files(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | list | tuple)


def _plain(value: Any) -> Any:
    if isinstance(value, bool | str):
        return str(value)
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value) if isinstance(value, float | np.floating) else int(value)
    if isinstance(value, list | tuple):
        return " ".join(str(_plain(item)) for item in value)
    if isinstance(value, xr.DataArray):
        return str(value.name or "DataArray")
    is_data = isinstance(value, xr.Dataset) or hasattr(value, "axes")
    return type(value).__name__ if is_data else str(value)
