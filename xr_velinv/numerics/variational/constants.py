"""Every empirical number of the variational method, with its unit and where it comes from.

Speeds are the rms of one component in m/s, lengths are in m and times in s. Those marked
"fitted" are refitted, and judged with each scene left out, by `benchmarks/calibrate.py`. The
others are round oceanographic values, on which the results depend little.
"""

from dataclasses import dataclass

HOUR, DAY = 3600.0, 86400.0


@dataclass(frozen=True)
class Ocean:
    """What the sea surface is like, before any image of it is seen."""

    eddy_speed: float = 0.2  # Of the slow flow. Fitted.
    finest_eddies: float = 2.5  # In cells. Finer ones would hang on where the knots fall.
    widest_eddies: float = 120e3
    eddy_memory: float = 12 * DAY
    eddy_knots: float = 3 * DAY
    eddy_give: tuple[float, float] = (0.0, 0.5)  # How far the evidence may slow or speed them.
    lively_length: float = 40e3  # Within which they gain the variance of a front's own flow.
    upwelling_speed: float = 0.015  # Of the slow, divergent flow.
    upwelling_lengths: tuple[float, float] = (5e3, 40e3)
    # The flow that leaves no trace in a tracer: everywhere, and as a share of a front's. Fitted.
    unseen: tuple[float, float] = (0.07, 0.3)
    widest_unseen: float = 60e3
    unseen_when_helped: float = 0.6  # The share of that which a background or seeds leave.
    # And that a nearly closed budget leaves: of any tracer, and of one that is heated. Fitted.
    unseen_when_closed: tuple[float, float] = (0.58, 0.72)
    nearly_closed: tuple[float, float] = (0.2, 0.4)  # The openness over which that fades out.

    drift_speed: float = 0.03  # Of the fast flow that wind and weather drive.
    drift_lengths: tuple[float, float] = (30e3, 150e3)
    drift_memory: float = 12 * HOUR
    inertial_speed: float = 0.1
    inertial_length: float = 75e3
    tide_speed: float = 0.04
    tide_length: float = 150e3
    oscillation_memory: float = 2 * DAY
    coastal_width: float = 20e3  # Within which a coast damps inertial motion.
    fast_give: tuple[float, float] = (0.0, 0.3)
    tide_give: tuple[float, float] = (0.0, 0.7)
    through_coast: float = 1.0

    drift_share: float = 0.005  # Of the 10 m wind, by which the surface outruns the mixed layer.
    drift_angle: float = 0.4  # In radians, to the wind's right in the north.
    mixed_layer: float = 32.0  # Its depth.
    slab_memory: float = 1.5 * DAY
    drift_doubt: float = 0.25  # Of both, as a share.
    wind_misses: float = 0.6  # The share of the drift and inertial motion that a wind leaves.

    # The thermal wind: each width of front, the depth H that it adds, and its memory. Fitted.
    fronts: tuple[tuple[float, float, float], ...] = (
        (4e3, 30.0, 2 * HOUR),
        (25e3, 90.0, 6 * HOUR),
        (80e3, 330.0, 6 * HOUR),
    )
    front_depth_doubt: float = 0.08  # As a share of it.
    fastest_front: float = 1.0
    fastest_plume: float = 0.3  # A strong front of salinity alone is a thin layer of river water.

    # The tracer fills a mixed layer, which lags the surface: it moves at this share of it. Fitted.
    slip: float = 0.8
    slip_doubt: float = 0.23  # As a share of it. Fitted.
    swift: float = 0.8  # The speed at which half of that lag is left.
    # The diffusivity over the cell's size, in m/s, if mu is not given. Fitted.
    mixing: float = 0.035
    # Sources and noise are speeds too: they are multiplied by the tracer's gradient.
    standing_fronts: float = 0.01  # Fitted.
    heating: float = 0.04
    heating_length: float = 36e3
    heating_memory: float = 8 * HOUR
    least_noise: float = 0.005
    straying: tuple[float, float] = (0.1, 10 * HOUR)  # Of a tracer from the flow, and for how long.
    features_last: float = DAY  # Under cloud.
    bridged: float = 3 * HOUR  # Of cloud, after which a cell is flagged as a gap.
    patch: float = 25e3  # What is wider in an image's difference from the others is its own.
    navigation: float = 0.06  # A first guess at an image's misplacement, in cells.
    navigation_give: tuple[float, float] = (1.0, 0.5)  # Or it could take up a tide.
    most_cells_alike: float = 3.0  # That share one error.
    noise_doubt: tuple[float, float] = (3.0, 14.0)  # For no time, and for a day. Fitted.
    analysis_doubt: float = 5.0  # On the variance of an analysis's change. Fitted.
    analysis_share: float = 2.0  # Of its fronts' flow, that it misplaces or lacks. Fitted.

    background_resolves: float = 25e3  # A background, such as altimetry, has what is wider.
    background_misses: float = 0.03  # The narrower flow that it lacks.
    background_wide_error: float = 0.01
    background_shares: tuple[float, float] = (0.3, 0.1)  # Of its own speed, added to those two.
    lost_detail: tuple[float, float] = (1.5, 0.4)  # Times a first-order estimate, and its doubt.
    deepest_fronts: float = 2.0  # The most by which it may deepen the thermal wind.
    lag: float = 0.3  # The share of a background's advection that a tracer may fail to show.
    shear: float = 0.1  # Between the surface and the layer that holds the tracer.
    shear_length: float = 70e3
    fast_misses: float = 0.1  # The share of the fast flow that it lacks, unless it is geostrophic.
    seed_error: float = 0.03  # Between a point's velocity and a cell's.


@dataclass(frozen=True)
class Errors:
    """What a posterior with fitted priors lacks when the budget does not close.

    The stated variance is `widening` times the posterior's, plus that of a flow that the tracer
    does not follow: `unseen_share` of the speed nearby.
    """

    widening: float = 7.0
    unseen_share: float = 0.35
    # The share of both that is left where a source or a divergence takes up the tracer's bias.
    when_helped: float = 0.25
    truncation: float = 200.0  # The widening of a fit that is exact but for its stencil and knots.


OCEAN, ERRORS = Ocean(), Errors()

# A budget closes if this share of its advection, at most, is left over and is not white noise.
EXACT_CLOSURE = 0.01  # At one instant.
LOOSE_CLOSURE = 0.1  # Between pairs of images, whose interpolation has errors of its own.
SOURCED_CLOSURE = 0.025  # The same, where a smooth source and a divergence take up what they can.
SEA_CLOSURE = 0.4  # The share of those that is allowed where the maps may be of a real sea.

GRAVITY = 9.81  # m/s2.
WIND_STRESS = 1.22 * 1.3e-3  # In Pa for a 10 m wind of 1 m/s: the air's density times its drag.
FASTEST_CURRENT = 10.0  # m/s, as the rms over a map.
SEA_CELL = 10.0  # m. A finer grid may be a tank's.
STEADY_SPAN = 3 * HOUR  # Over which a current in the sea may be taken as steady.
NOISY_GRADIENT = 0.01  # Share of a gradient's variance that may be noise before it is filtered.
DECISIVE = 12.0  # In twice the log of the evidence: what a more elaborate model must gain.
