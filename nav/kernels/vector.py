"""Three-vectors and scalar-first quaternions as tuples, which compile to registers."""

import math

from nav.arrays import Array
from nav.compiler import kernel

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)
POLE: Vector = (0.0, 0.0, 1.0)
FORWARD: Vector = (1.0, 0.0, 0.0)
IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)


@kernel
def get(array: Array, at: int) -> Vector:
    return array[at], array[at + 1], array[at + 2]


@kernel
def put(array: Array, at: int, v: Vector) -> None:
    array[at], array[at + 1], array[at + 2] = v


@kernel
def get_quaternion(array: Array, at: int) -> Quaternion:
    return array[at], array[at + 1], array[at + 2], array[at + 3]


@kernel
def get_row(matrix: Array, row: int, at: int) -> Vector:
    return matrix[row, at], matrix[row, at + 1], matrix[row, at + 2]


@kernel
def put_row(matrix: Array, row: int, at: int, v: Vector) -> None:
    matrix[row, at], matrix[row, at + 1], matrix[row, at + 2] = v


@kernel
def add_column(matrix: Array, at: int, column: int, v: Vector) -> None:
    matrix[at, column] += v[0]
    matrix[at + 1, column] += v[1]
    matrix[at + 2, column] += v[2]


@kernel
def axis(index: int) -> Vector:
    return 1.0 if index == 0 else 0.0, 1.0 if index == 1 else 0.0, 1.0 if index == 2 else 0.0


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, k: float) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@kernel
def add_scaled(a: Vector, b: Vector, k: float) -> Vector:
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@kernel
def mean(a: Vector, b: Vector) -> Vector:
    return 0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1]), 0.5 * (a[2] + b[2])


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def unit(a: Vector) -> Vector:
    """Zero stays zero."""
    return scale(a, 1.0 / (norm(a) + 1e-300))


@kernel
def across(a: Vector, direction: Vector) -> Vector:
    """The part of `a` that is perpendicular to a unit vector."""
    return add_scaled(a, direction, -dot(a, direction))


@kernel
def north_east(up: Vector) -> tuple[Vector, Vector]:
    east = unit((-up[1], up[0] + 1e-150, 0.0))  # at a pole, longitude 0 is taken
    return cross(up, east), east


@kernel
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@kernel
def inverse(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def normalised(w: float, v: Vector) -> Quaternion:
    k = 1.0 / math.sqrt(w * w + dot(v, v))
    return k * w, k * v[0], k * v[1], k * v[2]


@kernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    imaginary = (q[1], q[2], q[3])
    twice = scale(cross(imaginary, v), 2.0)
    return add(add_scaled(v, twice, q[0]), cross(imaginary, twice))


@kernel
def from_rotation_vector(v: Vector) -> Quaternion:
    square = dot(v, v)
    if square < 1e-4:  # the series is exact to rounding here, and far cheaper
        w, k = 1 - square * (1 / 8 - square * (1 / 384)), 0.5 - square * (1 / 48 - square * (1 / 3840))
    else:
        angle = math.sqrt(square)
        w, k = math.cos(angle / 2), math.sin(angle / 2) / angle
    return w, k * v[0], k * v[1], k * v[2]


@kernel
def to_rotation_vector(q: Quaternion) -> Vector:
    """The shorter way round, whichever sign `q` has."""
    imaginary = (q[1], q[2], q[3])
    return scale(unit(imaginary), math.copysign(2 * math.atan2(norm(imaginary), abs(q[0])), q[0]))
