"""`cross_validate`: how well the fit predicts seeds, or images, that it was not given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.options import Options, whole_number
from ..inputs.scene import Scene
from ..inputs.seeds import as_points
from ..mapping import Job, Output, map_slices
from ..numerics.geometry import Array
from ..numerics.problem import Problem, Status
from ..numerics.variational import validation
from ..numerics.variational.settings import Request
from . import common, report, variational

_PREDICTED = ("u", "v", "u_error", "v_error", *variational.MISFITS)


def cross_validate(ds: xr.Dataset, seed_curve: Any, options: Options, folds: int) -> xr.Dataset:
    if options.at is not None:
        raise VelinvError("cross_validate works at the images' own times. Use time in place of at.")
    folds = whole_number("folds", folds, 1)
    if seed_curve is None:
        return _of_images(ds, options, max(folds, 2))
    scene = common.read(ds, seed_curve, options)
    check = _Seeds(variational.request(scene, options), _groups(seed_curve, scene), folds)
    outputs = dict.fromkeys(_PREDICTED, Output(("seed",), (len(check.groups),)))
    outputs |= dict.fromkeys(("E", "within_90"), Output())
    variables = map_slices(scene, Job(check.predict, outputs, check.on_window, blend=False))
    out = common.gridded_result(scene, variables, options)
    for name in "uv":
        out[name].attrs["ancillary_variables"] = f"{name}_error"
    return out.assign_attrs(title="Seeds, each predicted from the tracer and the other seeds")


def _groups(seed_curve: Any, scene: Scene) -> Array:
    """A number for each point. Several drifters are withheld whole, as their fixes are alike."""
    count, track = scene.reader.seeds.points.shape[1], as_points(seed_curve).get("track")
    if track is not None and track.size == count:
        labels, groups = np.unique(np.ravel(track).astype(str), return_inverse=True)
        if len(labels) > 1:
            return groups
    return np.arange(count)


def _of_images(ds: xr.Dataset, options: Options, folds: int) -> xr.Dataset:
    scene = common.read(ds, None, options)
    if scene.cutting.longest < 3:
        raise VelinvError(
            "Without seeds, cross_validate predicts each image from its two neighbours. Pass three "
            "or more slices, with no tendency and no time_window of 2, or pass seeds."
        )
    check = _Images(variational.request(scene, options), folds)
    outputs = dict.fromkeys(("advected", "still"), Output())
    job = Job(check.errors, outputs, check.on_window, blend=False)
    advected, still = map_slices(scene, job).values()
    time = [dim for dim in still.dims if dim == scene.timeline.dim]
    totals = advected.sum(time), still.sum(time)
    variables = {
        "skill": 1 - totals[0] / totals[1].where(totals[1] > 0),
        "slice_skill": 1 - advected / still.where(still > 0),
    }
    out = common.gridded_result(scene, variables, options)
    return out.assign_attrs(title="Images, each predicted from its neighbours along the flow")


@dataclass(frozen=True)
class _Images:
    request: Request
    folds: int

    def on_window(self, read: Callable[[], Problem], wanted: Array) -> dict[float, Array]:
        errors = validation.image_errors(read(), self.request, wanted, self.folds)
        return dict(zip(wanted.tolist(), errors, strict=True))

    def errors(self, problem: Problem, windows: list[Any]) -> dict[str, Any]:
        ((_, by_instant),) = windows
        return dict(
            zip(
                ("advected", "still"),
                by_instant[min(by_instant, key=lambda instant: abs(instant - problem.instant))],
                strict=True,
            )
        )


@dataclass(frozen=True)
class _Seeds:
    request: Request
    groups: Array
    folds: int

    def on_window(self, read: Callable[[], Problem], wanted: Array) -> Problem:
        """Each slice has folds of its own, so nothing is fitted ahead."""
        return read()

    def predict(self, problem: Problem, windows: list[Any]) -> dict[str, Any]:
        """Each fold is a run of consecutive seeds, so that its neighbours do not give it away."""
        ((_, window),), problem = windows, problem.afloat()
        seeds = problem.seeds
        if not window.has_pairs() or not len(seeds):
            report.announce(problem.defect() or Status.NO_USABLE_SEED, Status(0))
            return {}
        predicted, variance = np.full((2, len(seeds)), np.nan)
        groups = np.unique(self.groups[seeds.point])
        for run in np.array_split(groups, min(self.folds, len(groups))):
            fold = np.flatnonzero(np.isin(self.groups, run))
            out = np.isin(seeds.point, fold)
            answer = validation.predicted_seeds(problem, window, self.request, fold)
            predicted[out], variance[out] = answer
        misfit = predicted - seeds.value
        velocity, deviation, misfits = (
            variational.by_point(seeds, values, len(self.groups))
            for values in (predicted, np.sqrt(variance), misfit)
        )
        values = dict(zip(_PREDICTED, [*velocity, *abs(deviation), *misfits], strict=True))
        inside = misfit**2 <= 1.645**2 * (variance + seeds.error**2)
        error = np.sqrt((misfit**2).sum() / ((seeds.value**2).sum() or np.nan))
        return values | {"E": error, "within_90": inside.mean()}
