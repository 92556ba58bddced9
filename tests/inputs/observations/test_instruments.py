"""Instrument formats: the right current, or a message. The files are made-up imitations."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import STORED

from xr_velinv import VelinvError, open_observations
from xr_velinv.cli import main

FOLDER = STORED / "instruments"
CASES = list(csv.DictReader(io.StringIO((FOLDER / "expected.csv").read_text())))
pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


def read(text, **options):
    return open_observations(io.StringIO(text), **options)


def sample(name):
    return xr.load_dataset(FOLDER / name) if name.endswith(".nc") else (FOLDER / name).read_text()


def mean_current(seeds):
    if "bearing" not in seeds:
        return [seeds["u"].mean(), seeds["v"].mean()]
    return [
        (seeds["radial_velocity"] * f(np.radians(seeds["bearing"]))).mean()
        for f in (np.sin, np.cos)
    ]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_gives_its_right_values_or_says_why_not(case):
    path, options = FOLDER / case["file"], json.loads(case["options"])
    if not case["count"]:
        with pytest.raises(VelinvError, match=case["or_says"]):
            open_observations(path, **options)
        return
    seeds = open_observations(path, **options)
    assert seeds.sizes == {"point": int(case["count"])}
    np.testing.assert_allclose(
        mean_current(seeds), [float(case[f"mean_{k}"]) for k in "uv"], atol=3e-3
    )
    assert seeds["time"].min() == np.datetime64(case["first_time"])


def test_lluv_without_title_rows_in_a_zone_and_with_qartod():
    lines = [line for line in sample("codar_radials.ruv").splitlines() if line[:2] != "%%"]
    lines = [
        f"{line} {4 if '14.2500' in line else 1}" if line[0] != "%" else line for line in lines
    ]
    text = (
        "\r\n".join(lines)
        .replace("VELO HEAD", "VELO HEAD PRIM")
        .replace('"UTC" +0.000 0', '"PST" -8.000 0')
    )
    seeds = read(text)
    np.testing.assert_allclose(seeds["radial_velocity"], [0.215, 0.33, -0.085])
    assert (seeds["time"] == np.datetime64("2021-03-14T14:00")).all()


def test_wera_radials_take_their_bearing_from_the_origin():
    text = "%FileType: LLUV rdls\n%Origin: 0.0 10.0\n%TableType: LLUV\n"
    seeds = read(text + "%TableColumnTypes: LATD LOND VELU VELV EVAR EACC\n 0.0 10.2 -30 0 9 2\n")
    assert [seeds[k].item() for k in ("bearing", "radial_velocity", "error")] == pytest.approx(
        [90, -0.3, 0.02]
    )


def test_ndbc_rows_may_be_short_or_missing():
    text = sample("ndbc.adcp").replace("     2    60    35    10   200     5", "     2    MM    MM")
    seeds = read(text, lon=-70, lat=42, depth=10)
    np.testing.assert_allclose(np.hypot(seeds["u"], seeds["v"]), [0.05] * 3)


def test_coops_as_json_and_without_its_unit():
    row = {"t": "2021-03-14 06:00", "s": "2.0", "d": "90", "b": "3"}
    text = json.dumps({"metadata": {"lat": "37.0", "lon": "-76.0"}, "data": [row]})
    assert read(text, units="knots")["u"].item() == pytest.approx(2 * 1852 / 3600)
    with pytest.raises(VelinvError, match="units="):
        read(text)
    saved_again = json.dumps(json.loads(text), sort_keys=True, indent=2)
    assert read(saved_again, units="knots").equals(read(text, units="knots"))
    with pytest.raises(VelinvError, match="broken at line 1"):
        read(text[:-3], units="knots")


def test_principal_axes_are_turned_if_their_heading_is_known():
    seeds = open_observations(sample("dolfyn_principal.nc").assign_attrs(principal_heading=0.0))
    np.testing.assert_allclose(mean_current(seeds), [0.2075, 0.415], atol=1e-6)


def test_magnetic_north_is_turned_if_the_declination_is_known():
    ds = sample("direction_magnetic.nc")
    for seeds in (
        open_observations(ds, declination=10),
        open_observations(ds.assign_attrs(magnetic_declination=10.0)),
    ):
        np.testing.assert_allclose([seeds["u"][0], seeds["v"][0]], [0.2, 0], atol=1e-9)
        assert "magnetic" in seeds.attrs["report"]


def test_an_adcp_must_say_which_way_it_looks():
    ds = sample("adcp_height_above_sensor.nc").rename(HEIGHT_ABOVE_SENSOR="range")
    ds["range"].attrs = {"units": "m"}
    with pytest.raises(VelinvError, match="looks="):
        open_observations(ds)
    assert (open_observations(ds, looks="down")["depth"] == 45).all()
    assert (open_observations(ds, looks="up", sensor_depth=26)["depth"] == 11).all()
    with pytest.raises(VelinvError, match="varies along"):
        open_observations(ds.rename(range="cell"))


def test_profiles_in_a_ragged_array_of_stations():
    ds = xr.Dataset(
        {
            "lon": ("station", [1.0, 2.0]),
            "lat": ("station", [3.0, 4.0]),
            "time": ("profile", pd.date_range("2020", periods=3)),
            "which": ("profile", [1, 0, 1], {"instance_dimension": "station"}),
            "count": ("profile", [2, 1, 2], {"sample_dimension": "obs"}),
            "depth": ("obs", [9.0, 3, 3, 3, 9]),
            "u": ("obs", [0.9, 0.1, 0.2, 0.3, 0.9]),
        }
    )
    seeds = open_observations(ds)
    np.testing.assert_allclose([seeds["lon"], seeds["u"]], [[2, 1, 2], [0.1, 0.2, 0.3]])


def test_variables_on_unrelated_dims_are_never_paired():
    ds = xr.Dataset({"u": ("a", [0.1, 0.2]), "lon": ("b", [1.0, 2, 3]), "lat": ("b", [1.0, 2, 3])})
    for names in ({}, {"lon": "lon", "lat": "lat"}):
        with pytest.raises(VelinvError, match="No positions|cannot be paired|varies along"):
            open_observations(ds, **names)


@pytest.mark.parametrize(
    "attrs, values, expected",
    [
        ({"units": "cm2 s-2"}, [4.0, 4.0], 0.02),
        ({"units": "m/s", "long_name": "95% confidence interval"}, [0.0392] * 2, 0.02),
        ({}, [0, 4], None),
        ({"units": "m/s", "long_name": "Error velocity"}, [0.1, -0.1], None),
    ],
)
def test_errors_are_one_sigma_and_codes_are_not_errors(attrs, values, expected):
    ds = xr.Dataset({k: ("obs", [0.1, 0.2]) for k in ("lon", "lat", "u", "v")})
    seeds = open_observations(ds.assign(error=("obs", values, attrs)))
    assert (
        "error" not in seeds
        if expected is None
        else seeds["error"].values == pytest.approx(expected, rel=1e-3)
    )


def test_a_lost_drogue_is_reported_and_can_be_kept():
    text = sample("gdp_erddap_undrogued.csv")
    assert "2 followed the loss of a drogue" in read(text).attrs["report"]
    assert read(text, undrogued=True).sizes == {"point": 4}


def test_drifters_with_no_id_are_refused():
    text = "\n".join(
        line.split(",", 1)[1] for line in sample("drifters_instrument_column.csv").split()
    )
    with pytest.raises(VelinvError, match="several drifters"):
        read(text)


def test_a_bearing_that_nothing_agrees_with_is_refused():
    with pytest.raises(VelinvError, match="contradict"):
        open_observations(sample("radial_heading.nc").drop_vars("bearing"))


@pytest.mark.parametrize(
    "header, value",
    [
        ("time_JST", "2021-03-14 15:00"),
        ("Time (UTC+05:30)", "2021-03-14 11:30"),
        ("time (America/New_York)", "2021-03-14 01:00"),
        ("time", "2021-03-13 22:00 PST"),
        ("time (CET)", "2021-03-14T06:00Z"),
        ("time (EST)", "202103140100"),
        ("timestamp", "1615701600"),
        ("epoch (s)", "1615701600"),
        ("time", "1615701600000"),
        ("time", "738229.25"),
    ],
)
def test_times(header, value):
    assert read(f"{header},lon,lat,u,v\n{value},1,2,0,0")["time"] == np.datetime64(
        "2021-03-14T06:00"
    )


@pytest.mark.parametrize("zone", ["CST", "local"])
def test_an_ambiguous_zone_is_not_guessed(zone):
    with pytest.raises(VelinvError, match="zone"):
        read(f"time ({zone}),lon,lat,u,v\n2021-03-14 06:00,1,2,0,0")


@pytest.mark.parametrize(
    "name, flags, words",
    [
        (
            "ndbc.adcp",
            "--lon -70 --lat 42",
            ["observations  4", "2021-03-14T09:00", "2 m", "u = 0.253"],
        ),
        ("xband_quality.nc", "", ["2 were rejected by quality flags"]),
    ],
)
def test_describe_shows_what_was_read(capsys, name, flags, words):
    assert main(["describe", str(FOLDER / name), *flags.split()]) == 0
    shown = capsys.readouterr().out
    assert all(word in shown for word in words), shown


@pytest.mark.parametrize("separator", ",;|")
def test_spaces_around_a_headers_separators_change_nothing(separator):
    lines = "Date Time , lon , lat , u , v \n2021-03-14 06:00,-76,37,0.1,-0.2\n"
    seeds = open_observations(io.StringIO(lines.replace(",", separator)))
    assert (seeds["u"].item(), seeds["v"].item(), seeds["time"].dt.hour.item()) == (0.1, -0.2, 6)


@pytest.mark.parametrize("lead", ["", "% ", "// ", "! ", "* ", "; ", "Columns: ", "# Columns: "])
def test_a_mark_before_a_header_of_spaces_is_no_column(lead):
    seeds = read(f"{lead}lat lon u v note\n28.5 -87.2 0.25 -0.5 calm\n28.6 -87.3 0.25 -0.5")
    assert seeds["lat"].values.tolist() == [28.5, 28.6]
    assert (seeds["u"] == 0.25).all() and (seeds["v"] == -0.5).all()
    assert read(f"{lead}lat lon u v from the ship\n28.5 -87.2 0.25 -0.5")["v"].item() == -0.5


@pytest.mark.parametrize(
    "text",
    [
        "C lat lon u v\n28.5 -87.2 0.25 -0.5",
        "station name lat lon u v\nA 28.5 -87.2 0.25 -0.5",
        "lat lon u v\n28.5 -87.2 0.25 -0.5\n28.6 -87.3      -0.5",
    ],
)
def test_fields_between_spaces_never_slide_into_another_column(text):
    with pytest.raises(VelinvError, match="which is missing"):
        read(text)
