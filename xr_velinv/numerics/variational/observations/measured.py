"""The equations of all that is measured off the grid. A new kind is a file, and a row here."""

from collections.abc import Callable
from typing import Any

from ...heights import Heights
from ...problem import Seeds
from ..inference.posterior import Observations
from ..inference.state import State
from .sea_level import MeasuredHeights
from .seeds import MeasuredVelocities, SeedErrors

# Each kind's name in a posterior, and what makes its equations.
_KINDS: dict[type, tuple[str, Callable[[State, Any, SeedErrors], Observations]]] = {
    Seeds: ("seeds", MeasuredVelocities),
    Heights: ("sea level", lambda state, heights, _: MeasuredHeights(state, heights)),
}


def measured(
    state: State, errors: SeedErrors, anchors: Seeds | None = None
) -> dict[str, Observations]:
    """The equations of a problem's measurements, by name.

    `errors` are what the model expects of a measured velocity. `anchors` are a coarser fit's
    velocities, which tie a tile to the rest of its scene.
    """
    equations = {}
    for each in filter(None, state.problem.measurements):
        name, make = _KINDS[type(each)]
        equations[name] = make(state, each, errors)
    return equations | ({"anchors": MeasuredVelocities(state, anchors, errors)} if anchors else {})
