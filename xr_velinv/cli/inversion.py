"""The `invert` command: check, read, solve and write."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError, VelinvWarning
from ..inputs.files.opening import Reading, expanded, open_inputs
from ..inputs.options import Options
from ..inputs.scene import Scene, read_scene
from ..methods.faces import on_each_face
from ..outputs.stores import zarr_store
from ..outputs.stores.batches import Index, batched, writing
from ..outputs.stores.locks import locked
from ..outputs.stores.netcdf import write_netcdf
from ..outputs.stores.sources import Sources
from ..outputs.stores.targets import Target, check_target
from . import pictures
from .arguments import OPTIONS
from .seeds import open_seeds


def invert(arguments: Namespace) -> None:
    target, options = Target.of(arguments.output), _options(arguments)
    mode = "append" if arguments.append else "overwrite" if arguments.overwrite else "create"
    if arguments.append and (arguments.overwrite or not target.is_zarr):
        raise VelinvError("--append extends a store named *.zarr, and goes without --overwrite.")
    inputs = expanded([*arguments.inputs, *filter(None, (arguments.seeds, arguments.background))])
    check_target(target, True, inputs)
    drawings = pictures.planned(arguments, target, inputs)
    with locked(target):
        if target.is_zarr:
            zarr_store.recover(target)
        check_target(target, mode != "create", [])
        if arguments.append:
            zarr_store.earlier_sources(target)
        named = [options.get(key) for key in ("mu", "mask", "bathymetry")]
        named += [*options.get("tracer", ()), *options.get("tendency", ())]
        needed = [name for name in named if isinstance(name, str)]
        ds = open_inputs(
            arguments.inputs,
            Reading(arguments.delta_t, arguments.geometry, needed, arguments.append),
        )
        seeds = open_seeds(arguments.seeds, arguments) if arguments.seeds else None
        if arguments.background:
            options["background"] = open_inputs([arguments.background])
        with _workers(arguments.scheduler) as threads:
            print(_written(ds, seeds, options, target, threads, mode, arguments.quiet))
        for drawing in drawings:
            with writing(drawing.path):
                pictures.draw(drawing, open_inputs([target.url]), ds)
            print(f"Wrote {drawing.path}")


def _written(
    ds: xr.Dataset,
    seeds: Any,
    options: dict[str, Any],
    target: Target,
    threads: int,
    mode: str,
    quiet: bool,
) -> str:
    result = ds.velinv.invert(seeds, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelinvWarning)  # The call above gave each of them.
        scenes = on_each_face(
            lambda face, seeds, options: read_scene(face, options, seeds),
            ds,
            seeds,
            Options.of(**options),
        )
    stretches, time = _stretches(result, scenes[0]), scenes[0].timeline.dim
    if not target.is_zarr:
        write_netcdf(result, target, batched(result, list(stretches), stretches, threads), quiet)
        return f"Wrote {target.name}"
    sources = Sources.of(result, scenes)
    solved = zarr_store.write_zarr(result, target, sources, stretches, time, threads, mode, quiet)
    if mode == "append":
        return (
            f"Wrote {target.name}: {solved} of {len(stretches)} slices were solved"
            if solved
            else f"{target.name} is up to date"
        )
    return f"Wrote {target.name}"


def _stretches(result: xr.Dataset, scene: Scene) -> dict[Index, Any]:
    """For each slice, a label that those of one stretch share. They follow one another."""
    dims, windows = (
        result["status"].dims,
        [each.window[0] for each in scene.stretches()[: scene.slices.size]],
    )
    time = dims.index(scene.timeline.dim) if scene.timeline.dim in dims else len(dims)
    labels = {
        index: (index[:time] + index[time + 1 :], windows[(*index, 0)[time]])
        for index in np.ndindex(result["status"].shape)
    }
    return dict(sorted(labels.items(), key=lambda item: item[1]))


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
