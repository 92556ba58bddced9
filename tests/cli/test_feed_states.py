"""Whatever a feed does, an append loses no slice and keeps no answer that its images refute."""

import contextlib
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import waves
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from xr_velinv.cli import main
from xr_velinv.numerics.problem import Status

QUICK = "--quiet --mu 0 --source no --divergent no --warp no --order 4 --time-degree 1"
QUICK += " --knot-spacing 4 --time-window 3"
RECORD = waves(np.arange(60) / 4, size=10, noise=0)  # Every 15 minutes.


class Feed(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = contextlib.ExitStack()
        self.stack.enter_context(
            contextlib.chdir(self.stack.enter_context(tempfile.TemporaryDirectory()))
        )
        self.present, self.gone, self.newest, self.store = set(), set(), 2, None

    def teardown(self):
        self.stack.close()

    def write(self, k, offset=0.0):
        (RECORD.isel(time=[k]) + offset).to_netcdf(f"{k:02}.nc")
        self.present.add(k)

    @initialize(flags=st.sampled_from(["", "--every 30min", "--every 30min --forecast 1h"]))
    def begin(self, flags):
        self.flags = flags
        self.arrive(4)

    @rule(count=st.integers(1, 3))
    def arrive(self, count):
        for _ in range(count):
            self.newest += 2
            self.write(self.newest)
        self.append(self.flags, must=True)

    @rule(where=st.floats(0, 1))
    def arrive_late(self, where):
        k = 1 + 2 * int(where * (self.newest // 2 - 1))
        if k not in self.gone:
            self.write(k)
        self.append(self.flags, must=True)

    @rule(where=st.floats(0, 0.99))
    def revise(self, where):
        self.write(sorted(self.present)[int(where * len(self.present))], 1e-3)
        self.append(self.flags, must=True)

    @precondition(lambda self: len(self.present) > 3)
    @rule(keep=st.integers(2, 4))
    def delete(self, keep):
        for k in sorted(self.present)[:-keep]:
            os.remove(f"{k:02}.nc")
            self.present.remove(k)
            self.gone.add(k)

    @rule(flags=st.sampled_from(["--every 15min", "--every 1h", "--fill", ""]))
    def change_options(self, flags):
        if self.append(flags, must=False):
            self.flags = flags

    def append(self, flags, must):
        Path("v.zarr/README.md").write_text("mine") if self.store is not None else None
        with contextlib.redirect_stderr(said := io.StringIO()):
            status = main(f"invert *.nc -o v.zarr --append {QUICK} {flags}".split())
        assert status == 0 or not must, said.getvalue()
        before, self.store = self.store, xr.open_zarr("v.zarr").compute()
        if before is None:
            return True
        assert Path("v.zarr/README.md").read_text() == "mine"
        if status:
            xr.testing.assert_identical(self.store, before)
            return False
        after, ahead = self.store, int(Status.FORECAST)
        assert np.isin(before["time"], after["time"]).all() and after["u"].notnull().all()
        assert abs(after["u"].median(["lat", "lon"]) - 0.25).max() < 0.2
        final = before["time"][before["status"] & ahead == 0]
        final = final[np.isin(final, RECORD["time"][sorted(self.gone)])]
        np.testing.assert_array_equal(after["u"].sel(time=final), before["u"].sel(time=final))
        assert not (after["status"].sel(time=slice(RECORD["time"][self.newest])) & ahead).any()
        return True


@pytest.mark.slow
def test_no_history_of_a_feed_loses_a_slice():
    run_state_machine_as_test(Feed, settings=settings(max_examples=12, stateful_step_count=7))
