"""The paper's two examples, integrated pseudo-spectrally with 2/3 dealiasing."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..inputs.options import positive, whole_number

Array = NDArray[Any]
_SLICES = 5
_SPIN_UP_CELLS = 64
_MIXING_CELLS = 192


def mallier_maslowe(n: int = 512, *, mu: float = 0.01, time: float = 4.1) -> xr.Dataset:
    """Example 1: a Gaussian tracer stirred by a steady row of counter-rotating vortices.

    Parameters
    ----------
    n : int
        Cells along each side of the doubly periodic square. 512 takes about 15 s.
    mu : float
        Diffusivity in m2/s.
    time : float
        Seconds from the release to the middle slice.

    Returns
    -------
    Dataset
        Five slices of `c`, 0.01 s apart, and the true `u` and `v`. The attribute `seed_line`
        holds the ends (x0, y0, x1, y1) of a section.

    References
    ----------
    Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
    velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

    Examples
    --------
    >>> mallier_maslowe(64).c.shape
    (5, 64, 64)
    """
    root = np.sqrt(2)
    box = _Box(whole_number("n", n, 16), 2 * root * np.pi)
    positive("mu", mu, or_zero=True)
    x, y = box.line[None, :], box.line[:, None] - root * np.pi
    inner = np.cos(root * x) / (root * np.cosh(y))
    u = -inner * np.tanh(y) / (1 - inner**2)
    v = np.sin(root * x) / np.cosh(y) / (1 - inner**2)
    state = box.forward(4 * np.exp(-0.2 * ((x - root * np.pi) ** 2 + y**2)))
    slices = []
    for span in (positive("time - 0.02", time - 0.02), *[0.01] * (_SLICES - 1)):
        state = box.advance(state, lambda c: box.advect(c, u, v), mu * box.squares, span, 1.5)
        slices.append(box.backward(state))
    line = [root * np.pi, 0.10413, root * np.pi, 3.01977]
    return _dataset(slices, (u, v), (x[0], y[:, 0]), time + 0.01 * np.arange(-2, 3), mu, line)


def navier_stokes(n: int = 512, *, mu: float = 0.01, spin_up: float = 490.0) -> xr.Dataset:
    """Example 2: a Gaussian tracer stirred for 9.5 s by decaying two-dimensional turbulence.

    The flow starts from the paper's state with a small fixed perturbation, and is spun up on a
    coarse grid with hyperviscosity. It is chaotic, so its vortices are not the paper's own.

    Parameters
    ----------
    n : int
        Cells along each side of the doubly periodic square. 512 takes about 20 s.
    mu : float
        Diffusivity in m2/s.
    spin_up : float
        Seconds of flow before the tracer is released.

    Returns
    -------
    Dataset
        Five slices of `c`, 0.005 s apart, and the true `u` and `v` at the middle one. The
        attributes `seed_line` and `second_seed_line` hold sections (x0, y0, x1, y1) that run out
        from the strongest negative and positive vortices.

    References
    ----------
    Sharma, Rypina, Musgrave and Haller (2019), Analytic reconstruction of a two-dimensional
    velocity field from an observed diffusive scalar, J. Fluid Mech., arXiv:1904.04919.

    Examples
    --------
    >>> navier_stokes(32, spin_up=1).c.shape
    (5, 32, 32)
    """
    n = whole_number("n", n, 16)
    positive("mu", mu, or_zero=True)
    box = _Box(min(n, _SPIN_UP_CELLS), 2 * np.pi)
    x, y = box.line[None, :], box.line[:, None]
    vorticity = 2 * np.sin(x) * np.sin(y) + 6 * np.sin(3 * x) * np.sin(3 * y)
    state = box.forward(vorticity + 0.01 * np.random.default_rng(0).normal(size=vorticity.shape))
    state = box.turbulence(state[None], mu, positive("spin_up", spin_up, or_zero=True))
    box = _Box(min(n, _MIXING_CELLS), 2 * np.pi)
    x, y = box.line[None, :], box.line[:, None]
    tracer = box.forward(4 * np.exp(-0.5 * ((x - np.pi) ** 2 + (y - np.pi) ** 2)))
    state = box.turbulence(np.array([box.refined(state[0]), tracer]), mu, 9.4)
    box = _Box(n, 2 * np.pi)
    states = [box.turbulence(np.array([box.refined(part) for part in state]), mu, 0.09)]
    for _ in range(_SLICES - 1):
        states.append(box.turbulence(states[-1], mu, 0.005))
    vorticity, lines = box.backward(states[2][0]), []
    for peak in (vorticity.argmin(), vorticity.argmax()):
        y0, x0 = box.line[list(divmod(peak, n))]
        way = 1 if x0 < np.pi else -1
        lines.append([x0 + 0.15 * way, y0, x0 + 0.65 * way, y0])
    times = spin_up + 9.5 + 0.005 * np.arange(-2, 3)
    slices = [box.backward(state[1]) for state in states]
    ds = _dataset(slices, box.velocity(states[2][0]), (box.line, box.line), times, mu, lines[0])
    return ds.assign_attrs(second_seed_line=np.array(lines[1]))


class _Box:
    """Fourier modes of a periodic square."""

    def __init__(self, n: int, side: float) -> None:
        from scipy import fft

        self.n, self.fft, self.line = n, fft, np.arange(n) * side / n
        self.kx = 2 * np.pi * fft.rfftfreq(n, side / n)[None, :]
        self.ky = 2 * np.pi * fft.fftfreq(n, side / n)[:, None]
        self.squares, self.highest = self.kx**2 + self.ky**2, 2 / 3 * np.pi * n / side
        self.kept = (self.kx < self.highest) & (np.abs(self.ky) < self.highest)

    def forward(self, field: Array) -> Array:
        return self.fft.rfft2(field, norm="forward") * self.kept

    def backward(self, modes: Array) -> Array:
        return self.fft.irfft2(modes, (self.n, self.n), norm="forward")

    def refined(self, modes: Array) -> Array:
        """A coarser box's modes among this one's."""
        out, half = np.zeros(self.kept.shape, complex), len(modes) // 2
        out[:half, : modes.shape[1]], out[-half:, : modes.shape[1]] = modes[:half], modes[-half:]
        return out

    def velocity(self, vorticity: Array) -> tuple[Array, Array]:
        psi = vorticity / np.where(self.squares > 0, self.squares, np.inf)
        return self.backward(1j * self.ky * psi), self.backward(-1j * self.kx * psi)

    def advect(self, modes: Array, u: Array, v: Array) -> Array:
        by_x, by_y = self.backward(1j * self.kx * modes), self.backward(1j * self.ky * modes)
        return -self.forward(u * by_x + v * by_y)

    def turbulence(self, state: Array, mu: float, span: float) -> Array:
        """Advance the vorticity, and the tracer if it follows."""
        friction = 1e-5 * self.squares + 10 * (self.squares / self.highest**2) ** 4
        damping = np.array([friction, mu * self.squares])[: len(state)]
        for part in np.diff(np.linspace(0, span, int(span) + 2)):
            speed = np.add(*np.abs(self.velocity(state[0]))).max()
            state = self.advance(
                state, lambda s: self.advect(s, *self.velocity(s[0])), damping, part, speed
            )
        return state

    def advance(
        self,
        state: Array,
        rate: Callable[[Array], Array],
        damping: Array,
        span: float,
        speed: float,
    ) -> Array:
        """Fourth-order Runge-Kutta steps, with the damping integrated exactly."""
        steps = int(span * speed * self.highest / 2) + 1
        dt = span / steps
        half = np.exp(-damping * dt / 2)
        for _ in range(steps):
            first = rate(state)
            second = rate(half * (state + dt / 2 * first))
            third = rate(half * state + dt / 2 * second)
            fourth = rate(half * (half * state + dt * third))
            state = half * (half * (state + dt / 6 * first) + dt / 3 * (second + third))
            state += dt / 6 * fourth
        return state


def _dataset(
    slices: list[Array],
    velocity: tuple[Array, Array],
    places: tuple[Array, Array],
    times: Array,
    mu: float,
    line: list[float],
) -> xr.Dataset:
    variables: dict[str, Any] = {"c": (("time", "y", "x"), np.array(slices), {"units": "1"})}
    coords = {"time": ("time", times, {"units": "s"})}
    for name, axis, component, place in zip("uv", "xy", velocity, places, strict=True):
        attrs = {"units": "m s-1", "standard_name": f"sea_water_{axis}_velocity"}
        variables[name] = ("y", "x"), component, attrs
        coords[axis] = axis, place, {"units": "m"}
    return xr.Dataset(variables, coords, {"diffusivity": mu, "seed_line": np.array(line)})
