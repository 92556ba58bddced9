"""Tracks with their search areas: as a figure, and as GeoJSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._errors import VelinvError
from ..inputs.grid.layout import nearest_turn
from ..numerics.geometry import Array
from ..numerics.lagrangian.areas import ellipse
from ..numerics.lagrangian.particles import Fate
from .result import MEMBER

_AREAS = {0.5: "-", 0.9: "--"}  # Each probability, and the style of its outline.
_TRACK, _AREA, _LOST = "#1f4e9c", "#d1495b", "#000000"
_MOST_LINES, _MOST_AREAS = 2000, 20  # That are drawn.


def positions(tracks: xr.Dataset) -> tuple[Array, Array]:
    """(member, trajectory, time): lon in one piece and lat, or else x and y."""
    keys = ("lon", "lat") if "lon" in tracks else ("x", "y")
    whole = tracks.expand_dims([dim for dim in (MEMBER, "trajectory") if dim not in tracks.dims])
    x, y = (whole[key].transpose(MEMBER, "trajectory", "time").values for key in keys)
    return (nearest_turn(x, x[0, 0, 0]) if "lon" in tracks else x), y


def draw_on(axes: Any, tracks: xr.Dataset, scale: float) -> dict[str, Any]:
    """Draw the tracks and their last areas, with positions times `scale`; return a legend."""
    x, y = (scale * each for each in positions(tracks))
    lines = [each.reshape(-1, x.shape[2])[:_MOST_LINES].T for each in (x, y)]
    legend = {"track": axes.plot(*lines, color=_TRACK, lw=0.7, alpha=0.6)[0]}
    legend["end"] = axes.plot(x[..., -1].ravel(), y[..., -1].ravel(), ".", color=_TRACK, ms=4)[0]
    last = np.isfinite(x).sum(axis=2, keepdims=True) - 1
    if (lost := np.isnan(x[..., -1])).any():
        ends = (np.take_along_axis(each, last, 2)[lost, 0] for each in (x, y))
        legend["stranded or left"] = axes.plot(*ends, "x", color=_LOST, ms=4)[0]
    for k in range(min(x.shape[1], _MOST_AREAS)):
        for probability, style in _AREAS.items():
            if (ring := ellipse(x[:, k, -1], y[:, k, -1], probability)) is not None:
                legend[f"{probability:.0%} area"] = axes.plot(*ring, style, color=_AREA, lw=1.8)[0]
    legend["start"] = axes.plot(x[0, :, 0], y[0, :, 0], "*", color="w", mec="k", ms=11)[0]
    return legend


def as_geojson(tracks: xr.Dataset) -> dict[str, Any]:
    """Each track as a LineString, then the 90% area at each time as a Polygon, the latest last."""
    if "lon" not in tracks:
        raise VelinvError("GeoJSON needs longitude and latitude. Write these tracks as netCDF.")
    return {"type": "FeatureCollection", "features": list(_features(tracks))}


def _features(tracks: xr.Dataset) -> Iterator[dict[str, Any]]:
    lon, lat = positions(tracks)
    lon = lon - 360 * np.round(lon[0, 0, 0] / 360)
    times = [
        str(each)[:19] + "Z" * (tracks["time"].dtype.kind == "M") for each in tracks["time"].values
    ]
    fates = tracks["fate"].values.reshape(lon.shape[:2])

    def feature(kind: str, coordinates: Array, **properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates.round(6).tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    for member, k in np.ndindex(*fates.shape):
        line = np.column_stack([lon[member, k], lat[member, k]])
        line, fate = line[np.isfinite(line).all(axis=1)], Fate(int(fates[member, k])).name.lower()
        of_track = {
            "member": member,
            "trajectory": k,
            "start": times[0],
            "end": times[len(line) - 1],
            "fate": fate,
        }
        kind, places = ("LineString", line) if len(line) > 1 else ("Point", line[0])
        yield feature(kind, places, **of_track)
    for t in np.argsort(tracks["time"].values):
        for k in range(lon.shape[1]):
            if (ring := ellipse(lon[:, k, t], lat[:, k, t], 0.9)) is not None:
                afloat = float(np.isfinite(lon[:, k, t]).mean())
                yield feature(
                    "Polygon",
                    ring.T[None],
                    time=times[t],
                    trajectory=k,
                    probability=0.9,
                    share_afloat=afloat,
                )
