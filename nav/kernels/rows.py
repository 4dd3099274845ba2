"""Arithmetic on the first `size` values of rows, as vector instructions.

Each function states its meaning in NumPy, which is what runs when Python calls it. Compiled, it works on to
the next multiple of eight, so the rows must be that long, with zeros there.
"""

import ctypes

from nav.arrays import Array
from nav.compiler import lowered_by


@lowered_by("clear")
def clear(size: int, row: Array) -> None:
    row[:size] = 0.0


@lowered_by("assign")
def assign(size: int, row: Array, factor: float, other: Array) -> None:
    row[:size] = factor * other[:size]


@lowered_by("accumulate")
def accumulate(size: int, row: Array, factor: float, other: Array) -> None:
    row[:size] += factor * other[:size]


@lowered_by("inner")
def inner(size: int, row: Array, other: Array) -> float:
    return float(row[:size] @ other[:size])


@lowered_by("mix_nine")
def mix_nine(size: int, depth: int, out: Array, factor: float, weights: Array, matrix: Array) -> None:
    """The first nine rows of (I + factor * weights) @ matrix, where `weights` has `depth` columns."""
    out[:9, :size] = matrix[:9, :size] + factor * weights[:9, :depth] @ matrix[:depth, :size]


@lowered_by("value_at")
def value_at(address: int, index: int) -> float:
    """Of an array that is too large, or too variable in size, to lie in a record."""
    return ctypes.c_double.from_address(int(address + 8 * index)).value
