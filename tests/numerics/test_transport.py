"""The step from one frame to the next, its transpose, and the smoother that rests on both."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xr_velinv.inputs.options import Options
from xr_velinv.inputs.scene import read_scene
from xr_velinv.mapping import read_problem
from xr_velinv.numerics.transport import Diffusion, Steps
from xr_velinv.numerics.variational.preparation.smoother import Smoother

SHAPE = 16, 20


def steps_of(shift, mu, dry=None, periodic=True, count=1):
    """On cells of 1 m and over 1 s, with water that moves (rows, columns) of `shift`."""
    sizes = {"time": (3, "s"), "y": (SHAPE[0], "m"), "x": (SHAPE[1], "m")}
    coords = {k: (k, np.arange(float(n)), {"units": unit}) for k, (n, unit) in sizes.items()}
    ds = xr.Dataset({"c": (tuple(sizes), np.random.default_rng(0).random((3, *SHAPE)))}, coords)
    scene = read_scene(ds, Options.of(periodic=periodic))
    geometry = read_problem(scene, scene.windows()[0][0][1]).geometry
    dry = np.zeros(SHAPE, bool) if dry is None else dry
    origins = np.array([np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(shift, float)] * count)
    diffusion = Diffusion.of(geometry, np.full((1, 1), mu), np.ones((1, 1)), dry, 4)
    return Steps.of(origins, np.ones(count), diffusion, dry, geometry)


def test_a_wave_is_carried_and_fades_as_theory_says():
    (y, x), (down, along) = np.indices(SHAPE), 2 * np.pi / np.array(SHAPE)
    found = steps_of((1.3, -4.6), 0.5).forward(0, np.sin(down * y + along * x))
    fading = np.exp(-0.5 * (down**2 + along**2))
    np.testing.assert_allclose(
        found, fading * np.sin(down * (y - 1.3) + along * (x + 4.6)), atol=2e-4
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(0, 2), st.booleans(), st.integers(0, 99))
def test_a_step_keeps_an_even_tracer_and_has_its_transpose(down, along, mu, periodic, seed):
    rng = np.random.default_rng(seed)
    dry = rng.random(SHAPE) < 0.05
    steps, (a, b) = steps_of((down, along), mu, dry, periodic), rng.normal(size=(2, *SHAPE)) * ~dry
    np.testing.assert_allclose(steps.forward(0, np.where(dry, 99.0, 3.0))[~dry], 3.0)
    assert np.vdot(steps.forward(0, a), b) == pytest.approx(np.vdot(a, steps.backward(0, b)))


def test_the_smoother_averages_each_parcel_along_its_path():
    frames = np.random.default_rng(1).normal(size=(5, *SHAPE))
    gains = np.zeros((4, *SHAPE))
    smoother = Smoother(steps_of((0, 2), 0.0, count=4), np.ones(frames.shape), gains + 1e-9)
    clean = smoother.solve(frames, gains, np.zeros(frames.shape), 10).clean
    parcels = np.mean([np.roll(frame, -2 * k, axis=1) for k, frame in enumerate(frames)], axis=0)
    np.testing.assert_allclose(clean[0], parcels, atol=1e-6)
