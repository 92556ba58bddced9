"""What is read from a fit: maps of the flow and its variance, and draws of its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from ..faces import SIDES
from ..geometry import Array, Geometry
from ..interpolation import interpolate
from ..problem import Fitted, Problem, Seeds
from .models.model import Model
from .preparation.halving import refined

_Item = TypeVar("_Item")


class Draws(Protocol):
    """Draws of the flow's error, one for each of some keys, which can be read at any time."""

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        """Some of the draws, as (draw, u or v, y, x) in m/s, at a time on the record's clock.

        Where sea level was given, its draw in m comes third, after u and v. In a blend of fits this
        one has a weight, `share`. Its draws are scaled so that the sum over the fits has the blend
        of their variances, whether or not they have their random numbers in common.
        """


@dataclass
class Solution(Fitted):
    """A fit as it is read: its maps, and its numbers. `model` is None if nothing could be fitted.

    `maps` are (time, y, x) by name, land included: u, v, their variances, psi, any divergent flow
    and wind drift, and each tracer's source and misfit. For each tracer, `noise` is that of its
    equation, and `decay` has its rate and error in 1/s, if one was fitted. `slices` counts the
    images that were used. `filled` is the tracer without gaps, as (tracer, value or error, y, x).
    `seed_misfit` is the fitted minus the measured velocity of each of the `seeds`, in m/s.
    """

    model: Model | None = None
    maps: dict[str, Array] = field(default_factory=dict)
    draws: Draws | None = None
    noise: list[float] = field(default_factory=list)
    decay: list[tuple[float, float] | None] = field(default_factory=list)
    smoothness: float = np.nan
    relative_residual: float = np.nan
    slices: int = 0
    filled: Array | None = None
    seeds: Seeds = field(default_factory=Seeds.none)
    seed_misfit: Array = field(default_factory=lambda: np.empty(0))

    def at(self, k: int) -> "Solution":
        """The solution at its `k`-th time, with (y, x) views of its maps."""
        return replace(self, maps={name: maps[k] for name, maps in self.maps.items()})

    def refined(self, coarse: Geometry, fine: Geometry, halvings: int) -> "Solution":
        """The solution on the `fine` grid, of which the `coarse` one is so many `halvings`."""
        if not halvings or self.model is None:
            return self
        grids, form, scale = (coarse, fine, halvings), self.model.form, 2**halvings
        form = replace(form, spacing=form.spacing * scale, blur=form.blur * scale)
        maps = {
            name: refined(each, *grids) for name, each in self.maps.items() if name not in SIDES
        }
        draws = self.draws and _RefinedDraws(self.draws, grids)
        return replace(self, model=replace(self.model, form=form), maps=maps, draws=draws)


@dataclass(frozen=True)
class _RefinedDraws:
    coarse: Draws
    grids: tuple[Geometry, Geometry, int]

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        return refined(self.coarse.at(instant, share, which), *self.grids)


@dataclass(frozen=True)
class _BlendedDraws:
    parts: list[tuple[float, Draws]]

    def at(self, instant: float, share: float = 1.0, which: slice = slice(None)) -> Array:
        return np.sum(
            [each.at(instant, share * weight, which) for weight, each in self.parts], axis=0
        )


def heaviest(weighted: Sequence[tuple[float, _Item]]) -> _Item:
    """Of the one or two windows that answer for a slice, the one that counts most."""
    return max(weighted, key=lambda each: each[0])[1]


def blended(solutions: Sequence[tuple[float, Solution]]) -> Solution:
    """The weighted mean of one slice's answers, with the settings and the status of the heaviest.

    Their errors are mostly the same ones, so the variances are averaged too.
    """
    first = heaviest(solutions)
    if len(solutions) == 1:
        return first
    weights = np.array([weight for weight, _ in solutions])

    def mean(arrays: list[Array]) -> Array:
        shares = np.isfinite(arrays) * weights.reshape(-1, *[1] * arrays[0].ndim)
        total = shares.sum(axis=0)
        return (np.nan_to_num(arrays) * shares).sum(axis=0) / np.where(total > 0, total, np.nan)

    maps = {
        name: mean([each.maps.get(name, values) for _, each in solutions])
        for name, values in first.maps.items()
    }
    filled = [each.filled for _, each in solutions if each.filled is not None]
    draws = [(weight / weights.sum(), each.draws) for weight, each in solutions if each.draws]
    first = replace(first, draws=_BlendedDraws(draws) if draws else None)
    return replace(first, maps=maps, filled=mean(filled) if filled else None)


def at_seeds(maps: dict[str, Array], problem: Problem, seeds: Seeds) -> tuple[Array, Array]:
    """The velocity that one slice's maps predict for each seed, and its variance."""
    place = problem.geometry, seeds.xi, seeds.eta
    u, v = interpolate(np.array([maps["u"], maps["v"]]), *place, 3)
    of_u, of_v = interpolate(np.array([maps["u_variance"], maps["v_variance"]]), *place, 1)
    return seeds.of(u, v), np.maximum(of_u * seeds.along_x**2 + of_v * seeds.along_y**2, 0)
