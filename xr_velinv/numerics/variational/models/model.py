"""What a model is to the loop that fits it."""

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

_TURNOVERS = 10


class Start(NamedTuple):
    """What a fit starts from: a flow to warp along, and hyperparameters.

    Those that are `trusted`, as a neighbouring slice's are, stand unless the data contradict them.
    `anchors` are velocities from a coarser fit, which tie a tile to the rest of its scene.
    `mu` is a diffusivity in m2/s that goes with the flow.
    """

    flow: Array | None = None
    hyperparameters: Hyperparameters = Hyperparameters()
    trusted: bool = False
    anchors: Seeds | None = None
    mu: float = 0.0


class Estimate(NamedTuple):
    """A fit's `mean` unknowns, the terms that add to its error, and what was wrong with it.

    `form` is as it was used, and `time_degree` that of the regression over time.
    `residual` is the equation's own error over the advection, if the fit knows it better than its
    residuals show. `wide_residual` is the part of it that is wide and lasts, and `noise` is that
    of the frames on the same scale.
    `unseen` is a (y, x) map that is true where there was no tracer to follow.
    """

    mean: Array
    unobserved: Unobserved
    status: Status
    form: Form
    time_degree: int
    residual: float | None = None
    unseen: Array | None = None


class Equations(ABC):
    """A model's unknowns and observations on one problem, linearised about `flow`.

    That is the velocity in m/s, as (u or v, ..., y, x), along which the images are warped.
    """

    mu = 0.0  # The diffusivity in m2/s that it is linearised about too, if any.

    @property
    @abstractmethod
    def flow(self) -> Array | None: ...

    @abstractmethod
    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        """One solve."""

    @abstractmethod
    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        """Better hyperparameters than those that a posterior was made with."""

    @abstractmethod
    def follow(self, posterior: Posterior) -> None:
        """Linearise about a posterior's flow from now on."""

    def is_settled(self, posterior: Posterior) -> bool:
        """Whether further solves would be wasted."""
        return False

    @abstractmethod
    def estimate(self, posterior: Posterior) -> Estimate:
        """What the last posterior amounts to."""


@dataclass(frozen=True)
class Model(ABC):
    """A generative model of the images, in one `form`, under the user's `request`.

    A cell counts as a gap once it has been hidden for over `longest_gap` seconds. It counts as
    unconstrained where the error's variance is over `useful_error` of the flow's square.
    """

    request: Request
    form: Form
    at_sea: ClassVar[bool] = False  # Whether its priors are the ocean's, and not fitted ones.
    longest_gap: ClassVar[float] = 0.0
    useful_error: ClassVar[float] = 1.0

    @abstractmethod
    def equations(self, problem: Problem, start: Start) -> Equations:
        """For a problem that one factorisation can hold."""

    @abstractmethod
    def solves(self, problem: Problem, start: Start) -> int:
        """The most that a fit takes."""

    @abstractmethod
    def solves_on_half(self, problem: Problem) -> int:
        """How many are first made on a grid of half the resolution, for a flow to warp along."""

    @abstractmethod
    def largest_side(self, problem: Problem) -> int:
        """Cells along the side of the largest square that one factorisation may cover."""

    def climate(self, state: State, flow: Array, turnover: float) -> tuple[Array, float]:
        """What a forecast tends to: a (y, x) map of variance in (m/s)^2, and a memory in seconds.

        By default the fitted (2, y, x) `flow` is all there is to go by. It lasts for some of the
        times in which its eddies turn over.
        """
        return speed_nearby(flow, state.problem), min(_TURNOVERS * turnover, eddies.MEMORY)

    def process_noise(self, problem: Problem) -> ProcessNoise:
        """How fast a parcel's tracer departs from what the flow predicts."""
        return ProcessNoise.slight(problem)

    def tracer_velocity(self, problem: Problem, flow: Array) -> Array:
        """That at which the tracers move in the surface's (u or v, step, y, x) flow."""
        return flow

    def coarser(self) -> Self:
        """The same model, for a grid of half the resolution."""
        recipe = self.request.recipe
        smooth, tendency = (n and max(n // 2, 1) for n in (recipe.smooth, recipe.smooth_tendency))
        recipe = replace(recipe, smooth=smooth, smooth_tendency=tendency)
        return replace(self, request=replace(self.request, recipe=recipe))

    def for_first_flow(self, half: Problem) -> Self:
        """The model with which that first flow is found."""
        return replace(self, request=Request(source=self.request.source))

    def first_hyperparameters(
        self, known: Hyperparameters, coarse: Hyperparameters
    ) -> Hyperparameters:
        """Those that a fit starts with, given what is `known` and what that first fit learnt."""
        return replace(known, noise=known.noise | coarse.noise)

    def noise_for_finer_grid(self, posterior: Posterior) -> dict[str, Noise]:
        """What that fit's last posterior tells of the tracers' noise on the next grid, by name."""
        return {}

    def on_tile(
        self, tile: Problem, rim: Seeds, flow: Array, mu: Array | float
    ) -> tuple[Problem, Start]:
        """A tile's problem and start, given the coarser fit's flow on it and on its cut edges."""
        return tile, Start()
