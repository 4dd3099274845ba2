"""The `[terrain]` table: how far the ground departs from the site's sphere."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from nav import frames
from nav.arrays import Array
from nav.settings.planets import Planet
from nav.settings.schema import NonNegative, Positive, Table

MAX_GRID_POINTS = 1_000_000  # a recording holds its grid, and so does the scenario that the bus carries

# "sea_level" is the geoid, which on Mars is the areoid. "site" is the site's sphere.
GridDatum = Literal["ellipsoid", "sea_level", "site"]


def place_in_words(lat_deg: float, lon_deg: float) -> str:
    east = (lon_deg + 180) % 360 - 180
    return f"{abs(lat_deg):.7g}° {'S' if lat_deg < 0 else 'N'}, {abs(east):.7g}° {'W' if east < 0 else 'E'}"


class Grid(Table):
    """Elevations at evenly spaced latitudes and longitudes, read bilinearly. The edges extend outwards."""

    south_deg: float = Field(ge=-90, le=90)  # of the first row
    west_deg: float = Field(ge=-180, le=360)  # of the first column
    lat_step_deg: Positive
    lon_step_deg: Positive
    heights_m: list[list[float]]  # rows from south to north
    datum: GridDatum | None = None  # what its heights are above; None is taken as the ellipsoid
    tie: bool | None = None  # true: always move it to meet the pad or the site. false: neither move nor check
    # Added to its heights, and worked out when a scenario is loaded: for the datum, and to meet the site.
    datum_shift_m: float = Field(0.0, ge=-1e5, le=1e5)
    tie_shift_m: float = Field(0.0, ge=-1e5, le=1e5)

    @model_validator(mode="after")
    def _is_rectangular(self) -> "Grid":
        widths = {len(row) for row in self.heights_m}
        if len(self.heights_m) < 2 or len(widths) != 1 or min(widths) < 2:
            raise ValueError("heights_m needs at least two rows, all of one length of at least two")
        if len(self.heights_m) * min(widths) > MAX_GRID_POINTS:
            raise ValueError(f"a grid may have {MAX_GRID_POINTS:,} points: crop it, or thin it")
        if self.south_deg + (len(self.heights_m) - 1) * self.lat_step_deg > 90 + 1e-9:
            raise ValueError("its rows run past the pole: latitudes and steps are in degrees")
        return self

    @property
    def span_deg(self) -> tuple[float, float]:
        """From its first row to its last, and from its first column to its last."""
        rows, columns = len(self.heights_m), len(self.heights_m[0])
        return (rows - 1) * self.lat_step_deg, (columns - 1) * self.lon_step_deg

    @property
    def extent(self) -> str:
        north, east = np.add((self.south_deg, self.west_deg), self.span_deg)
        return f"{place_in_words(self.south_deg, self.west_deg)} to {place_in_words(north, east)}"

    def is_geodetic(self, planet: Planet) -> bool:
        """Otherwise its latitudes are planetocentric, as those of Mars's maps are."""
        return self.datum != "site" and (self.datum != "sea_level" or planet.name == "earth")

    def nearest(self, lat_deg: float, lon_deg: float) -> tuple[float, float]:
        """The place itself if it lies among the points, or else the nearest on an edge."""
        height, width = self.span_deg
        east = (lon_deg - self.west_deg - width / 2 + 180) % 360 - 180 + width / 2
        return min(max(lat_deg, self.south_deg), self.south_deg + height), self.west_deg + min(
            max(east, 0), width
        )

    def covers(self, lat_deg: float, lon_deg: float) -> bool:
        """Each point stands for the cell around it."""
        lat, lon = self.nearest(lat_deg, lon_deg)
        beyond = (lat - lat_deg) / self.lat_step_deg, ((lon - lon_deg + 180) % 360 - 180) / self.lon_step_deg
        return max(map(abs, beyond)) <= 0.5 + 1e-6

    def height_at(self, lat_deg: float, lon_deg: float) -> float:
        """Of `heights_m`, without the shifts."""
        lat, lon = self.nearest(lat_deg, lon_deg)
        row, column = (lat - self.south_deg) / self.lat_step_deg, (lon - self.west_deg) / self.lon_step_deg
        pair = [np.interp(column, range(len(each)), each) for each in self.heights_m[int(row) :][:2]]
        return float(np.interp(row % 1, range(len(pair)), pair))

    def datum_radius(self, planet: Planet, site_radius_m: float, lat: Array) -> Array:
        """From the planet's centre to its zero of height, before the shifts, at its own kind of latitude."""
        if self.datum == "site":
            return np.full_like(lat, site_radius_m)
        if self.is_geodetic(planet):
            return np.linalg.norm(frames.geodetic_to_fixed(planet, lat, 0.0, 0.0), axis=-1)
        return 1 / np.hypot(np.cos(lat) / planet.equatorial_radius_m, np.sin(lat) / planet.polar_radius_m)

    def shifted_heights(self) -> Array:
        return np.array(self.heights_m, dtype=float) + (self.datum_shift_m + self.tie_shift_m)

    def above_sphere(self, planet: Planet, site_radius_m: float) -> Array:
        lat = np.radians(self.south_deg) + np.radians(self.lat_step_deg) * np.arange(len(self.heights_m))
        return self.shifted_heights() + (
            self.datum_radius(planet, site_radius_m, lat)[:, None] - site_radius_m
        )


class Terrain(Table):
    """The ground that no grid describes. The defaults cover hills, woods and buildings."""

    roughness: NonNegative = 0.6  # m/√m: heights d apart differ with a variance of roughness² d
    slope_sigma: float = Field(0.02, ge=0, le=1)  # of the lasting slope, north and east
    slope_length_m: Positive = 1000.0  # the distance over which that slope changes
    step_m: NonNegative = 50.0  # the tallest cliff or building: a larger step in range is the sensor's fault
    reach_m: NonNegative = 10e3  # how far from the site the first range may be taken
    grid: Grid | None = None

    @property
    def reach_variance(self) -> float:
        """Of the ground's height `reach_m` from the site."""
        return (self.roughness**2 + 2 * self.slope_sigma**2 * self.slope_length_m) * self.reach_m
