"""The `[reference]` table: which file holds someone else's answer, in which columns and units."""

from typing import Literal

from pydantic import Field, model_validator

from nav.settings.schema import Table
from sensors.source import Attitude, Latitude, Quantity, RowMatches, Time

# The fewest and the most columns of each quantity.
COLUMN_COUNTS = {
    **dict.fromkeys(("latitude", "longitude", "height", "radius"), (1, 1)),
    **dict.fromkeys(("speed", "ground_speed", "track", "climb", "roll", "pitch", "heading"), (1, 1)),
    "velocity": (2, 3),
    "quaternion": (4, 4),
}
_TOGETHER = (("latitude", "longitude"), ("ground_speed", "track"))
_ALTERNATIVES = (
    ("height", "radius"),
    ("velocity", "ground_speed"),
    ("velocity", "speed"),
    ("ground_speed", "speed"),
    *(("quaternion", angle) for angle in ("roll", "pitch", "heading")),
)


class Height(Quantity):
    # Left out: as the scenario's heights. "unknown": shifted to agree with the estimate at the start.
    above: Literal["ellipsoid", "sea_level", "start", "ground", "unknown"] | None = None


class Reference(Table):
    """It has the keys of `[sensors.table]`. With no quantity, its columns are named as in estimates.csv."""

    name: str | None = Field(None, min_length=1, max_length=100)  # for charts; left out, the file's
    file: str = Field(min_length=1)
    continued_in: tuple[str, ...] = Field((), max_length=200)
    topic: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time: Time = Field(default_factory=Time)

    latitude: Latitude | None = None
    longitude: Quantity | None = None
    height: Height | None = None
    radius: Quantity | None = None
    velocity: Quantity | None = None  # north, east and perhaps down
    speed: Quantity | None = None
    ground_speed: Quantity | None = None
    track: Quantity | None = None
    climb: Quantity | None = None
    quaternion: Attitude | None = None  # from body axes to local ones
    roll: Quantity | None = None
    pitch: Quantity | None = None
    heading: Quantity | None = None

    lines: tuple[int, int] | None = None
    keep_rows: RowMatches = ()
    drop_rows: RowMatches = ()
    skip_bad_rows: bool = False

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {key: quantity for key in COLUMN_COUNTS if (quantity := getattr(self, key))}

    @model_validator(mode="after")
    def _is_consistent(self) -> "Reference":
        given = self.quantities
        for key, quantity in given.items():
            fewest, most = COLUMN_COUNTS[key]
            if not fewest <= len(quantity.columns) <= most:
                count = most if fewest == most else f"{fewest} or {most}"
                raise ValueError(f"{key} needs {count} column(s), not {len(quantity.columns)}")
        for first, second in _TOGETHER:
            if (first in given) != (second in given):
                raise ValueError(f"give both {first} and {second}, or neither")
        for first, second in _ALTERNATIVES:
            if first in given and second in given:
                raise ValueError(f"give {first} or {second}, not both")
        if self.climb and self.velocity and len(self.velocity.columns) > 2:
            raise ValueError("give climb or a third column of velocity, not both")
        if self.quaternion and self.quaternion.j2000_epoch_tdb:
            raise ValueError("its quaternion must refer to local axes, so it takes no j2000_epoch_tdb")
        return self
