"""Long series in little room. Thinning keeps each interval's extremes, so a one-sample spike survives it."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array

Columns = dict[str, Array]
_GOLDEN = (5**0.5 - 1) / 2


def extremes(along: Array, columns: Iterable[Array], intervals: int) -> NDArray[np.intp]:
    """The rows to keep: both ends, and each column's least and greatest in each interval of `along`."""
    if len(along) <= 2 * intervals:
        return np.arange(len(along))
    rising = np.maximum.accumulate(along) - along[0]
    interval = (rising * (intervals / (rising[-1] or 1))).astype(np.intp)
    starts = np.flatnonzero(np.diff(interval, prepend=-1))
    sizes = np.diff(starts, append=len(along))
    keep = np.zeros(len(along), bool)
    keep[[0, -1]] = True
    for column in columns:
        for extreme in (np.fmin, np.fmax):
            rows = np.flatnonzero(column == np.repeat(extreme.reduceat(column, starts), sizes))
            keep[rows[np.diff(interval[rows], prepend=-1) > 0]] = True
    return np.flatnonzero(keep)


def evenly(count: int, wanted: int) -> NDArray[np.intp]:
    """About `wanted` of `count` rows. The golden ratio keeps the choice out of step with any period."""
    return np.flatnonzero(np.arange(count) * _GOLDEN % 1 < wanted / max(count, 1))


class Series:
    """Named columns that grow by time, `t_s`. Past `rows` they are thinned, so their size is bounded."""

    def __init__(self, rows: int) -> None:
        self.columns: Columns = {"t_s": np.empty(0)}
        self._rows = self._thin_at = rows
        self.thinned = False

    def __len__(self) -> int:
        return len(self.columns["t_s"])

    def add(self, block: Mapping[str, Array]) -> None:
        self.columns = joined(self.columns, block)
        if len(self) > self._thin_at:
            keep = extremes(self.columns["t_s"], self.columns.values(), self._rows // 16)
            self.columns = {name: column[keep] for name, column in self.columns.items()}
            self._thin_at, self.thinned = max(self._rows, 2 * len(keep)), True


class Excerpt(Series):
    """Keeps every second row, then every fourth and so on, so that its scatter and its means stay fair."""

    def __init__(self, rows: int) -> None:
        super().__init__(rows)
        self._stride, self._seen = 1, 0

    def add(self, block: Mapping[str, Array]) -> None:
        chosen = slice(-self._seen % self._stride, None, self._stride)
        self._seen += len(block["t_s"])
        self.columns = joined(self.columns, {name: column[chosen] for name, column in block.items()})
        while len(self) > self._rows:
            self.columns = {name: column[::2] for name, column in self.columns.items()}
            self._stride, self.thinned = 2 * self._stride, True


def joined(*blocks: Mapping[str, Array]) -> Columns:
    """One block after another. A column that a block lacks is NaN there."""
    gaps = [np.full(len(block["t_s"]), np.nan) for block in blocks]
    return {
        name: np.concatenate([block.get(name, gap) for block, gap in zip(blocks, gaps, strict=True)])
        for name in dict.fromkeys(name for block in blocks for name in block)
    }


def columns_of(rows: list[dict[str, float]]) -> Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
