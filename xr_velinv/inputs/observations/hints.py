"""What the user says of an instrument file, and what is noted while it is read."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import VelinvError

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "direction_is": ("to", "from"),
    "radial_is": ("away", "toward"),
    "looks": ("up", "down"),
}


@dataclass(frozen=True)
class Hints:
    """`open_observations` documents these. `notes` gathers what was changed, for the report."""

    depth: float | tuple[float, float] | None = None
    units: str | None = None
    date_order: str | None = None
    direction_is: str | None = None
    radial_is: str | None = None
    variables: dict[str, Any] = field(default_factory=dict)
    looks: str | None = None
    sensor_depth: float | None = None
    declination: float | None = None
    undrogued: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise VelinvError(
                    f"{name}={getattr(self, name)!r} is not known. Choose from: {list(allowed)}."
                )
        depth = self.depth
        if depth is not None and (np.ravel(depth).dtype.kind not in "fiu" or np.size(depth) > 2):
            raise VelinvError(
                f"depth must be a number of metres or a range (top, bottom), not {depth!r}."
            )
        numbers = {"sensor_depth": self.sensor_depth, "declination": self.declination} | self.fixed
        for name, value in numbers.items():
            most = {"lat": 90, "lon": 360, "declination": 180}.get(name, np.inf)
            if value is not None and not (isinstance(value, Real) and abs(float(value)) <= most):
                raise VelinvError(f"{name}={value!r} is out of range. Pass a number within {most}.")

    @property
    def fixed(self) -> dict[str, float]:
        """The positions that were given as numbers."""
        given = {role: self.variables.get(role) for role in ("lon", "lat", "x", "y")}
        return {role: float(value) for role, value in given.items() if isinstance(value, Real)}

    @property
    def named(self) -> dict[str, Any]:
        """The variables that were named, or left out with None."""
        return {role: name for role, name in self.variables.items() if role not in self.fixed}

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
