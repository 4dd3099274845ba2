"""Scalar-first quaternion algebra over rows. SciPy's Rotation renormalises and copies at every step."""

import numpy as np

from nav.arrays import Array

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def cross(a: Array, b: Array) -> Array:
    """NumPy's own costs several times as much on the few rows of one frame."""
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def from_rotation_vector(vector: Array) -> Array:
    angle = np.linalg.norm(vector, axis=-1, keepdims=True)
    return np.concatenate([np.cos(angle / 2), 0.5 * np.sinc(angle / (2 * np.pi)) * vector], axis=-1)


def about_z(angle: Array) -> Array:
    return from_rotation_vector(np.outer(angle, [0.0, 0.0, 1.0]))


def multiply(left: Array, right: Array) -> Array:
    a, u, b, v = left[..., :1], left[..., 1:], right[..., :1], right[..., 1:]
    scalar = a * b - np.sum(u * v, axis=-1, keepdims=True)
    return np.concatenate([scalar, a * v + b * u + cross(u, v)], axis=-1)


def rotate(quaternion: Array, vector: Array) -> Array:
    side = 2 * cross(quaternion[..., 1:], vector)
    return vector + quaternion[..., :1] * side + cross(quaternion[..., 1:], side)
