"""Each sensor's samples as the standard message for its kind, in the sensor's own frame (REP 145)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from nav import frames
from nav.arrays import Array
from nav.settings.instrument import Channel
from nav.settings.planets import ATMOSPHERES, GAS_CONSTANT, STANDARD_GRAVITY
from replay.recording.export.ros.cdr import Values
from replay.recording.export.ros.topics import (
    BASE,
    IDENTITY,
    MAP,
    ROT_BASE_FROM_BODY,
    UNKNOWN_VARIANCE,
    Topic,
    World,
    diagonal,
)
from replay.scenario.schema import SensorEntry

_ABSENT = np.diag([-1.0, 0.0, 0.0])  # the covariance of a quantity that an Imu does not give
_ROT_ENU_FROM_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_INFRARED, _GPS, _DIAGONAL_KNOWN = 1, 1, 2

Message = Callable[[Array, Array], Values]  # from times, and a row of values for each


@dataclass
class SensorTopics:
    """`topics`, the `mountings` of their frames, and what is `left_out` for want of a standard message."""

    world: World
    sensor: SensorEntry
    name: str  # as ROS allows
    rows: Array  # time, release, then the values
    center_of_mass: Array
    on_map: bool
    topics: list[Topic] = field(default_factory=list)
    mountings: list[Values] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._frame, self._instrument = f"{self.name}_link", self.sensor.believed
        kinds: dict[str, Callable[[], None]] = {
            "accel": self._accel,
            "imu": self._imu,
            "increments": self._increments,
            "attitude": self._attitude,
            "radar": self._ranges,
            "beams": self._ranges,
            "baro": self._baro,
            "velocity": self._velocity,
        }
        if self.world.planet.name == "earth":
            kinds["height"] = self._height
        if self.on_map:
            kinds["position"] = self._position
        if self.sensor.kind in kinds:
            kinds[self.sensor.kind]()
        else:
            self.left_out.append(f"{self.sensor.name} ({self.sensor.kind})")

    def _publish(self, suffix: str, type: str, columns: slice, message: Message, needed: int = 8) -> None:
        """Of the samples whose first `needed` columns are all there."""
        values = self.rows[:, 2:][:, columns]
        kept = np.isfinite(values[:, :needed]).all(axis=1)
        time, values = self.rows[kept, 0] - self.sensor.delay_s, values[kept]
        topic = f"/{self.name}/{suffix}"
        self.topics.append(
            Topic(topic, type, self.rows[kept, 1], lambda rows: message(time[rows], values[rows]))
        )

    def _mount(self, frame: str, rot_body_from_frame: Rotation) -> None:
        lever = (
            np.zeros(3) if self.sensor.position_m is None else self.sensor.position_m - self.center_of_mass
        )
        shift, turn = ROT_BASE_FROM_BODY.apply(lever), ROT_BASE_FROM_BODY * rot_body_from_frame
        self.mountings.append(self.world.transform(self.world.start_s, BASE, frame, shift, turn))

    def _inertial(self, time: Array, force: Array, rate: Array | None = None) -> dict[str, Any]:
        return {
            **self.world.header(time, self._frame),
            "orientation": IDENTITY,
            "orientation_covariance": _ABSENT,
            "angular_velocity": 0 if rate is None else rate,
            "angular_velocity_covariance": _ABSENT if rate is None else _white(self._instrument.gyro),
            "linear_acceleration": force,
            "linear_acceleration_covariance": _white(self._instrument.accel),
        }

    def _publish_inertial(self, suffix: str, width: int, message: Message) -> None:
        self._mount(self._frame, Rotation.from_matrix(self.sensor.rot_body_from_sensor))
        self._publish(suffix, "sensor_msgs/Imu", slice(width), message)

    def _accel(self) -> None:
        covariance = diagonal(self._instrument.accel.noise**2, UNKNOWN_VARIANCE, UNKNOWN_VARIANCE)

        def message(time: Array, drag: Array) -> Values:
            return self._inertial(time, drag * [-1, 0, 0]) | {"linear_acceleration_covariance": covariance}

        self._mount(self._frame, Rotation.identity())
        self._publish("data_raw", "sensor_msgs/Imu", slice(1), message)

    def _imu(self) -> None:
        has_gyros = not (self.sensor.table and self.sensor.table.no_gyros)  # its zeros were never measured

        def message(time: Array, rows: Array) -> Values:
            return self._inertial(time, rows[:, :3], rows[:, 3:] if has_gyros else None)

        self._publish_inertial("data_raw", 6, message)

    def _increments(self) -> None:
        def message(time: Array, rows: Array) -> Values:
            """The means over each interval, stamped at its middle."""
            span = np.clip(rows[:, 6:], 1e-9, 1e3)
            return self._inertial(time - span[:, 0] / 2, rows[:, :3] / span, rows[:, 3:6] / span)

        self._publish_inertial("data_raw", 7, message)

    def _attitude(self) -> None:
        variance = np.radians(self._instrument.attitude_sigma_deg) ** 2

        def message(time: Array, rows: Array) -> Values:
            whole = np.linalg.norm(rows[:, 3:], axis=1, keepdims=True) > 0.5
            recorded = Rotation.from_quat(np.where(whole, rows[:, [4, 5, 6, 3]], IDENTITY))
            if self.sensor.attitude_frame == "local":
                to_enu = _ROT_ENU_FROM_NED
            else:
                spun = Rotation.from_rotvec(-np.outer(time, self.world.planet.spin))
                to_enu = self.world.rot_map_from_fixed * spun
            covariance = np.where(whole[..., None], variance * np.eye(3), _ABSENT)
            oriented = {"orientation": (to_enu * recorded).as_quat(), "orientation_covariance": covariance}
            return self._inertial(time, rows[:, :3]) | oriented

        self._publish_inertial("data", 7, message)

    def _ranges(self) -> None:
        beams = self.sensor.beams_body if self.sensor.kind == "beams" else [self.sensor.beam_body]
        for index, beam in enumerate(beams or ()):
            number = index + 1 if self.sensor.kind == "beams" else ""
            frame = f"{self._frame}{number}"
            if beam is not None:  # a Range lies along its frame's x axis
                self._mount(frame, Rotation.align_vectors([beam], [[1.0, 0.0, 0.0]])[0])
            columns = slice(2 * index, 2 * index + 1)
            self._publish(f"range{number}", "sensor_msgs/Range", columns, self._range_in(frame))
        if np.isfinite(self.rows[:, 3::2]).any():
            self.left_out.append(f"the range rates of {self.sensor.name}")

    def _range_in(self, frame: str) -> Message:
        channel = self._instrument.range
        limits = {
            "radiation_type": _INFRARED,
            "min_range": max(channel.minimum, 0),
            "max_range": channel.maximum,
        }
        return lambda time, distance: {
            **self.world.header(time, frame),
            **limits,
            "range": distance,
            "variance": channel.noise**2 + (channel.noise_fraction * distance) ** 2,
        }

    def _baro(self) -> None:
        self._publish_pressure(lambda pressure: pressure, self._instrument.pressure.noise**2)

    def _height(self) -> None:
        self._publish_pressure(_standard_pressure, 0.0)

    def _publish_pressure(self, pressure: Callable[[Array], Array], variance: float) -> None:
        def message(time: Array, values: Array) -> Values:
            return {**self.world.header(time, BASE), "fluid_pressure": pressure(values), "variance": variance}

        self._publish("pressure", "sensor_msgs/FluidPressure", slice(1), message)

    def _position(self) -> None:
        def message(time: Array, rows: Array) -> Values:
            lat, lon, radius = rows[:, :3].T
            known = np.where(np.isnan(radius), np.linalg.norm(self.world.origin_fixed), radius)
            position = known[:, None] * frames.local_axes(lat, lon)[2]
            stated = rows[:, 3:]
            is_stated = np.isfinite(stated) & (stated > 0)
            level, vertical = np.where(is_stated, stated, self._instrument.position.noise).T ** 2
            fix = self.world.fix(time, BASE, position, diagonal(level, level, vertical))
            fix["altitude"][np.isnan(radius)] = np.nan
            return fix | {"status.service": _GPS, "position_covariance_type": _DIAGONAL_KNOWN}

        self._publish("fix", "sensor_msgs/NavSatFix", slice(5), message, needed=2)

    def _velocity(self) -> None:
        def message(time: Array, rows: Array) -> Values:
            return {**self.world.header(time, MAP), "twist.linear": rows[:, [1, 0, 2]] * [1, 1, -1]}

        self._publish("vel", "geometry_msgs/TwistStamped", slice(3), message, needed=2)


def _white(channel: Channel) -> Array:
    return channel.noise**2 * np.eye(3)


def _standard_pressure(height_m: Array) -> Array:
    """What a barometer that reports this height has felt, by the International Standard Atmosphere."""
    air = ATMOSPHERES["earth"]
    thinning = STANDARD_GRAVITY * air["molar_mass_kg_mol"] / GAS_CONSTANT
    low = np.minimum(height_m, air["tropopause_m"])
    temperature = air["surface_temperature_k"] - air["lapse_k_per_m"] * low
    below = (temperature / air["surface_temperature_k"]) ** (thinning / air["lapse_k_per_m"])
    return air["surface_pressure_pa"] * below * np.exp(-thinning * (height_m - low) / temperature)
