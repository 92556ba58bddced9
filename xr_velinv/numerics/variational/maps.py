"""A solution's finished maps: masked, flagged, with vorticity and divergence."""

import numpy as np

from ..geometry import Array
from ..problem import Flag, Problem, Status
from ..stencils import curl_and_divergence
from .solution import Solution

_BLIND = Status.WEAK_ADVECTION | Status.SLICES_TOO_FAR_APART | Status.ALONG_CONTOUR_FLOW_UNKNOWN


def finish(solution: Solution, problem: Problem) -> dict[str, Array]:
    """The maps of a result. A tracer's own are named "source0", "misfit0" and so on."""
    dry, maps = problem.dry, solution.maps
    gap = np.isnan(problem.present).all(axis=0)
    if not maps:
        return {"flag": np.select([dry, gap], [Flag.LAND, Flag.GAP], Flag.UNCONSTRAINED)}
    for values in maps.values():
        values[dry] = np.nan
    u, v, nothing = maps["u"], maps["v"], np.where(dry, np.nan, 0.0)
    out = {
        "u": u,
        "v": v,
        "u_error": maps["u_variance"] ** 0.5,
        "v_error": maps["v_variance"] ** 0.5,
    }
    out["streamfunction"] = (maps["psi"] - np.nanmean(maps["psi"])) * problem.mean_depth
    out["vorticity"], out["divergence"] = curl_and_divergence(u, v, problem.geometry)[0], nothing
    if "u_divergent" in maps:
        first, second = (maps[name] * problem.depth for name in ("u_divergent", "v_divergent"))
        out["divergence"] = curl_and_divergence(first, second, problem.geometry)[1] / problem.depth
    for k in range(len(problem.tracers)):
        out[f"source{k}"], out[f"misfit{k}"] = maps.get(f"source{k}", nothing), maps[f"misfit{k}"]
    # Unconstrained: the error is as large as the flow, both here and over the scene.
    power = u**2 + v**2
    loose = maps["u_variance"] + maps["v_variance"] > np.maximum(power, np.nanmean(power))
    if solution.status & _BLIND and not len(problem.seeds):
        loose[:] = True
    out["flag"] = np.select([dry, gap, loose], [Flag.LAND, Flag.GAP, Flag.UNCONSTRAINED], Flag.GOOD)
    return out
