"""Different tracers from different sensors, each on its own grid and times, as one record."""

from functools import partial

import numpy as np
import xarray as xr

from ..._errors import VelinvError
from ...numerics.geometry import Array
from ...numerics.interpolation import interpolate
from .. import names
from ..fields import decoding, regridding
from ..fields.masks import read_mask
from ..fields.tracers import tracer_candidates
from ..grid.metrics import Grid, read_grid
from ..products.times import time_name
from .regions import Places


def are_apart(records: list[xr.Dataset]) -> bool:
    """Whether each record is a tracer's dated maps of the Earth, on other cells or times."""
    forms = []
    for ds in records:
        tracers, time = tracer_candidates(ds), time_name(ds)
        if not (tracers and time and ds[time].dtype.kind == "M" and ds[tracers[0]].ndim == 3):
            return False
        if not (places := Places(ds, tracers[0])).pair:
            return False
        forms.append((ds[time].values.astype("M8[s]").tobytes(), *sorted(places.sizes.values())))
    return len(set(forms)) > 1


def on_the_finest(records: list[xr.Dataset]) -> xr.Dataset:
    """Lazily, at all their times. A tracer is NaN at those of the other sensors."""
    grids = [read_grid(ds, ds[tracer_candidates(ds)[0]]) for ds in records]
    finest = int(np.argmin([np.prod(grid.geometry.spacing) for grid in grids]))
    base, time = records[finest], str(time_name(records[finest]))
    moved = {
        name: _moved(ds, name, grid, grids[finest]).rename({str(time_name(ds)): time})
        for k, (ds, grid) in enumerate(zip(records, grids, strict=True))
        for name in (tracer_candidates(ds) if k != finest else ())
        if ds[name].ndim == 3
    }
    every = {
        time: np.unique(np.concatenate([each[time].values for each in (base, *moved.values())]))
    }
    masks = [name for name in names.MASK.find(base) if time in base[name].dims]
    whole = base.reindex(every).assign({k: base[k].reindex(every, method="nearest") for k in masks})
    return whole.assign({name: each.reindex(every) for name, each in moved.items()})


def _moved(ds: xr.Dataset, name: str, own: Grid, fine: Grid) -> xr.DataArray:
    """A tracer with its own flags and mask applied, interpolated linearly to the `fine` grid."""
    xi, eta = regridding.locate(own, fine, name)
    if np.isnan(xi).all():
        raise VelinvError(
            f"{name!r} spans {regridding.extent(own)}, and the other maps "
            f"{regridding.extent(fine)}. Leave out the files of one."
        )
    tracer, time = decoding.screened(ds, name), str(time_name(ds))
    if (mask := read_mask(ds, None, ds[name], own.layout)) is not None and mask[1].certain:
        tracer = tracer.where(mask[0])
    maps = tracer.transpose(time, *own.layout.dims).chunk(
        {time: 1} | dict.fromkeys(own.layout.dims, -1)
    )
    move = partial(_interpolated, own=own, fine=fine, xi=xi, eta=eta)
    data = maps.data.map_blocks(move, chunks=(1, *fine.layout.shape), meta=np.empty((0, 0, 0)))
    stale = "coordinates", "grid_mapping", "ancillary_variables"
    attrs = {k: v for k, v in ds[name].attrs.items() if k not in stale and "valid_" not in k}
    return xr.DataArray(data, {time: ds[time].values}, (time, *fine.layout.dims), name, attrs)


def _interpolated(maps: Array, own: Grid, fine: Grid, xi: Array, eta: Array) -> Array:
    values = decoding.plain(own.layout.sort(maps), (-np.inf, np.inf), (1.0, 0.0))
    return fine.layout.unsort(interpolate(values, own.geometry, xi, eta, 1))
