"""An append's input: the files of today, joined to what the store remembers of the others.

Old downloads may be deleted, and those that are kept need not be opened. A blank stands in for
each such image, so that the record keeps its clock and its windows. The slices that rest on those
images are frozen: they stay in the store as they are. Slices are matched by their times.
"""

import os
import re
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._errors import VelinvError, warn
from .._privacy import key_of
from .._version import __version__
from ..inputs import units
from ..inputs.fields import decoding
from ..inputs.files.opening import Reading, open_inputs, open_source
from ..inputs.files.passes import DELAY, LONGEST_PASS
from ..inputs.files.resampling import Lattice
from ..inputs.products.times import time_name, time_of
from ..inputs.scene import Scene
from ..numerics.problem import Status
from ..outputs.stores.chunks import NeedsOldImages
from ..outputs.stores.sources import Memory, Sources
from ..outputs.stores.targets import Target


@dataclass
class Feed:
    """One run's input. The `earlier` sources and the `stored` result are None unless it appends.

    With `spare_old_files` it leaves old files closed, and raises `NeedsOldImages` if they matter.
    The other fields are filled in by `open`: `times` has the first and the last in each file.
    """

    name: str
    earlier: Sources | None
    stored: xr.Dataset | None
    spare_old_files: bool
    stamps: dict[str, Any] = field(default_factory=dict)
    times: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    closed: list[str] = field(default_factory=list)
    missing: set[str] = field(default_factory=set)
    relabelled: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, target: Target, earlier: Sources | None, spare_old_files: bool) -> "Feed":
        stored = next(iter(open_source(target.url, Reading()).values())) if earlier else None
        return cls(target.name, earlier, stored, spare_old_files)

    @property
    def memory(self) -> Memory:
        return self.earlier.memory if self.earlier else Memory()

    def open(self, sources: list[str], forcing: list[str], reading: Reading) -> xr.Dataset:
        """The whole record, on the store's grid and in its units, with blanks for what is gone."""
        memory, self.stamps = self.memory, {k: _stamp(k) for k in (*sources, *forcing)}
        revised = any(key_of(path) in memory.files and self._changed(path) for path in forcing)
        if self.spare_old_files and memory.version == __version__ and not revised:
            self.closed = [path for path in sources if self._is_settled(path)]
        reading = replace(reading, lattice=self._lattice(), noting=self._note)
        try:
            closed = set(self.closed)
            ds = open_inputs([path for path in sources if path not in closed], reading)
            return self._completed(_in_units(ds, memory.units)) if memory.images else ds
        except VelinvError as error:
            raise NeedsOldImages(str(error)) if self.closed else error from None

    def frozen(self, scene: Scene) -> set[str]:
        """The labels of the wanted times whose stored slices must stay, since images are gone.

        Such a slice is solved again only if its own images are there and each of its windows has
        gained one; or if it is a forecast, and there are images to take its place.
        """
        if not self.missing or self.earlier is None:
            return set()
        labels, arrived, frozen = scene.timeline.labels, self._arrivals(), set()
        assert labels is not None
        images = texts_of(labels)
        missing, forecasts = np.isin(images, list(self.missing)), self._forecasts()
        # A window that had the last image takes in the new ones, or gives way to one that does.
        fresh = ~np.isin(images, self.memory.images[:-1]) & bool(arrived) & ~missing
        last_gone = scene.timeline.seconds[missing].max()
        short, last_frozen = False, 0
        times = zip(
            texts_of(scene.labels), scene.seconds, scene.places(), scene.windows(), strict=False
        )
        for label, seconds, place, held in times:
            windows = [list(window.times) for _, window in held]
            lacking = [each for each in windows if missing[each].any()]
            if not lacking and not missing[list(place.times)].any():
                continue
            if label not in self.earlier.slices:
                if not (solved := seconds > last_gone or not missing[place.time]):
                    raise NeedsOldImages(
                        f"{self.name} has no slice at {label:.19}, and the images of that time are "
                        "gone. Repeat the --every that it was made with, or put them back."
                    )
            elif label in forecasts:
                solved = any(fresh[k].any() and (~missing[k]).sum() > 1 for k in windows)
            else:
                solved = not missing[list(place.times)].any() and all(
                    fresh[k].any() for k in lacking
                )
            if solved:
                short = True
            else:
                frozen.add(label)
                last_frozen = max(last_frozen, windows[-1][-1])
        early = (t is None or t <= labels.values[last_frozen] + LONGEST_PASS for t in arrived)
        if self.closed and (short or any(early)):
            raise NeedsOldImages("New data reach the slices that rest on the files left closed.")
        if short:
            warn(
                "Images that the newest slices would rest on are gone, so those slices are less "
                "sure. Keep two weeks of downloads."
            )
        return frozen

    def padded(
        self, result: xr.Dataset, time: str, labels: list[str], frozen: set[str]
    ) -> xr.Dataset:
        """A lazy result of the solved times, with room among them for the `frozen` ones."""
        if not frozen or self.stored is None or self.earlier is None:
            return result
        in_store = {label: k for k, label in enumerate(self.earlier.slices)}
        runs = [(is_frozen, list(run)) for is_frozen, run in groupby(labels, frozen.__contains__)]
        longer = {}
        for name, variable in result.variables.items():
            if time not in variable.dims:
                continue
            axis, pieces, used = variable.get_axis_num(time), [], 0
            for is_frozen, run in runs:
                if not is_frozen:
                    pieces.append(variable.isel({time: slice(used, used + len(run))}).data)
                    used += len(run)
                elif variable.chunks:
                    shape = tuple((dict(variable.sizes) | {time: len(run)}).values())
                    chunks, key = variable.data.chunksize, f"frozen-{name}-{run[0]}-{len(run)}"
                    pieces.append(da.empty(shape, dtype=variable.dtype, chunks=chunks, name=key))
                else:
                    before = self.stored.variables[name].isel({time: [in_store[k] for k in run]})
                    pieces.append(before.values.astype(variable.dtype))
            data = np.concatenate(pieces, axis)
            longer[name] = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
        variables = dict(result.variables) | longer
        coords = {name: variables.pop(name) for name in result.coords}
        return xr.Dataset(variables, coords, result.attrs)

    def recorded(self, sources: Sources, scene: Scene, labels: list[str]) -> Sources:
        """The `sources` of the solved times, with the other `labels`' and the new memory."""
        digests = (self.earlier.slices if self.earlier else {}) | sources.slices
        order = np.argsort(scene.timeline.seconds)
        last = scene.cutting.holding(order[-1])[0][-1][1]
        answered = [held for held in scene.cutting.holding(last) if held[-1][1][-1] == order[-1]]
        ranks = np.argsort(order)
        settled = min(int(ranks[k[0]]) for held in answered for _, k in held)
        files = {key: self.memory.files[key] for key in map(key_of, self.closed)}
        for path in self.stamps.keys() - set(self.closed):
            latest = self.times.get(path, (None, None))[1]
            files[key_of(path)] = [self.stamps[path], None if latest is None else str(latest)]
        times = texts_of(scene.timeline.labels)
        images = [times[k] for k in order] if scene.timeline.dim else []
        scales = {str(each.name): units.units_of(each) for each in scene.tracers}
        memory = Memory(images, settled, dict(sorted(files.items())), scales, __version__)
        return replace(sources, slices={k: digests[k] for k in labels or [""]}, memory=memory)

    def first_time(self, like: xr.DataArray) -> np.ndarray | None:
        """That of the store's first slice, from which even steps go on counting."""
        stored = list(self.earlier.slices)[:1] if self.earlier else []
        return _times_like(stored, np.atleast_1d(like.values)) if any(stored) else None

    def _forecasts(self) -> set[str]:
        """The labels of the stored slices that lie past the images that they were solved from."""
        assert self.stored is not None and self.earlier is not None
        labels, name = list(self.earlier.slices), time_name(self.stored)
        if name is None or not self.stored[name].ndim:
            return set()
        status, dim = self.stored["status"].variable, self.stored[name].dims[0]
        # Reading each slice's status would cost an append more the longer the record is.
        recent = slice(int(np.searchsorted(labels, self.memory.images[-1], "right")), None)
        recent = recent if self.closed else slice(None)
        ahead = units.in_memory(status.isel({dim: recent})) & int(Status.FORECAST) > 0
        return set(np.array(labels[recent])[ahead.any(set(ahead.dims) - {dim}).values])

    def _completed(self, ds: xr.Dataset) -> xr.Dataset:
        """The record with a blank image for each one that the store knows and the input lacks."""
        name = time_name(ds)
        if name is None:
            return ds
        if not ds[name].ndim:
            ds = ds.assign({k: ds[k].expand_dims(name) for k in self.memory.units if k in ds})
        dim, times = ds[name].dims[0], ds[name].values
        known = _times_like(self.memory.images, times)
        gone, new = known[~np.isin(known, times)], times[~np.isin(times, known)]
        if DELAY in ds and times.dtype.kind == "M":  # A pass has the time of its first granule.
            later = gone[:, None] - new
            moved = ((later > np.timedelta64(0)) & (later <= LONGEST_PASS)).any(axis=1)
            gone, self.relabelled = gone[~moved], set(map(str, gone[moved]))
        if not len(gone):
            return ds
        if gone[-1] > times.max():
            raise VelinvError(
                f"{self.name} has the time {gone[-1]}, which the input lacks, and appending would "
                "lose it. Only the oldest images may be left out."
            )
        # A new image is of no use if one beside it is gone, unless it follows all that are gone.
        beside = np.clip(np.searchsorted(known, times) + [[-1], [0]], 0, len(known) - 1).astype(int)
        stranded = np.isin(known[beside], gone).any(axis=0) & (times < gone[-1])
        usable = np.flatnonzero(np.isin(times, known) | ~stranded)
        late = any(t is not None and t < gone[-1] for t in self._arrivals())
        if late and len(usable) < len(times) and not self.closed:
            warn(
                f"The image of {np.delete(times, usable)[0]} comes too late, since older ones that "
                "its slices need are gone. It is left out."
            )
        whole = np.append(times[usable], gone)
        order = np.argsort(whole)
        ds = ds.isel({dim: np.append(usable, np.full(len(gone), usable[0]))[order]})
        blank = xr.Variable(dim, order >= len(usable)).chunk(1)
        for key in self.memory.units.keys() & set(ds):
            variable = ds.variables[key].chunk({dim: 1})
            ds[key] = variable.copy(data=variable.where(~blank).transpose(*variable.dims).data)
        self.missing = set(map(str, gone))
        labels = ds[name].variable.to_base_variable().copy(data=whole[order])
        return ds.assign_coords({name: labels})

    def _lattice(self) -> Lattice | None:
        """The store's grid, if it is one that swaths may have been put on."""
        if self.stored is None or not {"lon", "lat"} <= set(self.stored.indexes):
            return None
        return Lattice.of(self.stored["lon"].values, self.stored["lat"].values)

    def _note(self, source: str, parts: dict[str, xr.Dataset]) -> None:
        stated: list[Any] = [
            ds[k].values if (k := time_name(ds)) else time_of(ds, at) for at, ds in parts.items()
        ]
        if stated and all(np.asarray(each).dtype.kind == "M" and np.size(each) for each in stated):
            times = np.concatenate([np.ravel(each) for each in stated])
            self.times[source] = times.min(), times.max()
        else:
            self.times[source] = None, None

    def _changed(self, path: str) -> bool:
        stamp = self.stamps[path]
        return stamp is None or self.memory.files.get(key_of(path), [None])[0] != stamp

    def _is_settled(self, path: str) -> bool:
        """Whether a file is unchanged, and too old for any new slice to rest on."""
        if self._changed(path) or (latest := self.memory.files[key_of(path)][1]) is None:
            return False
        first_needed = np.datetime64(self.memory.images[self.memory.settled])
        return bool(np.datetime64(latest) + LONGEST_PASS < first_needed)

    def _arrivals(self) -> list[Any]:
        """The first time in each file that is new or has changed; None where that is not a date."""
        return [first for path, (first, _) in self.times.items() if self._changed(path)]


def _stamp(path: str) -> list[int] | None:
    """What changes when a file does. A folder or a URL has no such thing."""
    status = os.stat(path) if os.path.isfile(path) else None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if status else None


def texts_of(labels: xr.DataArray | None) -> list[str]:
    return [] if labels is None else list(map(str, np.atleast_1d(labels.values)))


def _times_like(texts: list[str], like: np.ndarray) -> np.ndarray:
    """Times that were stored as text: dates of any calendar, durations or numbers."""
    if like.dtype.kind == "O":
        parts = (re.findall(r"\d+", text) for text in texts)
        return np.array([type(like[0])(*map(int, each)) for each in parts])
    if like.dtype.kind == "m":
        return np.array([int(text.split()[0]) for text in texts]).astype(like.dtype)
    parsed = np.array(texts).astype(like.dtype if like.dtype.kind in "Mf" else float)
    return parsed.astype(like.dtype)


def _in_units(ds: xr.Dataset, wanted: dict[str, str]) -> xr.Dataset:
    """A record has its first file's units, and another file may have become the first."""
    for name in wanted.keys() & set(ds):
        tracer, like = ds.variables[name], xr.Variable((), 0.0, {"units": wanted[name]})
        change = decoding.conversion(name, tracer, like, "the input", "the store")
        if change != (1.0, 0.0):
            ds = ds.assign({name: decoding.converted(tracer, change, tracer.attrs | like.attrs)})
    return ds
