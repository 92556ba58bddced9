"""Values that are not the tracer, though nothing marked them as missing. Found as data are read."""

import numpy as np
import xarray as xr

from ...numerics.geometry import Array
from ...numerics.problem import Status

HUGE = 1e19  # netCDF's default fill is 9.97e36, and many models write 1e20.
_KELVIN = 273.15
_FEWEST_CELLS = 4
_CLIFF = 3.0  # Times the usual step between cells, at the edge of land that is stored as 0.
Range = tuple[float, float]


def valid_range(tracer: xr.DataArray) -> Range:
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
        limits = limits * float(encoding.get("scale_factor", 1)) + float(
            encoding.get("add_offset", 0)
        )
    low, high = np.sort(limits.astype(float))
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def clean(stack: Array, limits: Range, temperature: bool) -> Status:
    """Put NaN for the fill values of (time, y, x) maps, in place, and say what else was mended."""
    stack[(stack > HUGE) | (stack < -HUGE)] = np.nan
    status = Status.MIXED_UNITS if temperature and _one_scale(stack) else Status(0)
    outside = (stack < limits[0]) | (stack > limits[1])
    # Limits that nearly every value breaks are left over from other units.
    if outside.any() and outside.sum() < 0.99 * np.isfinite(stack).sum():
        stack[outside] = np.nan
    varied = [
        image
        for image in stack
        if np.fmax.reduce(image, axis=None) > np.fmin.reduce(image, axis=None)
    ]
    for _ in range(3):  # Land and cloud may have a value each.
        value = _fill_value(varied) if varied else None
        if value is None:
            break
        for image in varied:
            image[image == value] = np.nan
        status |= Status.FILL_VALUES
    return status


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
    for value in {low: 0, high: 0, 0.0: 0}:
        if sum(np.count_nonzero(image == value) for image in images) < _FEWEST_CELLS:
            continue
        stack = np.array(images)
        same = stack == value
        others = np.where(same, np.nan, stack)
        rest = others[np.isfinite(others) & (others != low) & (others != high)]
        if not len(rest):
            continue
        bottom, top = np.quantile(rest[:: len(rest) // 50_000 + 1], [0.001, 0.999])
        if max(bottom - value, value - top) > top - bottom > 0:
            return value
        still = (same == same[0]) | np.isnan(stack) | np.isnan(stack[0])
        if value == 0 and still.all() and _has_a_cliff(same, others):
            return value
    return None


def _has_a_cliff(zero: Array, others: Array) -> bool:
    """Whether the step from 0 to the cells beside it dwarfs the next step, all along its edge."""
    first, second = [], []
    for axis in (1, 2):
        for way in (1, -1):
            edge, values = (np.moveaxis(a, axis, 0)[::way] for a in (zero, others))
            at = edge[:-2] & np.isfinite(values[1:-1] + values[2:])
            first.append(np.abs(values[1:-1][at]))
            second.append(np.abs(values[2:] - values[1:-1])[at])
    steps, beyond = np.concatenate(first), np.concatenate(second)
    return len(steps) >= _FEWEST_CELLS and bool(np.median(steps) > _CLIFF * np.median(beyond) > 0)
