"""An image that is placed slightly wrong, which looks like a jolt of the whole sea."""

from dataclasses import dataclass

import numpy as np

from ...linalg.tables import Table
from ..inference.model import Imprint, Part, Reading


@dataclass(frozen=True)
class Navigation(Part):
    """The field is each image's shift in m along u (`axis` 0) or v (1), with a knot at each.

    Between passes that are minutes apart, a shift of 300 m would otherwise read as a swift current.
    """

    axis: int

    def gain(self, imprint: Imprint) -> list[Reading]:
        time, *space = imprint.at.tables(self.basis)
        steps = np.diff(self.basis[0].breaks)[time.index[:, :1]]
        speed = Table(time.index, np.array([-1.0, 1.0]) / steps, time.columns)
        slope = imprint.advection.along_y if self.axis else imprint.advection.along_x
        return [((speed, space[0], space[1]), slope * imprint.fresh)]
