"""The places that a scenario knows before it flies: its start, and a surveyed site."""

from typing import NamedTuple

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.settings.entry import RestEntry, start_state
from nav.settings.planets import Planet
from nav.settings.world import World


class Point(NamedTuple):
    name: str  # for messages
    position: Array  # in fixed axes
    on_ground: bool
    is_pad: bool = False

    def place(self, planet: Planet, geodetic: bool = True) -> tuple[float, float]:
        """Latitude and longitude in degrees."""
        lat, lon, _ = frames.fixed_to_geodetic(planet, self.position)
        if not geodetic:
            lat = np.arcsin(self.position[2] / np.linalg.norm(self.position))
        return float(np.degrees(lat)), float(np.degrees(lon))


def start_point(world: World) -> Point:
    position = start_state(world.entry, world.planet).position
    at_rest = isinstance(world.entry, RestEntry)
    return Point("the start", position, on_ground=at_rest, is_pad=at_rest)


def surveyed_site(world: World) -> Point | None:
    site = world.site
    if site is None or site.lat_deg is None or site.lon_deg is None:
        return None
    up = frames.local_axes(*np.radians([site.lat_deg, site.lon_deg]))[2]
    return Point("the site", site.radius_m * up, on_ground=True)


def known_points(world: World) -> list[Point]:
    """The one that best shows where the ground is comes first: a pad, then a site, then a start in flight."""
    points = filter(None, (start_point(world), surveyed_site(world)))
    return sorted(points, key=lambda point: not point.on_ground)
