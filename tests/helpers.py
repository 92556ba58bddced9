"""What several test files share."""

from pathlib import Path

import manufactured
import numpy as np
import xarray as xr

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "data"


def error(out, truth, margin=3):
    return float(out.velinv.score(truth, margin=margin)["E"].max())


def assert_same_velocity(found, expected, tolerance=1e-6):
    for name in "uv":
        np.testing.assert_allclose(
            found[name], expected[name], atol=tolerance * float(abs(expected[name]).max())
        )


def waves(hours, size=24, speed=(0.25, -0.12), noise=0.05):
    """Images of a pattern in a uniform current, on cells of 2 km in the Ionian Sea."""
    y, x = np.mgrid[:size, :size] * 2e3
    pattern, seconds = manufactured.Waves(30, 3, 1), 3600.0 * np.array(hours)
    maps = [18 + pattern((x - speed[0] * t) / 7e4, (y - speed[1] * t) / 7e4) for t in seconds]
    maps += noise * np.random.default_rng(0).normal(size=np.shape(maps))
    coords = {"lat": 35 + y[:, 0] / 111195, "lon": 18 + x[0] / 91085}
    coords["time"] = np.datetime64("2021-06-01", "ns") + seconds.astype("m8[s]")
    return xr.Dataset({"sst": (("time", "lat", "lon"), maps, {"units": "degC"})}, coords)


def swath(hour, size=20, pixel=2200.0, speed=(0.25, -0.12)):
    """One pass over that pattern. Each lies at its own angle, and a little elsewhere."""
    random, dims = np.random.default_rng(hour), ("nj", "ni")
    along, across = (np.mgrid[:size, :size] - size / 2) * pixel
    place = (across + 1j * along) * np.exp(1j * random.uniform(-0.3, 0.3))
    place += random.uniform(-4e3, 4e3, 2) @ [1, 1j]
    origin = (place - complex(*speed) * 3600 * hour) / 7e4
    sst = 18 + manufactured.Waves(30, 3, 1)(origin.real, origin.imag)
    coords = {"lon": (dims, 18 + place.real / 91085), "lat": (dims, 35 + place.imag / 111195)}
    coords["time"] = [np.datetime64("2021-06-01", "ns") + np.timedelta64(hour, "h")]
    maps = {"sst": (("time", *dims), sst[None], {"units": "degC"})}
    return xr.Dataset(maps, coords, {"platform": "NPP"})


def on_the_equator(ds, west=10.0):
    """A Cartesian scene as a lon/lat one, near enough to the equator to keep its metrics."""
    degree = np.radians(1) * 6371e3
    lon, lat = west + ds["x"].values / degree, (ds["y"].values - 5e4) / degree
    return ds.rename(x="lon", y="lat").assign_coords(lon=lon, lat=lat)


def rotated(ds, degrees):
    """The scene turned anticlockwise, with 2-D lon and lat. u and v stay along the grid."""
    angle, degree = np.radians(degrees), np.radians(1) * 6371e3
    x, y = np.meshgrid(ds["x"] - 5e4, ds["y"] - 5e4)
    lon, lat = (
        (x * np.cos(angle) - y * np.sin(angle)) / degree,
        (x * np.sin(angle) + y * np.cos(angle)) / degree,
    )
    turned = ds.drop_vars(["x", "y"]).rename(x="xi_rho", y="eta_rho")
    dims = ("eta_rho", "xi_rho")
    east, north = (
        xr.DataArray(ds["u"].values * a + ds["v"].values * b, dims=dims)
        for a, b in ((np.cos(angle), -np.sin(angle)), (np.sin(angle), np.cos(angle)))
    )
    return turned.assign_coords(lon_rho=(dims, lon), lat_rho=(dims, lat)), east, north


def stopped_at_every_write(monkeypatch, url, append, resume_every=1, stop_every=1):
    """Stop `append(3)` of a store of two slices at every `stop_every`th write; count the writes.

    The slices are solved once. At each stop the store must be the old result or the new one.
    From every `resume_every`th stop, the same command must then finish the job.
    """
    from xr_velinv.outputs.stores import batches
    from xr_velinv.outputs.stores.targets import Target

    target, solve, write, chunks = Target.of(url), batches.compute, Target.write, []

    def remembered(result, batch, put, *rest):
        if not chunks:
            solve(result, batch, lambda *chunk: chunks.append(chunk), *rest)
        for chunk in chunks:
            put(*chunk)

    assert append(2) == 0
    old, states = xr.open_zarr(url).compute(), []
    before = {key: (target / key).read() for key in target.keys()}

    def watched(place, content):
        write(place, content)
        states.append((place, content))

    with monkeypatch.context() as patch:
        patch.setattr(batches, "compute", remembered)
        patch.setattr(Target, "write", watched)
        patch.setattr(Target, "copy_to", lambda source, to: to.write(source.read()))
        assert append(3) == 0
        new, writes = xr.open_zarr(url).compute(), [s for s in states if "lock" not in s[0].path]
        assert new.sizes["time"] == 3 and not new["u"][1].equals(old["u"][1])
        for stop in range(len(writes) - 1, -1, -stop_every):
            for key in set(target.keys()) - set(before):
                target.files.rm_file((target / key).path)
            for place, content in [*((target / k, c) for k, c in before.items()), *writes[:stop]]:
                write(place, content)
            xr.testing.assert_identical(xr.open_zarr(url).compute(), old)
            if (len(writes) - 1 - stop) % resume_every == 0:
                assert append(3) == 0
                xr.testing.assert_identical(xr.open_zarr(url).compute(), new)
    return len(writes)
