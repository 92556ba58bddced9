"""A fit that is kept answers as the plain calls do, and solves each window once."""

import pickle

import numpy as np
import pytest
import xarray as xr
from helpers import waves

from xr_velinv import VelinvError
from xr_velinv.cli import main
from xr_velinv.methods import kept
from xr_velinv.numerics.variational import solve

pytestmark = pytest.mark.filterwarnings("ignore::xr_velinv.VelinvWarning")


@pytest.fixture
def solves(monkeypatch):
    calls, solved = [], solve.fit_window
    monkeypatch.setattr(solve, "fit_window", lambda *given: calls.append(1) or solved(*given))
    return calls


@pytest.mark.parametrize("ocean_prior", [True, False])
def test_every_answer_comes_from_one_solve(solves, ocean_prior):
    ds, options = waves([0, 1, 2, 3]), {"ocean_prior": ocean_prior}
    at = ds["time"].values[-1] + np.array([-90, 300], "m8[m]")
    plain = ds.velinv.fill(**options), ds.velinv.ensemble(3, seed=4, at=at, **options)
    solves.clear()
    fit = ds.velinv.fit(**options)
    first = fit.velocity(time=ds["time"][1])
    for answer, expected in zip((fit.fill(), fit.ensemble(3, seed=4, at=at)), plain, strict=True):
        xr.testing.assert_allclose(answer, expected, atol=1e-7)
    np.testing.assert_allclose(first["u"], plain[0]["u"][1], atol=1e-9)
    assert ("an ocean's" if ocean_prior else "conserved") in repr(fit) and len(solves) == 1


def test_it_is_lazy_travels_and_does_not_follow_later_changes_to_the_maps(solves):
    ds = waves([0, 1, 2])
    lazy, fit = ds.chunk(time=1).velinv.fit(), ds.velinv.fit()
    answer = lazy.velocity()
    assert "lazy" in repr(lazy) and not solves
    expected = answer["u"].values
    for each in ds.data_vars.values():
        each[:] = each.values[::-1]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).velocity()["u"], expected, atol=1e-9)
    assert fit.cross_validate()["skill"] > 0.5


def test_only_the_last_few_windows_are_held():
    windows, made = kept.KeptWindows(), []
    for key in [*range(kept.MOST_WINDOWS + 1), kept.MOST_WINDOWS, 0]:
        with windows.held(key, lambda key=key: made.append(key) or (key,)) as solved:
            assert solved == (key,)
    assert made == [*range(kept.MOST_WINDOWS + 1), 0]


def test_times_and_the_other_method_are_refused():
    ds = waves([0, 1])
    for options, words in (
        ({"at": ds["time"]}, "velocity"),
        ({"method": "characteristics"}, "Only"),
    ):
        with pytest.raises(VelinvError, match=words):
            ds.velinv.fit(**options)


def test_one_run_writes_several_outputs_and_replaces_only_its_own(solves, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "invert maps.nc --every 1h --forecast 2h --members 2 --append --quiet"
    words = [*words.split(), *"-o now.tif -o v.zarr -o now.nc".split()]
    for hours in ([0, 1, 2], [0, 1, 2, 3]):
        waves(hours).to_netcdf("maps.nc")
        assert main(words) == 0
    with xr.open_dataset("now.nc") as now:
        np.testing.assert_array_equal(now["u"], xr.open_zarr("v.zarr")["u"][3:])
    assert len(solves) == 2 and (tmp_path / "now.tif").stat().st_size
    (tmp_path / "now.tif").write_text("mine")
    assert main(words) != 0 and (tmp_path / "now.tif").read_text() == "mine"
    assert main([*words, "-o", "w.zarr"]) != 0
