"""The command line loses nothing, whatever fails, and keeps up with a record that grows."""

import functools
import http.server
import os
import signal
import threading
from pathlib import Path

import fsspec
import manufactured
import numpy as np
import pyproj
import pytest
import xarray as xr

from xr_velinv import VelinvError, VelinvWarning
from xr_velinv.cli import main
from xr_velinv.inputs import limits
from xr_velinv.inputs.files.opening import Reading, open_inputs
from xr_velinv.outputs.stores import batches
from xr_velinv.outputs.stores.locks import locked
from xr_velinv.outputs.stores.targets import Target

QUICK = "--quiet --mu 50 --source no --divergent no --order 4 --knot-spacing 8 --time-window 3"


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Twelve slices in `in.nc`, in a folder whose name is also a pattern."""
    (tmp_path / "run[1]").mkdir()
    monkeypatch.chdir(tmp_path / "run[1]")
    ds = manufactured.plane(24, mu=50, slices=12)[["c"]]
    ds["mask"] = xr.ones_like(ds["c"][0].drop_vars("time"))
    ds.to_netcdf("in.nc")
    return ds


def run(line, source="in.nc"):
    return main(f"invert {source} {line} {QUICK}".split())


def stored(name="out.zarr"):
    return xr.open_zarr(name).compute()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def failing(monkeypatch, owner, name, call, error=KeyboardInterrupt):
    """Make a function fail at one of its calls, and return the list of them."""
    original, calls = getattr(owner, name), []

    def wrapped(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return original(*arguments)

    monkeypatch.setattr(owner, name, wrapped)
    return calls


@pytest.mark.parametrize(
    "source, line, words",
    [
        ("project.zarr/sst", "-o project.zarr --overwrite", "holds one"),
        ("link/sst", "-o ./project.zarr/ --overwrite", "holds one"),
        ("in.nc", "-o r.tif --plot r.tif", "would replace the result"),
        ("in.nc", "-o out.nc --plot x.pgn", "no known ending"),
        ("in.nc", "-o . --overwrite", "holds one"),
        ("in.nc", "-o out.nc --append", "zarr"),
        ("in.nc", "-o project.zarr --append", "does not record"),
    ],
)
def test_what_would_destroy_something_is_refused_first(record, capsys, source, line, words):
    record.to_zarr("project.zarr", group="sst", consolidated=False)
    os.symlink("project.zarr", "link")
    before = contents(".")
    assert run(line, source) == 1
    said = capsys.readouterr().err.strip()
    assert words in said and "\n" not in said
    assert contents(".") == before


@pytest.mark.parametrize("output", ["out.zarr", "out.nc"])
def test_a_second_run_is_refused_and_a_dead_ones_lock_is_not(record, capsys, output):
    with locked(Target.of(output)):
        assert run(f"-o {output} --time 0") == 1
    assert "Another run" in capsys.readouterr().err
    Path(f"{output}.velinv-flock").touch()
    assert run(f"-o {output} --time 0") == 0
    assert sorted(os.listdir()) == ["in.nc", output]


def test_a_store_in_the_cloud_is_locked_replaced_and_extended(record, capsys):
    url = "memory://bucket/out.zarr"
    with locked(Target.of(url)):
        assert run(f"-o {url}") == 1
    for flags in ("--time=-60..0", "--time=-60..60 --overwrite", "--time=-60..120 --append"):
        assert run(f"-o {url} {flags}") == 0
    assert "1 of 4 slices" in capsys.readouterr().out
    assert stored(url)["u"].notnull().all()
    assert fsspec.filesystem("memory").ls("bucket", detail=False) == ["/bucket/out.zarr"]


def test_overwrite_keeps_the_old_result_until_the_new_is_whole(record, monkeypatch, capsys):
    assert run("-o out.zarr --time 0") == 0
    before = contents("out.zarr")
    calls = failing(monkeypatch, batches, "compute", 2)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    assert run("-o out.zarr --overwrite") == 130
    assert contents("out.zarr") == before
    assert run("-o out.zarr --overwrite") == 0
    assert calls[2][1] == calls[1][1]  # It went on from the batch that failed.
    assert stored().sizes["time"] == 12 and sorted(os.listdir()) == ["in.nc", "out.zarr"]


@pytest.mark.parametrize("name", ["mask", "c"])
def test_resuming_refuses_changed_data(record, monkeypatch, capsys, name):
    failing(monkeypatch, batches, "compute", 2)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    assert run("-o out.zarr") == 130
    assert not Path("out.zarr/zarr.json").exists()
    record[name][(5,) * record[name].ndim] = 0
    record.to_netcdf("changed.nc")
    assert run("-o out.zarr", "changed.nc") == 1
    assert "other settings or inputs" in capsys.readouterr().err


def test_a_chunk_that_is_lost_never_reads_as_good(record):
    assert run("-o out.zarr --time 0 60") == 0
    for key in ("flag/c/1/0/0", "status/c/1"):
        os.remove(f"out.zarr/{key}")
    assert (stored()["flag"][1] != 0).all() and stored()["status"].values.tolist() == [0, 2]


@pytest.mark.slow
def test_append_equals_a_clean_run_and_survives_a_stop_at_each_step(record, monkeypatch, capsys):
    record.isel(time=slice(9)).to_netcdf("early.nc")
    assert run("-o out.zarr --append", "early.nc") == 0
    early = stored()
    for owner, name, call in ((batches, "compute", 1), (Target, "copy_to", 30)):
        with monkeypatch.context() as patch:
            failing(patch, owner, name, call)
            assert run("-o out.zarr --append") == 130
        xr.testing.assert_identical(stored(), early)
    assert run("-o out.zarr --append") == 0
    assert "4 of 12 slices" in capsys.readouterr().out
    assert run("-o clean.zarr") == 0
    xr.testing.assert_allclose(stored(), stored("clean.zarr"), rtol=1e-10, atol=0)
    os.rename("out.zarr", "out.zarr.velinv-new")  # As if stopped between the two renames.
    assert run("-o out.zarr --append") == 0
    assert "up to date" in capsys.readouterr().out
    assert run("-o out.zarr --append", "early.nc") == 1
    assert run("-o out.zarr --append --smooth 3") == 1
    xr.testing.assert_allclose(stored(), stored("clean.zarr"), rtol=1e-10, atol=0)


def test_sigterm_cleans_up(record, monkeypatch):
    monkeypatch.setattr(batches, "compute", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert run("-o out.nc") == 143
    assert os.listdir() == ["in.nc"]


def test_a_damaged_chunk_and_a_failed_write_get_one_line(record, monkeypatch, capsys):
    record.chunk(time=1).to_zarr("in.zarr", consolidated=False)
    Path("in.zarr/c/c/6/0/0").write_bytes(b"rubbish")
    assert run("-o out.nc", "in.zarr") == 1
    failing(monkeypatch, Target, "write", 3, OSError(28, "No space left on device"))
    assert run("-o out.zarr --time 0") == 1
    damaged, full = capsys.readouterr().err.splitlines()
    assert "damaged" in damaged and "could not be written" in full
    assert run("-o out.zarr --time 0") == 0


def daily(ds, change=lambda part: part):
    for k in range(4):
        part = ds.isel(time=[k])
        (change(part) if k == 2 else part).to_netcdf(f"day{k}.nc")
    return open_inputs(["day*.nc"])


def test_a_file_with_an_extra_variable_stays_in_the_series(record):
    with pytest.warns(VelinvWarning, match="'wind' is left out"):
        ds = daily(record, lambda part: part.assign(wind=part["c"]))
    xr.testing.assert_equal(ds, record.isel(time=slice(4)))


def test_kelvin_and_celsius_are_joined_rightly(record):
    record["c"].attrs["units"] = "degC"
    ds = daily(record, lambda part: part.assign(c=(part["c"] + 273.15).assign_attrs(units="K")))
    np.testing.assert_allclose(ds["c"], record["c"][:4])


def test_files_on_different_planes_are_refused(record):
    with pytest.raises(VelinvError, match="'x' differs"):
        daily(record, lambda part: part.assign_coords(x=part["x"] + 500))


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_truncated_netcdf3_file(record, kind, unlimited):
    record.to_netcdf("cut.nc", format=f"NETCDF3_{kind}", engine="netcdf4", unlimited_dims=unlimited)
    assert open_inputs(["cut.nc"]).sizes["time"] == 12
    os.truncate("cut.nc", os.path.getsize("cut.nc") - 8)
    with pytest.raises(VelinvError, match="cut short"):
        open_inputs(["cut.nc"])
    if unlimited:
        assert open_inputs(["cut.nc"], Reading(growing=True)).sizes["time"] == 11


def test_netcdf_at_a_url(record, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=os.getcwd())
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ds = open_inputs([f"http://127.0.0.1:{server.server_port}/in.nc?c[(0):(1)]"])
        server.shutdown()
    xr.testing.assert_equal(ds.compute(), record)


def test_an_opendap_server_that_fails_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with pytest.raises(VelinvError, match="Check the address"):
            open_inputs([f"dap4://127.0.0.1:{server.server_port}/absent.nc"])
        server.shutdown()


def write_mds(name, values, fields=(), tiles=2):
    """(record, y, x) as MITgcm writes it, in tiles along x."""
    records, rows, columns = values.shape
    for k, part in enumerate(np.split(values, tiles, axis=2)):
        stem, width = Path("mds", f"{name}.{k + 1:03}.001"), columns // tiles
        listed = " ".join(f"'{field:8}'" for field in fields)
        Path(f"{stem}.meta").write_text(
            f" nDims = [ 2 ];\n dimList = [\n {columns}, {k * width + 1}, {(k + 1) * width},\n"
            f" {rows}, 1, {rows}\n ];\n"
            f" dataprec = [ 'float64' ];\n nrecords = [ {records} ];\n"
            + f" fldList = {{\n {listed}\n }};\n"
            * bool(fields)
        )
        part.astype(">f8").tofile(f"{stem}.data")


def test_an_untidy_mitgcm_folder_of_tiles_that_is_still_growing(record):
    os.mkdir("mds")
    Path("mds/data").write_text(
        " &PARM03\n deltaT=60.,\n &\n &PARM04\n usingCartesianGrid=.TRUE.,\n delX=24*4.E3,\n &\n"
    )
    for name, values in zip(("XC", "YC"), np.meshgrid(record["x"], record["y"]), strict=True):
        write_mds(name, values[None])
    c = record["c"].values
    for step in range(4):
        write_mds(f"surf.{2 * step:010}", np.array([0 * c[step], c[step]]), ["ETAN", "THETA"])
    write_mds("PH.0000000002", c[:1])
    write_mds("pickup.0000000003", c[:5])
    os.truncate("mds/surf.0000000006.002.001.data", 100)
    with pytest.warns(VelinvWarning, match="left for next time"):
        ds = open_inputs(["mds"], Reading(needed=["THETA"]))
    np.testing.assert_array_equal(ds["THETA"], c[:3])
    np.testing.assert_array_equal(ds["time"], [0, 120, 240])
    assert "Cartesian" in ds.velinv.describe("THETA").rows["positions"]


def test_mnc_files_whose_cartesian_grid_is_labelled_in_degrees(record):
    state = record[["c"]].rename(c="Temp", x="X", y="Y", time="T")
    x, y = np.meshgrid(state["X"], state["Y"])
    grid = {
        "XC": (("Y", "X"), x, {"units": "degree_east"}),
        "YC": (("Y", "X"), y, {"units": "degree_north"}),
    }
    state.to_netcdf("state.nc")
    xr.Dataset(grid, {k: state[k] for k in "XY"}).to_netcdf("grid.nc")
    rows = open_inputs(["state.nc", "grid.nc"]).velinv.describe().rows
    assert "Cartesian" in rows["positions"] and "12 slices" in rows["time"]


def test_an_oversized_projected_grid_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.delattr(pyproj, "Transformer")
    coords = {k: (k, 30.0 * np.arange(8200), {"units": "m"}) for k in "yx"}
    ds = xr.Dataset({"c": (("y", "x"), np.broadcast_to(0.0, (8200, 8200)))}, coords).expand_dims(
        time=np.arange(2).astype("m8[h]")
    )
    with pytest.raises(VelinvError, match="past the limit"):
        ds.assign(crs=((), 0, pyproj.CRS(32632).to_cf())).velinv.invert()


@pytest.mark.parametrize(
    "own, files",
    [
        (
            "0::/job/step",
            {"job/memory.max": 9000, "job/memory.current": 8000, "job/step/memory.max": "max"},
        ),
        (
            "4:memory:/slurm",
            {
                "memory/slurm/memory.limit_in_bytes": 3000,
                "memory/slurm/memory.usage_in_bytes": 2000,
            },
        ),
    ],
)
def test_memory_is_what_is_left_in_any_enclosing_cgroup(tmp_path, monkeypatch, own, files):
    for name, value in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.available_memory() == 1000


def test_memory_counts_slurm_and_the_threads(record, monkeypatch):
    import dask

    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert limits.available_memory() == 0
    monkeypatch.setattr(limits, "available_memory", lambda: 1e6)
    with dask.config.set(num_workers=1):
        assert record.chunk().velinv.invert()["u"].chunks
    with dask.config.set(num_workers=8), pytest.raises(VelinvError, match="8 threads"):
        record.chunk().velinv.invert()


def test_a_film_from_the_command_line(record):
    from PIL import Image

    assert run("-o out.nc --time=-60..60 --animate") == 0
    assert Image.open("out.gif").n_frames == 3


def diagnostics(streams, namelist="deltaTmom=60.,"):
    """A run whose THETA is its own time, from {prefix: [(step, the header's times), ...]}."""
    os.mkdir("mds")
    Path("mds/data").write_text(
        f" &PARM03\n {namelist}\n &\n &PARM04\n usingCartesianGrid=.TRUE.,\n &\n"
    )
    for name, values in zip(("XC", "YC"), np.meshgrid(*[1e3 * np.arange(6)] * 2), strict=True):
        write_mds(name, values[None], tiles=1)
    for prefix, dumps in streams.items():
        for step, times in dumps:
            write_mds(
                f"{prefix}.{step:010}",
                np.full((1, 6, 6), np.mean(times or 60 * step)),
                ["THETA"],
                1,
            )
            with open(f"mds/{prefix}.{step:010}.001.001.meta", "a") as meta:
                meta.write(f" timeInterval = [ {' '.join(map(str, times))} ];\n" * bool(times))


def test_snapshots_and_means_are_never_one_series(record):
    means = [(k, (60 * k - 120, 60 * k)) for k in (2, 4, 6, 8)]
    diagnostics({"snap": [(k, (60 * k,)) for k in (1, 3, 4)], "mean": means})
    with pytest.warns(VelinvWarning, match="from the files snap.*not from mean"):
        snapshots = open_inputs(["mds"])
    for ds, times in (
        (snapshots, [60, 180, 240]),
        (open_inputs(["mds"], Reading(stream="mean")), [60, 180, 300, 420]),
    ):
        assert ds["time"].values.tolist() == ds["THETA"][:, 0, 0].values.tolist() == times


def test_headers_overrule_a_namelist_that_was_edited_for_a_restart(record):
    diagnostics({"snap": [(1, (30,)), (2, (60,)), (3, (120,))]})
    with pytest.warns(VelinvWarning, match="30, 60 s.*60 s"):
        assert open_inputs(["mds"])["time"].values.tolist() == [30, 60, 120]


def test_the_clock_falls_back_on_the_momentums_step(record):
    diagnostics({"snap": [(1, ()), (3, ())]})
    assert open_inputs(["mds"])["time"].values.tolist() == [60, 180]


def test_page_cache_is_memory_that_is_left(tmp_path, monkeypatch):
    stat = "active_file 500\ninactive_file 300\nfile_dirty 100"
    for name, value in {"max": 1000, "current": 990, "stat": stat}.items():
        (tmp_path / f"memory.{name}").write_text(f"{value}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert limits.available_memory() == 710


def test_a_window_is_solved_once_however_the_batches_fall(record, monkeypatch):
    from xr_velinv.numerics.variational import solve

    days = np.datetime64("2021-06-01", "ns") + np.arange(24).astype("m8[D]")
    xr.concat([record["c"], record["c"] + 1e-3], "time").assign_coords(time=days).to_netcdf(
        "long.nc"
    )
    calls = failing(monkeypatch, solve, "study", 0)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    assert main("invert long.nc -o out.zarr --ocean-prior --fill".split()) == 0
    assert len(calls) == 4 and stored()["c"].notnull().all()
