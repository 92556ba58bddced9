"""Print every accuracy target beside what is measured, with optical flow on the same files."""

import warnings

import cases
import numpy as np
import peers
import xarray as xr
from tables import heading, row

import xr_velinv


def table(title: str, rows: list[cases.Case]) -> None:
    heading(title, "Case", "Measured", "Target", "Verdict")
    for case in rows:
        value = cases.measured(case)
        target = f"{case.least:g} to {case.target:g}" if case.least else f"{case.target:g}"
        verdict = "met" if case.least <= value <= case.target else "MISSED"
        row(case.name, value, target, verdict)


def optical_flow(ds: xr.Dataset, tracer: str, index: int, margin: int, methods: list) -> float:
    """The best score of some methods, chosen with the truth in hand. RMSE with a tendency."""
    rate = {"tendency": "dTdt"} if "dTdt" in ds else {"time": ds["time"][index]}
    like = ds.velinv.derivatives(tracer, order=2, **rate)
    dims, wet = like["c"].dims, ds["maskC"].squeeze() if "maskC" in ds else True
    if "dTdt" in ds:
        span, pairs = 3600.0, [[(ds[tracer] + k * 1800 * ds["dTdt"]).values for k in (-1, 1)]]
    else:
        maps = ds[tracer].where(wet).isel(time=[index - 1, index, index + 1]).values
        step = np.diff(ds["time"].values[index : index + 2])[0]
        span = step if ds["time"].dtype.kind == "i" else np.timedelta64(step, "s").astype(float)
        pairs = [[maps[1], maps[2]], [maps[1], maps[0]]]
    index_maps = [
        xr.ones_like(ds[tracer]).fillna(1) * xr.DataArray(np.arange(ds.sizes[d]), dims=d)
        for d in dims
    ]
    slopes = [
        ds.assign({tracer: a}).velinv.derivatives(tracer, order=2, **rate) for a in index_maps
    ]
    to_cells = np.moveaxis([[s["c_x"].values, s["c_y"].values] for s in slopes], (0, 1), (2, 3))
    to_metres = np.linalg.pinv(np.nan_to_num(to_cells))
    scores = []
    for method in methods:
        moved = np.mean(
            [(-1) ** k * method(*peers.images(*p)) for k, p in enumerate(pairs)], axis=0
        )
        u, v = np.einsum("yxcp,pyx->cyx", to_metres, moved) / span
        out = like.assign(
            u=(dims, u), v=(dims, v), flag=(dims, np.isnan(like["c"].values) * (margin > 0))
        )
        true, error, _ = cases.errors(out.assign(u_error=out["u"], v_error=out["v"]), ds, margin)
        scores.append(np.sqrt(np.mean(error**2) / (1 if "dTdt" in ds else np.mean(true**2))))
    return min(scores)


def beside_optical_flow() -> None:
    title = "Optical flow, the best of several settings against the truth"
    heading(title, "Case", "xr_velinv", "scikit-image", "OpenCV", "de Kreij et al., published")
    scenes = [[(cases.suntans(name)[1], "T", 0, 0)] for name in cases.SUNTANS]
    scenes += [[(cases.norkyst(False)[1], "temperature", 1, 4)], []]
    scenes += [[(cases.algeria(k)[1], "vosaline", k, 2) for k in cases.HOURS]]
    scenes += [
        [(ds, "T", ds.sizes["time"] // 2, 3)]
        for ds in (cases.load(f"mitgcm/gyre_{k}.nc") for k in ("6h", "1d"))
    ]
    published = [figure for _, _, figure in cases.SUNTANS.values()] + [""] * 5
    for case, parts, figure in zip(cases.OCEAN, scenes, published, strict=False):
        if parts:
            found = [
                np.mean([optical_flow(*p, methods) for p in parts])
                for methods in (peers.SCIKIT_IMAGE, peers.OPENCV)
            ]
            row(case.name, cases.measured(case), *found, figure)


def himawari() -> None:
    title = "Himawari-9 against altimetry, which sees only the geostrophic flow"
    heading(title, "Scene", "Vector correlation", "E", "rms speed", "Altimetry's", "Stated error")
    ds = cases.load("satellite/himawari.nc")
    altimetry = cases.load("satellite/himawari_altimetry.nc").reindex(
        time=ds["time"], method="nearest"
    )
    for time in ds["time"]:
        true, error, stated = cases.errors(
            ds.velinv.invert(tendency="dTdt", time=time), altimetry, 3
        )
        sizes = [np.sqrt(2 * np.mean(a**2)) for a in (true + error, true, error, stated)]
        link = 2 * np.mean(true * (true + error)) / sizes[0] / sizes[1]
        row(str(time.values)[:10], link, sizes[2] / sizes[1], *sizes[:2], sizes[3])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xr_velinv.VelinvWarning)
    table("Characteristics", cases.CHARACTERISTICS)
    table("Variational", cases.VARIATIONAL)
    table("Ocean models and long intervals", cases.OCEAN)
    beside_optical_flow()
    himawari()
