"""The paper's method, slice by slice: along its contours, or put on the grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.grid.metrics import Grid
from ..inputs.options import Options
from ..inputs.scene import Scene
from ..mapping import Job, Output, map_slices
from ..numerics.characteristics.contours import Contour, Traced, trace
from ..numerics.characteristics.gridding import to_grid
from ..numerics.derivatives import Recipe
from ..numerics.problem import Flag, Problem
from ..outputs import result
from . import common, report

_COLUMNS = ("u", "v", "u_error", "v_error", "distance")


def along_contours(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    scene = _read(ds, seed_curve, options)
    count, length = scene.reader.seeds.points.shape[1], options.n_points
    line, each = (("characteristic", "s"), (count, length)), (("characteristic",), (count,))
    positions = list(scene.grid.places(np.empty(0), np.empty(0)))
    outputs = {name: Output(*line) for name in (*_COLUMNS, *positions)}
    outputs |= {"flag": Output(*line, "int8"), "level": Output(*each), "mismatch": Output(*each)}
    outputs |= {name: Output(*each, "int8") for name in ("end", "end_backward")}
    solver = _Solver(common.recipe(options), scene.alone, scene.grid, count, length)
    variables = map_slices(scene, Job(solver.contours, outputs | common.slice_outputs(scene)))
    common.check_series(variables, report.UNSEEDED)
    places = {key: variables.pop(key) for key in positions}
    for key, variable in places.items():
        variable.attrs = result.position_attributes(key, scene.grid)
    out = result.build(scene, variables, options, "Velocity along the contours of a tracer")
    return out.assign_coords(places)


def on_grid(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    scene = _read(ds, seed_curve, options)
    solver = _Solver(common.recipe(options), scene.alone, scene.grid)
    variables = map_slices(scene, Job(solver.maps, common.map_outputs(scene)))
    common.check_series(variables, report.UNSEEDED)
    return common.gridded_result(scene, variables, options)


def _read(ds: xr.Dataset, seed_curve: Any, options: Options) -> Scene:
    if seed_curve is None:
        raise VelinvError(
            "Characteristics start from measured velocities. Pass a seed curve, or use "
            "invert(method='variational'), which needs none."
        )
    scene = common.read(ds, seed_curve, options)
    if len(scene.tracers) > 1:
        raise VelinvError(
            "Characteristics follow one tracer. Name one, or use the variational method."
        )
    point = scene.reader.seeds.seeds.point
    if options.mu is None and len(np.unique(point)) == len(point):
        raise VelinvError(
            "Fitting mu takes both velocity components at a seed, and these have one. Pass mu, "
            "or use method='variational'."
        )
    return scene


@dataclass(frozen=True)
class _Solver:
    recipe: Recipe
    alone: bool
    grid: Grid
    count: int = 0
    length: int = 0

    def maps(self, problem: Problem) -> dict[str, Any]:
        traced, values = self._trace(problem)
        return values | to_grid(traced.contours, problem)

    def contours(self, problem: Problem) -> dict[str, Any]:
        traced, values = self._trace(problem)
        table = {k: np.full((self.count, self.length), np.nan) for k in (*_COLUMNS, "xi", "eta")}
        table["flag"] = np.full((self.count, self.length), Flag.UNCONSTRAINED)
        each = np.array([[np.nan, np.nan, 0, 0]] * self.count)
        for contour in traced.contours:
            kept = _thinned(contour, self.length)
            for name, column in table.items():
                column[contour.point, : len(kept)] = contour.columns[name][kept]
            each[contour.point] = contour.level, contour.mismatch, *contour.ends
        values |= dict(zip(("level", "mismatch", "end_backward", "end"), each.T, strict=True))
        return values | table | self.grid.places(table["xi"], table["eta"])

    def _trace(self, problem: Problem) -> tuple[Traced, dict[str, Any]]:
        traced = trace(problem, self.recipe)
        report.announce(
            traced.status | problem.images.faults,
            common.fatal(problem, self.alone, report.UNSEEDED),
        )
        return traced, common.slice_values(problem, traced)


def _thinned(contour: Contour, length: int) -> np.ndarray:
    """The points to keep: all if they fit, else evenly chosen ones and the seed."""
    distance = contour.columns["distance"]
    if len(distance) <= length:
        return np.arange(len(distance))
    chosen = np.linspace(0, len(distance) - 1, length - 1).round().astype(int)
    return np.union1d(chosen, np.abs(distance).argmin())
