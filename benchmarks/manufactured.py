"""Synthetic scenes whose velocity is known exactly."""

import numpy as np
import xarray as xr

RADIUS = 6371e3


class Waves:
    """A sum of plane waves on a square of side 1, with its derivatives."""

    def __init__(self, count: int, highest: int, seed: int, periodic: bool = False) -> None:
        random = np.random.default_rng(seed)
        numbers = random.uniform(-highest, highest, (count, 2))
        self.numbers = 2 * np.pi * (numbers.round() if periodic else numbers)
        self.phases, self.size = random.uniform(0, 2 * np.pi, count), np.sqrt(2 / count)

    def __call__(self, x: np.ndarray, y: np.ndarray, by_x: int = 0, by_y: int = 0) -> np.ndarray:
        turn = np.pi / 2 * (by_x + by_y)
        return self.size * sum(
            a**by_x * b**by_y * np.sin(a * x + b * y + phase + turn)
            for (a, b), phase in zip(self.numbers, self.phases, strict=True)
        )


def plane(
    n: int = 48,
    side: float = 1e5,
    mu: float = 0.0,
    varying: bool = False,
    source: float = 0.0,
    divergence: float = 0.0,
    drift: tuple[float, float] = (0.0, 0.0),
    periodic: bool = False,
    slices: int = 3,
    highest: int = 2,
) -> xr.Dataset:
    """A tracer `c` that changes at exactly the rate its equation gives, at the middle slice."""
    line = (np.arange(n) + 0.5) / n
    x, y = np.meshgrid(line, line)
    c, psi, phi = (
        Waves(10, highest, 1, periodic),
        Waves(6, 1, 5, periodic),
        Waves(4, 1, 3, periodic),
    )
    u = 0.04 * (psi(x, y, 0, 1) + divergence * phi(x, y, 1, 0)) + drift[0]
    v = 0.04 * (-psi(x, y, 1, 0) + divergence * phi(x, y, 0, 1)) + drift[1]
    advection = (u * c(x, y, 1, 0) + v * c(x, y, 0, 1)) / side
    kappa = mu * (1 + varying * 0.5 * np.sin(2 * np.pi * x))
    diffusion = kappa * (c(x, y, 2, 0) + c(x, y, 0, 2))
    diffusion += mu * varying * np.pi * np.cos(2 * np.pi * x) * c(x, y, 1, 0)
    heating = source * advection.std() * Waves(3, 1, 4, periodic)(x, y)
    rate, seconds = (
        heating + diffusion / side**2 - advection,
        60.0 * (np.arange(slices) - slices // 2),
    )
    maps = {"u": u, "v": v, "kappa": kappa, "heating": heating, "rate": rate}
    ds = xr.Dataset(
        coords={"time": ("time", seconds, {"units": "s"})}
        | {k: (k, line * side, {"units": "m"}) for k in "yx"}
    )
    ds["c"] = ("time", "y", "x"), 10 + c(x, y) + seconds[:, None, None] * rate
    return ds.assign({name: (("y", "x"), values) for name, values in maps.items()})


def translating(n: int, cells: tuple[float, float], slices: int, highest: int = 8) -> xr.Dataset:
    """A pattern that moves by (x, y) `cells` of 1 km in each hour."""
    line, hours = np.arange(n), np.arange(slices)[:, None, None]
    x, y = line[None, None, :] - cells[0] * hours, line[None, :, None] - cells[1] * hours
    c = Waves(20, highest, 2)(x / n, y / n) + 2 * Waves(10, 2, 3)(x / n, y / n)
    coords = {"time": ("time", hours.ravel(), {"units": "hours"})} | {
        k: (k, line * 1.0, {"units": "km"}) for k in "yx"
    }
    velocity = {
        k: (("y", "x"), np.full((n, n), part / 3.6)) for k, part in zip("uv", cells, strict=True)
    }
    return xr.Dataset({"c": (("time", "y", "x"), c)} | velocity, coords)


def c_grid_on_a_sphere(n: int = 72, mu: float = 200.0) -> xr.Dataset:
    """A closed basin on a lon/lat C-grid, stepped with MITgcm's centred scheme and names."""
    lon_g, lat_g = (start + 0.25 * np.arange(n + 1) for start in (300.0, 35.0))
    lon, lat, step = lon_g[:-1] + 0.125, lat_g[:-1] + 0.125, np.radians(0.25) * RADIUS
    dx_g, dx_c = (step * np.cos(np.radians(a))[:, None] * np.ones(n) for a in (lat_g, lat))
    area = step * RADIUS * np.diff(np.sin(np.radians(lat_g)))[:, None] * np.ones(n)
    x, y = np.meshgrid(*[np.clip((np.arange(n + 1) - 1) / (n - 2), 0, 1)] * 2)
    psi = 3e4 * np.sin(np.pi * x) * np.sin(np.pi * y) * (1 + Waves(8, 2, 7)(x, y))
    east, north = np.diff(psi, axis=0), -np.diff(psi, axis=1)
    water = np.pad(np.ones((n - 2, n - 2), bool), 1)

    def rate(c: np.ndarray) -> np.ndarray:
        by_x = east[:, 1:-1] * (c[:, 1:] + c[:, :-1]) / 2 - mu * step / dx_c[:, 1:] * np.diff(
            c, axis=1
        )
        by_y = north[1:-1] * (c[1:] + c[:-1]) / 2 - mu * dx_g[1:-1] / step * np.diff(c, axis=0)
        by_x = np.pad(by_x * (water[:, 1:] & water[:, :-1]), ((0, 0), (1, 1)))
        by_y = np.pad(by_y * (water[1:] & water[:-1]), ((1, 1), (0, 0)))
        return -(np.diff(by_x, axis=1) + np.diff(by_y, axis=0)) / area

    states = [(15 + 4 * y + Waves(10, 2, 8)(x, y))[1:, 1:] * water]
    for dt in [2e4] * 100 + [600.0] * 4:
        c = states[-1]
        states.append(c + dt * rate(c + dt / 2 * rate(c + dt / 3 * rate(c + dt / 4 * rate(c)))))
    degrees = {
        "X": {"units": "degrees_east", "standard_name": "longitude"},
        "Y": {"units": "degrees_north", "standard_name": "latitude"},
    }
    coords = {"time": ("time", 600 * np.arange(5), {"units": "seconds"})}
    for axis, centres, edges in (("X", lon, lon_g), ("Y", lat, lat_g)):
        coords[f"{axis}C"] = f"{axis}C", centres, degrees[axis] | {"axis": axis}
        coords[f"{axis}G"] = (
            f"{axis}G",
            edges[:-1],
            degrees[axis] | {"axis": axis, "c_grid_axis_shift": -0.5},
        )
    even = np.full((n, n), step)
    coords |= {"dxC": (("YC", "XG"), dx_c), "dyG": (("YC", "XG"), even), "rA": (("YC", "XC"), area)}
    coords |= {
        "dxG": (("YG", "XC"), dx_g[:-1]),
        "dyC": (("YG", "XC"), even),
        "hFacC": (("YC", "XC"), water * 1.0),
    }
    variables = {"T": (("time", "YC", "XC"), np.array(states[-5:]))}
    variables |= {
        "U": (("YC", "XG"), east[:, :-1] / step),
        "V": (("YG", "XC"), (north / dx_g)[:-1]),
    }
    return xr.Dataset(variables, coords, {"diffusivity": mu})


def tide(n: int = 96, slices: int = 13, noise: float = 0.1, cloud: float = 0.0) -> xr.Dataset:
    """Hourly images of a tracer in steady eddies under an M2 tide, on cells of 2 km.

    The tracer's rms is about 1. `cloud` is the share of each image under a bank that drifts east.
    """
    side, line = 2e3 * n, (np.arange(n) + 0.5) / n
    psi, fine, wide = Waves(8, 2, 5), Waves(30, 10, 1), Waves(10, 3, 3)

    def velocity(place: np.ndarray, hours: float) -> np.ndarray:
        phase = 2 * np.pi * hours / 12.42
        u = 0.025 * psi(*place, 0, 1) + 0.4 * np.cos(phase) * (0.7 + 0.6 * place[1])
        return np.array([u, -0.025 * psi(*place, 1, 0) + 0.2 * np.sin(phase)])

    cells, images, random = np.array(np.meshgrid(line, line)), [], np.random.default_rng(0)
    for hour in range(slices):
        place = cells
        for now in np.arange(hour, 0, -0.5):  # Back to the start, by the midpoint rule.
            halfway = place - 900 / side * velocity(place, now)
            place = place - 1800 / side * velocity(halfway, now - 0.25)
        image = 0.5 * fine(*place) + wide(*place) + noise * random.normal(size=(n, n))
        bank = Waves(8, 3, 9)(cells[0] - 0.06 * hour, cells[1])
        images.append(np.where(bank < np.quantile(bank, cloud), np.nan, image))
    u, v = np.stack([velocity(cells, hour) for hour in range(slices)], axis=1)
    coords = {k: (k, line * side, {"units": "m"}) for k in "yx"}
    coords["time"] = "time", np.arange(slices), {"units": "hours"}
    maps = {"c": np.array(images), "u": u, "v": v}
    return xr.Dataset({k: (("time", "y", "x"), a) for k, a in maps.items()}, coords)


def upwind(n: int = 96, cell: float = 1e3) -> xr.Dataset:
    """A dye in a sheared current on a periodic plane, advected by first-order upwind differences.

    The water runs along the diagonal, so the scheme mixes alike along x and y: by half of a cell
    times the speed along either. That is `mixing`, which no equation of the model holds.
    """
    line = (np.arange(n) + 0.5) / n
    x, y = np.meshgrid(line, line)
    speed, dt = 0.2 + 0.12 * np.sin(2 * np.pi * (x - y)), 60.0

    def rate(c: np.ndarray) -> np.ndarray:
        return -speed * (2 * c - np.roll(c, 1, 0) - np.roll(c, 1, 1)) / cell

    states = [Waves(30, 4, 1, periodic=True)(x, y)]
    for _ in range(200):
        states.append(states[-1] + dt * rate(states[-1] + dt / 2 * rate(states[-1])))
    coords = {k: (k, line * n * cell, {"units": "m"}) for k in "yx"}
    coords["time"] = "time", dt * np.arange(5), {"units": "s"}
    maps = {
        k: (("y", "x"), a) for k, a in (("u", speed), ("v", speed), ("mixing", speed * cell / 2))
    }
    return xr.Dataset({"c": (("time", "y", "x"), np.array(states[-5:]))} | maps, coords)
