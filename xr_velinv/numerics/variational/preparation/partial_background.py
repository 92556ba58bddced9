"""A background that covers only part of the sea, such as a radar's, as measurements where it does.

As the prior's mean it would have to be made up everywhere else, and would displace the thermal
wind.
"""

import numpy as np

from ...problem import Problem, Seeds

ENOUGH = 0.8  # The share of the water that a background must cover, to be the first guess.
_MOST_PLACES, _MOST_TIMES = 400, 8  # At which it is sampled.
# In m/s: its error if none is stated; and the tide and wind drift that a geostrophic one lacks.
_ERROR, _FAST_FLOW = 0.03, 0.1
_EQUATORIAL = 1.5e-5  # 1/s. Under this f, a geostrophic current has faded out and is not missing.


def as_seeds(problem: Problem) -> Problem:
    """The problem as it is, or with seeds in place of a background that covers too little."""
    forcing, coriolis, (y, x) = problem.forcing, problem.grid.coriolis, problem.geometry.axes
    if forcing.background is None or forcing.background_blind is None:
        return problem
    covered = (forcing.background_blind < 0.5) & ~problem.dry
    faded = forcing.geostrophic and coriolis is not None and np.abs(coriolis).min() < _EQUATORIAL
    if faded or covered.sum() >= ENOUGH * (~problem.dry).sum():
        return problem
    stride = max(int(np.ceil(np.sqrt(covered.sum() / _MOST_PLACES))), 2)
    rows, columns = (stride * index for index in np.nonzero(covered[::stride, ::stride]))
    times = np.unique(np.linspace(0, len(problem.seconds) - 1, _MOST_TIMES).round().astype(int))
    component, time, place = (a.ravel() for a in np.meshgrid([0, 1], times, np.arange(len(rows))))
    j, i, steady = rows[place], columns[place], forcing.background.shape[1] == 1
    stated = _ERROR if forcing.background_error is None else forcing.background_error
    error = np.hypot(
        np.broadcast_to(stated, covered.shape)[j, i], _FAST_FLOW * (forcing.geostrophic or steady)
    )
    value = forcing.background[component, time * (not steady), j, i]
    where = place, x.centres[i], y.centres[j], 1.0 - component, 1.0 * component
    seeds = Seeds(*where, value, error, 0.0 * place, problem.seconds[time])
    without = problem.with_forcing(
        background=None,
        background_error=None,
        background_blind=None,
        background_beyond=None,
        geostrophic=False,
    )
    return without.with_seeds(problem.seeds.joined(seeds))
