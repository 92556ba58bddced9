"""Maps of velocity and error, drawn from plain arrays."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..numerics.filters import fill_nearest
from ..numerics.geometry import Array
from ..numerics.problem import Flag
from .tracks import draw_on

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # cmocean builds its maps with a deprecated argument.
    import cmocean

_COLOURS = {"speed": "speed", "error": "matter", "tracer": "thermal"}
_LAND, _GAP, _SEED = "0.62", "#1f6fd0", "#00b7ff"
_HATCHES = {
    "gap": ((Flag.GAP,), "....", _GAP),
    "unconstrained or unreliable": ((Flag.UNCONSTRAINED, Flag.UNRELIABLE), "////", "0.45"),
}
_ARROWS = 26


@dataclass(frozen=True)
class Canvas:
    """Positions of cells, or of points along `lines`, in `unit`; their flags; and the seeds."""

    x: Array
    y: Array
    unit: str
    flag: Array
    seeds: tuple[Array, ...] | None
    lines: bool = False

    def bare(self) -> "Canvas":
        """With land as the only mark."""
        return replace(self, flag=np.where(self.flag == Flag.LAND, self.flag, 0), seeds=None)


@dataclass(frozen=True)
class Panel:
    """One map. Panels of one `kind`, "speed", "error" or "tracer", share a colour scale."""

    canvas: Canvas
    title: str
    values: Array
    kind: str
    arrows: tuple[Array, Array] | None = None


def draw(panels: list[Panel], title: str, columns: int = 2) -> Figure:
    height, rows = panel_height(panels[0].canvas), -(-len(panels) // columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(5.2 * columns, height * rows + 0.6), layout="compressed"
    )
    legend: dict[str, Any] = {}
    for axes, panel in zip(np.ravel(grid), panels, strict=False):
        norm = _scale([p for p in panels if p.kind == panel.kind])
        speeds = _scale([p for p in panels if p.kind == "speed"] or [panel])
        mappable, marks = map_on(axes, panel, norm, speeds.vmax or 1.0)
        of_speed = panel.kind != "tracer"
        figure.colorbar(
            mappable, ax=axes, label="m/s" * of_speed, extend="max" if of_speed else "both"
        )
        legend |= marks
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def draw_tracks(panel: Panel, tracks: xr.Dataset) -> Figure:
    """Tracks and their areas over a map, which is cut to what surrounds them."""
    figure, axes = plt.subplots(figsize=(6.4, 6.2), layout="compressed")
    canvas = _readable(panel.canvas)
    mesh, legend = map_on(axes, panel, _scale([panel]), 1.0)
    mesh.set_alpha(0.55)
    whole = axes.get_xlim(), axes.get_ylim()
    if "lon" in tracks:
        tracks = tracks.assign(
            lon=tracks["lon"] - 360 * np.round((tracks["lon"] - np.mean(whole[0])) / 360)
        )
    legend |= draw_on(axes, tracks, 1.0 if canvas.unit == panel.canvas.unit else 1e-3)
    drawn = np.concatenate([line.get_xydata() for line in axes.lines])
    low, high, aspect = (
        np.nanmin(drawn, axis=0),
        np.nanmax(drawn, axis=0),
        np.array([1, _aspect(canvas)]),
    )
    reach = 0.85 * (max((high - low) * aspect) or np.ptp(whole[0])) / aspect
    limits = np.clip((low + high) / 2 + np.outer([-1, 1], reach), *np.transpose(whole))
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    axes.locator_params(nbins=5)
    if np.isfinite(panel.values).any():
        figure.colorbar(mesh, ax=axes, label="speed at the start (m/s)", extend="max")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def panel_height(canvas: Canvas) -> float:
    """In inches, for a map 5 wide."""
    canvas = _readable(canvas)
    spans = [np.ptp(a[np.isfinite(a)]) if np.isfinite(a).any() else 1 for a in (canvas.x, canvas.y)]
    return float(3.7 * np.clip(_aspect(canvas) * spans[1] / (spans[0] or 1), 0.35, 1.5) + 0.7)


def colours(kind: str) -> Any:
    return cmocean.cm.cmap_d[_COLOURS[kind]]


def _readable(canvas: Canvas) -> Canvas:
    """Long distances in km, and longitudes in one piece."""
    seeds = canvas.seeds
    if canvas.unit.startswith("degrees"):
        middle = np.nan_to_num(canvas.x.flat[np.isfinite(canvas.x).argmax()])
        middle = np.nanmean(canvas.x) if canvas.x.shape[1] and _in_one_piece(canvas.x) else middle
        x, *seed_x = (
            a - 360 * np.round((a - middle) / 360) for a in (canvas.x, *(seeds or ())[:1])
        )
        return replace(canvas, x=x, seeds=seeds and (seed_x[0], seeds[1]))
    if canvas.unit == "m" and np.nanmax(np.abs(canvas.x), initial=0) > 5e3:
        seeds = seeds and (seeds[0] / 1e3, seeds[1] / 1e3)
        return replace(canvas, x=canvas.x / 1e3, y=canvas.y / 1e3, unit="km", seeds=seeds)
    return canvas


def _in_one_piece(longitude: Array) -> bool:
    return bool(np.isfinite(longitude).any() and not (np.abs(np.diff(longitude)) > 180).any())


def _aspect(canvas: Canvas) -> float:
    if not canvas.unit.startswith("degrees") or not np.isfinite(canvas.y).any():
        return 1.0
    return float(1 / np.cos(np.radians(np.nanmean(canvas.y))))


def _scale(panels: list[Panel]) -> Normalize:
    if panels[0].kind == "tracer":
        known = panels[0].values[np.isfinite(panels[0].values)]
        return Normalize(*np.percentile(known, [1, 99]) if known.size else (0.0, 1.0))
    if panels[0].kind == "speed":
        trusted = panels[0].values[np.isin(panels[0].canvas.flag, (Flag.GOOD, Flag.GAP))]
        values = trusted[trusted > 0] if (trusted > 0).any() else panels[0].values
    else:
        values = np.concatenate([panel.values.ravel() for panel in panels])
    values = values[np.isfinite(values) & (values > 0)]
    low, high = np.percentile(values, [2, 99.5]) if values.size else (0.0, 1.0)
    return (
        LogNorm(low, high)
        if panels[0].kind == "error" and high > 30 * low > 0
        else Normalize(0, high)
    )


def map_on(axes: Axes, panel: Panel, norm: Normalize, top: float) -> tuple[Any, dict[str, Any]]:
    """Draw a panel, whose longest arrow is `top` m/s. Return what has the colours, and a legend."""
    canvas = _readable(panel.canvas)
    panel = replace(panel, canvas=canvas)
    mappable, legend = (_lines if canvas.lines else _cells)(axes, panel, norm, colours(panel.kind))
    if panel.arrows is not None and not canvas.lines:
        _arrows(axes, canvas, panel.arrows, top, key=panel.kind == "tracer")
    if canvas.seeds is not None:
        style: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3, "mew": 0.3, "mec": "k"}
        legend["seed"] = axes.plot(*canvas.seeds, color=_SEED, **style)[0]
    degrees = canvas.unit.startswith("degrees")
    labels = (
        ("longitude (°E)", "latitude (°N)") if degrees else [f"{a} ({canvas.unit})" for a in "xy"]
    )
    axes.set(xlabel=labels[0], ylabel=labels[1], aspect=_aspect(canvas))
    axes.set_title(panel.title, parse_math=False)
    return mappable, legend


def _arrows(
    axes: Axes, canvas: Canvas, vectors: tuple[Array, Array], top: float, key: bool
) -> None:
    """White with a black edge, so that they can be read on any colour and on none."""
    step = -(-max(canvas.x.shape) // _ARROWS)
    some = np.s_[step // 2 :: step, step // 2 :: step]
    u, v = (a[some] / np.maximum(np.hypot(*vectors)[some] / top, 1) for a in vectors)
    if np.isfinite(u).any():
        x, y = (fill_nearest(a)[some] for a in (canvas.x, canvas.y))
        style: dict[str, Any] = {
            "color": "w",
            "edgecolor": "k",
            "linewidth": 0.45,
            "width": 0.005,
            "headwidth": 3.5,
            "headlength": 3.5,
            "headaxislength": 3.2,
        }
        drawn = axes.quiver(x, y, u, v, scale=top * _ARROWS / 1.8, **style)
        if key:
            size = float(f"{0.7 * top:.1g}")
            axes.quiverkey(
                drawn, 0.97, -0.1, size, f"{size:g} m/s", labelpos="W", coordinates="axes"
            )


def _cells(axes: Axes, panel: Panel, norm: Normalize, colours: Any) -> tuple[Any, dict[str, Any]]:
    canvas, legend = panel.canvas, {}
    x, y = fill_nearest(canvas.x), fill_nearest(canvas.y)
    mesh = axes.pcolormesh(x, y, panel.values, norm=norm, cmap=colours, rasterized=True)
    land = canvas.flag == Flag.LAND
    if land.any():
        axes.pcolormesh(
            x, y, np.where(land, 1, np.nan), cmap=ListedColormap([_LAND]), rasterized=True
        )
        legend["land"] = Patch(color=_LAND)
    for label, (flags, hatch, colour) in _HATCHES.items():
        marked = np.isin(canvas.flag, flags) & (np.isfinite(panel.values) | (label == "gap"))
        if marked.any():
            shade = axes.contourf(x, y, marked, [0.5, 1.5], colors="none", hatches=[hatch])
            shade.set(edgecolor=colour, linewidth=0, hatch_linewidth=0.4)
            legend[label] = Patch(facecolor="none", edgecolor=colour, hatch=hatch)
    return mesh, legend


def _lines(axes: Axes, panel: Panel, norm: Normalize, colours: Any) -> tuple[Any, dict[str, Any]]:
    canvas = panel.canvas
    points = np.stack([canvas.x, canvas.y], axis=-1)
    segments = np.stack([points[:, :-1], points[:, 1:]], axis=2)
    lengths = np.linalg.norm(np.diff(points, axis=1), axis=-1)
    drawn = np.isfinite(lengths)
    if drawn.any():
        drawn &= lengths < 20 * np.median(lengths[drawn])  # Not across a periodic edge.
    good = canvas.flag[:, 1:] == Flag.GOOD
    axes.add_collection(LineCollection(list(segments[drawn & ~good]), colors="0.7", lw=0.5))
    lines = LineCollection(list(segments[drawn & good]), cmap=colours, norm=norm, lw=1.4)
    lines.set_array(panel.values[:, 1:][drawn & good])
    axes.add_collection(lines)
    axes.set_facecolor("0.93")
    axes.autoscale_view()
    return lines, {"unreliable": Line2D([], [], color="0.7")} if (drawn & ~good).any() else {}
