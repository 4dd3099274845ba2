"""How an error state and a nominal state combine.

To first order errors simply add. But a lander can be kilometres uncertain sideways and centimetres
uncertain in height, and so thin an ellipsoid has to bend with the planet: left flat, it would make an
altimeter seem to measure latitude. So with `spherical` errors a sideways error turns position, velocity
and attitude together about the planet's centre, and a correction turns the covariance with them.
"""

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.layout import ATTITUDE, POSITION, SCALAR, VELOCITY
from nav.kernels.rows import accumulate, assign
from nav.kernels.vector import (
    IDENTITY,
    ZERO,
    Quaternion,
    add,
    add_scaled,
    axis,
    cross,
    dot,
    get,
    get_row,
    inverse,
    multiply,
    norm,
    normalised,
    put,
    put_row,
    rotate,
    scale,
    sub,
)


@kernel
def attitude_of(x: Array) -> Quaternion:
    return x[SCALAR], x[ATTITUDE], x[ATTITUDE + 1], x[ATTITUDE + 2]


@kernel
def set_attitude(x: Array, q: Quaternion) -> None:
    x[SCALAR], x[ATTITUDE], x[ATTITUDE + 1], x[ATTITUDE + 2] = q


@kernel
def copy_state(size: int, x: Array, out: Array) -> None:
    assign(size, out, 1.0, x)


@kernel
def retract(size: int, x: Array, error: Array, factor: float, spherical: int, out: Array) -> Quaternion:
    """out = x moved by factor * error. `out` may be `x`. Returns the turn about the planet's centre."""
    position, velocity, attitude = get(x, POSITION), get(x, VELOCITY), attitude_of(x)
    assign(size, out, 1.0, x)
    accumulate(size, out, factor, error)
    shift = scale(get(error, POSITION), factor)
    if spherical and (shift[0] != 0 or shift[1] != 0 or shift[2] != 0):
        inverse_square = 1 / dot(position, position)
        swing = scale(cross(position, shift), inverse_square)
        turn = normalised(1.0, scale(swing, 0.5))
        position = rotate(turn, add_scaled(position, position, dot(position, shift) * inverse_square))
    else:
        swing, turn, position = ZERO, IDENTITY, add(position, shift)
    velocity = sub(add_scaled(velocity, get(error, VELOCITY), factor), cross(swing, velocity))
    tilt = normalised(1.0, scale(sub(scale(get(error, ATTITUDE), factor), swing), 0.5))
    put(out, POSITION, position)
    put(out, VELOCITY, rotate(turn, velocity))
    set_attitude(out, multiply(turn, multiply(tilt, attitude)))
    return turn


@kernel
def difference(size: int, x: Array, origin: Array, spherical: int, error: Array) -> Quaternion:
    """The error that `retract` would add to `origin` to reach `x`. Returns the same turn."""
    assign(size, error, 1.0, x)
    accumulate(size, error, -1.0, origin)
    error[SCALAR] = 0.0
    start, end = get(origin, POSITION), get(x, POSITION)
    swing, turn, shift = ZERO, IDENTITY, sub(end, start)
    if spherical:
        radius, end_radius = norm(start), norm(end)
        swing = scale(cross(start, shift), 2 / (radius * end_radius + dot(start, end)))
        turn = normalised(1.0, scale(swing, 0.5))
        shift = add_scaled(cross(swing, start), start, (end_radius - radius) / radius)
    velocity = get(origin, VELOCITY)
    tilt = multiply(multiply(inverse(turn), attitude_of(x)), inverse(attitude_of(origin)))
    put(error, POSITION, shift)
    put(error, VELOCITY, add(sub(rotate(inverse(turn), get(x, VELOCITY)), velocity), cross(swing, velocity)))
    put(error, ATTITUDE, add_scaled(swing, (tilt[1], tilt[2], tilt[3]), 2 / tilt[0]))
    return turn


@kernel
def turn_rows(matrix: Array, rows: int, turn: Quaternion) -> None:
    """Rotate the position, velocity and attitude parts of each row."""
    for row in range(rows):
        for at in range(POSITION, SCALAR, 3):
            put_row(matrix, row, at, rotate(turn, get_row(matrix, row, at)))


@kernel
def turn_covariance(size: int, covariance: Array, turn: Quaternion) -> None:
    turn_rows(covariance, size, turn)
    for i in range(SCALAR):
        for j in range(i + 1, size):
            covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    turn_rows(covariance, size, turn)


@kernel
def transport(size: int, covariance: Array, x: Array, error: Array, turn: Quaternion) -> None:
    """Make a covariance about `x` one about `x` corrected by `error`, given the turn from `retract`.

    Besides turning, it shears: a sideways error now turns the corrected velocity instead of the old one.
    """
    position = get(x, POSITION)
    inward = scale(position, 1 / dot(position, position))
    change = sub(get(error, VELOCITY), cross(cross(inward, get(error, POSITION)), get(x, VELOCITY)))
    for j in range(3):
        column = cross(cross(inward, axis(j)), change)
        for i in range(3):
            accumulate(size, covariance[VELOCITY + i], column[i], covariance[POSITION + j])
    for row in range(size):
        sheared = cross(cross(inward, get_row(covariance, row, POSITION)), change)
        put_row(covariance, row, VELOCITY, add(get_row(covariance, row, VELOCITY), sheared))
    turn_covariance(size, covariance, turn)
