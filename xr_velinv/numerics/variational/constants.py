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

    eddy_speed: float = 0.25  # Of the slow flow.
    eddy_lengths: tuple[float, float] = (3e3, 120e3)
    eddy_memory: float = 12 * DAY
    eddy_give: tuple[float, float] = (0.0, 0.5)  # The evidence may speed eddies up, not slow them.
    upwelling_speed: float = 0.03  # Of the slow, divergent flow.
    upwelling_lengths: tuple[float, float] = (5e3, 40e3)

    drift_speed: float = 0.03  # Of the fast flow that wind and weather drive.
    drift_lengths: tuple[float, float] = (30e3, 150e3)
    drift_memory: float = 12 * HOUR
    inertial_speed: float = 0.08
    inertial_length: float = 50e3
    tide_speed: float = 0.03
    tide_length: float = 100e3
    oscillation_memory: float = 2 * DAY
    coastal_width: float = 20e3  # Within which a coast damps inertial motion.
    fast_give: tuple[float, float] = (0.0, 0.3)
    tide_give: tuple[float, float] = (0.0, 0.7)
    through_coast: float = 0.15

    front_depth: float = 120.0  # H of the thermal wind. Fitted.
    front_depth_doubt: float = 0.15  # As a share of it.
    front_width: float = 12e3
    front_memory: float = 6 * HOUR
    fastest_front: float = 0.6

    # The tracer fills a mixed layer, which lags the surface: it moves at this share of it. Fitted.
    slip: float = 0.85
    # The diffusivity over the cell's size, in m/s, if mu is not given. Fitted.
    mixing: float = 0.035
    # Sources and noise are speeds too: they are multiplied by the tracer's gradient.
    standing_fronts: float = 0.03  # Fitted.
    heating: float = 0.04
    heating_memory: float = 8 * HOUR
    least_noise: float = 0.005
    # Rows that share one error, at most: cells of a map, and seconds of a record.
    most_cells_alike: float = 3.0
    longest_alike: float = 12 * HOUR

    background_resolves: float = 25e3  # A background, such as altimetry, has what is wider.
    background_misses: float = 0.13  # The narrower flow that it lacks.
    background_wide_error: float = 0.01
    lag: float = 0.3  # The share of a background's advection that a tracer may fail to show.
    shear: float = 0.1  # Between the surface and the layer that holds the tracer.
    shear_length: float = 70e3
    fast_misses: float = 0.1  # The share of the fast flow that it lacks, unless it is geostrophic.
    unseen_speed: float = 0.1  # Of the flow that seeds show and tracers do not.
    unseen_lengths: tuple[float, float] = (15e3, 60e3)
    seed_error: float = 0.03  # Between a point's velocity and a cell's.


@dataclass(frozen=True)
class Errors:
    """What a posterior lacks when the budget does not close.

    The stated variance is `widening` times the posterior's, plus that of a flow that the tracer
    does not follow: `unseen_share` of the speed nearby. Both are fitted, and are
    those of daily maps. Closer ones need less: hourly maps about half.
    """

    widening: float = 7.0
    unseen_share: float = 0.35
    # The share of both that is left where parts of the model take up the tracer's bias.
    when_helped: float = 0.25
    truncation: float = 200.0  # The widening of a fit that is exact but for its stencil and knots.


OCEAN, ERRORS = Ocean(), Errors()

# A budget closes if this share of its advection, at most, is left over and is not white noise.
EXACT_CLOSURE = 0.01  # At one instant.
LOOSE_CLOSURE = 0.1  # Between pairs of images, whose interpolation has errors of its own.
SOURCED_CLOSURE = 0.025  # The same, where a smooth source and a divergence take up what they can.

FASTEST_CURRENT = 10.0  # m/s, as the rms over a map.
SEA_CELL = 10.0  # m. A finer grid may be a tank's.
STEADY_SPAN = 3 * HOUR  # Over which a current in the sea may be taken as steady.
NOISY_GRADIENT = 0.01  # Share of a gradient's variance that may be noise before it is filtered.
DECISIVE = 12.0  # In twice the log of the evidence: what a more elaborate model must gain.
