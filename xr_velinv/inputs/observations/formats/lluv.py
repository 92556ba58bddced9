"""HF radar radials and totals in the LLUV tables of CODAR's SeaSonde, which WERA writes too."""

import re

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ...._errors import VelinvError
from ....numerics.geometry import Array
from ..hints import Hints
from .common import numbers

_NOT_CALCULABLE = 999.0
_ERRORS = {"u_error": ["UQAL"], "v_error": ["VQAL"], "error": ["EACC", "ETMP", "ESPC"]}


def read(text: str, hints: Hints) -> xr.Dataset | None:
    if not re.search(r"^\s*%(FileType|TableType):\s*LLUV", text, re.MULTILINE | re.IGNORECASE):
        return None
    keys, columns = _parsed(text)
    if not {"LOND", "LATD"} <= set(columns):
        raise VelinvError("The LLUV file has no table with LOND and LATD. Check that it is whole.")
    factor = re.findall(r"[\d.]+(?:e-?\d+)?\s*$", keys.get("uvunits", ""))
    scale, speed = float(factor[0]) if factor else 0.01, {"units": "m s-1"}
    ds = xr.Dataset({"lon": ("point", columns["LOND"]), "lat": ("point", columns["LATD"])})
    for name, code in (("u", "VELU"), ("v", "VELV")):
        if code in columns:
            ds[name] = "point", scale * columns[code], speed
    totals = re.search(r"\btot", f"{keys.get('filetype')} {keys.get('tabletype')}".lower())
    if not totals:
        bearing = _bearing(keys, columns)
        # VELO is positive towards the radar.
        if "VELO" in columns:
            away = -scale * columns["VELO"]
        else:
            angle = np.radians(bearing)
            away = ds["u"].values * np.sin(angle) + ds["v"].values * np.cos(angle)
        ds["radial_velocity"] = (
            "point",
            away,
            speed | {"standard_name": "radial_sea_water_velocity_away_from_instrument"},
        )
        ds["bearing"] = "point", bearing
    for name, codes in _ERRORS.items():
        for values in [columns[code] for code in codes if code in columns][:1]:
            ds[name] = "point", scale * np.where(values < _NOT_CALCULABLE, values, np.nan), speed
    if "VFLG" in columns:
        ds["vector_flag"] = "point", columns["VFLG"]
    tests = [values for code, values in columns.items() if re.fullmatch(r"PRIM|Q[C\d]\d+", code)]
    if tests:  # QARTOD: 3 is suspect and 4 has failed.
        ds["qc_flag"] = "point", np.where(np.isin(tests, (3, 4)).any(axis=0), 4, 1)
    if "timestamp" in keys:
        ds["time"] = (), _time(keys)
    return ds


def _parsed(text: str) -> tuple[dict[str, str], dict[str, Array]]:
    """The first value of each key, and the columns of every LLUV table, by their codes."""
    keys: dict[str, str] = {}
    tables: list[tuple[list[str], list[list[str]]]] = []
    wanted = True
    for line in map(str.strip, text.split("\n")):
        if key := re.match(r"%(\w+):\s*(.*)", line):
            name, value = key[1].lower(), key[2].split("%%")[0].strip()
            keys.setdefault(name, value)
            wanted = value.upper().startswith("LLUV") if name == "tabletype" else wanted
            if name == "tablecolumntypes" and wanted:
                tables.append((value.upper().split(), []))
        elif wanted and tables and re.match(r"[-+\u2212]?[.\d]", line):
            if len(line.split()) != len(tables[-1][0]):
                raise VelinvError(
                    f"The LLUV row {line[:40]!r} does not have the {len(tables[-1][0])} columns of "
                    "%TableColumnTypes. Check that the file is whole."
                )
            tables[-1][1].append(line.split())
    frames = [pd.DataFrame(numbers(rows, len(codes)), columns=codes) for codes, rows in tables]
    whole = pd.concat(frames) if frames else pd.DataFrame()
    return keys, {str(code): whole[code].to_numpy(float) for code in whole}


def _bearing(keys: dict[str, str], columns: dict[str, Array]) -> Array:
    """Each cell's bearing away from the radar. HEAD points back; BEAR is taken at the radar."""
    if "HEAD" in columns:
        return (columns["HEAD"] + 180) % 360
    if "BEAR" in columns:
        return columns["BEAR"]
    if "origin" not in keys:
        raise VelinvError(
            "The LLUV radials have no HEAD, BEAR or %Origin. Check that the file is whole."
        )
    lat, lon = (
        np.full(len(columns["LOND"]), value) for value in numbers([keys["origin"].split()], 2)[0]
    )
    return (
        pyproj.Geod(ellps="WGS84").inv(lon, lat, columns["LOND"], columns["LATD"])[1] + 180
    ) % 360


def _time(keys: dict[str, str]) -> np.datetime64:
    """%TimeZone gives a name, and then the hours ahead of UTC."""
    hours = re.findall(
        r"(?:^|\s)([-+]?\d+\.?\d*)", re.sub(r'"[^"]*"', "", keys.get("timezone", ""))
    )
    try:
        local = pd.Timestamp(*map(int, re.findall(r"\d+", keys["timestamp"])[:6]))
    except (TypeError, ValueError) as error:
        raise VelinvError(f"%TimeStamp: {keys['timestamp']} is not a date. Correct it.") from error
    return (local - pd.Timedelta(hours=float(hours[0]) if hours else 0.0)).to_datetime64()
