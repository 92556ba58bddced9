"""`open_observations`: its signature and docstring."""

from typing import Any

import xarray as xr


def open_observations(
    source: Any,
    *,
    depth: float | tuple[float, float] | None = None,
    units: str | None = None,
    date_order: str | None = None,
    direction_is: str | None = None,
    radial_is: str | None = None,
    depth_name: str | None = None,
    looks: str | None = None,
    sensor_depth: float | None = None,
    declination: float | None = None,
    undrogued: bool = False,
    **variables: str | float | None,
) -> xr.Dataset:
    """Read measured currents as a seed curve.

    Ship ADCP, drifters (with velocities or positions only), moorings and HF radar are recognised
    by CF names and common aliases, as are CODAR, WERA, NDBC, CO-OPS, Spotter and dolfyn files.

    Parameters
    ----------
    source : path, pattern, DataFrame or Dataset, or a list of them
        netCDF, CSV, TSV, Excel or MATLAB files, or what was read from them.
    depth : float or (float, float), optional
        The depth in m to take from each profile, or a range. By default the shallowest good bin.
    units : str, optional
        Of velocities that state none, such as "cm/s". By default m/s.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed for dates such as 03/04/2021.
    direction_is : {"to", "from"}, optional
        Needed where the file does not say which way its direction points.
    radial_is : {"away", "toward"}, optional
        Which way a positive radial velocity points, seen from the radar.
    depth_name : str, optional
        The variable that holds the depth.
    looks : {"up", "down"}, optional
        Which way an ADCP looks, where the file does not say.
    sensor_depth : float, optional
        An ADCP's own depth in m, where the file does not say.
    declination : float, optional
        Degrees east of true north, for directions that are from magnetic north.
    undrogued : bool
        Keep the fixes of drifters that have lost their drogue.
    **variables : str, float or None
        The variable or column for any of `u`, `v`, `speed`, `direction`, `radial_velocity`,
        `bearing`, `lon`, `lat`, `x`, `y`, `time`, `date`, `range`, `error`, `u_error`, `v_error`
        and `track`. None leaves one out. A number for `lon` and `lat` gives a fixed position.

    Returns
    -------
    Dataset
        Along `point`: positions, `time`, and `u` and `v` (or `radial_velocity` and `bearing`) in
        m/s. The attribute `report` says what was dropped or changed, as does a warning.

    Examples
    --------
    >>> import io
    >>> from xr_velinv import open_observations
    >>> table = "time,lon,lat,u (cm/s),v (cm/s)\\n2021-06-01T12:00,-74.5,35.2,120,80\\n"
    >>> seeds = open_observations(io.StringIO(table))
    >>> float(seeds.u[0]), float(seeds.v[0])
    (1.2, 0.8)
    """
    from .inputs.observations.hints import Hints
    from .inputs.observations.several import read_all

    variables |= {"depth": depth_name} if depth_name else {}
    senses, sensor = (date_order, direction_is, radial_is), (looks, sensor_depth, declination)
    return read_all(source, Hints(depth, units, *senses, variables, *sensor, undrogued))
