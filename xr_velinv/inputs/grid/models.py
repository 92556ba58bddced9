"""What each ocean model calls its staggered dims and its metrics."""

from typing import NamedTuple


class Metrics(NamedTuple):
    """Names of distances along x and y: across cells, and at the faces that u and v cross.

    With a `power` of -1 the cells' are inverse metres. `area` is the cells' own.
    """

    cell: tuple[str, ...] = ()
    at_u: tuple[str, ...] = ()
    at_v: tuple[str, ...] = ()
    area: tuple[str, ...] = ()
    power: int = 1


METRICS = {
    "MITgcm": Metrics((), ("dxC", "dyG"), ("dxG", "dyC"), ("rA",)),
    "NEMO": Metrics(("e1t", "e2t"), ("e1u", "e2u"), ("e1v", "e2v")),
    "MOM6": Metrics(("dxt", "dyt"), ("dxCu", "dyCu"), ("dxCv", "dyCv")),
    "ROMS": Metrics(("pm", "pn"), power=-1),
    "POP": Metrics(("DXT", "DYT")),
}
# The dim of the cells' faces, the dim of their centres, and the side of its cell that a face is on.
FACE_DIMS = {
    **{f"{a}G": (f"{a}C", "left") for a in "XY"},  # MITgcm, from xmitgcm.
    **{f"{a}_g": (a, "left") for a in "ij"},
    **{f"{a}p1": (a, "left") for a in "XY"},  # MITgcm's pkg/mnc.
    "xi_u": ("xi_rho", "right"),  # ROMS and CROCO.
    "eta_v": ("eta_rho", "right"),
    **{f"{a}q": (f"{a}h", "right") for a in "xy"},  # MOM6.
    "x_grid_U": ("x_grid_T", "right"),  # NEMO 5.
    "y_grid_V": ("y_grid_T", "right"),
    **{f"{a}_f": (f"{a}_c", "right") for a in "xy"},  # NEMO, from xnemogcm.
    **{f"{a}_u": (f"{a}_t", "right") for a in ("nlon", "nlat")},  # POP, from pop-tools.
}
# Other names for the dims of the centres.
CENTRE_DIMS = {"eta_u": "eta_rho", "xi_v": "xi_rho", "y_grid_U": "y_grid_T", "x_grid_V": "x_grid_T"}
# The (y, x) dims of a mesh file, and those of the tracers that it belongs to.
MESH_DIMS = [(("y", "x"), ("y_grid_T", "x_grid_T"))]
# NEMO writes these half a cell along x and y from the tracer, on the tracer's own dims.
NEMO_VELOCITIES = {"uoce", "vozocrtx", "sozocrtx"}
NEMO_SURFACE_VELOCITIES = {"uos", "ssu", "uo"}  # Other products use these names for east.
NEMO_MESH = {"e1t", "glamt", "nav_lon", "nav_lon_grid_U"}
# The masks of the faces that u and v cross, which are 0 where a face is closed.
FACE_MASKS = (
    ("mask_u", "umask", "umaskutil", "hFacW", "HFacW", "maskW", "wet_u"),
    ("mask_v", "vmask", "vmaskutil", "hFacS", "HFacS", "maskS", "wet_v"),
)
POP_CORNER = "ULONG"  # Where POP has both components, on the tracer's own dims too.
STEPPED_BOTTOM = {"hFacW", "HFacW", "e3u", "e3u_0"}
GRID_VARIABLES = {
    *(name for model in METRICS.values() for group in model[:4] for name in group),
    *("angle", "CS", "SN", "AngleCS", "AngleSN"),
}
