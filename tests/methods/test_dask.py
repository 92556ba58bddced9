"""Lazy in, lazy out, on every scheduler."""

import pickle
import threading

import dask
import dask.array as da
import manufactured
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

from xr_velinv.blas import one_blas_thread

CALLS = {
    "invert": lambda ds, seeds: ds.velinv.invert(seeds),
    "gridded": lambda ds, seeds: ds.velinv.invert(seeds, 50, method="characteristics"),
    "characteristics": lambda ds, seeds: ds.velinv.characteristics(seeds, 50),
    "cross_validate": lambda ds, seeds: ds.velinv.cross_validate(seeds, 50, folds=2, time=[0.0]),
    "derivatives": lambda ds, seeds: ds.velinv.derivatives(smooth=3),
    "smooth": lambda ds, seeds: ds.velinv.smooth(space=3, time=3),
    "add_noise": lambda ds, seeds: ds.velinv.add_noise(amplitude=0.1, seed=1),
    "subsample": lambda ds, seeds: ds.velinv.subsample(3),
    "seed_curve": lambda ds, seeds: ds.velinv.seed_curve(seeds),
    "score": lambda ds, seeds: ds.velinv.invert(mu=50).velinv.score(ds),
}


def series(slices=7):
    ds = manufactured.plane(32, mu=50, slices=slices)[["c", "u", "v"]]
    return ds.assign(c=ds["c"] + 1e-4 * np.random.default_rng(0).normal(size=ds["c"].shape))


def watched(ds, reads):
    def note(block, block_id=None):
        reads.append(block_id[0])
        return block

    chunked = ds["c"].chunk(time=1)
    return ds.assign(c=chunked.copy(data=chunked.data.map_blocks(note, meta=chunked.data._meta)))


@pytest.mark.parametrize("call", CALLS)
def test_any_chunking_gives_the_eager_answer(seeds, call):
    ds, reads = series(), []
    expected = CALLS[call](ds, seeds)
    lazy = CALLS[call](watched(ds, reads).chunk(x=11, y=20, time=3), seeds)
    assert reads == []
    assert dask.is_dask_collection(lazy) and not dask.is_dask_collection(expected)
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), expected, rtol=1e-8, atol=0)


def test_a_slice_reads_its_own_window_alone():
    reads = []
    watched(series(31), reads).velinv.invert(mu=50, time_window=3).isel(time=4).compute()
    assert sorted(reads) == [3, 4, 5]
    reads.clear()
    watched(series(200), reads).velinv.invert(mu=50).isel(time=4).compute()
    assert sorted(reads) == list(range(49))


def test_the_order_of_tasks_does_not_matter():
    ds = series()
    expected, lazy = ds.velinv.invert(mu=50), ds.chunk().velinv.invert(mu=50)
    for k in (6, 0, 4):
        xr.testing.assert_allclose(
            lazy.isel(time=k).compute(), expected.isel(time=k), rtol=1e-8, atol=0
        )


def test_a_slice_unlike_its_reference_refits_the_prior():
    ds = manufactured.plane(highest=4).isel(time=1, drop=True)
    speed = xr.DataArray([5.0, 0.5, 0.5], coords={"time": ("time", [0, 1, 2], {"units": "days"})})
    noise = ds["rate"].std().item() * np.random.default_rng(0).normal(size=(3, 48, 48))
    ds = ds.assign(
        c=ds["c"] + 0 * speed, rate=speed * ds["rate"] + noise, u=speed * ds["u"], v=speed * ds["v"]
    )
    shared, alone = (ds.velinv.invert(mu=0, tracer="c", tendency="rate", time=t) for t in (None, 0))
    assert shared.velinv.score(ds)["E"][0] < 1.2 * alone.velinv.score(ds)["E"]


def test_members_are_solved_apart():
    ds = series(3)
    both = xr.concat(
        [ds, ds.assign(c=ds["c"].copy(data=ds["c"].values[::-1]))], "member", data_vars=["c"]
    )
    out = both.chunk(member=1).velinv.invert(mu=0, time=0)
    assert out["u"].chunks[0] == (1, 1)
    np.testing.assert_allclose(out["u"][0], -out["u"][1], atol=1e-5)


def test_the_graph_grows_linearly_and_holds_the_grid_once(bay):
    def size(count):
        ds = bay.drop_dims("time").assign_coords(time=("time", np.arange(count), {"units": "s"}))
        ds["T"] = ("time", "YC", "XC"), da.zeros((count, 128, 160), chunks=(1, -1, -1))
        graph = dict(ds.velinv.invert(mu=10)["u"].data.dask)
        return len(graph), len(pickle.dumps(graph))

    (few, small), (many, large) = size(100), size(1000)
    assert many <= 10.1 * few
    assert (large - small) / 900 < 2000


def test_blas_keeps_to_one_thread_while_any_task_runs():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, leave, seen = threading.Event(), threading.Event(), []

    def task():
        with one_blas_thread():
            entered.set()
            leave.wait()
            seen.append(counts())

    with one_blas_thread():
        pass
    before, thread = counts(), threading.Thread(target=task)
    with one_blas_thread():
        thread.start()
        entered.wait()
    leave.set()
    thread.join()
    assert seen == [{1}]
    assert counts() == before
