"""The errors that an instrument states, as one standard deviation in m/s."""

import re

import numpy as np
import xarray as xr
from scipy.special import ndtri

from .. import units
from . import currents, values
from .hints import Hints
from .vocabulary import key

_AT_95 = ("errve", "errvn")  # The Global Drifter Program's hourly product.


def errors(ds: xr.Dataset, roles: dict[str, str], hints: Hints) -> dict[str, xr.DataArray]:
    """Those of "error", "u_error" and "v_error" that the file has, and that are errors of speed."""
    measured = (ds[roles[k]] for k in ("radial_velocity", "u", "v", "speed") if k in roles)
    default = units.units_of(next(measured)) or hints.units or "m/s"
    out: dict[str, xr.DataArray] = {}
    for role in [role for role in ("error", "u_error", "v_error") if role in roles]:
        variable = ds[roles[role]]
        name = key(variable.attrs.get("label", variable.name))
        unit = units.units_of(variable)
        said = f"{variable.attrs.get('header', '')} {variable.attrs.get('long_name', '')}".lower()
        if role not in hints.variables and _is_no_error(variable, said, default):
            continue
        if (unit and units.factor(unit, "m^2/s^2")) or (not unit and "var" in name):
            scale = (
                units.factor(unit, "m^2/s^2") if unit else (units.factor(default, "m/s") or 1) ** 2
            )
            variance = currents.without_fills(variable) * (scale or 1.0)
            out[role] = variance.where(variance >= 0) ** 0.5
            hints.note(f"{variable.name!r} is a variance, and its root is used.")
        elif units.factor(unit or default, "m/s"):  # Not a normalised error, nor a dilution.
            width = _sigmas(name, said)
            out[role] = currents.speed(variable, default, hints).where(lambda a: a >= 0) / width
            if width != 1:
                hints.note(
                    f"{variable.name!r} spans {width:.3g} standard deviations, and is cut to one."
                )
    return out


def _is_no_error(variable: xr.DataArray, said: str, default: str) -> bool:
    """Whether it holds an instrument's codes, or an ADCP's signed difference between its beams."""
    is_flag = {"flag_values", "flag_masks"} & set(variable.attrs)
    if is_flag or re.search("code|error velocity", said):
        return True
    if (
        values.is_text(variable)
        and values.texts(variable).astype(str).str.contains("[a-df-zA-DF-Z]").any()
    ):
        return True
    known = currents.without_fills(variable).values
    known = known[np.isfinite(known)]
    whole = not (known % 1).any() and not units.units_of(variable)
    return bool(
        whole and (units.factor(default, "m/s") or 1) > 0.1 or (known < 0).sum() > 0.2 * len(known)
    )


def _sigmas(name: str, said: str) -> float:
    if percent := re.search(r"\b([5-9]\d(?:\.\d)?)\s*(%|percent)", said):
        return float(ndtri(0.5 + float(percent[1]) / 200))
    if count := re.search(r"\b([23])[ -]?(sigma|standard dev)", said):
        return float(count[1])
    return float(ndtri(0.975)) if name in _AT_95 else 1.0
