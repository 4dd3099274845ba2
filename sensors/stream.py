"""One sensor's samples in memory: what every source gives and the player takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bus.samples import Origin
from nav.arrays import Array


@dataclass(frozen=True)
class Stream:
    name: str
    kind: str
    origin: Origin
    time: Array  # as stamped, in seconds from entry interface
    values: Array  # a row for each sample, a column for each of bus.samples.FIELDS[kind]
    release: Array  # when each reaches the bus, in flight time; latency and faults part it from `time`
    counts: dict[str, int] = field(default_factory=dict)  # what was cleaned or injected, by cause
    warnings: tuple[str, ...] = ()
    accuracy: Array | None = None  # a column for each of bus.samples.ACCURACIES[kind]; NaN states nothing

    def taken(self, rows: NDArray[Any]) -> "Stream":
        """The samples that these indices or this mask pick."""
        accuracy = None if self.accuracy is None else self.accuracy[rows]
        return replace(
            self,
            time=self.time[rows],
            values=self.values[rows],
            release=self.release[rows],
            accuracy=accuracy,
        )


def joined(pieces: Sequence[Stream]) -> Stream:
    """One sensor's pieces, end to end."""
    stated = [piece.accuracy for piece in pieces if piece.accuracy is not None]
    return replace(
        pieces[0],
        time=np.concatenate([piece.time for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        release=np.concatenate([piece.release for piece in pieces]),
        accuracy=np.concatenate(stated) if stated else None,
    )
