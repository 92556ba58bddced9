"""The whole-field solver, slice by slice, and its check against held-out seeds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.options import Options, whole_number
from ..inputs.scene import Scene
from ..mapping import Job, Output, map_slices
from ..numerics.geometry import Array
from ..numerics.problem import Problem, Seeds, Status
from ..numerics.variational import maps, solve
from ..numerics.variational.settings import Request
from ..outputs import result
from . import common, report

_CHOSEN = ("knot_spacing", "time_window", "discretisation", "has_source", "divergent", "warp")
_HELD_OUT = ("u", "v", "u_error", "v_error", "seed_u_misfit", "seed_v_misfit")


def on_grid(ds: xr.Dataset, seed_curve: Any, options: Options) -> xr.Dataset:
    scene = common.read(ds, seed_curve, options)
    solver = _Solver.of(scene, options)
    outputs = common.map_outputs(scene) | {"divergence": common.a_map(scene)}
    for kind, names in solver.names.items():
        outputs |= dict.fromkeys(names, Output() if kind == "noise" else common.a_map(scene))
    outputs |= dict.fromkeys(("smoothness", "gradient_filter"), Output())
    outputs |= dict.fromkeys(_CHOSEN, Output(dtype="int32"))
    if solver.points:
        outputs |= dict.fromkeys(_HELD_OUT[-2:], Output(("seed",), (solver.points,)))
    variables = map_slices(scene, Job(solver.maps, outputs, solver.calibrate))
    common.check_series(variables, Status.NO_USABLE_SEED)
    return common.gridded_result(scene, variables, options)


def cross_validate(ds: xr.Dataset, seed_curve: Any, options: Options, folds: int) -> xr.Dataset:
    if seed_curve is None or options.method != "variational":
        raise VelinvError("cross_validate holds seeds out of the variational method. Pass some.")
    scene = common.read(ds, seed_curve, options)
    solver = replace(_Solver.of(scene, options), folds=whole_number("folds", folds, 1))
    outputs = dict.fromkeys(_HELD_OUT, Output(("seed",), (solver.points,)))
    outputs |= dict.fromkeys(("E", "within_90"), Output())
    variables = map_slices(scene, Job(solver.held_out, outputs))
    out = common.gridded_result(scene, variables, options)
    for name in "uv":
        out[name].attrs["ancillary_variables"] = f"{name}_error"
    return out.assign_attrs(title="Seeds, each predicted from the tracer and the other seeds")


def request(scene: Scene, options: Options) -> Request:
    noise = None
    if options.noise is not None:
        noise = tuple(np.ravel(options.noise).astype(float))
        if len(noise) != len(scene.tracers):
            raise VelinvError(
                f"noise must have one value for each of the {len(scene.tracers)} tracers."
            )
    if options.warp is True and options.tendency is not None:
        raise VelinvError("warp needs neighbouring slices. Leave out warp or tendency.")
    choices = options.source, options.divergent, options.warp
    source, divergent, warp = (choice if choice == "auto" else bool(choice) for choice in choices)
    fixed = options.discretisation, options.knot_spacing, noise, options.smoothness
    return Request(common.recipe(options), source, divergent, warp, *fixed)


@dataclass(frozen=True)
class _Solver:
    request: Request
    alone: bool
    points: int
    names: dict[str, list[str]]
    folds: int = 0

    @classmethod
    def of(cls, scene: Scene, options: Options) -> "_Solver":
        names = {kind: result.per_tracer(kind, scene.tracers) for kind in result.PER_TRACER}
        return cls(request(scene, options), scene.alone, scene.reader.seeds.points.shape[1], names)

    def calibrate(self, problem: Problem) -> solve.Calibration | None:
        return solve.calibrate(problem, self.request)

    def maps(
        self, problem: Problem, calibration: solve.Calibration | None = None
    ) -> dict[str, Any]:
        found = solve.solve(problem, self.request, calibration)
        report.announce(found.status, common.fatal(problem, self.alone, Status.NO_USABLE_SEED))
        values: dict[str, Any] = common.slice_values(problem, found) | maps.finish(found, problem)
        if not found.maps:
            return values
        for k, noise in enumerate(found.noise):
            own = {"source": values.pop(f"source{k}"), "tracer_misfit": values.pop(f"misfit{k}")}
            values |= {self.names[kind][k]: a for kind, a in (own | {"noise": noise}).items()}
        form = found.form
        chosen = (
            form.spacing,
            len(problem.seconds),
            form.flux,
            form.source,
            form.divergent,
            form.warp,
        )
        values |= dict(zip(_CHOSEN, chosen, strict=True))
        values |= {"smoothness": found.smoothness, "gradient_filter": form.blur}
        return values | dict(
            zip(_HELD_OUT[-2:], self._by_point(found.seeds, found.seed_misfit), strict=True)
        )

    def held_out(self, problem: Problem) -> dict[str, Any]:
        """Each fold is a run of consecutive seeds, so that its neighbours do not give it away."""
        seeds = problem.afloat().seeds
        calibration = self.calibrate(replace(problem, seeds=Seeds.none()))
        if calibration is None or not len(seeds):
            report.announce(problem.defect() or Status.NO_USABLE_SEED, Status(0))
            return {}
        predicted, variance = np.full((2, len(seeds)), np.nan)
        points = np.unique(seeds.point)
        for fold in np.array_split(points, min(self.folds, len(points))):
            out = np.isin(seeds.point, fold)
            found = solve.solve(replace(problem, seeds=seeds.take(~out)), self.request, calibration)
            predicted[out], variance[out] = solve.at_seeds(found, problem, seeds.take(out))
        misfit = predicted - seeds.value
        columns = [self._by_point(seeds, a) for a in (predicted, np.sqrt(variance), misfit)]
        values = dict(
            zip(_HELD_OUT, np.concatenate([columns[0], abs(columns[1]), columns[2]]), strict=True)
        )
        inside = misfit**2 <= 1.645**2 * (variance + seeds.error**2)
        error = np.sqrt((misfit**2).sum() / ((seeds.value**2).sum() or np.nan))
        return values | {"E": error, "within_90": inside.mean()}

    def _by_point(self, seeds: Seeds, values: Array) -> Array:
        """Values along each observation's direction as (u, v) at each seed; NaN if not observed."""
        out = np.full((2, self.points), np.nan)
        for row, along in zip(out, (seeds.along_x, seeds.along_y), strict=True):
            seen = np.bincount(seeds.point, along**2, self.points) > 1e-12
            row[seen] = np.bincount(seeds.point, values * along, self.points)[seen]
        return out
