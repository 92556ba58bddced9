"""Draws of a fit's error, kept as vectors of its unknowns, which can be read at any time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..geometry import Array
from ..linalg.design import OnLattice
from .forecast import Forgetting
from .inference.posterior import Posterior
from .inference.state import State
from .terms.unobserved import Key, Unobserved

_POSTERIOR, _MODES, _FORECAST, _EDDIES = range(4)  # Each has its own stream of random numbers.


@dataclass(frozen=True)
class StateDraws:
    """Draws of the posterior's error and of the representation error, one for each of the `keys`.

    `of_posterior` is (key, unknown). Each window has its own random numbers for it, so a blend of
    windows adds those draws in variance. The representation error's random numbers depend on the
    key alone, so neighbouring windows have them in common. Slices that are fitted one by one are
    `steady`, and have all in common, so that a member does not jump from one to the next.
    `forgetting` is needed only for times past the images.
    """

    state: State
    keys: Sequence[Key]
    of_posterior: Array
    unobserved: Unobserved
    forgetting: Forgetting | None
    steady: bool

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        unobserved: Unobserved,
        forgetting: Forgetting | None,
        keys: Sequence[Key],
    ) -> "StateDraws":
        state, size = posterior.state, posterior.state.layout.size
        steady = all(term.basis[0].count == 1 for term in state.terms)
        window = 0 if steady else 1 + abs(int(state.problem.instant))
        white = (
            np.random.default_rng([*key, _POSTERIOR, window]).normal(size=size) for key in keys
        )
        draws = np.array([posterior.factor.draw(each) for each in white])
        # Draws outlive the fit and travel between workers, so they leave the images behind.
        bare = state.problem.with_images(tracers=state.problem.tracers[:0].copy(), tendency=None)
        state = State(bare, state.terms, state.flux, state.walled)
        return cls(state, keys, draws, unobserved, forgetting, steady)

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        keys, modes = self.keys[which], self.unobserved.modes
        vectors = (share if self.steady else share**0.5) * self.of_posterior[which]
        if modes:
            vectors += share * np.array([_factors(key, len(modes)) for key in keys]) @ modes
        now = np.array([instant - self.state.problem.instant])
        flows = np.stack(
            [self.state.component(now, k).predict_each(vectors) for k in (0, 1)], axis=1
        )
        flows += share * self.unobserved.eddies.draws([(*key, _EDDIES) for key in keys], instant)
        if self.forgetting is not None and (lead := self.state.problem.lead(now)).any():
            kept, new = self.forgetting.kept(lead), [(*key, _FORECAST) for key in keys]
            fresh = self.forgetting.eddies.draws(new, instant)
            flows = kept * flows + share * np.sqrt(1 - kept**2) * fresh
        if self.state.problem.heights is None:
            return flows
        at = self.state.cells(np.clip(now, *self.state.problem.seconds[[0, -1]]))
        levels = cast(OnLattice, self.state.sea_level(at)).predict_each(vectors)
        return np.concatenate([flows, levels[:, None]], axis=1)


def _factors(key: Key, count: int) -> Array:
    """Standard normal numbers, which are opposite for draws 0 and 1, for 2 and 3, and so on.

    One mode can hold most of a track's error, and would otherwise bias a small ensemble's mean.
    """
    number, *rest = key
    return (-1) ** number * np.random.default_rng([number // 2, *rest, _MODES]).normal(size=count)
