"""What the two methods share on their way from a Dataset to a result."""

from typing import Any

import numpy as np
import xarray as xr

from ..inputs.limits import check_members, check_memory, check_seeds
from ..inputs.options import Options
from ..inputs.scene import Scene, read_scene
from ..mapping import Output
from ..numerics.derivatives import Recipe
from ..numerics.problem import Fitted, Problem, Status
from ..outputs import result
from ..outputs.variables import order_code
from . import report

_MAPS = ("u", "v", "u_error", "v_error", "streamfunction", "vorticity")
_MANY_SEEDS = 5000  # Fewer take no memory to speak of.


def read(ds: xr.Dataset, seed_curve: Any, options: Options, members: int = 0) -> Scene:
    scene = read_scene(ds, options, seed_curve)
    layout, slices = scene.grid.layout, int(np.prod(list(scene.lead.values())))
    sizes: dict[Any, int] = dict(zip(layout.dims, layout.shape, strict=True))
    check_memory(
        sizes, scene.cutting.longest * len(scene.tracers), slices, 0 if scene.lazy else slices
    )
    check_members(sizes, members, 0 if scene.lazy else slices)
    if len(scene.reader.seeds.seeds) > _MANY_SEEDS:
        windows, reader = {k for held in scene.windows() for _, k in held}, scene.reader
        check_seeds(
            max(len(reader.seeds_near(k, reader.seconds[k.time])) for k in windows), len(windows)
        )
    if scene.reader.analysis:
        report.warn_of(Status.ANALYSIS)
    return scene


def recipe(options: Options) -> Recipe:
    return Recipe(options.order, options.time_degree, options.smooth, options.smooth_tendency)


def a_map(scene: Scene, dtype: str = "float64") -> Output:
    return Output(scene.grid.layout.dims, scene.grid.layout.shape, dtype)


def slice_outputs(scene: Scene) -> dict[str, Output]:
    """The variables that `slice_values` fills."""
    varying = "mu" in scene.inputs and scene.inputs["mu"].shape[-2:] != (1, 1)
    outputs = {"mu": a_map(scene) if varying else Output(), "mu_error": Output()}
    counts = ("status", "order", "time_degree", "seeds_dropped")
    return outputs | dict.fromkeys(counts, Output(dtype="int32"))


def map_outputs(scene: Scene) -> dict[str, Output]:
    maps = dict.fromkeys(_MAPS, a_map(scene))
    return maps | {"flag": a_map(scene, "int8")} | slice_outputs(scene)


def slice_values(problem: Problem, fitted: Fitted) -> dict[str, Any]:
    mu, error = (
        (fitted.mu, fitted.mu_error) if problem.forcing.mu is None else (problem.forcing.mu, 0.0)
    )
    return {
        "mu": np.squeeze(mu) if np.size(mu) == 1 else mu,
        "mu_error": error,
        "status": int(fitted.status | problem.images.faults),
        "order": order_code(fitted.order),
        "time_degree": fitted.time_degree,
        "seeds_dropped": fitted.dropped,
    }


def fatal(problem: Problem, alone: bool, faults: Status) -> Status:
    """The faults that stop the work. A series survives them, unless its seeds are all ashore."""
    ashore = len(problem.seeds) and not len(problem.afloat().seeds)
    return faults if alone or (ashore and problem.grid.surface) else Status(0)


def check_series(variables: dict[str, xr.Variable], faults: Status) -> None:
    if variables["status"].chunks is None:
        report.require_some_slice(variables["status"].values, faults)


def gridded_result(scene: Scene, variables: dict[str, xr.Variable], options: Options) -> xr.Dataset:
    out = result.build(scene, variables, options, "Velocity recovered from a tracer")
    xi, eta = scene.reader.seeds.points
    if len(xi):
        out = out.assign_coords(result.point_coordinates(scene.grid, "seed", xi, eta, "seed_"))
    return out
