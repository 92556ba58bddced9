"""What the user fixes, and what the solver then chooses."""

from dataclasses import dataclass

from ..derivatives import Recipe
from ..stencils import Order


@dataclass(frozen=True)
class Request:
    """The user's choices. None and "auto" leave one to the evidence.

    `window` is the number of slices in a regression over time. `fill` asks for the clean tracer,
    `staggered` for the flow through the cells' sides, `mu_map` for a diffusivity that varies, and
    `keys` for one draw of the error each.
    """

    recipe: Recipe = Recipe()
    source: bool | str = "auto"
    divergent: bool | str = "auto"
    warp: bool | str = "auto"
    discretisation: str = "auto"
    spacing: int | None = None
    noise: tuple[float, ...] | None = None
    smoothness: float | None = None
    ocean_prior: bool | str = "auto"
    window: int = 5
    fill: bool = False
    full_resolution: bool = False
    staggered: bool = False
    mu_map: bool = False
    keys: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class Form:
    """The structure of the equations. `spacing` of the knots and `blur` are in cells.

    With `warp` whole frames are followed along the flow, in groups of so many that are `averaged`;
    without, the equation is differenced at one instant. A form is `decided` once a fit has told
    whether it needs a source or a divergence.
    """

    spacing: int = 4
    flux: bool = False
    order: Order = 2
    blur: float = 0.0
    source: bool = False
    divergent: bool = False
    warp: bool = False
    decided: bool = False
    averaged: int = 1

    @property
    def has_source_or_divergence(self) -> bool:
        """Whether it has a field that can do the flow's work in the budget."""
        return self.source or self.divergent

    @property
    def native(self) -> bool:
        """Whether this is a C-grid model's own equation, with psi free at every corner."""
        return self.flux and self.spacing == 1 and not self.has_source_or_divergence
