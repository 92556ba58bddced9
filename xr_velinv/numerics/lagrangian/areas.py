"""Search areas: where a particle lies, given where an ensemble's members took it."""

import numpy as np

from ..geometry import Array

FEWEST_MEMBERS = 4


def ellipse(x: Array, y: Array, probability: float, corners: int = 48) -> Array | None:
    """A closed, anticlockwise (x or y, corner) ring that holds a new member with some probability.

    It is the prediction region of a normal fitted to the members that are not NaN, which allows
    for their small number (Hotelling's T squared). It is None if they are too few, or on one line.
    """
    points = np.array([x, y])[:, np.isfinite(x + y)]
    count = points.shape[1]
    if count < FEWEST_MEMBERS:
        return None
    variances, axes = np.linalg.eigh(np.cov(points))
    if variances[0] <= 1e-12 * variances[1] or not np.ptp(points, axis=1).all():
        return None
    radius = np.sqrt((count**2 - 1) / count * ((1 - probability) ** (-2 / (count - 2)) - 1))
    angles = np.arange(corners + 1) % corners * 2 * np.pi / corners * np.sign(np.linalg.det(axes))
    circle = radius * np.array([np.cos(angles), np.sin(angles)])
    return points.mean(axis=1, keepdims=True) + axes * np.sqrt(variances) @ circle
