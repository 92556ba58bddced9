"""The fields of the characteristic equations, and the seeds that start them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..derivatives import Derivatives
from ..diffusion import ONE
from ..geometry import Array
from ..interpolation import interpolate
from ..problem import Seeds
from ..stencils import slopes

# One measured component cannot fix the flow along a contour that it is this near square to.
_LEAST_PROJECTION = 0.02


@dataclass(frozen=True)
class Starts:
    """Seeds that can start a contour. `transport` is (U, V); `error` is in m/s along it."""

    point: Array
    place: Array
    transport: Array
    error: Array


class Equation:
    """U . grad c = -Q in parameter space, with Q = `storage` - mu * `spreading`.

    With a known diffusivity `spreading` includes it, and mu is 1 here.
    """

    def __init__(self, derivatives: Derivatives) -> None:
        problem = self.problem = derivatives.problem
        self.derivatives, self.geometry = derivatives, problem.geometry
        order = derivatives.order
        self.half = 3 if order == "spectral" else min(max(int(order) // 2, 2), 3)
        self.volume = self.geometry.determinant * problem.grid.depth
        storage = self.volume * derivatives.rate
        spreading = self.volume * derivatives.diffusion(
            ONE if problem.forcing.mu is None else problem.forcing.mu
        )
        self.storage = [storage, *map(derivatives.in_time, slopes(storage, self.geometry, order))]
        self.spreading = [
            derivatives.in_space(a) for a in (spreading, *slopes(spreading, self.geometry, order))
        ]
        self.one_sided = ndimage.binary_dilation(np.isnan(derivatives.value), iterations=3)
        size = np.hypot(*derivatives.slopes)
        self.flat = max(
            1e-6 * np.nanmax(size, initial=0), 1e-14 * np.nanmax(abs(derivatives.value))
        )

    def packed(self, mu: float) -> Array:
        """(y, x, field) for the integrator."""
        forcing = [a - mu * b for a, b in zip(self.storage, self.spreading, strict=True)]
        return np.stack([*self.derivatives.slopes, *self.derivatives.curvatures, *forcing], -1)

    def at(self, fields: list[Array], xi: Array, eta: Array) -> Array:
        """Maps, or constants shaped like maps, at points."""
        if all(field.size == 1 for field in fields):
            return np.array([np.full(xi.shape, field.item()) for field in fields])
        whole = np.stack([np.broadcast_to(field, self.geometry.shape) for field in fields], -1)
        return interpolate(np.moveaxis(whole, -1, 0), self.geometry, xi, eta, self.half)

    def to_velocity(self, xi: Array, eta: Array) -> Array:
        """(2, 2, point) matrices that take a transport to m/s."""
        parts = list((self.geometry.jacobian / self.volume).reshape(4, *self.volume.shape))
        return self.at(parts, xi, eta).reshape(2, 2, -1)


class SeedFit:
    """Seeds gathered by place, with what the tracer says at each."""

    def __init__(self, equation: Equation, seeds: Seeds) -> None:
        self.point, first, self._of = np.unique(seeds.point, return_index=True, return_inverse=True)
        self.seeds, self.place = seeds, np.array([seeds.xi[first], seeds.eta[first]])
        fields = [*equation.derivatives.slopes, equation.storage[0], equation.spreading[0]]
        local = equation.at(fields, *self.place)
        self.slope, self.storage, self.spreading = local[:2], local[2], local[3]
        self.size = np.hypot(*self.slope)
        self.usable = self.size > equation.flat
        self.matrix = equation.to_velocity(*self.place)
        directions = np.array([seeds.along_x, seeds.along_y])
        self._rows = np.einsum("cn,cpn->pn", directions, self.matrix[:, :, self._of])

    def diffusivity(self) -> tuple[float, float] | None:
        """Robust least squares over the seeds with two components: mu and its variance."""
        normal = np.array([[self._sum(a * b) for a in self._rows] for b in self._rows])
        right = np.array([self._sum(a * self.seeds.value) for a in self._rows])
        spread = normal[0, 0] * normal[1, 1] - normal[0, 1] ** 2
        both = self.usable & (spread > 1e-3 * normal[0, 0] * normal[1, 1]) & (self.spreading != 0)
        if not both.any():
            return None
        transport = np.linalg.solve(normal.T[both], right.T[both, :, None])[..., 0].T
        budget = (transport * self.slope[:, both]).sum(0) + self.storage[both]
        return robust_ratio(budget, self.spreading[both])

    def starts(self, mu: float) -> Starts:
        """The tracer gives the transport across the contour, and the seeds the rest."""
        with np.errstate(divide="ignore", invalid="ignore"):
            across = -(self.storage - mu * self.spreading) * self.slope / self.size**2
            tangent = np.array([self.slope[1], -self.slope[0]])
            tangent /= np.hypot(*np.einsum("cpn,pn->cn", self.matrix, tangent))
            projection = (self._rows * tangent[:, self._of]).sum(0)
            rest = self.seeds.value - (self._rows * across[:, self._of]).sum(0)
            weight = self._sum(projection**2)
            speed = self._sum(projection * rest) / weight
            misfit = self._sum((rest - projection * speed[self._of]) ** 2)
            keep = self.usable & (weight > _LEAST_PROJECTION**2) & np.isfinite(speed)
            variance = (misfit + self._sum((projection * self.seeds.error) ** 2) / weight) / weight
        transport = across + speed * tangent
        return Starts(
            self.point[keep], self.place[:, keep], transport[:, keep], variance[keep] ** 0.5
        )

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._of, values, len(self.point))


def robust_ratio(response: Array, regressor: Array) -> tuple[float, float]:
    """Slope through the origin under Cauchy weights, and its variance (NaN from one point)."""
    weight = np.ones(len(response))
    for _ in range(10):
        slope = (weight * response * regressor).sum() / (weight * regressor**2).sum()
        residual = response - slope * regressor
        scale = max(3 * float(np.median(np.abs(residual))), 1e-15 * np.abs(response).max(), 1e-150)
        weight = 1 / (1 + (residual / scale) ** 2)
    if len(response) == 1:
        return float(slope), np.nan
    variance = (weight * residual**2).sum() / (len(response) - 1) / (weight * regressor**2).sum()
    return float(slope), float(variance)
