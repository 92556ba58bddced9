"""Digests of all that each slice of a result rests on: what resuming and appending compare."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from functools import cache
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._version import __version__
from ...inputs.fields.regridding import OwnTimes
from ...inputs.names import APPLIED
from ...inputs.reader import Place
from ...inputs.scene import Scene
from .batches import reading

_CHANGING = ("source", "history", APPLIED)  # Attributes that depend on the release.
_MAPS_AT_ONCE = 200


@dataclass(frozen=True)
class Sources:
    """`settings` covers the options, the grid and the seeds; `slices` the data behind each time.

    The keys of `slices` are the times' labels, in the result's order.
    """

    settings: str
    slices: dict[str, str]

    @classmethod
    def of(cls, result: xr.Dataset, scenes: list[Scene]) -> "Sources":
        """Read all the input once. There is a scene for each face of the grid."""
        timeline = scenes[0].timeline
        settings: list[Any] = [
            sorted((k, str(v)) for k, v in result.attrs.items() if k not in _CHANGING)
        ]
        settings += [
            each.values
            for _, each in sorted(result.coords.items())
            if timeline.dim not in each.dims
        ]
        by_time: list[list[Any]] = [[seconds] for seconds in timeline.seconds.round(4).tolist()]
        common: list[Any] = [__version__, round(timeline.step, 4), scenes[0].reader.analysis]
        others: list[tuple[OwnTimes, np.ndarray]] = []
        for scene in scenes:
            seeds, geometry = scene.reader.seeds, scene.grid.geometry
            settings += [
                seeds.seconds,
                *(getattr(seeds.seeds, f.name) for f in fields(seeds.seeds)),
            ]
            settings += [geometry.jacobian, scene.reader.kinds, scene.reader.limits]
            if scene.reader.regrid is not None:
                settings += scene.reader.regrid.uncut
            for name, digests in _digests_of_maps(scene).items():
                if (own := scene.reader.own_times(name)) is not None and len(own.seconds) > 1:
                    others += [(own, digests.transpose(f"{name[:-1]}_time", ...).values)]
                    continue
                if timeline.dim not in digests.dims:
                    common += [name, digests.values]
                    continue
                for parts, row in zip(
                    by_time, digests.transpose(timeline.dim, ...).values, strict=True
                ):
                    parts += [name, row]
        times, shared, scene = [_digest(parts) for parts in by_time], _digest(common), scenes[0]
        labels = [""] if scene.labels is None else np.atleast_1d(scene.labels.values)

        @cache
        def of_place(place: Place) -> str:
            parts: list[Any] = [times[k] for k in place.times]
            for own, rows in others:
                span = own.covering(*scene.span(place))
                parts += [own.seconds[span].round(4), rows[span]]
            return _digest(parts)

        slices = {}
        wanted = (
            labels,
            scene.seconds[:, None],
            scene.places(),
            scene.other_sides(),
            scene.windows(),
        )
        for label, now, place, (_, other), windows in zip(*wanted, strict=False):
            held = ((weight, of_place(scene.reaching(each, now))) for weight, each in windows)
            slices[str(label)] = _digest([shared, of_place(place), of_place(other), *held])
        return cls(_digest(settings), slices)

    @classmethod
    def parse(cls, content: bytes) -> "Sources":
        return cls(**json.loads(content))

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @property
    def fingerprint(self) -> str:
        return _digest([self.encode()])


def _digests_of_maps(scene: Scene) -> dict[str, xr.Variable]:
    """A number for each map of each input."""
    lazy = {}
    for name, variable in scene.inputs.items():
        maps = variable.chunk(
            {dim: -1 if dim in variable.dims[-2:] else 1 for dim in variable.dims}
        ).data
        last = (maps.ndim - 2, maps.ndim - 1)
        lazy[name] = maps.map_blocks(
            _block_digest, drop_axis=last, meta=np.empty((0,) * last[0], np.uint64)
        )
    found: dict[str, list[np.ndarray]] = {name: [] for name in lazy}
    rows = {name: each if each.ndim else each[None] for name, each in lazy.items()}
    for start in range(0, max(map(len, rows.values())), _MAPS_AT_ONCE):
        parts = {k: a[start : start + _MAPS_AT_ONCE] for k, a in rows.items() if start < len(a)}
        with reading():
            for name, values in dask.compute(parts)[0].items():
                found[name].append(values)
    return {
        name: xr.Variable(
            scene.inputs[name].dims[:-2], np.concatenate(parts).reshape(lazy[name].shape)
        )
        for name, parts in found.items()
    }


def _block_digest(block: np.ndarray) -> np.ndarray:
    values = np.asarray(block, float)
    number = int(_digest([np.where(np.isnan(values), np.nan, values)]), 16)
    return np.full(block.shape[:-2], number, np.uint64)


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        plain = isinstance(part, np.ndarray | np.generic) and part.dtype.kind != "O"
        digest.update(
            part.tobytes() if plain else repr(getattr(part, "tolist", lambda p=part: p)()).encode()
        )
    return digest.hexdigest()[:16]
