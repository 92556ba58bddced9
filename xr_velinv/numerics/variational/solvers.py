"""What a fitted window hands to its slices, so that each can make its own maps.

A solver is sent between dask's tasks, so it holds maps and hyperparameters, and no posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry import Array
from ..outliers import despike
from ..problem import Problem, Seeds, Status
from .fit import Fit, RefinedFit, WholeFit, fit, fits_whole, settle
from .forms import Choice
from .inference.posterior import Hyperparameters
from .models.conserved import ConservedTracer
from .models.instant import InstantEquations
from .models.model import Model, Start
from .observations.tracer import tracer_equations
from .preparation.halving import halved, refined
from .solution import Solution
from .terms.unobserved import Key

_NOW = np.zeros(1)


@dataclass(frozen=True)
class SliceBySlice:
    """For a conserved tracer at one instant: each slice is fitted by itself.

    All start from the `hyperparameters` that were learnt on one slice of the window, at `instant`.
    That slice's own `answer`, with its `seeds`, is kept so that it need not be fitted twice. Each
    answer has one draw of its error for each of the `keys`.
    """

    model: ConservedTracer
    hyperparameters: Hyperparameters
    keys: Sequence[Key]
    instant: float = np.nan
    seeds: Seeds = Seeds.none()
    answer: Solution | None = None

    @classmethod
    def of(
        cls,
        model: ConservedTracer,
        problem: Problem,
        choice: Choice,
        wanted: Array,
        keys: Sequence[Key],
    ) -> "SliceBySlice":
        """Carry a trial's fit over to the whole scene, and read it if its instant is `wanted`."""
        learnt = choice.fit.hyperparameters
        if not fits_whole(model, problem):
            return cls(model, learnt.anywhere(), keys)
        if choice.trial.problem is not problem:
            whole = fit(model, problem, Start(None, learnt.anywhere()))
        else:
            equations, posterior = InstantEquations(model, choice.trial), choice.fit
            if not model.form.native:
                # Coasts and seeds start firm again: coarser knots' errors will have loosened them.
                learnt = replace(
                    learnt, noise={k: learnt.noise[k] for k in tracer_equations(posterior)}
                )
            if not model.form.native or len(problem.seeds):
                posterior = settle(equations, learnt, model.solves(problem, Start()))
            whole = WholeFit(model, equations, posterior)
        answer = whole.read(_NOW, keys) if problem.instant in wanted else None
        learnt = whole.restart.hyperparameters
        noise = {k: replace(n, local=None) if k == "seeds" else n for k, n in learnt.noise.items()}
        return cls(
            model, replace(learnt, noise=noise), keys, problem.instant, problem.seeds, answer
        )

    def solve(self, problem: Problem) -> Solution:
        """One slice's answer, with (y, x) maps."""
        same = problem.instant == self.instant and np.array_equal(problem.seeds.age, self.seeds.age)
        if same and self.answer is not None and not problem.images.lag:
            return self.answer.at(0)
        problem = problem.with_images(tracers=despike(problem.tracers))
        if problem.defect():
            return Solution(problem.defect())
        now = np.array([problem.images.lag])
        out = fit(self.model, problem, self._start).read(now, self.keys).at(0)
        if problem.lead(now).any():
            out.status |= Status.FORECAST
        return out

    def in_one_piece(self, problem: Problem) -> Fit:
        """A slice's fit, for a survey to draw from; on a coarser grid if it would need tiles."""
        return _in_one_piece(
            self.model, problem.with_images(tracers=despike(problem.tracers)), self._start
        )

    @property
    def _start(self) -> Start:
        return Start(None, self.hyperparameters, trusted=True)


@dataclass(frozen=True)
class WholeWindow:
    """For a window that is fitted whole: its `answer` at some `instants` on the record's clock.

    `problem` is what was fitted, on a grid that was halved so many times. It has only the seeds
    that have a time. A seed with none holds at every slice, yet the flow varies. So each slice is
    fitted again from `restart`, with such seeds placed at its own time.
    """

    model: Model
    problem: Problem
    halvings: int
    keys: Sequence[Key]
    instants: Array
    answer: Solution
    restart: Start

    @classmethod
    def of(
        cls, model: Model, whole: Fit, halvings: int, wanted: Array, keys: Sequence[Key]
    ) -> "WholeWindow":
        """Read a fit at the `wanted` seconds on the record's clock."""
        answer = whole.read(wanted - whole.problem.instant, keys)
        return cls(
            answer.model or model, whole.problem, halvings, keys, wanted, answer, whole.restart
        )

    def tracer_velocity(self, window: Problem) -> Array:
        """The tracers' (u or v, step, y, x) velocity in m/s, on a window's own grid and steps."""
        middles, wanted = ((a[1:] + a[:-1]) / 2 for a in (self.problem.seconds, window.seconds))
        assert self.restart.flow is not None
        flow = self.restart.flow[
            :, np.abs(middles[:, None] - wanted).argmin(axis=0) if len(middles) else []
        ]
        if self.halvings:
            flow = refined(flow, self.problem.geometry, window.geometry, self.halvings)
        return np.where(window.dry, 0.0, self.model.tracer_velocity(window, flow))

    def solve(self, problem: Problem) -> Solution:
        """One slice's answer, with (y, x) maps on its own grid."""
        window = self._with_seeds(problem)
        if window is self.problem:
            out = self.answer.at(int(np.abs(self.instants - problem.asked).argmin()))
        else:
            now = np.array([problem.asked - window.instant])
            out = fit(self.model, window, self.restart).read(now, self.keys).at(0)
        if window.lead(problem.asked - window.instant):
            out.status |= Status.FORECAST
        return out.refined(window.geometry, problem.geometry, self.halvings)

    def in_one_piece(self, problem: Problem) -> Fit:
        """A slice's fit, for a survey to draw from; on a coarser grid if it would need tiles."""
        whole = _in_one_piece(self.model, self._with_seeds(problem), self.restart)
        return RefinedFit(whole, problem.with_images(instant=self.problem.instant), self.halvings)

    def _with_seeds(self, problem: Problem) -> Problem:
        """The fitted window, with any of a slice's timeless seeds placed at that slice's time."""
        extra = problem.seeds.take(np.isnan(problem.seeds.seconds))
        if not len(extra):
            return self.problem
        seconds = np.full(len(extra), problem.asked - self.problem.instant)
        extra = replace(extra.halved(self.halvings), seconds=seconds)
        return self.problem.with_seeds(self.problem.seeds.joined(extra))


Solver = SliceBySlice | WholeWindow


def _in_one_piece(model: Model, problem: Problem, start: Start) -> Fit:
    if fits_whole(model, problem):
        return fit(model, problem, start)
    return RefinedFit(_in_one_piece(model.coarser(), halved(problem), Start()), problem, 1)
