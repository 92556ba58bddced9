"""A tracer's derivatives at one instant, filtered as in the paper."""

from dataclasses import dataclass

import numpy as np

from . import filters, temporal
from .diffusion import ONE, diffuse
from .geometry import Array
from .lazy import lazy
from .problem import Problem
from .stencils import Order, differentiate, gradient, slopes


@dataclass(frozen=True)
class Recipe:
    """How to differentiate. None and "auto" leave the choice to the data."""

    order: Order = "auto"
    time_degree: int | None = None
    smooth: int | None = None
    smooth_tendency: int | None = None


class Derivatives:
    """Derivatives of a problem's first tracer with respect to time and the grid's parameters.

    The box filters act on the tracer before it is differentiated, and on each derivative after.
    """

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.geometry = problem, problem.geometry
        self._space = filters.box(recipe.smooth or 1)
        self._time = filters.box(recipe.smooth_tendency or recipe.smooth or 1)
        stack, seconds = problem.tracers[0], problem.seconds
        if problem.images.tendency is None:
            self.degree = recipe.time_degree or temporal.choose_degree(stack, seconds)
            value, rate = temporal.regress(stack, seconds, self.degree)
        else:
            self.degree, value, rate = 0, problem.present[0], problem.images.tendency[0]
        self.order = self._choose_order(value) if recipe.order == "auto" else recipe.order
        self.value = self.in_space(value)
        self.rate = self.in_time(np.where(np.isnan(value), np.nan, rate))

    def in_space(self, field: Array) -> Array:
        return filters.smooth(field, self._space, self.geometry, self.problem.dry)

    def in_time(self, field: Array) -> Array:
        return filters.smooth(field, self._time, self.geometry, self.problem.dry)

    @lazy
    def raw_slopes(self) -> tuple[Array, Array]:
        return slopes(self.value, self.geometry, self.order)

    @lazy
    def slopes(self) -> list[Array]:
        """The tracer's first derivatives, by xi and by eta."""
        return [self.in_space(slope) for slope in self.raw_slopes]

    @lazy
    def curvatures(self) -> list[Array]:
        """The tracer's second derivatives: by xi twice, by both, and by eta twice."""
        y, x = self.geometry.axes
        raw = (
            differentiate(self.value, x, 1, self.order, 2),
            differentiate(self.raw_slopes[0], y, 0, self.order),
            differentiate(self.value, y, 0, self.order, 2),
        )
        return [self.in_space(curvature) for curvature in raw]

    def diffusion(self, mu: Array) -> Array:
        """The diffusion term, before its second filtering."""
        problem = self.problem
        depth = problem.grid.depth if problem.forcing.conservative else ONE
        return diffuse(self.value, self.geometry, self.order, mu, depth, problem.grid.land)

    def per_metre(self) -> dict[str, Array]:
        """The derivatives along the axes of the output frame."""
        geometry, order = self.geometry, self.order
        laplacian = diffuse(self.value, geometry, order)
        out = {"c": self.value, "c_t": self.rate, "laplacian": self.in_space(laplacian)}
        rate_slopes = gradient(self.rate, geometry, order)
        laplacian_slopes = gradient(laplacian, geometry, order)
        inverse, (xx, xy, yy) = geometry.inverse, self.curvatures
        bends = [
            [gradient(inverse[p, k], geometry, 8 if order == "spectral" else order) for p in (0, 1)]
            for k in (0, 1)
        ]
        for k, name in enumerate("xy"):
            a, b = inverse[:, k]
            out[f"c_{name}"] = a * self.slopes[0] + b * self.slopes[1]
            out[f"c_t{name}"] = self.in_time(rate_slopes[k])
            out[f"laplacian_{name}"] = self.in_space(laplacian_slopes[k])
            for m in range(k + 1):
                c, d = inverse[:, m]
                second = a * c * xx + (a * d + b * c) * xy + b * d * yy
                bend = bends[k][0][m] * self.slopes[0] + bends[k][1][m] * self.slopes[1]
                out[f"c_{'xy'[m]}{name}"] = second + bend
        return out

    def _choose_order(self, value: Array) -> Order:
        """A model's own stencil on its own grid; else as high as the noise allows."""
        geometry = self.geometry
        if geometry.faces is not None or len(self._space) > 1:
            return 2
        low, high = (differentiate(value, geometry.x, 1, order, 2)[:, 4:-4] for order in (4, 8))
        if np.nansum(np.abs(high - low)) > 0.01 * np.nansum(np.abs(low)):
            return 2
        whole = all(line.periodic and line.uniform for line in geometry.axes)
        return "spectral" if whole and np.isfinite(value).all() else 6
