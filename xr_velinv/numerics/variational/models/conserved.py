"""A conserved tracer: its equation holds but for noise, and the priors are fitted to the data.

It suits a dye, a tank, a model's passive tracer and a given tendency. The equation is differenced
in one of two ways, which share their terms, their test for a source and their errors. Frames are
followed along the flow through a whole window, whatever their noise. Or clean slices that lie close
together are reduced to one instant, which is exact with a model's own flux form.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...derivatives import Recipe
from ...geometry import Array
from ...problem import Problem, Seeds
from ..inference.posterior import Hyperparameters
from ..settings import Form, Request
from .followed import FollowedEquations
from .instant import CHEAP, Instant, InstantEquations
from .model import Equations, Model, Start

# One factorisation's limits: knots times the square of the fields, and cells times the maps.
MOST_KNOTS, _MOST_CELLS = 160_000, 4_300_000
_FEWEST_CELLS = 16  # Across the coarsest grid on which frames are first followed.
_MOST_SOLVES, _FIRST_SOLVES = 9, 4  # Solves of an instant; and of frames on each coarser grid.
_CLOSE_KNOTS_TO = 10_000  # Cells. A small scene can afford closer knots.


@dataclass(frozen=True)
class ConservedTracer(Model):
    """The model of a tracer whose equation holds but for noise.

    Maps that were `interpolated` from a coarser grid break that equation even where noise hides it,
    and so get the widest error bars. A model that is `first` only finds a flow on a coarser grid,
    for the next grid to start from.
    """

    interpolated: bool = False
    first: bool = False

    @classmethod
    def of_frames(cls, problem: Problem, request: Request, averaged: int) -> "ConservedTracer":
        """The model that follows a window's frames, after so many at a time are `averaged`."""
        spacing = request.spacing or 3 + (problem.dry.size > _CLOSE_KNOTS_TO)
        order = request.recipe.order
        order = order if order != "auto" else 6 if problem.geometry.faces is None else 2
        return cls(request, Form(spacing, order=order, warp=True, averaged=averaged))

    def equations(self, problem: Problem, start: Start) -> Equations:
        if self.form.warp:
            return FollowedEquations(self, problem, start)
        instant = Instant(problem, self.request.recipe)
        return InstantEquations(self, instant, start.anchors, start.trusted)

    def solves(self, problem: Problem, start: Start) -> int:
        if self.form.warp:
            return 30  # The equations say when they have settled.
        if start.anchors is not None:
            return 2
        quick = start.trusted or self.form.native
        return 4 if quick or (~problem.dry).sum() > CHEAP else _MOST_SOLVES

    def solves_on_half(self, problem: Problem) -> int:
        return _FIRST_SOLVES * (self.form.warp and min(problem.geometry.shape) >= 2 * _FEWEST_CELLS)

    def largest_side(self, problem: Problem) -> int:
        form, tracers = self.form, len(problem.tracers)
        fields = 1 + form.divergent + form.source * tracers
        maps = tracers * min(fields, 2)
        if form.warp:  # Its further fields have wider knots, and so count for less.
            fields, maps = 3, 2 * tracers * (len(problem.seconds) // form.averaged)
        return int(min(np.sqrt(MOST_KNOTS) / fields * form.spacing, np.sqrt(_MOST_CELLS / maps)))

    def coarser(self) -> Self:
        form, order = self.form, 4 if self.form.flux else self.form.order
        form = replace(form, spacing=max(form.spacing, 4), flux=False, order=order, blur=0.0)
        recipe = Recipe(time_degree=self.request.recipe.time_degree)
        asked = self.request
        request = Request(recipe, asked.source, asked.divergent, mu_map=asked.mu_map)
        return replace(self, request=request, form=form)

    def for_first_flow(self, half: Problem) -> Self:
        return replace(self.coarser(), first=True)

    def first_hyperparameters(
        self, known: Hyperparameters, coarse: Hyperparameters
    ) -> Hyperparameters:
        return replace(known, priors=coarse.anywhere().priors | known.priors)

    def on_tile(
        self, tile: Problem, rim: Seeds, flow: Array, mu: Array | float
    ) -> tuple[Problem, Start]:
        """A tile alone would have its own null space and mu, so the coarse fit fixes both."""
        if tile.forcing.mu is None:
            tile = tile.with_forcing(mu=np.atleast_2d(mu))
        return tile, Start(anchors=rim)
