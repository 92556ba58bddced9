"""Tasks for each window and slice, as a dask graph. Eager input runs it on local threads."""

import uuid
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from . import progress
from .blas import one_blas_thread
from .inputs.reader import Place, Reader
from .inputs.scene import Scene
from .numerics.geometry import Array
from .numerics.problem import Problem
from .progress import SLICE, WINDOW


@dataclass(frozen=True)
class Output:
    """The dims, shape and type of one slice's part of a variable."""

    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    dtype: str = "float64"


@dataclass(frozen=True)
class Job:
    """`solve(problem)` gives the `outputs` of one slice.

    With `on_window`, it is `solve(problem, windows)`, each of which is a weight and the outcome of
    `on_window(window, wanted)`. A window of record is read and solved once, for the instants that
    are wanted of it. A slice has two where windows meet, unless the job does not `blend` them. For
    a time between two slices, `problem` is the nearer one's, and a third argument has the other's
    share and problem.

    An output on the grid's dims is returned in the numerics' order. A missing one is NaN, or 0.
    """

    solve: Callable[..., dict[str, Any]]
    outputs: dict[str, Output]
    on_window: Callable[["Window", Array], Any] | None = None
    blend: bool = True


@dataclass(frozen=True, eq=False)
class _Context:
    """What all tasks share. The graph holds it once."""

    token: str
    job: Job
    reader: Reader
    names: tuple[str, ...]
    resident: dict[str, xr.Variable]

    def problem(self, place: Place, parts: list[list[Any]]) -> Problem:
        raw = {}
        for name, items in zip(self.names, parts, strict=True):
            if name in self.resident:
                raw[name] = [self.resident[name][tuple(index)].values for index in items]
            else:
                raw[name] = [np.asarray(block).reshape(block.shape[-2:]) for block in items]
        return self.reader.problem(place, raw)


@dataclass(frozen=True)
class Window:
    """A window at some `place` in the record. Calling it reads it."""

    context: _Context
    place: Place
    parts: list[list[Any]]

    def __call__(self) -> Problem:
        return self.context.problem(self.place, self.parts)


def map_slices(scene: Scene, job: Job) -> dict[str, xr.Variable]:
    """The job's outputs over all slices, with the leading dims first. Lazy if the scene is."""
    slices = _graph(scene, job)
    lead = tuple(scene.lead)
    arrays = [_picked(slices, name, output) for name, output in job.outputs.items()]
    if not scene.lazy:
        scheduler = "threads" if slices.size > 1 else "synchronous"
        with progress.shown() as bar, bar.watching():
            bar.expect(
                slices.size,
                sum(
                    key[0].startswith(WINDOW)
                    for key in slices.dask.layers[slices.name]
                    if isinstance(key, tuple)
                ),
            )
            arrays = list(dask.compute(*arrays, scheduler=scheduler, optimize_graph=False))
    return {
        name: xr.Variable((*lead, *output.dims), array)
        for (name, output), array in zip(job.outputs.items(), arrays, strict=True)
    }


def read_problem(scene: Scene, place: Place) -> Problem:
    """One slice, read now."""
    raw = {
        name: [variable[index].compute().values for index in scene.indices(name, place)]
        for name, variable in scene.inputs.items()
    }
    return scene.reader.problem(place, raw)


def _graph(scene: Scene, job: Job) -> da.Array:
    token = uuid.uuid4().hex
    name, context = f"{SLICE}-{token}", f"velinv-grid-{token}"
    chunked = {
        key: variable.data.rechunk((1,) * (variable.ndim - 2) + (-1, -1))
        for key, variable in scene.inputs.items()
        if variable.chunks is not None
    }
    resident = {key: v for key, v in scene.inputs.items() if key not in chunked}
    graph: dict[Any, Any] = {
        context: _Context(token, job, scene.reader, tuple(scene.inputs), resident)
    }

    def reading(place: Place) -> list[Any]:
        parts = [
            [
                (chunked[key].name, *index, 0, 0) if key in chunked else list(index)
                for index in scene.indices(key, place)
            ]
            for key in scene.inputs
        ]
        return [place, parts]

    places, shape, seconds = scene.places(), tuple(scene.lead.values()), scene.seconds
    windows: list[list[Any]] = [[] for _ in places]
    if job.on_window is not None:
        served = defaultdict(list)
        for k, held in enumerate(scene.windows()):
            for weight, window in held if job.blend else [max(held, key=lambda each: each[0])]:
                served[window].append((k, weight))
        for number, (window, slices) in enumerate(served.items()):
            key = (f"{WINDOW}-{token}", number)
            wanted = seconds[[k % len(seconds) for k, _ in slices]]
            graph[key] = (_on_window, context, reading(scene.reaching(window, wanted)), wanted)
            for k, weight in slices:
                windows[k].append([weight, key])
    for index, place, held in zip(np.ndindex(*shape), places, windows, strict=True):
        graph[(name, *index)] = (
            _solve,
            context,
            reading(place),
            *([held] if job.on_window else []),
        )
    sides = scene.other_sides() if scene.at else ()
    for index, (share, other) in zip(np.ndindex(*shape), sides, strict=False):
        graph[(name, *index)] += ([share, reading(other)],) if share else ()
    layers = HighLevelGraph.from_collections(name, graph, list(chunked.values()))
    chunks = tuple((1,) * size for size in shape)
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(shape), object))


def _on_window(context: _Context, reading: list[Any], wanted: Array) -> Any:
    assert context.job.on_window is not None
    with one_blas_thread():
        return context.job.on_window(Window(context, *reading), wanted)


def _solve(context: _Context, reading: list[Any], *more: Any) -> dict[str, Array]:
    others = [(share, context.problem(*other)) for share, other in more[1:]]
    with one_blas_thread():
        values = context.job.solve(context.problem(*reading), *more[:1], *others)
    layout, out = context.reader.grid.layout, {}
    for name, output in context.job.outputs.items():
        value = values.pop(name, np.nan if output.dtype.startswith("float") else 0)
        value = np.array(np.broadcast_to(value, output.shape), output.dtype)
        out[name] = layout.unsort(value) if output.dims[-2:] == layout.dims else value
    return out


def _picked(slices: da.Array, name: str, output: Output) -> da.Array:
    lead = tuple(range(slices.ndim))
    added = {slices.ndim + k: size for k, size in enumerate(output.shape)}
    meta = np.empty((0,) * (slices.ndim + len(added)), output.dtype)
    arguments = (slices, lead, name, None, slices.ndim, None)
    return da.blockwise(
        _pick, (*lead, *added), *arguments, new_axes=added, meta=meta, name=f"{name}-{slices.name}"
    )


def _pick(values: dict[str, Array], name: str, lead: int) -> Array:
    return values[name].reshape((1,) * lead + values[name].shape)
