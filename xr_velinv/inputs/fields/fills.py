"""Values that are not the tracer, though nothing marked them as missing. Found as data are read."""

import numpy as np
import xarray as xr

from ..._errors import warn
from ...numerics.geometry import Array
from ...numerics.problem import Status

HUGE = 1e19  # netCDF's default fill is 9.97e36, and many models write 1e20.
_KELVIN = 273.15
_FEWEST_CELLS = 4
_CLIFF = 3.0  # Times the usual step between cells, at the edge of land that is stored as 0.
_FEW, _MANY = 0.01, 0.05  # Shares of the values: mere outliers, and a loss that is told of.
Range = tuple[float, float]


def valid_range(tracer: xr.DataArray | xr.Variable) -> Range:
    """CF's limits on a variable, which are in packed units if they are of its packed type."""
    attrs, encoding = tracer.attrs, tracer.encoding
    limits = np.ravel(
        attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)])
    )
    if limits.dtype.kind not in "fiu" or len(limits) != 2:
        return -np.inf, np.inf
    if str(encoding.get("_Unsigned", "")).lower() == "true" and limits.dtype.kind == "i":
        limits = limits.view(f"u{limits.dtype.itemsize}")
    stated = [
        np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs
    ]
    if all(limit.dtype.kind in "iu" for limit in stated):
        scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
        limits = limits * scale + offset
    low, high = np.sort(limits.astype(float))
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def clean(stack: Array, limits: Range, temperature: bool) -> Status:
    """Put NaN for the fill values of (time, y, x) maps, in place, and say what else was mended."""
    stack[np.abs(stack) > HUGE] = np.nan
    status = Status.MIXED_UNITS if temperature and _one_scale(stack) else Status(0)
    status |= within(stack, limits)
    varied = [a for a in stack if np.fmax.reduce(a, axis=None) > np.fmin.reduce(a, axis=None)]
    for _ in range(3):  # Land and cloud may have a value each.
        value = _fill_value(varied) if varied else None
        if value is None:
            break
        for image in varied:
            image[image == value] = np.nan
        status |= Status.FILL_VALUES
    return status


def within(stack: Array, limits: Range) -> Status:
    """Put NaN for the values of (time, y, x) maps that break their valid range, in place."""
    status = Status(0)
    for outside, limit in ((stack < limits[0], "valid_min"), (stack > limits[1], "valid_max")):
        status |= _apply_limit(stack, outside, limit) if outside.any() else 0
    return status


def _apply_limit(stack: Array, outside: Array, limit: str) -> Status:
    """Put NaN for what lies outside a limit, unless the values plainly contradict it.

    xarray keeps attributes through arithmetic, so a limit may be left over from other units, or
    from before a logarithm. Then nearly every value breaks it, or the map runs smoothly through it.
    """
    beyond = stack[outside]
    share, varied = len(beyond) / np.isfinite(stack).sum(), len(np.unique(beyond[::7])) > 3
    if share >= 0.99 or (share > _FEW and varied and _step_at_edge(stack, outside) < _CLIFF):
        return Status(0)
    stack[outside] = np.nan
    if share > _MANY and varied:
        warn(
            f"A large share of the values break the variable's {limit} or valid_range, and are "
            "left out. If they are good, delete those attributes."
        )
        return Status.FILL_VALUES
    return Status(0)


def _one_scale(stack: Array) -> bool:
    """Bring images in degrees Celsius to the kelvin of the others, if there are both."""
    samples = [image[::3, ::3][np.isfinite(image[::3, ::3])] for image in stack]
    middles = np.array([np.median(a) if len(a) and np.ptp(a) else np.nan for a in samples])
    celsius, kelvin = (np.abs(middles - offset - 17) < 23 for offset in (0, _KELVIN))
    mixed = bool(celsius.any() and kelvin.any())
    stack[celsius & mixed] += _KELVIN
    return mixed


def _fill_value(images: list[Array]) -> float | None:
    """A value that many cells share exactly, and that the others do not lead up to.

    Water without dye, and water at its freezing point, share a value too, but have no such edge.
    """
    low, high = (
        float(f.reduce([f.reduce(a, axis=None) for a in images])) for f in (np.fmin, np.fmax)
    )
    for value in dict.fromkeys((low, high, 0.0)):
        if sum(np.count_nonzero(image == value) for image in images) < _FEWEST_CELLS:
            continue
        stack = np.array(images)
        same = stack == value
        rest = stack[np.isfinite(stack) & ~same & (stack != low) & (stack != high)]
        if not len(rest):
            continue
        bottom, top = np.quantile(rest[:: len(rest) // 50_000 + 1], [0.001, 0.999])
        if max(bottom - value, value - top) > top - bottom > 0:
            return value
        still = (same == same[0]) | np.isnan(stack) | np.isnan(stack[0])
        if value == 0 and still.all() and _step_at_edge(stack, same) > _CLIFF:
            return value
    return None


def _step_at_edge(stack: Array, marked: Array) -> float:
    """The usual step from some marked cells to those beside them, over the next step beyond.

    NaN if they have hardly any edge.
    """
    first, second = [], []
    for axis in (1, 2):
        for way in (1, -1):
            edge, values = (np.moveaxis(a, axis, 0)[::way] for a in (marked, stack))
            at = edge[:-2] & ~edge[1:-1] & ~edge[2:] & np.isfinite(values[1:-1] + values[2:])
            first.append(np.abs(values[1:-1] - values[:-2])[at])
            second.append(np.abs(values[2:] - values[1:-1])[at])
    steps, beyond = np.concatenate(first), np.concatenate(second)
    if len(steps) < _FEWEST_CELLS or not np.median(beyond):
        return np.nan
    return float(np.median(steps) / np.median(beyond))
