"""A tracer's frames as observations of the flow, with noise in every pixel.

About a guess at the flow, `preparation.smoother` gives the clean tracer and the pull on each step:
how much likelier the frames would be if that step brought more tracer. The pull over its weight is
the step's misfit. The clean tracer's slopes say which change of the flow, the diffusivity or a
source would remove it. That is one linear observation for each cell and step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import filters
from ...geometry import Array
from ...transport import Diffusion
from ..inference.noise import Noise
from ..inference.places import Probe
from ..inference.posterior import Posterior
from ..inference.state import State, TracerSlopes
from ..preparation.frames import Frames
from ..preparation.slopes import gradient
from .tracer import TracerRows


class Guess(NamedTuple):
    """What the frames, at some `seconds`, were followed with.

    `flow` is (u or v, step, y, x) in m/s. `mu` is the fitted diffusivity in m2/s, or 0 if it is
    known. `gains` is the tracer that sources add in each (step, y, x).
    """

    seconds: Array
    flow: Array
    mu: float
    gains: Array


@dataclass(frozen=True)
class FrameEquation(TracerRows):
    """The equation of followed frames. Its noise comes from the smoother, and is not learnt here.

    Each row has its own `precision`, and `typical` is their median variance.
    """

    precision: Array
    typical: float

    @classmethod
    def of(
        cls, state: State, k: int, frames: Frames, guess: Guess, laplacian: Diffusion, box: int
    ) -> "FrameEquation":
        """The equation of tracer `k`, whose slopes are taken after a mean over `box` cells."""
        problem, spans = state.problem, np.diff(guess.seconds)[:, None, None]
        valid, dry = frames.weight > 0, problem.dry
        tracer = np.array(
            [
                filters.smooth(each, filters.box(box), problem.geometry, dry)
                for each in frames.for_gradient
            ]
        )
        slope = np.nan_to_num(gradient(np.where(dry, np.nan, tracer), problem.geometry)) * valid
        spreading = laplacian.rate(frames.for_laplacian) * valid
        advection = Probe(state.cells(guess.seconds[:-1] + spans.ravel() / 2), *slope)
        slopes = TracerSlopes(k, advection, np.hypot(*slope), spreading, 1.0, tracer, guess.flow)
        precision = np.where(valid, frames.weight * spans**2, 1.0)
        # Noise that the smoother lets into the Laplacian would make mu too small. The frames of
        # pure noise show by how much, and that bias is taken out.
        bias = np.vdot(frames.noise_pull * spans, laplacian.rate(frames.noise_for_laplacian))
        bias /= np.vdot(precision, spreading**2) + 1e-300
        lacking = (guess.gains + frames.pull / (frames.weight + 1e-300)) / spans
        values = (advection.of(guess.flow) - (guess.mu - bias) * spreading - lacking) * valid
        typical = 1 / float(np.median(precision[valid])) if valid.any() else 1.0
        return cls(state, slopes, values, valid, precision, typical)

    def first_noise(self) -> Noise:
        return Noise(self.typical)

    def variances(self, noise: Noise) -> Array:
        return 1 / self.precision

    def learn(self, name: str, posterior: Posterior) -> Noise:
        return self.first_noise()
