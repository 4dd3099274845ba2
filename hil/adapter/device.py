"""A device file: how to reach one device, and how to read what it sends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

import configs
from bus.samples import Origin
from hil.adapter.origin import emulated_origin
from hil.links.address import Address, parse_address
from hil.protocols import make_decoder
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.instrument import Instrument
from nav.settings.schema import Positive, Table, Vector3
from nav.settings.sensor import Axis, Sensor
from replay.scenario.toml_files import find_config, read_toml, validate

MAX_RATE_HZ = 10_000
Matrix = tuple[Vector3, Vector3, Vector3]


class Calibration(Table):
    """corrected = scale · (reading - bias), in the device's axes. A single axis uses the first of each."""

    bias: Vector3 = (0.0, 0.0, 0.0)
    scale: Vector3 | Matrix = (1.0, 1.0, 1.0)  # one for each axis, or a matrix that also holds misalignment

    @property
    def matrix(self) -> Array:
        scale = np.array(self.scale)
        return np.diag(scale) if scale.ndim == 1 else scale


class MqttSettings(Table):
    """The password itself is never a setting, so it cannot reach a summary or a recording."""

    password_file: str | None = None  # left out, EDLNAV_MQTT_PASSWORD is read
    ca_file: str | None = None  # left out, the system's authorities are trusted
    cert_file: str | None = None
    key_file: str | None = None


class Device(Table):
    format: Literal[1] = 1
    link: str | None = None
    baud: int = Field(115_200, ge=50, le=12_000_000)
    protocol: str | None = None  # left out, it is recognised
    columns: str | None = None
    imu: str | None = None  # novatel: its type, where the log has none. mavlink: its number
    ask: bool = False  # send the commands that start its output
    rate_hz: float | None = Field(None, ge=0.1, le=MAX_RATE_HZ)  # of a device with no time stamps
    time_wrap_s: Positive | None = None
    start_s: float | None = None  # substitute: its stamp at the sensor's first sample; left out, its first
    clock: Literal["host", "device"] | None = None  # whose seconds count; left out, it depends on the use
    origin: Origin | None = None  # left out: hardware, unless it is seen to be an emulator
    timeout_s: Annotated[float, Field(gt=0, le=1e6)] = 15.0  # of silence, before giving up
    instrument: Instrument | None = None  # what the filter is to believe of the device
    # The sensor's x, y and z in the device's axes: three axis names, or the rows of rot_sensor_from_device.
    mounting: tuple[Axis, Axis, Axis] | Matrix = ("x", "y", "z")
    accel: Calibration = Field(default_factory=Calibration)
    gyro: Calibration = Field(default_factory=Calibration)
    mqtt: MqttSettings = Field(default_factory=MqttSettings)

    @field_validator("columns", mode="before")
    @classmethod
    def _join_columns(cls, given: Any) -> Any:
        return ",".join(map(str, given)) if isinstance(given, list) else given

    @field_validator("imu", mode="before")
    @classmethod
    def _number_as_text(cls, given: Any) -> Any:
        return str(given) if type(given) is int else given

    @model_validator(mode="after")
    def _can_be_read(self) -> "Device":
        if self.link is not None:
            parse_address(self.link)
        if self.protocol or self.columns:
            make_decoder(self.protocol or "text", self.columns, self.imu)
        if self.ask and not (self.protocol and make_decoder(self.protocol).start_commands(0, None)):
            raise ValueError(
                "ask needs the protocol, whose commands it sends: vectornav, xsens, novatel or mavlink"
            )
        if self.ask and self.link and self.address.is_mqtt:
            raise ValueError("ask needs a serial, TCP or UDP link, for a topic leads only one way")
        self.rot_sensor_from_device()
        return self

    @property
    def address(self) -> Address:
        return parse_address(self.link or "")

    def rot_sensor_from_device(self) -> Array:
        mounted = {"name": "device", "kind": "imu", "instrument": {"rate_hz": 1}, "mounting": self.mounting}
        try:
            rotation = Sensor.model_validate(mounted).rot_body_from_sensor
        except ValueError:
            raise ValueError("the mounting's axes must be perpendicular and right-handed") from None
        return rotation.round(15)  # swapping axes is then exact

    @property
    def sample_origin(self) -> Origin:
        """As of now: an emulator may yet start. Only the user can say that a pseudo-terminal is hardware."""
        if self.origin not in (None, "hardware"):
            return self.origin
        unstated: Origin = "simulated" if self.address.is_pseudo_terminal else "hardware"
        return emulated_origin(self.address) or self.origin or unstated


def is_device_file(source: str) -> bool:
    return source.lower().endswith(".toml") and "://" not in source


def load_device(source: str | None, flags: Mapping[str, Any]) -> Device:
    """From a device file or a link, with those of the command's flags that are not None laid over it."""
    given = {key: value for key, value in flags.items() if value is not None}
    if source is not None and is_device_file(source):
        path = Path(source)
        table = read_toml(path)
        if "limits" in table:
            raise InputError(f"{path}: it is a test plan, not a device file. Run it with `edlnav hil test`")
        table = device_from_table(table, path).model_dump(exclude_unset=True)
    elif source in configs.bundled("scenarios") and not Path(source).exists():
        raise InputError(
            f"{source} is a scenario, not a device. To fly it from an emulated device: "
            f"edlnav hil run --emulate --substitute {source}"
        )
    else:
        table = {} if source is None else {"link": source}
    given["mqtt"] = {**table.get("mqtt", {}), **{k: v for k, v in given.get("mqtt", {}).items() if v}}
    return validate(Device, resolve_files({**table, **given}, None), "the device")


def device_from_table(table: dict[str, Any], path: Path) -> Device:
    return validate(Device, resolve_files(table, path), path)


def load_instrument(name: str, folder: Path = Path()) -> Instrument:
    path = find_config("instruments", name, [folder, Path()])
    return validate(Instrument, read_toml(path), path)


def resolve_files(table: dict[str, Any], path: Path | None) -> dict[str, Any]:
    """A device's table, with the files that it names found from the folder of `path`, which holds it."""
    table, folder = dict(table), path.parent if path else Path()
    try:
        if isinstance(table.get("link"), str):
            parse_address(table["link"])  # before validation, whose message would repeat a password in it
        if isinstance(table.get("instrument"), str):
            table["instrument"] = load_instrument(table["instrument"], folder).model_dump(exclude_unset=True)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    if isinstance(table.get("mqtt"), dict):
        mqtt = table["mqtt"] = dict(table["mqtt"])
        for key in mqtt.keys() & MqttSettings.model_fields:
            if isinstance(mqtt[key], str):
                mqtt[key] = str(folder / Path(mqtt[key]).expanduser())
    return table
