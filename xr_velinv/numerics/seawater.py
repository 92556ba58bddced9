"""What temperature and salinity do to the buoyancy of sea water, by TEOS-10."""

import gsw
import numpy as np

from .constants import GRAVITY
from .filters import fill_nearest
from .geometry import Array
from .problem import Images

_USUAL_TEMPERATURE = 15.0  # In degrees Celsius, if only the salinity is known.
_TEMPERATURES, _SALINITIES = (-3, 40), (0, 45)  # That real water has.


def buoyancy_rates(images: Images) -> list[tuple[Array, Array]]:
    """Each temperature or salinity among the tracers, with the buoyancy per unit of it.

    They are its (time, y, x) maps in Celsius or practical units, and a map of the buoyancy in m/s2
    that one unit adds. That depends on the record's mean: cold fresh water shrinks as it warms.
    """
    water: dict[str, Array] = {}
    for k, (kind, stack) in enumerate(zip(images.kinds, images.tracers, strict=True)):
        values = stack[np.isfinite(stack)]
        if not kind or not len(values):
            continue
        typical = float(np.median(values[:: len(values) // 10_000 + 1]))
        if kind == "salinity" and _SALINITIES[0] <= typical < _SALINITIES[1]:
            water.setdefault(kind, stack)
        elif kind == "temperature":
            zero, degree = (
                (32.0, 5 / 9) if k in images.fahrenheit else (273.15 * (typical > 200), 1)
            )
            if _TEMPERATURES[0] < (typical - zero) * degree < _TEMPERATURES[1]:
                water.setdefault(kind, (stack - zero) * degree)

    def usual(kind: str, default: float) -> Array | float:
        if kind not in water:
            return default
        seen = np.isfinite(water[kind]).sum(axis=0)
        return fill_nearest(np.nansum(water[kind], axis=0) / np.where(seen, seen, np.nan))

    salinity = gsw.SR_from_SP(np.clip(usual("salinity", images.salinity), *_SALINITIES))
    temperature = np.clip(usual("temperature", _USUAL_TEMPERATURE), *_TEMPERATURES)
    _, expansion, contraction = gsw.rho_alpha_beta(salinity, temperature, 0)
    rates = {"temperature": GRAVITY * expansion, "salinity": -GRAVITY * contraction}
    return [(stack, rates[kind]) for kind, stack in water.items()]
