"""The whole-field solver, from a Dataset to a result."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.options import Options, whole_number
from ..inputs.scene import Scene
from ..mapping import Job, Output, Window, map_slices
from ..numerics.faces import Faces
from ..numerics.geometry import Array
from ..numerics.problem import Problem, Seeds, Status
from ..numerics.variational import selection, solve
from ..numerics.variational.diagnostics import finishing, resolution
from ..numerics.variational.settings import Request
from ..numerics.variational.solution import heaviest
from ..outputs import result
from ..outputs.staggered import Staggering
from . import common, report
from .faces import by_face
from .kept import KeptWindows

_CHOSEN = (
    "knot_spacing",
    "time_window",
    "discretisation",
    "has_source",
    "divergent",
    "warp",
    "ocean_prior",
)
_DRAWN = "u", "v", "sea_level"
MISFITS = ("seed_u_misfit", "seed_v_misfit")


class Members(NamedTuple):
    """So many equally likely flows. Each rests on the seed and its own number alone."""

    size: int
    seed: int


def answer(
    ds: xr.Dataset,
    seed_curve: Any,
    options: Options,
    fill: bool,
    members: tuple[Any, Any] | None,
    kept: KeptWindows | None = None,
) -> xr.Dataset:
    """The result on each face of the grid. With `fill` it has the tracers without their gaps.

    `members` are an ensemble's size and its seed. Windows that are `kept` are not solved again.
    """
    options.require_variational()
    drawn = members and Members(*map(whole_number, ("n", "seed"), members, (1, 0)))
    return by_face(_on_grid, ds, seed_curve, options, fill, drawn, kept)


def _on_grid(
    ds: xr.Dataset,
    seed_curve: Any,
    options: Options,
    fill: bool,
    members: Members | None,
    kept: KeptWindows | None,
) -> xr.Dataset:
    scene = common.read(ds, seed_curve, options, members.size if members else 0)
    solver = replace(_Solver.of(scene, options, fill, members), kept=kept)
    outputs = common.map_outputs(scene)
    outputs |= dict.fromkeys(
        ("divergence", "vorticity_error", "divergence_error"), common.a_map(scene)
    )
    if options.bathymetry is not None:
        outputs["bathymetry"] = common.a_map(scene)
    if scene.reader.heights is not None:
        outputs |= dict.fromkeys(("sea_level", "sea_level_error"), common.a_map(scene))
    if members:
        if result.MEMBER in scene.lead:
            raise VelinvError(
                f"The tracer has a dim {result.MEMBER!r} already. Select one, or rename it."
            )
        layout = scene.grid.layout
        drawn = Output((result.MEMBER, *layout.dims), (members.size, *layout.shape), "float32")
        outputs |= dict.fromkeys(_DRAWN[: 2 + ("sea_level" in outputs)], drawn)
    if options.mu_map:
        outputs |= dict.fromkeys(("mu_map", "mu_map_error"), common.a_map(scene))
    on_faces = solver.staggering.sizes if solver.staggering else {}
    for name, sizes in on_faces.items():
        sizes = {result.MEMBER: members.size} | sizes if members else sizes
        outputs[name] = Output(tuple(sizes), tuple(sizes.values()))
    for kind, names in solver.names.items():
        outputs |= dict.fromkeys(
            names, common.a_map(scene) if kind in ("source", "tracer_misfit") else Output()
        )
    outputs |= dict.fromkeys(
        ("smoothness", "gradient_filter", "resolution", "effective_resolution"), Output()
    )
    outputs |= {f"score_{name}": Output() for name in selection.SCORES}
    outputs |= dict.fromkeys(_CHOSEN, Output(dtype="int32"))
    if options.wind is not None:
        outputs |= dict.fromkeys(("u_drift", "v_drift"), common.a_map(scene))
    if clash := [name for pair in solver.filled for name in pair if name in outputs]:
        raise VelinvError(
            f"The result has a {clash[0]!r} of its own. Rename the tracer to fill it."
        )
    outputs |= {name: common.a_map(scene) for pair in solver.filled for name in pair}
    if solver.points:
        outputs |= dict.fromkeys(MISFITS, Output(("seed",), (solver.points,)))
    variables = map_slices(scene, Job(solver.maps, outputs, solver.on_window))
    common.check_series(variables, Status.NO_USABLE_SEED)
    filled = {name: variables.pop(name) for pair in solver.filled for name in pair}
    staggered = {name: variables.pop(name) for name in on_faces}
    out = result.with_filled(common.gridded_result(scene, variables, options), scene, filled)
    if solver.staggering:
        out = solver.staggering.described(out, scene, staggered)
    if members:
        out.attrs |= {"velinv_members": members.size, "velinv_seed": str(members.seed)}
    return out


def request(scene: Scene, options: Options) -> Request:
    """The user's options, as the solver reads them."""
    noise = None
    if options.noise is not None:
        noise = tuple(np.ravel(options.noise).astype(float))
        if len(noise) != len(scene.tracers):
            raise VelinvError(
                f"noise must have one value for each of the {len(scene.tracers)} tracers."
            )
    if options.warp is True and options.tendency is not None:
        raise VelinvError("warp needs neighbouring slices. Leave out warp or tendency.")
    return Request(
        recipe=common.recipe(options),
        source=_choice(options.source),
        divergent=_choice(options.divergent),
        warp=_choice(options.warp),
        ocean_prior=_choice(options.ocean_prior),
        discretisation=options.discretisation,
        spacing=options.knot_spacing,
        noise=noise,
        smoothness=options.smoothness,
        window=scene.cutting.neighbours,
        full_resolution=bool(options.full_resolution),
        staggered=bool(options.staggered),
        mu_map=bool(options.mu_map),
    )


def _choice(given: bool | str) -> bool | str:
    """True or False themselves, for a 1 or a 0, since the solver tells them from "auto" by `is`."""
    return given if given == "auto" else bool(given)


@dataclass(frozen=True)
class _Solver:
    """The work of the graph's tasks: `on_window` for each window, and then `maps` for each slice.

    A slice that is `alone` raises its faults as errors. `points` counts the seeds. `names` has each
    tracer's variables by kind, and `filled` the names of each one's filled map and its error.
    """

    request: Request
    alone: bool
    points: int
    names: dict[str, list[str]]
    filled: list[tuple[str, str]]
    staggering: Staggering | None
    kept: KeptWindows | None = None

    @classmethod
    def of(cls, scene: Scene, options: Options, fill: bool, members: Members | None) -> "_Solver":
        names = {kind: result.per_tracer(kind, scene.tracers) for kind in result.PER_TRACER}
        filled = [(str(each.name), f"{each.name}_error") for each in scene.tracers if fill]
        drawn = [(k, members.seed, 1) for k in range(members.size)] if members else []
        keys = (*drawn, *resolution.KEYS)
        asked = replace(request(scene, options), fill=fill, keys=keys)
        points = scene.reader.seeds.points
        faces = Staggering.of(scene.ds, scene.grid, options.grid) if options.staggered else None
        return cls(asked, scene.alone, points.shape[1], names, filled, faces)

    def on_window(self, window: Window, wanted: Array) -> solve.Findings:
        if self.kept is None:
            return solve.study(window, self.request, wanted)
        # The times past a window matter to its fit only if a wind or a background must reach them.
        reader = window.context.reader
        key = window.place if reader.wind or reader.regrid else replace(window.place, beyond=())
        with self.kept.held(key, lambda: solve.fit_window(window, self.request)) as solved:
            return solve.study(window, self.request, wanted, solved)

    def maps(self, problem: Problem, windows: list[Any], *other: Any) -> dict[str, Any]:
        """One slice's part of each variable of the result, by name."""
        solution, findings = solve.answer_time(problem, windows, *other), heaviest(windows)
        screening = findings.screening
        finished, solution.status = finishing.finish(solution, screening.applied(problem))
        problem = problem.with_grid(blank=screening.blank)
        fatal = common.fatal(problem, self.alone, Status.NO_USABLE_SEED)
        report.announce(solution.status | problem.images.faults, fatal)
        values: dict[str, Any] = common.slice_values(problem, solution) | finished
        filled = () if solution.filled is None else solution.filled
        for pair, clean in zip(self.filled, filled, strict=True):
            values |= dict(zip(pair, clean, strict=True))
        if solution.model is None:
            return values
        for k, noise in enumerate(solution.noise):
            kinds = {"source": values.pop(f"source{k}"), "tracer_misfit": values.pop(f"misfit{k}")}
            values |= {self.names[kind][k]: a for kind, a in (kinds | {"noise": noise}).items()}
            if decay := solution.decay[k]:
                values[self.names["decay"][k]], values[self.names["decay_error"][k]] = decay
        errors = None
        if solution.draws and (members := len(self.request.keys) - len(resolution.KEYS)):
            errors = solution.draws.at(problem.asked, which=slice(members))
            values |= {
                k: values[k] + a for k, a in zip(_DRAWN, errors.swapaxes(0, 1), strict=False)
            }
            errors = errors[:, :2]
        if self.staggering:
            diverges = "u_divergent" in solution.maps
            values |= self.staggering.arranged(
                *Faces(problem).flows(solution.maps, errors, diverges)
            )
        values["bathymetry"] = problem.grid.depth
        form = solution.model.form
        chosen = (
            form.spacing,
            solution.slices,
            form.flux,
            form.source,
            form.divergent,
            form.warp,
            solution.model.at_sea,
        )
        values |= dict(zip(_CHOSEN, chosen, strict=True))
        values |= {"smoothness": solution.smoothness, "gradient_filter": form.blur}
        values |= {f"score_{name}": score for name, score in findings.scores.items()}
        values["resolution"] = findings.coarseness * max(problem.geometry.spacing)
        return values | dict(
            zip(MISFITS, by_point(solution.seeds, solution.seed_misfit, self.points), strict=True)
        )


def by_point(seeds: Seeds, values: Array, points: int) -> Array:
    """Values along each observation's direction as (u, v) at each point; NaN if not observed."""
    out = np.full((2, points), np.nan)
    for row, along in zip(out, (seeds.along_x, seeds.along_y), strict=True):
        seen = np.bincount(seeds.point, along**2, points) > 1e-12
        row[seen] = np.bincount(seeds.point, values * along, points)[seen]
    return out
