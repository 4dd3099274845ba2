"""Reads a telemetry log: MAVLink 1 or 2 frames, each after the Unix microsecond at which it was received.

pymavlink gives each message's layout, units and checksum. The frames of a type are then decoded together.
"""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymavlink.dialects.v20.ardupilotmega import mavlink_map, x25crc

from nav.arrays import Array
from sensors.tables.file import TableFile
from sensors.tables.logs.topics import (
    PROGRESS_ROWS,
    Decoded,
    Fields,
    Topic,
    cut_note,
    damage_note,
    gather,
    log_file,
    number_fields,
    with_instance,
)

_STAMP_BYTES, _SIGNATURE_BYTES, _VERSION_2 = 8, 13, 0xFD
_MARKER = re.compile(rb"[\xfd\xfe]")
_SAME_CLOCK_S = 5.0
Frames = NDArray[np.int64]  # a row for each: where its stamp starts, where its payload starts, and its size


def read(path: Path, format: str, progress: Callable[[int], None]) -> TableFile:
    content = path.read_bytes()
    found, notes = _index(content, progress)
    content += bytes(256)  # MAVLink 2 leaves off a payload's last zeros
    heard: Counter[int] = Counter()
    for (system, _), frames in found.items():
        heard[system] += len(frames)
    vehicle = max(heard, key=lambda system: heard[system], default=0)

    @cache
    def boot_clock(system: int) -> tuple[Array, Array] | None:
        """When the system's commonest message with a time since boot was received, and that time."""
        timed = [
            key for key in found if key[0] == system and "time_boot_ms" in mavlink_map[key[1]].fieldnames
        ]
        if not timed:
            return None
        key = max(timed, key=lambda each: len(found[each]))
        return _received(content, found[key]), _fields(content, mavlink_map[key[1]], found[key])[
            "time_boot_ms"
        ] / 1e3

    def decode(system: int, message: Any, frames: Frames) -> Decoded:
        fields = _fields(content, message, frames)
        seconds = _since_boot(fields, _received(content, frames), boot_clock(system))
        units = {name: message.fieldunits_by_name.get(name.partition("[")[0], "") for name in fields}
        return Decoded(fields, seconds, units)

    topics = []
    for (system, number), frames in found.items():
        message = mavlink_map[number]
        name = message.msgname if system == vehicle else f"{message.msgname}@{system}"
        instances = _instances(content, message, frames)
        for instance in np.unique(instances):
            mine = frames[instances == instance]
            width = sum(message.lengths)
            topics.append(
                Topic(
                    with_instance(name, int(instance)),
                    name,
                    len(mine),
                    width,
                    partial(decode, system, message, mine),
                )
            )
    return log_file(path, format, "mavlink", topics, notes)


def _index(
    content: bytes, progress: Callable[[int], None]
) -> tuple[dict[tuple[int, int], Frames], list[str]]:
    """The sound frames, by system and message number."""
    found: dict[tuple[int, int], array[int]] = defaultdict(lambda: array("q"))
    at, size, count, skipped = _STAMP_BYTES, len(content), 0, 0
    while at + 8 <= size:
        if content[at] == _VERSION_2:
            payload, system = at + 10, content[at + 5]
            number = int.from_bytes(content[at + 7 : payload], "little")
            trailer = 2 + _SIGNATURE_BYTES * (content[at + 2] & 1)
        else:
            payload, system, number, trailer = at + 6, content[at + 3], content[at + 5], 2
        stop = payload + content[at + 1]
        following = stop + trailer + _STAMP_BYTES
        if stop + trailer > size and _MARKER.match(content, at):
            break
        if message := mavlink_map.get(number):
            checksum = x25crc(content[at + 1 : stop] + bytes([message.crc_extra])).crc
            sound = checksum == int.from_bytes(content[stop : stop + 2], "little")
        else:  # of another dialect, so its checksum cannot be worked out
            sound = bool(_MARKER.match(content, at)) and (
                following >= size or bool(_MARKER.match(content, following))
            )
        if not sound:
            marker = _MARKER.search(content, at + 1)
            following = marker.start() if marker else size + _STAMP_BYTES
            skipped += following - at
        elif message:
            found[system, number].extend((at - _STAMP_BYTES, payload, stop - payload))
        at, count = following, count + 1
        if not count % PROGRESS_ROWS:
            progress(count)
    notes = [cut_note(size)] * (at != size + _STAMP_BYTES) + [damage_note(skipped)] * bool(skipped)
    return {key: np.array(frames).reshape(-1, 3) for key, frames in found.items()}, notes


def _received(content: bytes, frames: Frames) -> Array:
    return np.asarray(gather(content, frames[:, 0], _STAMP_BYTES).view(">u8")[:, 0] / 1e6)


def _fields(content: bytes, message: Any, frames: Frames) -> Fields:
    codes = re.findall(r"(\d*)(\D)", message.unpacker.format[1:])
    types = [f"S{count or 1}" if code in "sc" else f"<{count}{code}" for count, code in codes]
    payloads = gather(content, frames[:, 1], message.unpacker.size)
    payloads[np.arange(message.unpacker.size) >= frames[:, 2:]] = 0
    records = payloads.view(list(zip(message.ordered_fieldnames, types, strict=True)))[:, 0]
    return dict(number_fields(records[message.fieldnames]))


def _instances(content: bytes, message: Any, frames: Frames) -> NDArray[Any]:
    """Which of several like sensors sent each frame."""
    if (
        message.instance_field
        and message.fieldtypes[message.fieldnames.index(message.instance_field)] == "uint8_t"
    ):
        sent = frames[:, 2] > message.instance_offset
        return np.frombuffer(content, np.uint8)[frames[:, 1] + message.instance_offset] * sent
    return np.zeros(len(frames), dtype=np.uint8)


def _since_boot(fields: Fields, received: Array, boot_clock: tuple[Array, Array] | None) -> Array:
    """A message's own stamp, unless it has none or that counts from 1970: then, from when it was received."""
    own = [
        fields[name] / per
        for name, per in (("time_boot_ms", 1e3), ("time_usec", 1e6), ("usec", 1e6))
        if name in fields
    ]
    if boot_clock is None:
        return own[0] if own and np.ptp(own[0]) else received
    heard, since_boot = boot_clock
    estimate: Array = received + np.interp(received, heard, since_boot - heard)
    return own[0] if own and np.median(np.abs(own[0] - estimate)) < _SAME_CLOCK_S else estimate
