"""What each command does."""

import hashlib
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import datasets
from .._errors import VelinvError
from ..inputs.files import open_inputs
from ..observations import open_observations
from ..outputs import store
from .arguments import OPTIONS, SEED_OPTIONS

_DEMO_FILES = "velinv_demo.nc", "velinv_demo.png"


def describe(arguments: Namespace) -> None:
    ds = open_inputs(arguments.inputs, arguments.delta_t, arguments.geometry)
    print(ds.velinv.describe(arguments.tracer))


def invert(arguments: Namespace) -> None:
    output, overwrite = arguments.output, arguments.overwrite
    picture = (
        f"{Path(output.rstrip('/')).stem}.png"
        if "://" in output
        else Path(output).with_suffix(".png")
    )
    picture = picture if arguments.plot is True else arguments.plot
    for target in filter(None, (output, picture)):
        if any(
            _same(str(target), source)
            for source in (*arguments.inputs, arguments.seeds, arguments.background)
        ):
            raise VelinvError(f"{target} is also an input. Choose another name.")
        store.check_target(str(target), overwrite)
    ds = open_inputs(arguments.inputs, arguments.delta_t, arguments.geometry)
    options, seeds = _options(arguments), None
    if arguments.seeds:
        seeds = open_observations(
            arguments.seeds, **{k: getattr(arguments, f"seeds_{k}") for k in SEED_OPTIONS}
        )
    with _workers(arguments.scheduler) as threads:
        result = ds.velinv.invert(seeds, **options)
        if store.is_zarr(output):
            fingerprint = _fingerprint(result, ds, seeds, options.get("background"))
            store.write_zarr(result, output, fingerprint, 4 * threads, overwrite, arguments.quiet)
        else:
            store.write_netcdf(result, output, arguments.quiet)
    print(f"Wrote {output}")
    if picture:
        _headless()
        open_inputs([output]).velinv.plot().savefig(picture, dpi=130)
        print(f"Wrote {picture}")


def demo(arguments: Namespace) -> None:
    for name in _DEMO_FILES:
        if not (arguments.overwrite or _is_earlier_demo()):
            store.check_target(name, False)
    print("Inverting the MITgcm gyre from one section. The first run compiles for about a minute.")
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
    _headless()
    from ..methods.plot import comparison

    store.write_netcdf(out.assign_attrs(velinv_demo="gyre"), _DEMO_FILES[0], quiet=True)
    comparison(results, ds).savefig(_DEMO_FILES[1], dpi=100)
    print("Wrote", " and ".join(_DEMO_FILES))


def _is_earlier_demo() -> bool:
    """The demo replaces its own files, which are always the same."""
    try:
        with xr.open_dataset(_DEMO_FILES[0], engine="netcdf4") as ds:
            return "velinv_demo" in ds.attrs
    except (OSError, ValueError):
        return False


def _headless() -> None:
    import matplotlib

    matplotlib.use("Agg")


def _same(first: str, second: str | None) -> bool:
    return second is not None and os.path.realpath(first) == os.path.realpath(second)


def _options(arguments: Namespace) -> dict[str, Any]:
    options = {
        name: getattr(arguments, name) for name in OPTIONS if getattr(arguments, name) is not None
    }
    for name in {"tracer", "tendency"} & set(options):
        options[name] = [part for item in options[name] for part in item.split(",")]
    if "time" in options:
        ends = options["time"][0].split("..")
        labels = [_label(text) for text in (ends if len(ends) == 2 else options["time"])]
        options["time"] = (
            slice(*labels) if len(ends) == 2 else labels if len(labels) > 1 else labels[0]
        )
    if "background" in options:
        options["background"] = open_inputs([options["background"]])
    return options


def _label(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text or None


@contextmanager
def _workers(address: str | None) -> Iterator[int]:
    """The number of threads at work, on a cluster if there is one."""
    if address is None:
        from dask.system import CPU_COUNT

        yield CPU_COUNT
        return
    from distributed import Client

    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise VelinvError(f"No dask scheduler answers at {address}. Check the address.") from error
    with client:
        yield max(1, sum(client.nthreads().values()))


def _fingerprint(result: xr.Dataset, ds: xr.Dataset, *others: xr.Dataset | None) -> str:
    """The settings, positions, seeds, background, and the first and last map of what is read."""
    digest = hashlib.sha256(repr(sorted(result.attrs.items())).encode())
    words = {
        word
        for key, value in result.attrs.items()
        if key.startswith("velinv_")
        for word in str(value).split()
    }
    parts = [
        result.coords.to_dataset(),
        ds[sorted(words & set(ds.variables))].reset_coords(drop=False),
        *others,
    ]
    for part in (part for part in parts if part is not None):
        for name, variable in sorted(part.variables.items(), key=lambda item: str(item[0])):
            if variable.ndim > 2:
                variable = variable[[0, -1]]
            values = np.asarray(variable.values)
            digest.update(f"{name}{values.shape}".encode())
            digest.update(
                str(values.tolist()).encode() if values.dtype.kind == "O" else values.tobytes()
            )
    return digest.hexdigest()
