"""A MITgcm run folder as a lazy Dataset, with xmitgcm's names.

xmitgcm itself wants the same files at every dump, and reads neither a folder of tiles nor one that
a model is still writing to.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import f90nml
import numpy as np
import xarray as xr

from ..._errors import VelinvError, warn
from ..text import as_text
from .mds import Piece, lazy_field

_FILE = re.compile(r"(?P<prefix>.+?)(\.(?P<step>\d{10}))?(\.\d{3}\.\d{3})?\.meta")
# A grid file's variable, the face that it lies on, and its units.
_GRID = {
    **{"DXC": ("dxC", "U", "m"), "DYG": ("dyG", "U", "m"), "hFacW": ("hFacW", "U", "1")},
    **{"DXG": ("dxG", "V", "m"), "DYC": ("dyC", "V", "m"), "hFacC": ("hFacC", "M", "1")},
    **{"RAC": ("rA", "M", "m2"), "Depth": ("Depth", "M", "m")},
    **{"AngleCS": ("CS", "M", "1"), "AngleSN": ("SN", "M", "1")},
}
_ON_FACES = {"U": "U", "UVEL": "U", "uVeltave": "U", "V": "V", "VVEL": "V", "vVeltave": "V"}
_ATTRIBUTES = {
    **{name: {"units": "degree_Celsius"} for name in ("T", "THETA")},
    **{name: {"units": "psu"} for name in ("S", "SALT")},
    **{
        name: {"standard_name": f"sea_water_{'xy'[face == 'V']}_velocity", "units": "m s-1"}
        for name, face in _ON_FACES.items()
    },
}
# The clock's step is the first of these that is set (MITgcm's ini_parms.F).
_STEPS = ("deltatclock", "deltat", "deltattracer", "dttracerlev", "deltatmom", "deltatfreesurf")
Dumps = dict[int, tuple[list[Piece], int]]  # For each step, a variable's files and its record.
Streams = dict[str, Dumps]  # One variable's dumps, by the prefix of their files.


def open_run(
    folder: Path,
    delta_t: float | None,
    geometry: str | None,
    needed: Sequence[str],
    stream: str | None = None,
) -> xr.Dataset:
    """The dumps that hold all of the `needed` variables, or else the temperature.

    A field may be in several streams of files: as snapshots and as means, or at the surface and at
    all depths. They are never mixed. `stream` is the prefix of the one to prefer.
    """
    grid, variables = _survey(folder)
    if not {"XC", "YC"} <= set(grid) or not variables:
        raise VelinvError(
            f"{folder} is neither a finished zarr store nor a MITgcm run folder with its grid "
            "and a dump."
        )
    settings = read_namelist(folder / "data") if (folder / "data").is_file() else {}
    known = sorted({prefix for streams in variables.values() for prefix in streams})
    if stream is not None and stream not in known:
        raise VelinvError(f"{folder} has no files named {stream}. Choose from: {', '.join(known)}.")
    ruling = [name for name in needed if name in variables] or [_usual_tracer(variables, stream)]
    prefix = _best_stream(ruling[0], variables[ruling[0]], stream)
    first = variables[ruling[0]][prefix]
    chosen = {name: _matching(streams, prefix, first) for name, streams in variables.items()}
    steps = sorted(set.intersection(*(set(chosen[name]) for name in ruling)))
    if not steps:
        raise VelinvError(
            f"No dump in {folder} has all of {ruling}. Choose variables that are written together."
        )
    seconds = _seconds(folder, {step: first[step] for step in steps}, variables, settings, delta_t)
    ds, dims = _grid(grid, geometry or _geometry(grid, settings))
    seconds = seconds if (seconds % 1).any() else seconds.astype(int)
    ds = ds.assign_coords(time=("time", seconds, {"standard_name": "time", "units": "seconds"}))
    faces = _diagnostics_faces(folder) | _ON_FACES
    for name, dumps in chosen.items():
        if set(steps) <= set(dumps) and faces.get(name, "M") in dims:
            if len({dumps[step][0][0].shape for step in steps}) > 1:
                raise VelinvError(
                    f"The files of {name} in {folder} change their levels from dump to dump. Move "
                    "each run's files to a folder of its own."
                )
            values = da.stack([lazy_field(*dumps[step]) for step in steps])
            place, attrs = dims[faces.get(name, "M")], _ATTRIBUTES.get(name, {})
            ds[name] = _variable(ds, name, values, ("time",), place, attrs)
    return ds


def _usual_tracer(variables: dict[str, Streams], stream: str | None) -> str:
    """The temperature, or else the variable with most dumps."""
    offered = [name for name in variables if stream is None or stream in variables[name]]
    longest = max(offered, key=lambda name: max(map(len, variables[name].values())))
    return next((name for name in ("T", "THETA") if name in offered), longest)


def _is_mean(dumps: Dumps) -> bool:
    return any(len(pieces[0].seconds) > 1 for pieces, _ in dumps.values())


def _best_stream(name: str, streams: Streams, wanted: str | None) -> str:
    """The longest series of snapshots. Time means do not obey the tracer equation."""
    if wanted in streams:
        return str(wanted)
    best = min(streams, key=lambda k: (len(streams[k]) < 2, _is_mean(streams[k]), -len(streams[k])))
    if others := [prefix for prefix in streams if prefix != best]:
        warn(
            f"{name} is read from the files {best}.*, and not from {', '.join(others)}, which hold "
            "it too. Choose with --stream PREFIX."
        )
    return best


def _matching(streams: Streams, prefix: str, like: Dumps) -> Dumps:
    """A variable's dumps that go with the tracer's: its own stream, or one of the same kind."""
    alike = [dumps for dumps in streams.values() if _is_mean(dumps) == _is_mean(like)]
    most_shared = max(alike, key=lambda each: len(set(each) & set(like)), default={})
    return streams.get(prefix) or most_shared


def _seconds(
    folder: Path,
    dumps: Dumps,
    variables: dict[str, Streams],
    settings: dict[str, Any],
    delta_t: float | None,
) -> np.ndarray:
    """The model's time of each dump; of a mean, its middle.

    Headers come before the namelist, which may have been edited for a restart since they were
    written. A dump of the state has no time in its header, but a diagnostic beside it may.
    """
    steps = np.array(list(dumps))
    if delta_t:
        return steps * delta_t
    stated = next((np.ravel(settings[k])[0] for k in _STEPS if np.any(settings.get(k))), None)
    ends = {
        step: pieces[0].seconds[-1]
        for streams in variables.values()
        for each in streams.values()
        for step, (pieces, _) in each.items()
        if pieces[0].seconds
    }
    known, times = np.array(sorted(ends.items())).reshape(-1, 2).T
    stated_times = [pieces[0].seconds for pieces, _ in dumps.values()]
    if len(known) < 2 and not all(stated_times):
        if not stated:
            raise VelinvError(f"{folder} does not record its time step. Pass --delta-t SECONDS.")
        return steps * float(stated)
    rates = np.diff(times) / np.diff(known)
    if (rates <= 0).any():
        raise VelinvError(
            f"The times in the headers of {folder} do not grow with the steps, as when a restart "
            "changed deltaT and reused step numbers. Move each run's files to a folder of its own."
        )
    if stated and len(rates) and not np.allclose(rates, stated, rtol=1e-6):
        steps_text = ", ".join(dict.fromkeys(f"{rate:g}" for rate in rates[:50]))
        warn(
            f"The headers in {folder} give a time step of {steps_text} s, and its `data` gives "
            f"{stated:g} s. The headers are used. Pass --delta-t to overrule them."
        )
    if all(stated_times):
        return np.array([np.mean(each) for each in stated_times])
    before, after = np.minimum(steps - known[0], 0), np.maximum(steps - known[-1], 0)
    return np.interp(steps, known, times) + before * rates[0] + after * rates[-1]


def read_namelist(path: Path) -> dict[str, Any]:
    """Every setting of a file of MITgcm's namelists, by its name in lower case."""
    parser = f90nml.Parser()
    parser.comment_tokens += "#"
    try:
        groups = parser.reads(re.sub(r"(?m)^\s*&\s*$", "/", as_text(path.read_bytes())) + "\n")
    except Exception as error:  # f90nml raises many unrelated types on a malformed file.
        warn(f"{path} is not a valid namelist ({error!r}), and is left unread.")
        return {}
    return {key: value for group in groups.values() for key, value in group.items()}


def _survey(folder: Path) -> tuple[dict[str, list[Piece]], dict[str, Streams]]:
    """The grid's files by name, and each variable's dumps that are written in full."""
    by_dump: dict[tuple[str, int | None], list[Any]] = defaultdict(list)
    for path in sorted(folder.iterdir()):
        match = _FILE.fullmatch(path.name)
        if match and not match["prefix"].startswith("pickup"):
            step = int(match["step"]) if match["step"] else None
            by_dump[match["prefix"], step].append(Piece.of(path))
    grid = {
        prefix: pieces
        for (prefix, step), pieces in by_dump.items()
        if step is None and None not in pieces
    }
    last = {prefix: step for prefix, step in by_dump}
    tiles = {
        prefix: max(len(p) for (other, _), p in by_dump.items() if other == prefix)
        for prefix in last
    }
    variables: dict[str, Streams] = defaultdict(dict)
    for (prefix, step), pieces in by_dump.items():
        if step is None:
            continue
        if None in pieces or len(pieces) < tiles[prefix]:
            fate = "left for next time" if step == last[prefix] else "left out"
            warn(f"{prefix}.{step:010} in {folder} is half written, and is {fate}.")
        elif "XC" in grid and pieces[0].shape[-2:] == grid["XC"][0].shape[-2:]:
            fields = pieces[0].fields or (prefix,)
            for record, name in enumerate(fields if len(fields) == pieces[0].records else ()):
                variables[name].setdefault(prefix, {})[step] = pieces, record
    return grid, variables


def _grid(
    files: dict[str, list[Piece]], geometry: str
) -> tuple[xr.Dataset, dict[str, tuple[str, str]]]:
    """The coordinates and metrics, and the dims of the centres ("M") and of the faces."""
    places: dict[str, Any] = {
        name: _loaded(files[name])[0] for name in ("XC", "YC", "XG", "YG") if name in files
    }
    metres = (
        geometry == "cartesian"
        or np.abs(places["YC"]).max() > 90
        or (geometry == "curvilinear" and _spaced_as_metrics(files))
    )
    y, y_face, x, x_face = ("j j_g i i_g" if geometry == "curvilinear" else "YC YG XC XG").split()
    coords: dict[str, Any] = {}
    for name, values in places.items():
        attrs = {"units": "m" if metres else "degrees_east" if name[0] == "X" else "degrees_north"}
        if geometry != "curvilinear":
            # Where a tile of land was left out, its positions are 0.
            lines = values if name[0] == "X" else values.T
            largest = np.take_along_axis(lines, np.abs(lines).argmax(axis=0)[None], 0)[0]
            coords[name] = name, largest, attrs
        elif name[1] == "C":
            coords[name] = (y, x), values, attrs
    if "RC" in files:
        coords["Z"] = "Z", _loaded(files["RC"]).ravel(), {"standard_name": "depth", "units": "m"}
    ds, dims = xr.Dataset(coords=coords), {"M": (y, x), "U": (y, x_face), "V": (y_face, x)}
    for prefix, (name, face, unit) in _GRID.items():
        if prefix in files:
            values = lazy_field(files[prefix], 0)
            ds.coords[name] = _variable(ds, name, values, (), dims[face], {"units": unit})
    if "hFacC" in ds.coords:
        ds.coords["maskC"] = ds["hFacC"].variable > 0
    return ds, dims


def _variable(
    ds: xr.Dataset,
    name: str,
    values: da.Array,
    lead: tuple[str, ...],
    dims: tuple[str, str],
    attrs: dict,
) -> xr.Variable:
    levels = values.shape[-3]
    if levels == 1:
        return xr.Variable((*lead, *dims), values[..., 0, :, :], attrs)
    vertical = "Z" if levels == ds.sizes.get("Z", levels) else f"{name}_level"
    return xr.Variable((*lead, vertical, *dims), values, attrs)


def _loaded(pieces: list[Piece]) -> np.ndarray:
    return np.asarray(lazy_field(pieces, 0).compute(scheduler="synchronous"))


def _diagnostics_faces(folder: Path) -> dict[str, str]:
    """The second letter of each diagnostic's code: M at the centres, U or V on faces."""
    log = folder / "available_diagnostics.log"
    text = log.read_text("latin-1") if log.is_file() else ""
    return dict(re.findall(r"(?m)^\s*\d+\s*\|(\S+)\s*\|[^|]*\|[^|]*\|.([MUVZ])", text))


def _geometry(grid: dict[str, list[Piece]], settings: dict[str, Any]) -> str:
    """The kind of grid: by the namelist, or else by how positions and metrics compare."""
    if settings.get("usingcylindricalgrid") is True:
        raise VelinvError(
            "The run has a cylindrical grid, whose XC is an angle. Open it with xmitgcm, and give "
            "it 2-D x = YC cos(XC) and y = YC sin(XC)."
        )
    rotated = any(settings.get(f"{angle}euler") for angle in ("phi", "theta", "psi"))
    for name in ("cartesian", "curvilinear", "sphericalpolar"):
        if settings.get(f"using{name}grid") is True and not rotated:
            return name
    x = _loaded(grid["XC"])[0]
    if ((x != x[np.abs(x).argmax(axis=0), np.arange(x.shape[1])]) & (x != 0)).any():
        return "curvilinear"
    return "cartesian" if _spaced_as_metrics(grid) else "sphericalpolar"


def _spaced_as_metrics(grid: dict[str, list[Piece]]) -> bool:
    if "DXC" not in grid:
        raise VelinvError("The run has no DXC to show its geometry. Pass --geometry.")
    x, y, size = (_loaded(grid[name])[0] for name in ("XC", "YC", "DXC"))
    steps, size = np.hypot(np.diff(x), np.diff(y)), size[:, 1:]
    return bool(abs(np.median(steps[size > 0] / size[size > 0]) - 1) < 0.1)
