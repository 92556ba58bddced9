"""Digests of all that each slice of a result rests on: what resuming and appending compare."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ..._privacy import key_of
from ..._version import __version__
from ...inputs.names import APPLIED
from ...inputs.options import Options
from ...inputs.reader import Place
from ...inputs.scene import Scene
from .batches import reading

_NOT_SETTINGS = (APPLIED, "velinv_format_version")
_GRID, _SEEDS = "the grid", "the seeds"
_MAPS_AT_ONCE = 500
Map = tuple[str, tuple[int, ...]]  # An input's name, and an index along its leading dims.


@dataclass(frozen=True)
class Memory:
    """What a store remembers of its input, so that old files need not be kept, or opened.

    `images` are the times of all the images so far. A new one can change no slice that rests on
    those before number `settled`. `files` has each one's size and time of change, and the last
    time in it, under a key that tells nothing of its path.
    `units` are the tracers', and `version` is that of the package that wrote them.
    """

    images: list[str] = field(default_factory=list)
    settled: int = 0
    files: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    version: str = ""


@dataclass(frozen=True)
class Sources:
    """What a result was made from.

    `settings` has the options that differ from their defaults, and digests of the grid and the
    seeds. `slices` has a digest of the data behind each time, by its label, in the result's order.
    """

    settings: dict[str, str]
    slices: dict[str, str]
    memory: Memory = field(default_factory=Memory, compare=False)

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
        return cls(_chosen(result.attrs) | _places(result, scenes), slices)

    @classmethod
    def parse(cls, content: bytes) -> "Sources":
        """Version 0.3 wrote one digest for all the settings, and its files' paths and URLs."""
        stored = json.loads(content)
        settings, memory = stored["settings"], Memory(**stored.get("memory", {}))
        if isinstance(settings, str):
            settings = {"digest": settings}
            memory = replace(memory, files={key_of(k): v for k, v in memory.files.items()})
        return cls(settings, stored["slices"], memory)

    @classmethod
    def recorded(cls, content: bytes | None, name: str) -> "Sources":
        """Those in the ledger of a store that is to be extended."""
        sources = None if content is None else cls.parse(content)
        if sources is None or not sources.memory.version:
            raise VelinvError(
                f"{name} does not record what it was made from, so it cannot be extended. It still "
                "opens. Write a new store, or use --overwrite once."
            )
        return sources

    def migrated(self, stored: xr.Dataset, result: xr.Dataset, scenes: list[Scene]) -> "Sources":
        """These sources, with version 0.3's digest of the settings spelt out.

        The `stored` result's attributes have its options. Its grid and seeds are those of the
        new `result`, if with those options they give its digest.
        """
        if "digest" not in self.settings:
            return self
        kept = ("Conventions", "title", "references")
        attrs = [(k, str(v)) for k, v in stored.attrs.items() if k in kept or k[:7] == "velinv_"]
        parts = [sorted(each for each in attrs if each[0] != APPLIED)]
        parts += _steady_coordinates(result, scenes)
        for scene in scenes:
            parts += [*_seeds(scene), *_metrics(scene)]
        same = _digest(parts) == self.settings["digest"]
        places = {key: digest if same else "" for key, digest in _places(result, scenes).items()}
        return replace(self, settings=_chosen(stored.attrs) | places)

    def changes(self, now: "Sources") -> list[str]:
        """In words, each setting that another run has changed."""
        before, after = self.settings, now.settings
        return [
            f"{key} changed"
            if key in (_GRID, _SEEDS)
            else f"{key} was {before.get(key, 'left out')} and is {after.get(key, 'left out')}"
            for key in sorted(before | after)
            if before.get(key) != after.get(key)
        ]

    def encode(self) -> bytes:
        kept = {"settings": self.settings, "slices": self.slices, "memory": asdict(self.memory)}
        return json.dumps(kept).encode()

    @property
    def fingerprint(self) -> str:
        return _digest([sorted(self.settings.items()), self.slices])


def _chosen(attrs: dict[Any, Any]) -> dict[str, str]:
    """The options in a result's attributes that differ from their defaults."""
    defaults = {name: str(value) for name, value in Options().record().items()}
    recorded = {
        key.removeprefix("velinv_"): str(value)
        for key, value in sorted(attrs.items())
        if key.startswith("velinv_") and key not in _NOT_SETTINGS
    }
    return {name: value for name, value in recorded.items() if value != defaults.get(name)}


def _places(result: xr.Dataset, scenes: list[Scene]) -> dict[str, str]:
    steady = _steady_coordinates(result.drop_dims("seed", errors="ignore"), scenes)
    return {
        _GRID: _digest([*steady, *(part for scene in scenes for part in _metrics(scene))]),
        _SEEDS: _digest(part for scene in scenes for part in _seeds(scene)),
    }


def _steady_coordinates(result: xr.Dataset, scenes: list[Scene]) -> list[Any]:
    time = scenes[0].timeline.dim
    return [each.values for _, each in sorted(result.coords.items()) if time not in each.dims]


def _seeds(scene: Scene) -> list[Any]:
    table = scene.reader.seeds
    return [table.seconds, *table.seeds.columns.values()]


def _metrics(scene: Scene) -> list[Any]:
    reader = scene.reader
    background = reader.regrid.uncut if reader.regrid else ()
    return [reader.grid.geometry.jacobian, reader.kinds, *background]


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
        heights = reader.heights_near(place) if place.is_window else None
        times += [] if heights is None else list(heights.columns.values())
        return _digest([*times, *((each[0], digests[each]) for each in maps_of(place))])

    digests = _of_maps(scene, {k for held in rests_on for _, place in held for k in maps_of(place)})
    reach = round(reader.step, 4) if len(reader.seeds.seeds) else None  # It sets the seeds' reach.
    shared = __version__, reach, reader.analysis, reader.limits
    return [_digest([shared, *((w, of_place(place)) for w, place in held)]) for held in rests_on]


def _of_maps(scene: Scene, wanted: set[Map]) -> dict[Map, str]:
    blocks = {}
    for name, each in scene.inputs.items():
        maps = each.chunk({dim: -1 if dim in each.dims[-2:] else 1 for dim in each.dims}).data
        blocks[name] = maps.to_delayed(optimize_graph=False)  # That would visit the whole record.
    keys, digests = sorted(wanted), []
    for start in range(0, len(keys), _MAPS_AT_ONCE):
        some = (blocks[name][(*index, 0, 0)] for name, index in keys[start : start + _MAPS_AT_ONCE])
        with reading():
            digests += dask.compute(*map(dask.delayed(_of_map), some))
    return dict(zip(keys, digests, strict=True))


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
