"""What radars and lidars share: along each beam, the range to the ground and its rate (Christian, Eq. 17).

Rows 2k and 2k + 1 of the measurement belong to beam k. A slanted beam meets the ground away from the point
beneath the vehicle, so it has a state for the difference in height, which changes as its footprint moves.
"""

import math
from collections.abc import Sequence

import numpy as np

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.models.strapdown import lever_arm
from nav.estimator.processes import propagate_gauss_markov
from nav.kernels.config import SensorConfig
from nav.kernels.errors import attitude_of
from nav.kernels.layout import ABSENT, ATTITUDE, POSITION, STRAPDOWN, VELOCITY, VOID, Quantity
from nav.kernels.output import readout_noise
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

_SCALE, _BIAS, _RATE_SCALE, _RATE_BIAS, _FOOTPRINT = 0, 1, 2, 3, 7  # in `states`; the last two for each beam
_SLANTED = 12  # in `constants`, after the beams' directions
_REMEMBERED = 5  # in `memory`, for each beam: its footprint, the grid's height there, the distance flown
_UNKNOWN_GROUND_M = 2000.0  # beneath a start in flight that names no site
_STANDING_M = 3.0  # a sensor's height above the ground, at a start from rest


@kernel
def _back_along(sensor: SensorConfig, x: Array, beam: int, up: Vector) -> Vector:
    if not sensor.constants[_SLANTED]:
        return up
    return scale(rotate(attitude_of(x), get(sensor.constants, 3 * beam)), -1.0)


@kernel
def _lever(nav: Nav, sensor: SensorConfig, x: Array) -> Vector:
    return rotate(attitude_of(x), lever_arm(nav, sensor)) if nav.config.model == STRAPDOWN else ZERO


@kernel
def _body_rate(nav: Nav) -> Vector:
    held = nav.state.held
    return rotate(get_quaternion(nav.config.sensors[max(held.sensor, 0)].mount, 0), get(held.rate, 0))


@kernel
def observe_ranges(nav: Nav, index: int) -> int:
    sensor, memory, update, x = (
        nav.config.sensors[index],
        nav.state.sources[index].memory,
        nav.update,
        nav.state.x,
    )
    if not sensor.constants[_SLANTED]:
        return 1
    terrain, ground, position = nav.config.terrain, nav.state.ground, get(x, POSITION)
    up = unit(position)
    for row in range(update.count):
        if update.status[row] == ABSENT:
            continue
        if row % 2:
            update.variance[row] += readout_noise(nav)[0]
            continue
        at, back = _REMEMBERED * (row // 2), _back_along(sensor, x, row // 2, up)
        update.variance[row] *= max(dot(up, back), 0.05) ** 2  # the innovation is a height
        distance, lever = update.measured[row], _lever(nav, sensor, x)
        if ground.seen:  # a false range must not move the footprint, or the ground there would explain it
            distance = max(height_above_ground(nav, x, add(position, lever)), 0.0) / max(dot(up, back), 0.05)
        footprint = across(add_scaled(lever, back, -distance), up)
        moved = norm(sub(footprint, get(memory, at))) + ground.distance - memory[at + 4]
        lengths = moved / (norm(footprint) + 1e-9) if norm(get(memory, at)) else math.inf
        propagate_gauss_markov(
            nav, sensor.states[_FOOTPRINT + row // 2], lengths, terrain.roughness**2 * norm(footprint)
        )
        put(memory, at, footprint)
        memory[at + 4] = ground.distance
        if terrain.grid:
            rise = grid_height(terrain, add(position, footprint)) - grid_height(terrain, position)
            memory[at + 3] = rise - dot(get(ground.gradient, 0), lever)
    return 1


@kernel
def _predict_range(nav: Nav, index: int, row: int, lever: Vector, up: Vector, back: Vector) -> None:
    """Scale error and tilt act on the reading, not on the estimate.

    That is the same model, but it stays linear at first lock, when the estimate is kilometres out.
    """
    sensor, memory, x = nav.config.sensors[index], nav.state.sources[index].memory, nav.points.x
    update, rows, terrain, at = (
        nav.update,
        nav.update.sensitivity,
        nav.config.terrain,
        _REMEMBERED * (row // 2),
    )
    position, footprint, own = (
        add(get(x, POSITION), lever),
        get(memory, at),
        sensor.states[_FOOTPRINT + row // 2],
    )
    reading, upright = update.measured[row], dot(up, back)
    distance = reading * (1 - x[sensor.states[_SCALE]]) - x[sensor.states[_BIAS]]
    rise = dot(slope_of(nav, x, up), footprint) + x[own] + memory[at + 3]
    update.predicted[row] = reading + height_above_ground(nav, x, position) - rise - distance * upright
    normal = sub(up, get(nav.state.ground.gradient, 0))
    by_position = add_scaled(normal, across(back, up), -distance / norm(position))
    put_row(rows, row, POSITION, by_position)
    put_row(rows, row, ATTITUDE, add_scaled(cross(lever, by_position), cross(back, up), -distance))
    north, east = north_east(up)
    rows[row, terrain.slope], rows[row, terrain.slope + 1] = -dot(north, footprint), -dot(east, footprint)
    rows[row, terrain.height], rows[row, own] = -1.0, -1.0
    rows[row, sensor.states[_SCALE]], rows[row, sensor.states[_BIAS]] = reading * upright, upright


@kernel
def predict_ranges(nav: Nav, index: int) -> int:
    sensor, x, update, rows = nav.config.sensors[index], nav.points.x, nav.update, nav.update.sensitivity
    lever = _lever(nav, sensor, x)
    position, velocity = add(get(x, POSITION), lever), get(x, VELOCITY)
    up = unit(position)
    for row in range(update.count):
        back, update.predicted[row] = _back_along(sensor, x, row // 2, up), 0.0
        if update.status[row] == ABSENT:
            continue
        if row % 2 == 0:
            _predict_range(nav, index, row, lever, up, back)
            continue
        bias, gain = sensor.states[_RATE_BIAS + row // 2], sensor.states[_RATE_SCALE]
        update.predicted[row] = dot(velocity, back) + x[bias] + x[gain] * update.measured[row]
        put_row(rows, row, VELOCITY, back)
        rows[row, bias], rows[row, gain] = 1.0, update.measured[row]
        if sensor.constants[_SLANTED]:  # the antenna also swings about the centre of mass
            update.predicted[row] += dot(cross(rotate(attitude_of(x), _body_rate(nav)), lever), back)
            put_row(rows, row, ATTITUDE, cross(back, velocity))
        else:
            put_row(rows, row, POSITION, scale(across(velocity, up), 1 / norm(position)))
    return 0


def configure_beams(setup: Setup, beams: Sequence[Vector3]) -> None:
    """With no beams, it measures straight down."""
    record, states, instrument, count = setup.record, setup.states, setup.sensor.believed, max(len(beams), 1)
    record.observes[2 * count :], record.states[:] = Quantity.UNUSED, VOID
    for number, beam in enumerate(beams):
        record.constants[3 * number : 3 * number + 3] = np.divide(beam, np.linalg.norm(beam))
    record.constants[_SLANTED] = bool(beams)
    if record.observes[0] == Quantity.RANGE:
        _add_ground(setup)
        record.minimum[::2] = max(record.minimum[0], -10 * np.sqrt(record.variance[0]))
        record.follows[1::2] = range(0, len(record.follows), 2)
        record.states[_SCALE] = states.add_bounded("radar_scale", instrument.range.scale_sigma)
        record.states[_BIAS] = states.add_bias("radar_bias_m", instrument.range)
        if beams and setup.world.terrain.roughness:
            record.states[_FOOTPRINT:][:count] = states.add(
                "footprint_m", 0.0, count, always=True
            ) + np.arange(count)
    rate = instrument.range_rate or Channel()
    record.states[_RATE_SCALE] = states.add_bounded("radar_rate_scale", rate.scale_sigma)
    record.states[_RATE_BIAS:][:count] = states.add_bias("radar_rate_bias_mps", rate, count) + np.arange(
        count
    )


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
