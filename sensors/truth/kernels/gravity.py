"""The truth's own evaluation of a spherical-harmonic gravity field.

It differentiates the potential in spherical coordinates. The Legendre functions are carried divided by
cos(latitude) wherever their order is above 0, which keeps the poles regular.
"""

import math

from nav.arrays import Array
from nav.compiler import Entry, kernel
from sensors.truth.kernels.layout import PHASE_RECORD, Phase
from sensors.truth.kernels.vectors import Triple, dot, mix, unit


@kernel
def _local(sin: float, cos: float, lon: float, shrink: float, terms: Array) -> tuple[float, float, float]:
    """Up, north and east, in units of GM/r². `shrink` is the reference radius over r."""
    up = north = east = 0.0
    diagonal = 1.0
    for m in range(len(terms)):
        if m > 0:
            diagonal *= math.sqrt(3.0) if m == 1 else cos * math.sqrt(1 + 0.5 / m)
        cos_m, sin_m = math.cos(m * lon), math.sin(m * lon)
        before, legendre, power = 0.0, diagonal, shrink ** float(m)
        for n in range(m, len(terms)):
            if n > m:
                before, legendre = legendre, terms[m, n, 2] * sin * legendre - terms[m, n, 3] * before
            wave = power * (terms[m, n, 0] * cos_m + terms[m, n, 1] * sin_m)
            up -= (n + 1) * wave * legendre * (cos if m > 0 else 1.0)
            if m > 0:
                north += wave * (terms[m, n, 4] * before - n * sin * legendre)
                east += m * power * legendre * (terms[m, n, 1] * cos_m - terms[m, n, 0] * sin_m)
            if m == 1:  # a zonal function's slope is the function of order 1
                north += power * terms[0, n, 0] * math.sqrt(n * (n + 1) / 2) * legendre * cos
            power *= shrink
    return up, north, east


@kernel
def harmonic_gravitation(p: Phase, terms: Array, time: float, position: Triple) -> Triple:
    """In inertial axes."""
    x, y, z = position
    radius, bearing = math.sqrt(dot(position, position)), math.atan2(y, x)
    sin, cos = z / radius, math.hypot(x, y) / radius
    up, north, east = _local(sin, cos, bearing - p.rotation * time, p.field_radius / radius, terms)
    outward, pull = up * cos - north * sin, p.field_gm / radius**2
    return (
        pull * (outward * math.cos(bearing) - east * math.sin(bearing)),
        pull * (outward * math.sin(bearing) + east * math.cos(bearing)),
        pull * (up * sin + north * cos),
    )


@kernel
def oblate_gravitation(p: Phase, position: Triple) -> Triple:
    """Of a point mass with J2."""
    up, squared = unit(position), dot(position, position)
    bulge, pull = 1.5 * p.j2 * p.j2_radius**2 / squared, -p.gm / squared
    return mix(pull * (1 + bulge * (1 - 5 * up[2] ** 2)), up, pull * 2 * bulge * up[2], (0.0, 0.0, 1.0))


@kernel
def _tabulate(p: Phase, terms: Array, times: Array, positions: Array, out: Array) -> None:
    for row in range(len(times)):
        position = positions[row, 0], positions[row, 1], positions[row, 2]
        out[row, 0], out[row, 1], out[row, 2] = harmonic_gravitation(p, terms, times[row], position)


TABULATE = Entry(_tabulate, PHASE_RECORD, (float, 3), (float, 1), (float, 2), (float, 2))
