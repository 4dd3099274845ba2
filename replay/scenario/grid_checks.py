"""Holds an elevation grid against what the scenario knows of the ground, and brings it to the same datum."""

import numpy as np

from nav import frames
from nav.settings.datum import Datum
from nav.settings.entry import LevelEntry, start_state
from nav.settings.terrain import Grid, place_in_words
from nav.settings.world import World
from replay.scenario.ground_points import Point, known_points

_STANDING_M = 2.0  # how far above the ground a vehicle at rest may be
# The most that a datum explains. The geoid is within 107 m of the ellipsoid, and a grid or a fix may be 40 m
# off. Mars's areoid is within about 2 km of it.
_EARTH_GAP_M, _OTHER_GAP_M = 150.0, 3000.0
_APPROACH_S = 3600.0  # a start in flight may be this far from the grid, at its starting speed
_FOOT_M = 0.3048


class Misplaced(Exception):
    pass


def place_grid(grid: Grid, world: World) -> tuple[Grid, str | None]:
    """The grid with its datum and shifts, and any question that is left open."""
    grid = grid.model_copy(update={"datum_shift_m": 0.0, "tie_shift_m": 0.0})
    if grid.datum is None and _is_above_sea_level(grid, world):
        grid = grid.model_copy(update={"datum": "sea_level"})
    shift: float | None = 0.0
    if grid.datum in ("ellipsoid", "sea_level"):
        shift = Datum(grid.datum, world.datum.geoid_m).shift_to(world.datum.above)
    grid = grid.model_copy(update={"datum_shift_m": shift or 0.0})
    point = _reference_point(grid, world)
    if grid.tie is False:
        return grid, None
    if not point.on_ground:
        return grid, _untied_doubt(grid, world, point, converted=shift is not None and grid.datum is not None)
    gap = _gap(grid, world, point)
    disagreement = f"{point.name} is {abs(gap):,.1f} m {'above' if gap > 0 else 'below'} the grid's ground"
    if grid.tie or (abs(gap) > _STANDING_M and (grid.datum == "sea_level" or shift is None)):
        if not grid.tie and abs(gap) > (_EARTH_GAP_M if world.planet.name == "earth" else _OTHER_GAP_M):
            raise Misplaced(
                f"{disagreement}, which is more than a datum explains. "
                f"{_likely_cause(grid, world, point, gap)}, or set tie = true to move the grid there"
            )
        return grid.model_copy(update={"tie_shift_m": round(gap, 3)}), None
    if abs(gap) > _tolerance(grid, world, point):
        return grid, f"{disagreement}. Check its datum; set tie = true to move it there, or false to keep it"
    return grid, None


def _is_above_sea_level(grid: Grid, world: World) -> bool:
    """Most grids are. In a scenario that knows only the ellipsoid, it takes a disagreement to show it."""
    if world.datum != Datum():
        return True
    point = next(
        (each for each in known_points(world) if each.on_ground and _covers(grid, world, each)), None
    )
    return point is not None and abs(_gap(grid, world, point)) > _tolerance(grid, world, point)


def _reference_point(grid: Grid, world: World) -> Point:
    """The grid must cover the pad or the surveyed site. With neither, the flight must be able to reach it."""
    points = known_points(world)
    if covered := [each for each in points if each.on_ground and _covers(grid, world, each)]:
        return covered[0]
    point = points[0]
    place = _place(grid, world, point)
    ends = [frames.local_axes(*np.radians(each))[2] for each in (place, grid.nearest(*place))]
    distance_m = world.ground_radius_m * float(np.arccos(np.clip(ends[0] @ ends[1], -1, 1)))
    speed = float(np.linalg.norm(start_state(world.entry, world.planet).velocity))
    reach_m = max(_APPROACH_S * speed, world.terrain.reach_m)
    if point.on_ground or (distance_m > reach_m and not grid.covers(*place)):
        raise Misplaced(
            f"it covers {grid.extent}, but {point.name} is at {place_in_words(*place)}, "
            f"{distance_m / 1e3:,.1f} km away"
        )
    return point


def _untied_doubt(grid: Grid, world: World, start: Point, *, converted: bool) -> str | None:
    """For a flight that starts in the air, with no place where the ground's height is known."""
    survey = "site.lat_deg and site.lon_deg" if world.site else "[site], with radius_m, lat_deg and lon_deg"
    if grid.tie:
        raise Misplaced(f"tie needs a start at rest, or {survey}")
    if isinstance(world.entry, LevelEntry) and _covers(grid, world, start):
        depth = -_gap(grid, world, start)
        if depth > _tolerance(grid, world, start) + 3 * world.entry.sigma_height_m:
            return f"the start is {depth:,.0f} m below the grid's ground. Check its unit and datum"
    if converted or (world.site and _middle_is_at_site_radius(grid, world)):
        return None
    if grid.datum == "sea_level" and world.planet.name != "earth":
        raise Misplaced(
            f"its datum is the areoid, which lies up to 2 km from the ellipsoid. Give {survey} to tie it to "
            "the site's radius, or set its datum if it has another"
        )
    stated = f"its datum is {grid.datum}" if grid.datum else "nothing says what it is above"
    advice = (
        "Set its datum" if grid.datum is None else "Set entry.height_above and entry.geoid_m, or its offset_m"
    )
    return (
        f"{stated}, and the flight's heights are {world.datum.words}, so altitudes may be off by the "
        f"difference. {advice}, or give {survey} to tie it to the ground there"
    )


def _middle_is_at_site_radius(grid: Grid, world: World) -> bool:
    """A grid is usually cut out around its site."""
    lat, lon = np.add((grid.south_deg, grid.west_deg), np.divide(grid.span_deg, 2))
    gap = world.ground_radius_m - _ground_radius(grid, world, lat, lon)
    return abs(gap) <= _tolerance(grid, world, None)


def _likely_cause(grid: Grid, world: World, point: Point, gap: float) -> str:
    if abs(gap + (1 - _FOOT_M) * grid.height_at(*_place(grid, world, point))) < _EARTH_GAP_M:
        return 'If its heights are in feet, set unit = "ft"'
    return f"Check its unit and datum, and the height of {point.name}"


def _place(grid: Grid, world: World, point: Point) -> tuple[float, float]:
    return point.place(world.planet, grid.is_geodetic(world.planet))


def _covers(grid: Grid, world: World, point: Point) -> bool:
    return grid.covers(*_place(grid, world, point))


def _ground_radius(grid: Grid, world: World, lat_deg: float, lon_deg: float) -> float:
    zero = grid.datum_radius(world.planet, world.ground_radius_m, np.radians([lat_deg]))[0]
    return float(zero) + grid.height_at(lat_deg, lon_deg) + grid.datum_shift_m


def _gap(grid: Grid, world: World, point: Point) -> float:
    """The point's height above the grid's ground."""
    return float(np.linalg.norm(point.position)) - _ground_radius(grid, world, *_place(grid, world, point))


def _tolerance(grid: Grid, world: World, point: Point | None) -> float:
    """A pad's height is the flight's zero of altitude. A site may be off by the relief within a cell."""
    if point and point.is_pad:
        return _STANDING_M
    cell_m = world.ground_radius_m * np.radians(grid.lat_step_deg)
    variance = world.terrain.roughness**2 * cell_m / 4 + (world.site.sigma_radius_m**2 if world.site else 0.0)
    return _STANDING_M + 3 * float(np.sqrt(variance))
