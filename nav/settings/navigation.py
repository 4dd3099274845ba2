"""Everything that the filter is told before the first sample."""

import numpy as np
from pydantic import Field, model_validator

from nav.settings.entry import MapEntry, RestEntry, start_state
from nav.settings.sensor import MOTION_KINDS, Model, Sensor
from nav.settings.world import World
from nav.sizes import MAX_SENSORS
from nav.sources import SOURCES
from nav.sources.airflow import Airflow


class Settings(World):
    sensors: tuple[Sensor, ...] = Field(min_length=1, max_length=MAX_SENSORS)
    airflow: Airflow | None = None
    placeholders: tuple[str, ...] = ()  # keys whose values are made up: while there are any, trust is failed
    doubts: tuple[str, ...] = ()  # what the scenario's author could not settle: trust is at best doubtful

    @model_validator(mode="after")
    def _can_fly(self) -> "Settings":
        names = [sensor.name for sensor in self.sensors]
        if len(set(names)) < len(names):
            raise ValueError(f"sensors must have different names, not {names}")
        if self.site is None and not isinstance(self.entry, MapEntry):
            raise ValueError("[site] is missing: give the ground's radius_m")
        radius = float(np.linalg.norm(start_state(self.entry, self.planet).position))
        if min(radius, self.ground_radius_m) < 0.9 * self.planet.polar_radius_m:
            raise ValueError(
                "the entry or the site is deep inside the planet: radii are in metres from its centre"
            )
        if problem := self.why_not(self.filter.model):
            raise ValueError(f"the {self.filter.model} model {problem}")
        for sensor in self.sensors:
            if sensor.kind in SOURCES:
                SOURCES[sensor.kind].check_noise(sensor)
        return self

    def why_not(self, model: Model) -> str | None:
        """Why a model cannot fly this scenario, or None if it can."""
        coasts = model == "strapdown" and self.filter.maneuver_noise > 0
        if not (coasts or any(each.kind in MOTION_KINDS and each.serves(model) for each in self.sensors)):
            needed = "gyros or a recorded attitude" if model == "strapdown" else "an accelerometer"
            return f"needs {needed}, and no sensor here gives it that"
        if model != "strapdown" and isinstance(self.entry, RestEntry):
            return "cannot start at rest: it has no airflow to give the force a direction"
        if model == "aero" and self.vehicle.aerodynamics is None:
            return "needs [vehicle] with mass_kg, area_m2 and aerodynamics"
        return None
