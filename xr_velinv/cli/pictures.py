"""The picture and the film that the command line draws of a result."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from .._errors import VelinvError
from ..outputs.stores.targets import Target, check_target


class Drawing(NamedTuple):
    path: str
    moving: bool


def headless() -> None:
    import matplotlib

    matplotlib.use("Agg")


def planned(arguments: Namespace, output: Target, inputs: list[str]) -> list[Drawing]:
    """What was asked for, checked before any work. A film is told by its ending, too."""
    stem = Path(output.name.rstrip("/").removeprefix("file://"))
    stem = stem if output.is_local else Path(stem.name)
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
        check_target(Target.of(path), arguments.overwrite or arguments.append, inputs)
        drawings.append(Drawing(path, ending not in still))
    return drawings


def draw(drawing: Drawing, result: xr.Dataset, ds: xr.Dataset) -> None:
    if drawing.moving:
        result.velinv.plot(animate=True, tracer=ds).save(drawing.path)
    else:
        result.velinv.plot().savefig(drawing.path, dpi=130)
