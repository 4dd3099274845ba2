"""Reads from the estimator what the tests of one aiding value need to know."""

import math
from typing import NamedTuple

from nav.compiler import kernel
from nav.integrity import limits
from nav.integrity.innovations import Innovation
from nav.kernels.kalman import total_variance, variance_along
from nav.kernels.layout import ATTITUDE, INTERNAL, POSITION, VELOCITY, Quantity
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.vector import (
    ZERO,
    Vector,
    cross,
    dot,
    get,
    get_row,
    rotate,
    unit,
)
from nav.kernels.workspace import Nav


class Motion(NamedTuple):
    """What the estimate says of the vehicle while a reading repeats."""

    at_rest: bool
    acceleration_sigma: float  # with which the motion sensor's stated errors could move the innovation


@kernel
def _variance_from(nav: Nav, row: int, at: int) -> float:
    along = get_row(nav.update.sensitivity, row, at)
    return variance_along(nav.state.covariance, at, along)


@kernel
def direction_of(nav: Nav, row: int) -> tuple[Vector, bool]:
    """A value's sensitivity to position or else to velocity, and True if it is to velocity.

    A plug-in does not say what it shows, so that is whichever adds most to its variance. If that is the
    attitude, it has no direction.
    """
    quantity = nav.config.sensors[nav.update.source].observes[row]
    of_velocity = quantity == Quantity.VELOCITY.value
    if quantity == Quantity.OTHER.value:
        position, velocity = _variance_from(nav, row, POSITION), _variance_from(nav, row, VELOCITY)
        if _variance_from(nav, row, ATTITUDE) > max(position, velocity):
            return ZERO, False
        of_velocity = velocity > position
    return get_row(nav.update.sensitivity, row, VELOCITY if of_velocity else POSITION), of_velocity


@kernel
def _acceleration_variance(nav: Nav, direction: Vector) -> float:
    """Along this direction, from the motion sensor's stated errors and from the tilt's."""
    held = nav.state.held
    mover = nav.config.sensors[max(held.sensor, 0)]
    force = rotate(fixed_from_sensor(nav, held.sensor), get(held.mean_force, 0))
    lever = cross(force, direction)
    tilted = variance_along(nav.state.covariance, ATTITUDE, lever)
    return mover.acceleration_sigma**2 * dot(direction, direction) + max(tilted, 0.0)


@kernel
def _velocity_variance(nav: Nav, direction: Vector) -> float:
    return max(variance_along(nav.state.covariance, VELOCITY, direction), 0.0)


@kernel
def _rate_variance(nav: Nav, direction: Vector, of_velocity: bool) -> float:
    if not of_velocity:
        return _velocity_variance(nav, direction)
    config, held, sensor = nav.config, nav.state.held, nav.config.sensors[nav.update.source]
    white = config.sensors[max(held.sensor, 0)].accel_psd + config.accel_psd + config.maneuver_psd
    variance = _acceleration_variance(nav, direction) + white / sensor.interval
    if sensor.confirm_s > 0:  # a beam turns with the body, and so sees other parts of the velocity's error
        variance += dot(get(held.rate, 0), get(held.rate, 0)) * total_variance(nav.state.covariance, VELOCITY)
    return variance


@kernel
def describe_innovation(nav: Nav, row: int) -> Innovation:
    state, update, sensor = nav.state, nav.update, nav.config.sensors[nav.update.source]
    direction, of_velocity = direction_of(nav, row)
    # A sensor's lasting errors are drawn once in a flight, and not at each sample, so they need fewer sigmas.
    lasting = min(limits.SIGNIFICANT_SIGMAS / sensor.gate, 1.0) ** 2
    return Innovation(
        state.time,
        # What has no sensor cannot freeze.
        math.nan if sensor.kind == INTERNAL else state.sources[update.source].values[row],
        update.innovation[row],
        update.innovation_variance[row],
        update.noise[row, row],
        _rate_variance(nav, direction, of_velocity) + lasting * update.error_rate_variance[row],
        update.error_walk[row],
    )


@kernel
def describe_motion(nav: Nav, row: int) -> Motion:
    velocity, direction = get(nav.state.x, VELOCITY), direction_of(nav, row)[0]
    still = dot(velocity, velocity) < limits.SIGNIFICANT_SIGMAS**2 * total_variance(
        nav.state.covariance, VELOCITY
    )
    at_rest = still and _velocity_variance(nav, unit(direction)) < limits.AT_REST_MPS**2
    return Motion(at_rest, math.sqrt(_acceleration_variance(nav, direction)))
