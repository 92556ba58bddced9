"""Whether maps are images, or a gap-free analysis (level 4) that was made from many."""

import re

import xarray as xr

_LEVEL = re.compile(r"(?:\bl|level)[\s_-]*([1-4])|^\s*([1-4])\w?\s*$")
_LEVEL_IN_TITLE = re.compile(r"(?<![a-z0-9])(?:l|level[\s_-]?)([1-4])[a-z]?(?![a-z0-9])")
_LEVEL_KEYS = ("processing_level", "product_level", "processinglevel")
_TITLE_KEYS = ("title", "id", "product_name", "dataset_id", "short_name", "subset:datasetid")
# In a tracer's name or long name. A forecast's "analysis" is a model's state, and is not here.
_ANALYSED = re.compile(
    r"analy[sz]ed[\s_]|crw_sst|sst[\s_]analysis|gap[\s_-]?(free|filled)|optim\w+[\s_]interpolat|"
    r"dineof|coraltemp|oisst|^daily sea surface temperature$|mean of sea surface temperature$"
)
_PRODUCTS = re.compile(
    r"(?<![a-z0-9])(l4|level[\s_-]?4|mur\d*|ostia|oisst|coraltemp|odyssea|gamssa|ramssa|g1sst|"
    r"mgdsst|ersst|hadisst|cobe|dineof)(?![a-z])|optim\w+[\s_]interpolat|gap[\s_-]?(free|filled)|"
    r"(sst|temperature|salinity)[\s_]analysis|analy[sz]ed[\s_](sst|sea)|geo-?polar blended"
)
_MODELS = re.compile(
    r"forecast|re-?analysis|hindcast|nowcast|simulation|\bmodel\b|"
    r"(?<![a-z])(nemo|roms|hycom|mitgcm|mom[456]|fvcom|glorys\w*|ecco|mercator|croco|schism)(?![a-z])"
)
_MODEL_TRACERS = "thetao so tos sos zos theta salt votemper vosaline water_temp temp".split()


def analysis_evidence(ds: xr.Dataset, tracer: xr.DataArray) -> str:
    """The metadata by which a tracer is known to be an analysis; empty if it is not one.

    The tracer's own name comes first, since a lone DataArray has nothing else. Copernicus calls its
    models' output level 4 too, so signs of a model outrank the level.
    """
    for key, text in (("name", tracer.name), ("long_name", tracer.attrs.get("long_name", ""))):
        if _ANALYSED.search(str(text).lower()):
            return f"its {key} is {str(text)!r}"
    attrs, titles, named = _labels(ds, tracer)
    if is_modelled(ds, tracer):
        return ""
    for key in _LEVEL_KEYS:
        if level := _LEVEL.search(attrs.get(key, "").lower()):
            return f"its {key} is {attrs[key]!r}" if "4" in level.groups() else ""
    levels = set(_LEVEL_IN_TITLE.findall(" ".join(titles.values()).lower()))
    return f"its {named} is {titles[named]!r}" if named and ("4" in levels or not levels) else ""


def is_modelled(ds: xr.Dataset, tracer: xr.DataArray) -> bool:
    """Whether a tracer's name, or the title of its file, shows that a model computed it."""
    attrs, titles, named = _labels(ds, tracer)
    about = " ".join([*titles.values(), "" if named else attrs.get("source", "")[:80]])
    return str(tracer.name).lower() in _MODEL_TRACERS or bool(_MODELS.search(about.lower()))


def _labels(ds: xr.Dataset, tracer: xr.DataArray) -> tuple[dict[str, str], dict[str, str], str]:
    """All attributes, those that are titles, and the key of any title that names an analysis."""
    attrs = {str(k).lower(): str(v) for k, v in (ds.attrs | tracer.attrs).items()}
    titles = {key: attrs[key] for key in (*_TITLE_KEYS, "dataset") if key in attrs}
    named = next((key for key, text in titles.items() if _PRODUCTS.search(text.lower())), "")
    return attrs, titles, named
