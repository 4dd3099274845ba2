"""A sensor: an installation of a kind that the filter knows."""

from pydantic import field_validator, model_validator

from nav.settings.installation import MOTION_KINDS, Axis, Installation
from nav.settings.tuning import Model
from nav.sources import SOURCES

__all__ = ["KINDS", "MOTION_KINDS", "WIDTHS", "Axis", "Model", "Sensor"]

# For each kind, how many values a sample has and how many of them it must have.
WIDTHS = {"accel": (1, 1), "imu": (6, 6), "increments": (7, 7), "attitude": (7, 7)} | {
    kind: (len(each.values), len(each.values) if each.required is None else each.required)
    for kind, each in SOURCES.items()
    if each.values and not each.sensor_for
}
KINDS = tuple(WIDTHS)


class Sensor(Installation):
    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"Input should be {', '.join(map(repr, KINDS))}, not {kind!r}")
        return kind

    @model_validator(mode="after")
    def _is_complete(self) -> "Sensor":
        if self.kind in SOURCES:
            SOURCES[self.kind].check(self)
        return self
