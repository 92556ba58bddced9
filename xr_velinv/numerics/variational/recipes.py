"""Which parts make up each model, on which knots and with which priors.

A new physical term is one file in `parts/`, and one line here.
"""

from dataclasses import replace

import numpy as np

from ..filters import spread_known
from ..geometry import Array
from ..problem import Problem
from . import constants
from .inference.model import Part
from .inference.prior import Learn, Prior, eddies, rough, smooth, uniform
from .parts.background import background
from .parts.bases import CONSTANT, UNIFORM, in_space, in_time
from .parts.diffusivity import Diffusivity
from .parts.divergence import Divergence
from .parts.flow import Flow, UniformFlow
from .parts.lag import Lag
from .parts.navigation import Navigation
from .parts.oscillation import SEMIDIURNAL, offshore, turning
from .parts.pattern import Pattern
from .parts.shear import Shear
from .parts.source import Source, StandingFronts
from .parts.thermal_wind import thermal_wind
from .parts.unseen import UnseenFlow
from .parts.wind import wind_drift
from .settings import Form

FLOW, MU = "flow", "mu"  # The parts that `smoothness` and `mu` in a result describe.
LEAST_DRIFT = 0.5  # m/s: a steady model allows a uniform flow of at least this.
_ONE = CONSTANT, *UNIFORM
_MOST_FAST_TIMES = 13


def steady(problem: Problem, form: Form, speed: float, changes: list[float]) -> list[Part]:
    """One instant's flow. Its priors are first guesses, from which the evidence is free to move.

    `speed` is a guess at the flow's rms in m/s, and `changes` each tracer's rms rate of change.
    """
    basis = CONSTANT, *in_space(problem.geometry, form.spacing)
    cell = max(problem.geometry.spacing)
    flow = Prior(smooth(speed, 6 * cell), 1, learn=Learn.SPECTRUM_AND_MAP)
    drift, wide = max(LEAST_DRIFT, 3 * speed), 100 * speed * cell
    if problem.background_error is not None:
        flow = _stated(Prior(eddies(1.0, 2 * cell, 20 * cell), 1), problem.background_error)
        drift = float(np.mean(problem.background_error))
    parts: list[Part] = [
        Flow(FLOW, basis, flow),
        *_uniform_flow("drift", _ONE, Prior(uniform(drift))),
    ]
    if form.divergent:
        parts += [Divergence("divergence", basis, _learnt(smooth(speed / 4, 6 * cell), 1))]
    for k, change in enumerate(changes if form.source else []):
        parts += [Source(f"source {k}", basis, _learnt(smooth(change / 4, 6 * cell), 0), k)]
        parts += [Source(f"mean source {k}", _ONE, Prior(uniform(3 * change)), k)]
    if problem.mu is None:
        parts += [Diffusivity(MU, _ONE, Prior(uniform(wide)))]
    return [*parts, *background(problem, False)]


def record(problem: Problem, form: Form, contrasts: list[float]) -> list[Part]:
    """A flow that varies through a record, with each tracer's rms gradient per metre.

    Under the ocean prior (`form.ocean`), the evidence can hardly shrink the flow. Otherwise the
    same sizes are first guesses, and there is no thermal wind, mixing or standing front.
    """
    ocean, fronts = constants.OCEAN, []
    if form.ocean and problem.background_error is None:
        helped = problem.background is not None
        fronts = thermal_wind(problem, ocean.background_resolves if helped else None)
    known = [*fronts, *background(problem, form.ocean)]
    parts = [*_slow(problem, form, fronts), *_fast(problem, form), *known]
    parts += wind_drift(problem, _fast_share(problem))
    parts += _slippage(problem, form, len(contrasts)) + _unseen(problem, form, fronts)
    for k, contrast in enumerate(contrasts if form.source or form.offsets else []):
        parts += _sources(problem, form, k, contrast)
    from_orbit = problem.coriolis is not None and problem.geometry.faces is None
    if from_orbit and len(problem.seconds) > 2:
        shift = Prior(uniform(ocean.navigation * _cell(problem)), memory=1.0)
        shift = _adaptable(shift, form, ocean.navigation_give)
        each = in_time(problem.seconds, 0), *UNIFORM
        parts += [Navigation(f"navigation {axis}", each, shift, axis) for axis in (0, 1)]
    if problem.mu is None:
        mixing = ocean.mixing * _cell(problem)
        prior = Prior(uniform(mixing / 50), mean=mixing) if form.ocean else Prior(uniform(mixing))
        parts += [Diffusivity(MU, _ONE, prior)]
    return parts


def _unseen(problem: Problem, form: Form, fronts: list[Pattern]) -> list[Part]:
    """What seeds may add to the flow that the tracers show: the flow that the error bars allow for.

    It is as fine as the eddies, and its size is not learnt. A smooth field that may grow would
    thread every wiggle of a dense section, and overshoot far beyond its ends.
    """
    if not form.ocean or not len(problem.seeds):
        return []
    ocean, knots = constants.OCEAN, in_space(problem.geometry, 2 * form.spacing)
    basis, (speed, share) = (in_time(problem.seconds, ocean.eddy_knots), *knots), ocean.unseen
    strengths = eddies(speed, ocean.finest_eddies * _cell(problem), ocean.widest_unseen)
    lively = share**2 * _liveliness(problem, sum(part.maps for part in fronts))
    prior = Prior(strengths, 1, ocean.eddy_memory, stiffness=speed**2 / (speed**2 + lively))
    return [UnseenFlow("unseen", basis, prior)]


def _slow(problem: Problem, form: Form, fronts: list[Pattern]) -> list[Part]:
    """Eddies and jets, which are fine in space and carry from one image to the next.

    They are livelier along strong `fronts`. A background leaves only the narrow ones to be found,
    and a small error of its own, except where it is blind.
    """
    ocean, geometry, stated = constants.OCEAN, problem.geometry, problem.background_error
    times, cell = in_time(problem.seconds, ocean.eddy_knots), _cell(problem)
    speed, finest, widest = ocean.eddy_speed, ocean.finest_eddies * cell, ocean.widest_eddies
    prior = Prior((), 1, ocean.eddy_memory, learn=Learn.SIZE, give=ocean.eddy_give)
    blind = 0.0 if problem.background_blind is None else problem.background_blind * speed
    lively, parts = _liveliness(problem, sum(part.maps for part in fronts)), list[Part]()
    if problem.background is not None and form.ocean and stated is None:
        own, (narrow, wide) = _liveliness(problem, problem.background), ocean.background_shares
        least, resolved = ocean.background_wide_error, ocean.background_resolves
        stiffness = least**2 / (least**2 + wide**2 * own + blind**2)
        error = replace(prior, strengths=eddies(least, resolved, widest), stiffness=stiffness)
        knots = in_space(geometry, max(resolved / cell, 2 * form.spacing))
        parts += [Flow("background's error", (times, *knots), error)]
        speed, widest, lively = ocean.background_misses, resolved, lively + narrow**2 * own
    prior = replace(prior, strengths=eddies(speed, finest, widest))
    if stated is not None:
        prior = _stated(
            replace(prior, strengths=eddies(1.0, finest, widest)), np.hypot(stated, blind)
        )
    elif form.ocean:
        prior = replace(prior, stiffness=speed**2 / (speed**2 + lively))
    else:
        prior = replace(prior, learn=Learn.SPECTRUM)
    parts += [Flow(FLOW, (times, *in_space(geometry, form.spacing)), prior)]
    if form.divergent:
        share = 1.0 if stated is None else min(float(np.mean(stated)) / ocean.eddy_speed, 1.0)
        prior = Prior(eddies(share * ocean.upwelling_speed, *ocean.upwelling_lengths), 1)
        knots = in_space(geometry, 1.5 * form.spacing)
        parts += [Divergence("upwelling", (CONSTANT, *knots), _adaptable(prior, form, (0.0, 0.0)))]
    return parts


def _liveliness(problem: Problem, flow: Array | int) -> Array:
    """A (y, x) map of the mean square nearby of a (u or v, time, y, x) flow, or of none (0)."""
    power = np.where(
        problem.dry, np.nan, np.mean(np.square(flow), axis=(0, 1)) if np.ndim(flow) else 0.0
    )
    return spread_known(power, constants.OCEAN.lively_length / np.array(problem.geometry.spacing))


def _fast_share(problem: Problem) -> float:
    """The share of the wind's and the tide's flow that a background leaves to be found."""
    return 1.0 if problem.background is None or problem.geostrophic else constants.OCEAN.fast_misses


def _fast(problem: Problem, form: Form) -> list[Part]:
    """Drift, tides and inertial motion, which are wide and change from step to step."""
    ocean, geometry, seconds = constants.OCEAN, problem.geometry, problem.seconds
    cell, memory, share = _cell(problem), ocean.drift_memory, _fast_share(problem)
    unforced = share * (1.0 if problem.wind is None else ocean.wind_misses)
    # The sea has these flows whether or not the images resolve them; fitted priors need the proof.
    step = float(np.median(np.diff(seconds))) if form.ocean and problem.step else problem.step
    speed = unforced * ocean.drift_speed / np.hypot(1, step / memory)  # A long step averages it.
    # Nodes lie midway between the images: at the images, a zigzag would go unseen. Between a
    # close pair there is none, or an image's misplacement could pass for a jolt of the sea.
    middles = (
        (seconds[1:] + seconds[:-1])[np.diff(seconds) > problem.step / 10] / 2 if step else seconds
    )
    drift = _adaptable(Prior(uniform(speed), 0, memory), form, ocean.fast_give)
    parts: list[Part] = [*_uniform_flow("drift", (in_time(middles, 0), *UNIFORM), drift)]
    if not form.ocean:
        times = in_time(middles, np.ptp(middles) / (_MOST_FAST_TIMES - 1))
        basis = times, *in_space(geometry, max(7 * form.spacing, ocean.drift_lengths[0] / cell))
        weather = replace(drift, strengths=eddies(speed, *ocean.drift_lengths), lowest=1)
        parts += [Flow("weather", basis, weather)]
        parts += [Divergence("spreading weather", basis, weather)] * form.divergent
    if not form.divergent or not 0 < step < np.pi / SEMIDIURNAL / 2:
        return parts
    tide = share * ocean.tide_speed, ocean.tide_length, np.ones((1, 1))
    table = [(f"tide {way}", way * SEMIDIURNAL, *tide) for way in (-1, 1)]
    if problem.coriolis is not None:
        taper, rate = offshore(problem, ocean.coastal_width), -float(np.mean(problem.coriolis))
        table += [("inertial", rate, unforced * ocean.inertial_speed, ocean.inertial_length, taper)]
    times = in_time(seconds, ocean.oscillation_memory / 2)
    for name, frequency, speed, length, taper in table:
        knots = max(length, 2 * form.spacing * cell)
        basis = times, *in_space(geometry, knots / cell)
        swing = Prior(rough(speed, length, knots), 0, ocean.oscillation_memory)
        parts += turning(name, basis, _adaptable(swing, form, ocean.tide_give), frequency, taper)
    return parts


def _sources(problem: Problem, form: Form, k: int, contrast: float) -> list[Part]:
    """An offset for each step, smooth heating, and the fronts that stand still."""
    ocean, geometry, seconds = constants.OCEAN, problem.geometry, problem.seconds
    knot, memory = form.spacing * _cell(problem), ocean.heating_memory
    steps, size = in_time(seconds, 0, degree=0), ocean.heating * contrast
    offset = Source(f"offset {k}", (steps, *UNIFORM), Prior(uniform(10 * contrast), memory=1.0), k)
    if not form.source:
        return [offset]
    times = steps if steps.count <= 8 else in_time(seconds, max(memory / 2, np.ptp(seconds) / 12))
    if not form.ocean:
        prior = Prior(smooth(size, 3 * knot), 0, memory, learn=Learn.SIZE)
        return [
            offset,
            Source(f"heating {k}", (times, *in_space(geometry, 2 * form.spacing)), prior, k),
        ]
    wide = float(np.clip(ocean.heating_length, 2 * knot, 4 * knot))
    prior = Prior(rough(size, 1.5 * wide, wide), 0, memory, learn=Learn.SIZE)
    heating = Source(
        f"heating {k}", (times, *in_space(geometry, wide / _cell(problem), 1)), prior, k
    )
    basis = CONSTANT, *in_space(geometry, form.spacing, 1)
    prior = Prior(rough(ocean.standing_fronts, knot / 2, knot))
    return [offset, heating, StandingFronts(f"fronts {k}", basis, prior, k)]


def _uniform_flow(name: str, basis: tuple, prior: Prior) -> list[UniformFlow]:
    return [UniformFlow(f"{name} {axis}", basis, prior, axis) for axis in (0, 1)]


def _slippage(problem: Problem, form: Form, tracers: int) -> list[Part]:
    """The ways in which tracers fail to follow the surface, which only a background can show."""
    if problem.background is None or not form.ocean:
        return []
    ocean, geometry, knot = constants.OCEAN, problem.geometry, form.spacing * _cell(problem)
    length = max(ocean.shear_length, 2 * knot)
    wide = CONSTANT, *in_space(geometry, length / _cell(problem), 1)
    shear = Prior(rough(ocean.shear, ocean.shear_length, length))
    parts: list[Part] = [Shear(f"shear {axis}", wide, shear, axis) for axis in (0, 1)]
    parts += [Shear(f"mean shear {k}", _ONE, Prior(uniform(ocean.shear)), k) for k in (0, 1)]
    fine = CONSTANT, *in_space(geometry, form.spacing, 1)
    for k in range(tracers):
        known = k, problem.background, problem.seconds
        parts += [Lag(f"lag {k}", _ONE, Prior(uniform(ocean.lag)), *known)]
        parts += [Lag(f"local lag {k}", fine, Prior(rough(ocean.lag, knot, knot)), *known)]
    return parts


def _stated(unit: Prior, error: Array) -> Prior:
    """A prior of 1 m/s scaled to the error that the user gave, which the evidence leaves alone."""
    return replace(unit, stiffness=error**-2.0, learn=Learn.NOTHING)


def _learnt(strengths: tuple[float, ...], lowest: int) -> Prior:
    return Prior(strengths, lowest, learn=Learn.SPECTRUM)


def _adaptable(prior: Prior, form: Form, give: tuple[float, float]) -> Prior:
    return replace(prior, learn=Learn.SIZE, give=give if form.ocean else (1.0, 1.0))


def _cell(problem: Problem) -> float:
    return float(np.sqrt(np.prod(problem.geometry.spacing)))
