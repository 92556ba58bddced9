"""Tracks with their search areas: as a figure, and as GeoJSON."""

from collections.abc import Iterator
from typing import Any

import antimeridian
import numpy as np
import pyproj
import xarray as xr

from .._errors import VelinvError
from ..inputs.grid.layout import nearest_turn
from ..inputs.grid.metrics import EARTH_RADIUS
from ..numerics.geometry import Array
from ..numerics.lagrangian.areas import FEWEST_MEMBERS, ellipse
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


def search_area(x: Array, y: Array, degrees: bool, share: float) -> tuple[Array, float] | None:
    """A ring round a `share` of the members still afloat, and its chance of holding the truth.

    That chance is less than the share if some members have ended, since the ring has none of those.
    Degrees are mapped to a plane about the members, which keeps a ring whole near a pole.
    """
    afloat = np.isfinite(x + y)
    if afloat.sum() < FEWEST_MEMBERS:
        return None
    if degrees:
        lon, lat = x[afloat][0], y[afloat][0]
        plane = pyproj.Proj(proj="aeqd", lon_0=nearest_turn(lon, 0), lat_0=lat, R=EARTH_RADIUS)
        x, y = plane(x[afloat], y[afloat])
    if (ring := ellipse(x, y, share)) is None:
        return None
    if degrees:
        ring = np.array(plane(ring[0], ring[1], inverse=True))
        ring[0] = nearest_turn(ring[0], lon)
    return ring, round(share * float(afloat.mean()), 3)


def draw_on(axes: Any, tracks: xr.Dataset, scale: float) -> dict[str, Any]:
    """Draw the tracks and their last areas, with positions times `scale`; return a legend."""
    x, y = (scale * each for each in positions(tracks))
    lines = [each.reshape(-1, x.shape[2])[:_MOST_LINES].T for each in (x, y)]
    legend = {"track": axes.plot(*lines, color=_TRACK, lw=0.7, alpha=0.6)[0]}
    legend["end"] = axes.plot(x[..., -1].ravel(), y[..., -1].ravel(), ".", color=_TRACK, ms=4)[0]
    last = np.isfinite(x).sum(axis=2, keepdims=True) - 1
    if (lost := np.isnan(x[..., -1])).any():
        ends = (np.take_along_axis(each, last, 2)[lost, 0] for each in (x, y))
        legend["stranded or lost"] = axes.plot(*ends, "x", color=_LOST, ms=4)[0]
    for share, style in _AREAS.items():
        clouds = zip(x[:, :_MOST_AREAS, -1].T, y[:, :_MOST_AREAS, -1].T, strict=True)
        if areas := [
            area for a, b in clouds if (area := search_area(a, b, "lon" in tracks, share))
        ]:
            outlines = [axes.plot(*ring, style, color=_AREA, lw=1.8)[0] for ring, _ in areas]
            chances = sorted({f"{chance:.0%}" for _, chance in areas}, key=lambda a: int(a[:-1]))
            legend[f"{' to '.join(dict.fromkeys([chances[0], chances[-1]]))} area"] = outlines[0]
    start = (each[..., 0].mean(axis=0) for each in (x, y))
    legend["start"] = axes.plot(*start, "*", color="w", mec="k", ms=11)[0]
    return legend


def as_geojson(tracks: xr.Dataset) -> dict[str, Any]:
    """Each track as a LineString, then the area at each time as a Polygon, the latest last.

    As RFC 7946 asks, one that crosses the antimeridian is cut there, into a Multi- geometry.
    """
    if "lon" not in tracks:
        raise VelinvError("GeoJSON needs longitude and latitude. Write these tracks as netCDF.")
    return {"type": "FeatureCollection", "features": list(_features(tracks))}


def _features(tracks: xr.Dataset) -> Iterator[dict[str, Any]]:
    lon, lat = positions(tracks)
    times = [
        str(each)[:19] + "Z" * (tracks["time"].dtype.kind == "M") for each in tracks["time"].values
    ]
    fates = tracks["fate"].values.reshape(lon.shape[:2])

    def feature(kind: str, coordinates: Array, **properties: Any) -> dict[str, Any]:
        coordinates[..., 0] = nearest_turn(coordinates[..., 0], 0)
        geometry = {"type": kind, "coordinates": coordinates.round(6).tolist()}
        if kind != "Point" and (np.abs(np.diff(coordinates[..., 0])) > 180).any():
            geometry = antimeridian.fix_shape(geometry, fix_winding=False)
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
            if area := search_area(lon[:, k, t], lat[:, k, t], True, 0.9):
                afloat = float(np.isfinite(lon[:, k, t]).mean())
                about = {"time": times[t], "trajectory": k, "share_afloat": afloat}
                yield feature("Polygon", area[0].T[None], probability=area[1], **about)
