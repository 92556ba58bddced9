"""Sea level as altimeters measure it, along tracks and across swaths."""

from dataclasses import dataclass, replace

import numpy as np

from .constants import DAY
from .geometry import Array
from .measurements import Measurements

REACH = 10 * DAY  # On either side of a window, within which a pass still tells of its eddies.


@dataclass(frozen=True)
class Heights(Measurements):
    """Each has a `value` in m, at a place (`xi`, `eta`) on the tracer's grid.

    `seconds` are on the record's clock, and the same for all the heights of one pass. Each is the
    mean of so many `samples`. `across` is its distance in m from the middle of its swath, and 0 on
    a track. An `anomaly` lacks the mean sea level.
    """

    xi: Array
    eta: Array
    seconds: Array
    value: Array
    samples: Array
    across: Array
    on_swath: Array
    anomaly: Array

    def near(self, first: float, last: float) -> "Heights":
        """Those that count for a window between two times."""
        return self.take((self.seconds >= first - REACH) & (self.seconds <= last + REACH))

    def averaged(self, cells: Array) -> "Heights":
        """The mean of each pass's heights in each box of so many `cells` along y and x."""
        boxes = np.column_stack([self.seconds, self.eta // cells[0], self.xi // cells[1]])
        _, first, box = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
        box = box.ravel()
        samples = np.bincount(box, self.samples)
        means = {
            name: np.bincount(box, getattr(self, name) * self.samples) / samples
            for name in ("xi", "eta", "value", "across")
        }
        return replace(self.take(first), samples=samples, **means)
