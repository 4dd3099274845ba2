"""The ground beneath the vehicle: an elevation grid if there is one, and the states for what that leaves out.

The ground's height is a random walk in the distance flown, about a slope that itself changes slowly.
"""

import math

from nav.arrays import Array
from nav.compiler import kernel
from nav.kernels.config import TerrainConfig
from nav.kernels.kalman import variance_along
from nav.kernels.layout import POSITION
from nav.kernels.rows import value_at
from nav.kernels.vector import (
    Vector,
    across,
    add_scaled,
    dot,
    get,
    get_row,
    norm,
    north_east,
    put,
    scale,
    sub,
    unit,
)
from nav.kernels.workspace import Nav


@kernel
def grid_height(terrain: TerrainConfig, position: Vector) -> float:
    """Above the site's sphere, bilinearly. Beyond the grid its edges go on."""
    if not terrain.grid:
        return terrain.level - terrain.fall * position[2] ** 2 / dot(position, position)
    return _height_at(terrain, _on_grid(terrain, position))


@kernel
def _on_grid(terrain: TerrainConfig, position: Vector) -> Vector:
    """The latitude, then the row and the column, which may lie beyond the edges."""
    lat = math.atan2(position[2], terrain.squash * math.hypot(position[0], position[1]))
    middle = terrain.west + 0.5 * (terrain.columns - 1) * terrain.lon_step
    from_middle = (math.atan2(position[1], position[0]) - middle + math.pi) % (2 * math.pi) - math.pi
    column = (from_middle + middle - terrain.west) / terrain.lon_step
    return lat, (lat - terrain.south) / terrain.lat_step, column


@kernel
def _height_at(terrain: TerrainConfig, place: Vector) -> float:
    lat, unbounded, column = place
    row = min(max(unbounded, 0.0), terrain.rows - 1.000001)
    column = min(max(column, 0.0), terrain.columns - 1.000001)
    if not row + column >= 0:  # a state that is not finite must not index the grid
        return 0.0
    north, east, at = row - int(row), column - int(column), int(row) * terrain.columns + int(column)
    low = (1 - east) * value_at(terrain.grid, at) + east * value_at(terrain.grid, at + 1)
    at += terrain.columns
    high = (1 - east) * value_at(terrain.grid, at) + east * value_at(terrain.grid, at + 1)
    height = (1 - north) * low + north * high
    if row != unbounded:  # level ground goes on along the ellipsoid
        height -= terrain.fall * (math.sin(lat) ** 2 - math.sin(terrain.south + row * terrain.lat_step) ** 2)
    return height


@kernel
def _follow_track(nav: Nav, position: Vector) -> float:
    """The mapped height beneath the vehicle. It also records when the vehicle leaves the grid's cells."""
    terrain, ground = nav.config.terrain, nav.state.ground
    if not terrain.grid:
        return grid_height(terrain, position)
    place = _on_grid(terrain, position)
    over = -0.5 <= place[1] <= terrain.rows - 0.5 and -0.5 <= place[2] <= terrain.columns - 0.5
    if ground.over_grid and not over:
        if not ground.departures:
            ground.first_departure = nav.state.time
        ground.departures += 1
    ground.over_grid = int(over)
    return _height_at(terrain, place)


@kernel
def map_ground(nav: Nav, _: int) -> int:
    """Fit a plane to the grid over the places where the vehicle may be, and say how badly it fits.

    One cell's slope would tell a lander that is kilometres unsure exactly where it is.
    """
    terrain, ground, position = nav.config.terrain, nav.state.ground, get(nav.state.x, POSITION)
    center, gradient = _follow_track(nav, position), (0.0, 0.0, 0.0)
    ground.mapped, ground.misfit, ground.reach = center, 0.0, 0.0
    for way in north_east(unit(position)):
        reach = math.sqrt(3 * max(variance_along(nav.state.covariance, POSITION, way), 0.1))
        ahead = grid_height(terrain, add_scaled(position, way, reach)) - center
        behind = grid_height(terrain, add_scaled(position, way, -reach)) - center
        gradient = add_scaled(gradient, way, (ahead - behind) / (2 * reach))
        ground.mapped += (ahead + behind) / 6
        ground.misfit += (ahead + behind) ** 2 / 4
        ground.reach += 0.5 * reach
    put(ground.gradient, 0, gradient)
    put(ground.mapped_at, 0, position)
    return 0


@kernel
def slope_of(nav: Nav, x: Array, up: Vector) -> Vector:
    north, east = north_east(up)
    return add_scaled(scale(north, x[nav.config.terrain.slope]), east, x[nav.config.terrain.slope + 1])


@kernel
def height_above_ground(nav: Nav, x: Array, position: Vector) -> float:
    ground = nav.state.ground
    mapped = ground.mapped + dot(get(ground.gradient, 0), sub(position, get(ground.mapped_at, 0)))
    return norm(position) - nav.config.planet.ground_radius - x[nav.config.terrain.height] - mapped


@kernel
def altitude(nav: Nav, up: Vector) -> tuple[float, float]:
    """Above the ground beneath, and its variance, with the way flown since the slow states last moved."""
    state, terrain, covariance = nav.state, nav.config.terrain, nav.state.covariance
    normal = sub(up, get(state.ground.gradient, 0))
    height = height_above_ground(nav, state.x, get(state.x, POSITION))
    variance = variance_along(covariance, POSITION, normal)
    variance += covariance[terrain.height, terrain.height] - 2 * dot(
        normal, get_row(covariance, terrain.height, POSITION)
    )
    if not state.ground.seen:
        return height, variance + state.ground.misfit
    shift = across(get(state.flown.shift, 0), up)
    variance += terrain.roughness**2 * norm(shift) + covariance[terrain.slope, terrain.slope] * dot(
        shift, shift
    )
    return height - dot(slope_of(nav, state.x, up), shift), variance
