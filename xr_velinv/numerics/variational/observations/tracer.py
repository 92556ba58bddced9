"""A tracer's equation at every cell as observations, and the noise that they are learnt to have."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...filters import local_sum, robust_deviation
from ...geometry import Array
from ...lazy import lazy
from ...linalg.design import Design
from ..inference.noise import FEW, LEAST_FREEDOM, Noise, cells_per_error, trust
from ..inference.posterior import Posterior
from ..inference.state import State, TracerSlopes

_BORROWED = 3.0  # Observations' worth of the scene's typical noise that each window borrows.
_SAMPLE = 20_000  # Rows that are enough for a median.


class NoiseRule(NamedTuple):
    """How a tracer's noise starts, and how far it is learnt. Sizes are in its units per second.

    It starts at `first`, or if that is None from the rows' own roughness. It never falls under
    `floor`, and stays at `fixed` if the user gave that. It is pooled over `window` cells. It may
    grow with the gradient, by whichever of `contrasts` fits best (see `Noise`). At most
    `most_in_space` rows of a map count as one. With `by_row`, each row's leverage is computed.
    Otherwise all take the mean, which is far cheaper and is enough for many noisy rows.
    """

    first: float | None
    floor: float
    fixed: float | None
    window: int
    contrasts: tuple[float, ...]
    most_in_space: float
    by_row: bool = True


@dataclass(frozen=True)
class TracerRows:
    """u . grad c - sources = `values`, on (time, y, x), in the tracer's units per second."""

    state: State
    slopes: TracerSlopes
    values: Array
    valid: Array
    assumed = False

    @lazy
    def design(self) -> Design:
        return self.state.budget(self.slopes)

    def unexplained(self, residual: Array) -> float:
        """The median squared residual over the mean squared value; 1 at most."""
        squares, values = (a.ravel()[self._some] ** 2 for a in (residual, self.values))
        return min(float(np.median(squares) / values.mean()), 1.0) if values.any() else 1.0

    @lazy
    def _some(self) -> Array:
        """Flat indices of a sample of the valid rows."""
        rows = np.flatnonzero(self.valid)
        return rows[:: len(rows) // _SAMPLE + 1].copy()


@dataclass(frozen=True)
class TracerEquation(TracerRows):
    """A tracer's equation whose noise is learnt from its residuals, by a `rule`.

    Cells of one `kind` have the same gaps about them, and share a factor on their noise.
    `inflation` multiplies the variance of rows that are worth less than their residuals show.
    """

    rule: NoiseRule
    kind: Array | None = None
    inflation: Array | float = 1.0

    def first_noise(self) -> Noise:
        rule = self.rule
        contrast = rule.contrasts[min(1, len(rule.contrasts) - 1)]
        level = rule.fixed or rule.first
        if level is None:  # As if all the change from cell to cell were error, and shared.
            steps = np.diff(np.where(self.valid, self.values, np.nan), axis=2)
            level = max(robust_deviation(steps[np.isfinite(steps)]), 2 * rule.floor)
            return Noise(level**2, rule.most_in_space, contrast)
        return Noise(level**2, contrast=contrast)

    def variances(self, noise: Noise) -> Array:
        local = 1.0 if noise.local is None or noise.local.shape != self.valid.shape else noise.local
        return noise.level * local * self.inflation * _shape(self._steepness, noise.contrast)

    def learn(self, name: str, posterior: Posterior) -> Noise:
        """Noise that follows the gradient, the kind of row and the place, with heavy tails."""
        rule, old, residual = self.rule, posterior.noise[name], posterior.residuals[name]
        if not len(self._some):
            return old
        shared = (
            sum(posterior.signal_freedom.values()) / self.valid.sum() if not rule.by_row else None
        )
        freedom = posterior.freedom(name, None if shared is None else min(shared, 0.7))
        squares = residual**2 + rule.floor**2 * freedom * _shape(self._steepness, old.contrast)
        sample = [a.ravel()[self._some] for a in (squares, freedom, self._steepness)]
        contrast = min(
            rule.contrasts, key=lambda c: _misfit(sample[0], sample[1], _shape(sample[2], c))
        )
        shape = _shape(self._steepness, contrast)
        squares /= shape
        level, local = self._local_levels(squares, freedom)
        errors = residual / np.sqrt(local * shape)
        in_space = min(cells_per_error(errors, 1) * cells_per_error(errors, 2), rule.most_in_space)
        noise = Noise(level, in_space, contrast, local / level)
        return noise if rule.fixed is None else replace(noise, level=rule.fixed**2)

    @lazy
    def _steepness(self) -> Array:
        """The squared gradient over its median."""
        squares = self.slopes.contrast**2
        sample = squares.ravel()[self._some] if len(self._some) else np.ones(1)
        return squares / max(np.median(sample), 1e-4 * sample.mean(), 1e-300)

    def _local_levels(self, squares: Array, freedom: Array) -> tuple[float, Array]:
        """The typical variance, and each row's own, from two rounds of damping the outliers."""
        counts, weight, by_kind = local_sum(freedom, self.rule.window), np.ones(1), np.ones(1)
        for _ in range(2):
            scaled = weight * squares / by_kind
            local = local_sum(scaled, self.rule.window)
            typical = np.median(local.ravel()[self._some] / counts.ravel()[self._some])
            level = max(float(typical), self.rule.floor**2, 1e-300)
            local += _BORROWED * level
            local /= counts + _BORROWED
            if self.kind is not None:
                kind = self.kind.ravel()
                observed = np.bincount(kind, (scaled / local).ravel())
                expected = np.bincount(kind, freedom.ravel())
                by_kind = by_kind * ((observed + FEW) / (expected + FEW))[self.kind]
            del scaled, weight  # A large scene's memory is at its peak here.
            local *= by_kind
            weight = trust(squares / (local * np.maximum(freedom, LEAST_FREEDOM)))
        return level, local / weight


def tracer_equations(posterior: Posterior) -> dict[str, TracerRows]:
    """A posterior's tracer equations by name, in the tracers' order."""
    everything = posterior.observations.items()
    return {name: each for name, each in everything if isinstance(each, TracerRows)}


def _shape(steepness: Array, contrast: float) -> Array:
    """The factor on each row's variance, for its squared gradient over the median one."""
    return (1 + contrast * steepness) / (1 + contrast)


def _misfit(squares: Array, freedom: Array, shape: Array) -> float:
    """Minus the log-likelihood of a shape of the noise, under Laplace's distribution."""
    size = np.sqrt(squares * freedom / shape).sum()
    return float(np.log(size + 1e-300) + np.average(np.log(shape), weights=freedom) / 2)
