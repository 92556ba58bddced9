"""Appending loses nothing, in the cloud or in icechunk, wherever a run is stopped."""

import errno
import fcntl
import json
import shutil
import time
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import Mock

import fsspec
import manufactured
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import STORED, stopped_at_every_write

from xr_velinv import VelinvError
from xr_velinv.cli import main
from xr_velinv.outputs.stores import locks, zarr_store
from xr_velinv.outputs.stores.targets import Target

QUICK = "--quiet --mu 50 --source no --divergent no --order 4 --knot-spacing 8 --time-window 2"


@pytest.fixture(autouse=True)
def records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = manufactured.plane(24, mu=50, slices=9)[["c"]]
    for count in (2, 3, 7, 8, 9):
        ds.isel(time=slice(count)).to_netcdf(f"{count}.nc")
    yield
    fsspec.filesystem("memory").store.clear()


def append(count, output, flag="--append"):
    return main(f"invert {count}.nc -o {output} {flag} {QUICK}".split())


def without_flock(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(errno.ENOSYS, "Not implemented")))


def stored(name):
    return xr.open_zarr(name).compute()


@pytest.mark.slow
def test_a_reader_sees_a_whole_result_wherever_an_append_stops(monkeypatch):
    url = "memory://stopped/v.zarr"
    assert stopped_at_every_write(monkeypatch, url, lambda count: append(count, url), 12) > 40


@pytest.mark.slow
def test_an_append_in_the_cloud_writes_only_what_changed(monkeypatch):
    url, written, write = "memory://small/v.zarr", [], Target.write
    assert append(7, url) == 0
    monkeypatch.setattr(
        Target, "write", lambda to, content: (written.append(to.path), write(to, content))
    )
    monkeypatch.setattr(Target, "copy_to", lambda source, to: to.write(source.read()))
    for count, most in ((8, 2), (9, 3)):
        written.clear()
        assert append(count, url) == 0
        assert len([path for path in written if "/u/" in path and ".json" not in path]) == most
    assert append(9, "clean.zarr") == 0
    xr.testing.assert_identical(stored(url), stored("clean.zarr"))
    assert append(3, url, "--overwrite") == 0 and stored(url).sizes["time"] == 3
    assert len([key for key in Target.of(url).keys() if key.startswith("u/")]) == 4


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("output", ["v.zarr", "memory://own/v.zarr"])
def test_what_a_user_added_is_kept_and_a_lost_chunk_is_solved_again(output, capsys):
    assert append(2, output) == 0
    added = xr.Dataset({"notes": ("note", [1.0, 2.0]), "score": ("time", [3.0, 4.0])})
    added.assign_attrs(stored(output).attrs, cruise="A").to_zarr(
        output,
        mode="a",
        encoding={"score": {"fill_value": np.nan}},  # Older xarrays write 0.
    )
    target = Target.of(output)
    target.files.rm_file((target / "u/c/0/0/0").path)
    assert append(2, output) == 0 and stored(output)["u"].notnull().all()
    assert append(3, output) == 0
    found = stored(output)
    np.testing.assert_array_equal(found["score"], [3, 4, np.nan])
    assert found["notes"].values.tolist() == [1, 2] and found.attrs["cruise"] == "A"


def test_a_store_of_version_two_opens_and_is_left_whole_by_an_append(capsys):
    shutil.unpack_archive(STORED / "appendable_1.zip", "old.zarr")
    before = stored("old.zarr")
    assert before["u"].notnull().all()
    assert append(3, "old.zarr") == 1 and "It still opens" in capsys.readouterr().err
    xr.testing.assert_identical(stored("old.zarr"), before)


def test_a_store_of_version_three_is_scrubbed_and_extended_without_its_old_images(capsys):
    shutil.unpack_archive(STORED / "appendable_3.zip", "old.zarr")
    before, ledger = stored("old.zarr"), Path("old.zarr/status/velinv-sources.json")
    assert "/data/ann/" in ledger.read_text()
    xr.load_dataset("8.nc").isel(time=slice(4, None)).to_netcdf("late.nc")
    assert main(f"invert late.nc -o old.zarr --append {QUICK} --mu 40".split()) == 1
    assert "mu was 50 and is 40" in capsys.readouterr().err
    assert "/data/ann/" not in ledger.read_text()
    assert append("late", "old.zarr") == 0
    after = stored("old.zarr")
    assert after.sizes["time"] == 8 and after["u"].notnull().all()
    for name in before.data_vars:
        np.testing.assert_array_equal(after[name][:4], before[name][:4])


@pytest.mark.slow
def test_an_icechunk_repository_gets_one_commit_for_each_run(capsys):
    import icechunk

    for count, flag, status in ((7, "", 0), (8, "", 1), (8, "--append", 0), (8, "--append", 0)):
        assert append(count, "v.icechunk", flag) == status
    repository = icechunk.Repository.open(icechunk.local_filesystem_storage("v.icechunk"))
    last, first, _ = repository.ancestry(branch="main")
    assert "2 of 8" in last.message and append(8, "clean.zarr") == 0
    now, then = (
        xr.open_zarr(repository.readonly_session(snapshot_id=each.id).store, consolidated=False)
        for each in (last, first)
    )
    xr.testing.assert_identical(now.compute(), stored("clean.zarr"))
    assert then.sizes["time"] == 7


def test_without_flock_a_live_lease_holds_and_a_dead_one_lapses(monkeypatch):
    without_flock(monkeypatch)
    lease = Path("v.zarr.velinv-lock")
    lease.write_text(json.dumps({"host": "other", "pid": 1, "until": time.time() + 30}))
    with pytest.raises(VelinvError, match="Another run"), locks.locked(Target.of("v.zarr")):
        pass
    lease.write_text(json.dumps({"host": "other", "pid": 1, "until": time.time() - 1}))
    assert append(2, "v.zarr") == 0 and not lease.exists()


def test_of_two_runs_that_find_a_lapsed_lease_only_one_takes_it(monkeypatch):
    without_flock(monkeypatch)
    lease, create = Path("v.zarr.velinv-lock"), Target.create
    lease.write_text(json.dumps({"host": "other", "pid": 1, "until": 0}))
    rival = json.dumps({"host": "rival", "pid": 1, "until": time.time() + 30})
    monkeypatch.setattr(Target, "create", lambda *given: (lease.write_text(rival), create(*given)))
    with pytest.raises(VelinvError, match="Another run"), locks.locked(Target.of("v.zarr")):
        pass
    assert lease.read_text() == rival


def test_a_repository_grows_after_its_history_expires():
    import icechunk

    assert append(2, "v.icechunk") == 0
    repository = icechunk.Repository.open(icechunk.local_filesystem_storage("v.icechunk"))
    session = repository.writable_session("main")
    zarr.open_group(session.store).attrs["license"] = "CC-BY-4.0"
    session.commit("Add the licence")
    repository.expire_snapshots(datetime.now(UTC))
    assert append(3, "v.icechunk") == 0


def test_a_long_record_goes_on_without_a_folder_for_each_chunk(monkeypatch):
    monkeypatch.setattr(zarr_store, "_LONG_RECORD", 2)
    assert all(append(count, "v.zarr") == 0 for count in (3, 7, 8, 8))
    assert sorted(Target.of("v.zarr/u").keys()) == [*(f"{k}.0.0" for k in range(8)), "zarr.json"]
    assert append(8, "clean.zarr") == 0
    for consolidated in (True, False):
        with xr.open_zarr("v.zarr", consolidated=consolidated) as long:
            np.testing.assert_array_equal(long["u"], stored("clean.zarr")["u"])
    xr.testing.assert_identical(stored("v.zarr"), stored("clean.zarr"))
