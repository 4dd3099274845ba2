"""Barometric height, with the errors that last: its datum, the air's temperature, and the airflow.

height = true height + offset + scale * true height + profile + port * V² / 2g + wash

Scale and profile come from the air's temperature. Only another source of height can correct them, so a
barometer with an IMU gives pressure altitude, and a sigma that covers the difference.

A share k of dynamic pressure at the port is worth k V² / 2g of height, whatever the density. That share
changes with the Mach number, and most of all while shock waves cross the port.

A multirotor's wash is nothing at the start. In a hover it is largest near the ground. In motion it adds to
the airflow, so the dynamic pressure has a term in the product of the two speeds.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.processes import add_random_walk, propagate_gauss_markov, propagate_resized
from nav.integrity import limits
from nav.kernels.config import PlanetConfig
from nav.kernels.kalman import variance_along
from nav.kernels.layout import POSITION, VELOCITY, Quantity
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.record import Record, overlay_of
from nav.kernels.terrain import height_above_ground
from nav.kernels.vector import (
    POLE,
    Vector,
    across,
    add_scaled,
    dot,
    get,
    norm,
    north_east,
    put_row,
    rotate,
    unit,
)
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value

_GUSTS = 0.2  # of the port's error, that differs from sample to sample in subsonic flight
_SWING_S = 0.5
_TRANSONIC = 0.75, 1.5  # Mach
_TRANSONIC_MACHS, _STEADY_MACHS = 0.4, 4.0  # the change of Mach over which the port's error is forgotten
_RATE_S, _HOLD_S = 1.0, 3.0  # over which its own climb rate is taken, and for which that is held
_WEATHER_M_PER_ROOT_S, _WEATHER_M_PER_ROOT_M = 0.05, 0.03  # about 4 hPa in a day, and 1 hPa in 80 km
# The height over which the ground's share of the wash fades: a few spans of the rotors.
_GROUND_EFFECT_M = 3.0
_WASH_ALOFT = 0.3  # of its sigma near the ground
_WASH_CROSSED = 0.5  # of the geometric mean of the wash and V² / 2g
_WASH_NEAR_S, _WASH_ALOFT_S = 10.0, 60.0  # its correlation times: near the ground or moving, and in a hover


class _Settings(Record):
    port_sigma: float
    wash_sigma: float
    offset: int  # where its error states lie
    scale: int
    profile: int
    port: int
    wash: int


class _State(Record):
    begun: int
    first_level: float  # of the level surface, at the first sample
    datum: float

    # At the latest sample:
    time: float
    mach: float
    height: float
    head: float  # V² / 2g
    lagging: float  # the reading, smoothed
    own_speed: float
    wash_variance: float

    # Of the readings less the estimated height:
    running_mean: float
    trend: float  # from one sample to the next
    running_variance: float


_SETTINGS, _STATE = overlay_of(_Settings), overlay_of(_State)


@kernel
def _level_surface(planet: PlanetConfig, up: Vector) -> tuple[float, float]:
    """Air lies along the ellipsoid, not the sphere. Its radius less the equator's, and that per sin(lat)."""
    fall = planet.ground_radius * (1 - math.sqrt(planet.squash))
    return -fall * up[2] * up[2], -2 * fall * up[2]


@kernel
def _follow_own_speed(nav: Nav, memory: _State, reading: float, elapsed: float) -> None:
    """The climb rate that the readings themselves show, held for a while as a port's error can hide it.

    Under thrust that error can grow as fast as the height does, so a strong force counts as well.
    """
    memory.lagging += (reading - memory.lagging) * elapsed / (elapsed + _RATE_S)
    thrust = max(norm(get(nav.state.held.force, 0)) - limits.PORT_THRUST_RATIO * nav.config.air.gravity, 0.0)
    held = memory.own_speed * _HOLD_S / (_HOLD_S + elapsed) + thrust * elapsed
    memory.own_speed = max(abs(reading - memory.lagging) / _RATE_S, held)


@kernel
def _known_speed(nav: Nav, memory: _State, up: Vector) -> tuple[float, float]:
    """The speed, and its level part, so far as they can be relied on.

    A diverging estimate must not excuse itself by its own speed. So the climb rate counts only as far as
    the barometer bears it out, and the level speed only where it is far larger than its sigma.
    """
    velocity, variance = get(nav.state.x, VELOCITY), 0.0
    for way in north_east(up):
        variance += variance_along(nav.state.covariance, VELOCITY, way)
    level = max(
        norm(across(velocity, up)) - limits.PORT_LEVEL_SPEED_SIGMAS * math.sqrt(max(variance, 0.0)), 0.0
    )
    return math.hypot(min(abs(dot(velocity, up)), limits.PORT_CLIMB_RATIO * memory.own_speed), level), level


@kernel
def _buffeting(memory: _State, excess: float, variance: float, elapsed: float) -> float:
    """The variance to add for a port that swings or tumbles, found from the readings' own scatter.

    Such errors last for a swing, so a fast barometer's samples are worth no more than a slow one's.
    """
    weight, off = min(elapsed / _SWING_S, 0.5), excess - memory.running_mean - memory.trend
    limit = 3 * math.sqrt(memory.running_variance + variance)  # an ejection charge must not count for long
    # The mean follows a ramp too: an estimate that is drifting off is no reason to doubt the barometer.
    memory.trend += weight * weight * min(max(off, -limit), limit)
    memory.running_mean += memory.trend + 2 * weight * min(max(off, -limit), limit)
    memory.running_variance += min(elapsed / (4 * _SWING_S), 0.5) * (
        min(off * off, limit * limit) - memory.running_variance
    )
    return max(memory.running_variance - 2 * variance, 0.0) * max(_SWING_S / max(elapsed, 1e-3), 1.0)


@kernel
def _describe_drift(nav: Nav, own: _Settings, speed: float, up: Vector) -> None:
    """Its errors last, so they move only as fast as the height and the dynamic pressure do."""
    config, held, covariance = nav.config, nav.state.held, nav.state.covariance
    force = rotate(fixed_from_sensor(nav, held.sensor), get(held.force, 0))
    head_rate = speed * norm(add_scaled(force, up, -config.air.gravity)) / config.air.gravity
    nav.update.error_rate_variance[0] = (
        covariance[own.scale, own.scale] * speed**2 + covariance[own.port, own.port] * head_rate**2
    )
    nav.update.error_walk[0] = config.walk[own.offset] + config.climb_walk[own.profile] * speed


@kernel
def _move_wash(nav: Nav, own: _Settings, memory: _State, elapsed: float) -> None:
    x, position = nav.state.x, get(nav.state.x, POSITION)
    unsure = math.sqrt(max(variance_along(nav.state.covariance, POSITION, unit(position)), 0.0))
    near = math.exp(-max(height_above_ground(nav, x, position) - unsure, 0.0) / _GROUND_EFFECT_M)
    hovering = (own.wash_sigma * (_WASH_ALOFT + (1 - _WASH_ALOFT) * near)) ** 2
    moving = _WASH_CROSSED**2 * own.wash_sigma * memory.head
    steady, before = hovering + moving, memory.wash_variance
    rate = (hovering * (near / _WASH_NEAR_S + (1 - near) / _WASH_ALOFT_S) + moving / _WASH_NEAR_S) / steady
    variance = min(steady, before + (steady - before) * (1 - math.exp(-2 * rate * elapsed)))
    if variance > 0:
        memory.wash_variance = propagate_resized(nav, own.wash, rate * elapsed, before, variance)
    nav.update.error_walk[0] += 2 * rate * steady


@kernel
def _reading_at(height: float, x: Array, own: _Settings, memory: _State) -> float:
    errors = x[own.offset] + x[own.scale] * memory.height + x[own.port] * memory.head
    return height + errors + x[own.profile] + x[own.wash]


@kernel
def _describe_error(nav: Nav, index: int, own: _Settings, memory: _State, elapsed: float) -> None:
    """For comparison with another sensor's height. The weather changes with time, distance and height."""
    config, state, error = nav.config, nav.state, nav.state.sources[index].height_error
    up, velocity = unit(get(state.x, POSITION)), get(state.x, VELOCITY)
    error.walked += elapsed * (
        config.walk[own.offset]
        + _WEATHER_M_PER_ROOT_M**2 * norm(across(velocity, up))
        + config.climb_walk[own.profile] * abs(dot(velocity, up))
    )
    head = dot(velocity, velocity) / (2 * config.air.gravity)
    error.passing = config.prior_variance[own.scale] * memory.height**2 + (own.port_sigma * head) ** 2
    error.passing += memory.wash_variance
    error.metres = _reading_at(0.0, state.x, own, memory)


@kernel
def observe_height(nav: Nav, index: int) -> int:
    config, state, update = nav.config, nav.state, nav.update
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: _State = nav.state.sources[index].own.view(_STATE)[0]
    source = state.sources[index]
    position = get(state.x, POSITION)
    if not memory.begun:
        memory.lagging, memory.time = update.measured[0], state.time
    _follow_own_speed(nav, memory, update.measured[0], state.time - memory.time)
    speed, level_speed = _known_speed(nav, memory, unit(position))
    height, air, offset = norm(position) - config.planet.ground_radius, config.air, own.offset
    warmth = air.gas_constant * (air.temperature - air.lapse * min(max(height, 0.0), air.tropopause))
    mach, port = speed / math.sqrt(air.heat_ratio * warmth), own.port_sigma
    if not memory.begun:
        memory.begun, memory.first_level = 1, _level_surface(config.planet, unit(position))[0]
        memory.mach, memory.height = mach, height
    transonic = _TRANSONIC[0] < mach < _TRANSONIC[1]
    machs = abs(mach - memory.mach) / (_TRANSONIC_MACHS if transonic else _STEADY_MACHS)
    propagate_gauss_markov(nav, own.port, machs, port * port)
    add_random_walk(nav, offset, _WEATHER_M_PER_ROOT_M**2 * level_speed * (state.time - memory.time))
    # The scale multiplies a height that follows corrections slowly, or each would seem news of the scale.
    memory.height += dot(get(state.x, VELOCITY), unit(position)) * (state.time - memory.time)
    memory.height += (height - memory.height) * min((state.time - memory.time) / _HOLD_S, 1.0)
    memory.head = speed * speed / (2 * air.gravity)
    elapsed, memory.mach, memory.time = state.time - memory.time, mach, state.time
    update.variance[0] += (port * (1.0 if transonic else _GUSTS) * memory.head) ** 2
    _describe_drift(nav, own, min(speed, math.hypot(memory.own_speed, level_speed)), unit(position))
    if own.wash_sigma > 0:
        _move_wash(nav, own, memory, elapsed)
    _describe_error(nav, index, own, memory, elapsed)

    # First readings that fit no weather count from a datum of their own, and say nothing of the height yet.
    innovation = update.measured[0] - memory.datum - state.x[offset] - height
    variance = variance_along(state.covariance, POSITION, unit(position))
    variance += state.covariance[offset, offset] + update.variance[0] + (0.1 * height) ** 2
    if (
        source.fused < limits.SMOOTH_RUN_SAMPLES
        and innovation * innovation > limits.DATUM_SIGMAS**2 * variance
    ):
        memory.datum += innovation
        add_random_walk(nav, offset, 100 * variance)
    update.measured[0] -= memory.datum
    if source.fused < limits.SMOOTH_RUN_SAMPLES:
        memory.running_mean = update.measured[0] - height
    stated = update.variance[0]
    update.variance[0] += _buffeting(memory, update.measured[0] - height, update.variance[0], elapsed)
    return int(memory.running_variance < (limits.BUFFETING_M + port * memory.head) ** 2 + 2 * stated)


@kernel
def predict_height(nav: Nav, index: int) -> int:
    """The height and speed that its errors scale with count as known, or it would seem to measure them."""
    config, x, rows = nav.config, nav.points.x, nav.update.sensitivity
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: _State = nav.state.sources[index].own.view(_STATE)[0]
    position = get(x, POSITION)
    up = unit(position)
    level, tilt = _level_surface(config.planet, up)
    height = norm(position) - config.planet.ground_radius - level + memory.first_level
    nav.update.predicted[0] = _reading_at(height, x, own, memory)
    put_row(rows, 0, POSITION, add_scaled(up, across(POLE, up), -tilt / norm(position)))
    rows[0, own.offset], rows[0, own.scale], rows[0, own.port] = (
        1.0,
        memory.height,
        memory.head,
    )
    rows[0, own.profile] = rows[0, own.wash] = 1.0
    return 0


def configure_height(setup: Setup, offset_sigma_m: float, scale_sigma: float, walk_m: float) -> None:
    """Adds the atmosphere's errors to these of the instrument."""
    tuning, record, states = setup.world.filter, setup.record, setup.states
    record.least_noise_scale = 1.0  # most of its variance allows for errors that its scatter does not show
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    own.port_sigma = tuning.baro_dynamic_fraction
    own.offset = states.add(
        "baro_bias_m",
        math.hypot(offset_sigma_m, tuning.baro_offset_m),
        walk=walk_m**2 + _WEATHER_M_PER_ROOT_S**2,
    )
    own.scale = states.add_considered("baro_scale", math.hypot(scale_sigma, tuning.baro_scale_sigma))
    own.profile = states.add_considered("baro_profile_m", 0.0, climb_walk=tuning.baro_walk_m**2 / 1000)
    own.port = states.add_speed_scaled("baro_port", tuning.baro_dynamic_fraction)
    own.wash_sigma = tuning.baro_wash_m
    own.wash = states.add("baro_wash_m", 0.0, always=tuning.baro_wash_m > 0)


def configure(setup: Setup) -> None:
    channel = setup.sensor.believed.height
    configure_height(setup, channel.bias_sigma, channel.scale_sigma, channel.bias_walk)


SOURCE = Source(
    "height", (Value("height_m", "height", Quantity.HEIGHT, 1e-3),), predict_height, observe_height, configure
)
