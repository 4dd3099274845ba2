"""All of a filter's settings but its sensors: the planet, the ground, the air, the vehicle and its start."""

from typing import Any

import numpy as np
from pydantic import Field, model_validator

from nav.settings.datum import Datum
from nav.settings.entry import Entry, MapEntry, start_state
from nav.settings.planets import ATMOSPHERES, Atmosphere, Planet
from nav.settings.schema import NonNegative, Positive, Table
from nav.settings.terrain import Terrain
from nav.settings.tuning import FilterSettings
from nav.settings.vehicle import Vehicle


class Site(Table):
    """A sphere through the landing site. The terrain counts from it."""

    radius_m: Positive
    sigma_radius_m: NonNegative = 0.0
    # A surveyed position. It places a grid and the smoother's landing fix. The filter is not steered by it.
    lat_deg: float | None = Field(None, ge=-90, le=90)
    lon_deg: float | None = Field(None, ge=-180, le=360)
    sigma_horizontal_m: Positive = 10.0


class World(Table):
    planet: Planet
    site: Site | None = None  # a flight that starts at a place on a map needs none
    terrain: Terrain = Field(default_factory=Terrain)
    entry: Entry
    atmosphere: Atmosphere
    vehicle: Vehicle = Field(default_factory=Vehicle)
    filter: FilterSettings = Field(default_factory=FilterSettings)

    @model_validator(mode="before")
    @classmethod
    def _fill_atmosphere(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("atmosphere", {}), dict):
            return given
        planet = given.get("planet")
        name = planet.get("name") if isinstance(planet, dict) else getattr(planet, "name", planet)
        defaults = ATMOSPHERES.get(str(name).lower(), ATMOSPHERES["mars"])
        return {**given, "atmosphere": {**defaults, **given.get("atmosphere", {})}}

    @property
    def datum(self) -> Datum:
        """Of its heights on a map. The filter uses them as given, so results are above the same surface."""
        entry = self.entry
        return Datum(entry.height_above, entry.geoid_m) if isinstance(entry, MapEntry) else Datum()

    @property
    def ground_radius_m(self) -> float:
        if self.site:
            return self.site.radius_m
        return float(np.linalg.norm(start_state(self.entry, self.planet).position))
