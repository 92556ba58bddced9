"""An append's input: the files of today, joined to what the store remembers of the others.

Old downloads may be deleted, and those that are kept need not be opened. A blank stands in for
each such image, so that the record keeps its clock and its windows. The slices that rest on those
images are frozen: they stay in the store as they are, and only the later ones are solved.
"""

import os
import re
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._errors import VelinvError, warn
from .._version import __version__
from ..inputs import units
from ..inputs.fields import decoding
from ..inputs.files.opening import Reading, open_inputs, open_source
from ..inputs.files.passes import DELAY, LONGEST_PASS
from ..inputs.files.resampling import Lattice
from ..inputs.products.times import time_name, time_of
from ..inputs.scene import Scene
from ..outputs.stores.chunks import NeedsOldImages
from ..outputs.stores.sources import Memory, Sources
from ..outputs.stores.targets import Target


@dataclass
class Feed:
    """One run's input. The `earlier` sources and the `stored` result are None unless it appends.

    If it is `thrifty`, it leaves old files closed, and raises `NeedsOldImages` should they matter.
    The other fields are filled in by `open`: `times` has the first and the last in each file.
    """

    name: str
    earlier: Sources | None
    stored: xr.Dataset | None
    thrifty: bool
    stamps: dict[str, Any] = field(default_factory=dict)
    times: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    closed: list[str] = field(default_factory=list)
    missing: set[str] = field(default_factory=set)
    relabelled: bool = False

    @classmethod
    def of(cls, target: Target, earlier: Sources | None, thrifty: bool) -> "Feed":
        stored = next(iter(open_source(target.url, Reading()).values())) if earlier else None
        return cls(target.name, earlier, stored, thrifty)

    @property
    def memory(self) -> Memory:
        return self.earlier.memory if self.earlier else Memory()

    def open(self, sources: list[str], forcing: list[str], reading: Reading) -> xr.Dataset:
        """The whole record, on the store's grid and in its units, with blanks for what is gone."""
        memory, self.stamps = self.memory, {k: _stamp(k) for k in (*sources, *forcing)}
        revised = any(path in memory.files and self._changed(path) for path in forcing)
        if self.thrifty and memory.version == __version__ and not revised:
            self.closed = [path for path in sources if self._is_settled(path)]
        reading = replace(reading, lattice=self._lattice(), noting=self._note)
        try:
            closed = set(self.closed)
            ds = open_inputs([path for path in sources if path not in closed], reading)
            return self._completed(_in_units(ds, memory.units)) if memory.images else ds
        except VelinvError as error:
            raise NeedsOldImages(str(error)) if self.closed else error from None

    def frozen(self, scene: Scene) -> int:
        """How many of the first wanted times rest on missing images, and have gained none."""
        if not self.missing or self.earlier is None:
            return 0
        labels, windows = scene.timeline.labels, scene.windows()[: scene.slices.size]
        assert labels is not None
        images = _texts(labels)
        missing, arrived = np.isin(images, list(self.missing)), self._arrivals()
        # A window that had the last image takes in the new ones, or gives way to one that does.
        fresh = ~np.isin(images, self.memory.images[:-1]) & bool(arrived)
        count, last_image = 0, 0
        times = zip(
            _texts(scene.labels), self.earlier.slices, scene.places(), windows, strict=False
        )
        for number, (label, stored, place, held) in enumerate(times):
            if label != stored:
                break
            lacking = [list(k.times) for _, k in held if missing[list(k.times)].any()]
            if missing[list(place.times)].any() or not all(fresh[k].any() for k in lacking):
                count, last_image = number + 1, held[-1][1].times[-1]
        short = any(missing[list(k.times)].any() for held in windows[count:] for _, k in held)
        early = (t is None or t <= labels.values[last_image] + LONGEST_PASS for t in arrived)
        if self.closed and (short or any(early)):
            raise NeedsOldImages("New data reach the slices that rest on the files left closed.")
        if short:
            warn(
                "Images that the newest slices would rest on are gone, so those slices are less "
                "sure. Keep two weeks of downloads."
            )
        return count

    def padded(self, result: xr.Dataset, time: str, frozen: int) -> xr.Dataset:
        """A lazy result of the later times, with room before it for the `frozen` ones."""
        if not frozen or self.stored is None:
            return result
        longer = {}
        for name, variable in result.variables.items():
            if time in variable.dims:
                axis, stored = variable.get_axis_num(time), self.stored.variables[name]
                before = stored.isel({time: slice(frozen)})
                if variable.chunks:
                    chunks, key = variable.data.chunksize, f"frozen-{name}-{frozen}"
                    room = da.empty(before.shape, dtype=variable.dtype, chunks=chunks, name=key)
                    data = da.concatenate([room, variable.data], axis)
                else:
                    data = np.append(before.values.astype(variable.dtype), variable.values, axis)
                longer[name] = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
        variables = dict(result.variables) | longer
        coords = {name: variables.pop(name) for name in result.coords}
        return xr.Dataset(variables, coords, result.attrs)

    def recorded(self, sources: Sources, scene: Scene, frozen: int) -> Sources:
        """The `sources` of the later times, with those of the frozen ones and the new memory."""
        kept = dict(list(self.earlier.slices.items())[:frozen]) if self.earlier else {}
        order = np.argsort(scene.timeline.seconds)
        last = scene.cutting.holding(order[-1])[0][-1][1]
        answered = [held for held in scene.cutting.holding(last) if held[-1][1][-1] == order[-1]]
        ranks = np.argsort(order)
        settled = min(int(ranks[k[0]]) for held in answered for _, k in held)
        files = {path: self.memory.files[path] for path in self.closed}
        for path in self.stamps.keys() - files.keys():
            latest = self.times.get(path, (None, None))[1]
            files[path] = [self.stamps[path], None if latest is None else str(latest)]
        labels = _texts(scene.timeline.labels)
        images = [labels[k] for k in order] if scene.timeline.dim else []
        scales = {str(each.name): units.units_of(each) for each in scene.tracers}
        memory = Memory(images, settled, dict(sorted(files.items())), scales, __version__)
        return replace(sources, slices=kept | sources.slices, memory=memory)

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
            gone, self.relabelled = gone[~moved], bool(moved.any())
        if not len(gone):
            return ds
        if gone[-1] > times.max():
            raise VelinvError(
                f"{self.name} has the time {gone[-1]}, which the input lacks, and appending would "
                "lose it. Only the oldest images may be left out."
            )
        usable = np.flatnonzero(np.isin(times, known) | (times >= known[self.memory.settled]))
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
        return stamp is None or self.memory.files.get(path, [None])[0] != stamp

    def _is_settled(self, path: str) -> bool:
        """Whether a file is unchanged, and too old for any new slice to rest on."""
        if self._changed(path) or (latest := self.memory.files[path][1]) is None:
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


def _texts(labels: xr.DataArray | None) -> list[str]:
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
