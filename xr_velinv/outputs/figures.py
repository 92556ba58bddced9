"""Maps of velocity and error, drawn from plain arrays."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy import ndimage

from ..numerics.filters import fill_nearest
from ..numerics.geometry import Array
from ..numerics.problem import Flag
from .tracks import draw_on

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # cmocean builds its maps with a deprecated argument.
    import cmocean

_COLOURS = {"speed": "speed", "error": "matter", "tracer": "thermal", "signed": "balance"}
_COLOURS["rate"] = "dense"
_LAND, _CLOUD, _SEED = "#cfc6b4", "0.93", "#00b7ff"
# Each mark's flags and pattern. It is drawn dark on a pale rim, so that it shows on any colour.
_HATCHES = {
    "no image here": ((Flag.GAP,), ".."),
    "unconstrained or unreliable": ((Flag.UNCONSTRAINED, Flag.UNRELIABLE, Flag.SHORE), "//"),
}
_ARROWS, _COAST_POINTS = 22, 400  # Along the longer side.


@dataclass(frozen=True)
class Canvas:
    """Positions of cells, or of points along `lines`, in `unit`; their flags; and the seeds.

    `ashore` says which of some (lon, lat) are land, if the real coastline belongs on this map.
    """

    x: Array
    y: Array
    unit: str
    flag: Array
    seeds: tuple[Array, ...] | None
    lines: bool = False
    ashore: Callable[[Array, Array], Array] | None = None

    def bare(self) -> "Canvas":
        """With land as the only mark."""
        return replace(self, flag=np.where(self.flag == Flag.LAND, self.flag, 0), seeds=None)


@dataclass(frozen=True)
class Panel:
    """One map. Panels of one `kind`, a key of `_COLOURS`, share a scale, unless they are signed."""

    canvas: Canvas
    title: str
    values: Array
    kind: str
    arrows: tuple[Array, Array] | None = None
    unit: str = "m/s"


@dataclass(frozen=True)
class Style:
    """The user's own choices. `vmax` and `cmap` are the speed's, or else the first panel's."""

    axes: Axes | None = None
    vmax: float | None = None
    cmap: Any = None


def draw(panels: list[Panel], title: str, columns: int = 2, style: Style | None = None) -> Figure:
    """Panels in rows, each with its colour bar; or one of them on the user's own axes."""
    style, columns = style or Style(), min(columns, len(panels))
    if style.axes is None:
        rows = -(-len(panels) // columns)
        size = 4.8 * columns + 0.6, panel_height(panels[0].canvas) * rows + 0.7
        figure, grid = plt.subplots(rows, columns, figsize=size, layout="compressed", sharey=True)
        figure.suptitle(title, parse_math=False)
    else:
        figure, grid = cast(Figure, style.axes.get_figure(root=True)), [style.axes]
    scales = [(p.kind, p.unit if p.kind != "signed" else p.title) for p in panels]
    norms = {
        scale: _scale([p for p, own in zip(panels, scales, strict=True) if own == scale])
        for scale in set(scales)
    }
    chosen = next((scale for scale in scales if scale[0] == "speed"), scales[0])
    legend: dict[str, Any] = {}
    if style.vmax is not None:
        least = {"signed": -style.vmax, "tracer": norms[chosen].vmin}.get(chosen[0], 0)
        norms[chosen] = Normalize(least, style.vmax)
    for number, (axes, panel) in enumerate(zip(np.ravel(grid), panels, strict=False)):
        top = norms[chosen].vmax if chosen[0] == "speed" else _top_speed(panel)
        cmap = style.cmap if scales[number] == chosen else None
        mappable, marks = map_on(axes, panel, norms[scales[number]], top or 1.0, cmap)
        ends = "max" if panel.kind in ("speed", "error", "rate") else "both"
        figure.colorbar(mappable, ax=axes, extend=ends).set_label(panel.unit, parse_math=False)
        axes.set_ylabel("" if number % columns else axes.get_ylabel())
        legend |= marks
    if legend and style.axes is None:
        _legend(figure, legend)
    return figure


def _legend(figure: Any, marks: dict[str, Any]) -> None:
    figure.legend(
        marks.values(), marks, loc="outside lower center", ncols=4, frameon=False, borderpad=1.5
    )


def _top_speed(panel: Panel) -> float:
    speeds = np.hypot(*panel.arrows or (np.nan, np.nan))
    return float(np.nanpercentile(speeds, 99)) if np.isfinite(speeds).any() else 1.0


def draw_tracks(panel: Panel, tracks: xr.Dataset, style: Style) -> Figure:
    """Tracks and their areas over a map, which is cut to what surrounds them."""
    axes = style.axes or plt.subplots(figsize=(6.4, 6.2), layout="compressed")[1]
    figure = cast(Figure, axes.get_figure(root=True))
    canvas = _readable(panel.canvas)
    mesh, legend = map_on(
        axes, panel, Normalize(0, style.vmax or _scale([panel]).vmax), 1.0, style.cmap
    )
    mesh.set_alpha(0.55)
    whole = axes.get_xlim(), axes.get_ylim()
    if "lon" in tracks:
        tracks = tracks.assign(
            lon=tracks["lon"] - 360 * np.round((tracks["lon"] - np.mean(whole[0])) / 360)
        )
    legend |= draw_on(axes, tracks, 1.0 if canvas.unit == panel.canvas.unit else 1e-3)
    drawn = np.concatenate([line.get_xydata() for line in axes.lines])
    low = np.nanmin(drawn, axis=0)
    high = np.nanmax(drawn, axis=0)
    aspect = np.array([1, _aspect(canvas)])
    reach = 0.85 * (max((high - low) * aspect) or np.ptp(whole[0])) / aspect
    limits = np.clip((low + high) / 2 + np.outer([-1, 1], reach), *np.transpose(whole))
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if np.isfinite(panel.values).any():
        figure.colorbar(mesh, ax=axes, label="speed at the start (m/s)", extend="max")
    if style.axes is None:
        _legend(figure, legend)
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
    if panels[0].kind in ("tracer", "signed"):
        known = panels[0].values[np.isfinite(panels[0].values)]
        known = np.append(known, -known) if panels[0].kind == "signed" else known
        return Normalize(*np.percentile(known, [1, 99]) if known.size else (0.0, 1.0))
    if panels[0].kind == "speed":
        values = panels[0].values
    else:
        values = np.concatenate([panel.values.ravel() for panel in panels])
    values = values[np.isfinite(values) & (values > 0)]
    low, high = np.percentile(values, [2, 99.5]) if values.size else (0.0, 1.0)
    wide_range = panels[0].kind == "error" and high > 30 * low > 0
    return LogNorm(low, high) if wide_range else Normalize(0, high)


def map_on(
    axes: Axes, panel: Panel, norm: Normalize, top: float, cmap: Any = None
) -> tuple[Any, dict[str, Any]]:
    """Draw a panel, whose longest arrow is `top` m/s. Return what has the colours, and a legend."""
    canvas = _readable(panel.canvas)
    panel, cmap = replace(panel, canvas=canvas), colours(panel.kind) if cmap is None else cmap
    mappable, legend = (_lines if canvas.lines else _cells)(axes, panel, norm, cmap)
    if panel.arrows is not None and not canvas.lines:
        _arrows(axes, canvas, panel.arrows, top, key=panel.kind != "speed")
    if canvas.seeds is not None:
        style: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3, "mew": 0.3, "mec": "k"}
        legend["measured velocity"] = axes.plot(*canvas.seeds, color=_SEED, **style)[0]
    for axis, name, ends in ((axes.xaxis, "x", "EW"), (axes.yaxis, "y", "NS")):
        axis.set_major_locator(MaxNLocator(4 if name == "x" else 5, steps=[1, 2, 2.5, 5, 10]))
        if canvas.unit.startswith("degrees"):
            axis.set_major_formatter(FuncFormatter(partial(_in_degrees, ends)))
        else:
            axis.set_label_text(f"{name} ({canvas.unit})")
    axes.set_aspect(_aspect(canvas))
    axes.set_title(panel.title, parse_math=False, fontsize="medium")
    return mappable, legend


def _in_degrees(ends: str, value: float, _: Any) -> str:
    value = round((value + 180) % 360 - 180, 8)
    return f"{abs(value):.8g}°" + ends[int(value < 0)] * (abs(value) not in (0, 180))


def _arrows(
    axes: Axes, canvas: Canvas, vectors: tuple[Array, Array], top: float, key: bool
) -> None:
    """Black with a white rim, so that they can be read on any colour, and on cloud.

    A short arrow is a small copy of a long one, and so keeps its shaft.
    """
    step = -(-max(canvas.x.shape) // _ARROWS)
    some = np.s_[step // 2 :: step, step // 2 :: step]
    u, v = (a[some] / np.maximum(np.hypot(*vectors)[some] / top, 1) for a in vectors)
    if np.isfinite(u).any():
        x, y = (fill_nearest(a)[some] for a in (canvas.x, canvas.y))
        shape: dict[str, Any] = {"width": 0.0038, "headwidth": 3.6, "headlength": 3.6}
        shape |= {"headaxislength": 3.2, "minshaft": 2.6, "minlength": 0.5, "zorder": 3}
        drawn = axes.quiver(x, y, u, v, scale=top * _ARROWS / 2.2, **shape)
        drawn.set_path_effects([withStroke(linewidth=1.0, foreground="w")])
        if key:
            size = float(f"{0.7 * top:.1g}")
            axes.quiverkey(drawn, 0.93, -0.11, size, f"{size:g} m/s", labelpos="W")


def _cells(axes: Axes, panel: Panel, norm: Normalize, colours: Any) -> tuple[Any, dict[str, Any]]:
    canvas, legend = panel.canvas, {}
    x, y = fill_nearest(canvas.x), fill_nearest(canvas.y)
    axes.set_facecolor(_CLOUD)
    mesh = axes.pcolormesh(x, y, panel.values, norm=norm, cmap=colours, rasterized=True)
    land = canvas.flag == Flag.LAND
    if land.any():
        shade = np.where(land, 1, np.nan)
        axes.pcolormesh(x, y, shade, cmap=ListedColormap([_LAND]), rasterized=True)
        legend["land"] = Patch(facecolor=_LAND, edgecolor="k", linewidth=0.6)
        _coast(axes, x, y, land, canvas.ashore)
    for label, (flags, hatch) in _HATCHES.items():
        marked = np.isin(canvas.flag, flags) & (np.isfinite(panel.values) | (Flag.GAP in flags))
        for colour, width in (("w", 1.3), ("0.1", 0.45)) if marked.any() else ():
            pattern = axes.contourf(x, y, marked, [0.5, 1.5], colors="none", hatches=[hatch])
            pattern.set(edgecolor=colour, linewidth=0, hatch_linewidth=width)
            legend[label] = Patch(facecolor="none", edgecolor=colour, hatch=hatch)
    return mesh, legend


def _coast(axes: Axes, x: Array, y: Array, land: Array, ashore: Any) -> None:
    """The real coastline, if the map's land is real; and otherwise the edge of its own land."""
    real = ashore(x, y) if ashore else np.zeros(land.shape, bool)
    if real.any() and land[real].mean() > 0.8:
        x, y = (ndimage.zoom(a, max(_COAST_POINTS / max(a.shape), 1), order=1) for a in (x, y))
        land = ashore(x, y)
    if land.any() and not land.all():
        axes.contour(
            x, y, ndimage.gaussian_filter(land * 1.0, 0.7), [0.5], colors="k", linewidths=0.6
        )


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
