"""What a slice's status means to the user."""

import numpy as np

from .._errors import VelinvError, warn
from ..numerics.problem import Status

_MESSAGES = {
    Status.FEATURELESS: (
        "A slice is featureless: its tracer is uniform, and says nothing of the flow."
    ),
    Status.NO_DATA: (
        "A slice has no cell with both a tracer value and a rate of change. A longer time_window "
        "may bridge the gap."
    ),
    Status.NO_USABLE_SEED: (
        "No usable seed: all lie on land, in a gap or in flat tracer, or have only the component "
        "along the gradient. Choose a section across the tracer's contours."
    ),
    Status.SEEDS_DROPPED: (
        "Some seeds lie on land or cannot start a contour, and are left out. `seeds_dropped` "
        "counts them."
    ),
    Status.WEAK_ADVECTION: (
        "Advection explains little of the tracer's change: a source, such as heating, or noise "
        "swamps it. The velocity is barely constrained, and its errors are wide. Try another "
        "tracer, seeds or a background. For a tracer with no source in a flow with no divergence, "
        "pass source=False and divergent=False, and mu if you know it."
    ),
    Status.SLICES_TOO_FAR_APART: (
        "The slices are too far apart in time to show the advection: an ordinary current moves "
        "many cells between them, and the tracer's features do not persist. Speeds are too low, "
        "and errors are wide. Use a shorter time step, a tendency, seeds or a background."
    ),
    Status.ALONG_CONTOUR_FLOW_UNKNOWN: (
        "The flow along the tracer's contours is unknown: they are too nearly straight and "
        "parallel to show it. It is flagged as unconstrained. Add seeds or a second tracer."
    ),
    Status.NEGATIVE_MU: (
        "The fitted diffusivity is negative, so 0 is used: the data do not resolve diffusion. "
        "Pass mu if it is known."
    ),
    Status.SEEDS_DISAGREE: (
        "The seeds disagree with the tracer by about as much as their own speed. Check their "
        "units, directions and times, and see `seed_u_misfit` and `seed_v_misfit`."
    ),
    Status.IMAGE_LEFT_OUT: (
        "An image is constant, far noisier than its neighbours or unlike them, and is left out. "
        "Its slice is flagged as a gap, and any velocity there comes from the other slices."
    ),
    Status.MOSTLY_UNCONSTRAINED: (
        "Over most of a slice the error is about as large as the flow: the tracer shows too "
        "little of it. Add slices, a second tracer, seeds or a background."
    ),
    Status.DEPTH_IGNORED: (
        "The tracer equation leaves a large residual, and the data have one layer over an uneven "
        "sea floor. Pass that depth as bathymetry= (`describe` names it)."
    ),
    Status.INTERPOLATED: (
        "The maps hold no detail on their own grid, as if interpolated from a coarser one. The "
        "flow is fitted at their real resolution, which `resolution` gives."
    ),
    Status.FILL_VALUES: (
        "Many cells share one value that lies apart from the tracer's others, such as 0 or -999. "
        "It is taken for a fill value: land where it stays, and a gap elsewhere."
    ),
    Status.MIXED_UNITS: (
        "Some images are in kelvin and others in degrees Celsius. They are brought to one scale."
    ),
    Status.IMPLAUSIBLE_SPEED: (
        "The speed is over 10 m/s, which no current reaches. Check the positions, the times and "
        "any tendency: `describe` shows the sizes of cell and the time step that were read."
    ),
    Status.ANALYSIS: (
        "The maps are a gap-free analysis (level 4): means over days, whose patterns move with the "
        "cloud more than with the water. The flow rests mostly on fronts' thermal wind, and its "
        "errors are wide. Level-2 or level-3 images (VIIRS, GOES, Himawari) do far better, and so "
        "does altimetry as background=. If these are images, pass analysis=False."
    ),
    Status.IMAGE_REPEATED: (
        "An image is a copy of the one before it, as a feed or a forward fill may repeat it, and "
        "is left out. Its velocity comes from the other slices."
    ),
    Status.STREAKED: (
        "Every frame has the same streaks, as a light sheet leaves. That fixed pattern is divided "
        "out as far as it can be told from dye. Dividing by a flat-field image would do better."
    ),
    Status.WIND_IGNORED: (
        "The wind is not used, and `u_drift` is 0: the tracer obeys its equation almost exactly, "
        "so the flow that it shows holds the wind's part. Pass ocean_prior=True to use it."
    ),
    Status.CURRENT_OUTRUNS_IMAGES: (
        "A swift current carries the tracer's features out of reach between images. There the flow "
        "rests on the fronts' thermal wind, its errors are wide, and it is flagged as "
        "unconstrained. Use closer images, or add altimetry as background=."
    ),
}
UNSEEDED = Status.NO_USABLE_SEED | Status.FEATURELESS


def announce(status: Status, fatal: Status) -> None:
    """Warn of each fault, or raise if one is `fatal`. The result's `status` records them too."""
    if status & fatal:
        raise VelinvError(_MESSAGES[Status.NO_USABLE_SEED])
    # An analysis is told of once, before the work starts, and a forecast is no fault.
    for fault in status & ~(Status.ANALYSIS | Status.FORECAST):
        warn_of(fault)


def warn_of(fault: Status) -> None:
    warn(f"{_MESSAGES[fault]} (See `status` in the result.)")


def require_some_slice(statuses: np.ndarray, fatal: Status) -> None:
    """A fault that one slice of a series survives is an error when they all have it."""
    if statuses.size and (statuses & int(fatal)).all():
        announce(fatal, fatal)
