"""How a record is cut into the windows that are solved by themselves, in parallel."""

from dataclasses import dataclass

import numpy as np

from ...numerics.constants import DAY
from ...numerics.geometry import Array
from ...numerics.problem import typical_step

# A window should last about as long as an eddy does, so that each sees through days of cloud. It
# has between these numbers of slices and no more cells than this, which bounds its cost. Hourly
# images thus get two days, in which they tell tides and the day's heating from the eddies.
_SPAN, _SLICES, _MOST_CELLS = 8 * DAY, (9, 49), 4_200_000
_MARGIN, _MOST_IN_MARGIN = DAY, 4  # What a window shares with each neighbour: a time, and slices.
_LONG_GAP = 3 * DAY, 5  # A gap is long if it is over this time, and over so many usual steps.


@dataclass(frozen=True)
class Windows:
    """The windows of a record whose slices lie at `seconds`, in any order.

    A window has `length` slices, and shares a `margin` of them at each end. The last one before a
    long gap or the record's end may have up to `longest`. `neighbours` slices make a regression
    over time; if that is the `length` too, each slice has a window of its own.
    """

    seconds: Array
    neighbours: int
    length: int
    margin: int
    longest: int

    @classmethod
    def of_each_slice(cls, seconds: Array, neighbours: int) -> "Windows":
        return cls(seconds, neighbours, neighbours, 0, neighbours)

    @classmethod
    def of_record(cls, seconds: Array, neighbours: int, cells: int) -> "Windows":
        """As long as the sampling and the size allow. `cells` counts one slice of all tracers."""
        step = typical_step(np.concatenate([np.diff(seconds[run]) for run in _runs(seconds)]))
        wanted, most = int(np.clip(round(_SPAN / step) + 1, *_SLICES)), _MOST_CELLS // cells
        length = max(min(wanted, most), neighbours)
        margin = max(min(round(_MARGIN / step), _MOST_IN_MARGIN, length // 6), neighbours // 2)
        longest = max(length, min(length + max(length // 2 - margin, margin), most))
        if len(seconds) <= longest:
            return cls(seconds, neighbours, len(seconds), 0, len(seconds))
        return cls(seconds, neighbours, length, margin, longest)

    def around(self, slices: Array) -> list[Array]:
        """For each slice, the positions of its `neighbours`, in order of time."""
        found = []
        for run, rank in self._ranks(slices):
            first = max(min(rank - (self.neighbours - 1) // 2, len(run) - self.neighbours), 0)
            found.append(run[first : first + self.neighbours])
        return found

    def holding(self, slices: Array) -> list[list[tuple[float, Array]]]:
        """For each slice, the one or two windows that answer for it: a weight, and positions.

        Windows are laid from the start of the record, and anew after each long gap. They overlap
        by two margins, across which one fades into the next. The last takes on the slices that are
        left if that makes no more than `longest`, and starts early otherwise. So a slice's windows
        do not depend on which others were asked for.
        """
        if self.length == self.neighbours:
            return [[(1.0, each)] for each in self.around(slices)]
        return [self._holding(run, rank) for run, rank in self._ranks(slices)]

    def _holding(self, run: Array, rank: int) -> list[tuple[float, Array]]:
        core, count = self.length - 2 * self.margin, len(run)
        last, fade = max(-((self.longest - count) // core), 0), max(min(2 * self.margin, core), 1)
        later, past = divmod(rank - self.margin + fade // 2, core)
        share = min((past + 0.5) / fade, 1.0) if fade > 1 else 1.0
        weights: dict[tuple[int, int], float] = {}
        for number, weight in ((later - 1, 1 - share), (later, share)):
            number = min(max(number, 0), last)
            first = max(min(number * core, count - self.length), 0)
            ends = first, count if number == last else first + self.length
            weights[ends] = weights.get(ends, 0.0) + weight
        return [(weight, run[slice(*ends)]) for ends, weight in weights.items() if weight]

    def _ranks(self, slices: Array) -> list[tuple[Array, int]]:
        """For each slice, its run between long gaps, and its place in that run."""
        runs = _runs(self.seconds)
        places = {k: (run, rank) for run in runs for rank, k in enumerate(run.tolist())}
        return [places[k] for k in np.atleast_1d(slices).tolist()]


def _runs(seconds: Array) -> list[Array]:
    """The positions of the slices between long gaps, in order of time.

    No feature outlasts such a gap, so it parts the record. A lone image is no run: it stays with
    the images after it or, if it is the last, with those before.
    """
    order = np.argsort(seconds)
    steps, cuts = np.diff(seconds[order]), [0]
    usual = np.median(steps) if len(steps) else 0.0
    for cut in np.flatnonzero(steps > max(_LONG_GAP[0], _LONG_GAP[1] * usual)) + 1:
        if cuts[-1] + 2 <= cut <= len(order) - 2:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])
