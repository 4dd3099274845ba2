"""Reads ROS 1 and ROS 2 bags.

rosbags parses the message definitions. Messages whose strings and sequences are equally long have their
numbers in the same places, so all of those are decoded together.
"""

import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.base import TypesysError
from rosbags.typesys.msg import normalize_msgtype

from nav.arrays import Array
from sensors.tables.builder import MAX_COLUMNS
from sensors.tables.file import Contents, TableFile
from sensors.tables.logs.ros_storage import Messages, read_bag
from sensors.tables.logs.topics import Decoded, Topic, log_file
from sensors.tables.text import shown

_NUMBERS = {"bool": "u1", "byte": "i1", "octet": "u1", "char": "u1", "float32": "f4", "float64": "f8"}
_NUMBERS |= {f"{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)}
_LONGEST_ARRAY = 36  # a 6 by 6 covariance
_SAME_CLOCK_S = 5.0
_STAMP = ("header.stamp.sec", "header.stamp.nanosec")


@dataclass
class _Layout:
    """Where one message has its numbers, found by walking its definition."""

    types: Mapping[str, Any]
    payload: bytes
    cdr: bool
    numbers: dict[str, tuple[int, str]] = field(default_factory=dict)  # start and type, by name
    counts: list[int] = field(default_factory=list)  # where the lengths of its strings and sequences start
    at: int = 0
    order: str = "<"

    @classmethod
    def of(cls, types: Mapping[str, Any], messages: Messages, payload: bytes) -> "_Layout | None":
        """None if the message does not fit its definition."""
        layout = cls(types, payload, messages.encoding == "cdr")
        if layout.cdr:
            layout.at, layout.order = 4, "<" if payload[1:2] == b"\x01" else ">"
            layout.counts.append(0)
        try:
            layout._walk((Nodetype.NAME, normalize_msgtype(messages.type)), "")
        except (KeyError, struct.error, RecursionError):
            return None
        return layout

    def _take(self, size: int, count: int = 1) -> int:
        """CDR aligns a number to its size, counting from the end of its four leading bytes."""
        start = self.at + (-(self.at - 4) % size if self.cdr and count else 0)
        self.at = start + size * count
        if self.at > len(self.payload):
            raise struct.error
        return start

    def _count(self) -> int:
        self.counts.append(self._take(4))
        count: int = struct.unpack_from(f"{self.order}I", self.payload, self.counts[-1])[0]
        return count

    def _walk(self, node: Any, name: str | None) -> None:
        """What has no name is stepped over."""
        kind, detail = node
        if kind == Nodetype.NAME:
            for part, inner in self.types[detail][1]:
                if self.cdr or part != "structure_needs_at_least_one_member":
                    self._walk(inner, None if name is None else f"{name}.{part}".lstrip("."))
        elif kind == Nodetype.BASE and detail[0] == "string":
            self._take(1, self._count())
        elif kind == Nodetype.BASE:
            code = _NUMBERS[detail[0]]
            start = self._take(int(code[1]))
            if name and len(self.numbers) < MAX_COLUMNS:
                self.numbers[name] = start, self.order + code
        else:
            inner, count = detail[0], detail[1] if kind == Nodetype.ARRAY else self._count()
            if count > len(self.payload):
                raise struct.error
            if count > _LONGEST_ARRAY and inner[0] == Nodetype.BASE and inner[1][0] in _NUMBERS:
                self._take(int(_NUMBERS[inner[1][0]][1]), count)
                return
            for index in range(count):
                self._walk(inner, f"{name}[{index}]" if name and count <= _LONGEST_ARRAY else None)


def read(path: Path, format: str, progress: Callable[[int], None]) -> TableFile:
    bag = read_bag(path, progress)
    types, samples = {}, {}
    for name, messages in bag.topics.items():
        types[name] = _types(messages.type, messages.definition)
        some = messages.payloads[:: len(messages.payloads) // 3 + 1]
        if layout := next(filter(None, (_Layout.of(types[name], messages, each) for each in some)), None):
            samples[name] = layout

    @cache
    def lateness_s() -> float:
        """How far the recorder is ahead of the headers of the IMU, or of the busiest topic."""
        stamped = [name for name, layout in samples.items() if _STAMP[0] in layout.numbers]
        stamped.sort(
            key=lambda name: (not bag.topics[name].type.endswith("/Imu"), -len(bag.topics[name].payloads))
        )
        for name in stamped:
            stamps = _stamps(_fields(types[name], bag.topics[name], every=100))
            if stamps is not None:
                return float(np.nanmedian(_received(bag.topics[name])[::100] - stamps))
        return 0.0

    def decode(name: str) -> Decoded:
        fields, received = _fields(types[name], bag.topics[name]), _received(bag.topics[name])
        stamps = _stamps(fields)
        if stamps is not None and abs(np.nanmedian(received - stamps) - lateness_s()) < _SAME_CLOCK_S:
            return Decoded(fields, stamps)
        note = f"the headers of {name} are on a clock of their own, so its times are those of recording"
        seconds = received - (lateness_s() if abs(lateness_s()) > _SAME_CLOCK_S else 0.0)
        return Decoded(fields, seconds, notes=() if stamps is None else (note,))

    topics = [
        Topic(
            name,
            normalize_msgtype(bag.topics[name].type),
            len(bag.topics[name].payloads),
            len(layout.numbers),
            partial(decode, name),
        )
        for name, layout in samples.items()
        if layout.numbers
    ]
    if bag.other_encodings and not topics:
        bag.notes.append(
            f"its messages are in {shown(min(bag.other_encodings))}, and only ROS's encodings are read"
        )
    file = log_file(path, format, "ros", topics, bag.notes)
    undecoded = {
        name: _why_undecoded(messages)
        for name, messages in bag.topics.items()
        if messages.payloads and name not in samples
    }

    def find_sensors(whole: TableFile) -> Contents:
        contents = file.find_sensors(whole)
        for sensor in contents.sensors:
            if sensor.keys["topic"] in bag.simulated:
                sensor.keys["origin"] = "simulated"
        return contents

    return replace(file, find_sensors=find_sensors, undecoded=undecoded)


def _why_undecoded(messages: Messages) -> str:
    type = shown(messages.type, 80)
    if messages.definition.strip() or messages.type in _types(messages.type, ""):
        return f"has messages that do not fit the definition of their type, {type}. Save it as CSV"
    return (
        f"is of type {type}, whose definition the bag does not store. Where that type's package is "
        "installed, convert the bag to MCAP with `ros2 bag convert`, or save the topic as CSV"
    )


@cache
def _types(type: str, definition: str) -> Mapping[str, Any]:
    """A bag without definitions is from Humble or before. Later ones only add fields at the end."""
    if not definition.strip():
        return get_typestore(Stores.ROS2_HUMBLE).fielddefs
    types = dict(get_typestore(Stores.EMPTY).fielddefs)
    try:
        if not re.search(r"^module\s+\w+\s*\{", definition, re.MULTILINE):
            return types | get_types_from_msg(definition, normalize_msgtype(type))
        for part in definition.split("=" * 80 + "\n"):
            if part.strip():
                types |= get_types_from_idl(part.partition("\n")[2] if part.startswith("IDL: ") else part)
    except TypesysError:
        return {}
    return types


def _fields(types: Mapping[str, Any], messages: Messages, every: int = 1) -> dict[str, Array]:
    """NaN in the rows of messages that do not fit the definition."""
    payloads = messages.payloads[::every]
    sizes = np.fromiter(map(len, payloads), int, len(payloads))
    fields: dict[str, Array] = {}
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)
        block = np.frombuffer(b"".join([payloads[row] for row in rows]), np.uint8).reshape(-1, size)
        while len(rows):
            layout = _Layout.of(types, messages, block[0].tobytes())
            if layout is None:
                rows, block = rows[1:], block[1:]
                continue
            lengths = block[:, np.add.outer(np.array(layout.counts, int), np.arange(4)).ravel()]
            alike = (lengths == lengths[0]).all(axis=1)
            same = block if alike.all() else block[alike]
            for name, (start, code) in layout.numbers.items():
                if name not in fields and len(fields) < MAX_COLUMNS:
                    fields[name] = np.full(len(payloads), np.nan)
                if name in fields:
                    fields[name][rows[alike]] = same[:, start : start + int(code[2])].view(code)[:, 0]
            rows, block = rows[~alike], block[~alike]
    return fields


def _received(messages: Messages) -> Array:
    whole, part = np.divmod(np.array(messages.received_ns), np.uint64(10**9))
    return np.asarray(whole + part / 1e9)


def _stamps(fields: Mapping[str, Array]) -> Array | None:
    """None where the publisher left its headers empty."""
    if _STAMP[0] not in fields:
        return None
    stamps = fields[_STAMP[0]] + fields[_STAMP[1]] / 1e9
    return stamps if np.mean(np.nan_to_num(stamps) != 0) >= 0.5 else None
