"""The errors of a group of observations, and the statistics that they are learnt with."""

from dataclasses import dataclass

import numpy as np

from ...geometry import Array

FEW = 20.0  # Degrees of freedom that hardly move a variance from what was expected.
LEAST_FREEDOM = 0.1  # The least freedom that a residual is given when it is tested as an outlier.
TAILS = 4.0  # Degrees of freedom of the Student's t that the errors are taken to follow.


@dataclass(frozen=True)
class Noise:
    """The errors of some observations. `level` is their typical variance.

    `inflation` is the number of them that share one error, and so count as one. A tracer's variance
    grows by `contrast` times its squared gradient over the median one. `local` multiplies the
    variance from place to place, once it is known.
    """

    level: float
    inflation: float = 1.0
    contrast: float = 0.0
    local: Array | None = None


def trust(surprise: Array) -> Array:
    """The weight of a residual whose square over its variance is `surprise`.

    It is 1 out to two standard deviations, and falls as a Student's t's beyond.
    """
    return np.minimum(1.0, (TAILS + 4) / (TAILS + surprise))


def correlation(errors: Array, axis: int, lag: int = 1) -> float:
    """The correlation of errors that lie `lag` apart along an axis. A zero is a missing one."""
    errors = np.moveaxis(errors, axis, 0)
    first, second = errors[lag:], errors[:-lag]
    product = first * second
    power = (first**2 + second**2).sum(where=product != 0) / 2
    return float(product.sum() / (power + 1e-300))


def cells_per_error(errors: Array, axis: int) -> float:
    """How many cells along an axis share one error, if its correlation falls off as a Gaussian."""
    link, count = np.clip(correlation(errors, axis), 1e-9, 0.99), errors.shape[axis]
    lags = np.arange(1, min(count, 30))
    return float(1 + 2 * ((1 - lags / count) * link ** (lags**2)).sum())
