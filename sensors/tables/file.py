"""A file's tables: one for text, and one for each topic of a log."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from nav.errors import InputError
from nav.settings.datum import Surface
from sensors.tables.model import Column, DataTable, no_such
from sensors.tables.text import shown


class KnownSensor(NamedTuple):
    """A sensor that a log holds, by its maker's documents."""

    kind: str
    keys: dict[str, Any]  # of [sensors.table], but for `file` and `time`
    axes: Literal["frd", "flu"] | None = None  # forward, right, down; or forward, left, up
    derived: bool = False  # another filter made it
    beam: tuple[float, ...] | None = None  # a ranger's, in those axes
    delay_s: float = 0.0  # of its stamps, as the autopilot's settings have it
    height_above: Surface | None = None  # a receiver's, where the format says
    geoid_m: float | None = None  # the geoid's height above the ellipsoid, where the log holds it
    direction_assumed: bool = False  # the log does not say which way it points
    sender: str = ""  # the device that sent it, if not the vehicle's autopilot
    notes: tuple[str, ...] = ()  # where it is read otherwise than the format says

    @property
    def topics(self) -> list[str]:
        """Its own, and then any other that one of its quantities comes from."""
        others = [each["topic"] for each in self.keys.values() if isinstance(each, dict) and "topic" in each]
        return list(dict.fromkeys([self.keys["topic"], *others]))


class Contents(NamedTuple):
    sensors: list[KnownSensor]
    unusable: dict[str, str]  # by topic, why one that looks like a sensor's gives none


@dataclass
class TableFile:
    path: Path
    format: str
    readers: Mapping[str, Callable[[], DataTable]]  # by topic; a file of one table has the topic ""
    notes: list[str] = field(default_factory=list)  # oddities of the whole file
    message_types: Mapping[str, str] = field(default_factory=dict)  # by topic, where the format has them
    find_sensors: Callable[["TableFile"], Contents] = lambda file: Contents([], {})
    default: str | None = None  # the topic that is read when none is named
    row_counts: Mapping[str, int] = field(default_factory=dict)  # by topic, where known before decoding
    undecoded: Mapping[str, str] = field(default_factory=dict)  # by topic, why it cannot be read
    senders: Mapping[str, str] = field(default_factory=dict)  # by topic, if not the vehicle's autopilot
    _tables: dict[str, DataTable] = field(default_factory=dict)

    @classmethod
    def of(cls, *tables: DataTable) -> "TableFile":
        held = {table.topic: table for table in tables}
        readers = {topic: partial(held.__getitem__, topic) for topic in held}
        return cls(tables[0].path, tables[0].format, readers, _tables=held)

    @property
    def topics(self) -> list[str]:
        return list(self.readers)

    @cached_property
    def contents(self) -> Contents:
        return self.find_sensors(self)

    @property
    def sensors(self) -> list[KnownSensor]:
        """Best first, within each kind."""
        return self.contents.sensors

    def table(self, topic: str | None = None) -> DataTable:
        """Decoded on first use."""
        topic = self._topic(topic)
        if topic not in self._tables:
            table = self._tables[topic] = self.readers[topic]()
            table.notes[:0] = self.notes
        return self._tables[topic]

    def tables(self) -> list[DataTable]:
        return [self.table(topic) for topic in self.readers]

    def find(self, key: str | int, topic: str | None = None) -> tuple[DataTable, Column]:
        """A column and its table. Without a topic, only one table may have such a column."""
        topic = self.default if topic is None else topic
        if topic is not None or len(self.readers) == 1 or self.message_types or isinstance(key, int):
            table = self.table(topic)
            return table, table.column(key)
        found = [(table, column) for table in self.tables() for column in table.matches(key)]
        found = [each for each in found if each[1].name == key] or found
        if len(found) == 1:
            return found[0]
        if found:
            names = ", ".join(repr(column.name) for _, column in found)
            raise InputError(f"{self.path}: {key!r} could be any of {names}")
        names_known = [column.name for table in self.tables() for column in table.columns]
        raise InputError(f"{self.path}: {no_such('column', key, names_known)}")

    def _topic(self, asked: str | None) -> str:
        asked = self.default if asked is None else asked
        if asked is None and len(self.readers) == 1:
            return self.topics[0]
        if asked is None:
            names = ", ".join(self.topics[:40]) + (", ..." if len(self.topics) > 40 else "")
            raise InputError(f"{self.path} holds {len(self.topics)} tables, so name the topic: {names}")
        if asked in self.readers:
            return asked
        if asked in self.undecoded:
            raise InputError(f"{self.path}: topic {shown(asked, 80)} {self.undecoded[asked]}")
        if self.topics == [""]:
            raise InputError(f"{self.path}: it holds one table, so it takes no topic")
        alike = [topic for topic in self.topics if topic.strip("/").casefold() == asked.strip("/").casefold()]
        if len(alike) != 1:
            raise InputError(f"{self.path}: {no_such('topic', asked, self.topics)}")
        return alike[0]
