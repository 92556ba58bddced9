"""The bundled MITgcm output. `examples/cut_samples.py` makes the files."""

from importlib import resources

import xarray as xr

GYRE_SECTION = [(593.25e3, 26e3), (593.25e3, 863e3)]
BAY_SECTION = [(29.75e3, 9.75e3), (29.75e3, 44.75e3)]


def gyre() -> xr.Dataset:
    """The paper's wind-driven double gyre, from MITgcm, as xmitgcm names it.

    256 x 256 cells of 3.5 km, with a diffusivity of 100 m2/s. `T` has 37 slices 200 s apart.
    `U` and `V` are NaN except at the middle one, `ds.time[18]`. `GYRE_SECTION` crosses the basin.

    Examples
    --------
    >>> gyre()["T"].shape
    (37, 256, 256)
    """
    ds = _load("gyre.nc")
    # The file holds repeated differences over time of whole multiples of a quantum.
    steps, attrs = ds["T"].values, dict(ds["T"].attrs)
    for first in reversed(range(attrs.pop("differences"))):
        steps[first:] = steps[first:].cumsum(axis=0)
    quantum = attrs.pop("quantum")
    return ds.assign(T=(ds["T"].dims, steps * quantum, attrs))


def bay() -> xr.Dataset:
    """A bay 13 to 63 m deep with an island, from MITgcm, as xmitgcm names it.

    160 x 128 cells of 500 m, with a diffusivity of 10 m2/s and the depth in `Depth`. The passive
    tracers `T` and `S`, and `U` and `V`, have 5 slices 60 s apart. `BAY_SECTION` crosses it.

    Examples
    --------
    >>> bay()["T"].sizes["time"]
    5
    """
    return _load("bay.nc")


def jet() -> xr.Dataset:
    """A meandering jet from MITgcm, as polar satellites would see it through a simulated sky.

    80 x 80 cells of 3 km. `sst` has 15 passes over three days, with cloud, noise and an offset for
    each. `u` and `v` are the model's own surface current.

    Examples
    --------
    >>> jet().sst.shape
    (15, 80, 80)
    """
    return _load("jet.nc")


def jet_altimetry() -> xr.Dataset:
    """The jet's sea level and geostrophic current, mapped daily from simulated tracks.

    Examples
    --------
    >>> "ugos" in jet_altimetry()
    True
    """
    return _load("jet_altimetry.nc")


def jet_tracks() -> xr.Dataset:
    """The jet's sea level along 16 simulated altimeter passes, with 3 cm of noise.

    Examples
    --------
    >>> jet_tracks()["adt_unfiltered"].dims
    ('time',)
    """
    return _load("jet_tracks.nc")


def jet_wind() -> xr.Dataset:
    """The 10 m wind that drove the jet, with a smooth error of 1.2 m/s.

    Examples
    --------
    >>> "u10" in jet_wind()
    True
    """
    return _load("jet_wind.nc")


def _load(name: str) -> xr.Dataset:
    with resources.as_file(resources.files(__package__) / name) as path:
        return xr.load_dataset(path, decode_timedelta=False).drop_encoding()
