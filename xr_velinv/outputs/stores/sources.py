"""Digests of all that each slice of a result rests on: what resuming and appending compare."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._version import __version__
from ...inputs.names import APPLIED
from ...inputs.reader import Place
from ...inputs.scene import Scene
from .batches import reading

_CHANGING = ("source", "history", APPLIED)  # Attributes that depend on the release.
_MAPS_AT_ONCE = 500
Map = tuple[str, tuple[int, ...]]  # An input's name, and an index along its leading dims.


@dataclass(frozen=True)
class Memory:
    """What a store remembers of its input, so that old files need not be kept, or opened.

    `images` are the times of all the images so far. A new one can change no slice that rests on
    those before number `settled`. `files` has each one's size and time of change, and the last
    time in it. `units` are the tracers', and `version` is that of the package that wrote them.
    """

    images: list[str] = field(default_factory=list)
    settled: int = 0
    files: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    version: str = ""


@dataclass(frozen=True)
class Sources:
    """`settings` covers the options, the grid and the seeds; `slices` the data behind each time.

    The keys of `slices` are the times' labels, in the result's order. `former_settings` is what
    version 0.2 would have had for `settings`, which covered the tracers' valid range too.
    """

    settings: str
    slices: dict[str, str]
    memory: Memory = field(default_factory=Memory, compare=False)
    former_settings: str = field(default="", compare=False)

    @classmethod
    def of(cls, result: xr.Dataset, scenes: list[Scene]) -> "Sources":
        """Read the maps behind the wanted slices once. There is a scene for each face."""
        scene = scenes[0]
        labels = [""] if scene.labels is None else np.atleast_1d(scene.labels.values)
        digests = np.array([_of_slices(each) for each in scenes]).reshape(-1, len(labels))
        slices = {
            str(label): _digest(digests_of_time)
            for label, digests_of_time in zip(labels, digests.T.tolist(), strict=True)
        }
        now, former = (_digest(_settings(result, scenes, limits)) for limits in (False, True))
        return cls(now, slices, former_settings=former)

    @classmethod
    def parse(cls, content: bytes) -> "Sources":
        stored = json.loads(content)
        return cls(stored["settings"], stored["slices"], Memory(**stored.get("memory", {})))

    def encode(self) -> bytes:
        kept = {"settings": self.settings, "slices": self.slices, "memory": asdict(self.memory)}
        return json.dumps(kept).encode()

    @property
    def fingerprint(self) -> str:
        return _digest([self.settings, self.slices])


def _settings(result: xr.Dataset, scenes: list[Scene], with_limits: bool) -> list[Any]:
    time, attrs = scenes[0].timeline.dim, result.attrs
    parts: list[Any] = [sorted((k, str(v)) for k, v in attrs.items() if k not in _CHANGING)]
    parts += [each.values for _, each in sorted(result.coords.items()) if time not in each.dims]
    for reader in (scene.reader for scene in scenes):
        seeds = reader.seeds
        parts += [seeds.seconds, *(getattr(seeds.seeds, f.name) for f in fields(seeds.seeds))]
        parts += [reader.grid.geometry.jacobian, reader.kinds, *[reader.limits] * with_limits]
        parts += reader.regrid.uncut if reader.regrid else ()
    return parts


def _of_slices(scene: Scene) -> list[str]:
    """A digest for each of the scene's places, of the maps behind it and its windows."""
    reader, places = scene.reader, scene.places()
    seconds = np.resize(scene.seconds, len(places))
    rests_on = [
        [(1.0, place), (1.0, other), *((w, scene.reaching(k, now)) for w, k in windows)]
        for place, (_, other), windows, now in zip(
            places, scene.other_sides(), scene.windows(), seconds[:, None], strict=True
        )
    ]

    @cache
    def maps_of(place: Place) -> list[Map]:
        return [(name, index) for name in scene.inputs for index in scene.indices(name, place)]

    @cache
    def of_place(place: Place) -> str:
        clocks = [clock for name in scene.inputs if (clock := reader.own_times(name))]
        times = [clock.seconds[clock.covering(*scene.span(place))] for clock in clocks]
        times = [a.round(4) for a in (*times, reader.seconds[list(place.times)])]
        return _digest([*times, *((each[0], digests[each]) for each in maps_of(place))])

    digests = _of_maps(scene, {k for held in rests_on for _, place in held for k in maps_of(place)})
    reach = round(reader.step, 4) if len(reader.seeds.seeds) else None  # It sets the seeds' reach.
    shared = __version__, reach, reader.analysis, reader.limits
    return [_digest([shared, *((w, of_place(place)) for w, place in held)]) for held in rests_on]


def _of_maps(scene: Scene, wanted: set[Map]) -> dict[Map, str]:
    blocks = {
        name: each.chunk({d: -1 if d in each.dims[-2:] else 1 for d in each.dims}).data.to_delayed()
        for name, each in scene.inputs.items()
    }
    maps, digests = sorted(wanted), []
    for start in range(0, len(maps), _MAPS_AT_ONCE):
        some = (blocks[name][(*index, 0, 0)] for name, index in maps[start : start + _MAPS_AT_ONCE])
        with reading():
            digests += dask.compute(*map(dask.delayed(_of_map), some))
    return dict(zip(maps, digests, strict=True))


def _of_map(block: np.ndarray) -> str:
    values = np.asarray(block, float)
    return _digest([np.where(np.isnan(values), np.nan, values)])


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        plain = isinstance(part, np.ndarray | np.generic) and part.dtype.kind != "O"
        digest.update(
            part.tobytes() if plain else repr(getattr(part, "tolist", lambda p=part: p)()).encode()
        )
    return digest.hexdigest()[:16]
