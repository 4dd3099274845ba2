"""What radars and lidars share: along each beam, the range to the ground and its rate (Christian, Eq. 17).

Rows 2k and 2k + 1 of the measurement belong to beam k. A slanted beam meets the ground away from the point
beneath the vehicle, so it has a state for the difference in height, which changes as its footprint moves.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.processes import propagate_gauss_markov
from nav.kernels.config import SensorConfig
from nav.kernels.errors import attitude_of
from nav.kernels.kalman import total_variance, variance_along
from nav.kernels.layout import ABSENT, ATTITUDE, POSITION, STRAPDOWN, VELOCITY, VOID, Quantity
from nav.kernels.mounting import lever_arm
from nav.kernels.output import readout_noise
from nav.kernels.record import Record, Records, Triple, overlay_of
from nav.kernels.terrain import grid_height, height_above_ground, slope_of
from nav.kernels.vector import (
    ZERO,
    Vector,
    across,
    add,
    add_scaled,
    cross,
    dot,
    get,
    get_quaternion,
    get_row,
    norm,
    north_east,
    put,
    put_row,
    rotate,
    scale,
    sub,
    unit,
)
from nav.kernels.workspace import Nav
from nav.settings.entry import RestEntry
from nav.settings.instrument import Channel
from nav.settings.schema import Vector3
from nav.sources.declaration import Setup

_UNKNOWN_GROUND_M = 2000.0  # beneath a start in flight that names no site
_STANDING_M = 3.0  # a sensor's height above the ground, at a start from rest


class _Settings(Record):
    slanted: int  # its beams turn with the body
    beams: Annotated[Array, 4, 3]  # in body axes
    scale: int  # where its error states lie; the last two have one for each beam
    bias: int
    rate_scale: int
    rate_bias: int
    footprint: int


class _Footprint(Record):
    """Where a beam last met the ground."""

    offset: Triple  # from the point beneath the vehicle
    rise: float  # of the grid between the two
    distance: float  # that had been flown


class _State(Record):
    footprints: Annotated[Records[_Footprint], 4]


_SETTINGS, _STATE = overlay_of(_Settings), overlay_of(_State)


@kernel
def _back_along(own: _Settings, x: Array, beam: int, up: Vector) -> Vector:
    if not own.slanted:
        return up
    return scale(rotate(attitude_of(x), get_row(own.beams, beam, 0)), -1.0)


@kernel
def _lever(nav: Nav, sensor: SensorConfig, x: Array) -> Vector:
    return rotate(attitude_of(x), lever_arm(nav, sensor)) if nav.config.model == STRAPDOWN else ZERO


@kernel
def _body_rate(nav: Nav) -> Vector:
    held = nav.state.held
    return rotate(get_quaternion(nav.config.sensors[max(held.sensor, 0)].mount, 0), get(held.rate, 0))


@kernel
def observe_ranges(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: _State = nav.state.sources[index].own.view(_STATE)[0]
    sensor, update, x = nav.config.sensors[index], nav.update, nav.state.x
    terrain, ground, position = nav.config.terrain, nav.state.ground, get(x, POSITION)
    up, speed = unit(position), norm(get(x, VELOCITY))
    level_speed = norm(across(get(x, VELOCITY), up))
    for row in range(0, update.count, 2):
        update.error_rate_variance[row] = (
            terrain.slope_variance * level_speed**2 + nav.config.prior_variance[own.scale] * speed**2
        )
        update.error_walk[row] = terrain.roughness**2 * level_speed
    if not own.slanted:
        return 1
    # A large tilt has second-order effects on a rate. No Jacobian shows them, and left out they would
    # collapse the sigmas.
    covariance = nav.state.covariance
    tilt = total_variance(covariance, ATTITUDE) - variance_along(covariance, ATTITUDE, up)
    speed_variance = total_variance(covariance, VELOCITY)
    for row in range(update.count):
        if update.status[row] == ABSENT:
            continue
        if row % 2:
            update.variance[row] += readout_noise(nav)[0] + tilt * speed_variance + (0.5 * tilt * speed) ** 2
            continue
        last, back = memory.footprints[row // 2], _back_along(own, x, row // 2, up)
        update.variance[row] *= max(dot(up, back), 0.05) ** 2  # the innovation is a height
        distance, lever = update.measured[row], _lever(nav, sensor, x)
        if ground.seen:  # a false range must not move the footprint, or the ground there would explain it
            distance = max(height_above_ground(nav, x, add(position, lever)), 0.0) / max(dot(up, back), 0.05)
        footprint = across(add_scaled(lever, back, -distance), up)
        moved = norm(sub(footprint, get(last.offset, 0))) + ground.distance - last.distance
        lengths = moved / (norm(footprint) + 1e-9) if norm(get(last.offset, 0)) else math.inf
        propagate_gauss_markov(nav, own.footprint + row // 2, lengths, terrain.roughness**2 * norm(footprint))
        put(last.offset, 0, footprint)
        last.distance = ground.distance
        if terrain.grid:
            rise = grid_height(terrain, add(position, footprint)) - grid_height(terrain, position)
            last.rise = rise - dot(get(ground.gradient, 0), lever)
    return 1


@kernel
def _predict_range(nav: Nav, index: int, row: int, lever: Vector, up: Vector, back: Vector) -> None:
    """Scale error and tilt act on the reading, not on the estimate.

    That is the same model, but it stays linear at first lock, when the estimate is kilometres out.
    """
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    memory: _State = nav.state.sources[index].own.view(_STATE)[0]
    x, update, rows, terrain = nav.points.x, nav.update, nav.update.sensitivity, nav.config.terrain
    last, patch = memory.footprints[row // 2], own.footprint + row // 2
    position, footprint = add(get(x, POSITION), lever), get(last.offset, 0)
    reading, upright = update.measured[row], dot(up, back)
    distance = reading * (1 - x[own.scale]) - x[own.bias]
    rise = dot(slope_of(nav, x, up), footprint) + x[patch] + last.rise
    update.predicted[row] = reading + height_above_ground(nav, x, position) - rise - distance * upright
    normal = sub(up, get(nav.state.ground.gradient, 0))
    by_position = add_scaled(normal, across(back, up), -distance / norm(position))
    put_row(rows, row, POSITION, by_position)
    put_row(rows, row, ATTITUDE, add_scaled(cross(lever, by_position), cross(back, up), -distance))
    north, east = north_east(up)
    rows[row, terrain.slope], rows[row, terrain.slope + 1] = -dot(north, footprint), -dot(east, footprint)
    rows[row, terrain.height], rows[row, patch] = -1.0, -1.0
    rows[row, own.scale], rows[row, own.bias] = reading * upright, upright


@kernel
def predict_ranges(nav: Nav, index: int) -> int:
    own: _Settings = nav.config.sensors[index].own.view(_SETTINGS)[0]
    sensor, x, update, rows = nav.config.sensors[index], nav.points.x, nav.update, nav.update.sensitivity
    lever = _lever(nav, sensor, x)
    position, velocity = add(get(x, POSITION), lever), get(x, VELOCITY)
    up = unit(position)
    for row in range(update.count):
        back, update.predicted[row] = _back_along(own, x, row // 2, up), 0.0
        if update.status[row] == ABSENT:
            continue
        if row % 2 == 0:
            _predict_range(nav, index, row, lever, up, back)
            continue
        bias, gain = own.rate_bias + row // 2, own.rate_scale
        update.predicted[row] = dot(velocity, back) + x[bias] + x[gain] * update.measured[row]
        put_row(rows, row, VELOCITY, back)
        rows[row, bias], rows[row, gain] = 1.0, update.measured[row]
        if own.slanted:  # the antenna also swings about the centre of mass
            update.predicted[row] += dot(cross(rotate(attitude_of(x), _body_rate(nav)), lever), back)
            put_row(rows, row, ATTITUDE, cross(back, velocity))
        else:
            put_row(rows, row, POSITION, scale(across(velocity, up), 1 / norm(position)))
    return 0


def configure_beams(setup: Setup, beams: Sequence[Vector3]) -> None:
    """With no beams, it measures straight down."""
    record, states, instrument, count = setup.record, setup.states, setup.sensor.believed, max(len(beams), 1)
    own: _Settings = setup.record.own.view(_SETTINGS)[0]
    record.observes[2 * count :], own.slanted = Quantity.UNUSED, bool(beams)
    own.scale = own.bias = own.footprint = VOID
    record.blind_to_heading = setup.world.filter.model == "strapdown"
    for number, beam in enumerate(beams):
        own.beams[number] = np.divide(beam, np.linalg.norm(beam))
    if record.observes[0] == Quantity.RANGE:
        _add_ground(setup)
        record.minimum[::2] = max(record.minimum[0], -10 * np.sqrt(record.variance[0]))
        record.follows[1::2] = range(0, len(record.follows), 2)
        own.scale = states.add_bounded("radar_scale", instrument.range.scale_sigma)
        own.bias = states.add_bias("radar_bias_m", instrument.range)
        if beams and setup.world.terrain.roughness:
            own.footprint = states.add("footprint_m", 0.0, count, always=True)
    rate = instrument.range_rate or Channel()
    own.rate_scale = states.add_bounded("radar_rate_scale", rate.scale_sigma)
    own.rate_bias = states.add_bias("radar_rate_bias_mps", rate, count)


def _add_ground(setup: Setup) -> None:
    world, terrain, config = setup.world, setup.world.terrain, setup.config.terrain
    variance = world.site.sigma_radius_m**2 if world.site else 0.0
    if isinstance(world.entry, RestEntry) and not terrain.grid:
        variance += _STANDING_M**2
    else:
        variance += terrain.reach_variance + (0.0 if world.site or terrain.grid else _UNKNOWN_GROUND_M**2)
    config.height = setup.states.add("ground_m", math.sqrt(variance), shared=True, always=True)
    config.slope = setup.states.add("ground_slope", terrain.slope_sigma, 2, shared=True)
    setup.states.watch(config.slope, 2)
