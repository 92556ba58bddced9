"""How a window's chosen model answers for each of its slices.

A solver travels between dask's tasks, so it holds maps and hyperparameters, and no posterior.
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
    """Each slice is fitted by itself, from the hyperparameters of the one at `instant`.

    `answer` is that one's, with these `seeds`. `keys` are those of the draws that are wanted.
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
        """Finish the choice's fit on the whole `problem`, and read it if its instant is wanted."""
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
        """A slice's fit, on a coarser grid if it would need tiles."""
        return _in_one_piece(
            self.model, problem.with_images(tracers=despike(problem.tracers)), self._start
        )

    @property
    def _start(self) -> Start:
        return Start(None, self.hyperparameters, trusted=True)


@dataclass(frozen=True)
class WholeWindow:
    """A window's `answer` at some `instants`, on the grid of `problem`, which was halved so often.

    `problem` has the seeds that have a time. One that holds at every slice is a measurement at
    the slice in question alone, since the flow there varies: it is added slice by slice.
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
        answer = whole.read(wanted - whole.problem.instant, keys)
        return cls(
            answer.model or model, whole.problem, halvings, keys, wanted, answer, whole.restart
        )

    def tracer_velocity(self, window: Problem) -> Array:
        """(u or v, step, y, x) in m/s: how the tracers move in each step of the whole window."""
        middles, wanted = ((a[1:] + a[:-1]) / 2 for a in (self.problem.seconds, window.seconds))
        assert self.restart.flow is not None
        flow = self.restart.flow[
            :, np.abs(middles[:, None] - wanted).argmin(axis=0) if len(middles) else []
        ]
        if self.halvings:
            flow = refined(flow, self.problem.geometry, window.geometry, self.halvings)
        return np.where(window.dry, 0.0, self.model.tracer_velocity(window, flow))

    def solve(self, problem: Problem) -> Solution:
        """One slice's answer, with (y, x) maps, and with those of its seeds that have no time."""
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
        """The window's fit for a slice, on a coarser grid if it would need tiles."""
        whole = _in_one_piece(self.model, self._with_seeds(problem), self.restart)
        return RefinedFit(whole, problem.with_images(instant=self.problem.instant), self.halvings)

    def _with_seeds(self, problem: Problem) -> Problem:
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
