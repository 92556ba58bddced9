"""Choosing what to draw of a result, and gathering it as plain maps."""

import re
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import VelinvError
from ..inputs import units
from ..inputs.fields import coastline
from ..inputs.fields.currents import at_level
from ..inputs.fields.tracers import tracer_candidates
from ..inputs.grid.metrics import read_grid
from ..inputs.grid.positions import face_dim
from ..inputs.names import MAP_PREFIX
from ..inputs.tidy import tidy
from ..inputs.time.asked import on_the_clock
from ..inputs.time.timeline import read_timeline
from ..numerics.geometry import rotate
from ..numerics.lagrangian.deformation import KINEMATICS
from ..numerics.problem import Flag
from ..outputs import films
from ..outputs.figures import Canvas, Panel, Style, draw, draw_tracks
from ..outputs.result import MEMBER, position_attributes
from ..outputs.tracks import positions
from .sampling import Flow
from .score import compared

_POINT_DIMS = ("characteristic", "s", "seed")
_DERIVED = ("ftle", "vorticity", "divergence", "strain", "okubo_weiss")  # Drawn by default.
_SIGNED = re.compile("([uv](_drift)?|vorticity|divergence|streamfunction)$|source|tracer_misfit")


def plot(
    result: xr.Dataset,
    truth: xr.Dataset | None,
    tracer: Any,
    animate: bool,
    selection: dict[str, Any],
    variable: str | None,
    style: Style,
) -> Any:
    if style.axes is not None and (animate or not isinstance(style.axes, Axes)):
        raise VelinvError("ax is one of matplotlib's Axes, for one still map.")
    if result.attrs.get("featureType") == "trajectory" and "fate" in result:
        return over_the_map(result, truth, style)
    if variable is not None and (animate or truth is not None or tracer is not None):
        raise VelinvError("variable draws one still map. Leave out truth, tracer and animate.")
    if MEMBER in result.dims and "velinv_members" in result.attrs and MEMBER not in selection:
        means = {k: result[k].mean(MEMBER, keep_attrs=True) for k in "uv"}
        result = result.assign(means).drop_vars(MEMBER)
    if derived := [
        name for name in (*_DERIVED, *KINEMATICS) if name in result and "u" not in result
    ]:
        if animate or truth is not None or tracer is not None:
            raise VelinvError(
                f"{derived[0]} is drawn by itself. Leave out truth, tracer and animate."
            )
        shown = (
            [variable] if variable else [name for name in _DERIVED if name in derived] or derived
        )
        return derived_maps(result, shown[:1] if style.axes else shown, selection, style)
    if "u_error" not in result and "error_before" not in result:
        raise VelinvError(
            "plot draws what invert, characteristics, drift, kinematics, ftle or "
            "suggest_seed_curve returned. For a tracer, use xarray's own plot."
        )
    if "u" in result and result["u"].dims[-1:] == ("seed",):
        raise VelinvError("plot draws maps. For held-out seeds, plot seed_u_misfit with xarray.")
    if "error_before" in result:
        panels = survey_panels(result)[-1 if style.axes else 0 :]
        return draw(panels, "Where to measure", style=style)
    if face := face_dim(result):
        index = result.sizes[face] // 2
        if face in selection:
            index = int(
                xr.DataArray(np.arange(result.sizes[face]), {face: result[face].values}).sel(
                    {face: selection.pop(face)}
                )
            )
        result = result.isel({face: index})
        truth = None if truth is None else truth.isel({face: index}, missing_dims="ignore")
        tracer = None if tracer is None else tracer.isel({face: index}, missing_dims="ignore")
    if (animate or tracer is not None) and ("s" in result.dims or truth is not None):
        raise VelinvError("tracer and animate show a gridded result alone. Leave out truth.")
    if animate or tracer is not None:
        return over_tracer(result, tracer, animate, selection, style)
    result, title = one_slice(result, selection)
    panels = velocity_panels(result, "Recovered speed")
    if truth is not None and style.axes is not None:
        raise VelinvError("A comparison with the truth takes four maps. Leave out ax or truth.")
    if truth is not None:
        panels = with_truth(result, truth, panels)
    elif variable is not None or style.axes is not None:
        named = dict(zip(("speed", "error"), panels, strict=True))
        panels = [named.get(variable or "speed") or variable_panel(result, str(variable))]
    return draw(panels, title, style=style)


def variable_panel(result: xr.Dataset, name: str) -> Panel:
    """Any map of one slice, under the flow's arrows."""
    maps = [str(key) for key, each in result.data_vars.items() if each.dims == result["u"].dims]
    if name not in maps:
        raise VelinvError(
            f"variable={name!r} is not a map. Choose speed, error, {', '.join(maps)}."
        )
    canvas, (u, v, values) = _canvas(result.assign(shown=result[name]), ("u", "v", "shown"))
    kind = "signed" if _SIGNED.match(name) else "tracer"
    kind = "error" if name.endswith("_error") else kind
    title = str(result[name].attrs.get("long_name", name))
    return Panel(
        canvas, textwrap.fill(title, 45), values * 1.0, kind, (u, v), units.units_of(result[name])
    )


def derived_maps(
    maps: xr.Dataset, shown: list[str], selection: dict[str, Any], style: Style
) -> Figure:
    """One slice of what `kinematics` or `ftle` returned. Members are averaged, or one is chosen."""
    if missing := [name for name in shown if name not in maps]:
        raise VelinvError(
            f"variable={missing[0]!r} is not a map. Choose {', '.join(map(str, maps))}."
        )
    if MEMBER in maps.dims and MEMBER not in selection:
        maps = maps.mean(MEMBER, keep_attrs=True)
    if face := face_dim(maps):
        maps = maps.isel({face: selection.pop(face, maps.sizes[face] // 2)})
    one, title = one_slice(maps[shown], selection, shown[0])
    canvas, values = _canvas(one.assign(flag=xr.zeros_like(one[shown[0]], "int8")), tuple(shown))
    panels = [
        Panel(
            canvas,
            textwrap.fill(str(one[name].attrs.get("long_name", name)), 45),
            each,
            "rate" if name in ("strain", "ftle") else "signed",
            unit=units.units_of(one[name]),
        )
        for name, each in zip(shown, values, strict=True)
    ]
    return draw(panels, title, style=style)


def over_the_map(tracks: xr.Dataset, flow: xr.Dataset | None, style: Style) -> Figure:
    """Tracks over the mean speed of their flow when they start, or else over the real coastline."""
    x, y = positions(tracks)
    ends = (_label(tracks["time"][k]) for k in (0, -1))
    title = "Drift from {} to {}".format(*ends)
    if flow is None:
        spans = np.array([np.nanmin(x), np.nanmax(x)]), np.array([np.nanmin(y), np.nanmax(y)])
        reach = np.linspace(-1.1, 1.1, 200) * (max(np.ptp(spans, axis=1)) or 1.0)
        x, y = np.meshgrid(*(span.mean() + reach for span in spans))
        unit = tracks["lon" if "lon" in tracks else "x"].attrs["units"]
        land = coastline.ashore(x, y) if "lon" in tracks else np.zeros(x.shape, bool)
        panel = Panel(
            Canvas(x, y, unit, land * Flag.LAND, None), title, np.full(x.shape, np.nan), "speed"
        )
    else:
        what = "The flow under the tracks"
        read = Flow.read(at_level(tidy(flow), what, None).chunk(), what, None)
        clock = read_timeline(read.u.to_dataset(name="u"), read.u, read.grid.layout.dims)
        now = {}
        if clock.dim:
            now[clock.dim] = clock.beside(on_the_clock(clock, "start", tracks["time"][0]))[0]
        u, v = (
            each.isel(now).mean(each.isel(now).dims[:-2], skipna=False).values
            for each in (read.u, read.v)
        )
        layout, dry = read.grid.layout, read.land.isel(now, missing_dims="ignore")
        flag = np.where(dry.any(dry.dims[:-2]).values, Flag.LAND, np.isnan(u) * Flag.GAP)
        x, y = np.broadcast_arrays(*layout.sphere or layout.plane or ())
        unit = position_attributes("lon" if layout.sphere else "x", read.grid)["units"]
        panel = Panel(Canvas(x, y, unit, flag, None), title, np.hypot(u, v), "speed")
    return draw_tracks(panel, tracks, style)


def over_tracer(
    result: xr.Dataset, tracer: Any, animate: bool, selection: dict[str, Any], style: Style
) -> Any:
    """Arrows over the tracer, or else the speed: one slice beside its errors, or all moving."""
    dims = read_grid(result, result["u"]).layout.dims
    timeline = read_timeline(result, result["u"], dims)
    maps = None if tracer is None else _tracer_like(result, tracer)
    if maps is not None:
        result = result.assign(shown=maps.variable)
    label = None if maps is None else f"{maps.name} ({units.units_of(maps)})".removesuffix(" ()")

    def frame(one: xr.Dataset) -> films.Frame:
        one, title = one_slice(one[[n for n in ("u", "v", "flag", "shown") if n in one]], selection)
        canvas, (u, v, *shown) = _canvas(one, ("u", "v", "shown")[: 2 + (maps is not None)])
        return films.Frame(canvas, shown[0] if shown else np.hypot(u, v), (u, v), title)

    if not animate:
        canvas, shown, arrows, title = frame(result)
        panels = velocity_panels(one_slice(result, selection)[0], "Recovered speed")
        assert maps is not None
        first = Panel(canvas.bare(), str(maps.name), shown, "tracer", arrows, units.units_of(maps))
        return draw([first] if style.axes else [first, *panels], title, 3, style)
    if timeline.dim is None:
        raise VelinvError("animate needs a result of several times. Invert more than one slice.")
    chosen = np.atleast_1d(timeline.select(selection.pop(timeline.dim, None)))
    chosen = chosen[np.argsort(timeline.seconds[chosen])]
    return films.film(
        lambda k: frame(result.isel({str(timeline.dim): chosen[k]})), len(chosen), label, style
    )


def _tracer_like(result: xr.Dataset, source: Any) -> xr.DataArray:
    """The tracer of a Dataset or a DataArray, at the result's times and levels, and NaN on land."""
    if not isinstance(source, xr.Dataset | xr.DataArray):
        raise VelinvError("tracer is the Dataset that was inverted, or one of its variables.")
    ds = tidy(
        source
        if isinstance(source, xr.Dataset)
        else source.to_dataset(name=source.name or "tracer")
    )
    named = str(result.attrs.get("velinv_tracer", ""))
    known = [name for name in (named, *named.split()) if name in ds.data_vars]
    maps = ds[(known or tracer_candidates(ds) or [str(name) for name in ds.data_vars])[0]]
    flat = read_grid(result, result["u"]).layout.dims
    try:
        maps = maps.sel(
            {
                dim: result[dim].values
                for dim in maps.dims
                if dim not in flat and dim in result.coords
            }
        )
        maps = maps.squeeze([dim for dim in maps.dims if dim not in result["u"].dims])
        return maps.copy(
            data=maps.variable.where(result["flag"].variable != Flag.LAND)
            .transpose(*maps.dims)
            .data
        )
    except (KeyError, ValueError) as error:
        raise VelinvError(
            "tracer lacks the result's grid or times. Pass what was inverted."
        ) from error


def comparison(results: dict[str, xr.Dataset], truth: xr.Dataset) -> Figure:
    """The truth and each result, over the last one's error bars and their true errors."""
    each = {
        name: with_truth(out, truth, velocity_panels(out, name.capitalize()))
        for name, out in results.items()
    }
    known, _, _, stated = list(each.values())[-1]
    stated = replace(stated, title=f"Estimated error, {list(each)[-1]}")
    missed = [replace(panels[2], title=f"True error, {name}") for name, panels in each.items()]
    return draw(
        [known, *(panels[1] for panels in each.values()), stated, *missed], "", len(each) + 1
    )


def through_cloud(filled: xr.Dataset, images: xr.Dataset) -> Figure:
    """One slice of what `fill` returned: its image, the filled map, the flow and its error."""
    image = _tracer_like(filled, images)
    one, title = one_slice(filled.assign(shown=image.variable), {})
    canvas, (seen, whole) = _canvas(one, ("shown", str(image.name)))
    maps, unit = {f"Image of {image.name}": seen, "Filled": whole}, units.units_of(image)
    tracers = [Panel(canvas.bare(), k, values, "tracer", unit=unit) for k, values in maps.items()]
    return draw([*tracers, *velocity_panels(one, "Recovered speed")], title, 2)


def one_slice(
    result: xr.Dataset, selection: dict[str, Any], name: str = "u"
) -> tuple[xr.Dataset, str]:
    """The slice that is asked for, in memory, and a title that names it."""
    u = result[name]
    flat = _POINT_DIMS if "s" in u.dims else read_grid(result, u).layout.dims
    lead = [str(dim) for dim in u.dims if dim not in flat]
    if set(selection) - set(lead):
        raise VelinvError(f"plot can choose along {lead or 'no dims'}, not {sorted(selection)}.")
    timeline = read_timeline(result, u, tuple(flat))
    for dim in lead:
        if dim not in selection:
            result = result.isel({dim: result.sizes[dim] // 2})
        elif dim == timeline.dim:
            result = result.isel({dim: np.ravel(timeline.select(selection[dim]))[0]})
        else:
            result = result.sel({dim: selection[dim]})
    labels = [c for c in result.coords.values() if c.ndim == 0 and c.name != "drF"]
    words = [
        _label(c) if c.dtype.kind == "M" else f"{c.name} = {_label(c)} {units.units_of(c)}".strip()
        for c in labels
    ]
    return result.compute(), ", ".join(words)


def _label(coordinate: xr.DataArray) -> str:
    if coordinate.dtype.kind == "M":
        return str(coordinate.values)[:19].replace("T", " ").removesuffix(":00")
    if coordinate.dtype.kind == "m":
        return f"{coordinate.values / np.timedelta64(1, 's'):.10g} s"
    return f"{coordinate.item():.6g}" if coordinate.dtype.kind == "f" else str(coordinate.values)


def velocity_panels(result: xr.Dataset, title: str) -> list[Panel]:
    """The velocity, and the size of its error bars."""
    canvas, (u, v, u_error, v_error) = _canvas(result, ("u", "v", "u_error", "v_error"))
    return [
        Panel(canvas, title, np.hypot(u, v), "speed", (u, v)),
        Panel(canvas, "Estimated error", np.hypot(u_error, v_error), "error"),
    ]


def with_truth(result: xr.Dataset, truth: xr.Dataset, panels: list[Panel]) -> list[Panel]:
    """The truth before a result's panels, and its true error after them."""
    flow, x, y, geographic = compared(result, truth)
    places = flow.grid.locate(x.values, y.values, geographic)
    true = flow.at(flow.u.squeeze().values, flow.v.squeeze().values, *places)
    both = result.assign(true_u=(x.dims, true[0]), true_v=(x.dims, true[1]))
    canvas, (u, v, true_u, true_v) = _canvas(both, ("u", "v", "true_u", "true_v"))
    known = Panel(canvas.bare(), "True speed", np.hypot(true_u, true_v), "speed", (true_u, true_v))
    missed = Panel(canvas, "True error", np.hypot(u - true_u, v - true_v), "error")
    return [known, panels[0], missed, panels[1]]


def survey_panels(plan: xr.Dataset) -> list[Panel]:
    names = ("error_before", "error_after")
    present = [str(name) for name in {*plan.coords, *plan.dims}]
    points = {name: f"seed_{name}" for name in ("x", "y", "lon", "lat") if name in present}
    maps = {name: name.removeprefix(MAP_PREFIX) for name in present if name.startswith(MAP_PREFIX)}
    canvas, (before, after) = _canvas(plan.rename(points).rename(maps | {"point": "seed"}), names)
    gain = f"Expected error with these points ({float(plan['expected_gain']):.0%} less)"
    return [Panel(canvas, "Error now", before, "error"), Panel(canvas, gain, after, "error")]


def _canvas(result: xr.Dataset, names: tuple[str, ...]) -> tuple[Canvas, list[Any]]:
    """Positions to draw at, and the named variables to match, vectors turned to suit."""
    first = result[names[0]]
    if "s" in first.dims:
        keys = ("lon", "lat") if "lon" in result.coords else ("x", "y")
        x, y, flag, distance, *maps = (
            result[name].transpose("characteristic", "s").values
            for name in (*keys, "flag", "distance", *names)
        )
        at_seed = distance == 0
        unit = result[keys[0]].attrs["units"]
        return Canvas(x, y, unit, flag, (x[at_seed], y[at_seed]), lines=True), maps
    maps_only = result.drop_dims([d for d in _POINT_DIMS if d in result.dims])
    grid = read_grid(maps_only, maps_only[names[0]])
    layout = grid.layout
    flag, *maps = (layout.sort(result[n].transpose(*layout.dims).values) for n in ("flag", *names))
    keys = ("x", "y") if layout.sphere is None else ("lon", "lat")
    x, y = np.broadcast_arrays(*layout.sphere or layout.plane or ())
    if first.attrs.get("frame") == "grid":
        for k in [k for k, name in enumerate(names) if name in ("u", "true_u")]:
            maps[k], maps[k + 1] = rotate(maps[k], maps[k + 1], grid.heading)
    seeds = tuple(result[f"seed_{key}"].values for key in keys) if "seed" in result.dims else None
    length = {1.0: "m", 1e3: "km"}.get(layout.metres or 1, layout.unit)
    unit = "degrees_east" if layout.sphere else length
    return Canvas(x, y, unit, flag, seeds, ashore=coastline.ashore if layout.sphere else None), maps
