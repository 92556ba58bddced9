"""A conserved tracer's frames, followed through a window along a flow that may change.

Each solve smooths the frames along the last flow and corrects it, as Gauss and Newton would. The
plain equation is fitted until it settles. A source and a divergence are then added if its misfit
calls for them, and one that turns out to explain little is taken out again.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ... import filters
from ...diffusion import ONE
from ...geometry import Array
from ...problem import Problem
from ...transport import Diffusion
from ..inference import learning
from ..inference.posterior import Hyperparameters, Observations, Posterior
from ..inference.state import State
from ..observations.coasts import coasts
from ..observations.frames import FrameEquation, Guess
from ..observations.measured import measured
from ..observations.seeds import SeedErrors
from ..observations.tracer import tracer_equations
from ..preparation import camera
from ..preparation.frames import Frames, Paths
from ..preparation.slopes import gradient
from ..terms.diffusivity import MU
from . import conserved_terms, fitted_errors, followed_errors
from .followed_terms import FollowedTerms
from .model import Equations, Estimate, Start
from .smoothness import at_smoothness

if TYPE_CHECKING:
    from .conserved import ConservedTracer

# The fewest and the most solves of one form. It has settled when a solve moves the flow by less
# than the last figure, as a share of the flow.
_FEWEST_SOLVES, _MOST_SOLVES, _SETTLED = 3, 8, 0.01
_SEED_ERROR = 0.01  # A first guess, as a share of the speed.
_ABOVE_CHANCE = 0.7  # A wide misfit under this share of the noise's own may be mere chance.


class FollowedEquations(Equations):
    """The frames' equations, linearised about a flow, a diffusivity `mu` and any gains of tracer.

    `seconds` are the times of the frames once they are averaged, and `middles` those of the steps
    between them. `form` changes if a source or a divergence is added or taken out.
    """

    def __init__(self, model: "ConservedTracer", problem: Problem, start: Start) -> None:
        self.model, self.problem, self.form = model, problem, model.form
        self.anchors, self.mu = start.anchors, start.mu
        self.frames = [Frames(problem, each, self.form.averaged) for each in problem.tracers]
        self.seconds = camera.averaged(problem.seconds, self.form.averaged)
        self.middles = _middles(self.seconds)
        self._terms = FollowedTerms(problem, model.request, self.frames, self.seconds, model.first)
        self._gains = [np.zeros((len(self.middles), *problem.dry.shape)) for _ in self.frames]
        self._flow = np.zeros((2, *self._gains[0].shape))
        if start.flow is not None:
            self._flow = start.flow[:, _nearest(_middles(problem.seconds), self.middles)]
        elif problem.forcing.background is not None:
            self._flow += problem.forcing.background.mean(axis=1, keepdims=True)
        self._laplacian = self._diffusion(ONE)
        self._solved = 0

    @property
    def flow(self) -> Array:
        """The flow in each of the problem's own steps, before any frames are averaged."""
        return self._flow[:, _nearest(self.middles, _middles(self.problem.seconds))]

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        problem, request, given = self.problem, self.model.request, self.problem.forcing.mu
        diffusion = self._laplacian.times(self.mu) if given is None else self._diffusion(given)
        flow, speed = np.where(problem.dry, 0.0, self._flow), self._terms.speed
        paths = Paths(problem, self.seconds, flow, diffusion)
        state = State(problem, self._terms.of(self.form, hyperparameters))
        observations: dict[str, Observations] = {}
        for k, (frames, gains) in enumerate(zip(self.frames, self._gains, strict=True)):
            if request.noise:
                frames.error = (request.noise[k] * np.diff(self.seconds)[:, None, None]) ** 2
            frames.follow(paths, gains + self._of_logarithm(k))
            guess, box = Guess(self.seconds, flow, self.mu, gains), request.recipe.smooth or 1
            rows = FrameEquation.of(state, k, frames, guess, self._laplacian, box)
            typical = request.noise[k] ** 2 if request.noise else rows.typical
            observations[f"tracer {k}"] = replace(rows, typical=typical)
        errors = SeedErrors(_SEED_ERROR * speed, fitted_errors.ROUGH_GUESS * speed, True)
        observations |= measured(state, errors, self.anchors)
        held_at = np.linspace(self.middles[0], self.middles[-1], self._terms.degree + 1)
        observations |= coasts(state, speed, False, True, held_at)
        own = {name: each for name, each in hyperparameters.noise.items() if "tracer" not in name}
        self._solved += 1
        return Posterior(state, observations, replace(hyperparameters, noise=own))

    def learnt(self, posterior: Posterior, before: Hyperparameters) -> Hyperparameters:
        for frames in self.frames:
            frames.learn_error()
        return at_smoothness(posterior, learning.improved(posterior), self.model.request.smoothness)

    def follow(self, posterior: Posterior) -> None:
        """Take a posterior's flow, diffusivity and gains of tracer for the next solve.

        Negative diffusion cannot be stepped forward in time, so a negative mu counts among the
        gains.
        """
        state, solution = posterior.state, posterior.solution
        self._flow = state.flow(solution, self.middles)
        gaining = state.only(solution, lambda term: not term.moves)
        if MU in posterior.priors:
            self.mu = max(state.field(solution, MU).item(), 0.0)
            gaining = gaining - self.mu * state.unit(MU)
        spans = np.diff(self.seconds)[:, None, None]
        rows = tracer_equations(posterior).values()
        self._gains = [-each.design.predict(gaining) * spans for each in rows]

    def is_settled(self, posterior: Posterior) -> bool:
        """Whether the fit is finished.

        When the plain form settles, its misfit may call for a source and a divergence, and the fit
        goes on with those. When that form settles, one of the two may be taken out, and it goes on
        once more.
        """
        before, request = self.form, self.model.request
        if self._solved < _FEWEST_SOLVES:
            return False
        if self._solved < _MOST_SOLVES and self._moved(posterior) > _SETTLED:
            return False
        if before.decided:
            return True
        if before.has_source_or_divergence:
            self.form = replace(conserved_terms.pruned(before, request, posterior), decided=True)
        else:
            misfit, noise = self.misfits(posterior, wide=True)
            wide = float(np.max(misfit * (misfit > _ABOVE_CHANCE * noise)))
            self.form = conserved_terms.opened(before, request, wide)
        self._solved = 0
        if self.form == before:
            self.form = replace(before, decided=True)
        return not self.form.has_source_or_divergence

    def estimate(self, posterior: Posterior) -> Estimate:
        misfit = float(self.misfits(posterior, wide=False)[0].min())
        residual = np.inf if self.model.interpolated else misfit
        estimate = followed_errors.estimated(posterior, self.form, self._flow, residual)
        return estimate._replace(residual=misfit)

    def _moved(self, posterior: Posterior) -> float:
        """The share by which a solve changed the flow, weighted by how well the frames show it."""
        flow = posterior.state.flow(posterior.solution, self.middles)
        weights = followed_errors.information(posterior)
        moved, whole = (np.sum(weights * each**2) for each in (flow - self._flow, flow))
        return float(np.sqrt(moved / (whole + 1e-300)))

    def misfits(self, posterior: Posterior, wide: bool) -> Array:
        """(misfit or noise, tracer): each as an rms share of the change that flow and mu make.

        The misfit is what noise does not account for. With `wide`, both are only the part that is
        wider than a scheme's error and lasts through the window.
        """
        state, spans, shares = posterior.state, np.diff(self.seconds)[:, None, None], []
        moving = state.only(posterior.solution, lambda term: term.moves)
        for frames, each in zip(self.frames, tracer_equations(posterior).values(), strict=True):
            rates = each.design.predict(moving) ** 2 + (self.mu * each.slopes.spreading) ** 2
            change = np.average(rates * spans**2, weights=frames.weight + 1e-300)
            shares.append(np.array(frames.misfit(wide)) / np.sqrt(change + 1e-300))
        return np.transpose(shares)

    def _of_logarithm(self, k: int) -> Array | float:
        """A logged tracer's gain in each step beyond its own diffusion: mu |grad log c|^2 dt."""
        problem, given = self.problem, self.problem.forcing.mu
        if not any(problem.images.logged[k : k + 1]):
            return 0.0
        maps = filters.blur_known(self.frames[k].clean, 0.7, problem.geometry)
        squares = np.nan_to_num(gradient(_middles(maps), problem.geometry) ** 2).sum(axis=0)
        mu = self.mu if given is None else np.nan_to_num(given)
        return mu * squares * np.diff(self.seconds)[:, None, None]

    def _diffusion(self, mu: Array) -> Diffusion:
        problem = self.problem
        depth = problem.grid.depth if problem.forcing.conservative else ONE
        order = 2 if self.form.order == 2 else 4
        return Diffusion.of(problem.geometry, mu, filters.fill_nearest(depth), problem.dry, order)


def _middles(series: Array) -> Array:
    return (series[1:] + series[:-1]) / 2


def _nearest(times: Array, wanted: Array) -> Array:
    return np.abs(times[:, None] - wanted).argmin(axis=0)
