"""Six degrees of freedom from an IMU, with its own errors and lever arm (Karlgaard and Tynis)."""

from nav.arrays import Array
from nav.compiler import kernel
from nav.estimator.models.translation import midpoint, translate
from nav.kernels.config import Triad
from nav.kernels.errors import attitude_of, set_attitude
from nav.kernels.layout import ATTITUDE, VELOCITY, VOID
from nav.kernels.mounting import lever_arm
from nav.kernels.vector import (
    Quaternion,
    Vector,
    add,
    add_column,
    add_scaled,
    axis,
    cross,
    dot,
    from_rotation_vector,
    get,
    get_quaternion,
    multiply,
    rotate,
    scale,
    sub,
)
from nav.kernels.workspace import Nav


@kernel
def corrected(x: Array, reading: Vector, dt: float, triad: Triad) -> Vector:
    """An increment without its estimated bias, scale error and misalignment."""
    a, b = add_scaled(reading, get(x, triad.bias), -dt), get(x, triad.scale)
    u, v, w, at = a[0] * (1 - b[0]), a[1] * (1 - b[1]), a[2] * (1 - b[2]), triad.misalignment
    return u - x[at] * v - x[at + 1] * w, v - x[at + 2] * w - x[at + 3] * u, w - x[at + 4] * u - x[at + 5] * v


@kernel
def _swing(rate: Vector, rate_change: Vector, dt: float, lever: Vector) -> Vector:
    """The change of velocity that a point at `lever` senses beyond the centre of mass's."""
    return add_scaled(cross(rate_change, lever), cross(rate, cross(rate, lever)), dt)


@kernel
def move_strapdown(nav: Nav, x: Array, linearise: bool) -> Vector:
    """Returns the sensed change of velocity, in fixed axes."""
    step = nav.step
    sensor = nav.config.sensors[step.sensor]
    dt, mount, attitude = step.dt, get_quaternion(sensor.mount, 0), attitude_of(x)
    dv = rotate(mount, corrected(x, get(step.dv, 0), dt, sensor.accel))
    dtheta = rotate(mount, corrected(x, get(step.dtheta, 0), dt, sensor.gyro))
    if sensor.has_position:
        lever = add(lever_arm(nav, sensor), get(x, sensor.lever))
        dv = sub(dv, _swing(get(step.rate, 0), get(step.rate_change, 0), dt, lever))

    # The body turns while dv builds up, and so does the planet. The factors are (1 - cos θ) / θ² and
    # (θ - sin θ) / θ³, to second order.
    dv = add(dv, get(step.sculling, 0))
    turning, angle_squared = cross(dtheta, dv), dot(dtheta, dtheta)
    dv = add_scaled(dv, turning, 0.5 / (1 + angle_squared / 12))
    dv = add_scaled(dv, cross(dtheta, turning), 1 / (6 + 0.3 * angle_squared))
    half_spin = from_rotation_vector((0.0, 0.0, -0.5 * nav.config.planet.spin * dt))
    attitude = multiply(half_spin, attitude)
    dv_fixed = rotate(attitude, dv)
    if linearise:
        _linearise(nav, x, multiply(attitude, from_rotation_vector(scale(dtheta, 0.5))), dv_fixed)

    q = multiply(half_spin, multiply(attitude, from_rotation_vector(add(dtheta, get(step.coning, 0)))))
    square = q[0] * q[0] + dot((q[1], q[2], q[3]), (q[1], q[2], q[3]))
    k = 1.5 - 0.5 * square  # one Newton step to unit length
    set_attitude(x, (k * q[0], k * q[1], k * q[2], k * q[3]))
    translate(nav, x, midpoint(nav, x)[1], dv_fixed)
    return dv_fixed


@kernel
def _linearise(nav: Nav, x: Array, halfway: Quaternion, dv_fixed: Vector) -> None:
    step, rows = nav.step, nav.first_order
    sensor, dt = nav.config.sensors[step.sensor], step.dt
    fixed_from_sensor = multiply(halfway, get_quaternion(sensor.mount, 0))
    for j in range(3):
        add_column(rows, VELOCITY, ATTITUDE + j, cross(axis(j), dv_fixed))
        add_column(rows, ATTITUDE, ATTITUDE + j, cross(axis(j), (0.0, 0.0, nav.config.planet.spin * dt)))
        along = rotate(fixed_from_sensor, axis(j))
        _linearise_axis(nav, x, VELOCITY, sensor.accel, step.dv, j, along)
        _linearise_axis(nav, x, ATTITUDE, sensor.gyro, step.dtheta, j, along)
        if sensor.lever != VOID:
            swing = _swing(get(step.rate, 0), get(step.rate_change, 0), dt, axis(j))
            add_column(rows, VELOCITY, sensor.lever + j, scale(rotate(halfway, swing), -1.0))


@kernel
def _linearise_axis(
    nav: Nav, x: Array, at: int, triad: Triad, increment: Array, j: int, along: Vector
) -> None:
    """How the errors of one sensor axis, which points `along`, move velocity or attitude."""
    rows, dt = nav.first_order, nav.step.dt
    add_column(rows, at, triad.bias + j, scale(along, -dt * (1 - x[triad.scale + j])))
    add_column(rows, at, triad.scale + j, scale(along, dt * x[triad.bias + j] - increment[j]))
    if triad.misalignment != VOID:
        for k in range(2):
            other = (j + 1 + k) % 3
            sensed = (increment[other] - dt * x[triad.bias + other]) * (1 - x[triad.scale + other])
            add_column(rows, at, triad.misalignment + 2 * j + k, scale(along, -sensed))
