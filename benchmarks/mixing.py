"""What a map of the diffusivity costs, over the plain solve of the same slice."""

import warnings
from functools import partial

from speed import clock
from tables import heading, row

import xr_velinv

if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    bay, gyre = xr_velinv.datasets.bay(), xr_velinv.datasets.gyre().isel(time=slice(16, 21))
    region = gyre.isel(dict.fromkeys(("XC", "XG", "YC", "YG"), slice(100, 164)))
    heading("Time with `mu_map=True`, over that without", "Case", "Ratio", "Target", "Seconds")
    for name, ds, options in (
        ("The bay, two tracers", bay, {"tracer": ["T", "S"], "bathymetry": "Depth"}),
        ("A region of the gyre, one tracer", region, {}),
    ):
        calls = (
            partial(ds.velinv.invert, time=ds["time"][2], mu_map=k, **options)
            for k in (False, True)
        )
        plain, mapped = (min(clock(call) for _ in range(2)) for call in calls)
        row(name, mapped / plain, "3 or less", f"{mapped:.1f}, {plain:.1f}")
