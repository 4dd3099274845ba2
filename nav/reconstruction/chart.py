"""How small errors about one nominal state carry over to another. See nav.kernels.errors."""

import numpy as np

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.errors import difference, transport, turn_covariance
from nav.kernels.layout import ATTITUDE, POSITION, VELOCITY
from nav.kernels.rows import assign
from nav.kernels.vector import IDENTITY, Quaternion, add, cross, dot, get, inverse, put, rotate, scale, sub


def between(origin: Array, end: Array, spherical: bool) -> Array:
    """The error that leads from one state to the other."""
    error = np.empty(len(origin))
    difference(len(end), end, origin, spherical, error)
    return error


@kernel
def carry(small: Array, x: Array, error: Array, turn: Quaternion) -> None:
    """What `transport` does to a covariance, done to one small error about `x` corrected by `error`."""
    position, shift = get(x, POSITION), get(small, POSITION)
    inward = scale(position, 1 / dot(position, position))
    change = sub(get(error, VELOCITY), cross(cross(inward, get(error, POSITION)), get(x, VELOCITY)))
    put(small, POSITION, rotate(turn, shift))
    put(small, VELOCITY, rotate(turn, add(get(small, VELOCITY), cross(cross(inward, shift), change))))
    put(small, ATTITUDE, rotate(turn, get(small, ATTITUDE)))


@kernel
def transport_back(
    size: int, covariance: Array, x: Array, error: Array, turn: Quaternion, scratch: Array
) -> None:
    """The inverse of `transport`."""
    turn_covariance(size, covariance, inverse(turn))
    assign(size, scratch, -1.0, error)
    transport(size, covariance, x, scratch, IDENTITY)
