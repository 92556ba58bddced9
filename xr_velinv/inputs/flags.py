"""CF flag variables, however loosely they are written."""

import re

import numpy as np
import xarray as xr

_BAD = re.compile(
    r"bad|fail|suspect|missing|worst|cloud|questionable|no_data|invalid|reject|poor|deleted|exceed|"
    r"beyond|insufficient|spike|not_(good|valid|usable)|no_\w*solution|out_?(of|side)"
)
_GOOD = re.compile(r"good|pass|best|acceptable|^ok$|^valid|clear|free$|^no_?(error|flag)")
_UNJUDGED = re.compile(
    r"not?_(qc|eval|appl|used|test)|unknown|changed|nominal|interpolated|estimated|reserved"
)


def well_formed(flag: xr.DataArray) -> xr.DataArray | None:
    """The flag as integers, with attributes as CF has them; None if it has no meanings.

    Meanings are made lower case. They may be separated by commas, or written as "1=sea, 2=land".
    """
    text = flag.attrs.get("flag_meanings", "")
    text = (text if isinstance(text, str) else ", ".join(map(str, text))).lower()
    numbered = re.findall(r"(-?\d+)\s*[=:]\s*([a-z][^,;=:]*?)\s*(?=[,;]|-?\d+\s*[=:]|$)", text)
    if numbered:
        codes = {"flag_values": [int(value) for value, _ in numbered]}
        meanings = [meaning for _, meaning in numbered]
    else:
        meanings = re.split(r"\s*[,;]\s*" if re.search("[,;]", text) else r"\s+", text.strip())
        codes = {
            key: _codes(flag.attrs[key])
            for key in ("flag_values", "flag_masks")
            if key in flag.attrs
        }
        count = min([len(meanings), *map(len, codes.values())])
        meanings, codes = meanings[:count], {key: values[:count] for key, values in codes.items()}
    if not codes or not any(meanings) or flag.dtype.kind not in "fiub":
        return None
    unique = [re.sub(r"\s+", "_", m) + "_" * meanings[:k].count(m) for k, m in enumerate(meanings)]
    attrs = {
        key: np.array([code % 2**64 for code in values], "u8").astype("i8")
        for key, values in codes.items()
    }
    plain = flag.fillna(-1 if "flag_masks" not in codes else 0).astype("i8").drop_attrs(deep=False)
    return plain.assign_attrs(attrs, flag_meanings=" ".join(unique))


def meanings_of(flag: xr.DataArray) -> list[str]:
    return str(flag.attrs["flag_meanings"]).split()


def means(flag: xr.DataArray, meanings: list[str]) -> xr.DataArray:
    """Where a `well_formed` flag has any of some meanings.

    cf-xarray's own comparison is not used, since it keeps only 32 bits, and OLCI's flags have 64.
    """
    masks, values = flag.attrs.get("flag_masks"), flag.attrs.get("flag_values")
    matching = xr.zeros_like(flag, bool)
    for k in map(meanings_of(flag).index, meanings):
        bits = flag if masks is None else flag & masks[k]
        matching = matching | (bits != 0 if values is None else bits == values[k])
    return matching


def rejects(flag: xr.DataArray) -> xr.DataArray | None:
    """Where a flag rejects its datum, by its own meanings; None if it has none.

    Among values of which one means good, any other that passes a judgement is a fault.
    """
    formed = well_formed(flag)
    if formed is None:
        return None
    meanings = meanings_of(formed)
    good = [m for m in meanings if _GOOD.search(m) and (m.endswith("free") or not _BAD.search(m))]
    graded = good and "flag_masks" not in formed.attrs
    bad = [
        m
        for m in meanings
        if m not in good and (_BAD.search(m) or graded and not _UNJUDGED.search(m))
    ]
    return means(formed, bad)


def _codes(values: object) -> list[int]:
    if isinstance(values, str):
        return [int(code) for code in re.findall(r"-?\d+", values)]
    return [int(code) for code in np.ravel(np.asarray(values))]
