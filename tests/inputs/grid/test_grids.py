"""Any model's or satellite's layout gives the right velocity, or a message."""

import re
import warnings

import layouts
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
import xgcm
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import LL, RHO, YX, N, lonlat, measure, regular

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.inputs import units

# The form is fixed, which is many times quicker, since it is the reading that is under test.
QUICK = {
    "source": False,
    "divergent": False,
    "order": 4,
    "knot_spacing": 4,
    "time_degree": 2,
    "warp": False,
}
NAMED = {
    "land_zero_no_mask": "fill",
    "land_minus_999": "fill",
    "uniform_slice_in_series": "left out",
    "l4_mask_named": "level 4",
    "l4_mask_numbered_meanings": "level 4",
}


def inverted(ds, **options):
    return ds.velinv.invert(**QUICK | options).compute()


def assert_right(out, u, v):
    error, water, land = measure(out, u, v)
    assert (error < 0.1, water > 0.99, land) == (True, True, 0), error


@pytest.mark.parametrize("name", [n for n in layouts.NAMES if n != "goes_advice_followed"])
def test_a_layout_inverts_and_its_result_reads_back(name):
    ds, options, u, v, *scene = getattr(layouts, name)()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VelinvWarning)
        out = inverted(ds, **options)
    said = [str(each.message) for each in caught if each.category is VelinvWarning]
    assert any(NAMED[name] in text for text in said) if name in NAMED else said == []
    assert_right(out, u, v)
    assert out.velinv.score(out)["E"].max() < 1e-6
    if scene:
        assert layouts.section_error(ds, u, v, scene[0].lon, scene[0].lat) < 0.02
    if name in ("goes_radians", "raster_feet", "llc_all_faces", "mom6_nominal_axes"):
        assert_right(inverted(ds, background=out, **options), u, v)
        plt.close(out.velinv.plot())


def test_scan_angles_that_were_relabelled_are_refused():
    with pytest.raises(VelinvError, match="radians"):
        inverted(layouts.goes_advice_followed()[0])


@pytest.mark.slow
def test_a_clean_scene_needs_no_ocean_prior_and_metrics_do_it_no_harm():
    s, ds = layouts.roms()
    ds, time = ds.drop_vars(["u", "v"]), ds["ocean_time"][1]
    sizes = {k: ds["pm"] ** -1 for k in ("e1t", "e2t", "e1u", "e2u", "e1v", "e2v")}
    bare = ds.drop_vars(["pm", "pn"])
    errors = []
    for each in (bare, ds, bare.assign({k: a.drop_attrs() for k, a in sizes.items()})):
        out = each.velinv.invert(time=time)
        errors.append(measure(out, *s.truth(RHO))[0])
        assert not out["ocean_prior"]
    assert max(errors) < 1.2 * errors[0] < 0.03


def masked(ds, name, values, **attrs):
    return ds.assign({name: (LL, values(ds["land"].values), attrs)})


def in_kelvin(ds):
    return ds.assign(sst=(ds["sst"] + 273.15).assign_attrs(units="K"))


def packed(ds):
    attrs = {"scale_factor": 1e-6, "add_offset": float(ds["sst"].mean()), "_FillValue": -(2**31)}
    values = ((ds["sst"] - attrs["add_offset"]) * 1e6).round().fillna(-(2**31)).astype("i4")
    return ds.assign(sst=values.assign_attrs(attrs))


def with_2d_positions(ds):
    lon, lat = (a.transpose(*LL).values for a in xr.broadcast(ds["lon"], ds["lat"]))
    ds = ds.drop_vars(["lon", "lat"]).rename(lon="x", lat="y")
    return ds.assign_coords(nav_lon=(YX, lon), nav_lat=(YX, lat), x=np.arange(N))


LANDS = [
    lambda ds: masked(ds, "mask", lambda land: 1 - land),
    lambda ds: masked(ds, "mask", lambda land: land * 1),
    lambda ds: masked(ds.fillna(0), "lsm", lambda land: land * 1.0),
    lambda ds: masked(ds.fillna(7), "mask", lambda land: land * 1, comment="sea = 0, land = 1"),
    lambda ds: masked(ds.fillna(9.96921e36), "tmask", lambda land: 1 - land),
    lambda ds: masked(
        ds, "mask", lambda land: 1 + land, flag_values="1b, 2b", flag_meanings="Open_Sea Land"
    ),
]
VALUES = [lambda ds: ds, in_kelvin, packed]
TIMES = [
    lambda ds: ds,
    lambda ds: ds.assign_coords(time=pd.DatetimeIndex(ds["time"].values).tz_localize("Asia/Tokyo")),
    lambda ds: ds.assign_coords(
        time=("time", 20211231 + np.arange(3) / 24, {"units": "day as %Y%m%d.%f"})
    ),
    lambda ds: ds.rename(time="time_counter").isel(time_counter=[2, 1, 0]),
]
PLACES = [lambda ds: ds, lambda ds: ds.assign_coords(lon=ds["lon"] % 360), with_2d_positions]
STORAGE = [
    lambda ds: ds,
    lambda ds: ds.chunk(),
    lambda ds: ds.transpose(*list(ds["sst"].dims)[::-1]),
    lambda ds: ds.expand_dims(depth=[0.5]),
]


@pytest.fixture(scope="module")
def island():
    s = regular(True)
    ds = lonlat(s).assign(land=(LL, s.land))
    return ds, inverted(LANDS[0](ds), tracer="sst")["u"][1].values


@settings(max_examples=15)
@given(st.tuples(*map(st.sampled_from, (VALUES, LANDS, TIMES, PLACES, STORAGE))))
def test_any_combination_of_layouts_gives_one_answer(island, dresses):
    ds, expected = island
    for dress in dresses:
        ds = dress(ds)
    u = inverted(ds, tracer="sst")["u"].squeeze()
    time = next(dim for dim in u.dims if "time" in dim)
    found = u.isel({time: 1}).transpose(*(YX if "x" in u.dims else LL))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda ds: ds.assign(pm=ds["pm"] / 3, pn=ds["pn"] / 3), "pm and pn.*lon_rho"),
        (lambda ds: ds.assign(angle=ds["angle"] + 1), "angle.*lon_rho"),
        (lambda ds: ds.assign(mask_rho=(RHO, 1 - ds["mask_rho"].values)), "mask_rho.*tracer"),
        (lambda ds: ds.assign(pm=ds["pm"].assign_attrs(units="furlongs of tea")), "do not convert"),
    ],
)
def test_a_contradiction_names_both_sides(change, words):
    with pytest.raises(VelinvError, match=words) as refusal:
        inverted(change(layouts.roms()[1]), tracer="temp")
    assert "attrs" not in str(refusal.value)


def test_a_cell_measure_exposes_wrong_positions():
    ds = lonlat(regular()).assign(areacello=(LL, np.full((N, N), 9 * 2400.0**2), {"units": "m2"}))
    ds["sst"].attrs["cell_measures"] = "area: areacello"
    with pytest.raises(VelinvError, match="areacello.*lon"):
        inverted(ds)


def test_thinning_leaves_the_metrics_behind_with_a_warning():
    ds = layouts.roms()[1].drop_vars(["u", "v"]).isel(xi_rho=slice(None, None, 2))
    with pytest.warns(VelinvWarning, match="thinning"):
        assert "4800" in ds.velinv.describe().rows["metrics"]


def test_a_speed_that_no_current_has_is_flagged():
    ds = lonlat(regular(), times=("time", [0, 1, 2], {"units": "s"}))
    with pytest.warns(VelinvWarning, match="no current reaches"):
        assert (inverted(ds)["flag"] == 3).all()


def test_images_in_kelvin_among_others_in_celsius():
    s = regular()
    s.c[2] += 273.15
    with pytest.warns(VelinvWarning, match="kelvin"):
        assert_right(inverted(lonlat(s)), *s.truth(LL))


def test_water_without_dye_is_not_land():
    s = regular()
    out = inverted(lonlat(s, "dye", np.maximum(s.c - 17.5, 0) ** 2))
    assert (out["flag"] != 1).all()


def test_each_pixel_of_a_composite_has_its_own_time():
    s = regular()
    delays = np.array([900.0, 0, -900])[:, None, None] * np.where(s.x > 0, 1, -0.5)
    seen = [
        layouts.tracer(s.x, s.y, t + d, False) for t, d in zip(layouts.SECONDS, delays, strict=True)
    ]
    ds = lonlat(s, values=np.array(seen))
    ds["sst_dtime"] = ("time", *LL), delays.astype("m8[s]")
    assert_right(inverted(ds), *s.truth(LL))


@pytest.mark.parametrize(
    "unit, factor",
    [
        ("K day**-1", 1 / 86400),
        ("degC/h", 1 / 3600),
        ("mK s^-1", 1e-3),
        ("K (3 h)-1", 1 / 10800),
        ("degree_Celsius per day", 1 / 86400),
        ("s-1", 1),
    ],
)
def test_units_of_a_tendency(unit, factor):
    rate, tracer = (xr.DataArray(0.0, attrs={"units": each}) for each in (unit, "degC"))
    assert units.rate_factor(rate, tracer) == pytest.approx(factor)


@pytest.mark.parametrize("unit", ["W m-2", "K per fortnite", "K m s-1"])
def test_units_that_are_no_rate_of_the_tracer(unit):
    with pytest.raises(VelinvError):
        units.rate_factor(*(xr.DataArray(0.0, attrs={"units": each}) for each in (unit, "degC")))


def test_a_users_xgcm_grid_is_honoured_or_refused():
    ds = lonlat(regular())
    ds = ds.assign(dx=(LL, np.full((N, N), 2500.0)), dy=(LL, np.full((N, N), 2500.0)))
    axes = {"coords": {"X": {"center": "lon"}, "Y": {"center": "lat"}}, "autoparse_metadata": False}
    grid = xgcm.Grid(ds, metrics={("X",): ["dx"], ("Y",): ["dy"]}, **axes)
    assert "2500 x 2500" in ds.velinv.describe("sst", grid=grid).rows["metrics"]
    with pytest.raises(VelinvError, match="no metrics"):
        inverted(ds, tracer="sst", grid=xgcm.Grid(ds, **axes))


@pytest.mark.parametrize("exact", [False, True])
def test_an_llc_face_gives_its_own_velocity_east_and_north(exact):
    s, ds = layouts.llc(-70, exact)
    assert layouts.section_error(ds, *s.truth(("j", "i")), s.lon, s.lat) < 0.02


def test_seeds_go_to_the_face_that_they_lie_on():
    ds, options, u, v = layouts.llc_all_faces()
    points = xr.Dataset({"lon": ("point", [-30.0, -27.0]), "lat": ("point", [60.0, 59.0])})
    seeds = ds.velinv.seed_curve(points, time=ds["time"][1])
    assert seeds["u"].notnull().all()
    out = inverted(ds, seed_curve=seeds.isel(point=[0]), **options)
    assert_right(out.isel(face=0), u, v)


def test_a_background_that_spans_more_than_the_globe():
    s, lon = regular(centre=(30.0, 45.0)), np.arange(20, 420.1, 2)
    flow = {k: (LL, np.full((11, len(lon)), 0.1)) for k in "uv"}
    background = xr.Dataset(flow, {"lon": lon, "lat": np.arange(35, 56, 2.0)})
    assert_right(inverted(lonlat(s), background=background), *s.truth(LL))


def test_filtering_a_quantified_array_keeps_its_units():
    array = lonlat(regular())["sst"].drop_attrs(deep=False)
    array = array.copy(data=array.values * pint.UnitRegistry().kelvin)
    assert array.velinv.smooth(space=3).data.units == array.data.units


def test_a_tracer_that_spans_decades_inverts_as_its_logarithm_does():
    s = regular()
    logarithm = 2 * (s.c - 18) + 0.01 * np.random.default_rng(0).normal(size=s.c.shape)
    errors = [
        measure(lonlat(s, "chl", values).velinv.invert(time=layouts.TIMES[1]), *s.truth(LL))[0]
        for values in (np.exp(logarithm), logarithm)
    ]
    assert errors[0] < 1.2 * errors[1] < 0.1


def test_the_manuals_nemo_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds, _, u, v = layouts.nemo_land_processors()
    ds[["tos"]].to_netcdf("grid_T.nc")
    mesh = ds.drop_dims("time_counter").reset_coords().drop_encoding()
    mesh.assign(tmask=mesh["tmask"].expand_dims("t")).to_netcdf("mesh_mask.nc")
    manual = (ROOT / "docs/data.md").read_text("utf-8")
    scope = {"xr": xr}
    exec(re.search(r"```python\n(mesh = .*?)```", manual, re.S)[1], scope)
    assert_right(inverted(scope["ds"]), u, v)
