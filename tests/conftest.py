import os

import cases
import manufactured
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import xr_velinv
from xr_velinv.numerics import compiled

compiled._Notice.given = True  # Tests read what is printed, on a cold cache too.
matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    if not cases.DATA.is_dir():
        pytest.skip(f"the test files are not at {os.path.relpath(cases.DATA)}; set VELINV_DATA")
    return cases.DATA


@pytest.fixture(scope="session")
def gyre():
    return xr_velinv.datasets.gyre()


@pytest.fixture(scope="session")
def bay():
    return xr_velinv.datasets.bay()


@pytest.fixture
def plane():
    return manufactured.plane(mu=50)[["c", "u", "v"]]


@pytest.fixture
def seeds(plane):
    return plane.velinv.seed_curve([(2e4, 1e4), (8e4, 9e4)], n=30)
