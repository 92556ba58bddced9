"""What the user fixes, and what the solver then chooses and fits."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..derivatives import Recipe
from ..geometry import Array
from ..stencils import Order


@dataclass(frozen=True)
class Request:
    """The user's choices. None and "auto" leave one to the evidence."""

    recipe: Recipe = Recipe()
    source: bool | str = "auto"
    divergent: bool | str = "auto"
    warp: bool | str = "auto"
    discretisation: str = "auto"
    spacing: int | None = None
    noise: tuple[float, ...] | None = None
    smoothness: float | None = None


@dataclass(frozen=True)
class Form:
    """The structure of the equations. `blur` filters the tracer's gradient, in cells."""

    spacing: int = 4
    flux: bool = False
    order: Order = 2
    blur: float = 0.0
    source: bool = False
    divergent: bool = False
    warp: bool = False

    @property
    def native(self) -> bool:
        """Whether this is a C-grid model's own equation, with psi free at every corner."""
        return self.flux and self.spacing == 1 and not (self.source or self.divergent)


@dataclass(frozen=True)
class Noise:
    """The errors of one group of rows.

    `level` is their typical variance. `temper` neighbouring rows count as one observation.
    A tracer's variance grows by `contrast` times its squared gradient over the median's.
    `variance` has each cell's or row's own, once it is known.
    """

    level: float
    temper: float = 1.0
    contrast: float = 0.0
    variance: Array | None = None


@dataclass(frozen=True)
class Weights:
    """The strengths of each field's prior, and the noise of each group of rows, by name.

    `amplitudes` multiply a field's strengths from place to place. `walls` is a map of how firmly
    the flow through a coast is held, in (m/s)^-2, and NaN where that is not yet known.
    """

    strengths: dict[str, Array] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)
    amplitudes: dict[str, Array] = field(default_factory=dict)
    walls: Array | None = None

    def anywhere(self) -> "Weights":
        """Without the maps, for another part of the scene."""
        strengths = {
            k: s * np.median(self.amplitudes.get(k, 1.0)) for k, s in self.strengths.items()
        }
        return Weights(strengths, {k: replace(n, variance=None) for k, n in self.noise.items()})

    def for_another_slice(self) -> "Weights":
        """Without the variances of single seeds, which may be others."""
        points = {k: replace(n, variance=None) for k, n in self.noise.items() if k == "seeds"}
        return replace(self, noise=self.noise | points)

    def untempered(self) -> "Weights":
        return replace(self, noise={k: replace(n, temper=1.0) for k, n in self.noise.items()})
