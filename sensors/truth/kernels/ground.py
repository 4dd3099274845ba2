"""The ground's height at a place, and the range to it along a beam. Positions are in fixed axes."""

import math

import numpy as np

from nav.arrays import Array
from nav.compiler import Entry, kernel
from sensors.truth.kernels.layout import SURFACE_RECORD, Surface
from sensors.truth.kernels.vectors import Triple, clip, dot, mix, unit

Terrain = tuple[Surface, Array, Array]  # then the waves, and the grid's heights

_SHORTEST_STRIDE_M = 0.25
_MAX_STRIDES = 4000


@kernel
def _waves(waves: Array, x: float, y: float, z: float) -> float:
    """Rows are the wave vector in cycles for each metre, the phase and the amplitude.

    The polynomial is within 0.001 of a sine, at a fraction of the cost.
    """
    total = 0.0
    for k in range(waves.shape[1]):
        cycles = waves[0, k] * x + waves[1, k] * y + waves[2, k] * z + waves[3, k]
        u = 2 * (cycles - np.rint(cycles))
        total += waves[4, k] * u * (1 - u * u) * (3.1406 + u * u * (0.4438 * u * u - 2.008))
    return total


@kernel
def _grid(surface: Surface, grid: Array, up: Triple) -> float:
    """Above the site's sphere, and bilinear. Beyond the grid, the height at its nearest edge continues."""
    rows, columns = grid.shape
    lat = math.atan2(up[2], surface.squash * math.hypot(up[0], up[1]))
    half = surface.lon_step * (columns - 1) / 2
    lon = (math.atan2(up[1], up[0]) - surface.west - half + math.pi) % (2 * math.pi) - math.pi + half
    north = clip((lat - surface.south) / surface.lat_step, 0.0, rows - 1.0)
    east = clip(lon / surface.lon_step, 0.0, columns - 1.0)
    if not north + east >= 0:
        return math.nan
    i, j = min(int(north), rows - 2), min(int(east), columns - 2)
    u, v = north - i, east - j
    lower, upper = (
        (1 - v) * grid[i, j] + v * grid[i, j + 1],
        (1 - v) * grid[i + 1, j] + v * grid[i + 1, j + 1],
    )
    datum = surface.equator / math.sqrt(1 + (1 / surface.squash - 1) * up[2] ** 2)
    return datum - surface.radius + (1 - u) * lower + u * upper


@kernel
def altitude(terrain: Terrain, position: Triple) -> float:
    surface, waves, grid = terrain
    up = unit(position)
    x, y, z = mix(surface.radius, up, -1.0, (surface.origin_x, surface.origin_y, surface.origin_z))
    height = surface.offset + _waves(waves, x, y, z)
    if surface.lat_step:
        height += _grid(surface, grid, up)
    return math.sqrt(dot(position, position)) - surface.radius - height


@kernel
def _range(terrain: Terrain, origin: Triple, beam: Triple, longest: float) -> float:
    """To the first ground that the beam meets: stride no further than the clearance allows, then bisect."""
    descent = -dot(beam, unit(origin))
    closing = max(descent + terrain[0].steepest * math.sqrt(max(1 - descent**2, 0.0)), 0.01)
    near = far = 0.0
    above = below = altitude(terrain, origin)
    for _ in range(_MAX_STRIDES):
        if below <= 0 or far >= longest:
            break
        near, above = far, below
        far = min(near + max(above / closing, _SHORTEST_STRIDE_M), longest)
        below = altitude(terrain, mix(1.0, origin, far, beam))
    if not below <= 0 < above:
        return math.nan
    while far - near > 5e-4:
        middle = (near + far) / 2
        clearance = altitude(terrain, mix(1.0, origin, middle, beam))
        if clearance > 0:
            near, above = middle, clearance
        else:
            far, below = middle, clearance
    return near + (far - near) * above / (above - below)


@kernel
def _sound(surface: Surface, waves: Array, grid: Array, rays: Array, longest: float, out: Array) -> None:
    """For rows of a position, its altitude. For rows of a position and a direction, the range, or NaN."""
    terrain = surface, waves, grid
    for row in range(len(out)):
        origin = rays[row, 0], rays[row, 1], rays[row, 2]
        if rays.shape[1] == 3:
            out[row] = altitude(terrain, origin)
        else:
            out[row] = _range(terrain, origin, (rays[row, 3], rays[row, 4], rays[row, 5]), longest)


SOUND = Entry(_sound, SURFACE_RECORD, (float, 2), (float, 2), (float, 2), float, (float, 1))
