"""Dates and durations mean the same in an argument as in a file, or are refused."""

import numpy as np
import pytest
from helpers import waves

from xr_velinv import VelinvError, open_maps
from xr_velinv.inputs.time.timeline import read_timeline
from xr_velinv.inputs.time.written import dates_of, duration_seconds


@pytest.mark.parametrize(
    "text",
    [
        "2021-06-25T06:00Z",
        "2021-06-25 08:00 UTC+2",
        "2021-06-25 08:00 GMT +02:00",
        "2021-06-25 08:00 CEST",
        "25.06.2021 06:00",
        "6/25/2021 06:00",
        "25 June 2021 6:00",
        "20210625_060000",
    ],
)
def test_each_spelling_gives_the_same_time_and_the_same_slice(text):
    assert dates_of(text, "start") == np.datetime64("2021-06-25T06:00")
    ds = waves(24 * 24 + np.arange(4, 12), size=4)
    assert np.ravel(read_timeline(ds, ds["sst"], ("lat", "lon")).select(text)).tolist() == [2]


@pytest.mark.parametrize("text", ["06.07.2021", "2021-06-01 08:00 CST", "08:00", "soon"])
def test_a_time_that_could_be_two_is_refused(text):
    with pytest.raises(VelinvError):
        dates_of(text, "start")


@pytest.mark.parametrize(
    "text", ["1.5h", "1,5h", "1h30min", "90 Minutes", "PT1H30M", "0 days 01:30:00", " 5400 s"]
)
def test_each_spelling_gives_the_same_duration(text):
    assert duration_seconds("step", text) == 5400 == -duration_seconds("step", f"-{text.strip()}")


@pytest.mark.parametrize("text", ["1,500s", "1h30", "1/2h", "1M", "1 500 s", "24", "0h", "1.5.2h"])
def test_a_duration_that_could_be_two_is_refused(text):
    with pytest.raises(VelinvError, match="not a duration"):
        duration_seconds("step", text)


def test_gocis_attribute_gives_the_time_of_an_image(tmp_path):
    for hour, name in enumerate("ab"):
        image = waves([0], size=4).isel(time=0, drop=True)
        stamp = {"observation_start_time": f"20210601_0{hour}1500"}
        image.assign_attrs(stamp).to_netcdf(tmp_path / f"{name}.nc")
    expected = np.array(["2021-06-01T00:15", "2021-06-01T01:15"], "M8[ns]")
    np.testing.assert_array_equal(open_maps(f"{tmp_path}/*.nc")["time"], expected)
