"""The clean tracer behind noisy frames, given the flow: a Kalman smoother over the whole window.

The frames are the clean tracer plus noise, and each step of the clean tracer obeys the equation but
for an error of its own. The most likely clean tracer is found by conjugate gradients. With it comes
the `pull`: how much more likely the frames would be if each step brought a little more tracer.

The noise that is left in the clean tracer is independent of that in the pull. So a flow that is
corrected by the pull times the clean tracer's gradient is unbiased, where one fitted to the frames'
own gradient is too slow. This is the Gauss-Helmert adjustment, and weak-constraint 4D-Var.
"""

from typing import NamedTuple

import numpy as np

from ...geometry import Array
from ...transport import Steps


class Smoothed(NamedTuple):
    """The `clean` (time, y, x) tracer, and the (step, y, x) `pull` in one over its units."""

    clean: Array
    pull: Array


class Smoother:
    """The smoother for some `steps`, given the frames' (time, y, x) `precision`.

    `error` is the (step, y, x) variance by which each step departs from the equation, and
    `firmness` is one over that. `weight` is (step, y, x): the pull that a loss of one unit of
    tracer in every step would give. So it is the precision with which a lasting error of the
    equation shows, and it grows with the frames that a parcel is seen in before and after the step.
    """

    def __init__(self, steps: Steps, precision: Array, error: Array) -> None:
        self.steps, self.precision = steps, precision
        self.firmness = np.where(steps.traced, 1 / error, 0.0)
        # What the later frames know of each cell, and the share of that which a step passes back.
        plain, known = steps.plain(), precision.copy()
        self.passed, wanted = np.empty(error.shape), np.zeros(precision.shape)
        for k in reversed(range(len(error))):
            self.passed[k] = self.firmness[k] / (self.firmness[k] + known[k + 1])
            known[k] += plain.backward(k, self.passed[k] * known[k + 1])
            wanted[k] = plain.backward(k, self.passed[k] * (wanted[k + 1] + known[k + 1]))
        self.spread = 1 / (known + np.concatenate([0 * known[:1], self.firmness]))
        self.weight, tracer = np.empty(error.shape), wanted[0] / known[0]
        for k in range(len(error)):
            expected = plain.forward(k, tracer) - 1
            self.weight[k] = self.passed[k] * (wanted[k + 1] - known[k + 1] * expected)
            tracer = self.spread[k + 1] * (wanted[k + 1] + self.firmness[k] * expected)
        self.weight = np.maximum(self.weight, 0.0)

    def solve(self, frames: Array, gains: Array, start: Array, rounds: int) -> Smoothed:
        """The clean tracer and the pull, from a `start` near that tracer.

        `gains` is the tracer that sources add in each (step, y, x). The unknowns are the first
        frame, and what is new in each later one. Scaled by their variance, `spread`, they are
        nearly independent, so a few `rounds` of conjugate gradients are enough.
        """
        clean, errors = start.copy(), np.empty(gains.shape)
        for k, gain in enumerate(gains):
            errors[k] = start[k + 1] - self.steps.forward(k, start[k] + gain / 2) - gain / 2
        descent, pull = self._back(self.precision * (frames - clean), -self.firmness * errors)
        direction = self.spread * descent
        size = first = np.vdot(descent, direction)
        for _ in range(rounds):
            if size <= 1e-12 * first:
                break
            tracer, errors = self._forth(direction)
            pushed, dragged = self._back(self.precision * tracer, self.firmness * errors)
            length = size / np.vdot(direction, pushed)
            clean += length * tracer
            descent -= length * pushed
            pull -= length * dragged
            scaled = self.spread * descent
            last, size = size, np.vdot(descent, scaled)
            direction = scaled + size / last * direction
        return Smoothed(clean, pull)

    def _forth(self, new: Array) -> tuple[Array, Array]:
        """The tracer, and the error of each step, given what is `new` in each frame."""
        tracer, errors = new.copy(), np.empty(self.passed.shape)
        for k, passed in enumerate(self.passed):
            carried = self.steps.forward(k, tracer[k])
            tracer[k + 1] += passed * carried
            errors[k] = tracer[k + 1] - carried
        return tracer, errors

    def _back(self, on_tracer: Array, on_errors: Array) -> tuple[Array, Array]:
        """The transpose of `_forth`, in place; and what it carries back through each step."""
        carried = np.empty(on_errors.shape)
        for k in reversed(range(len(on_errors))):
            on_tracer[k + 1] += on_errors[k]
            carried[k] = self.passed[k] * on_tracer[k + 1] - on_errors[k]
            on_tracer[k] += self.steps.backward(k, carried[k])
        return on_tracer, carried
