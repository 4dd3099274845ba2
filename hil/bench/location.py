"""Where on Earth a bench stands, which sets the gravity and the rotation that a resting device feels."""

import numpy as np
from pydantic import Field

from nav.arrays import Array
from nav.settings.entry import RestEntry, start_state
from nav.settings.planets import Planet
from nav.settings.schema import Table

EARTH = Planet.model_validate("earth")
ASSUMED_LAT_DEG = 45.0


class Place(Table):
    lat_deg: float | None = Field(None, ge=-90, le=90)  # geodetic; left out, 45° is assumed
    lon_deg: float = Field(0.0, ge=-180, le=360)
    height_m: float = Field(0.0, ge=-2e4, le=1e5)

    def entry(self) -> RestEntry:
        lat = ASSUMED_LAT_DEG if self.lat_deg is None else self.lat_deg
        return RestEntry(frame="rest", geodetic_lat_deg=lat, lon_deg=self.lon_deg, height_m=self.height_m)

    def felt(self) -> tuple[Array, Array]:
        """Specific force and angular rate in a level device with x north and z down."""
        start = start_state(self.entry(), EARTH)
        return -EARTH.gravity(
            start.position
        ) @ start.rot_fixed_from_body, EARTH.spin @ start.rot_fixed_from_body

    @property
    def gravity_mps2(self) -> float:
        return float(np.linalg.norm(self.felt()[0]))

    @property
    def sigma_gravity_mps2(self) -> float:
        """Gravity grows by 0.052 m/s² from equator to pole. Local anomalies are taken as 0.0005 m/s²."""
        return 0.018 if self.lat_deg is None else 5e-4
