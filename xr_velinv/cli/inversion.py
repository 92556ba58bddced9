"""The `invert` command: check, read, solve and write."""

import re
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError, VelinvWarning
from .._privacy import public
from ..inputs.files.fetching import expanded
from ..inputs.files.opening import Reading, open_beside, open_inputs
from ..inputs.observations.sea_level import apart
from ..inputs.options import Options
from ..inputs.scene import Scene, read_scene
from ..inputs.time.asked import LONGEST_LEAD, labels_at, on_the_clock
from ..inputs.time.written import duration_seconds
from ..methods import variational
from ..methods.faces import on_each_face
from ..outputs.exports import exporter
from ..outputs.stores import repository, zarr_store
from ..outputs.stores.batches import Index, writing
from ..outputs.stores.chunks import NeedsOldImages, Run
from ..outputs.stores.locks import locked
from ..outputs.stores.netcdf import write_netcdf
from ..outputs.stores.sources import Sources
from ..outputs.stores.targets import Target, check_target, replacing
from . import copies, pictures
from .arguments import OPTIONS
from .feed import Feed, texts_of
from .seeds import open_seeds

_MOST_TIMES = 100_000
_FORCING = "background", "background_error", "wind", "sea_level"
# Endings that promise a format which `invert` does not write. Any other name gets netCDF.
_NOT_WRITTEN = (
    ".csv .txt .json .geojson .shp .gpkg .kml .kmz .mat .npy .npz .parquet .xlsx .zip .gz"
)
_PICTURES = ".png .jpg .jpeg .pdf .svg .gif .mp4"


def invert(arguments: Namespace) -> None:
    name, *further = copies.in_order(arguments.output)
    target, options = Target.of(name), _options(arguments)
    mode = "append" if arguments.append else "overwrite" if arguments.overwrite else "create"
    _check_format(target, arguments)
    for each in further:
        _check_ending(each)
    others = [*(arguments.seeds or ()), *(arguments.background or ()), *(arguments.wind or ())]
    others += arguments.sea_level or ()
    others += [k for k in [arguments.bathymetry] if k and Path(k).is_file()]
    inputs = expanded([*arguments.inputs, *others])
    check_target(target, True, inputs)
    copies.check(further, arguments, target, inputs)
    drawings = pictures.planned(arguments, name, target, [*inputs, *further])
    with locked(target), tempfile.TemporaryDirectory(prefix="xr-velinv-") as folder:
        earlier = _prepare(target, mode)
        # An export is made from a netCDF result, which is also what a picture is drawn from.
        full = Target.of(f"{folder}/result.nc") if exporter(target.name) else target
        with _workers(arguments.scheduler) as threads:
            job = _Job(arguments, options, target, full, mode, threads)
            try:
                ds = job.run(Feed.of(target, earlier, spare_old_files=True))
            except NeedsOldImages:
                ds = job.run(Feed.of(target, earlier, spare_old_files=False))
        stored = open_inputs([full.url]) if further or drawings else xr.Dataset()
        for each in further:
            copies.write(each, stored, target, arguments.append)
        for drawing in drawings:
            with writing(drawing.path):
                pictures.draw(drawing, stored, ds)
                pictures.remember(drawing.path, target)
            print(public(f"Wrote {drawing.path}"))


def reading(arguments: Namespace, needed: list[str], growing: bool = False) -> Reading:
    flags = arguments.delta_t, arguments.geometry
    return Reading(
        *flags, needed, growing, arguments.region, arguments.resolution, arguments.stream
    )


@dataclass(frozen=True)
class _Job:
    """The whole result goes to `full`. That is the `target`, unless the target is an export."""

    arguments: Namespace
    options: dict[str, Any]
    target: Target
    full: Target
    mode: str
    threads: int

    def run(self, feed: Feed) -> xr.Dataset:
        """Solve and write what needs it, and return the maps that were read."""
        arguments, options = self.arguments, dict(self.options)
        named = [options.get(key) for key in ("mu", "mask", "bathymetry")]
        named += [*options.get("tracer", ()), *options.get("tendency", ())]
        how = reading(
            arguments, [name for name in named if isinstance(name, str)], arguments.append
        )
        besides = [options.get(k, ()) for k in ("background", "wind", "sea_level")]
        files = expanded([path for paths in besides for path in paths])
        ds = feed.open(expanded(arguments.inputs), files, how)
        labels, frozen = self._choose_times(ds, options, feed)
        if labels and frozen >= set(labels):
            print(f"{self.target.name} is up to date")
            return ds
        seeds = open_seeds(arguments.seeds, arguments) if arguments.seeds else None
        given = apart(options.get("background"), options.get("sea_level"))
        options["background"], options["sea_level"] = given
        options |= {k: open_beside(options.get(k), ds, k) for k in ("background", "wind")}
        if arguments.members is not None:
            members = arguments.members, arguments.random_seed
            result = variational.answer(ds, seeds, Options.of(**options), arguments.fill, members)
        else:
            result = (ds.velinv.fill if arguments.fill else ds.velinv.invert)(seeds, **options)
        print(self._written(result, _scenes(ds, seeds, options), feed, labels, frozen))
        return ds

    def _choose_times(
        self, ds: xr.Dataset, options: dict[str, Any], feed: Feed
    ) -> tuple[list[str], set[str]]:
        """Put the times to solve in `options`; if images are gone, return all and the frozen."""

        def scene() -> Scene:
            return _scenes(ds, None, {k: v for k, v in options.items() if k not in _FORCING})[0]

        if isinstance(word := options.get("time"), str) and word in ("first", "last"):
            del options["time"]
            timeline = scene().timeline
            end = (np.argmin if word == "first" else np.argmax)(timeline.seconds)
            if timeline.labels is not None and timeline.dim:
                options["time"] = timeline.labels[end]
        if self.arguments.every or self.arguments.forecast:
            options["at"] = _times(scene(), self.arguments, feed)
            options.pop("time", None)
        if not feed.missing:
            return [], set()
        frozen, labels = feed.frozen(whole := scene()), texts_of(whole.labels)
        if whole.labels is not None and frozen and whole.labels.ndim:
            solved = whole.labels[~np.isin(labels, list(frozen))]
            options["at" if "at" in options else "time"] = solved
        return labels, frozen

    def _written(
        self,
        result: xr.Dataset,
        scenes: list[Scene],
        feed: Feed,
        labels: list[str],
        frozen: set[str],
    ) -> str:
        target, time, quiet = self.target, scenes[0].timeline.dim, self.arguments.quiet
        if not (target.is_zarr or target.is_repository):
            export = kind(result) if (kind := exporter(target.name)) else None
            write_netcdf(result, self.full, _windows(result, scenes[0], []), self.threads, quiet)
            if export:
                with replacing(target) as partial, writing(target.name):
                    with xr.open_dataset(self.full.path, decode_coords="all") as stored:
                        export.write(stored, partial)
            return f"Wrote {target.name}"
        if odd := [name for name in result.variables if re.search(r"[/\\]", str(name))]:
            raise VelinvError(
                f"Zarr takes the slash in {odd[0]!r} for a folder. Rename it, or write netCDF."
            )
        labels, earlier = labels or texts_of(scenes[0].labels), feed.earlier
        sources = feed.recorded(Sources.of(result, scenes), scenes[0], labels)
        if earlier is not None and feed.stored is not None:
            earlier = earlier.migrated(feed.stored, result, scenes)
        result = feed.padded(result, str(time), labels, frozen)
        windows = _windows(result, scenes[0], [label in frozen for label in labels])
        how = time, self.threads, self.mode, quiet
        run = Run(result, sources, windows, *how, earlier, frozen, feed.relabelled)
        write = repository.write_repository if target.is_repository else zarr_store.write_zarr
        solved = write(run, target)
        if self.mode != "append":
            return f"Wrote {target.name}"
        if not solved:
            return f"{target.name} is up to date"
        return f"Wrote {target.name}: {solved} of {len(windows)} slices were solved"


def _check_format(target: Target, arguments: Namespace) -> None:
    if arguments.append and (arguments.overwrite or not (target.is_zarr or target.is_repository)):
        raise VelinvError(
            "--append extends a store named *.zarr or *.icechunk, and goes without --overwrite."
        )
    if exporter(target.name) and not target.is_local:
        raise VelinvError(f"{target.name} can only be a local file. Write it here, and copy it.")
    _check_ending(target.name)


def _check_ending(name: str) -> None:
    ending = Path(name).suffix.lower()
    if ending in f"{_NOT_WRITTEN} {_PICTURES}".split():
        raise VelinvError(
            f"A result cannot be written as {ending}. Name a *.nc, *.zarr, *.icechunk, *.tif or "
            "*.grib2. For a picture, add --plot."
        )


def _prepare(target: Target, mode: str) -> Sources | None:
    """Finish what a killed run left, and refuse an output that `mode` may not write to.

    For an append, return what the store was made from.
    """
    if target.is_repository:
        return repository.earlier_sources(target, mode)
    if target.is_zarr:
        zarr_store.recover(target)
    check_target(target, mode != "create", [])
    return zarr_store.earlier_sources(target) if mode == "append" else None


def _times(scene: Scene, arguments: Namespace, feed: Feed) -> xr.DataArray:
    """Those of --every and --forecast, over the slices of any --time, which they take the place of.

    Even steps start at the first slice and reach the end, so that a tracker can use all of it.
    Those of an append keep in step with the store's, even if an earlier image has come.
    """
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
    if scene.labels is not None and (stored := feed.first_time(scene.labels)) is not None:
        anchor = on_the_clock(scene.timeline, "--every", stored).item()
        first = anchor - step * np.floor((anchor - first) / step + 1e-9)
    step = step or min(lead, np.nan_to_num(scene.timeline.step, nan=lead))
    count = int(np.ceil((seconds[-1] + lead - first) / step - 1e-9)) + 1
    if count > _MOST_TIMES:
        raise VelinvError(
            f"That makes {count:,} times, and {_MOST_TIMES:,} is the limit. Raise --every."
        )
    even = first + step * np.arange(count)
    if lead <= LONGEST_LEAD:  # The last step must not overshoot the limit.
        even = even[even <= scene.timeline.seconds.max() + LONGEST_LEAD]
    return labels_at(scene.timeline, even if arguments.every else np.append(seconds[:-1], even))


def _scenes(ds: xr.Dataset, seeds: Any, options: dict[str, Any]) -> list[Scene]:
    """One for each face of the grid."""

    def scene(face: xr.Dataset, its_seeds: Any, its_options: Options) -> Scene:
        return read_scene(face, its_options, its_seeds)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelinvWarning)  # The inversion gave each of them.
        return on_each_face(scene, ds, seeds, Options.of(**options))


def _windows(result: xr.Dataset, scene: Scene, frozen: list[bool]) -> dict[Index, Any]:
    """For each slice, a label that those with one last window share. They follow one another."""
    dims = result["status"].dims
    starts = [held[-1][1].times[0] for held in scene.windows()[: scene.slices.size]]
    solved = iter(starts)
    windows = [-1 if stays else next(solved) for stays in frozen] or starts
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
        several = slice(*labels) if len(ends) == 2 else labels
        options["time"] = several if len(labels) > 1 else labels[0]
    return options


def label(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text.strip() or None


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
