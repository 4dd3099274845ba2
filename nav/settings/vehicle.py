"""The vehicle, and the flight segments in which its mass, shape and balance change."""

from itertools import pairwise

from pydantic import Field, model_validator

from nav.settings.aerodynamics import AeroGrid, AeroTable
from nav.settings.schema import NonNegative, Positive, Table, Vector3

MAX_SEGMENTS = 16


class Segment(Table):
    """From `start_s` on. What a segment leaves out stays as it was."""

    name: str
    start_s: float
    mass_kg: Positive | None = None
    area_m2: Positive | None = None
    center_of_mass_m: Vector3 | None = None
    drag_coefficient: Positive | None = None  # replaces the aerodynamic table
    parachute_area_m2: NonNegative | None = None  # 0 releases the parachute
    parachute_drag_coefficient: Positive | None = None
    inflation_s: NonNegative = 0.0
    powered: bool = False


class Configuration(Table):
    """The vehicle during one segment, with nothing left out."""

    name: str
    start_s: float
    mass_kg: float
    area_m2: float
    center_of_mass_m: Vector3
    drag_coefficient: float | None = None
    parachute_area_m2: float = 0.0
    parachute_drag_coefficient: float = 0.41
    inflation_s: float = 0.0
    powered: bool = False


class Vehicle(Table):
    mass_kg: Positive = 1.0
    area_m2: Positive = 1.0
    center_of_mass_m: Vector3 = (0.0, 0.0, 0.0)
    aerodynamics: AeroTable | None = None
    base_drag: bool = True
    phase: str = "entry"  # what the time before the first segment is called
    segments: list[Segment] = Field(default_factory=list, max_length=MAX_SEGMENTS - 1)

    @model_validator(mode="after")
    def _is_complete(self) -> "Vehicle":
        for earlier, later in pairwise(self.segments):
            if later.start_s <= earlier.start_s:
                raise ValueError(f"segment {later.name!r} must start after {earlier.name!r}")
        if self.aerodynamics and not {"mass_kg", "area_m2"} <= self.model_fields_set:
            raise ValueError("an aerodynamic table needs mass_kg and area_m2")
        return self

    def aero_grid(self) -> AeroGrid | None:
        return self.aerodynamics.grid(base_drag=self.base_drag) if self.aerodynamics else None

    def configurations(self) -> list[Configuration]:
        """The configuration before the first segment, then one for each segment."""
        first = self.model_dump(include={"mass_kg", "area_m2", "center_of_mass_m"})
        result = [Configuration(name=self.phase, start_s=-1e18, **first)]
        for segment in self.segments:
            result.append(result[-1].model_copy(update=segment.model_dump(exclude_none=True)))
        return result

    def configuration_at(self, time_s: float) -> Configuration:
        return next(each for each in reversed(self.configurations()) if each.start_s <= time_s)
