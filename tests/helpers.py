"""What several test files share."""

import numpy as np
import xarray as xr


def error(out, truth, margin=3):
    return float(out.velinv.score(truth, margin=margin)["E"].max())


def assert_same_velocity(found, expected, tolerance=1e-6):
    for name in "uv":
        np.testing.assert_allclose(
            found[name], expected[name], atol=tolerance * float(abs(expected[name]).max())
        )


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
