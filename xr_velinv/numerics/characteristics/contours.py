"""Velocity along the contours through the seeds, with its error."""

from dataclasses import dataclass, field

import numpy as np

from ..derivatives import Derivatives, Recipe
from ..geometry import Array
from ..interpolation import nodes
from ..problem import Fitted, Flag, Problem, Status
from .equation import Equation, SeedFit, Starts, robust_ratio
from .integrate import STEP, End, follow

# A velocity is unreliable from where its error first passes this share of the seeds' rms speed.
TOLERANCE = 0.2
_ONE_SIDED = 0.2
_LONGEST = 4  # Perimeters of the grid, each way.


@dataclass(frozen=True)
class Contour:
    """One seed's contour, from its backward end to its forward end.

    `columns` holds xi, eta, distance, u, v, u_error, v_error and flag along it.
    """

    point: int
    level: float
    ends: tuple[End, End]
    mismatch: float
    columns: dict[str, Array]


@dataclass
class Traced(Fitted):
    """A slice's contours, with the settings that were fitted for it."""

    contours: list[Contour] = field(default_factory=list)


@dataclass(frozen=True)
class _Branch:
    path: Array
    end: End
    met: int


def trace(problem: Problem, recipe: Recipe) -> Traced:
    """Follow the contour through every usable seed, both ways."""
    if problem.defect():
        return Traced(problem.defect())
    equation = Equation(Derivatives(problem, recipe))
    fit = SeedFit(equation, problem.seeds)
    result = Traced(Status(0), order=equation.derivatives.order)
    result.time_degree, result.dropped = equation.derivatives.degree, len(fit.point)
    estimate = fit.diffusivity() if problem.forcing.mu is None else (1.0, 0.0)
    starts = fit.starts(max(estimate[0], 0.0)) if estimate else None
    if estimate is None or starts is None or not len(starts.point):
        result.status = Status.NO_USABLE_SEED
        return result
    starts, branches = _follow_all(equation, starts, max(estimate[0], 0.0))
    if problem.forcing.mu is None:
        mu, variance = _refine(equation, branches, estimate)
        result.mu, result.mu_error = max(mu, 0.0), np.sqrt(variance)
        result.status |= Status.NEGATIVE_MU if mu < -2 * result.mu_error else Status(0)
        starts, branches = _follow_all(equation, fit.starts(result.mu), result.mu)
    result.contours = _assemble(equation, starts, branches)
    result.dropped -= len(result.contours)
    if result.dropped:
        result.status |= Status.SEEDS_DROPPED if result.contours else Status.NO_USABLE_SEED
    return result


def _follow_all(equation: Equation, starts: Starts, mu: float) -> tuple[Starts, list[_Branch]]:
    """The starts sorted by xi, and the backward and forward branch of each."""
    order = np.argsort(starts.place[0], kind="stable")
    starts = Starts(*(a[..., order] for a in vars(starts).values()))
    seeds = np.ascontiguousarray(np.concatenate([starts.place, starts.transport]).T)
    geometry, packed = equation.geometry, equation.packed(mu)
    y, x = nodes(geometry.y), nodes(geometry.x)
    path = np.empty((int(_LONGEST * 2 * sum(geometry.shape) / STEP), 7))
    branches = []

    def branch(seed: int, way: float, most: int) -> _Branch:
        rows, end, met = follow(
            packed, y, x, equation.half, seeds, seed, way, equation.flat, path[:most]
        )
        reason = _obstacle(equation.problem, path[rows - 1]) if end == End.GAP else End(end)
        return _Branch(path[:rows].copy(), reason, met)

    for seed in range(len(seeds)):
        forward = branch(seed, 1.0, len(path))
        if forward.end == End.CLOSED:  # Each way is the better over its nearer half.
            far = int((forward.path[:, 4] > forward.path[-1, 4] / 2).sum())
            branches += [_Branch(branch(seed, -1.0, far).path, End.CLOSED, -1), forward]
        else:
            branches += [branch(seed, -1.0, len(path)), forward]
    return starts, branches


def _obstacle(problem: Problem, last: Array) -> End:
    """What lies beside the last point of a contour that ran out of data."""
    y, x = problem.geometry.axes
    xi, eta = last[0] + np.array([-1.0, 0, 1]), last[1] + np.array([-1.0, 0, 1])
    if problem.dry[np.ix_(y.cell(eta), x.cell(xi))].any():
        return End.COAST
    return End.GAP if x.holds(xi).all() and y.holds(eta).all() else End.EDGE


def _refine(
    equation: Equation, branches: list[_Branch], estimate: tuple[float, float]
) -> tuple[float, float]:
    """No net transport crosses a closed contour, which gives mu a second time."""
    loops = [
        b.path
        for b in branches[1::2]
        if b.end == End.CLOSED and np.abs(b.path[-1, :2] - b.path[0, :2]).max() < 1
    ]
    if len(loops) < 3:
        return estimate
    path = np.concatenate(loops)
    terms = equation.at([equation.storage[0], equation.spreading[0]], path[:, 0], path[:, 1])
    pieces = np.split(terms / path[:, 6], np.cumsum([len(loop) for loop in loops])[:-1], axis=1)
    sums = np.array([np.trapezoid(p, loop[:, 4]) for p, loop in zip(pieces, loops, strict=True)])
    mu, variance = robust_ratio(sums[:, 0], sums[:, 1])
    total = variance + estimate[1]
    if not total > 0:
        return estimate
    blend = (mu * estimate[1] + estimate[0] * variance) / total
    return blend, variance * estimate[1] / total * max(1.0, (mu - estimate[0]) ** 2 / total)


def _assemble(equation: Equation, starts: Starts, branches: list[_Branch]) -> list[Contour]:
    whole = np.concatenate([branch.path for branch in branches])
    cuts = np.cumsum([len(branch.path) for branch in branches])[:-1]
    matrices = np.split(equation.to_velocity(whole[:, 0], whole[:, 1]), cuts, axis=2)
    seed_velocity = np.einsum("cpn,pn->cn", equation.to_velocity(*starts.place), starts.transport)
    limit = TOLERANCE * np.sqrt((seed_velocity**2).sum(axis=0).mean())
    levels = equation.at([equation.derivatives.value], *starts.place)[0]
    contours = []
    for k, point in enumerate(starts.point):
        pair = branches[2 * k : 2 * k + 2]
        if not len(pair[0].path):
            continue
        (back, back_miss), (forth, forth_miss) = (
            _velocities(equation, branch, matrix, starts.error[k], seed_velocity, limit)
            for branch, matrix in zip(pair, matrices[2 * k : 2 * k + 2], strict=True)
        )
        if pair[1].end == End.CLOSED:
            nearer = pair[1].path[:, 4] <= pair[1].path[-1, 4] / 2
            forth = {name: column[nearer] for name, column in forth.items()}
        back["distance"] = -back["distance"]
        columns = {name: np.concatenate([back[name][:0:-1], forth[name]]) for name in forth}
        ends, mismatch = (pair[0].end, pair[1].end), np.fmax(back_miss, forth_miss)
        contours.append(Contour(int(point), float(levels[k]), ends, float(mismatch), columns))
    return contours


def _velocities(
    equation: Equation, branch: _Branch, matrix: Array, error: float, seeds: Array, limit: float
) -> tuple[dict[str, Array], float]:
    """A branch's columns, and its mismatch in m/s with the seed that it ended at.

    An error along the contour keeps its ratio to the tracer's gradient from there on. Each step
    adds twice as much to it as it drifted across the contour, and beside land or a gap
    a share of its whole change too.
    """
    xi, eta, _, _, _, correction, size = branch.path.T
    u, v = np.einsum("cpn,np->cn", matrix, branch.path[:, 2:4])
    per_transport = np.sqrt((matrix**2).sum(axis=(0, 1)) / 2)
    gain = size * per_transport
    cells = equation.geometry.y.cell(eta), equation.geometry.x.cell(xi)
    change = np.hypot(*np.diff(branch.path[:, 2:4], axis=0, prepend=branch.path[:1, 2:4]).T)
    added = (2 * np.abs(correction) + _ONE_SIDED * change * equation.one_sided[cells]) / size
    spread = (error / gain[0] + np.cumsum(added)) * gain
    volume = np.broadcast_to(equation.volume, equation.geometry.shape)[cells]
    metres = np.einsum("cpn,np->cn", matrix[:, :, 1:], np.diff(branch.path[:, :2], axis=0))
    distance = np.append(0.0, np.cumsum(np.nan_to_num(np.hypot(*metres) * volume[1:])))
    mismatch = np.nan
    if branch.met >= 0:
        mismatch = float(np.hypot(u[-1] - seeds[0, branch.met], v[-1] - seeds[1, branch.met]))
        spread = np.fmax(spread, mismatch * gain / gain[-1] * np.linspace(0, 1, len(u)))
    lost = np.logical_or.accumulate(~(spread <= limit))
    flag = np.where(lost, Flag.UNRELIABLE, Flag.GOOD)
    columns = {"xi": xi, "eta": eta, "distance": distance, "u": u, "v": v}
    return columns | {"u_error": spread, "v_error": spread, "flag": flag}, mismatch
