"""What heights on a map are above, and how to convert them."""

from typing import Literal, NamedTuple

Surface = Literal["ellipsoid", "sea_level"]
HeightAbove = Literal["ellipsoid", "sea_level", "unknown"]  # "unknown" is one of the other two

MAX_GEOID_M = 120.0  # EGM96 lies from 107 m below the WGS 84 ellipsoid to 86 m above it
SIGMA_GEOID_M = 31.0  # its root mean square over the globe
_WORDS = {
    "ellipsoid": "above the ellipsoid",
    "sea_level": "above sea level",
    "unknown": "above sea level or the ellipsoid",
}


class Datum(NamedTuple):
    above: HeightAbove = "ellipsoid"
    geoid_m: float | None = None  # sea level's height above the ellipsoid

    @property
    def words(self) -> str:
        return _WORDS[self.above]

    def shift_to(self, surface: HeightAbove) -> float | None:
        """What to add to these heights to put them above that surface. None if that is not known."""
        if surface == self.above:
            return 0.0
        if self.geoid_m is None or "unknown" in (surface, self.above):
            return None
        return self.geoid_m if surface == "ellipsoid" else -self.geoid_m
