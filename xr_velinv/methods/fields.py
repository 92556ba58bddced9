"""Operations on the tracer itself: derivatives, smoothing, noise and thinning."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs import units
from ..inputs.options import Options, check_choice, positive, whole_number
from ..inputs.packing import wrapped_array
from ..inputs.scene import Scene, read_scene
from ..inputs.time.written import duration_seconds
from ..mapping import Job, Output, map_slices
from ..numerics import filters, temporal
from ..numerics.derivatives import Derivatives, Recipe
from ..numerics.geometry import Array
from ..numerics.problem import Problem
from ..outputs import result
from ..outputs.variables import order_code
from . import common

_DERIVATIVES = "c c_t c_x c_y c_xx c_xy c_yy c_tx c_ty laplacian laplacian_x laplacian_y".split()


def derivatives(ds: xr.Dataset, options: Options) -> xr.Dataset:
    scene = common.read(ds, None, options)
    if len(scene.tracers) > 1:
        raise VelinvError("derivatives takes one tracer at a time. Name one.")
    outputs = dict.fromkeys(_DERIVATIVES, common.a_map(scene))
    outputs |= dict.fromkeys(("order", "time_degree"), Output(dtype="int32"))
    variables = map_slices(scene, Job(partial(_differentiate, common.recipe(options)), outputs))
    return result.build(scene, variables, options, "Derivatives of a tracer")


def smooth(ds: xr.Dataset, options: Options, space: Any, time: Any, kernel: str) -> xr.Dataset:
    check_choice("kernel", kernel)
    if space is None and time is None:
        raise VelinvError("Give space (cells, or a length), time (slices, or a duration) or both.")
    scene = read_scene(ds, options, needs_rate=False)
    space, slices = _cells(space, scene), _slices(time, scene)
    if (options.time_degree or 0) >= slices > 1:
        raise VelinvError(f"time_degree must be less than the {slices} slices that time spans.")
    options = replace(options, time_window=slices if slices > 1 else None)
    weights = filters.box(space)
    if kernel == "gaussian" and len(weights) > 1:
        weights = filters.gaussian(space / np.sqrt(12))  # The box's own standard deviation.
    return _replaced(ds, options, partial(_smoothed, weights, options.time_degree or 1))


def _cells(space: Any, scene: Scene) -> int:
    """A width in cells, from one or from a length such as "10 km"."""
    if not isinstance(space, str) and not hasattr(space, "magnitude"):
        return 1 if space is None else whole_number("space", space, 1)
    metres = units.length(str(space))
    if metres is None or not 0 < metres < np.inf:
        raise VelinvError(
            f"space={space!r} is not a length. Pass cells, or a length such as '10 km'."
        )
    return max(round(metres / np.sqrt(np.prod(scene.grid.geometry.spacing))), 1)


def _slices(time: Any, scene: Scene) -> int:
    """A number of slices, given as such or as the duration that they stand for."""
    count, slices = len(scene.timeline.seconds), 1 if time is None else time
    is_number = isinstance(time, int | float | np.number) and not isinstance(time, np.timedelta64)
    if time is not None and not is_number:
        slices = max(
            round(
                abs(duration_seconds("time", time)) / np.nan_to_num(scene.timeline.step, nan=np.inf)
            ),
            1,
        )
    if whole_number("time", slices, 1) > count:
        raise VelinvError(
            f"time={time!r} is more than the {count} slices that there are. Lower it."
        )
    return int(slices)


def subsample(ds: xr.Dataset, options: Options, factor: Any) -> xr.Dataset:
    return _replaced(ds, options, partial(_thinned, whole_number("factor", factor, 1)))


def add_noise(
    ds: xr.Dataset, options: Options, amplitude: Any, sigma: float, seed: int | None, std: Any
) -> xr.Dataset:
    if (amplitude is None) == (std is None):
        raise VelinvError(
            "Give std (in the tracer's units) or the paper's amplitude, and not both."
        )
    positive(*(("amplitude", amplitude) if std is None else ("std", std)), or_zero=True)
    positive("sigma", sigma, or_zero=True)
    seed = None if seed is None else whole_number("seed", seed, 0)
    entropy = np.random.SeedSequence(seed).entropy
    scene = read_scene(ds, options, needs_rate=False)
    out, dim = ds.copy(), scene.timeline.dim
    for k, tracer in enumerate(scene.tracers):
        # One chunk for each slice, whatever the input's, fixes both the sums and the draws.
        values = scene.inputs[f"tracer{k}"]
        values = values.chunk({d: -1 if d in values.dims[-2:] else 1 for d in values.dims})
        values = values.astype(float)
        draw = partial(_draw, entropy, k, sigma if std is None else std, scene.grid.layout.unsort)
        noise = values.copy(data=da.map_blocks(draw, values.data, meta=values.data))
        if std is None:
            noise = (
                noise.copy(data=np.tanh(noise.data))
                * amplitude
                * (values.mean(dim) if dim else values)
            )
        if "water" in scene.inputs:
            noise = noise.where(scene.inputs["water"].squeeze(), 0.0)
        noisy = values + noise
        out[tracer.name] = _like(
            ds, tracer, noisy if scene.lazy else noisy.compute(scheduler="sync")
        )
    return out


def _replaced(ds: xr.Dataset, options: Options, change: Callable[..., Array]) -> xr.Dataset:
    """The Dataset with each tracer changed. Land and gaps keep what they held."""
    scene = read_scene(ds, options, needs_rate=False)
    outputs = {str(k): common.a_map(scene) for k in range(len(scene.tracers))}
    variables = map_slices(scene, Job(partial(_each_tracer, change), outputs))
    out = ds.copy()
    for tracer, new in zip(scene.tracers, variables.values(), strict=True):
        out[tracer.name] = _like(ds, tracer, new.fillna(_chunked_like(tracer.variable, new, scene)))
    return out


def _chunked_like(variable: xr.Variable, other: xr.Variable, scene: Scene) -> xr.Variable:
    return variable.chunk(other.chunksizes) if scene.lazy else variable


def _like(ds: xr.Dataset, tracer: xr.DataArray, values: xr.Variable) -> xr.Variable:
    """New values with the tracer's dims, attributes and pint units, free of its packing."""
    data: Any = values.transpose(*tracer.dims).data
    given: Any = ds.variables[tracer.name]
    if hasattr(wrapped_array(given), "magnitude"):
        return xr.Variable(tracer.dims, type(given.data)(data, given.data.units), given.attrs)
    attrs = dict(tracer.attrs)
    if {"valid_range", "valid_min", "valid_max"} & set(attrs) and "scale_factor" in tracer.encoding:
        attrs = {key: value for key, value in attrs.items() if not key.startswith("valid_")}
    return xr.Variable(tracer.dims, data, attrs)


def _each_tracer(change: Callable[..., Array], problem: Problem) -> dict[str, Array]:
    return {str(k): change(problem, k) for k in range(len(problem.tracers))}


def _differentiate(recipe: Recipe, problem: Problem) -> dict[str, Any]:
    derived = Derivatives(problem, recipe)
    return derived.per_metre() | {"order": order_code(derived.order), "time_degree": derived.degree}


def _smoothed(weights: Array, degree: int, problem: Problem, k: int) -> Array:
    value = temporal.regress(problem.tracers[k], problem.seconds, degree).value
    value = np.where(np.isnan(problem.present[k]), np.nan, value)
    return filters.smooth(value, weights, problem.geometry, problem.dry)


def _thinned(factor: int, problem: Problem, k: int) -> Array:
    if factor >= min(problem.geometry.shape) / 2:
        raise VelinvError(f"factor={factor} leaves under 3 cells across the grid. Lower it.")
    return filters.thin(problem.present[k], factor, problem.geometry)


def _draw(
    entropy: Any, tracer: int, sigma: float, unsort: Any, block: Array, block_id: Any = None
) -> Array:
    stream = np.random.SeedSequence(entropy, spawn_key=(tracer, *block_id))
    return unsort(np.random.default_rng(stream).normal(0, sigma, block.shape))
