"""Counts the samples that a filter rejected, and that so left no trace in its state."""

from collections import Counter
from dataclasses import dataclass, field

from nav.status import Status


@dataclass
class Rejections:
    by_status: Counter[Status] = field(default_factory=Counter)  # with those that were rewound
    lost: Counter[int] = field(default_factory=Counter)  # by sensor. A sample that came twice is no loss
    _since: Counter[int] = field(default_factory=Counter)
    _motion_s: float | None = None

    def lose(self, sensor: int, motion_s: float) -> None:
        """`motion_s` is the time of the last motion sample that was used."""
        if motion_s != self._motion_s:
            self._since, self._motion_s = Counter(), motion_s
        self.lost[sensor] += 1
        self._since[sensor] += 1

    def lost_since(self, sensor: int, motion_s: float) -> int:
        """How many of its samples have been lost since that motion sample. Their stamps may mean nothing."""
        return self._since[sensor] if motion_s == self._motion_s else 0
