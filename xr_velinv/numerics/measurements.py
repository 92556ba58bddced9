"""What every kind of measurement shares: it lies on its own places and times, off the grid."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from .geometry import Array, Geometry


class Measurements:
    """A dataclass of equally long arrays, with one entry for each measured number.

    `xi` and `eta` are its place in the tracer grid's own coordinates, and `seconds` its time.
    A problem holds a list of these, and crops and coarsens them without knowing their kind.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    xi: Array
    eta: Array
    seconds: Array

    def __len__(self) -> int:
        return len(self.xi)

    @property
    def columns(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def take(self, which: Array) -> Self:
        return replace(self, **{name: values[which] for name, values in self.columns.items()})

    def joined(self, other: Self) -> Self:
        return replace(self, **{k: np.append(a, other.columns[k]) for k, a in self.columns.items()})

    def within(self, geometry: Geometry) -> Self:
        return self.take(geometry.x.holds(self.xi) & geometry.y.holds(self.eta))

    def afloat(self, geometry: Geometry, dry: Array) -> Self:
        """Less those in the cells of a (y, x) map of land."""
        return self.take(~dry[geometry.y.cell(self.eta), geometry.x.cell(self.xi)])

    def halved(self, times: int = 1) -> Self:
        """On a grid whose resolution was halved so many times."""
        return replace(self, xi=self.xi / 2**times, eta=self.eta / 2**times)
