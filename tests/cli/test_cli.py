"""The command line."""

import json
import subprocess
import sys
import time

import manufactured
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_velocity, error

from xr_velinv.cli import main
from xr_velinv.inputs.files.mitgcm import read_namelist
from xr_velinv.outputs.stores.targets import PROGRESS


@pytest.fixture
def folder(plane, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plane.to_netcdf("in.nc")
    return tmp_path


def run(line):
    return main(line.split())


@pytest.mark.slow
def test_demo(folder, capsys, gyre):
    assert run("demo") == 0
    assert "characteristics: error E" in capsys.readouterr().out
    assert error(xr.load_dataset("velinv_demo.nc"), gyre) < 5e-3
    for name in ("velinv_demo.png", "velinv_demo.cloudy.png"):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")


def test_demo_spares_a_file_that_is_not_its_own(folder):
    (folder / "velinv_demo.nc").write_text("mine")
    assert run("demo") == 1
    assert (folder / "velinv_demo.nc").read_text() == "mine"


def test_describe(folder, capsys):
    assert run("describe in.nc") == 0
    assert "time step 60 s" in capsys.readouterr().out


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("when", [None, 0])
def test_invert_is_the_accessors(folder, plane, seeds, output, when):
    seeds.to_dataframe().to_csv("seeds.csv")
    flags = "--mu 50 --seeds seeds.csv --order 6 --source false --plot" + (
        "" if when is None else " --time 0"
    )
    assert run(f"invert in.nc -o {output} {flags}") == 0
    expected = plane.velinv.invert(seeds, 50, order=6, source=False, time=when)
    assert_same_velocity(xr.open_dataset(output), expected, 1e-5)
    assert (folder / "out.png").exists()


def test_several_files_are_joined_in_time(folder, plane):
    for k in range(3):
        plane.isel(time=[k]).to_netcdf(f"part{k}.nc")
    assert run("invert part2.nc part0.nc part1.nc -o out.nc --mu 50 --time=-60..0") == 0
    assert_same_velocity(xr.open_dataset("out.nc"), plane.velinv.invert(mu=50, time=slice(-60, 0)))


def test_a_mitgcm_run_folder(data, folder, bay, capsys):
    (folder / "run").mkdir()
    for file in (data / "mitgcm/bay_mds").iterdir():
        (folder / "run" / file.name).symlink_to(file)
    line = "invert run -o out.nc --tracer S --mu 10 --bathymetry Depth --time 694800"
    assert run(line) == 1
    assert "--delta-t" in capsys.readouterr().err
    (folder / "run" / "data").write_text(" &PARM03\n# deltaT=1200.,\n deltaT = 6.D1,\n &\n")
    assert run(line) == 0
    assert error(xr.open_dataset("out.nc"), bay) < 1e-3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_namelist_however_it_is_saved(tmp_path, encoding):
    (tmp_path / "data").write_text(
        "# 1° grid\r\n &PARM03 DELTAT=60., ! deltaT=5\r\n /", encoding=encoding
    )
    assert read_namelist(tmp_path / "data") == {"deltat": 60}


@pytest.mark.parametrize(
    "line, words",
    [
        ("invert absent.nc -o out.nc", "does not exist"),
        ("invert text.nc -o out.nc", "cannot be read"),
        ("invert in.nc -o out.nc --tracer dye", "names no variable"),
        ("invert in.nc -o out.zarr --mu -3", "mu is negative"),
        ("invert in.nc -o out.zarr --mu nan", "mu is NaN"),
        ("invert in.nc -o out.nc --mu nan", "mu is NaN"),
        ("invert in.nc -o out.nc --seeds text.nc", "names its columns"),
        ("invert in.nc -o nowhere/out.nc", "Create it"),
        ("invert in.nc -o text.nc", "--overwrite"),
        ("invert in.nc -o in.nc --overwrite", "also an input"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(folder, capsys, line, words):
    (folder / "text.nc").write_text("hello")
    assert run(line) == 1
    said = capsys.readouterr().err.strip()
    assert words in said and "\n" not in said
    assert {path.name for path in folder.iterdir()} == {"in.nc", "text.nc"}


def test_overwrite_replaces_a_store_but_no_other_folder(folder):
    assert run("invert in.nc -o out.zarr --mu 50 --time 0") == 0
    assert run("invert in.nc -o out.zarr --mu 40 --time 0") == 1
    assert run("invert in.nc -o out.zarr --mu 40 --time 0 --overwrite") == 0
    assert xr.open_zarr("out.zarr")["mu"] == 40
    (folder / "notes.zarr").mkdir()
    (folder / "notes.zarr" / "thesis.tex").touch()
    assert run("invert in.nc -o notes.zarr --overwrite") == 1
    assert (folder / "notes.zarr" / "thesis.tex").exists()


@pytest.mark.slow
def test_a_killed_run_resumes(folder, capsys):
    ds = manufactured.plane(32, mu=50, slices=100)[["c"]]
    ds["c"] += 1e-4 * np.random.default_rng(0).normal(size=ds["c"].shape)
    ds.to_netcdf("long.nc")
    expected = ds.velinv.invert(mu=50)
    line, progress = "invert long.nc -o out.zarr --quiet --mu 50", folder / "out.zarr" / PROGRESS
    process = subprocess.Popen([sys.executable, "-m", "xr_velinv", *line.split()])
    while process.poll() is None and not (
        progress.exists() and json.loads(progress.read_text())["done"]
    ):
        time.sleep(0.01)
    process.kill()
    process.wait()
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr("out.zarr")
    first = folder / "out.zarr/u/c/0/0/0"
    written = first.stat().st_mtime_ns
    assert run(line + "1") == 1
    assert "other settings" in capsys.readouterr().err
    assert run(line) == 0
    assert first.stat().st_mtime_ns == written
    xr.testing.assert_allclose(xr.open_zarr("out.zarr"), expected, rtol=1e-8, atol=0)
