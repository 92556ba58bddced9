"""One synthetic scene, laid out as users' models and satellites bring it.

A case is (input, options for invert, true east velocity, true north velocity). The truth is NaN on
land, and holds for the middle index of every other dim. Some cases add their `Scene`.
"""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import xr_velinv  # noqa: F401

R, N, CELL, STEP = 6371e3, 40, 2400.0, 3600.0
SECONDS = STEP * np.arange(3)
START = np.datetime64("2021-06-01T00:00:00", "ns")
TIMES = START + SECONDS.astype("m8[s]")
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
ISLAND = (-22e3, -18e3, 15e3)  # x, y and radius in m.


def psi(x, y, island):
    """A steady streamfunction of about 0.2 m/s. The island's coast is a streamline."""
    k = 2 * np.pi / 90e3
    p = 2200 * np.sin(k * x + 0.4) * np.cos(0.8 * k * y - 0.3) + 0.06 * x - 0.11 * y
    if island:
        r = np.hypot(x - ISLAND[0], y - ISLAND[1])
        p = p * np.tanh((r - ISLAND[2]) / 18e3)
    return p


def flow(x, y, island):
    u = (psi(x, y - 1, island) - psi(x, y + 1, island)) / 2
    return u, (psi(x + 1, y, island) - psi(x - 1, y, island)) / 2


def tracer(x, y, t, island):
    """A field of 30 waves, carried along the flow for t seconds (t may vary by cell)."""
    h = -(t - STEP) / 12
    for _ in range(12):
        a = flow(x, y, island)
        b = flow(x + h / 2 * a[0], y + h / 2 * a[1], island)
        c = flow(x + h / 2 * b[0], y + h / 2 * b[1], island)
        d = flow(x + h * c[0], y + h * c[1], island)
        x, y = (s + h / 6 * (a[k] + 2 * b[k] + 2 * c[k] + d[k]) for k, s in enumerate((x, y)))
    rng = np.random.default_rng(1)
    k, turn, phase = 2 * np.pi / rng.uniform(18e3, 60e3, 30), *rng.uniform(0, 2 * np.pi, (2, 30))
    waves = zip(k * np.cos(turn), k * np.sin(turn), phase, strict=True)
    return 18 + 0.25 * sum(np.sin(p * x + q * y + f) for p, q, f in waves)


class Scene:
    """The one scene at any 2-D lon and lat. `u`, `v` are east and north, NaN on the island."""

    def __init__(self, lon, lat, centre, island=False, seconds=SECONDS):
        self.lon, self.lat = (np.array(a, float) for a in np.broadcast_arrays(lon, lat))
        self.proj, self.island = local(*centre), island
        self.x, self.y = self.proj(self.lon, self.lat)
        self.land = island & (np.hypot(self.x - ISLAND[0], self.y - ISLAND[1]) < ISLAND[2])
        self.full = np.array([tracer(self.x, self.y, t, island) for t in seconds])
        self.c = np.where(self.land, np.nan, self.full)
        self.zeroed = np.nan_to_num(self.c)
        u, v = flow(self.x, self.y, island)
        step = 1e-5 * np.where(self.lat > 0, -1, 1)
        north = (np.array(self.proj(self.lon, self.lat + step)) - [self.x, self.y]) / step
        nx, ny = north / np.hypot(*north)
        self.u, self.v = (
            np.where(self.land, np.nan, a) for a in (u * ny - v * nx, u * nx + v * ny)
        )
        self.angle = np.arctan2(nx, ny)  # From east to the plane's x.

    def truth(self, dims):
        return xr.DataArray(self.u, dims=dims), xr.DataArray(self.v, dims=dims)


def local(lon, lat):
    return pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=R)


def line(n=N):
    return CELL * (np.arange(n) - (n - 1) / 2)


def regular(island=False, seconds=SECONDS, centre=(-30.0, 45.0)):
    lat = centre[1] + np.degrees(line() / R)
    lon = centre[0] + np.degrees(line() / R) / np.cos(np.radians(centre[1]))
    return Scene(lon[None], lat[:, None], centre, island, seconds)


def turned(degrees=35, island=False, centre=(-30.0, 60.0), shift=(0, 0), n=(N, N)):
    """A curvilinear grid, turned from east. `along` and `across` are the grid's components."""
    i, j = np.meshgrid(line(n[1]) + shift[0] * CELL, line(n[0]) + shift[1] * CELL)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    s = Scene(*local(*centre)(i * cos - j * sin, i * sin + j * cos, inverse=True), centre, island)
    s.angle = s.angle + np.radians(degrees)
    cos, sin = np.cos(s.angle), np.sin(s.angle)
    s.along, s.across = s.u * cos + s.v * sin, s.v * cos - s.u * sin
    return s


def projected(crs, centre, island=False, size=1.0):
    """A north-up raster in `crs`: the scene, x, and y descending."""
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x0, y0 = forward.transform(*centre)
    x, y = x0 + size * line(), y0 - size * line()
    return Scene(*forward.transform(*np.meshgrid(x, y), direction="INVERSE"), centre, island), x, y


def lonlat(s, name="sst", values=None, times=TIMES):
    """A plain product on 1-D lon and lat."""
    values = s.c if values is None else values
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": "degC"})},
        {"time": times, "lat": ("lat", s.lat[:, 0], NORTH), "lon": ("lon", s.lon[0], EAST)},
    )


def steady(a, count=3):
    return np.repeat(a[None], count, 0)


def roms(degrees=35, island=True):
    s, rho = turned(degrees, island), ("eta_rho", "xi_rho")
    u, v = turned(degrees, island, n=(N, N - 1)).along, turned(degrees, island, n=(N - 1, N)).across
    ds = xr.Dataset(
        {
            "temp": (("ocean_time", *rho), s.c, {"units": "Celsius"}),
            "u": (("ocean_time", "eta_u", "xi_u"), steady(u), {"units": "meter second-1"}),
            "v": (("ocean_time", "eta_v", "xi_v"), steady(v), {"units": "meter second-1"}),
            "pm": (rho, np.full((N, N), 1 / CELL), {"units": "meter-1"}),
            "pn": (rho, np.full((N, N), 1 / CELL), {"units": "meter-1"}),
            "angle": (rho, s.angle, {"units": "radians"}),
            "mask_rho": (
                rho,
                1.0 - s.land,
                {"flag_values": [0.0, 1.0], "flag_meanings": "land water"},
            ),
        },
        {"ocean_time": TIMES, "lon_rho": (rho, s.lon, EAST), "lat_rho": (rho, s.lat, NORTH)},
    )
    return s, ds


def measure(out, u, v):
    """E on the middle slice, the share of water with a value, and that of land with one."""
    found = [
        out[k].isel({d: out.sizes[d] // 2 for d in out[k].dims if d not in u.dims}) for k in "uv"
    ]
    found = np.array([a.transpose(*u.dims).values for a in found])
    true = np.array([u.values, v.values])
    water, known = np.isfinite(true).all(0), np.isfinite(found).all(0)
    both = water & known
    with np.errstate(all="ignore"):
        error = np.sqrt(((found - true)[:, both] ** 2).sum() / (true[:, both] ** 2).sum())
    return error, known[water].mean(), known[~water].mean() if (~water).any() else 0.0


def section_error(ds, u, v, lon, lat):
    """E of seed_curve() at some of the water cells' own positions."""
    inner = np.zeros(u.shape, bool)
    inner[4:-4:3, 4:-4:3] = True
    inner &= np.isfinite(u.values)
    points = xr.Dataset({"lon": ("point", lon[inner], EAST), "lat": ("point", lat[inner], NORTH)})
    seeds = ds.velinv.seed_curve(points)
    found = np.array([seeds[k].values.reshape(-1, inner.sum())[0] for k in "uv"])
    true = np.array([u.values[inner], v.values[inner]])
    both = np.isfinite(found).all(0)
    return np.sqrt(((found - true)[:, both] ** 2).sum() / (true[:, both] ** 2).sum())


LL, YX, RHO = ("lat", "lon"), ("y", "x"), ("eta_rho", "xi_rho")


def polar(sign, offset=0.0, mapping=True):
    crs = pyproj.CRS(3413 if sign > 0 else 3031)
    x = line() + offset
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, x))
    s = Scene(lon, lat, (0.0, 90.0 * sign))
    ds = xr.Dataset({"sst": (("time", *YX), s.c)}, {"time": TIMES})
    if mapping:
        ds = ds.assign_coords(x=("x", x, {"units": "m"}), y=("y", x, {"units": "m"}))
        ds["crs"] = (), 0, crs.to_cf()
    else:
        ds = ds.assign_coords(lon=(YX, lon, EAST), lat=(YX, lat, NORTH))
    return s, ds


def pole_lonlat_float32():
    """A pole-centred projection whose 2-D lon and lat are stored in single precision."""
    s, ds = polar(1)
    ds = ds.assign_coords(lon=(YX, s.lon.astype("f4"), EAST), lat=(YX, s.lat.astype("f4"), NORTH))
    return ds, {}, *s.truth(YX)


def roms_concat_grid_as_variables():
    """Daily files joined with xarray's defaults: lon_rho and lat_rho, not being coordinates,
    gain a time dim.
    """
    s, ds = roms()
    ds = ds.drop_vars(["u", "v"]).reset_coords()
    parts = [ds.isel(ocean_time=[k]) for k in range(3)]
    return xr.concat(parts, "ocean_time", data_vars="all"), {"tracer": "temp"}, *s.truth(RHO)


def roms_wet_dry():
    """A bank that is dry now: water in mask_rho, 0 in wetdry_mask_rho, and its tracer frozen."""
    s, ds = roms()
    ds["temp"] = ds.temp.copy(data=np.where(s.land, s.full[0] + 2, s.c))
    ds["wetdry_mask_rho"] = ds.mask_rho.expand_dims(ocean_time=TIMES)
    ds["mask_rho"] = xr.ones_like(ds.mask_rho)
    return ds.drop_vars(["u", "v"]), {"tracer": "temp"}, *s.truth(RHO)


def uniform_slice_in_series():
    """One image of five is a constant (an empty product), beside the slice that is asked for."""
    s = regular(seconds=STEP * np.arange(-1, 4))
    s.c[3] = 0.0
    return lonlat(s, times=START + np.arange(5).astype("m8[h]")), {}, *s.truth(LL)


def image_origin_on_top():
    x, y = np.meshgrid(line(), -line())
    c = np.array([tracer(x, y, t, False) for t in SECONDS])
    ds = xr.Dataset(
        {"dye": (("time", *YX), c)},
        {
            "time": TIMES,
            "x": ("x", x[0] / 1e3, {"units": "km"}),
            "y": ("y", y[:, 0] / 1e3, {"units": "km"}),
        },
    )
    return ds, {}, *(xr.DataArray(a, dims=YX) for a in flow(x, y, False))


def land_zero_no_mask():
    """Land is 0, the fill value is another number, and there is no mask."""
    s = regular(True)
    ds = lonlat(s, values=s.zeroed)
    ds.sst.encoding["_FillValue"] = 1e20
    return ds, {}, *s.truth(LL)


def land_minus_999():
    """Land is -999 and no attribute says so."""
    s = regular(True)
    return lonlat(s, values=np.nan_to_num(s.c, nan=-999)), {}, *s.truth(LL)


def land_outside_valid_range():
    """Land is -99, outside the tracer's valid_min and valid_max."""
    s = regular(True)
    ds = lonlat(s, values=np.nan_to_num(s.c, nan=-99))
    ds.sst.attrs |= {"valid_min": -3.0, "valid_max": 45.0}
    return ds, {}, *s.truth(LL)


def mom6(degrees, holes=False):
    s, h = turned(degrees, True, (-30.0, 75.0)), ("yh", "xh")
    nominal = regular(centre=(-30.0, 75.0))
    xh, yh = nominal.lon[0], nominal.lat[:, 0]
    block = holes & (np.hypot(s.x - ISLAND[0], s.y - ISLAND[1]) < 0.7 * ISLAND[2])
    ds = xr.Dataset(
        {
            "tos": (("time", *h), s.c, {"units": "degC"}),
            "wet": (h, np.where(block, np.nan, 1.0 - s.land)),
            "geolon": (h, np.where(block, np.nan, s.lon), EAST),
            "geolat": (h, np.where(block, np.nan, s.lat), NORTH),
        },
        {
            "time": TIMES,
            "xh": ("xh", xh, EAST | {"axis": "X"}),
            "yh": ("yh", yh, NORTH | {"axis": "Y"}),
        },
    )
    return s, ds


def mom6_nominal_axes():
    """MOM6 north of 65N: xh and yh are nominal degrees; the true positions are geolon and
    geolat.
    """
    s, ds = mom6(35)
    return ds.set_coords(["geolon", "geolat"]), {}, *s.truth(("yh", "xh"))


def mom6_staggered_velocity():
    """MOM6's uo on (yh, xq) and vo on (yq, xh), for seed_curve."""
    s = regular()
    ds = lonlat(s, "thetao").rename(lon="xh", lat="yh")
    xq, yq = (a + (a[1] - a[0]) / 2 for a in (s.lon[0], s.lat[:, 0]))
    u, v = Scene(xq[None], s.lat, (-30, 45)).u, Scene(s.lon, yq[:, None], (-30, 45)).v
    ds["uo"] = (
        ("time", "yh", "xq"),
        steady(u),
        {"units": "m s-1", "standard_name": "sea_water_x_velocity"},
    )
    ds["vo"] = (
        ("time", "yq", "xh"),
        steady(v),
        {"units": "m s-1", "standard_name": "sea_water_y_velocity"},
    )
    ds = ds.assign_coords(xq=("xq", xq, EAST | {"axis": "X"}), yq=("yq", yq, NORTH | {"axis": "Y"}))
    ds.xh.attrs["axis"], ds.yh.attrs["axis"] = "X", "Y"
    return ds, {}, *s.truth(("yh", "xh")), s


def index_axes_units_1():
    """x and y count cells and say so with units "1", beside 2-D lon and lat."""
    s = turned()
    coords = {k: (k, np.arange(N), {"units": "1"}) for k in "xy"}
    coords |= {"time": TIMES, "lon": (YX, s.lon, EAST), "lat": (YX, s.lat, NORTH)}
    return xr.Dataset({"tos": (("time", *YX), s.c)}, coords), {}, *s.truth(YX)


def result_unreadable():
    """Bare x and y beside 2-D lon and lat: invert works, but score and plot refuse its result."""
    s = turned()
    coords = {k: (k, np.arange(N)) for k in "xy"}
    coords |= {"time": TIMES, "lon": (YX, s.lon, EAST), "lat": (YX, s.lat, NORTH)}
    ds = xr.Dataset(
        {
            "tos": (("time", *YX), s.c),
            "uo": (("time", *YX), steady(s.u)),
            "vo": (("time", *YX), steady(s.v)),
        },
        coords,
    )
    return ds, {}, *s.truth(YX), s


def pop_grid_velocity():
    """POP: UVEL and VVEL are along the grid, in cm/s, on ULONG and ULAT, with ANGLE beside them."""
    s, corner, d = turned(35, True), turned(35, True, shift=(0.5, 0.5)), ("nlat", "nlon")
    time = xr.date_range("0001-01-01", periods=3, freq="h", calendar="noleap", use_cftime=True)
    speed = {"units": "centimeter/s"}
    ds = xr.Dataset(
        {
            "TEMP": (("time", *d), s.c, {"units": "degC"}),
            "UVEL": (
                ("time", *d),
                steady(100 * corner.along),
                speed | {"long_name": "velocity along grid x"},
            ),
            "VVEL": (
                ("time", *d),
                steady(100 * corner.across),
                speed | {"long_name": "velocity along grid y"},
            ),
            "ANGLE": (d, corner.angle, {"units": "radians"}),
            "KMT": (d, 40.0 * ~s.land),
            "DXT": (d, np.full((N, N), 100 * CELL), {"units": "centimeters"}),
        },
        {
            "time": time,
            "ULONG": (d, corner.lon % 360, EAST),
            "ULAT": (d, corner.lat, NORTH),
            "TLONG": (d, s.lon % 360, EAST),
            "TLAT": (d, s.lat, NORTH),
        },
    )
    return ds, {}, *s.truth(d), s


def hycom_undecoded_velocity():
    """Opened with decode_cf=False because of `tau`: the velocity is still packed as int16."""
    s = regular(True)
    ds = lonlat(
        s, times=("time", 187e3 + np.arange(3), {"units": "hours since 2000-01-01 00:00:00"})
    )
    for name, a, offset, unit in (
        ("water_temp", s.c, 20, "degC"),
        ("water_u", steady(s.u), 0, "m/s"),
        ("water_v", steady(s.v), 0, "m/s"),
    ):
        packed = np.nan_to_num(np.round((a - offset) / 1e-3), nan=-30000).astype("i2")[:, None]
        attrs = {
            "units": unit,
            "scale_factor": 1e-3,
            "add_offset": float(offset),
            "_FillValue": np.int16(-30000),
        }
        ds[name] = ("time", "depth", *LL), packed, attrs
    ds["tau"] = "time", [0.0, 1, 2], {"units": "hours since analysis"}
    return ds.drop_vars("sst").assign_coords(depth=[0.0]), {}, *s.truth(LL), s


def ghrsst_pixel_times():
    """GHRSST L3C: each pixel was seen at time + sst_dtime; here the passes are 35 min apart, not
    60.
    """
    s = regular()
    offsets = np.array([1500.0, 0.0, -1500.0])[:, None, None] + np.zeros((N, N))
    seen = np.array([tracer(s.x, s.y, t + d, False) for t, d in zip(SECONDS, offsets, strict=True)])
    ds = lonlat(s, "sea_surface_temperature", seen)
    ds["sst_dtime"] = (
        ("time", *LL),
        offsets,
        {"units": "second", "long_name": "offset from the reference time"},
    )
    ds["quality_level"] = ("time", *LL), np.full((3, N, N), 5, "i1")
    return ds, {}, *s.truth(LL)


def level4(meanings):
    s = regular(True)
    ds = lonlat(s, "analysed_sst")
    attrs = {"flag_masks": np.array([1, 2, 4, 8, 16], "i1"), "flag_meanings": meanings}
    ds["mask"] = ("time", *LL), steady(1 + s.land).astype("i1"), attrs
    return s, ds


def l4_mask_named():
    """An L4 mask (1 water, 2 land) that is read rightly unasked, passed as mask="mask"."""
    s, ds = level4("water land lake ice river")
    return ds, {"mask": "mask"}, *s.truth(LL)


def l4_mask_numbered_meanings():
    """MUR's way of writing flag_meanings: each one as number=meaning."""
    s, ds = level4("1=sea, 2=land, 5=lake, 9=icy sea, 13=icy lake")
    return ds, {}, *s.truth(LL)


def mask_one_is_land():
    """A variable `mask` that is 1 on land, as its long_name says; the tracer is NaN there."""
    s = regular(True)
    return (
        lonlat(s).assign(mask=(LL, s.land.astype("i1"), {"long_name": "land mask: 1 land, 0 sea"})),
        {},
        *s.truth(LL),
    )


def goes(radians):
    height = 35786023.0
    attrs = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": height,
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "longitude_of_projection_origin": -75.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }
    s, x, y = projected(pyproj.CRS.from_cf(attrs), (-68.0, 30.0), size=0.85)
    size, unit = (height, "rad") if radians else (1.0, "m")
    coords = {
        k: (
            k,
            a / size,
            {"units": unit, "axis": k.upper(), "standard_name": f"projection_{k}_coordinate"},
        )
        for k, a in (("x", x), ("y", y))
    }
    ds = xr.Dataset(
        {
            "SST": (("t", *YX), s.c, {"units": "K", "grid_mapping": "imager"}),
            "imager": ((), 0, attrs),
        },
        coords | {"t": TIMES},
    )
    return s, ds


def goes_radians():
    """A geostationary fixed grid with x and y as scan angles, which is CF's own form."""
    s, ds = goes(True)
    return ds, {}, *s.truth(YX)


def goes_advice_followed():
    """The same, after doing what the refusal says: setting the units to "m"."""
    s, ds = goes(True)
    ds.x.attrs["units"] = ds.y.attrs["units"] = "m"
    return ds, {}, *s.truth(YX)


def raster(epsg, centre, size=1.0, units=None):
    """As rioxarray gives a stack of GeoTIFFs: band, north up, and the CRS on `spatial_ref`."""
    crs = pyproj.CRS(epsg)
    s, x, y = projected(crs, centre, True, size)
    attrs = {"units": units} if units else {}
    ds = xr.Dataset(
        {
            "sst": (
                ("time", "band", *YX),
                np.nan_to_num(s.c, nan=-9999)[:, None],
                {"_FillValue": -9999.0},
            )
        },
        {
            "time": TIMES,
            "band": [1],
            "x": ("x", x, attrs),
            "y": ("y", y, attrs),
            "spatial_ref": ((), 0, crs.to_cf()),
        },
    )
    ds.sst.attrs["grid_mapping"] = "spatial_ref"
    return s, ds


def raster_degrees():
    """A GeoTIFF in EPSG:4326: x and y are degrees with no units attribute."""
    s, ds = raster(4326, (5.5, 30.0), 1 / 111e3)
    return ds, {}, *s.truth(YX)


def raster_web_mercator():
    """A raster in EPSG:3857 at 58N, whose CRS has crs_wkt but no grid_mapping_name."""
    s, ds = raster(3857, (5.5, 58.0), 1.88, "metre")
    return ds, {}, *s.truth(YX)


def raster_feet():
    """A GeoTIFF in a State Plane CRS in feet: x and y have no units attribute."""
    s, ds = raster(2227, (-122.5, 37.5), 3.28)
    return ds, {}, *s.truth(YX)


def two_levels():
    """An open surface, and an island that only the deeper level meets, stored as 0."""
    top, deep = turned(20), turned(20, True)
    return deep, np.stack([top.c, deep.zeroed], 1), np.stack([~top.land, ~deep.land]).astype("i1")


def nemo_deep_level_mask():
    """The manual's own merge of grid_T and a NEMO 3.6 mesh_mask, whose depths are nav_lev(z)."""
    s, c, wet = two_levels()
    grid = xr.Dataset(
        {"votemper": (("time_counter", "deptht", *YX), c, {"units": "degC"})},
        {
            "time_counter": TIMES,
            "deptht": [0.5, 200.0],
            "nav_lon": (YX, s.lon, EAST),
            "nav_lat": (YX, s.lat, NORTH),
        },
    )
    mesh = xr.Dataset({"tmask": (("t", "z", *YX), wet[None]), "nav_lev": ("z", [0.5, 200.0])})
    ds = xr.merge([grid, mesh.squeeze(drop=True)], compat="override")
    return ds, {"tracer": "votemper"}, *s.truth(YX)


def nemo_land_processors():
    """nav_lon and nav_lat are -1 where all-land processors were left out; glamt and gphit are
    whole.
    """
    s = turned(20, True)
    block = np.hypot(s.x - ISLAND[0], s.y - ISLAND[1]) < 0.9 * ISLAND[2]
    lon, lat = (np.where(block, -1, a).astype("f4") for a in (s.lon, s.lat))
    size = np.full((N, N), CELL)
    ds = xr.Dataset(
        {
            "tos": (("time_counter", *YX), s.c),
            "tmask": (YX, (~s.land).astype("i1")),
            "e1t": (YX, size),
            "e2t": (YX, size),
            "glamt": (YX, s.lon),
            "gphit": (YX, s.lat),
        },
        {"time_counter": TIMES, "nav_lon": (YX, lon, EAST), "nav_lat": (YX, lat, NORTH)},
    )
    return ds, {}, *s.truth(YX)


def llc(degrees, exact):
    """One LLC face. `exact`: a lon/lat part of faces 7 to 12, where i runs south and j east."""
    if exact:
        r = regular()
        lon, lat = r.lon[0], r.lat[::-1, 0]
        half = (lon[1] - lon[0]) / 2, (lat[1] - lat[0]) / 2
        s, west, south = (
            Scene((lon - a * half[0])[:, None], (lat - b * half[1])[None], (-30, 45))
            for a, b in ((0, 0), (0, 1), (1, 0))
        )
        along, across, angle = -west.v, south.u, np.full((N, N), -np.pi / 2)
    else:
        s = turned(degrees)
        along, across, angle = (
            turned(degrees, shift=(-0.5, 0)).along,
            turned(degrees, shift=(0, -0.5)).across,
            s.angle,
        )
    d, index = ("j", "i"), np.arange(N)
    coords = {
        "time": TIMES,
        "XC": (d, s.lon, EAST),
        "YC": (d, s.lat, NORTH),
        "CS": (d, np.cos(angle)),
        "SN": (d, np.sin(angle)),
    }
    for dim, axis in (("i", "X"), ("j", "Y")):
        coords[dim] = dim, index, {"axis": axis}
        coords[f"{dim}_g"] = f"{dim}_g", index, {"axis": axis, "c_grid_axis_shift": -0.5}
    ds = xr.Dataset(
        {
            "THETA": (("time", *d), s.c),
            "UVEL": (
                ("time", "j", "i_g"),
                steady(along),
                {"units": "m s-1", "standard_name": "sea_water_x_velocity"},
            ),
            "VVEL": (
                ("time", "j_g", "i"),
                steady(across),
                {"units": "m s-1", "standard_name": "sea_water_y_velocity"},
            ),
        },
        coords,
    )
    return s, ds


def llc_all_faces():
    """Several LLC faces at once: lon and lat have a `face` dim."""
    s, ds = llc(-70, False)
    return (
        xr.concat(
            [ds, ds.assign_coords(XC=ds.XC + 3, YC=ds.YC - 1)],
            "face",
            coords="different",
            compat="equals",
        ),
        {"tracer": "THETA"},
        *s.truth(("j", "i")),
    )


def data_array():
    """A DataArray, as rioxarray, satpy and stackstac return."""
    s = regular()
    return lonlat(s).sst, {}, *s.truth(LL)


def indexed(ds):
    """CROCO numbers its cells, and marks those numbers with `axis`."""
    for dim, axis in (("xi_rho", "X"), ("eta_rho", "Y")):
        attrs = {"axis": axis, "standard_name": f"{axis.lower()}_grid_index"}
        ds = ds.assign_coords({dim: (dim, np.arange(1.0, N + 1), attrs)})
    return ds


def croco_cartesian():
    """An idealised CROCO run: true positions x_rho and y_rho in metres, beside numbered dims."""
    x, y = np.meshgrid(line(), line())
    c, size = np.array([tracer(x, y, t, False) for t in SECONDS]), np.full((N, N), 1 / CELL)
    metres = {"units": "meter"}
    ds = xr.Dataset(
        {"temp": (("time", *RHO), c), "pm": (RHO, size), "pn": (RHO, size)},
        {
            "time": ("time", SECONDS, {"units": "second"}),
            "x_rho": (RHO, x, metres),
            "y_rho": (RHO, y, metres),
        },
    )
    return indexed(ds), {}, *(xr.DataArray(a, dims=RHO) for a in flow(x, y, False))


def nemo5_mesh_dims():
    """NEMO 5: the tracer is on x_grid_T and y_grid_T, the mesh on x and y, and land is 0."""
    s, d = turned(20, True), ("y_grid_T", "x_grid_T")
    ds = xr.Dataset(
        {"toce": (("time_counter", *d), s.zeroed), "tmask": (YX, (~s.land).astype("i1"))},
        {
            "time_counter": TIMES,
            "nav_lon_grid_T": (d, s.lon, EAST),
            "nav_lat_grid_T": (d, s.lat, NORTH),
        },
    )
    return ds, {}, *s.truth(d)


def pint_kilometres():
    """Quantified with pint: x and y carry km in the array, and no longer in an attribute."""
    import pint

    ds, options, u, v = image_origin_on_top()
    ds, km = ds.rename_dims(x="i", y="j").drop_indexes(["x", "y"]), pint.UnitRegistry().km
    ds = ds.assign_coords(x=("i", ds.x.values * km), y=("j", ds.y.values * km))
    return ds, options, u.rename(x="i", y="j"), v.rename(x="i", y="j")


def pint_velocity():
    """Quantified with pint: the Dataset's own velocity is in cm/s, for seed_curve."""
    import pint

    s, unit = regular(), pint.UnitRegistry()("cm/s")
    flows = {k: (("time", *LL), steady(100 * a) * unit) for k, a in (("uo", s.u), ("vo", s.v))}
    return lonlat(s).assign(flows), {}, *s.truth(LL), s


def time_with_zone():
    """Times from pandas that carry a zone (UTC), as STAC catalogues give them."""
    s = regular()
    return lonlat(s, times=pd.DatetimeIndex(TIMES).tz_localize("UTC")), {}, *s.truth(LL)


def time_as_yyyymmdd():
    """CDO's absolute time axis: 20210601.5 is noon."""
    s = regular()
    return (
        lonlat(s, times=("time", 20210601 + SECONDS / 86400, {"units": "day as %Y%m%d.%f"})),
        {},
        *s.truth(LL),
    )


def mitgcm_curvilinear_metres():
    """A curvilinear MITgcm run: i and j count cells, and XC and YC are 2-D, in metres."""
    x, y = np.meshgrid(line(), line())
    c, d = np.array([tracer(x, y, t, False) for t in SECONDS]), ("j", "i")
    coords = {k: (k, np.arange(N), {"axis": axis}) for k, axis in (("i", "X"), ("j", "Y"))}
    coords |= {"time": TIMES, "XC": (d, x, {"units": "m"}), "YC": (d, y, {"units": "m"})}
    return (
        xr.Dataset({"T": (("time", *d), c)}, coords),
        {},
        *(xr.DataArray(a, dims=d) for a in flow(x, y, False)),
    )


def tendency_per_day():
    """A rate whose units are spelt as ECMWF spells them."""
    s = regular(seconds=STEP + np.array([-30.0, 0, 30]))
    ds = lonlat(s).isel(time=1).assign(rate=(LL, (s.c[2] - s.c[0]) * 1440, {"units": "K day**-1"}))
    return ds, {"tracer": "sst", "tendency": "rate"}, *s.truth(LL)


def false_easting_in_km():
    """UTM with x and y in km: CF gives false_easting the coordinates' unit."""
    s, x, y = projected(32632, (9.0, 60.0))
    cf = {k: a for k, a in pyproj.CRS(32632).to_cf().items() if k != "crs_wkt"} | {
        "false_easting": 500.0
    }
    coords = {
        "time": TIMES,
        "x": ("x", x / 1e3, {"units": "km"}),
        "y": ("y", y / 1e3, {"units": "km"}),
    }
    return (
        xr.Dataset(
            {"sst": (("time", *YX), s.c, {"grid_mapping": "crs"}), "crs": ((), 0, cf)}, coords
        ),
        {},
        *s.truth(YX),
    )


NAMES = """
mitgcm_curvilinear_metres
tendency_per_day
false_easting_in_km
mom6_nominal_axes
ghrsst_pixel_times
nemo_land_processors
raster_web_mercator
raster_feet
raster_degrees
croco_cartesian
roms_concat_grid_as_variables
llc_all_faces
index_axes_units_1
result_unreadable
goes_radians
goes_advice_followed
pop_grid_velocity
hycom_undecoded_velocity
pint_velocity
pint_kilometres
mom6_staggered_velocity
uniform_slice_in_series
nemo_deep_level_mask
nemo5_mesh_dims
roms_wet_dry
l4_mask_named
l4_mask_numbered_meanings
mask_one_is_land
land_zero_no_mask
land_minus_999
land_outside_valid_range
pole_lonlat_float32
time_with_zone
time_as_yyyymmdd
data_array
""".split()
