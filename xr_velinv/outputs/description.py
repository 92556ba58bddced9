"""What was recognised in a Dataset, as text and as HTML."""

from dataclasses import dataclass
from html import escape

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs import names, units
from ..inputs.fields import velocity
from ..inputs.fields.masks import read_mask
from ..inputs.fields.tracers import read_tracers, tracer_candidates
from ..inputs.grid.metrics import Grid, read_grid
from ..inputs.grid.positions import face_dim
from ..inputs.options import Options
from ..inputs.products.levels import analysis_evidence
from ..inputs.products.quality import read_bias, read_quality, unknown_flags
from ..inputs.tidy import tidy
from ..inputs.time.pixels import read_delays
from ..inputs.time.timeline import Timeline, read_timeline

_FRAMES = {"geographic": "east and north", "plane": "along x and y", "grid": "along the grid"}
_NO_MASK = (
    "none. A cell that is NaN throughout a window of the record is taken for land, and closed to "
    "flow only if the evidence agrees; any other NaN is a gap"
)


@dataclass(frozen=True, repr=False)
class Description:
    """`rows` maps each topic to what was found."""

    rows: dict[str, str]

    def __repr__(self) -> str:
        width = max(map(len, self.rows))
        return "\n".join(f"{topic:<{width}}  {text}" for topic, text in self.rows.items())

    def _repr_html_(self) -> str:
        style = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {style}>{escape(topic)}</th><td {style}>{escape(text)}</td></tr>"
            for topic, text in self.rows.items()
        )
        return f"<table>{rows}</table>"


def describe(ds: xr.Dataset, options: Options) -> Description:
    """Report as much as can be read, and what stands in the way of the rest."""
    rows: dict[str, str] = {}
    try:
        _fill(rows, ds, options)
    except VelinvError as error:
        rows["problem"] = str(error)
    return Description(rows)


def _fill(rows: dict[str, str], ds: xr.Dataset, options: Options) -> None:
    ds = tidy(ds)
    if face := face_dim(ds):
        rows["faces"] = f"{face} ({ds.sizes[face]}), each solved by itself. The first has:"
        ds = ds.isel({face: 0})
    named = options.tracer or tracer_candidates(ds)
    tracers = read_tracers(ds, named[:1] if options.tracer is None else named)
    listed = [ds[name] for name in named] if options.tracer is None else tracers
    rows["tracer"] = ", ".join(f"{t.name} [{units.units_of(t) or 'no units'}]" for t in listed)
    if options.tracer is None and len(listed) > 1:
        rows["tracer"] += " (several candidates: choose with tracer=)"
    first = tracers[0]
    grid = read_grid(ds, first, options.periodic, options.frame, options.grid)
    rows |= _grid_rows(grid, ds)
    mask = read_mask(ds, options.mask, first, grid.layout)
    rows["mask"] = f"{mask[1].name}. It marks land; NaN on water is a gap" if mask else _NO_MASK
    for name in names.SEA_FLOOR.find(ds)[:1]:
        rows["depth"] = f"{name}. For a flow that fills the water column, pass bathymetry={name!r}"
    quality = read_quality(ds, first)
    if quality is not None:
        rows["quality"] = f"{quality.name}: rejected cells are gaps"
    if unknown := ", ".join(unknown_flags(ds, first)) or ds.attrs.get(names.NOT_APPLIED):
        rows["not applied"] = f"{unknown}: unknown flags. If they mark bad pixels, set those to NaN"
    if names.APPLIED in ds.attrs:
        rows["applied"] = f"{ds.attrs[names.APPLIED]}, before the passes were put on this grid"
    if ds.attrs.get(names.SKIPPED):
        rows["skipped"] = f"{ds.attrs[names.SKIPPED]} files that miss the region"
    if (bias := read_bias(ds, first)) is not None:
        rows["bias"] = f"{bias.name}: subtracted"
    if options.analysis == "auto" and (evidence := analysis_evidence(ds, first)):
        rows["level"] = f"a gap-free analysis, since {evidence}. Images would show the flow better"
    pair = velocity.find_velocity(ds)
    rows["velocity"] = f"{pair[0]}, {pair[1]} (for seed_curve and score only)" if pair else "none"
    timeline = read_timeline(ds, first, grid.layout.dims)
    rows["time"] = _time_row(timeline)
    if read_delays(ds, first) is not None:
        rows["time"] += "; each pixel has its own, from sst_dtime"
    others = [d for d in first.dims if d not in (*grid.layout.dims, timeline.dim)]
    if others:
        rows["other dims"] = ", ".join(f"{dim} ({first.sizes[dim]})" for dim in others)


def _grid_rows(grid: Grid, ds: xr.Dataset) -> dict[str, str]:
    layout, (dy, dx) = grid.layout, grid.geometry.spacing
    kind = "lon/lat" if layout.plane is None else "projected" if layout.sphere else "Cartesian"
    kind = kind if layout.lines is not None else "curvilinear"
    wraps = [d for d, line in zip(layout.dims, grid.geometry.axes, strict=True) if line.periodic]
    places = (f"{name} [{units.units_of(ds[name]) or 'no units'}]" for name in layout.coordinates)
    return {
        "axes": ", ".join(f"{'yx'[k]} = {layout.dims[k]} ({layout.shape[k]})" for k in (1, 0)),
        "positions": f"{', '.join(places)}: {kind}",
        "metrics": f"from {grid.metric_source}; cells of about {dx:.4g} x {dy:.4g} m",
        "periodic": ", ".join(wraps) or "no",
        "vectors": _FRAMES[grid.frame],
    }


def _time_row(timeline: Timeline) -> str:
    if timeline.labels is None or len(timeline.seconds) == 1:
        return "one slice: an inversion needs tendency="
    steps = np.diff(np.sort(timeline.seconds))
    step = f"{timeline.step:g} s"
    if np.ptp(steps) > 1e-6 * timeline.step:
        step = f"{steps.min():g} to {steps.max():g} s"
    return f"{timeline.labels.name}: {len(timeline.seconds)} slices, time step {step}"


def describe_observations(points: xr.Dataset) -> Description:
    """What `open_observations` read: how many, when, where, how deep and how fast."""

    def span(name: str, form: str = "{:.5g}") -> str:
        ends = (points[name].min().values[()], points[name].max().values[()])
        return " to ".join(dict.fromkeys(map(form.format, ends)))

    rows = {"observations": f"{points.sizes['point']:,}", "time": "none: they hold at every slice"}
    if "time" in points:
        rows["time"] = span("time", "{!s:.19}")
    rows["position"] = ", ".join(f"{k} {span(k)}" for k in ("lon", "lat", "x", "y") if k in points)
    rows["depth"] = f"{span('depth')} m" if "depth" in points else "not given"
    means = [f"{k} = {points[k].mean():.3f}" for k in ("u", "v", "radial_velocity") if k in points]
    sense = ", away from the radar" if "bearing" in points else ""
    rows["mean current"] = f"{', '.join(means)} m/s{sense}"
    return Description(rows | {"dropped": points.attrs["report"]})
