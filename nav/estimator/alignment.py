"""The strapdown model's first attitude, where the scenario leaves it to the motion samples.

Levelling waits for two successive blocks of samples whose mean forces agree, so that a board's first
readings, a knock or a hand cannot tilt it. Until then the filter holds its velocity.
"""

import math

from nav.compiler import kernel
from nav.integrity import limits
from nav.kernels.errors import attitude_of, set_attitude
from nav.kernels.gravity import gravity
from nav.kernels.kalman import widen_along
from nav.kernels.layout import ATTITUDE, INCREMENTS, POSITION, RECORDED
from nav.kernels.vector import (
    FORWARD,
    POLE,
    ZERO,
    Quaternion,
    Vector,
    across,
    add,
    cross,
    dot,
    from_rotation_vector,
    get,
    get_quaternion,
    inverse,
    multiply,
    norm,
    normalised,
    north_east,
    put,
    rotate,
    scale,
    sub,
    unit,
)
from nav.kernels.workspace import Nav

WAITING, SETTLED, NO_GRAVITY = range(3)


@kernel
def _turn_about(direction: Vector, start: Vector, end: Vector) -> Quaternion:
    angle = math.atan2(dot(direction, cross(start, end)), dot(across(start, direction), end))
    return from_rotation_vector(scale(direction, angle))


@kernel
def _recorded_attitude(nav: Nav, index: int) -> Quaternion:
    sensor, source = nav.config.sensors[index], nav.state.sources[index]
    recorded = normalised(source.values[3], get(source.values, 4))
    if sensor.local_attitude:
        x, y, z = get(nav.state.x, POSITION)
        lat = math.atan2(z, nav.config.planet.squash * math.hypot(x, y))
        pitch = from_rotation_vector((0.0, -lat - math.pi / 2, 0.0))
        frame = multiply(from_rotation_vector((0.0, 0.0, math.atan2(y, x))), pitch)
    else:
        frame = from_rotation_vector((0.0, 0.0, -nav.config.planet.spin * source.time))
    return multiply(frame, multiply(recorded, inverse(get_quaternion(sensor.mount, 0))))


@kernel
def _level(nav: Nav, force_body: Vector) -> None:
    """Put the force along the plumb line, and the axis that has the heading along that."""
    up_body, up = unit(force_body), unit(scale(gravity(nav.config.planet, get(nav.state.x, POSITION)), -1.0))
    hinge = cross(up_body, up)
    tilt = _turn_about(unit(hinge) if norm(hinge) > 1e-9 else north_east(up)[1], up_body, up)
    pointer = rotate(tilt, FORWARD if abs(up_body[0]) < math.sqrt(0.5) else POLE)
    set_attitude(nav.state.x, multiply(_turn_about(up, pointer, get(nav.state.levelling.heading, 0)), tilt))


@kernel
def align(nav: Nav, index: int) -> int:
    """Take the source's latest sample. Returns WAITING or SETTLED, plus NO_GRAVITY if it feels none."""
    config, state, levelling = nav.config, nav.state, nav.state.levelling
    sensor, source = config.sensors[index], state.sources[index]
    if sensor.kind == RECORDED and not levelling.preset:
        set_attitude(state.x, _recorded_attitude(nav, index))
    if sensor.kind == RECORDED or not config.levels:
        return SETTLED
    if levelling.samples == 0:
        levelling.began = levelling.block_began = source.time
        if not levelling.preset:
            put(levelling.heading, 0, rotate(attitude_of(state.x), FORWARD))
    levelling.samples += 1
    reading = scale(get(source.values, 0), 1 / source.values[6] if sensor.kind == INCREMENTS else 1.0)
    force = rotate(get_quaternion(sensor.mount, 0), sub(reading, get(sensor.bias, 0)))
    pull = gravity(config.planet, get(state.x, POSITION))
    moving = source.time > config.rest_until
    lifted_off = moving and config.at_rest != 0
    if abs(norm(force) / norm(pull) - 1) < limits.NOT_GRAVITY_SHARE and not lifted_off:
        put(levelling.block, 0, add(get(levelling.block, 0), force))
    block, before = get(levelling.block, 0), get(levelling.block_before, 0)
    apart = norm(sub(unit(block), unit(before))) if norm(block) * norm(before) > 0 else math.inf
    full = source.time - levelling.block_began >= limits.LEVELLING_BLOCK_S
    quiet, waited = full and apart < limits.LEVELLING_AGREEMENT_RAD, source.time - levelling.began
    up = add(block, before) if quiet or not full else block
    complaint = NO_GRAVITY if norm(up) == 0 and waited > limits.LEVELLING_IN_FLIGHT_S else 0
    overdue = lifted_off or (
        full and waited > (limits.LEVELLING_IN_FLIGHT_S if moving else limits.LEVELLING_AT_REST_S)
    )
    if overdue and moving and norm(up) == 0:
        up = force
    if norm(up) > 0 and not levelling.preset:
        _level(nav, up)
    if quiet or (overdue and norm(up) > 0):
        if full and not quiet:
            for level_axis in north_east(unit(scale(pull, -1.0))):
                widen_along(state.covariance, ATTITUDE, level_axis, min(apart, 0.5) ** 2)
            levelling.restlessness = min(apart, math.pi)
        return SETTLED + complaint
    if full:
        put(levelling.block_before, 0, block)
        put(levelling.block, 0, ZERO)
        levelling.block_began = source.time
    return WAITING + complaint
