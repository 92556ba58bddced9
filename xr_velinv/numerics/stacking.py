"""The best blend of several guesses, and its error, learnt where the truth is known (stacking)."""

import numpy as np

from .geometry import Array


def stacked(
    guesses: Array, signs: Array, true: Array, all_guesses: Array, all_signs: Array
) -> tuple[Array, Array]:
    """The blend of (guess, ...) `all_guesses` and its variance, given (sign, ...) `all_signs`.

    It is learnt from (guess, case) `guesses` of `true` values, with the signs of those cases.
    The weights sum to 1 and vary linearly with the signs, as does the logarithm of the variance.
    Signs are held to the range that was tested.
    """
    low, high = np.quantile(signs, [0.002, 0.998], axis=1)

    def scaled(values: Array) -> list[Array]:
        parts = zip(values, low, high, strict=True)
        ranged = ((np.clip(a, b, c) - (b + c) / 2) / (c - b + 1e-300) for a, b, c in parts)
        return [np.ones(values.shape[1:]), *ranged]

    terms = np.array(scaled(signs))
    design = ((guesses[1:] - guesses[0])[:, None] * terms).reshape(-1, len(true))
    left = miss = true - guesses[0]
    logs = np.zeros(len(terms))
    logs[0] = np.log(np.mean(miss**2) + 1e-300)
    for _ in range(8):  # Fisher's scoring for the variance, and weighted least squares in turn.
        surprise = np.minimum(miss**2 / np.exp(logs @ terms), 50.0)
        logs += np.linalg.lstsq(terms.T, surprise - 1)[0]
        weighted = design / np.exp(logs @ terms / 2)
        normal = weighted @ design.T
        ridge = (1e-3 * np.trace(normal) / len(normal) + 1e-300) * np.eye(len(normal))
        weights = np.linalg.solve(normal + ridge, weighted @ left)
        miss = left - weights @ design
    values, variance = all_guesses[0].copy(), np.zeros(all_guesses.shape[1:])
    by_term = weights.reshape(-1, len(terms)).T
    for term, mean, log in zip(scaled(all_signs), by_term, logs, strict=True):
        values += term * (np.tensordot(mean, all_guesses[1:], 1) - mean.sum() * all_guesses[0])
        variance += log * term
    return values, np.exp(variance)
