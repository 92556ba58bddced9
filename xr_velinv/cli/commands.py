"""What each command does."""

import os
from argparse import Namespace

import numpy as np
import xarray as xr

from .. import datasets
from .._errors import VelinvError
from .._privacy import public
from ..inputs.files.fetching import expanded
from ..inputs.files.formats import holds_maps
from ..inputs.files.opening import open_inputs
from ..outputs.description import describe_observations
from ..outputs.stores.netcdf import write_netcdf
from ..outputs.stores.targets import Target, check_target
from .drift import drift
from .inversion import invert, reading
from .pictures import headless
from .seeds import open_seeds

__all__ = ["demo", "describe", "drift", "invert"]
_DEMO_FILES = "velinv_demo.nc", "velinv_demo.png", "velinv_demo.cloudy.png", "velinv_demo.drift.png"
_LARGEST_INSTRUMENT_FILE = 5e8  # Bytes. One is read whole.


def describe(arguments: Namespace) -> None:
    """Maps as a scene. A lone file that holds no series of them may be an instrument's."""
    first, *others = expanded(arguments.inputs)
    lone = not others and os.path.isfile(first) and not arguments.tracer
    if lone and not holds_maps(first):
        return print(describe_observations(open_seeds([first], arguments)))
    ds = open_inputs(arguments.inputs, reading(arguments, arguments.tracer or []))
    maps = ds.velinv.describe(arguments.tracer)
    failed = "problem" in maps.rows
    unusable = failed or maps.rows["time"].startswith("one slice") or "featureType" in ds.attrs
    if lone and unusable and os.path.getsize(first) < _LARGEST_INSTRUMENT_FILE:
        try:
            points = describe_observations(open_seeds([first], arguments))
        except VelinvError as error:
            if failed:
                maps.rows["as an instrument"] = str(error)
        else:
            return print(points if failed else f"{maps}\n\nAs seeds:\n{points}")
    print(public(str(maps)))


def demo(arguments: Namespace) -> None:
    for name in _DEMO_FILES:
        if not (arguments.overwrite or _is_earlier_demo()):
            check_target(Target.of(name), False, [])
    print("Inverting the MITgcm gyre from one section.")
    ds = datasets.gyre()
    time = ds["time"][ds.sizes["time"] // 2]
    seeds = ds.velinv.seed_curve(datasets.GYRE_SECTION, time=time)
    results = {}
    for method in ("characteristics", "variational"):
        results[method] = out = ds.velinv.invert(seeds, 100, method=method, time=time)
        good = out.assign(u=out["u"].where(out["flag"] == 0)).velinv.score(ds)
        print(
            f"{method:>15}: error E = {good['E'].item():.2g} against the model's velocity, over "
            f"the {good['coverage'].item():.0%} of the basin that is flagged good"
        )
    headless()
    from ..methods.plot import comparison, through_cloud

    write_netcdf(out.assign_attrs(velinv_demo="gyre"), Target.of(_DEMO_FILES[0]), {})
    comparison(results, ds).savefig(_DEMO_FILES[1], dpi=100)
    print("Inverting cloudy passes over a simulated jet, with no measured current.")
    jet = datasets.jet()
    filled = jet[["sst", "mask"]].velinv.fill(time=jet["time"][jet.sizes["time"] // 2])
    print(f"{'variational':>15}: error E = {filled.velinv.score(jet)['E'].item():.2g}, everywhere")
    through_cloud(filled, jet).savefig(_DEMO_FILES[2], dpi=100)
    print("Drifting for a day from its last pass, in 32 forecasts.")
    passes = jet[["sst", "mask"]].isel(time=slice(-12, None))
    times = passes["time"].values[-1] + np.arange(0, 25, 3).astype("m8[h]")
    members = passes.velinv.ensemble(32, at=times)
    tracks = members.velinv.drift(jet["lon"].mean(), jet["lat"].mean(), times[0], "24h")
    tracks.velinv.plot(members).savefig(_DEMO_FILES[3], dpi=100)
    print("Wrote", ", ".join(_DEMO_FILES))


def _is_earlier_demo() -> bool:
    """The demo replaces its own files, which are always the same."""
    try:
        with xr.open_dataset(_DEMO_FILES[0], engine="netcdf4") as ds:
            return "velinv_demo" in ds.attrs
    except (OSError, ValueError):
        return False
