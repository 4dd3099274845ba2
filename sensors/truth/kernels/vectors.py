"""Three-vectors as tuples, which the compiler keeps in registers."""

import math

from nav.arrays import Array
from nav.compiler import kernel

Triple = tuple[float, float, float]


@kernel
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def mix(j: float, a: Triple, k: float, b: Triple) -> Triple:
    return j * a[0] + k * b[0], j * a[1] + k * b[1], j * a[2] + k * b[2]


@kernel
def unit(a: Triple) -> Triple:
    shrink = 1 / (math.sqrt(dot(a, a)) + 1e-300)
    return a[0] * shrink, a[1] * shrink, a[2] * shrink


@kernel
def turn(y: Array, sense: float, a: Triple) -> Triple:
    """By the state's quaternion: body to inertial axes for a `sense` of 1, and back for -1."""
    axis = y[7], y[8], y[9]
    twice = 2 / (y[6] * y[6] + dot(axis, axis))
    side = cross(axis, a)
    return mix(1.0, a, twice, mix(sense * y[6], side, 1.0, cross(axis, side)))


@kernel
def about_pole(angle: float, a: Triple) -> Triple:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
