"""A daily job keeps going: old files are deleted, late ones come, and the store keeps its grid."""

import os
import re
from glob import glob

import numpy as np
import pytest
import xarray as xr
from helpers import swath, waves

from xr_velinv.cli import main
from xr_velinv.inputs.files import opening

# Each slice rests on three images and is solved at once, so that a long record costs little.
QUICK = "--quiet --mu 0 --source no --divergent no --warp no --order 4 --time-degree 1"
QUICK += " --knot-spacing 4 --time-window 3"
RECORD = waves(np.arange(12) / 4, size=10, noise=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arrive(*numbers, ds=RECORD):
    for k in numbers:
        ds.isel(time=[k]).to_netcdf(f"{k:02}.nc")


def append(output="v.zarr", flags=QUICK):
    return main(f"invert *.nc -o {output} --append {flags}".split())


def stored(name="v.zarr"):
    return opening.open_inputs(name).compute()


@pytest.fixture
def opened(monkeypatch):
    """The names of the input files that are opened."""
    names, real = [], opening.open_file
    monkeypatch.setattr(
        opening, "open_file", lambda path, *more: (names.append(path[-5:]), real(path, *more))[1]
    )
    return names


@pytest.mark.parametrize("output", ["v.zarr", "v.icechunk"])
def test_a_rolling_folder_gives_the_store_of_a_whole_one(output):
    arrive(*range(8))
    assert append(output) == 0
    for k in (8, 9):
        for old in sorted(glob("*.nc"))[:-4]:
            os.remove(old)
        arrive(k)
        assert append(output) == 0
    arrive(*range(10))
    assert append("whole.zarr") == 0
    xr.testing.assert_equal(stored(output), stored("whole.zarr"))


@pytest.mark.slow
def test_a_rolling_folder_keeps_long_windows_members_and_a_forecast():
    ds, flags = (
        waves(24 * np.arange(20), size=10),
        "--quiet --ocean-prior --members 2 --every 24h --forecast 48h",
    )
    arrive(*range(19), ds=ds)
    assert append(flags=flags) == 0
    before = stored()
    for k in range(4):
        os.remove(f"{k:02}.nc")
    arrive(19, ds=ds)
    assert append(flags=flags) == 0
    arrive(*range(4), ds=ds)
    assert append("whole.zarr", flags) == 0
    xr.testing.assert_equal(stored().isel(time=slice(5)), before.isel(time=slice(5)))
    xr.testing.assert_allclose(stored(), stored("whole.zarr"))


@pytest.mark.slow
def test_old_files_stay_closed_unless_one_is_revised(opened, capsys):
    hourly = waves(np.arange(12), size=10, noise=0)
    arrive(*range(11), ds=hourly)
    assert append() == 0
    arrive(11, ds=hourly)
    opened.clear()
    assert append() == 0 and "2 of 12" in capsys.readouterr().out
    assert [name for name in opened if name.endswith(".nc")] == ["08.nc", "09.nc", "10.nc", "11.nc"]
    arrive(2, ds=hourly.assign(sst=hourly["sst"].roll(lon=1)))
    assert append() == 0 and append("whole.zarr") == 0
    xr.testing.assert_identical(stored(), stored("whole.zarr"))


@pytest.mark.slow
def test_a_lost_chunk_whose_images_are_gone_is_refused_and_nothing_changes(capsys):
    arrive(*range(8))
    assert append() == 0
    for name in ("00.nc", "01.nc", "v.zarr/u/c/0/0/0"):
        os.remove(name)
    arrive(8)
    assert append() == 1 and "Put them back" in capsys.readouterr().err
    assert stored().sizes["time"] == 8


def test_a_folder_that_is_too_short_is_told_and_an_input_that_ends_early_is_refused(capsys):
    arrive(*range(6))
    assert append() == 0
    before = stored()
    os.remove("05.nc")
    assert append() == 1 and "would lose it" in capsys.readouterr().err
    for name in glob("*.nc"):
        os.remove(name)
    arrive(6)
    assert append() == 0 and "two weeks" in capsys.readouterr().err
    xr.testing.assert_equal(stored().isel(time=slice(6)), before)


@pytest.mark.slow
def test_a_file_in_other_units_that_sorts_first_joins_the_stores_scale():
    arrive(*range(6))
    assert append(flags=f"{QUICK} --fill") == 0
    RECORD.isel(time=[6]).assign(
        sst=(RECORD["sst"][[6]] + 273.15).assign_attrs(units="K")
    ).to_netcdf("-.nc")
    assert append(flags=f"{QUICK} --fill") == 0
    assert stored()["sst"].attrs["units"] == "degC" and abs(stored()["sst"] - 18).max() < 5


@pytest.mark.parametrize("region", ["", "--region 17.85 18.15 34.87 35.13"])
@pytest.mark.slow
def test_swaths_keep_the_stores_grid_and_a_late_granule_joins_its_pass(region, capsys):
    flags, last = f"{QUICK} {region}", swath(3)
    for hour in range(3):
        swath(hour).to_netcdf(f"npp_{hour}.nc")
    second = last.isel(nj=slice(10, None))
    second.assign_coords(time=last["time"] + np.timedelta64(10, "m")).to_netcdf("npp_3b.nc")
    assert append(flags=flags) == 0
    grid = stored()["lon"]
    last.isel(nj=slice(10)).to_netcdf("npp_3a.nc")
    swath(4, pixel=2300).assign_attrs(platform="N20").to_netcdf("n20_4.nc")
    assert append(flags=flags) == 0, capsys.readouterr().err
    xr.testing.assert_identical(stored()["lon"], grid)
    assert (stored()["time"].diff("time") == np.timedelta64(1, "h")).all() and stored().sizes[
        "time"
    ] == 5


@pytest.mark.slow
def test_one_more_uneven_pass_costs_the_last_windows_alone(capsys):
    ds = waves(np.cumsum(np.random.default_rng(1).uniform(14, 34, 30)), size=10)
    arrive(*range(29), ds=ds)
    assert append(flags="--quiet --ocean-prior") == 0
    arrive(29, ds=ds)
    assert append(flags="--quiet --ocean-prior") == 0
    assert int(re.search(r"(\d+) of 30", capsys.readouterr().out)[1]) <= 14


def test_an_append_replaces_its_own_picture_and_no_other(capsys):
    arrive(*range(4))
    for _ in range(2):
        assert append(flags=f"{QUICK} --plot") == 0
    with open("v.png", "ab") as file:
        file.write(b"my notes")
    assert append(flags=f"{QUICK} --plot") == 1 and "Move it" in capsys.readouterr().err
