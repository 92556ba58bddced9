"""The `invert` command: check, read, solve and write."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError, VelinvWarning
from ..inputs.files.joining import region_of
from ..inputs.files.opening import Reading, expanded, open_inputs
from ..inputs.options import Options
from ..inputs.scene import Scene, read_scene
from ..inputs.time.asked import LONGEST_LEAD, duration_seconds, labels_at
from ..methods.faces import by_face, on_each_face
from ..methods.invert import ensemble
from ..outputs.stores import repository, zarr_store
from ..outputs.stores.batches import Index, writing
from ..outputs.stores.chunks import Run
from ..outputs.stores.locks import locked
from ..outputs.stores.netcdf import write_netcdf
from ..outputs.stores.sources import Sources
from ..outputs.stores.targets import Target, check_target
from . import pictures
from .arguments import OPTIONS
from .seeds import open_seeds

_MOST_TIMES = 100_000
_MARGIN = 5.0  # Degrees around the maps: a few cells of the coarsest wind.


def invert(arguments: Namespace) -> None:
    target, options = Target.of(arguments.output), _options(arguments)
    mode = "append" if arguments.append else "overwrite" if arguments.overwrite else "create"
    if arguments.append and (arguments.overwrite or not (target.is_zarr or target.is_repository)):
        raise VelinvError(
            "--append extends a store named *.zarr or *.icechunk, and goes without --overwrite."
        )
    others = [*(arguments.seeds or ()), *(arguments.background or ()), *(arguments.wind or ())]
    inputs = expanded([*arguments.inputs, *others])
    check_target(target, True, inputs)
    drawings = pictures.planned(arguments, target, inputs)
    with locked(target):
        _prepare(target, mode)
        named = [options.get(key) for key in ("mu", "mask", "bathymetry")]
        named += [*options.get("tracer", ()), *options.get("tendency", ())]
        needed = [name for name in named if isinstance(name, str)]
        ds = open_inputs(arguments.inputs, reading(arguments, needed, arguments.append))
        seeds = open_seeds(arguments.seeds, arguments) if arguments.seeds else None
        for name in {"background", "wind"} & set(options):
            options[name] = open_beside(options[name], ds)
        with _workers(arguments.scheduler) as threads:
            if arguments.every or arguments.forecast:
                options["at"] = _times(ds, options, arguments)
            if arguments.members is not None:
                drawn = arguments.members, arguments.random_seed, arguments.fill
                result = by_face(ensemble, ds, seeds, Options.of(**options), *drawn)
            else:
                result = (ds.velinv.fill if arguments.fill else ds.velinv.invert)(seeds, **options)
            scenes = _scenes(ds, seeds, options)
            print(_written(result, scenes, target, threads, mode, arguments.quiet))
        for drawing in drawings:
            with writing(drawing.path):
                pictures.draw(drawing, open_inputs([target.url]), ds)
            print(f"Wrote {drawing.path}")


def reading(arguments: Namespace, needed: list[str], growing: bool = False) -> Reading:
    flags = arguments.delta_t, arguments.geometry
    return Reading(
        *flags, needed, growing, arguments.region, arguments.resolution, arguments.stream
    )


def open_beside(sources: list[str], ds: xr.Dataset) -> xr.Dataset:
    """A background or a wind, of which only the part around the maps is read, if that is known."""
    box = region_of(ds)
    if box is not None and box.east - box.west < 180:
        margins = (
            box.west - _MARGIN,
            box.east + _MARGIN,
            max(box.south - _MARGIN, -90),
            min(box.north + _MARGIN, 90),
        )
        with suppress(VelinvError):  # The inversion says better what is wrong with it.
            return open_inputs(sources, Reading(region=margins))
    return open_inputs(sources)


def _prepare(target: Target, mode: str) -> None:
    """Finish what a killed run left, and refuse an output that `mode` may not write to."""
    if target.is_repository:
        repository.earlier_sources(target, mode)
        return
    if target.is_zarr:
        zarr_store.recover(target)
    check_target(target, mode != "create", [])
    if mode == "append":
        zarr_store.earlier_sources(target)


def _times(ds: xr.Dataset, options: dict[str, Any], arguments: Namespace) -> xr.DataArray:
    """Those of --every and --forecast, over the slices of any --time, which they take the place of.

    Even steps start at the first slice and reach the end, so that a tracker can use all of it.
    """
    scene = _scenes(
        ds,
        None,
        {k: options[k] for k in options.keys() - {"wind", "background", "background_error"}},
    )[0]
    options.pop("time", None)
    seconds = np.sort(scene.seconds)
    lead, step = (
        duration_seconds(f"--{k}", v) if (v := getattr(arguments, k)) else 0.0
        for k in ("forecast", "every")
    )
    if lead < 0 or step < 0:
        raise VelinvError("--every and --forecast go forward in time. Leave out the minus sign.")
    if arguments.append and not step:
        raise VelinvError(
            "A forecast that is appended to needs fixed times. Add --every, as in 1h."
        )
    first = seconds[0] if step else seconds[-1]
    step = step or min(lead, np.nan_to_num(scene.timeline.step, nan=lead))
    count = int(np.ceil((seconds[-1] + lead - first) / step - 1e-9)) + 1
    if count > _MOST_TIMES:
        raise VelinvError(
            f"That makes {count:,} times, and {_MOST_TIMES:,} is the limit. Raise --every."
        )
    even = first + step * np.arange(count)
    even = (
        even[even <= scene.timeline.seconds.max() + LONGEST_LEAD] if lead <= LONGEST_LEAD else even
    )
    return labels_at(scene.timeline, np.append(seconds[seconds < first], even))


def _scenes(ds: xr.Dataset, seeds: Any, options: dict[str, Any]) -> list[Scene]:
    """One for each face of the grid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelinvWarning)  # The inversion gave each of them.
        return on_each_face(
            lambda face, seeds, options: read_scene(face, options, seeds),
            ds,
            seeds,
            Options.of(**options),
        )


def _written(
    result: xr.Dataset, scenes: list[Scene], target: Target, threads: int, mode: str, quiet: bool
) -> str:
    windows, time = _windows(result, scenes[0]), scenes[0].timeline.dim
    if not (target.is_zarr or target.is_repository):
        write_netcdf(result, target, windows, threads, quiet)
        return f"Wrote {target.name}"
    run = Run(result, Sources.of(result, scenes), windows, time, threads, mode, quiet)
    write = repository.write_repository if target.is_repository else zarr_store.write_zarr
    solved = write(run, target)
    if mode != "append":
        return f"Wrote {target.name}"
    if not solved:
        return f"{target.name} is up to date"
    return f"Wrote {target.name}: {solved} of {len(windows)} slices were solved"


def _windows(result: xr.Dataset, scene: Scene) -> dict[Index, Any]:
    """For each slice, a label that those with one last window share. They follow one another."""
    dims, windows = (
        result["status"].dims,
        [each[-1][1].times[0] for each in scene.windows()[: scene.slices.size]],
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
    if "at" in options:
        if arguments.every or arguments.forecast:
            raise VelinvError("--at names the times itself. Leave out --every and --forecast.")
        options["at"] = [label(text) for text in options["at"]]
    if "time" in options:
        ends = options["time"][0].split("..")
        labels = [label(text) for text in (ends if len(ends) == 2 else options["time"])]
        options["time"] = (
            slice(*labels) if len(ends) == 2 else labels if len(labels) > 1 else labels[0]
        )
    return options


def label(text: str) -> Any:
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
