"""The posterior of a model under given weights."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..geometry import Array
from ..lazy import lazy
from . import noise, rows
from .cholesky import Cholesky, Stencil
from .model import Group, Model
from .prior import Alone
from .settings import Noise, Weights

# The flow through a coast before any evidence, as a share of the speed.
FIRMEST_WALL, _KNOWN_WALL, _POSSIBLE_WALL = 1e-5, 0.1, 1.0


class Fit:
    """One solve. What follows from it is found when first asked for."""

    def __init__(self, model: Model, groups: dict[str, Group], weights: Weights) -> None:
        self.model, self.groups = model, groups
        self.weights = weights = _completed(model, groups, weights)
        self.variances = {k: noise.row_variances(g, weights.noise[k]) for k, g in groups.items()}
        self.walls = _walls(model, weights)
        self.amplitudes = {name: _amplitude(model, weights, name) for name in model.priors}
        for attempt in range(12):
            try:
                factor, right, pinned = self.factorise(attempt)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise np.linalg.LinAlgError("The equations are not finite.")
        self.attempt, self.doubt, self._factor = attempt, _doubt(attempt), [factor]
        self.solution = factor.solve(right)
        self._log_determinant = factor.log_determinant - pinned

    def factorise(self, attempt: int) -> tuple[Cholesky, Array, float]:
        """The posterior precision's factor, the right-hand side, and what the pins added.

        Rounding can swamp a prior far weaker than the data. Later attempts stiffen the diagonal,
        and then trust the data less.
        """
        doubt = _doubt(attempt)
        model, basis = self.model, self.model.basis
        matrix, right = Stencil.zeros(basis.size, model.fields, model.border), np.zeros(model.size)
        for name, group in self.groups.items():
            precision = self._precision(name, doubt)
            rows.add_normal(group.rows, precision, matrix)
            rows.add_transposed(group.rows, precision * group.values, right)
        pinned = 0.0
        for name, prior in model.priors.items():
            prior.add(
                matrix, self.weights.strengths[name], self.amplitudes[name], self.walls / doubt
            )
            pinned += prior.pin(matrix)
        if model.problem.mu is None:
            matrix.border[-1, -1] += (100 * model.speed * max(model.geometry.spacing)) ** -2
        if attempt:
            matrix.stiffen(min(1e-17 * 10.0**attempt, 1e-6), border=1e-12)
        return Cholesky(matrix, basis.shape, basis.periodic), right, pinned

    def _precision(self, name: str, doubt: float) -> Array:
        return 1 / (self.variances[name] * (self.weights.noise[name].temper * doubt))

    @lazy
    def covariance(self) -> Stencil:
        return self._factor.pop().selected_inverse()  # The factor's memory is needed next.

    @lazy
    def residuals(self) -> dict[str, Array]:
        """Fitted minus observed."""
        return {k: rows.predict(g.rows, self.solution) - g.values for k, g in self.groups.items()}

    @lazy
    def leverages(self) -> dict[str, Array]:
        """How much of its own fitted value each row decides."""
        found = {k: rows.variances(g.rows, self.covariance) for k, g in self.groups.items()}
        return {k: np.minimum(found[k] * self._precision(k, self.doubt), 1.0) for k in found}

    def freedom(self, name: str) -> Array:
        """The share of each row's error that is left in its residual."""
        leverage = self.leverages[name]
        shared = 1 - self.weights.noise[name].temper * leverage
        return np.maximum(shared, 0.3 * (1 - leverage) + 1e-6)

    @lazy
    def alone(self) -> dict[str, Alone]:
        return {
            name: prior.alone(self.weights.strengths[name], self.amplitudes[name], self.walls)
            for name, prior in self.model.priors.items()
        }

    def penalties(self, name: str) -> Array:
        """(order, knot): the weight of each squared derivative of a field."""
        return self.weights.strengths[name][:, None] * self.amplitudes[name]

    @lazy
    def energies(self) -> dict[str, Array]:
        return {
            name: prior.energies(self.solution, self.model.fields) * self.penalties(name)
            for name, prior in self.model.priors.items()
        }

    @lazy
    def through(self) -> dict[str, Array]:
        """Each potential's flow through the coast, in m/s."""
        priors = self.model.priors.items()
        return {k: rows.predict(p.coast, self.solution) for k, p in priors if p.coast is not None}

    @lazy
    def cost(self) -> float:
        """Minus twice the log of the evidence, less a constant."""
        total = self._log_determinant
        for name, residual in self.residuals.items():
            variance = self.variances[name] * self.doubt
            total += (residual**2 / variance + np.log(variance)).sum() / self.weights.noise[
                name
            ].temper
        total += sum((through**2 * self.walls).sum() for through in self.through.values())
        return total + sum(
            self.energies[k].sum() - a.log_determinant for k, a in self.alone.items()
        )

    def velocity(self, where: Array | None = None, errors: bool = False) -> Array:
        """Maps of the fitted u and v, and with `errors` their variances; NaN off `where`."""
        shape = self.model.geometry.shape
        j, i = self.model.cells(np.ones(shape, bool) if where is None else where)
        out = np.full((2 + 2 * errors, *shape), np.nan)
        for k in (0, 1):
            component = self.model.component(j, i, 1.0 - k, float(k))
            out[k][j, i] = rows.predict(component, self.solution)
            if errors:
                out[2 + k][j, i] = rows.variances(component, self.covariance)
        return out

    def part(self, name: str, field: str) -> Array:
        """What one field adds to a group's rows."""
        model, kept = self.model, np.zeros(self.model.size)
        if field in model.priors:
            prior = model.priors[field]
            means = np.array(prior.means, int) - model.border
            for own in (slice(prior.field, -model.border, model.fields), means):
                kept[own] = self.solution[own]
        return rows.predict(self.groups[name].rows, kept)


def _doubt(attempt: int) -> float:
    return 100.0 ** max(attempt - 1, 0)


def _amplitude(model: Model, weights: Weights, name: str) -> Array:
    shape, found = model.basis.shape, weights.amplitudes.get(name)
    if found is None:
        return np.ones(model.basis.size)
    if found.shape != shape:
        found = np.exp(
            ndimage.zoom(np.log(found), np.divide(shape, found.shape), order=1, mode="nearest")
        )
    return found.ravel()


def _walls(model: Model, weights: Weights) -> Array:
    """Land starts closed. What may be a cloud starts open, and closes if the evidence agrees."""
    if model.coast is None:
        return np.empty(0)
    _, j, i = model.coast
    certain = ndimage.binary_dilation(model.problem.land)[j, i]
    first = (model.speed * np.where(certain, _KNOWN_WALL, _POSSIBLE_WALL)) ** -2
    if weights.walls is not None:
        first = np.where(np.isnan(weights.walls[j, i]), first, weights.walls[j, i])
    if model.form.native:
        first[certain] = (model.speed * FIRMEST_WALL) ** -2
    return first


def _completed(model: Model, groups: dict[str, Group], weights: Weights) -> Weights:
    """First guesses for whatever has no weights yet.

    Seeds start exact: their residuals soon show that they are not, but never that they are.
    """
    strengths, found = dict(weights.strengths), dict(weights.noise)
    length = 6 * max(model.geometry.spacing)
    for name, prior in model.priors.items():
        size = {"psi": model.speed, "phi": model.speed / 4}.get(name, prior.spread / 12)
        strengths.setdefault(name, prior.strengths(size, length))
    for k, (name, group) in enumerate(groups.items()):
        if group.budget is None:
            found.setdefault(name, Noise((1e-3 * model.speed) ** 2))
        else:
            found.setdefault(name, Noise((0.1 * model.scales[k][0]) ** 2, contrast=0.1))
    return replace(weights, strengths=strengths, noise=found)
