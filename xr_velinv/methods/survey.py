"""Where to measure next."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..blas import one_blas_thread
from ..inputs.options import Options, positive, whole_number
from ..mapping import read_problem
from ..numerics import survey
from ..numerics.problem import Flag
from ..numerics.variational import solve
from ..numerics.variational.solution import heaviest
from ..outputs import result
from . import common, variational

_SECTION_POINTS, _MOST_POINTS = 100, 200


def suggest(ds: xr.Dataset, seed_curve: Any, options: Options, length: Any, n: Any) -> xr.Dataset:
    if length is None and n is None:
        raise VelinvError("Give length (of a section, in metres) or n (a number of moorings).")
    if options.at is not None:
        raise VelinvError(
            "suggest_seed_curve works at the images' own times. Use time in place of at."
        )
    if options.method != "variational":
        raise VelinvError(
            "suggest_seed_curve needs the variational method's errors. Leave out method."
        )
    length = None if length is None else positive("length", length)
    count = _SECTION_POINTS if n is None else whole_number("n", n, 2 if length else 1)
    if length is None and count > _MOST_POINTS:
        raise VelinvError(f"n={count} is past the limit of {_MOST_POINTS} points. Plan a section.")
    scene = common.read(ds, seed_curve, options)
    if options.time is None and scene.slices.size > 1:
        scene = scene.at_middle()
    if not scene.alone:
        raise VelinvError(
            f"A survey is planned for one slice. Select one along {list(scene.lead)}."
        )
    problem = read_problem(scene, scene.places()[0])
    with one_blas_thread():
        read = partial(read_problem, scene, heaviest(scene.windows()[0]))
        request = variational.request(scene, options)
        findings = solve.study(read, request, np.array([problem.instant]))
        solution, problem = solve.answer_slice(problem, findings), findings.as_fitted(problem)
        if findings.solver is None or not solution.maps:
            raise VelinvError("The slice is featureless or has no data. Choose another with time=.")
        variances = np.array([solution.maps["u_variance"], solution.maps["v_variance"]])
        fit, keys = findings.solver.in_one_piece(problem), [(k,) for k in range(survey.DRAWS)]
        draws = fit.read(np.array([problem.instant - fit.problem.instant]), keys).draws
        assert draws is not None
        plan = survey.Survey.of(partial(draws.at, problem.instant, 1.0), problem)
        if length:
            places = survey.best_section(plan, problem, length, count)
        else:
            places = survey.best_points(plan, count)
        if places is None:
            raise VelinvError(f"No straight section of {length:g} m fits on water. Shorten it.")
        share, gain = plan.remaining(*places)
    before = np.where(problem.dry, np.nan, variances.sum(axis=0))
    maps = {"error_before": before**0.5, "error_after": (before * share[plan.index]) ** 0.5}
    maps["flag"] = np.where(problem.dry, Flag.LAND, Flag.GOOD).astype("int8")
    layout = scene.grid.layout
    variables: dict[str, xr.Variable] = {
        name: xr.Variable(layout.dims, layout.unsort(a)) for name, a in maps.items()
    }
    errors = result.build(scene, variables, options, "Where to measure").squeeze(drop=True)
    return result.survey_plan(errors, scene.grid, places[0], places[1], gain)
