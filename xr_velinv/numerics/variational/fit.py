"""Fitting a model to a problem: the loop of solves, the coarser grids that start it, and tiles.

Every model is fitted in the same way. Its equations are linearised about a flow, and solved. The
sizes of the priors and of the noise are then learnt from that posterior, the equations are
linearised about its flow, and they are solved again. The first flow comes from the same loop on a
grid of half the resolution, where the water moves fewer cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import work
from ..geometry import Array, Box, Geometry, crop
from ..lazy import lazy
from ..problem import Problem
from . import reading, tiles
from .inference.posterior import Hyperparameters, Posterior
from .models.model import Equations, Estimate, Model, Start
from .preparation.halving import halved, refined
from .solution import Solution
from .terms.unobserved import Key


class Fit(ABC):
    """A model conditioned on a problem's data. Times are `seconds` on that problem's clock.

    `restart` has its flow and hyperparameters, from which another fit of the same images may begin.
    """

    problem: Problem
    restart: Start

    @abstractmethod
    def read(self, seconds: Array, keys: Sequence[Key] = ()) -> Solution:
        """The fit's maps at some times, with one draw of their error for each key."""


def fit(model: Model, problem: Problem, start: Start | None = None) -> Fit:
    """Fit a model: in one piece if one factorisation can hold it, and otherwise in tiles."""
    start = start or Start()
    if not fits_whole(model, problem):
        return TiledFit(model, problem, start.hyperparameters.anywhere())
    return WholeFit(model, *solved_equations(model, problem, start))


def solved_equations(model: Model, problem: Problem, start: Start) -> tuple[Equations, Posterior]:
    """A model's equations and their last posterior, for a problem that needs no tiles."""
    known = start.hyperparameters
    if start.flow is None:
        coarse = first_flow(model, problem)
        known = model.first_hyperparameters(known, coarse.hyperparameters)
        start = start._replace(flow=coarse.flow, mu=coarse.mu)
    equations = model.equations(problem, start)
    return equations, settle(equations, known, model.solves(problem, start))


def fits_whole(model: Model, problem: Problem) -> bool:
    """Whether the problem is small enough for one factorisation."""
    return problem.dry.size <= model.largest_side(problem) ** 2


def settle(
    equations: Equations,
    hyperparameters: Hyperparameters,
    solves: int,
    stop_early: bool = True,
) -> Posterior:
    """The last posterior of at most so many `solves`.

    After each solve but the last, the hyperparameters are learnt and the equations follow the new
    flow. With `stop_early`, the equations may say that they have settled sooner.
    """
    for _ in work.stages(solves - 1):
        posterior = equations.posterior(hyperparameters)
        if stop_early and equations.is_settled(posterior):
            return posterior
        hyperparameters = equations.learnt(posterior, hyperparameters)
        equations.follow(posterior)
        del posterior  # Freed before the next is made.
    return equations.posterior(hyperparameters)


def first_flow(model: Model, problem: Problem) -> Start:
    """The flow and hyperparameters that a fit starts from, found on ever coarser grids.

    A linearised equation holds only while the water is misplaced by a cell or two. On a coarser
    grid the same error is fewer cells. The start is empty if the model needs none.
    """
    solves = model.solves_on_half(problem)
    if not solves or not (half := halved(problem)).has_pairs():
        return Start()
    coarse = model.for_first_flow(half)
    start = first_flow(coarse, half)
    equations = coarse.equations(half, start)
    posterior = settle(equations, start.hyperparameters, solves, stop_early=False)
    equations.follow(posterior)
    assert equations.flow is not None
    finer = partial(refined, coarse=half.geometry, fine=problem.geometry)
    noise = {
        name: replace(each, local=finer(each.local))
        for name, each in coarse.noise_for_finer_grid(posterior).items()
        if each.local is not None
    }
    return Start(
        finer(equations.flow),
        Hyperparameters(posterior.hyperparameters.priors, noise),
        mu=equations.mu,
    )


class WholeFit(Fit):
    """A fit in one piece: the last posterior of its equations, and the estimate that it gives."""

    def __init__(self, model: Model, equations: Equations, posterior: Posterior) -> None:
        self.model, self.posterior, self.problem = model, posterior, posterior.state.problem
        self.estimate: Estimate = equations.estimate(posterior)
        equations.follow(posterior)
        self.restart = Start(equations.flow, posterior.hyperparameters, mu=equations.mu)

    def read(self, seconds: Array, keys: Sequence[Key] = ()) -> Solution:
        return reading.read(self.model, self.posterior, self.estimate, seconds, keys)


@dataclass
class RefinedFit(Fit):
    """A `coarse` fit, read on the grid of `problem`, which was halved so many times for it."""

    coarse: Fit
    problem: Problem
    halvings: int

    def read(self, seconds: Array, keys: Sequence[Key] = ()) -> Solution:
        return self.coarse.read(seconds, keys).refined(*self._grids)

    @lazy
    def restart(self) -> Start:  # type: ignore[override]
        flow, learnt = self.coarse.restart[:2]
        return Start(None if flow is None else refined(flow, *self._grids), learnt.anywhere())

    @property
    def _grids(self) -> tuple[Geometry, Geometry, int]:
        return self.coarse.problem.geometry, self.problem.geometry, self.halvings


class TiledFit(Fit):
    """A fit in overlapping tiles, whose edges are tied to a fit on a grid of half the resolution.

    Memory cannot hold all the tiles' posteriors, so each `read` fits them again, one by one.
    """

    def __init__(self, model: Model, problem: Problem, hyperparameters: Hyperparameters) -> None:
        self.model, self.problem, self._hyperparameters = model, problem, hyperparameters

    def read(self, seconds: Array, keys: Sequence[Key] = ()) -> Solution:
        model, problem, start = self.model, self.problem, Start(None, self._hyperparameters)
        half = RefinedFit(fit(model.coarser(), halved(problem), start), problem, 1)
        coarse = half.read(seconds, keys)
        self.restart = half.restart  # A fit in tiles has one only after it has been read.
        del half

        def on_tile(box: Box, number: int) -> Solution | None:
            tile, maps = problem.crop(box), {k: crop(a, box) for k, a in coarse.maps.items()}
            if not tile.has_pairs():
                return None
            rim = tiles.rim(problem, box, model.form.spacing, maps)
            flow = np.array([maps["u"], maps["v"]])
            tile, tile_start = model.on_tile(
                tile, rim, flow, maps["mu_map"][0] if "mu_map" in maps else coarse.mu
            )
            tile_start = tile_start._replace(hyperparameters=self._hyperparameters)
            whole = WholeFit(model, *solved_equations(model, tile, tile_start))
            return whole.read(seconds, [(*key, number) for key in keys])

        return tiles.blended(problem, model, coarse, on_tile)
