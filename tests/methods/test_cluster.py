"""A real cluster of processes, and S3 against a local server."""

import os

import manufactured
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import stopped_at_every_write

from xr_velinv.cli import main


@pytest.fixture(scope="module")
def ds():
    ds = manufactured.plane(32, mu=50, slices=8)[["c"]]
    return ds.assign(c=ds["c"] + 1e-4 * np.random.default_rng(0).normal(size=ds["c"].shape))


@pytest.fixture(scope="module")
def expected(ds):
    return ds.velinv.invert(mu=50)


@pytest.fixture(scope="module")
def s3():
    """Workers that start later inherit the environment that points at the server."""
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    settings |= {
        "AWS_ENDPOINT_URL": address,
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        fsspec.filesystem("s3").mkdir("ocean")
        yield "s3://ocean"
    server.stop()


@pytest.fixture(scope="module")
def cluster(expected, s3):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.mark.slow
def test_an_append_to_s3_can_stop_early_or_late(ds, s3, tmp_path, monkeypatch):
    def append(count):
        ds.isel(time=slice(count)).to_netcdf(tmp_path / "in.nc")
        flags = "--append --mu 50 --source no --divergent no --order 4 --knot-spacing 8"
        return main(f"invert {tmp_path}/in.nc -o {s3}/stopped.zarr {flags}".split())

    url = f"{s3}/stopped.zarr"
    assert stopped_at_every_write(monkeypatch, url, append, 1000, 100) > 40


@pytest.mark.slow
def test_s3_to_s3_on_a_cluster(ds, expected, s3, cluster):
    ds.chunk(time=3, x=20).to_zarr(f"{s3}/in.zarr", consolidated=False)
    with Client(cluster):
        out = xr.open_zarr(f"{s3}/in.zarr", consolidated=False).velinv.invert(mu=50)
        out.to_zarr(f"{s3}/out.zarr", consolidated=False)
    xr.testing.assert_allclose(
        xr.open_zarr(f"{s3}/out.zarr", consolidated=False), expected, rtol=1e-8, atol=0
    )


@pytest.mark.parametrize("where", ["s3", "netcdf"])
@pytest.mark.slow
def test_the_command_line_on_a_cluster(ds, expected, s3, cluster, tmp_path, where):
    ds.to_zarr(f"{s3}/{where}.zarr", consolidated=False)
    output = f"{s3}/cli.zarr" if where == "s3" else str(tmp_path / "cli.nc")
    assert (
        main(
            [
                "invert",
                f"{s3}/{where}.zarr",
                "-o",
                output,
                "--mu",
                "50",
                "--scheduler",
                cluster.scheduler_address,
            ]
        )
        == 0
    )
    found = xr.open_zarr(output) if where == "s3" else xr.load_dataset(output)
    xr.testing.assert_allclose(found, expected, rtol=1e-8, atol=0)


def test_workers_need_not_share_the_clients_folder(ds, expected, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The workers stay where they started.
    ds.to_netcdf("in.nc")
    line = f"invert in.nc -o out.zarr --mu 50 --scheduler {cluster.scheduler_address}"
    assert main(line.split()) == 0
    xr.testing.assert_allclose(xr.open_zarr("out.zarr"), expected, rtol=1e-8, atol=0)


def test_a_killed_worker_costs_only_its_tasks(ds, expected, cluster, tmp_path):
    marker = tmp_path / "killed"

    def die_once(block, block_id=None):
        if block_id[0] == 7 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    chunked = ds["c"].chunk(time=1)
    fragile = ds.assign(
        c=chunked.copy(data=chunked.data.map_blocks(die_once, meta=chunked.data._meta))
    )
    with Client(cluster):
        out = fragile.velinv.invert(mu=50).compute()
    assert marker.exists()
    xr.testing.assert_allclose(out, expected, rtol=1e-8, atol=0)
