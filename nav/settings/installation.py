"""A sensor as installed: what it measures, with which instrument, where and which way round."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from nav import frames
from nav.arrays import Array
from nav.settings.instrument import Instrument
from nav.settings.schema import Direction, NonNegative, Table, Vector3
from nav.settings.tuning import Model

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]

MOTION_KINDS = ("accel", "imu", "increments", "attitude")


class Installation(Table):
    name: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$")]
    kind: str
    instrument: Instrument
    # What the filter believes of the instrument, where that differs from what the emulator does.
    assume: Instrument | None = None
    # Body x, y and z in the sensor's axes: three axis names, or the rows of rot_body_from_sensor.
    mounting: tuple[Axis, Axis, Axis] | tuple[Vector3, Vector3, Vector3] = ("x", "y", "z")
    position_m: Vector3 | None = None  # in body axes; left out, the sensor is at the centre of mass
    # Of an IMU's lever arm, which strapdown then estimates; or of an antenna's.
    sigma_position_m: NonNegative = 0.0
    beam_body: Direction | None = None  # a radar's beam; left out, it measures straight down
    beams_body: Annotated[tuple[Direction, ...], Field(min_length=1, max_length=4)] | None = None
    attitude_frame: Literal["inertial", "local"] = "inertial"  # local is north, east and down
    delay_s: float = Field(0.0, ge=0, le=10)  # from the instant that an aiding sensor measures to its stamp
    sigma_delay_s: float = Field(0.0, ge=0, le=10)  # above 0, a receiver's error of delay is estimated
    derived: bool = False  # another filter made these values
    line_of_sight_inertial: Direction | None = None  # towards a Doppler receiver
    measurement: str | None = None  # the plug-in that reads a custom sensor
    models: list[Model] | None = None  # the models that use it; left out, all that can
    gate_sigmas: float = Field(5.0, ge=1, le=1e6)
    confirm_s: NonNegative | None = None  # a first lock waits this long; left out, as its kind has it
    recover_s: NonNegative = 3.0  # rejected for this long with no redundant aiding, it resets the filter

    @model_validator(mode="after")
    def _is_a_rotation(self) -> "Installation":
        given = self._mounting_rows()
        if np.abs(given @ given.T - np.eye(3)).max() > 1e-3 or np.linalg.det(given) < 0:
            raise ValueError(
                "the mounting is not a rotation: its axes must be perpendicular and right-handed"
            )
        if self.delay_s and self.kind in MOTION_KINDS:
            raise ValueError(
                "delay_s is for aiding sensors: the motion sensors' stamps are the filter's clock"
            )
        if self.sigma_delay_s and self.kind not in ("position", "velocity"):
            raise ValueError('sigma_delay_s is for a receiver: a sensor of kind "position" or "velocity"')
        if self.beams_body and self.kind != "beams":
            raise ValueError('beams_body is for a sensor of kind "beams". A radar takes one, as beam_body')
        return self

    @property
    def believed(self) -> Instrument:
        return self.assume or self.instrument

    @property
    def rot_body_from_sensor(self) -> Array:
        return frames.quaternion_matrix(frames.matrix_quaternion(self._mounting_rows()))

    def _mounting_rows(self) -> Array:
        return np.array([_axis(row) if isinstance(row, str) else row for row in self.mounting], dtype=float)

    def serves(self, model: Model) -> bool:
        """Whether the model reads this sensor. Only strapdown knows its attitude, and it needs three axes."""
        if self.models is not None and model not in self.models:
            return False
        if model == "strapdown":
            return self.kind != "accel"
        return not (self.beam_body or self.beams_body or self.believed.ports_deg)


def _axis(name: str) -> Array:
    return np.eye(3)["xyz".index(name[-1])] * (-1 if name.startswith("-") else 1)
