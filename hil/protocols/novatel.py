"""An IMU's increments, as a NovAtel receiver passes them on in its four RAWIMU logs, binary or ASCII."""

import math
import re
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from hil.protocols.base import WEEK_S, BadFrame, Decoder, Protocol, Reading
from nav.errors import InputError
from nav.settings.planets import STANDARD_GRAVITY


class Imu(NamedTuple):
    name: str
    rate_hz: float
    mps_per_count: float
    rad_per_count: float


def _epson(name: str, rate_hz: float, mg: float, deg_per_s: float) -> Imu:
    """Its counts are of rates, with 16 bits of fraction."""
    per_count = 2.0**-16 / rate_hz
    return Imu(name, rate_hz, mg * STANDARD_GRAVITY / 1000 * per_count, math.radians(deg_per_s) * per_count)


_FOOT = 0.3048
_HONEYWELL, _HONEYWELL_WIDE = (2.0**-27 * _FOOT, 2.0**-33), (2.0**-26 * _FOOT, 2.0**-33)
_HG4930, _LITEF = (2.0**-29, 2.0**-33), (2e-8, 1e-9)
_KVH, _STIM300 = (0.05 * 2.0**-15, 0.1 / (3600 * 256)), (2.0**-22, math.radians(2.0**-21))
# By NovAtel's type number, with the scales of its own driver, novatel_oem7_driver.
IMUS = {
    1: Imu("HG1700-AG11", 100, *_HONEYWELL),
    4: Imu("HG1700-AG17", 100, *_HONEYWELL_WIDE),
    5: Imu("HG1900-CA29", 100, *_HONEYWELL),
    8: Imu("LN-200", 200, 2.0**-14, 2.0**-19),
    11: Imu("HG1700-AG58", 100, *_HONEYWELL),
    12: Imu("HG1700-AG62", 100, *_HONEYWELL_WIDE),
    13: Imu("FSAS", 200, 0.05 * 2.0**-15, math.radians(0.1 * 2.0**-8 / 3600)),
    16: Imu("KVH-COTS", 200, *_KVH),
    20: Imu("HG1930-AA99", 100, *_HONEYWELL),
    26: Imu("ISA-100C", 200, *_LITEF),
    27: Imu("HG1900-CA50", 100, *_HONEYWELL),
    28: Imu("HG1930-CA50", 100, *_HONEYWELL),
    31: Imu("ADIS16488", 200, 200 * 2.0**-31, math.radians(720 * 2.0**-31)),
    32: Imu("STIM300", 125, *_STIM300),
    33: Imu("KVH-1750", 200, *_KVH),
    41: _epson("G320N", 125, 0.2, 0.008),
    52: Imu("microIMU", 200, *_LITEF),
    56: Imu("STIM300D", 125, *_STIM300),
    58: Imu("HG4930-AN01", 100, *_HG4930),
    61: _epson("G370N", 200, 0.4, 0.0151515),
    62: _epson("G320N-200Hz", 200, 0.2, 0.008),
    68: Imu("HG4930-AN04", 100, *_HG4930),
    69: Imu("HG4930-AN04-400Hz", 400, *_HG4930),
}
_NAMES = ", ".join(imu.name for imu in IMUS.values())

_RAWIMUSX, _LN200 = 1462, 8
_RAW_LOGS = {268: "RAWIMU", 325: "RAWIMUS", 1461: "RAWIMUX", _RAWIMUSX: "RAWIMUSX"}
_OTHER_LOGS = {
    42: "BESTPOS",
    43: "RANGE",
    507: "INSPVA",
    508: "INSPVAS",
    813: "CORRIMUDATAS",
    1465: "INSPVAX",
}
_LONG_SYNC, _SHORT_SYNC = b"\xaa\x44\x12", b"\xaa\x44\x13"
_SHORT_HEADER = struct.Struct("<3sBHHI")  # sync, the body's length, id, week, milliseconds
_LONG_HEADER = struct.Struct("<3sBHBBH")  # sync, its own length, id, type, port, the body's length, and more
_LONG_HEADER_BYTES = 28
# Info, IMU type, week, seconds, status, counts. RAWIMU and RAWIMUS have a longer week for the first three.
_BODY = struct.Struct("<BBHdI6i")
_ASCII = re.compile(rb"[#%][A-Z][A-Z0-9_]{2,30},[ -\"$&-)+-~]*\*[0-9A-Fa-f]{8}(?:\r?\n|(?P<unended>\r?\Z))")
_UNFINISHED = re.compile(rb"[#%](?:[A-Z][A-Z0-9_]{0,30}(?:,[ -\"$&-~]*)?)?\Z")


def crc32(data: bytes) -> int:
    """Reflected, from 0, with no final XOR. zlib inverts at both ends, so undo both."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


class NovAtelDecoder(Decoder):
    sync = re.compile(rb"[\xaa#%]")
    max_bytes = 16_384
    time_wrap_s = float(WEEK_S)
    advice = "Send it LOG RAWIMUSXB ONNEW, as --ask does"

    def __init__(self) -> None:
        super().__init__()
        self._imu: Imu | None = None  # as the user or the latest log that has a type names it
        self._last = ("", math.nan)  # log and stamp

    def choose_imu(self, name: str) -> None:
        """By its number, its name, or the start of names that have the same scales."""
        found = [imu for number, imu in IMUS.items() if _plain(name) in (str(number), _plain(imu.name))]
        found = found or [imu for imu in IMUS.values() if _plain(imu.name).startswith(_plain(name))]
        if len({(imu.mps_per_count, imu.rad_per_count) for imu in found}) != 1:
            raise InputError(f"--imu {name}: choose from {_NAMES}")
        self._imu = found[0]

    def start_commands(self, attempt: int, rate_hz: float | None) -> bytes:
        """A log lasts until the receiver restarts, unless SAVECONFIG follows."""
        return b"\r\nLOG RAWIMUSXB ONNEW\r\n"

    def length(self, data: bytes, start: int) -> int | None:
        if data[start] != 0xAA:
            if match := _ASCII.match(data, start, start + self.max_bytes):
                return match.end() - start if match["unended"] is None or self._is_final else None
            return None if _UNFINISHED.match(data, start, start + self.max_bytes) else 0
        header = data[start : start + _LONG_HEADER.size]
        if not (_SHORT_SYNC.startswith(header[:3]) or _LONG_SYNC.startswith(header[:3])):
            return 0
        if len(header) < _LONG_HEADER.size:
            return None
        _, size, identifier, _, _, body = _LONG_HEADER.unpack(header)
        if header.startswith(_SHORT_SYNC):
            return _SHORT_HEADER.size + size + 4
        is_false = size < _LONG_HEADER_BYTES or (identifier in _RAW_LOGS and body != _BODY.size)
        return 0 if is_false else size + body + 4

    def end_message(self) -> list[Reading]:
        return self.feed(b"\n") if _ASCII.match(self.buffer) else []

    def parse(self, frame: bytes) -> Reading | None:
        if frame[0] != 0xAA:
            return self._parse_ascii(frame.rstrip())
        if crc32(frame):
            raise BadFrame
        identifier = int.from_bytes(frame[4:6], "little")
        body = frame[_SHORT_HEADER.size if frame.startswith(_SHORT_SYNC) else frame[3] : -4]
        if identifier not in _RAW_LOGS or len(body) != _BODY.size:
            known = _OTHER_LOGS.get(identifier)
            self.pass_over([f"log {identifier}" + (f" ({known})" if known else "")])
            return None
        info, imu_type, _, seconds, _, *counts = _BODY.unpack(body)
        return self._reading(_RAW_LOGS[identifier], info, imu_type, seconds, counts)

    def _parse_ascii(self, line: bytes) -> Reading | None:
        if crc32(line[1:-9]) != int(line[-8:], 16):
            raise BadFrame
        header, _, body = line[1:-9].decode().partition(";")
        log, cells = header.partition(",")[0].removesuffix("A"), body.split(",")
        if log not in _RAW_LOGS.values():
            self.pass_over([f"log {log}"])
            return None
        try:
            info, imu_type = (int(cells.pop(0), 16), int(cells.pop(0))) if log.endswith("X") else (0, 0)
            _, seconds, _, *counts = cells
            numbers = struct.unpack("<d6i", struct.pack("<d6i", float(seconds), *map(int, counts)))
        except (ValueError, IndexError, struct.error):
            raise BadFrame(f"{log} does not have its documented fields") from None
        return self._reading(log, info, imu_type, numbers[0], numbers[1:])

    def _reading(
        self, log: str, info: int, imu_type: int, seconds: float, counts: Sequence[int]
    ) -> Reading | None:
        has_type = log.endswith("X")
        if (has_type and info & 3) or not math.isfinite(seconds):
            raise BadFrame("the receiver marks its IMU data as faulty or encrypted")
        if has_type and imu_type in IMUS:
            if self._imu and self._imu[2:] != IMUS[imu_type][2:]:
                self.note = f"{log} says that its IMU is {IMUS[imu_type].name}, and not {self._imu.name}"
            self._imu = IMUS[imu_type]
        if self._imu is None:
            cause = (
                f"its IMU is of type {imu_type}, which is not known"
                if has_type
                else f"{log} carries no IMU type"
            )
            self.advice = f"The scales of its counts are needed, and {cause}. Name it with --imu: {_NAMES}"
            self.pass_over([f"{log} of IMU type {imu_type}" if has_type else f"{log} with no IMU type"])
            return None
        if seconds == self._last[1] and log != self._last[0]:
            self.pass_over([f"{log} (it repeats {self._last[0]})"])
            return None
        self._last, self.rate_hz = (log, seconds), self._imu.rate_hz
        dvz, minus_dvy, dvx = (count * self._imu.mps_per_count for count in counts[:3])
        dthz, minus_dthy, dthx = (count * self._imu.rad_per_count for count in counts[3:])
        return Reading("increments", (dvx, 0 - minus_dvy, dvz, dthx, 0 - minus_dthy, dthz, math.nan), seconds)


def encode(reading: Reading) -> bytes:
    """RAWIMUSX of an LN-200. Each increment is rounded to the nearest count."""
    dvx, dvy, dvz = (round(value / IMUS[_LN200].mps_per_count) for value in reading.values[:3])
    dthx, dthy, dthz = (round(value / IMUS[_LN200].rad_per_count) for value in reading.values[3:6])
    weeks, seconds = divmod(reading.time_s or 0.0, WEEK_S)
    week = int(weeks) % 2**16
    frame = _SHORT_HEADER.pack(_SHORT_SYNC, _BODY.size, _RAWIMUSX, week, int(seconds * 1000))
    frame += _BODY.pack(0, _LN200, week, seconds, 0, dvz, -dvy, dvx, dthz, -dthy, dthx)
    return frame + crc32(frame).to_bytes(4, "little")


PROTOCOL = Protocol("NovAtel's RAWIMU logs", NovAtelDecoder, encode, ("increments",), is_checked=True)
