"""The `[terrain]` table: how far the ground departs from the site's sphere."""

from typing import Literal

from pydantic import Field, model_validator

from nav.settings.schema import NonNegative, Positive, Table

MAX_GRID_POINTS = 1_000_000  # a recording holds its grid, and so does the scenario that the bus carries


class Grid(Table):
    """Elevations at evenly spaced latitudes and longitudes, read bilinearly. The edges extend outwards."""

    south_deg: float = Field(ge=-90, le=90)  # of the first row
    west_deg: float = Field(ge=-180, le=360)  # of the first column
    lat_step_deg: Positive
    lon_step_deg: Positive
    heights_m: list[list[float]]  # rows from south to north
    # "ellipsoid": above it, at geodetic latitudes. "site": above the site's sphere, at planetocentric ones.
    datum: Literal["ellipsoid", "site"] = "ellipsoid"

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
