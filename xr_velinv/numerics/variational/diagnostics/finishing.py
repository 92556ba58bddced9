"""A solution's finished maps: masked, flagged, with vorticity and divergence."""

from typing import Any

import numpy as np

from ...geometry import Array
from ...problem import Flag, Problem, Status
from ...stencils import curl_and_divergence
from ..observations.residuals import EXACT
from ..solution import Solution
from ..terms.eddies import speed_nearby
from . import resolution

_BLIND = Status.ALONG_CONTOUR_FLOW_UNKNOWN | Status.SLICES_TOO_FAR_APART | Status.WEAK_ADVECTION
_NEGLIGIBLE = 0.01  # An error whose variance is under this share of the flow's square is no matter.
_FASTEST_CURRENT = 10.0  # m/s, as the rms over a map.


def finish(solution: Solution, problem: Problem) -> tuple[dict[str, Any], Status]:
    """One slice's maps and status. A tracer's own maps are named "source0", "misfit0" and so on."""
    dry, status = problem.dry, solution.status
    gap = _gaps(problem, solution.model.longest_gap if solution.model else 0.0)
    gap &= not (Status.FORECAST in status and problem.images.lag)  # No image was due.
    land = dry if problem.grid.off_swath is None else dry & ~problem.grid.off_swath
    gap |= dry
    if solution.model is None:
        return {"flag": np.select([land, gap], [Flag.LAND, Flag.GAP], Flag.UNCONSTRAINED)}, status
    maps, out = solution.maps, dict[str, Any]()
    if dry.any():
        maps = {name: np.where(dry, np.nan, values) for name, values in maps.items()}
    # These two need much memory, so they come while few other maps hold any.
    unconstrained, of_the_slice = _unconstrained(solution, problem, maps)
    if solution.draws is not None:
        out |= resolution.from_draws(solution.draws, maps, problem)
    u, v, nothing = maps["u"], maps["v"], np.where(dry, np.nan, 0.0)
    out |= {
        "u": u,
        "v": v,
        "u_error": maps["u_variance"] ** 0.5,
        "v_error": maps["v_variance"] ** 0.5,
    }
    out["streamfunction"] = (maps["psi"] - np.nanmean(maps["psi"])) * problem.grid.mean_depth
    out["vorticity"], out["divergence"] = curl_and_divergence(u, v, problem.geometry)[0], nothing
    out |= {name: maps.get(name, nothing) for name in ("u_drift", "v_drift")}
    if "u_divergent" in maps:
        first, second = (maps[name] * problem.grid.depth for name in ("u_divergent", "v_divergent"))
        out["divergence"] = (
            curl_and_divergence(first, second, problem.geometry)[1] / problem.grid.depth
        )
    if "sea_level" in maps:
        out["sea_level"], out["sea_level_error"] = maps["sea_level"], maps["level_variance"] ** 0.5
    if "mu_map" in maps:
        out["mu_map"], out["mu_map_error"] = maps["mu_map"], maps["mu_variance"] ** 0.5
    for k in range(len(problem.tracers)):
        out[f"source{k}"], out[f"misfit{k}"] = maps.get(f"source{k}", nothing), maps[f"misfit{k}"]
    status |= of_the_slice
    if not status & _BLIND and _seeds_disagree(solution):
        status |= Status.SEEDS_DISAGREE
    if problem.grid.unused_depth and solution.relative_residual > EXACT:
        status |= Status.DEPTH_IGNORED
    kinds = [Flag.SHORE, Flag.LAND, Flag.GAP, Flag.UNCONSTRAINED]
    out["flag"] = np.select(
        [_shore(solution, problem, land), land, gap, unconstrained], kinds, Flag.GOOD
    )
    return out, status


def _unconstrained(
    solution: Solution, problem: Problem, maps: dict[str, Array]
) -> tuple[Array, Status]:
    """A (y, x) map of the cells whose flow is unconstrained, and any status that follows.

    A cell is so if its error is large beside the flow around it, or beside its own flow. Water that
    is known to be still is well constrained, so the second test needs an error that is not
    negligible.
    """
    assert solution.model is not None
    flow, variance = np.array([maps["u"], maps["v"]]), maps["u_variance"] + maps["v_variance"]
    own = (flow**2).sum(axis=0)
    nearby = np.maximum(own, 2 * speed_nearby(flow, problem))
    if np.nanmean(own) > _FASTEST_CURRENT**2:
        return ~problem.dry, Status.IMPLAUSIBLE_SPEED
    # An analysis's flow is all assumed. And fitted priors say nothing of a flow that was not seen.
    assumed = problem.images.analysis and problem.forcing.background is None
    blind = assumed if solution.model.at_sea else solution.status & _BLIND
    if blind and not problem.is_measured:
        return ~problem.dry, Status(0)
    unsure = variance > _NEGLIGIBLE * nearby
    unconstrained = variance > solution.model.useful_error * nearby
    unconstrained |= unsure & (
        maps.get("unseen", 0.0) > 0.5
    )  # With no tracer, the flow is the prior's.
    mostly = (
        unconstrained[~problem.dry].mean() > 0.5 and not solution.status & _BLIND
    )  # That is reported already.
    return unconstrained | unsure & (variance > own), Status(mostly * Status.MOSTLY_UNCONSTRAINED)


def _shore(solution: Solution, problem: Problem, land: Array) -> Array:
    """The (y, x) cells that may hold both land and water: barriers, and what has been filled."""
    shore = np.zeros(problem.dry.shape, bool)
    if problem.grid.barrier is not None:
        shore |= problem.grid.barrier & ~problem.dry
    if solution.filled is not None and problem.grid.inland is not None:
        shore |= land & np.isfinite(solution.filled[:, 0]).any(axis=0)
    return shore


def _gaps(problem: Problem, longest: float) -> Array:
    """Where there is no tracer at the instant, nor within `longest` seconds of it."""
    missing = np.asarray(np.isnan(problem.present).all(axis=0))
    if not longest or missing.all():
        return missing
    recent = np.abs(problem.seconds) <= longest
    return np.asarray(np.isnan(problem.tracers[:, recent]).all(axis=(0, 1)))


def _seeds_disagree(solution: Solution) -> bool:
    """Whether most seeds are missed by about their typical speed."""
    seeds, misfit = solution.seeds, solution.seed_misfit
    if len(seeds) < 4:
        return False
    return bool(np.mean(misfit**2 > 0.7 * np.median(seeds.value**2) + 4 * seeds.error**2) > 0.5)
