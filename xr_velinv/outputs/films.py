"""A record moving: the tracer, under arrows of the flow that was recovered from it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import animation
from matplotlib.colors import Normalize

from ..numerics.geometry import Array
from . import figures
from .figures import Canvas, Panel, Style

_WRITERS = {"gif": "pillow", "html": "html", "mp4": "ffmpeg"}
_FRAMES_PER_SECOND = 5


class Frame(NamedTuple):
    """One slice: its `background` map, its (u, v) and its title."""

    canvas: Canvas
    background: Array
    arrows: tuple[Array, Array]
    title: str


class Film(animation.FuncAnimation):
    """matplotlib's animation, which plays in Jupyter and saves by the file's ending."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def save(self, filename: Any, writer: Any = None, *arguments: Any, **options: Any) -> None:
        ending = Path(filename).suffix.lower().lstrip(".")
        if writer is None and ending == "html":
            Path(filename).write_text(self.to_jshtml(), "utf-8")
        else:
            super().save(filename, writer or _WRITERS.get(ending), *arguments, **options)


def formats() -> list[str]:
    return [ending for ending, writer in _WRITERS.items() if animation.writers.is_available(writer)]


def film(frame: Callable[[int], Frame], count: int, label: str | None, style: Style) -> Film:
    """Frames are read as they are shown, on scales that a few of them set.

    `label` names the tracer that is their background; without one, that is the speed.
    """
    samples = [frame(k) for k in np.unique(np.linspace(0, count - 1, 5).astype(int))]
    values, speeds = (
        np.concatenate([a[np.isfinite(a)] for a in maps] + [np.zeros(0)])
        for maps in ([f.background for f in samples], [np.hypot(*f.arrows) for f in samples])
    )
    low, high = np.percentile(values, [1, 99]) if values.size else (0.0, 1.0)
    top = float(np.percentile(speeds, 98)) if speeds.any() else 1.0
    figure, axes = plt.subplots(
        figsize=(6.8, 1.4 * figures.panel_height(samples[0].canvas)), layout="constrained"
    )
    norm = Normalize(low if label else 0, style.vmax or high)
    colours = figures.colours("tracer" if label else "speed") if style.cmap is None else style.cmap
    bar = figure.colorbar(plt.cm.ScalarMappable(norm, colours), ax=axes)
    bar.set_label(label or "m/s", parse_math=False)

    def show(k: int) -> list[Any]:
        canvas, background, arrows, title = frame(k)
        axes.clear()
        figures.map_on(
            axes,
            Panel(canvas.bare(), title, background, "tracer" if label else "speed", arrows),
            norm,
            top,
            colours,
        )
        return []

    show(0)
    plt.close(figure)  # Or Jupyter would show a still beside the film.
    return Film(figure, show, count, interval=1000 / _FRAMES_PER_SECOND, cache_frame_data=False)
