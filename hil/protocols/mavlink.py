"""An autopilot's IMU over MAVLink 1 or 2.

pymavlink checks and unpacks each frame. Frames are found here, because its own parser skips a false
frame's whole length, and with it the good frames that this hides.
"""

import re
from functools import cache
from typing import Any

from hil.protocols.base import BadFrame, Parsed, Protocol, Reading, finite
from hil.protocols.outputs import OutputsDecoder
from nav.errors import InputError
from nav.settings.planets import STANDARD_GRAVITY

NOT_INSTALLED = "MAVLink needs pymavlink: pip install 'edlnav[logs]'"

_V1 = 0xFE
_SIGNED, _SIGNATURE_BYTES = 1, 13
_HEARTBEAT, _HIGHRES_IMU, _RAW_IMU = 0, 105, 27
_SCALED_IMUS = (26, 116, 129)  # of the first, second and third IMU
_MOTION_UPDATED = 0x3F  # in HIGHRES_IMU's fields_updated
_ASKED_RATE_HZ = 50.0  # all three messages then fit in 115,200 baud
_OUR_SYSTEM = 254  # not a ground station's 255, whose silence would start a failsafe
_SAMPLES_A_HEARTBEAT = 50  # from the emulator


@cache
def _dialect() -> Any:
    """The common messages, and ArduPilot's."""
    try:
        from pymavlink.dialects.v20 import ardupilotmega
    except ImportError:
        raise InputError(NOT_INSTALLED) from None
    return ardupilotmega


class MavlinkDecoder(OutputsDecoder):
    sync = re.compile(rb"[\xfd\xfe]")
    max_bytes = 280
    shares_counter = True
    advice = "Have it send HIGHRES_IMU, SCALED_IMU or RAW_IMU, as --ask does"
    choices = (("HIGHRES_IMU",), ("SCALED_IMU",), ("SCALED_IMU2",), ("SCALED_IMU3",), ("RAW_IMU",))

    def __init__(self) -> None:
        super().__init__()
        self._dialect = _dialect()
        self._codec = self._dialect.MAVLink(None, _OUR_SYSTEM, self._dialect.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._instance = 0  # of the autopilot's IMUs
        self._source: tuple[int, int] | None = None  # the system and component whose IMU is read
        self._autopilot = (1, 1)
        self._senders: set[tuple[int, int]] = set()

    def choose_imu(self, name: str) -> None:
        if name not in ("1", "2", "3"):
            raise InputError(f"--imu {name}: choose the autopilot's IMU 1, 2 or 3")
        self._instance = int(name) - 1

    def start_commands(self, attempt: int, rate_hz: float | None) -> bytes:
        """SET_MESSAGE_INTERVAL lasts until a reboot. ArduPilot may save REQUEST_DATA_STREAM's rates."""
        dialect, codec = self._dialect, self._codec
        interval_us = round(1e6 / (rate_hz or _ASKED_RATE_HZ))
        messages = [
            codec.heartbeat_encode(
                dialect.MAV_TYPE_ONBOARD_CONTROLLER, dialect.MAV_AUTOPILOT_INVALID, 0, 0, 0
            )
        ]
        for wanted in (_HIGHRES_IMU, _SCALED_IMUS[self._instance], _RAW_IMU):
            command = (dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 0, wanted, interval_us, 0, 0, 0, 0, 0)
            messages.append(codec.command_long_encode(*self._autopilot, *command))
        return b"".join(_packed(codec, message, codec.seq + 1) for message in messages)

    def length(self, data: bytes, start: int) -> int | None:
        header = data[start : start + (6 if data[start] == _V1 else 10)]
        if len(header) < (6 if data[start] == _V1 else 10):
            return None
        flags, _, sender, identifier = _fields(header)
        known = self._dialect.mavlink_map.get(identifier)
        # A later MAVLink 2 may have lengthened a message. A false start seldom names a sender that we know.
        is_plausible = sender in self._senders or (known and header[1] <= known.unpacker.size)
        if flags & ~_SIGNED or not is_plausible:
            return 0
        return len(header) + header[1] + 2 + (_SIGNATURE_BYTES if flags else 0)

    def parse(self, frame: bytes) -> Parsed:
        flags, sequence, sender, identifier = _fields(frame)
        known = self._dialect.mavlink_map.get(identifier)
        checked = frame[1 : -_SIGNATURE_BYTES if flags else None]
        # Each message's CRC ends with a byte of its own. For an unknown one, any byte may be right.
        crc, sent = self._dialect.x25crc, int.from_bytes(checked[-2:], "little")
        extras = [known.crc_extra] if known else range(256)
        if not any(crc(checked[:-2] + bytes([extra])).crc == sent for extra in extras):
            raise BadFrame
        self._senders.add(sender)
        name = known.msgname if known else f"unknown message {identifier}"
        if identifier in (_HIGHRES_IMU, _RAW_IMU, *_SCALED_IMUS):
            message = self._codec.decode(bytearray(frame))
            if not (cause := self._why_unused(message, identifier, sender)):
                return self._outputs.add({name: _rates(message)}, _time_s(message), sequence, 256)
            name += cause
        elif identifier == _HEARTBEAT:
            is_autopilot = (
                self._codec.decode(bytearray(frame)).autopilot != self._dialect.MAV_AUTOPILOT_INVALID
            )
            self._autopilot = sender if is_autopilot else self._autopilot
        self.pass_over([name])
        return self._outputs.add({}, None, sequence, 256) if sender == self._source else None

    def _why_unused(self, message: Any, identifier: int, sender: tuple[int, int]) -> str:
        instance = _SCALED_IMUS.index(identifier) if identifier in _SCALED_IMUS else message.id
        if instance != self._instance:
            return f" (IMU {instance + 1}; see --imu)"
        if sender != (self._source or sender):
            return " of system {}, component {}".format(*sender)
        if getattr(message, "fields_updated", 0) and not message.fields_updated & _MOTION_UPDATED:
            return " with no new motion"
        self._source = sender
        return ""


def _fields(header: bytes) -> tuple[int, int, tuple[int, int], int]:
    """The flags that a reader must understand, the sequence number, the sender and the message's id."""
    if header[0] == _V1:
        return 0, header[2], (header[3], header[4]), header[5]
    return header[2], header[4], (header[5], header[6]), int.from_bytes(header[7:10], "little")


def _time_s(message: Any) -> float:
    return float(message.time_usec / 1e6 if hasattr(message, "time_usec") else message.time_boot_ms / 1e3)


def _rates(message: Any) -> tuple[float, ...]:
    force, rate = (message.xacc, message.yacc, message.zacc), (message.xgyro, message.ygyro, message.zgyro)
    if message.get_msgId() == _HIGHRES_IMU:
        return finite(force + rate)
    return (*(mg * STANDARD_GRAVITY / 1000 for mg in force), *(mrad / 1000 for mrad in rate))


def _packed(codec: Any, message: Any, sequence: int) -> bytes:
    codec.seq = sequence % 256
    return bytes(message.pack(codec))


def encode(reading: Reading) -> bytes:
    """HIGHRES_IMU from system 1, with a heartbeat before the first sample and at intervals after it."""
    dialect, number = _dialect(), reading.counter or 0
    codec, (beats, since_beat) = dialect.MAVLink(None, 1, 1), divmod(number, _SAMPLES_A_HEARTBEAT)
    time_us = round((reading.time_s or 0.0) * 1e6)
    sample = codec.highres_imu_encode(time_us, *reading.values, *(0.0,) * 7, _MOTION_UPDATED)
    frame = _packed(codec, sample, number + beats + 1)
    if since_beat:
        return frame
    state = (dialect.MAV_TYPE_GENERIC, dialect.MAV_AUTOPILOT_GENERIC, 0, 0, dialect.MAV_STATE_STANDBY)
    return _packed(codec, codec.heartbeat_encode(*state), number + beats) + frame


PROTOCOL = Protocol("MAVLink's IMU messages", MavlinkDecoder, encode, is_checked=True)
