"""Which observations an instrument's own flags reject."""

import re

import xarray as xr

from ..fields import flags
from . import values
from .vocabulary import key

# OceanSITES, Argo and QARTOD agree on these: suspect, bad and missing.
_REJECTED = (3, 4, 9)
_REJECTED_WORDS = ("bad", "fail", "failed", "suspect", "questionable", "missing")
_WHOLE_RECORD = re.compile(
    r"(position|time|velocity|current|primary)?(qc|qf|flag|qcflag|quality|qualityflag)|qcprimaryflag"
)
_LEAST_PERCENT_GOOD = 50


def rejected(ds: xr.Dataset, used: list[str]) -> list[xr.DataArray]:
    """For each flag that bears on the `used` variables, where it rejects them."""
    listed = {
        n for name in used for n in str(ds[name].attrs.get("ancillary_variables", "")).split()
    }
    labels = [key(ds[name].attrs.get("label", name)) for name in used]
    endings = ("qc", "qf", "flag", "qcflag", "qualitycontrol", "qualityflag", "qcagg")
    own = {f"{label}{ending}" for label in labels for ending in endings} | {
        f"qc{a}" for a in labels
    }
    found = []
    for name in ds.variables:
        flag, label = ds[name], key(ds[name].attrs.get("label", name))
        if label == "pflag":  # CODAS: any bit that is set marks an edit.
            found.append(values.numbers(flag) > 0)
        elif label in ("pg", "percentgood"):
            found.append(values.numbers(flag) < _LEAST_PERCENT_GOOD)
        elif (
            label in own
            or _WHOLE_RECORD.fullmatch(label)
            or (name in listed and "flag_meanings" in flag.attrs)
        ):
            found.append(_rejects(flag))
    return found


def _rejects(flag: xr.DataArray) -> xr.DataArray:
    if values.is_text(flag):
        words = values.texts(flag).map(str.lower).str.replace(r"[.,]0+$", "", regex=True)
        bad = words.isin([*_REJECTED_WORDS, *map(str, _REJECTED)]).to_numpy()
        return flag.copy(data=bad.reshape(flag.shape))
    found = flags.rejects(flag)
    return flag.isin(_REJECTED) if found is None else found
