"""The Gaussian posterior of a model, given observations and weights."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ...geometry import Array
from ...lazy import lazy
from ...linalg.cholesky import Cholesky
from ...linalg.design import Design
from .model import Model
from .noise import Noise
from .prior import Learn, Prior

_ATTEMPTS, _DRAWS = 12, 6


class Rows(Protocol):
    """Observations with one kind of error: `design` times the unknowns is about `values`.

    Rows that are not `valid` are ignored. `assumed` ones, such as a coast's, are no data: the
    evidence is that of the other rows, given these.
    """

    @property
    def design(self) -> Design: ...
    @property
    def values(self) -> Array: ...
    @property
    def valid(self) -> Array: ...
    @property
    def assumed(self) -> bool: ...

    def first_noise(self) -> Noise:
        """A guess, before any residual is known."""

    def variances(self, noise: Noise) -> Array:
        """Each row's, before tempering."""

    def learn(self, name: str, posterior: "Posterior") -> Noise:
        """The noise that the posterior's residuals show."""


@dataclass(frozen=True)
class Weights:
    """What has been learnt, by the name of a part or of rows. The rest keep their first guess."""

    priors: dict[str, Prior] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)

    def anywhere(self) -> "Weights":
        """Without the maps, for another part of the scene or another grid."""
        priors = {
            name: p
            if p.stiffness is None
            else replace(p, size=p.size / float(np.median(p.stiffness)), stiffness=None)
            for name, p in self.priors.items()
        }
        return Weights(priors, {name: replace(n, local=None) for name, n in self.noise.items()})

    def untempered(self) -> "Weights":
        return replace(self, noise={k: replace(n, temper=1.0) for k, n in self.noise.items()})


class Posterior:
    """One sparse solve of the normal equations. What follows is found when first asked for.

    A `rough` one estimates its `spreads` from a few draws. That is enough to learn the priors'
    sizes, and spares the covariance, which costs twice as much as the solve.
    """

    def __init__(
        self, model: Model, rows: dict[str, Rows], weights: Weights, rough: bool = False
    ) -> None:
        self.model, self.rows, self.rough = model, rows, rough
        self.priors = {
            part.name: _learnt(part.prior, weights.priors.get(part.name)) for part in model.parts
        }
        self.noise = {k: weights.noise.get(k) or each.first_noise() for k, each in rows.items()}
        self.variances = {k: each.variances(self.noise[k]) for k, each in rows.items()}
        for self.attempt in range(_ATTEMPTS):
            try:
                factor, right, pinned = self.factorise()
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise np.linalg.LinAlgError("The equations are not finite.")
        self._factor, self.solution = [factor], factor.solve(right)
        self.log_determinant = factor.log_determinant - pinned

    @property
    def weights(self) -> Weights:
        learnt = {k: prior for k, prior in self.priors.items() if prior.learn is not Learn.NOTHING}
        return Weights(learnt, self.noise)

    def factorise(self) -> tuple[Cholesky, Array, float]:
        """The precision's factor, the right-hand side, and what the pins added to the determinant.

        Rounding can swamp a prior far weaker than the data. Later attempts stiffen the diagonal,
        and then trust the data less.
        """
        layout, pinned = self.model.layout, 0.0
        matrix, right = np.zeros(layout.entries), np.zeros(layout.size)
        for name, rows in self.rows.items():
            precision = self.precision(name)
            rows.design.add_normal(precision, matrix)
            rows.design.add_transposed(precision * rows.values, right)
        for name, penalty in self.model.penalties.items():
            penalty.add(self.priors[name], matrix, right)
            pinned += penalty.pin(matrix) if self.priors[name].lowest else 0.0
        if self.attempt:
            single = np.repeat(np.diff(layout.starts) == 1, np.diff(layout.starts))
            ridge = min(1e-17 * 10.0**self.attempt, 1e-6)
            matrix[layout.diagonal] *= 1 + np.maximum(ridge, 1e-12 * single)
        read = {term.field for rows in self.rows.values() for term in rows.design.terms}
        return layout.factorise(matrix, set(range(len(layout.bases))) - read), right, pinned

    def precision(self, name: str) -> Array:
        return self.rows[name].valid / (
            self.variances[name] * self.noise[name].temper * self._doubt
        )

    @property
    def _doubt(self) -> float:
        return 100.0 ** max(self.attempt - 1, 0)

    @lazy
    def covariance(self) -> Array:
        return self._factor.pop().into_inverse()

    @lazy
    def residuals(self) -> dict[str, Array]:
        """Fitted minus observed; 0 on rows that are not valid."""
        return {
            name: (rows.design.predict(self.solution) - rows.values) * rows.valid
            for name, rows in self.rows.items()
        }

    def leverage(self, name: str) -> Array:
        """How much of its own fitted value each row decides."""
        known = self.__dict__.setdefault("_leverages", {})
        if name not in known:
            variances = self.rows[name].design.variances(self.covariance)
            known[name] = np.minimum(variances * self.precision(name), 1.0)
        return known[name]

    def freedom(self, name: str, leverage: Array | float | None = None) -> Array:
        """The share of each row's error that is left in its residual."""
        leverage = self.leverage(name) if leverage is None else leverage
        shared = 1 - self.noise[name].temper * leverage
        return np.maximum(shared, 0.3 * (1 - leverage) + 1e-6) * self.rows[name].valid

    @lazy
    def before_data(self) -> "Posterior":
        """The prior, given the rows that are assumed."""
        assumed = {name: rows for name, rows in self.rows.items() if rows.assumed}
        return Posterior(self.model, assumed, Weights(self.priors, self.noise))

    @lazy
    def energies(self) -> dict[str, Array]:
        """The penalty on each part of the solution, as (order, y knot, x knot)."""
        penalties = self.model.penalties.items()
        return {name: each.energies(self.priors[name], self.solution) for name, each in penalties}

    @lazy
    def spreads(self) -> dict[str, Array]:
        """The penalty that the covariance adds. The data lower it by what they determine."""
        penalties = self.model.penalties.items()
        if self.rough:
            white = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(self.solution)))
            draws, priors = (
                list(map(self._factor[0].draw, white)),
                {k: replace(p, mean=0.0) for k, p in self.priors.items()},
            )
            return {
                k: np.mean([each.energies(priors[k], draw) for draw in draws], axis=0)
                for k, each in penalties
            }
        return {k: each.variances(self.priors[k], self.covariance) for k, each in penalties}

    @lazy
    def determined(self) -> dict[str, float]:
        """The degrees of freedom of each part that the rows decide, rather than the prior."""
        found = {}
        for (name, prior), shape in zip(self.priors.items(), self.model.layout.shapes, strict=True):
            free = np.prod(shape) - shape[0] * bool(prior.lowest)
            found[name] = max(float(free - self.spreads[name].sum()), 0.0)
        return found

    @lazy
    def cost(self) -> float:
        """Minus twice the log of the evidence, less a constant."""
        return self._joint_cost() - self.before_data._joint_cost()

    def _joint_cost(self) -> float:
        total = self.log_determinant + sum(energy.sum() for energy in self.energies.values())
        for name, residual in self.residuals.items():
            variance = self.variances[name] * self._doubt
            each = residual**2 / variance + np.log(variance) * (not self.rows[name].assumed)
            total += (each * self.rows[name].valid).sum() / self.noise[name].temper
        return float(total)


def _learnt(first: Prior, learnt: Prior | None) -> Prior:
    """A part's prior with what was learnt of it. Of one whose shape is physical, only the size."""
    if learnt is None:
        return first
    return replace(first, size=learnt.size) if first.learn is Learn.SIZE else learnt
