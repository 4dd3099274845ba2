"""The `[truth.path]` table: which file holds the path, in which columns and units."""

from pydantic import Field, model_validator

from nav.settings.schema import NonNegative, Table
from sensors.source import Attitude, Quantity, Time


class PathSource(Table):
    file: str = Field(min_length=1)
    time: Time
    position: Quantity  # of the centre of mass, in planet-fixed axes
    velocity: Quantity  # relative to the planet, in the same axes
    quaternion: Attitude  # rotates body axes to planet-fixed axes
    # Rows closer than this are passed over. Between close rows, a position's rounding reads as acceleration.
    step_s: NonNegative = 0.25

    @model_validator(mode="after")
    def _is_complete(self) -> "PathSource":
        for key, count in (("position", 3), ("velocity", 3), ("quaternion", 4)):
            given = getattr(self, key).model_dump(exclude_defaults=True)
            if len(given["columns"]) != count:
                raise ValueError(f"{key} needs {count} columns")
            if unused := given.keys() - {"columns", "unit", "scale", "order", "inverse"}:
                raise ValueError(f"a path's {key} takes no {', '.join(sorted(unused))}")
        return self
