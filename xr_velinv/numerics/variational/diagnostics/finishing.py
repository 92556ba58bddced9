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
_SETTLED = 0.01  # The error's variance, over the flow's square.
_FASTEST_CURRENT = 10.0  # m/s, as the rms over a map.


def finish(solution: Solution, problem: Problem) -> tuple[dict[str, Any], Status]:
    """One slice's maps and status. A tracer's own maps are named "source0", "misfit0" and so on."""
    dry, status = problem.dry, solution.status
    gap = _gaps(problem, solution.model.bridges if solution.model else 0.0)
    gap &= not (Status.FORECAST in status and problem.images.lag)  # No image was due.
    land = dry if problem.grid.off_swath is None else dry & ~problem.grid.off_swath
    gap |= dry
    if solution.model is None:
        return {"flag": np.select([land, gap], [Flag.LAND, Flag.GAP], Flag.UNCONSTRAINED)}, status
    maps = {name: np.where(dry, np.nan, values) for name, values in solution.maps.items()}
    u, v, nothing = maps["u"], maps["v"], np.where(dry, np.nan, 0.0)
    out: dict[str, Any] = {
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
    if solution.draws is not None:
        out |= resolution.from_draws(
            solution.draws, np.array([u, v]), problem, "u_divergent" in maps
        )
    for k in range(len(problem.tracers)):
        out[f"source{k}"], out[f"misfit{k}"] = maps.get(f"source{k}", nothing), maps[f"misfit{k}"]
    # The error is held against the flow both at the cell and around it.
    power = np.maximum(u**2 + v**2, 2 * speed_nearby(np.array([u, v]), problem))
    loose = maps["u_variance"] + maps["v_variance"] > solution.model.useful_error * power
    # Where there is no tracer the flow is the prior's, unless seeds or a coast have settled it.
    unsure = maps["u_variance"] + maps["v_variance"] > _SETTLED * power
    loose |= (maps.get("unseen", nothing) > 0.5) & unsure
    assumed = (
        problem.images.analysis and solution.model.bridges and problem.forcing.background is None
    )
    if np.nanmean(u**2 + v**2) > _FASTEST_CURRENT**2:
        status, loose[:] = status | Status.IMPLAUSIBLE_SPEED, True
    elif (assumed or status & _BLIND) and not problem.is_measured:
        loose[:] = True
    elif loose[~dry].mean() > 0.5:
        status |= Status.MOSTLY_UNCONSTRAINED
    if not status & _BLIND and _seeds_disagree(solution):
        status |= Status.SEEDS_DISAGREE
    if problem.grid.unused_depth and solution.relative_residual > EXACT:
        status |= Status.DEPTH_IGNORED
    out["flag"] = np.select(
        [land, gap, loose], [Flag.LAND, Flag.GAP, Flag.UNCONSTRAINED], Flag.GOOD
    )
    return out, status


def _gaps(problem: Problem, bridged: float) -> Array:
    """Where there is no tracer at the instant, nor within `bridged` seconds of it."""
    missing = np.asarray(np.isnan(problem.present).all(axis=0))
    if not bridged or missing.all():
        return missing
    recent = np.abs(problem.seconds) <= bridged
    return np.asarray(np.isnan(problem.tracers[:, recent]).all(axis=(0, 1)))


def _seeds_disagree(solution: Solution) -> bool:
    """Whether most seeds are missed by about their typical speed."""
    seeds, misfit = solution.seeds, solution.seed_misfit
    if len(seeds) < 4:
        return False
    return bool(np.mean(misfit**2 > 0.7 * np.median(seeds.value**2) + 4 * seeds.error**2) > 0.5)
