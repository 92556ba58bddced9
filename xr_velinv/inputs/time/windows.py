"""How a record is cut into the windows that are solved by themselves, in parallel.

Each window is sized by its own images, and they are laid from the start of the record. So a new
image changes only the last of them, and a daily job need not solve the others again.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.constants import DAY
from ...numerics.geometry import Array
from ...numerics.lazy import lazy
from ...numerics.problem import typical_step

# A window should last about as long as an eddy does, so that each sees through days of cloud. It
# has between these numbers of slices and no more cells than this, which bounds its cost. Hourly
# images thus get two days, in which they tell tides and the day's heating from the eddies.
_SPAN, _SLICES, _MOST_CELLS = 8 * DAY, (9, 49), 4_200_000
_MARGIN, _MOST_IN_MARGIN = DAY, 4  # What a window shares with each neighbour: a time, and slices.
# A gap is long if it is over this time, and over so many times the median of the steps before it.
_LONG_GAP, _STEPS_BEFORE = (3 * DAY, 5), 9

Weighted = list[tuple[float, Array]]  # Windows: each one's weight, and its slices' positions.


class _Window(NamedTuple):
    """By rank in time. It takes over from the one before at `takeover`, across `fade` slices."""

    start: int
    stop: int
    takeover: int
    fade: int


@dataclass(frozen=True)
class Windows:
    """The windows of a record whose slices lie at `seconds`, in any order.

    `neighbours` slices make a regression over time. A window has no more than `most` slices. If
    that is the same number, each slice has a window of its own.
    """

    seconds: Array
    neighbours: int
    most: int

    @classmethod
    def of_each_slice(cls, seconds: Array, neighbours: int) -> "Windows":
        return cls(seconds, neighbours, neighbours)

    @classmethod
    def of_record(cls, seconds: Array, neighbours: int, cells: int) -> "Windows":
        """As long as the sampling and the size allow. `cells` counts one slice of all tracers."""
        return cls(seconds, neighbours, max(_MOST_CELLS // cells, neighbours))

    @property
    def longest(self) -> int:
        """The number of slices in the longest window."""
        return max(len(each) for held in self._weighted.values() for _, each in held)

    def around(self, slices: Array) -> list[Array]:
        """For each slice, the positions of its `neighbours`, in order of time."""
        return [self._around[k] for k in np.atleast_1d(slices).tolist()]

    def holding(self, slices: Array) -> list[Weighted]:
        """For each slice, the one window that answers for it, or the two that overlap there."""
        return [self._weighted[k] for k in np.atleast_1d(slices).tolist()]

    @lazy
    def _around(self) -> dict[int, Array]:
        neighbours: dict[int, Array] = {}
        count = self.neighbours
        for run in _runs(self.seconds):
            firsts = np.clip(np.arange(len(run)) - (count - 1) // 2, 0, max(len(run) - count, 0))
            neighbours |= {
                int(k): run[first : first + count] for k, first in zip(run, firsts, strict=True)
            }
        return neighbours

    @lazy
    def _weighted(self) -> dict[int, Weighted]:
        if self.most == self.neighbours:
            return {k: [(1.0, each)] for k, each in self._around.items()}
        weighted = {}
        for run in _runs(self.seconds):
            windows = self._laid(self.seconds[run])
            for rank, k in enumerate(run.tolist()):
                number = bisect_right(windows, rank, key=lambda each: each.takeover) - 1
                past, fade = rank - windows[number].takeover, windows[number].fade
                share = min((past + 0.5) / fade, 1.0) if fade > 1 else 1.0
                both = (1 - share, windows[number - 1]), (share, windows[number])
                weighted[k] = [(w, run[each.start : each.stop]) for w, each in both if w]
        return weighted

    def _laid(self, seconds: Array) -> list[_Window]:
        """The windows of one run of sorted times. Each overlaps the next by two margins.

        The last takes on the slices that are left if they add less than half to it. Otherwise
        another follows, which starts early enough to be as long.
        """
        windows: list[_Window] = []
        start, takeover, fade, before = 0, 0, 1, 0
        while True:
            in_span = int(np.searchsorted(seconds, seconds[start] + 1.01 * _SPAN)) - start
            length = max(min(int(np.clip(in_span, *_SLICES)), self.most), self.neighbours)
            step = typical_step(np.diff(seconds[start : start + length]))
            margin = min(round(_MARGIN / step), _MOST_IN_MARGIN, length // 6)
            margin = max(margin, self.neighbours // 2)
            if len(seconds) - start <= min(length + max(length // 2 - margin, margin), self.most):
                first = min(start, len(seconds) - before)
                return [*windows, _Window(first, len(seconds), takeover, fade)]
            windows.append(_Window(start, start + length, takeover, fade))
            core = max(length - 2 * margin, 1)
            start, fade, before = start + core, max(min(2 * margin, core), 1), length
            takeover = start + margin - fade // 2


def _runs(seconds: Array) -> list[Array]:
    """The positions of the slices between long gaps, in order of time.

    No feature outlasts such a gap, so it parts the record. A lone image is not a run: it stays with
    the images after it or, if it is the last, with those before.
    """
    order = np.argsort(seconds)
    steps, cuts = np.diff(seconds[order]), [0]
    for gap in np.flatnonzero(steps > _LONG_GAP[0]).tolist():
        usual = np.median(steps[max(gap - _STEPS_BEFORE, 0) : max(gap, _STEPS_BEFORE)])
        if steps[gap] > _LONG_GAP[1] * usual and cuts[-1] + 1 <= gap <= len(order) - 3:
            cuts.append(gap + 1)
    return np.split(order, cuts[1:])
