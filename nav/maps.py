"""The two arrays that are too large for the kernels' records: the gravity field and the elevation grid."""

import numpy as np

from nav.arrays import Array
from nav.kernels.config import Config
from nav.settings.entry import start_state
from nav.settings.planets import Harmonics
from nav.settings.world import World


def attach_maps(config: Config, world: World) -> list[Array]:
    """Tell the kernels where they lie. The caller must keep the arrays for as long as it keeps `config`."""
    arrays = []
    if harmonics := world.planet.harmonics:
        arrays.append(field := _gravity_field(harmonics))
        config.planet.field, config.planet.field_size = field.ctypes.data, len(field)
    fall = world.planet.equatorial_radius_m - world.planet.polar_radius_m
    if world.terrain.grid is None and world.site is None:  # on a map, level ground lies along the ellipsoid
        up = start_state(world.entry, world.planet).position / world.ground_radius_m
        config.terrain.fall, config.terrain.level = fall, fall * up[2] ** 2
    config.terrain.mapped = world.terrain.grid is not None or world.site is None
    if grid := world.terrain.grid:
        terrain, heights = config.terrain, grid.above_sphere(world.planet, world.ground_radius_m)
        terrain.rows, terrain.columns = heights.shape
        geodetic = grid.is_geodetic(world.planet)
        terrain.squash, terrain.fall = (config.planet.squash, fall) if geodetic else (1.0, 0.0)
        angles = np.radians([grid.south_deg, grid.west_deg, grid.lat_step_deg, grid.lon_step_deg])
        terrain.south, terrain.west, terrain.lat_step, terrain.lon_step = angles
        arrays.append(heights)
        terrain.grid = heights.ctypes.data
    return arrays


def _gravity_field(harmonics: Harmonics) -> Array:
    """By order and degree: C, S, and the factors of the normalised Legendre recursion."""
    size = len(harmonics.cosine)
    field = np.zeros((size, size, 4))
    for n in range(size):
        field[: n + 1, n, 0], field[: n + 1, n, 1] = harmonics.cosine[n] if n else 1.0, harmonics.sine[n]
        m = np.arange(n)
        field[:n, n, 2] = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        field[:n, n, 3] = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m * m) / (abs(2 * n - 3) * (n * n - m * m)))
    return field
