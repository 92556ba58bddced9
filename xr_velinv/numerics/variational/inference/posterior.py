"""The Gaussian posterior of a state, given observations and hyperparameters.

With prior precision Q, and observations d = G x + e whose errors have precision W, the posterior
has precision Q + G'WG and mean (Q + G'WG)^-1 (G'Wd + Q x0). One sparse Cholesky factor gives the
mean, draws, the evidence, and the covariance between neighbouring unknowns.
"""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ...geometry import Array
from ...lazy import lazy
from ...linalg.cholesky import Cholesky
from ...linalg.design import Design
from .noise import Noise
from .prior import Learn, Prior
from .state import State

_ATTEMPTS = 12  # The most tries at factorising a matrix that rounding has spoilt.
_DRAWS = 6  # The draws from which a sampled posterior estimates its spreads.
_LARGE_FACTOR = 1e8  # Bytes. A larger one is turned into the covariance, and made again if needed.


class Observations(Protocol):
    """Observations with one kind of error: `design` times the unknowns is about `values`.

    Those that are not `valid` are ignored. `assumed` ones, such as a coast's, are no data: the
    evidence is that of the others, given these.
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
        """A guess at their noise, before any residual is known."""

    def variances(self, noise: Noise) -> Array:
        """The variance of each observation's error, before inflation."""

    def learn(self, name: str, posterior: "Posterior") -> Noise:
        """The noise that the posterior's residuals show."""


@dataclass(frozen=True)
class Hyperparameters:
    """The priors and the noise that have been learnt, by name. Any others start as guesses."""

    priors: dict[str, Prior] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)

    def anywhere(self) -> "Hyperparameters":
        """The same without their maps, to suit another part of the scene or another grid."""
        priors = {
            name: p
            if p.stiffness is None
            else replace(p, size=p.size / float(np.median(p.stiffness)), stiffness=None)
            for name, p in self.priors.items()
        }
        return Hyperparameters(priors, {k: replace(n, local=None) for k, n in self.noise.items()})

    def uninflated(self) -> "Hyperparameters":
        """The same, as if all errors were independent."""
        return replace(self, noise={k: replace(n, inflation=1.0) for k, n in self.noise.items()})


class Posterior:
    """One sparse solve of the normal equations, whose result is the mean, `solution`.

    All else is computed when it is first asked for. A `sampled` posterior estimates its `spreads`
    from a few draws. That is enough to learn the priors' sizes, and spares the covariance, which
    costs twice as much as the solve.
    """

    def __init__(
        self,
        state: State,
        observations: dict[str, Observations],
        hyperparameters: Hyperparameters,
        sampled: bool = False,
    ) -> None:
        self.state, self.observations, self.sampled = state, observations, sampled
        priors, noise = hyperparameters.priors, hyperparameters.noise
        self.priors = {t.name: _learnt(t.prior, priors.get(t.name)) for t in state.terms}
        self.noise = {k: noise.get(k) or each.first_noise() for k, each in observations.items()}
        self.variances = {k: each.variances(self.noise[k]) for k, each in observations.items()}
        self._leverages: dict[str, Array] = {}
        for self._attempt in range(_ATTEMPTS):
            try:
                factor, right, pinned = self._factorised()
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise np.linalg.LinAlgError("The equations are not finite.")
        self._factor: Cholesky | None = factor
        self.solution = factor.solve(right) if right.any() else right
        self._log_determinant = factor.log_determinant - pinned

    @property
    def hyperparameters(self) -> Hyperparameters:
        """The priors that can be learnt, and the noise, with which it was solved."""
        learnt = {k: prior for k, prior in self.priors.items() if prior.learn is not Learn.NOTHING}
        return Hyperparameters(learnt, self.noise)

    @property
    def factor(self) -> Cholesky:
        """The precision's factor. Its `solve` multiplies by the covariance; `draw` samples it."""
        self._factor = self._factor or self._factorised()[0]
        return self._factor

    @lazy
    def covariance(self) -> Array:
        """The covariance of each pair of unknowns whose splines overlap, in the layout's order."""
        factor, data = self.factor, not all(each.assumed for each in self.observations.values())
        if factor.nbytes > _LARGE_FACTOR or self.sampled or not data:  # It is seldom used again.
            self._factor = None
        return factor.inverse(overwrite=self._factor is None)

    def precision(self, name: str) -> Array:
        """One over the inflated variance of each observation; 0 where it is not valid."""
        variances = self.variances[name] * self.noise[name].inflation * self._distrust
        return self.observations[name].valid / variances

    def missed(self, truth: Array) -> Array:
        """The part of a true departure from the prior's mean that the solution would lack."""
        pull = np.zeros(len(truth))
        for name, penalty in self.state.penalties.items():
            penalty.add_product(self.priors[name], truth, pull)
        return self.factor.solve(pull)

    @lazy
    def residuals(self) -> dict[str, Array]:
        """Fitted minus observed; 0 where an observation is not valid."""
        return {
            name: (each.design.predict(self.solution) - each.values) * each.valid
            for name, each in self.observations.items()
        }

    def leverage(self, name: str) -> Array:
        """How much of its own fitted value each observation decides."""
        if name not in self._leverages:
            variances = self.observations[name].design.variances(self.covariance)
            self._leverages[name] = np.minimum(variances * self.precision(name), 1.0)
        return self._leverages[name]

    def freedom(self, name: str, leverage: Array | float | None = None) -> Array:
        """The share of each observation's error variance that is left in its residual."""
        leverage = self.leverage(name) if leverage is None else leverage
        shared = 1 - self.noise[name].inflation * leverage
        return np.maximum(shared, 0.3 * (1 - leverage) + 1e-6) * self.observations[name].valid

    @lazy
    def before_data(self) -> "Posterior":
        """The prior itself, as a posterior of only the observations that are assumed."""
        assumed = {name: each for name, each in self.observations.items() if each.assumed}
        return Posterior(self.state, assumed, Hyperparameters(self.priors, self.noise))

    @lazy
    def energies(self) -> dict[str, Array]:
        """The penalty on each term of the solution, as (order, y knot, x knot)."""
        penalties = self.state.penalties.items()
        return {name: each.energies(self.priors[name], self.solution) for name, each in penalties}

    @lazy
    def spreads(self) -> dict[str, Array]:
        """The mean penalty on each term's error, as (order, y knot, x knot).

        Under the prior alone it sums to the term's number of unknowns. The data lower it by the
        number that they determine.
        """
        penalties = self.state.penalties.items()
        if not self.sampled:
            return {k: each.variances(self.priors[k], self.covariance) for k, each in penalties}
        white = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(self.solution)))
        draws = list(map(self.factor.draw, white))
        centred = {k: replace(prior, mean=0.0) for k, prior in self.priors.items()}
        return {
            k: np.mean([each.energies(centred[k], draw) for draw in draws], axis=0)
            for k, each in penalties
        }

    @lazy
    def signal_freedom(self) -> dict[str, float]:
        """Each term's degrees of freedom for signal: those that the data decide."""
        freedom = {}
        for (name, prior), shape in zip(self.priors.items(), self.state.layout.shapes, strict=True):
            free = np.prod(shape) - shape[0] * bool(prior.lowest)
            freedom[name] = max(float(free - self.spreads[name].sum()), 0.0)
        return freedom

    @lazy
    def cost(self) -> float:
        """Minus twice the log of the evidence, less a constant."""
        return self._joint_cost() - self.before_data._joint_cost()

    def _factorised(self) -> tuple[Cholesky, Array, float]:
        """The precision's factor, the right-hand side, and the pins' part of the log determinant.

        Exact data can outweigh a prior by more than double precision holds. Rounding then swamps
        the prior in the directions that no data see, and the matrix is not positive definite. So a
        second attempt stiffens the diagonal by a rounding error, and later ones give the data a
        larger variance. That keeps the prior's say in those directions, and the error bars include
        it.
        """
        layout, pinned = self.state.layout, 0.0
        matrix, right = np.zeros(layout.entries), np.zeros(layout.size)
        for name, each in self.observations.items():
            precision = self.precision(name)
            each.design.add_normal(precision, matrix)
            each.design.add_transposed(precision * each.values, right)
        for name, penalty in self.state.penalties.items():
            penalty.add(self.priors[name], matrix, right)
            pinned += penalty.pin(matrix) if self.priors[name].lowest else 0.0
        if self._attempt:
            single = np.repeat(np.diff(layout.starts) == 1, np.diff(layout.starts))
            ridge = min(1e-17 * 10.0**self._attempt, 1e-6)
            matrix[layout.diagonal] *= 1 + np.maximum(ridge, 1e-12 * single)
        read = {one.field for each in self.observations.values() for one in each.design.summands}
        return layout.factorise(matrix, set(range(len(layout.bases))) - read), right, pinned

    @property
    def _distrust(self) -> float:
        """The factor on the data's variance that the factorisation needed: nearly always 1."""
        return 100.0 ** max(self._attempt - 1, 0)

    def _joint_cost(self) -> float:
        """Minus twice the log probability of all its observations, less a constant."""
        total = self._log_determinant + sum(energy.sum() for energy in self.energies.values())
        for name, each in self.observations.items():
            variance = self.variances[name] * self._distrust
            terms = self.residuals[name] ** 2 / variance + np.log(variance) * (not each.assumed)
            total += (terms * each.valid).sum() / self.noise[name].inflation
        return float(total)


def _learnt(first: Prior, learnt: Prior | None) -> Prior:
    """A term's prior with what was learnt of it. One with a physical shape takes only the size."""
    if learnt is None:
        return first
    return replace(first, size=learnt.size) if first.learn is Learn.SIZE else learnt
