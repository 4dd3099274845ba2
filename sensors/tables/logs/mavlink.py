"""Reads a telemetry log: MAVLink 1 or 2 frames, each after the Unix microsecond at which it was received.

pymavlink gives each message's layout, units and checksum. The frames of a type are then decoded together.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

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
    named_values,
    number_fields,
    with_instance,
)

_STAMP_BYTES, _SIGNATURE_BYTES, _VERSION_2 = 8, 13, 0xFD
_MARKER = re.compile(rb"[\xfd\xfe]")
_SAME_CLOCK_S = 5.0
_HEARTBEAT, _PARAM_VALUE = 0, 22  # message numbers
_AUTOPILOT_COMPONENT = 1
_NO_AUTOPILOT = (0, 8)  # MAV_AUTOPILOT_GENERIC, which gimbals and ground stations also send, and _INVALID
Frames = NDArray[np.int64]  # a row for each: where its stamp starts, where its payload starts, and its size


class _Source(NamedTuple):
    """A system is a vehicle or a ground station. Its components are its autopilot, its gimbal and so on."""

    system: int
    component: int


def read(path: Path, format: str, progress: Callable[[int], None]) -> TableFile:
    content = path.read_bytes()
    found, notes = _index(content, progress)
    content += bytes(256)  # MAVLink 2 leaves off a payload's last zeros
    sources = _autopilots_first(content, found)
    leaders = {source.system: source for source in sources[::-1]}

    @cache
    def boot_clock(system: int) -> tuple[Array, Array] | None:
        """When the autopilot's commonest message with a time since boot was received, and that time."""
        sent = found[leaders[system]]
        timed = [number for number in sent if "time_boot_ms" in mavlink_map[number].fieldnames]
        if not timed:
            return None
        number = max(timed, key=lambda each: len(sent[each]))
        since_boot = _records(content, mavlink_map[number], sent[number])["time_boot_ms"] / 1e3
        return _received(content, sent[number]), since_boot

    def decode(source: _Source, message: Any, frames: Frames) -> Decoded:
        fields = dict(number_fields(_records(content, message, frames)))
        stamped = fields if source == leaders[source.system] else {}  # each component boots in its own time
        seconds = _since_boot(stamped, _received(content, frames), boot_clock(source.system))
        units = {name: message.fieldunits_by_name.get(name.partition("[")[0], "") for name in fields}
        return Decoded(fields, seconds, units)

    topics, names = [], set()
    for source in sources:
        sender = "" if source == sources[0] else f"system {source.system}, component {source.component}"
        for number, frames in found[source].items():
            message = mavlink_map[number]
            name = message.msgname + f"@{source.system}" * (source.system != sources[0].system)
            name = f"{message.msgname}@{source.system}:{source.component}" if name in names else name
            names.add(name)
            instances = _instances(content, message, frames)
            for instance in np.unique(instances):
                mine = frames[instances == instance]
                topic, decoder = with_instance(name, int(instance)), partial(decode, source, message, mine)
                topics.append(Topic(topic, message.msgname, len(mine), sum(message.lengths), decoder, sender))
    listed = found[sources[0]].get(_PARAM_VALUE) if sources else None
    settings = None if listed is None else _records(content, mavlink_map[_PARAM_VALUE], listed)
    return log_file(path, format, "mavlink", topics, notes, named_values(settings, "param_id", "param_value"))


def _autopilots_first(content: bytes, found: dict[_Source, dict[int, Frames]]) -> list[_Source]:
    """By what their heartbeats say, or else by an autopilot's usual component number; then the busiest."""

    def rank(source: _Source) -> tuple[bool, int]:
        beats = found[source].get(_HEARTBEAT)
        is_autopilot = source.component == _AUTOPILOT_COMPONENT
        if beats is not None:
            makes = _records(content, mavlink_map[_HEARTBEAT], beats)["autopilot"]
            is_autopilot = bool(np.isin(makes, _NO_AUTOPILOT, invert=True).any()) or is_autopilot
        return not is_autopilot, -sum(map(len, found[source].values()))

    return sorted(found, key=rank)


def _index(
    content: bytes, progress: Callable[[int], None]
) -> tuple[dict[_Source, dict[int, Frames]], list[str]]:
    """The sound frames, by source and message number."""
    found: dict[tuple[bytes, int], array[int]] = defaultdict(lambda: array("q"))
    at, size, count, skipped = _STAMP_BYTES, len(content), 0, 0
    while at + 8 <= size:
        if content[at] == _VERSION_2:
            payload, source = at + 10, content[at + 5 : at + 7]
            number = int.from_bytes(content[at + 7 : payload], "little")
            trailer = 2 + _SIGNATURE_BYTES * (content[at + 2] & 1)
        else:
            payload, source, number, trailer = at + 6, content[at + 3 : at + 5], content[at + 5], 2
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
            found[source, number].extend((at - _STAMP_BYTES, payload, stop - payload))
        at, count = following, count + 1
        if not count % PROGRESS_ROWS:
            progress(count)
    notes = [cut_note(size)] * (at != size + _STAMP_BYTES) + [damage_note(skipped)] * bool(skipped)
    by_source: dict[_Source, dict[int, Frames]] = {}
    for (source, number), frames in found.items():
        by_source.setdefault(_Source(*source), {})[number] = np.array(frames).reshape(-1, 3)
    return by_source, notes


def _received(content: bytes, frames: Frames) -> Array:
    return np.asarray(gather(content, frames[:, 0], _STAMP_BYTES).view(">u8")[:, 0] / 1e6)


def _records(content: bytes, message: Any, frames: Frames) -> NDArray[Any]:
    codes = re.findall(r"(\d*)(\D)", message.unpacker.format[1:])
    types = [f"S{count or 1}" if code in "sc" else f"<{count}{code}" for count, code in codes]
    payloads = gather(content, frames[:, 1], message.unpacker.size)
    payloads[np.arange(message.unpacker.size) >= frames[:, 2:]] = 0
    records = payloads.view(list(zip(message.ordered_fieldnames, types, strict=True)))[:, 0]
    named: NDArray[Any] = records[message.fieldnames]
    return named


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
