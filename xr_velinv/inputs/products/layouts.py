"""Products whose times or positions are not where their names suggest, put in the usual layout."""

import numpy as np
import xarray as xr

from .. import names, units

RUN = "velinv_run"  # In a forecast's encoding: when its latest run began.
_RUN = names.Role("forecast_reference_time", "forecast_reference_time reftime reference_time")
_LEAD = names.Role("forecast_period", "step lead_time leadtime forecast_period")


def usual_layout(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset on the times that its maps are valid for, with the grid's positions alone."""
    if "expver" in ds.coords and "expver" not in ds.dims:  # ERA5's label of each hour's version.
        ds = ds.drop_vars("expver")
    return _without_data_positions(_at_valid_times(_passes_along_time(ds)))


def _passes_along_time(ds: xr.Dataset) -> xr.Dataset:
    """NASA's Harmony stacks passes along a dim of its own, each with its time dim of length 1."""
    time = ds.variables.get("time")
    if time is None or time.ndim != 2 or ds.sizes.get("time") != 1 or "time" not in time.dims:
        return ds
    stacked = time.isel(time=0)
    ds = ds.drop_vars(["time", *stacked.dims], errors="ignore").isel(time=0)
    ds = ds.rename_dims({stacked.dims[0]: "time"})
    return ds.assign_coords(time=("time", stacked.values, time.attrs))


def _at_valid_times(ds: xr.Dataset) -> xr.Dataset:
    """A forecast along the times that it is for. Where its runs overlap, the latest counts."""
    dates = {name: each for name, each in ds.variables.items() if each.dtype.kind == "M"}
    runs, leads = [name for name in _RUN.find(ds) if name in dates], _LEAD.find(ds)
    if {"time", "valid_time"} <= set(dates):
        runs += ["time"] * (set(dates["time"].dims) <= set(dates["valid_time"].dims))
    valid_names = [name for name in names.TIME.find(ds) if name in dates and name not in runs][:1]
    if not runs or not (valid_names or leads):
        return ds
    run = dates[runs[0]].to_base_variable()
    if valid_names and valid_names[0] in ds.dims:
        ds = ds.drop_vars(runs)
    else:
        lead = ds[leads[0]] if leads else None
        if lead is not None and lead.dtype.kind != "m":
            lead = (lead * units.scale(lead, "s")).astype("m8[s]")
        valid = dates[valid_names[0]] if lead is None or valid_names else run + lead.variable
        dims = sorted(valid.dims, key=lambda dim: dim not in run.dims)
        ds = ds.drop_vars([*runs, *leads, *valid_names, *dims], errors="ignore")
        if len(dims) > 1:
            ds = ds.chunk(dict.fromkeys(dims, 1)).stack(valid=dims, create_index=False)
            ds = ds.transpose("valid", ...).rename_dims(valid="time")
        elif dims and dims != ["time"]:
            ds = ds.rename_dims({dims[0]: "time"})
        values = valid.transpose(*dims).values
        ds = ds.assign_coords(time=np.ravel(values) if dims else values)
        ds = ds.drop_duplicates("time", keep="last") if len(dims) > 1 else ds
    ds.encoding = ds.encoding | {RUN: run.values.max()}
    return ds


def _without_data_positions(ds: xr.Dataset) -> xr.Dataset:
    """A gridded product may say where each datum came from, as GHRSST's or_latitude does."""
    for role in (names.LONGITUDE, names.LATITUDE):
        matching = role.find(ds)
        lines = [name for name in matching if ds.variables[name].ndim == 1]
        others = [name for name in matching if name in ds.data_vars and not role.matches(name, {})]
        if lines and role.matches(lines[0], {}):
            ds = ds.drop_vars([name for name in others if ds.variables[name].ndim > 1])
    return ds
