"""The picture and the film that the command line draws of a result."""

import hashlib
import json
import os
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from .._errors import VelinvError
from .._privacy import key_of
from ..outputs.stores.targets import Target, check_target

_DRAWN = "status/velinv-pictures.json"  # Inside an array, where zarr does not look.


class Drawing(NamedTuple):
    path: str
    moving: bool


def headless() -> None:
    import matplotlib

    matplotlib.use("Agg")


def planned(arguments: Namespace, name: str, output: Target, inputs: list[str]) -> list[Drawing]:
    """What was asked for, checked before any work. A film is told by its ending, too."""
    stem = Path(name.rstrip("/").removeprefix("file://"))
    stem = stem if output.is_local else Path(Path(output.path).name)
    drawings: list[Drawing] = []
    for asked, suffix in ((arguments.plot, ".png"), (arguments.animate, ".gif")):
        if not asked:
            continue
        headless()
        from matplotlib.backend_bases import FigureCanvasBase

        from ..outputs.films import formats

        path = str(stem.with_suffix(suffix)) if asked is True else asked
        ending = Path(path).suffix.lower().lstrip(".")
        still = [k for k in FigureCanvasBase.get_supported_filetypes() if k != "gif"]
        still = still if suffix == ".png" else []
        if ending not in (*still, *formats()):
            raise VelinvError(
                f"{path} has no known ending. Use one of: {', '.join((*still, *formats()))}."
            )
        if output.holds(Target.of(path)) or path in [each.path for each in drawings]:
            raise VelinvError(
                f"The picture {path} would replace the result, or lie in it. Name it otherwise."
            )
        check_beside(path, arguments, output, inputs)
        drawings.append(Drawing(path, ending not in still))
    return drawings


def check_beside(path: str, arguments: Namespace, output: Target, inputs: list[str]) -> None:
    """Refuse a picture or a further output that would replace a file which is not the run's own."""
    ours = arguments.append and _digest(path) in _drawn(output).values()
    if arguments.append and not ours and Path(path).is_file():
        raise VelinvError(
            f"{path} exists, and an append replaces only the pictures and files that it made. Move "
            "it, or choose another name."
        )
    check_target(Target.of(path), arguments.overwrite or ours, inputs)


def draw(drawing: Drawing, result: xr.Dataset, ds: xr.Dataset) -> None:
    if drawing.moving:
        result.velinv.plot(animate=True, tracer=ds).save(drawing.path)
    else:
        result.velinv.plot().savefig(drawing.path, dpi=130)


def remember(path: str, output: Target) -> None:
    """Note in a store what was made from it, so that an append can tell it from a user's file."""
    if output.is_zarr or output.is_repository:
        drawn = _drawn(output) | {key_of(os.path.abspath(path)): _digest(path)}
        (output / _DRAWN).write(json.dumps(drawn).encode())


def _drawn(output: Target) -> dict[str, str]:
    return json.loads((output / _DRAWN).read()) if (output / _DRAWN).exists() else {}


def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else ""
