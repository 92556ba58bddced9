"""Products whose maps and positions lie apart: in a netCDF file's groups, or a folder's files."""

from collections.abc import Hashable, Iterable
from pathlib import Path

import xarray as xr

from ..._errors import VelinvError
from .. import names

# Sentinel-3's files that are not maps of the sea, or lie on a coarser grid of tie points.
_NOT_MAPS = ("tie_", "instrument_data", "time_coordinates")


def flattened(groups: Iterable[xr.Dataset], source: str) -> xr.Dataset:
    """The first group that has positions, with every group's variables that lie on their grid.

    NASA's level 2 names the dims of its positions differently from those of its maps.
    """
    groups = list(groups)
    located = (ds for ds in groups if all(r.find(ds) for r in (names.LONGITUDE, names.LATITUDE)))
    home = max(located, key=lambda ds: ds[names.LONGITUDE.find(ds)[0]].size, default=None)
    if home is None:
        return max(groups, key=lambda ds: ds.nbytes)
    pair = [role.find(home)[0] for role in (names.LONGITUDE, names.LATITUDE)]
    lon, lat = (home.variables[name] for name in pair)
    sizes = dict(lat.sizes) | dict(lon.sizes)
    variables: dict[Hashable, xr.Variable] = {}
    attrs: dict[str, object] = {}
    for ds in groups:
        attrs = ds.attrs | attrs
        for name, each in ds.variables.items():
            if each.shape[-2:] == tuple(sizes.values()):
                if each.dims[-2:] != tuple(sizes):
                    each = each.copy(deep=False)
                    each.dims = (*each.dims[:-2], *sizes)
                variables.setdefault(name, each)
            elif each.size == 1 and (each.ndim == 0 or names.TIME.matches(name, each.attrs)):
                variables.setdefault(name, each)
    if not set(variables) - set(pair):
        raise VelinvError(
            f"{source} has no map at its positions {pair}, as when those are given at tie points "
            "alone. Use a product that locates every pixel."
        )
    variables |= dict(zip(pair, (lon, lat), strict=True))
    return xr.Dataset(variables, attrs=attrs).set_coords(pair)


def sentinel_files(folder: Path) -> list[Path]:
    """The files of a Sentinel-3 product's folder; none for any other folder."""
    if folder.suffix.upper() != ".SEN3" and not (folder / "xfdumanifest.xml").exists():
        return []
    return [path for path in sorted(folder.glob("*.nc")) if not path.name.startswith(_NOT_MAPS)]
