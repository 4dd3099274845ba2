"""The named ways in which the estimator gives up what it thought it knew.

A reset only widens the covariance. The measurement that is fused next then moves the state, with the right
correlations, and the smoother can repeat the step.
"""

import math

from nav.compiler import kernel
from nav.estimator.processes import add_random_walk
from nav.kernels.kalman import widen_along, widen_evenly
from nav.kernels.layout import ATTITUDE, POSITION, RECORDED, STRAPDOWN, VELOCITY
from nav.kernels.mounting import fixed_from_sensor
from nav.kernels.vector import Vector, add_scaled, axis, dot, get, put, rotate, unit
from nav.kernels.workspace import Nav


@kernel
def reset_position(nav: Nav, direction: Vector, along_m: float, every_way_m: float) -> None:
    widen_along(nav.state.covariance, POSITION, direction, along_m * along_m)
    widen_evenly(nav.state.covariance, POSITION, every_way_m * every_way_m)


@kernel
def reset_velocity(nav: Nav, direction: Vector, along_mps: float, every_way_mps: float) -> None:
    widen_along(nav.state.covariance, VELOCITY, direction, along_mps * along_mps)
    widen_evenly(nav.state.covariance, VELOCITY, every_way_mps * every_way_mps)


@kernel
def reset_attitude(nav: Nav, sigma_rad: float) -> None:
    if nav.config.model == STRAPDOWN:
        widen_evenly(nav.state.covariance, ATTITUDE, sigma_rad * sigma_rad)


@kernel
def reset_sensor_errors(nav: Nav, index: int) -> None:
    """Make each of a sensor's error states as unsure as it was at the start."""
    config, covariance = nav.config, nav.state.covariance
    for i in range(config.dimension):
        if config.owner[i] == index:
            covariance[i, i] += max(config.prior_variance[i] - covariance[i, i], 0.0)


@kernel
def reset_imu_errors(nav: Nav) -> None:
    for index in range(nav.config.sensor_count):
        if nav.config.sensors[index].kind <= RECORDED:
            reset_sensor_errors(nav, index)


@kernel
def reset_ground(nav: Nav, sigma_m: float) -> None:
    add_random_walk(nav, nav.config.terrain.height, sigma_m * sigma_m)


@kernel
def reset_density(nav: Nav, sigma: float) -> None:
    """The sigma is of ln(density)."""
    add_random_walk(nav, nav.config.density, sigma * sigma)


@kernel
def reset_drag(nav: Nav, ratio: float, missed_mps: Vector) -> None:
    """The aero model's drag has proved wrong by this ratio, and has missed this change of velocity.

    This one moves the state itself, since the ratio can be far too large for a linear update.
    """
    x = nav.state.x
    put(x, VELOCITY, add_scaled(get(x, VELOCITY), missed_mps, 1.0))
    x[nav.config.density] += math.log(ratio)
    reset_density(nav, 0.2)
    widen_evenly(nav.state.covariance, VELOCITY, dot(missed_mps, missed_mps) / 3)


@kernel
def inflate_for_channel(nav: Nav, index: int, channel: int, variance: float) -> None:
    """For an increment that one accelerometer or gyro of a motion sensor may have missed."""
    x, covariance = nav.state.x, nav.state.covariance
    if nav.config.model == STRAPDOWN:
        direction = rotate(fixed_from_sensor(nav, index), axis(channel % 3))
        widen_along(covariance, VELOCITY if channel < 3 else ATTITUDE, direction, variance)
    elif channel < 3:
        widen_along(covariance, VELOCITY, unit(get(x, VELOCITY)), variance)


@kernel
def constrain_error(nav: Nav, i: int, limit: float) -> None:
    """Hold an error state within what its instrument can have, so that it cannot absorb another fault."""
    nav.state.x[i] = min(max(nav.state.x[i], -limit), limit)
