"""The recent rows and checkpoints from which a filter can rewind."""

from bisect import bisect_left

import numpy as np

from nav.arrays import Array
from nav.kernels.layout import ADAPTIVE, BLOCK, LOG
from nav.kernels.workspace import Nav

_SPARE = LOG // BLOCK  # a checkpoint outside the ring


class History:
    """A ring of the rows that the filter has taken, in time order, with its state before every BLOCK rows."""

    def __init__(self, nav: Nav) -> None:
        config, state, size = nav.config, nav.state, nav.config.dimension
        self._log, self._delays = nav.log, config["sensors"]["delay"].tolist()
        head = np.asarray(state).dtype.fields["sources"][1]  # type: ignore[index]
        # Of the state's record, only what this scenario uses.
        self._live = [
            np.asarray(state).reshape(1).view(np.uint8)[:head],
            state["sources"][: config.source_count].view(np.uint8),
            state["fault_log"][: config.source_count].view(np.uint8),
            state.covariance[:size, :size],
            *([state.noise_share[:size, :size]] if config.filter == ADAPTIVE else []),
        ]
        self._checkpoints = [np.empty((_SPARE + 1, *part.shape), part.dtype) for part in self._live]
        self.count = self._oldest = 0

    def clear_state(self) -> None:
        for part in self._live:
            part[...] = 0

    def restart(self) -> None:
        """Forget every row, and begin from the state as it stands."""
        self.count = self._oldest = 0
        self.save(0)

    def save(self, slot: int = _SPARE) -> None:
        for part, kept in zip(self._live, self._checkpoints, strict=True):
            kept[slot] = part

    def restore(self, slot: int = _SPARE) -> None:
        for part, kept in zip(self._live, self._checkpoints, strict=True):
            part[...] = kept[slot]

    def become(self, other: "History") -> None:
        """Take on the rows, checkpoints and state of another filter with the same settings."""
        self._log[:], self.count, self._oldest = other._log, other.count, other._oldest
        for mine, theirs in zip(
            self._live + self._checkpoints, other._live + other._checkpoints, strict=True
        ):
            mine[...] = theirs

    def extend(self, taken: int) -> None:
        """Count rows that the kernel has taken. They may end at a checkpoint but not cross one."""
        self.count += taken
        if taken and not self.count % BLOCK:
            self.save(self.count % LOG // BLOCK)
            self._oldest = max(self._oldest, self.count + BLOCK - LOG)  # the next block overwrites the oldest

    def place_of(self, time_s: float, sensor: int) -> int | None:
        """Where a row belongs, or None if that is further back than the ring reaches."""
        place = bisect_left(range(self.count), (time_s, sensor), self._oldest, key=self.key_at)
        return None if place == self._oldest > 0 and self.key_at(place) != (time_s, sensor) else place

    def holds(self, row: Array) -> bool:
        """Whether it has taken a row with the same stamp, sensor and values."""
        place = self.place_of(self.time_of(row), int(row[1]))
        return place is not None and np.array_equal(self._log[place % LOG], row, equal_nan=True)

    def key_at(self, place: int) -> tuple[float, int]:
        row = self._log[place % LOG]
        return self.time_of(row), row[1]

    def time_of(self, row: Array) -> float:
        """The instant that it measures, which is before its stamp if its sensor has a delay."""
        return float(row[0] - self._delays[int(row[1])])

    def rewind(self, place: int) -> tuple[Array, Array]:
        """Restore the last checkpoint not after `place`. Returns the undone rows, split at `place`."""
        start = place - place % BLOCK
        undone = self._log[np.arange(start, self.count) % LOG]
        self.restore(start % LOG // BLOCK)
        self.count = start
        return undone[: place - start], undone[place - start :]
