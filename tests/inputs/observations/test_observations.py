"""Instrument files and tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xr_velinv import VelinvError, VelinvWarning, open_observations

CLEAN = "time,lon,lat,u,v\n2021-03-04 06:00,-3.5,36.25,0.25,-0.5\n"
CLEAN += "2021-03-15 18:30,-3.25,36.5,0.125,0.75\n"
FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in r.split(",")) for r in CLEAN.split("\n")
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "title and blank rows": "Cruise 12: u, v at 15 m\n\n,,,,\n" + CLEAN.replace("\n", "\r\n\r\n"),
    "capitals and padding": CLEAN.replace(
        "time,lon,lat,u,v", " TIME , Longitude , Latitude , U , V "
    ),
    "a commented header": "# " + CLEAN,
    "units in the header": "Time (UTC),Lon (°E),Lat [°N],u (cm/s),v_mm_s\n"
    "2021-03-04T06:00Z,-3.5,36.25,25,-500\n2021-03-15T18:30Z,-3.25,36.5,12.5,750",
    "a row of units": "time,lon,lat,u,v\nUTC,degrees_east,degrees_north,cm/s,cm s-1\n"
    "2021-03-04 06:00,-3.5,36.25,25,-50\n2021-03-15 18:30,-3.25,36.5,12.5,75",
    "day first": CLEAN.replace("2021-03-04", "04.03.2021").replace("2021-03-15", "15.03.2021"),
    "month first": CLEAN.replace("2021-03-04 06:00", "3/4/2021 6:00 AM").replace(
        "2021-03-15 18:30", "3/15/2021 6:30 PM"
    ),
    "named months": CLEAN.replace("2021-03-04", "04-Mar-2021").replace(
        "2021-03-15", "15 March 2021"
    ),
    "a time zone": CLEAN.replace("06:00", "08:00+02:00").replace("18:30", "13:30-05:00"),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace(" ", ","),
    "compact dates": CLEAN.replace("2021-03-04 06:00", "202103040600").replace(
        "2021-03-15 18:30", "202103151830"
    ),
    "calendar columns": CLEAN.replace("time", "Year,Month,Day,Hour,Minute")
    .replace("2021-03-", "2021,3,")
    .replace(" ", ",")
    .replace(":", ","),
    "degrees and minutes": CLEAN.replace("-3.5", "3°30'W")
    .replace("-3.25", "3 15.0 W")
    .replace("36.25", "36°15'N"),
    "a true minus sign": CLEAN.replace(",-", ",−"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "seeds.csv").write_bytes(text.encode(encoding))
        return open_observations(tmp_path / "seeds.csv", **options)

    return read


def assert_clean(out):
    expected = [[-3.5, -3.25], [36.25, 36.5], [0.25, 0.125], [-0.5, 0.75]]
    np.testing.assert_allclose([out[k] for k in ("lon", "lat", "u", "v")], expected)
    assert list(out["time"].values) == [
        np.datetime64("2021-03-04T06:00"),
        np.datetime64("2021-03-15T18:30"),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_a_table_however_it_is_typed(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "mac_roman",
        "cp437",
        "shift_jis",
    ],
)
def test_a_table_in_any_encoding(read, encoding):
    assert_clean(read(FORMS["units in the header"], encoding))


def test_a_dataframe():
    columns = {
        "Lon": [-3.5, -3.25],
        "Lat": [36.25, 36.5],
        "U (cm/s)": [25, 12.5],
        "V (cm/s)": [-50, 75],
    }
    index = pd.DatetimeIndex(
        ["2021-03-04 07:00", "2021-03-15 19:30"], tz="Europe/Madrid", name="time"
    )
    assert_clean(open_observations(pd.DataFrame(columns, index)))


@pytest.mark.parametrize("fill", ["-999", "-9999.0", "999.9", "NaN", "", "N/A", "1e35", "-99"])
def test_fill_values_are_dropped_and_reported(read, fill):
    with pytest.warns(VelinvWarning, match="2 of 3 .* 1 had no velocity"):
        out = read(CLEAN + f"2021-03-16 00:00,-3,36,{fill},{fill}\n")
    assert_clean(out)
    assert out.attrs["dropped_no_velocity"] == 1


def test_an_ambiguous_date_order_is_not_guessed(read):
    text = CLEAN.replace("2021-03-04", "04/03/2021").replace("2021-03-15", "05/03/2021")
    with pytest.raises(VelinvError, match="date_order"):
        read(text)
    assert read(text, date_order="mdy")["time"].dt.month.values.tolist() == [4, 5]
    assert read(text.replace("time", "time (dd/mm/yyyy)"))["time"].dt.month.values.tolist() == [
        3,
        3,
    ]


def test_to_or_from_is_not_guessed(read):
    text = "lon,lat,speed (knots),{}\n1,2,2,90\n"
    for header in ("direction", "Direction (degrees from north)"):
        with pytest.raises(VelinvError, match="direction_is"):
            read(text.format(header))
    east = 2 * 1852 / 3600
    assert read(text.format("direction"), direction_is="from")["u"].item() == pytest.approx(-east)
    assert read(text.format("direction_to"))["u"].item() == pytest.approx(east)
    assert read(text.format("Direction (deg from)"))["u"].item() == pytest.approx(-east)


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "names its columns"),
        ("lon,lat,u,v\n", "no observations"),
        ("lon,lat,u,v\n1,2,0,5,0,25\n", "more fields"),
        ("lon,lat,u,v\n1,2,fast,0\n", "'fast'"),
        ("lon,lat,u,v\n1,2,35,-20\n", "units='cm/s'"),
        ("lon,lat,u (K),v (K)\n1,2,3,4\n", "do not convert"),
        ("time,u,v\n2020-01-01,1,2\n", "No positions"),
        ("time,lon,lat,u,v\nnoon,1,2,0,0\n", "cannot be read"),
        ("time,lon,lat,a (m/s),b (m/s)\n2020-01-01,1,2,0,0\n", "No velocity"),
    ],
)
def test_a_bad_table_says_why(read, text, words):
    with pytest.raises(VelinvError, match=words):
        read(text)


def test_thousands_follow_the_tables_decimal_mark(read):
    assert read('x,y,u,v\n"1,015",2,0.5,0\n')["x"].item() == 1015
    assert read("x;y;u;v\n1.015;2,125;0,5;0\n")[["x", "y"]].to_dataframe().values.tolist() == [
        [1015, 2.125]
    ]
    with pytest.raises(VelinvError, match="thousands"):
        read("x;y;u;v\n1,015;2;0;0\n")


def test_columns_can_be_named(read):
    text = CLEAN.replace("time,lon,lat,u,v", "Zeit,Länge,Breite,Ost,Nord")
    assert_clean(read(text, "cp1252", time="Zeit", lon="Länge", lat="Breite", u="Ost", v="Nord"))


def test_radials(read):
    out = read("lon,lat,bearing,radial_velocity (cm/s)\n1,2,30,20\n", radial_is="toward")
    assert (out["radial_velocity"].item(), out["bearing"].item()) == pytest.approx((-0.2, 30))


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
def test_a_profile_gives_its_shallowest_good_bin_or_the_depth_asked_for():
    u = np.array([[1, 2, 3], [np.nan, 5, 6], [7, 8, 9]]) / 10
    flags = {
        "pflag": (("time", "bin"), [[0, 0, 0], [0, 0, 0], [1, 1, 0]]),
        "uship": ("time", [5.0] * 3),
    }
    ds = xr.Dataset(
        {"u": (("time", "bin"), u), "v": (("time", "bin"), -u), "depth": ("bin", [10, 20, 30])}
        | flags
    )
    ds = ds.assign_coords(lon=("time", [1.0, 2, 3]), lat=("time", [4.0, 5, 6]))
    np.testing.assert_allclose(open_observations(ds)["u"], [0.1, 0.5, 0.9])
    np.testing.assert_allclose(open_observations(ds, depth=22)["u"], [0.2, 0.5])
    np.testing.assert_allclose(
        open_observations(ds.to_dataframe().reset_index(drop=True))["u"], [0.1, 0.5, 0.9]
    )
    with pytest.raises(VelinvError, match="depth asked for"):
        open_observations(ds, depth=300)


def test_positions_alone_give_velocity_across_the_dateline():
    hours = np.array([0, 1, 3, 4.0])
    tracks = [
        pd.DataFrame(
            {
                "id": name,
                "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h"),
                "lat": 0.0,
                "lon": lon,
            }
        )
        for name, lon in (
            ("a", (179.98 + 0.01 * hours + 180) % 360 - 180),
            ("b", 10 - 0.02 * hours),
        )
    ]
    out = open_observations(pd.concat(tracks).sort_values("time")).sortby("track")
    np.testing.assert_allclose(out["u"], np.repeat([1, -2], 4) * 1113.19 / 3600, rtol=1e-4)
    np.testing.assert_allclose(out["v"], 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
@pytest.mark.parametrize(
    "name, count",
    [
        ("ship_adcp_codas", 2906),
        ("drifter_copernicus", 1021),
        ("mooring_speed_direction", 603),
        ("drifter_positions", 3314),
        ("hf_radar_totals", 3213),
    ],
)
def test_the_shared_instruments(data, name, count):
    out = open_observations(data / f"observations/{name}.nc")
    assert out.sizes == {"point": count}
    assert all(out[k].notnull().all() for k in ("u", "v", "lon", "lat", "time"))
    assert 0.1 < np.hypot(out["u"], out["v"]).median() < 0.4
    assert not {"error", "u_error"} & set(out)


@pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")
def test_the_moorings_direction_is_towards(data):
    path = data / "observations/mooring_speed_direction.nc"
    out = open_observations(path).isel(point=0)
    raw = xr.open_dataset(path).sel(TIME=out["time"].values)
    assert np.degrees(np.arctan2(out["u"], out["v"])) % 360 == pytest.approx(
        raw["HCDT"].item(), abs=1e-3
    )
