"""How a flow turns and stretches the water: at an instant, and over a finite time."""

import numpy as np

from ..geometry import Array, Geometry, rotate
from ..interpolation import interpolate
from ..stencils import curl_and_divergence, gradient

KINEMATICS = ("vorticity", "divergence", "normal_strain", "shear_strain", "strain", "okubo_weiss")


def kinematics(u: Array, v: Array, geometry: Geometry, placed: Array) -> tuple[Array, ...]:
    """The (y, x) maps of `KINEMATICS`, in 1/s and 1/s2, for a velocity in m/s.

    A grid's own axes turn from place to place, and the curl and divergence of those unit vectors
    are the metric terms. Cells that are not `placed`, such as a pole's, have none.
    """
    geometry, angle = geometry.along_its_axes()
    u, v = rotate(u, v, -angle)
    one, zero = (
        np.where(placed, np.ones(u.shape), np.nan),
        np.where(placed, np.zeros(u.shape), np.nan),
    )
    u, v = u * one, v * one
    (u_x, u_y), (v_x, v_y) = (gradient(each, geometry, 2) for each in (u, v))
    (curl_x, spread_x), (curl_y, spread_y) = (
        curl_and_divergence(first, second, geometry) for first, second in ((one, zero), (zero, one))
    )
    vorticity = v_x - u_y + u * curl_x + v * curl_y
    divergence = u_x + v_y + u * spread_x + v * spread_y
    normal, shear = u_x - v_y - u * spread_x + v * spread_y, v_x + u_y + u * curl_x - v * curl_y
    strain, (normal, shear) = np.hypot(normal, shear), rotate(normal, shear, 2 * angle)
    return vorticity, divergence, normal, shear, strain, strain**2 - vorticity**2


def lyapunov_exponent(ends: Array, seconds: float, geometry: Geometry) -> Array:
    """A (y, x) map in 1/s, from the (y, x, row or column) places that each cell's water reaches.

    It is the logarithm of the flow map's greatest stretching, in metres, over the time taken
    (Haller, 2015). It is NaN beside water that stranded or left.
    """
    geometry = geometry.along_its_axes()[0]
    (y, x), shape = geometry.axes, geometry.shape
    eta, xi = y.parameter(ends[..., 0]), x.parameter(ends[..., 1])
    slopes = np.array([np.gradient(a, y.centres, x.centres)[::-1] for a in (xi, eta)])
    metres = np.broadcast_to(geometry.jacobian, (2, 2, *shape)).reshape(4, *shape)
    at_end = interpolate(metres, geometry, xi, eta, 1).reshape(2, 2, *shape)
    inverse = np.broadcast_to(geometry.inverse, at_end.shape)
    (a, b), (c, d) = np.einsum("apyx,pqyx,qbyx->abyx", at_end, slopes, inverse)
    return np.log((np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2) / abs(seconds)
