"""Reads ArduPilot's binary DataFlash log.

pymavlink interprets the log's own formats and units. The messages of a type are then decoded together,
as one array, since an object for each would take most of the time.
"""

import struct
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat

from sensors.tables.file import TableFile
from sensors.tables.logs.topics import (
    PROGRESS_ROWS,
    Decoded,
    Topic,
    cut_note,
    damage_note,
    gather,
    log_file,
    named_values,
    number_fields,
    with_instance,
)

_HEAD, _FMT = b"\xa3\x95", 0x80
_FMT_BODY = struct.Struct("<BB4s16s64s")
_PAGE_BYTES = 528  # a flash chip's last page ends in filler
_ABOUT_THE_LOG = ("FMT", "FMTU", "UNIT", "MULT")


def read(path: Path, format: str, progress: Callable[[int], None]) -> TableFile:
    content = path.read_bytes()
    formats, starts, notes = _index(content, progress)
    found = {each.name: (each, np.array(starts[kind])) for kind, each in formats.items() if starts[kind]}
    _state_units(formats, {name: _records(content, *found[name]) for name in _ABOUT_THE_LOG if name in found})
    topics = [
        topic
        for name, each in found.items()
        if name not in _ABOUT_THE_LOG
        for topic in _topics(content, *each)
    ]
    settings = _records(content, *found["PARM"]) if "PARM" in found else None
    return log_file(path, format, "ardupilot", topics, notes, named_values(settings, "Name", "Value"))


def _index(
    content: bytes, progress: Callable[[int], None]
) -> tuple[dict[int, Any], list["array[int]"], list[str]]:
    """Where each message starts, by its type. A message counts if another, or the end, follows it."""
    formats: dict[int, Any] = {}
    lengths = [0] * 256
    lengths[_FMT] = 3 + _FMT_BODY.size
    starts = [array("q") for _ in lengths]
    at, size, count, skipped = content.find(_HEAD), len(content), 0, 0
    while 0 <= at <= size - 3:
        kind = content[at + 2]
        end = at + lengths[kind]
        if end > size:
            break
        if end == at or not (content.startswith(_HEAD, end) or _is_last(content, end)):
            following = content.find(_HEAD, at + 1)
            skipped += (following if following > 0 else size) - at
            at = following
            continue
        if kind == _FMT:
            _define(content[at + 3 : end], formats, lengths)
        starts[kind].append(at + 3)
        count += 1
        at = end if end > size - 2 else content.find(_HEAD, end)
        if not count % PROGRESS_ROWS:
            progress(count)
    notes = [cut_note(size)] if 0 <= at < size and content[at] == _HEAD[0] else []
    return formats, starts, notes + [damage_note(skipped)] * bool(skipped)


def _is_last(content: bytes, end: int) -> bool:
    return len(content) - end < _PAGE_BYTES or not content[end : end + 16].strip(b"\x00\xff")


def _define(body: bytes, formats: dict[int, Any], lengths: list[int]) -> None:
    kind, length, *texts = _FMT_BODY.unpack(body)
    name, letters, columns = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
    if kind == _FMT or kind in formats or length <= 3:
        return
    lengths[kind] = length
    names = columns.split(",")
    if set(letters) <= set(FORMAT_TO_STRUCT) and len(set(names)) == len(names) == len(letters):
        defined = DFFormat(kind, name, length, letters, columns)
        if struct.calcsize(defined.msg_struct) == length - 3:
            formats[kind] = defined


def _records(content: bytes, format: Any, starts: NDArray[np.int64]) -> NDArray[Any]:
    codes = [FORMAT_TO_STRUCT[letter][0] for letter in format.format]
    types = [f"S{code[:-1]}" if code.endswith("s") else f"<{code}" for code in codes]
    return gather(content, starts, format.len - 3).view(list(zip(format.columns, types, strict=True)))[:, 0]


def _state_units(formats: dict[int, Any], about: dict[str, NDArray[Any]]) -> None:
    """Newer logs state each field's unit, and which field numbers a sensor's instances."""

    def rows(name: str) -> list[Any]:
        return list(about[name].tolist()) if name in about else []

    units = {chr(key % 256): text.decode("ascii", "replace") for _, key, text in rows("UNIT")}
    factors = {chr(key % 256): float(f"{factor:.7g}") for _, key, factor in rows("MULT")}
    for _, kind, unit_keys, factor_keys in rows("FMTU"):
        if kind in formats:
            count = len(formats[kind].columns)
            formats[kind].set_unit_ids(unit_keys.decode("latin-1")[:count], units)
            formats[kind].set_mult_ids(factor_keys.decode("latin-1").ljust(count), factors)


def _topics(content: bytes, format: Any, starts: NDArray[np.int64]) -> Iterator[Topic]:
    instances = np.zeros(len(starts), dtype=np.uint8)
    if format.instance_field and format.format[format.colhash[format.instance_field]] in "bB":
        instances = np.frombuffer(content, np.uint8)[starts + format.instance_ofs]
    for instance in np.unique(instances):
        mine = starts[instances == instance]
        decode = partial(_decode, content, format, mine)
        yield Topic(
            with_instance(format.name, int(instance)), format.name, len(mine), len(format.columns), decode
        )


def _decode(content: bytes, format: Any, starts: NDArray[np.int64]) -> Decoded:
    factors = dict(zip(format.columns, format.msg_mults, strict=True))
    fields = {
        name: values / round(1 / factors[name]) if factors[name] else values
        for name, values in number_fields(_records(content, format, starts))
    }
    # Before TimeUS, a receiver's TimeMS was the time of the GPS week, and T the time since boot.
    since_boot = "T" if "Week" in fields else "TimeMS"
    seconds = (
        fields["TimeUS"] / 1e6
        if "TimeUS" in fields
        else fields[since_boot] / 1e3
        if since_boot in fields
        else None
    )
    return Decoded(fields, seconds, dict(zip(format.columns, format.units or (), strict=False)))
