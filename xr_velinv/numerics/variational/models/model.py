"""What the loop in `fit` asks of a model.

A `Model` says how it is to be fitted, and makes `Equations` for a problem. Those give a posterior
for each solve, and at the end an `Estimate`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from ...geometry import Array
from ...problem import Problem, Seeds, Status
from ..inference.noise import Noise
from ..inference.posterior import Hyperparameters, Posterior
from ..inference.state import State
from ..preparation.clean import ProcessNoise
from ..settings import Form, Request
from ..terms import eddies
from ..terms.eddies import speed_nearby
from ..terms.unobserved import Unobserved

_TURNOVERS = 10  # A fitted flow is forgotten once its eddies have turned over so many times.


class Start(NamedTuple):
    """What a fit starts from: a (u or v, step, y, x) `flow` in m/s, and `hyperparameters`.

    Hyperparameters that are `trusted`, as a neighbouring slice's are, stand unless the data
    contradict them. `anchors` are velocities from a coarser fit, which tie a tile to the rest of
    its scene. `mu` is the diffusivity in m2/s that was found with the flow.
    """

    flow: Array | None = None
    hyperparameters: Hyperparameters = Hyperparameters()
    trusted: bool = False
    anchors: Seeds | None = None
    mu: float = 0.0


class Estimate(NamedTuple):
    """A fit's outcome: the `mean` of its unknowns, its representation error, and its `status`.

    `form` is the one that it ended with, and `time_degree` that of any regression over time.
    `residual` is the equation's own error over the advection, if the fit knows that better than its
    residuals show. `unseen` is a (y, x) map that is true where there was no tracer to follow.
    """

    mean: Array
    unobserved: Unobserved
    status: Status
    form: Form
    time_degree: int
    residual: float | None = None
    unseen: Array | None = None


class Equations(ABC):
    """A model's unknowns and observations on one problem, linearised about a flow."""

    mu = 0.0  # The diffusivity in m2/s that it is linearised about too, if any.

    @property
    @abstractmethod
    def flow(self) -> Array | None:
        """The (u or v, step, y, x) velocity in m/s along which the images are warped, if any."""

    @abstractmethod
    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        """Solve once, with these sizes of the priors and of the noise."""

    @abstractmethod
    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        """Better hyperparameters, from a posterior that was made with those `before`."""

    @abstractmethod
    def follow(self, posterior: Posterior) -> None:
        """Linearise about a posterior's flow from now on."""

    @abstractmethod
    def is_settled(self, posterior: Posterior) -> bool:
        """Whether further solves would be wasted."""

    @abstractmethod
    def estimate(self, posterior: Posterior) -> Estimate:
        """The estimate from the last posterior, with its representation error."""


@dataclass(frozen=True)
class Model(ABC):
    """One account of how the images came about, in one `form`, under the user's `request`.

    A cell is flagged as a gap once it has been hidden for over `longest_gap` seconds. It is flagged
    as unconstrained where the error's variance is over `useful_error` times the flow's square.
    """

    request: Request
    form: Form
    at_sea: ClassVar[bool] = False  # Whether its priors are the ocean's, and not fitted ones.
    longest_gap: ClassVar[float] = 0.0
    useful_error: ClassVar[float] = 1.0

    @abstractmethod
    def equations(self, problem: Problem, start: Start) -> Equations:
        """The equations for a problem that is small enough for one factorisation."""

    @abstractmethod
    def solves(self, problem: Problem, start: Start) -> int:
        """The most solves that a fit makes on the problem's own grid."""

    @abstractmethod
    def solves_on_half(self, problem: Problem) -> int:
        """The solves that find a first flow, on a grid of half the resolution. There may be 0."""

    @abstractmethod
    def largest_side(self, problem: Problem) -> int:
        """Cells along the side of the largest square that one factorisation may cover."""

    def climate(self, state: State, flow: Array, turnover: float) -> tuple[Array, float]:
        """What a forecast tends to: a (y, x) map of variance in (m/s)^2, and its memory in seconds.

        By default the fitted (2, y, x) `flow` is all there is to go by. Its eddies take `turnover`
        seconds to turn once.
        """
        return speed_nearby(flow, state.problem), min(_TURNOVERS * turnover, eddies.MEMORY)

    def process_noise(self, problem: Problem) -> ProcessNoise:
        """How fast a parcel's tracer departs from what the flow predicts."""
        return ProcessNoise.slight(problem)

    def tracer_velocity(self, problem: Problem, flow: Array) -> Array:
        """The velocity at which the tracers move, given the surface's (u or v, step, y, x) flow."""
        return flow

    def coarser(self) -> Self:
        """The same model, for a grid of half the resolution."""
        recipe = self.request.recipe
        smooth, tendency = (n and max(n // 2, 1) for n in (recipe.smooth, recipe.smooth_tendency))
        recipe = replace(recipe, smooth=smooth, smooth_tendency=tendency)
        return replace(self, request=replace(self.request, recipe=recipe))

    def for_first_flow(self, half: Problem) -> Self:
        """The simpler model that is fitted on a grid of half the resolution, for a first flow."""
        return replace(self, request=Request(source=self.request.source))

    def first_hyperparameters(
        self, known: Hyperparameters, coarse: Hyperparameters
    ) -> Hyperparameters:
        """The first hyperparameters, from those that are `known` and those of a `coarse` grid."""
        return replace(known, noise=known.noise | coarse.noise)

    def noise_for_finer_grid(self, posterior: Posterior) -> dict[str, Noise]:
        """The tracers' noise, by name, that a coarse grid's last posterior hands to the next."""
        return {}

    def on_tile(
        self, tile: Problem, rim: Seeds, flow: Array, mu: Array | float
    ) -> tuple[Problem, Start]:
        """A tile's problem and start, given a coarser fit's `flow` and `mu` on it.

        `rim` has that fit's velocities along the tile's cut edges. By default a tile needs none of
        these.
        """
        return tile, Start()
