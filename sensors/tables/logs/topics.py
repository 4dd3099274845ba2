"""What the readers of logs share: from a log's topics to its tables."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from sensors.tables.arrays import Allowance, array_table, decoding, number_column
from sensors.tables.builder import MAX_COLUMNS
from sensors.tables.file import TableFile
from sensors.tables.logs.catalogue import documented_unit
from sensors.tables.logs.contents import contents_of
from sensors.tables.model import DataTable

Fields = Mapping[str, NDArray[Any]]
PROGRESS_ROWS = 2**15


class Decoded(NamedTuple):
    fields: Fields
    seconds: Array | None  # on the one clock of the whole log
    units: Mapping[str, str] = {}  # as the log states them
    notes: tuple[str, ...] = ()


class Topic(NamedTuple):
    name: str
    type: str
    rows: int
    width: int  # its fields, as far as they are known before decoding
    decode: Callable[[], Decoded]
    sender: str = ""  # if not the vehicle's autopilot


def log_file(
    path: Path,
    format: str,
    catalogue: str,
    topics: list[Topic],
    notes: list[str],
    parameters: Mapping[str, float] | None = None,
) -> TableFile:
    allowance = Allowance(path)

    def table(topic: Topic) -> DataTable:
        allowance.take(topic.name, topic.rows, min(topic.width, MAX_COLUMNS))
        with decoding(path, format):
            decoded = topic.decode()
        columns = [
            number_column(
                name, values, documented_unit(catalogue, topic.type, name) or decoded.units.get(name)
            )
            for name, values in list(decoded.fields.items())[:MAX_COLUMNS]
        ]
        made = array_table(path, format, topic.name, columns, decoded.seconds, rows=topic.rows)
        made.message_type = topic.type
        made.notes += decoded.notes
        return made

    topics = sorted(topics, key=lambda topic: topic.name)
    return TableFile(
        path,
        format,
        {topic.name: partial(table, topic) for topic in topics},
        notes,
        {topic.name: topic.type for topic in topics},
        partial(contents_of, catalogue, parameters or {}),
        row_counts={topic.name: topic.rows for topic in topics},
        senders={topic.name: topic.sender for topic in topics if topic.sender},
    )


def with_instance(name: str, instance: int) -> str:
    return f"{name}.{instance}" if instance else name


def cut_note(size: int) -> str:
    return f"cut off at byte {size:,}: all before the cut is read"


def damage_note(skipped: int) -> str:
    return f"{skipped:,} damaged bytes are left out"


def gather(content: bytes, starts: NDArray[np.int64], size: int) -> NDArray[np.uint8]:
    """The `size` bytes at each start, one record to a row."""
    windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(content, np.uint8), size)
    records: NDArray[np.uint8] = windows[starts]
    return records


def number_fields(records: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The numbers of a structured array, with an array's elements counted from 0."""
    for name in records.dtype.names or ():
        values = records[name]
        if values.dtype.kind in "biuf" and values.ndim == 1:
            yield name, values
        elif values.dtype.kind in "biuf":
            yield from ((f"{name}[{index}]", each) for index, each in enumerate(values.T))


def named_values(records: NDArray[Any] | None, name: str, value: str) -> dict[str, float]:
    """An autopilot's parameters, from the two fields of the messages that list them."""
    if records is None or not {name, value} <= set(records.dtype.names or ()):
        return {}
    return {
        key.partition(b"\0")[0].decode("ascii", "replace"): number
        for key, number in zip(records[name].tolist(), records[value].tolist(), strict=True)
        if isinstance(key, bytes) and isinstance(number, float)
    }
