"""Which observations an instrument's own flags reject, and which follow the loss of a drogue."""

import re

import numpy as np
import xarray as xr

from .. import flags, units
from ..time import written
from . import values
from .vocabulary import key

# OceanSITES, Argo and QARTOD agree on these: suspect, bad and missing.
_REJECTED = (3, 4, 9)
_REJECTED_WORDS = ("bad", "fail", "failed", "suspect", "questionable", "missing")
_WHOLE_RECORD = re.compile(
    r"(position|time|velocity|current|primary|uv)?(qc|qf|flag|qcflag|quality|qualityflag)|qcprimaryflag|prim"
)
_ENDINGS = ("qc", "qf", "flag", "qcflag", "qualitycontrol", "qualityflag", "qcagg")
_LEAST_PERCENT_GOOD = 50
# CODAR's bits for a point that is deleted, unsolved, too fast, invalid, out of bounds, of too small
# an angle or hidden. The others only say that it is near a coast, or interpolated.
_BAD_VECTOR = 1 | 8 | 32 | 64 | 128 | 256 | 512


def rejected(ds: xr.Dataset, used: list[str]) -> list[xr.DataArray]:
    """For each flag that bears on the `used` variables, where it rejects them."""
    listed = {
        name: str(v.attrs.get("ancillary_variables", "")).split()
        for name, v in ds.variables.items()
    }
    ours = {flag for name in used for flag in listed[name]}
    labels = [key(ds[name].attrs.get("label", name)) for name in used]
    flag_names = {f"{a}{ending}" for a in labels for ending in _ENDINGS} | {
        f"qc{a}" for a in labels
    }
    rejections = []
    for name in map(str, ds.variables):
        flag, label = ds[name], key(ds[name].attrs.get("label", name))
        unclaimed = not any(
            name in each or (name != other and name.startswith(f"{other}_"))
            for other, each in listed.items()
        )
        general = unclaimed and flag.attrs.get("standard_name") in (
            "quality_flag",
            "aggregate_quality_flag",
        )
        if label == "pflag":  # CODAS: any bit that is set marks an edit.
            rejections.append(values.numbers(flag) > 0)
        elif label in ("vectorflag", "vflg"):
            rejections.append(values.numbers(flag).fillna(0).astype(int) & _BAD_VECTOR > 0)
        elif label in ("pg", "percentgood"):
            rejections.append(values.numbers(flag) < _LEAST_PERCENT_GOOD)
        elif (
            general
            or label in flag_names
            or _WHOLE_RECORD.fullmatch(label)
            or (name in ours and "flag_meanings" in flag.attrs)
        ):
            rejections.append(_rejects(flag))
    return rejections


def undrogued(ds: xr.Dataset, time: xr.DataArray | None) -> list[xr.DataArray]:
    """Where a drifter had lost its drogue, and so slipped with the wind."""
    losses = []
    for name in ds.variables:
        variable, label = ds[name], key(ds[name].attrs.get("label", name))
        if label in ("droguestatus", "drogue", "drogued", "hasdrogue"):
            words = values.texts(variable).map(str.lower).str.replace(r"\.0+$", "", regex=True)
            off = words.isin(["0", "false", "off", "lost", "no", "undrogued"]).to_numpy()
            losses.append(variable.copy(data=off.reshape(variable.shape)))
        elif (
            label in ("droguelostdate", "droguelossdate", "drogueoffdate")
            and time is not None
            and time.dtype.kind == "M"
        ):
            texts = values.texts(variable).astype(str)
            texts = texts.where(texts.str.contains(r"\d[-/. ]\w"), "")  # Others say "never".
            lost = written.dates(texts, repr(variable.name), units.units_of(variable))
            dates = xr.Variable(variable.dims, lost.reshape(variable.shape))
            losses.append(
                xr.DataArray((time.variable >= dates) & (dates > np.datetime64("1970-01-02")))
            )
    return losses


def _rejects(flag: xr.DataArray) -> xr.DataArray:
    if values.is_text(flag):
        words = values.texts(flag).map(str.lower).str.replace(r"[.,]0+$", "", regex=True)
        bad = words.isin([*_REJECTED_WORDS, *map(str, _REJECTED)]).to_numpy()
        return flag.copy(data=bad.reshape(flag.shape))
    rejected = flags.rejects(flag)
    return flag.isin(_REJECTED) if rejected is None else rejected
