"""Barometric height, with the errors that last: its datum, the air's temperature, and the static port.

height = true height + offset + scale * true height + profile + port * V² / 2g

Scale and profile come from the air's temperature. Only another source of height can correct them, so a
barometer with an IMU gives pressure altitude, and a sigma that covers the difference.

A share k of dynamic pressure at the port is worth k V² / 2g of height, whatever the density. That share
changes with the Mach number, and most of all while shock waves cross the port.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.processes import add_random_walk
from nav.kernels.config import PlanetConfig
from nav.kernels.kalman import quadratic_form
from nav.kernels.layout import POSITION, VELOCITY, Quantity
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
    unit,
)
from nav.kernels.workspace import Nav
from nav.sources.declaration import Setup, Source, Value

_OFFSET, _SCALE, _PROFILE, _PORT = range(4)  # in `states`
_PORT_SIGMA = 0  # in `constants`
_BEGUN, _LEVEL, _DATUM, _MACH, _TIME, _HEIGHT, _HEAD, _MEAN, _LAG, _SCATTER = range(10)  # in `memory`
_GUSTS = 0.2  # of the port's error, that differs from sample to sample in subsonic flight
_SWING_S = 0.5
_TRANSONIC = 0.75, 1.5  # Mach
_WEATHER_M_PER_ROOT_S, _WEATHER_M_PER_ROOT_M = 0.05, 0.03  # about 4 hPa in a day, and 1 hPa in 80 km


@kernel
def _level_surface(planet: PlanetConfig, up: Vector) -> tuple[float, float]:
    """Air lies along the ellipsoid, not the sphere. Its radius less the equator's, and that per sin(lat)."""
    fall = planet.ground_radius * (1 - math.sqrt(planet.squash))
    return -fall * up[2] * up[2], -2 * fall * up[2]


@kernel
def _known_speed(nav: Nav, up: Vector) -> tuple[float, float]:
    """The speed, and its level part. Unaided, that part drifts, so only what is clear of doubt counts."""
    velocity, doubt = get(nav.state.x, VELOCITY), 0.0
    for way in north_east(up):
        doubt += quadratic_form(nav.state.covariance, VELOCITY, way, VELOCITY, way)
    level = max(norm(across(velocity, up)) - 10 * math.sqrt(max(doubt, 0.0)), 0.0)
    return math.hypot(dot(velocity, up), level), level


@kernel
def _buffeting(memory: Array, excess: float, variance: float, elapsed: float) -> float:
    """The variance to add for a port that swings or tumbles, found from the readings' own scatter.

    Such errors last for a swing, so a fast barometer's samples are worth no more than a slow one's.
    """
    weight, off = min(elapsed / _SWING_S, 0.5), excess - memory[_MEAN] - memory[_LAG]
    limit = 3 * math.sqrt(memory[_SCATTER] + variance)  # an ejection charge must not count for long
    # The mean follows a ramp too: an estimate that is drifting off is no reason to doubt the barometer.
    memory[_LAG] += weight * weight * min(max(off, -limit), limit)
    memory[_MEAN] += memory[_LAG] + 2 * weight * min(max(off, -limit), limit)
    memory[_SCATTER] += min(elapsed / (4 * _SWING_S), 0.5) * (
        min(off * off, limit * limit) - memory[_SCATTER]
    )
    return max(memory[_SCATTER] - 2 * variance, 0.0) * max(_SWING_S / max(elapsed, 1e-3), 1.0)


@kernel
def observe_height(nav: Nav, index: int) -> int:
    config, state, update = nav.config, nav.state, nav.update
    sensor, source, memory = config.sensors[index], state.sources[index], state.sources[index].memory
    position = get(state.x, POSITION)
    speed, level_speed = _known_speed(nav, unit(position))
    height, air, offset = norm(position) - config.planet.ground_radius, config.air, sensor.states[_OFFSET]
    warmth = air.gas_constant * (air.temperature - air.lapse * min(max(height, 0.0), air.tropopause))
    mach, port = speed / math.sqrt(air.heat_ratio * warmth), sensor.constants[_PORT_SIGMA]
    if not memory[_BEGUN]:
        memory[_BEGUN], memory[_LEVEL] = 1.0, _level_surface(config.planet, unit(position))[0]
        memory[_MACH], memory[_TIME] = mach, state.time
    transonic = _TRANSONIC[0] < mach < _TRANSONIC[1]
    add_random_walk(
        nav, sensor.states[_PORT], port * port * abs(mach - memory[_MACH]) * (5.0 if transonic else 0.5)
    )
    add_random_walk(nav, offset, _WEATHER_M_PER_ROOT_M**2 * level_speed * (state.time - memory[_TIME]))
    memory[_HEIGHT], memory[_HEAD] = height, speed * speed / (2 * air.gravity)
    elapsed, memory[_MACH], memory[_TIME] = state.time - memory[_TIME], mach, state.time
    update.variance[0] += (port * (1.0 if transonic else _GUSTS) * memory[_HEAD]) ** 2

    # First readings that fit no weather count from a datum of their own, and say nothing of the height yet.
    surprise = update.measured[0] - memory[_DATUM] - state.x[offset] - height
    doubt = quadratic_form(state.covariance, POSITION, unit(position), POSITION, unit(position))
    doubt += state.covariance[offset, offset] + update.variance[0] + (0.1 * height) ** 2
    if source.fused < 3 and surprise * surprise > 16 * doubt:
        memory[_DATUM] += surprise
        add_random_walk(nav, offset, 100 * doubt)
    update.measured[0] -= memory[_DATUM]
    if source.fused < 3:
        memory[_MEAN] = update.measured[0] - height
    update.variance[0] += _buffeting(memory, update.measured[0] - height, update.variance[0], elapsed)
    return 1


@kernel
def predict_height(nav: Nav, index: int) -> int:
    """The height and speed that its errors scale with count as known, or it would seem to measure them."""
    config, x, rows = nav.config, nav.points.x, nav.update.sensitivity
    states, memory, position = config.sensors[index].states, nav.state.sources[index].memory, get(x, POSITION)
    up = unit(position)
    level, tilt = _level_surface(config.planet, up)
    height = norm(position) - config.planet.ground_radius - level + memory[_LEVEL]
    errors = x[states[_OFFSET]] + x[states[_SCALE]] * memory[_HEIGHT] + x[states[_PORT]] * memory[_HEAD]
    nav.update.predicted[0] = height + errors + x[states[_PROFILE]]
    put_row(rows, 0, POSITION, add_scaled(up, across(POLE, up), -tilt / norm(position)))
    rows[0, states[_OFFSET]], rows[0, states[_SCALE]], rows[0, states[_PORT]] = (
        1.0,
        memory[_HEIGHT],
        memory[_HEAD],
    )
    rows[0, states[_PROFILE]] = 1.0
    return 0


def configure_height(setup: Setup, offset_sigma_m: float, scale_sigma: float, walk_m: float) -> None:
    """Adds the atmosphere's errors to these of the instrument."""
    tuning, record, states = setup.world.filter, setup.record, setup.states
    record.least_noise_scale = 1.0  # most of its variance allows for errors that its scatter does not show
    record.constants[_PORT_SIGMA] = tuning.baro_dynamic_fraction
    record.states[_OFFSET] = states.add(
        "baro_bias_m",
        math.hypot(offset_sigma_m, tuning.baro_offset_m),
        walk=walk_m**2 + _WEATHER_M_PER_ROOT_S**2,
    )
    record.states[_SCALE] = states.add_considered(
        "baro_scale", math.hypot(scale_sigma, tuning.baro_scale_sigma)
    )
    record.states[_PROFILE] = states.add_considered(
        "baro_profile_m", 0.0, climb_walk=tuning.baro_walk_m**2 / 1000
    )
    record.states[_PORT] = states.add("baro_port", tuning.baro_dynamic_fraction)


def configure(setup: Setup) -> None:
    channel = setup.sensor.believed.height
    configure_height(setup, channel.bias_sigma, channel.scale_sigma, channel.bias_walk)


SOURCE = Source(
    "height", (Value("height_m", "height", Quantity.HEIGHT, 1e-3),), predict_height, observe_height, configure
)
