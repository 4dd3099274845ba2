"""A table in memory, whatever file it came from."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from nav.errors import InputError
from sensors.tables.text import shown

Holds = Literal["number", "date", "clock", "text"]
TIME_NAME = re.compile(
    r"time|zeit|temps|tiempo|tempo|sclk|clock|epoch|elapsed|stamp|^utc|^date"
    r"|^(t|ts|tout|tow|met|sec|secs|seconds|ms|us|ns|millis|micros)(\b|_)",
    re.IGNORECASE,
)
_EXAMPLES = 10


class BadRow(NamedTuple):
    line: int
    cause: str


@dataclass
class BadRows:
    """How many there were, and the first few."""

    count: int = 0
    first: list[BadRow] = field(default_factory=list)
    trailing: int = 0  # of the count, those after the last good row

    def add(self, line: int, cause: str) -> None:
        self.count += 1
        if len(self.first) < _EXAMPLES:
            self.first.append(BadRow(int(line), cause))


@dataclass
class Column:
    number: int  # counted from 1
    name: str  # empty where the file has no header
    unit: str | None = None  # as the file writes it
    holds: Holds = "number"
    # NaN where a cell is empty or bad. Dates and clock times are seconds; text is an index into `labels`.
    values: Array = field(default_factory=lambda: np.empty(0))
    epoch_s: float | None = None  # the Unix time from which dates count, so that they keep their precision
    labels: dict[str, int] = field(default_factory=dict)
    bad: BadRows = field(default_factory=BadRows)
    description: str = ""  # in the file's own words

    @property
    def title(self) -> str:
        return f"column {shown(self.name)}" if self.name else f"column {self.number}"


@dataclass
class DataTable:
    path: Path
    format: str
    columns: list[Column]
    lines: NDArray[np.int32]  # the line of the file that each row came from
    bad: BadRows  # lines that could not be split into the columns, and so are not rows
    notes: list[str]  # oddities that a user should hear of
    topic: str = ""  # its name, in a file of several tables
    clock: Column | None = None  # in seconds, where the format itself gives each row's time
    counted_in: Literal["line", "row"] = "line"
    message_type: str = ""  # of a ROS topic
    # The later files of a split recording, each with the count of lines before it. `lines` count on.
    later_parts: list[tuple[int, Path]] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.path}, topic {shown(self.topic)}" if self.topic else str(self.path)

    def at(self, line: int, *, short: bool = False) -> str:
        before, path = max([(0, self.path), *(part for part in self.later_parts if part[0] < line)])
        topic = self.place.removeprefix(str(self.path))
        return f"{path.name if short else path}{topic}, {self.counted_in} {line - before}"

    def matches(self, key: str | int) -> list[Column]:
        """By position, by exact name, or else without regard to case, punctuation, unit and struct."""
        if isinstance(key, int):
            return self.columns[key - 1 : key]
        bare = _folded(split_unit(key)[0])
        return (
            [each for each in self.columns if each.name == key]
            or [each for each in self.columns if _folded(f"{each.name}{each.unit or ''}") == _folded(key)]
            or [each for each in self.columns if bare and _folded(each.name) == bare]
            or [each for each in self.columns if self.topic and each.name.endswith(f".{key}")]
            or [each for each in (self.clock,) if each and each.name == key]
        )

    def column(self, key: str | int) -> Column:
        found = self.matches(key)
        if len(found) == 1:
            return found[0]
        if found:
            numbers = ", ".join(str(each.number) for each in found)
            raise InputError(
                f"{self.place}: {shown(str(key))} could be any of columns {numbers}: give its number"
            )
        names = [each.name or each.number for each in self.columns]
        raise InputError(f"{self.place}: {no_such('column', key, names)}")


def no_such(what: str, asked: str | int, names: Sequence[str | int]) -> str:
    """Says what there is instead: all of a short list, and the nearest of a long one."""

    def listed(some: Sequence[str | int]) -> str:
        return ", ".join(shown(name, 60) if isinstance(name, str) else str(name) for name in some)

    problem = f"there is no {what} {listed([asked])}"
    if len(names) <= 40:
        return f"{problem}. The {what}s are {listed(names)}"
    folded = {str(name).casefold(): name for name in names}
    near = [folded[name] for name in difflib.get_close_matches(str(asked).casefold(), folded, 5, 0.5)]
    nearest = f"The nearest are {listed(near)}. " if near else ""
    return f"{problem}. {nearest}`edlnav inspect` lists all {len(names)}"


def split_unit(heading: str) -> tuple[str, str | None]:
    """ "ax [m/s²]" is a name and a unit. The index in "dv[1]" or "a(x)" is part of the name."""
    heading = heading.translate(str.maketrans("（）［］", "()[]"))
    match = re.fullmatch(r"(.*?\S)[\s_]*(?:\[([^\[\]]*)\]|\((.*)\))", heading.strip())
    unit = (match[2] or match[3] or "").strip() if match else ""
    if not match or re.fullmatch(r"\d*|[xyzwXYZW]", unit):
        return heading.strip(), None
    return match[1].rstrip("_"), unit


def _folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
