"""What the user fixes, and what the solver then chooses."""

from dataclasses import dataclass

from ..derivatives import Recipe
from ..stencils import Order


@dataclass(frozen=True)
class Request:
    """The user's options, as the solver reads them. None and "auto" leave a choice to the data.

    `window` is the number of slices in a regression over time. `fill` asks for the tracer without
    gaps, `staggered` for the flow through the cells' sides, and `mu_map` for a diffusivity that
    varies. Each of `keys` seeds one draw of the error.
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
    """The structure of a model's equations: its knots, its stencil and its optional fields.

    `spacing` is that of the knots, and `blur` the filter on the tracer's gradient, both in cells.
    With `flux`, advection is differenced as on a C-grid; otherwise by a stencil of some `order`.
    With `warp`, whole frames are followed along the flow, after so many at a time are `averaged`.
    Without it, the equation is that of one instant. A form is `decided` once a fit has shown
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
