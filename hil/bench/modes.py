"""What becomes of a device's samples in each use.

The device is the clock: its samples release those of a flight's other sensors, in the order of a replay.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hil.adapter.pipeline import Sample
from hil.bench.start_up import LONGEST_S, start_up_count
from nav.arrays import Array
from replay.pipeline.playlist import Playlist

# Takes a sensor's index, time, values, release time, and when the bytes arrived (0 for a replayed sample).
Emit = Callable[[int, float, Sequence[float], float, float], None]
_SAME_S = 1e-7


class Bench:
    """The device is the only sensor."""

    index = 0
    at_rest = True
    is_done = False

    def __init__(self, kind: str, duration_s: float) -> None:
        self.kind: str | None = kind  # that the adapter is to deliver
        self._duration_s = duration_s

    def begin(self, emit: Emit) -> None:
        """Before the device is heard."""

    def take(self, sample: Sample, emit: Emit) -> None:
        emit(0, sample.time_s, sample.values, sample.time_s, sample.arrived_s)
        self.is_done = sample.time_s >= self._duration_s - sample.dt_s / 2

    def end(self, emit: Emit) -> None:
        """After the device has been let go."""


class _InFlight:
    """The flight before the sensor's first sample and after its last is played at full speed."""

    is_done = False

    def __init__(self, playlist: Playlist, index: int, duration_s: float) -> None:
        self.index = index
        own = playlist.rows[:, 1] == index
        self._start_s, last_s = playlist.rows[own, 0].min(), playlist.rows[own, 0].max()
        self._end_s = float(min(last_s, self._start_s + duration_s))
        self._flies_on = self._end_s == last_s
        self._latency_s = float(playlist.release[own][0] - playlist.rows[own, 0][0])
        self._rows, self._release, self._next = playlist.rows, playlist.release, 0

    def begin(self, emit: Emit) -> None:
        self._replay(self._start_s + self._latency_s, emit)

    def end(self, emit: Emit) -> None:
        if self.is_done and self._flies_on:
            self._replay(math.inf, emit)

    def _replay(self, release_s: float, emit: Emit) -> None:
        """The other sensors' samples that a direct replay would send before one of ours, released then."""
        while (
            self._next < len(self._rows) and (due_s := float(self._release[self._next])) < release_s + _SAME_S
        ):
            time_s, index, *values = self._rows[self._next].tolist()
            if index == self.index and not self._passes_own():
                return
            if index > self.index and due_s > release_s - _SAME_S:
                return
            if index != self.index:
                emit(int(index), time_s, values, due_s, 0.0)
            self._next += 1

    def _passes_own(self) -> bool:
        return True


class Substitute(_InFlight):
    """The device's time 0 is the time of the sensor's first sample."""

    at_rest = False

    def __init__(self, playlist: Playlist, index: int, duration_s: float) -> None:
        super().__init__(playlist, index, duration_s)
        self.kind: str | None = playlist.tracks[index].kind

    def take(self, sample: Sample, emit: Emit) -> None:
        time_s = round(float(self._start_s) + sample.time_s, 9)
        if self._start_s - sample.dt_s / 2 < time_s < self._end_s + sample.dt_s / 2:
            self._replay(time_s + self._latency_s, emit)
            emit(self.index, time_s, sample.values, time_s + self._latency_s, sample.arrived_s)
        self.is_done = time_s > self._end_s - sample.dt_s / 2


class Overlay(_InFlight):
    """Adds the device's departures from its mean over `settle_s`, which holds gravity and its bias.

    Each of the flight's samples gets the mean departure since the sample before, whatever the two rates.
    """

    at_rest = True
    kind: str | None = "imu"

    def __init__(self, playlist: Playlist, index: int, duration_s: float, settle_s: float) -> None:
        super().__init__(playlist, index, duration_s)
        self._flight_kind = playlist.tracks[index].kind
        self._settle_s, self._settled_s = settle_s, math.nan
        self._mean, self._count = np.zeros(6), 0
        self._first: list[Array] = []  # readings, until it is known which of them are the device's start-up
        self._error_integral = np.zeros(6)  # from the flight's last sample up to `_covered_s`
        own = playlist.rows[playlist.rows[:, 1] == index, 0]
        self._lead_s = float(own[1] - own[0])  # the first sample needs a span before it too
        self._last_s = self._covered_s = float(self._start_s) - self._lead_s

    def _passes_own(self) -> bool:
        return False

    def take(self, sample: Sample, emit: Emit) -> None:
        rates = np.array(sample.values)
        if math.isnan(self._settled_s):
            self._settle(rates, sample.time_s)
            return
        now_s = self._start_s - self._lead_s + sample.time_s - self._settled_s
        # Over a gap nothing is known of the device, so nothing is added.
        self._advance(now_s - sample.dt_s, np.zeros(6), sample, emit)
        self._advance(now_s, rates - self._mean, sample, emit)

    def _settle(self, rates: Array, time_s: float) -> None:
        if self._count:
            self._count += 1
            self._mean += (rates - self._mean) / self._count
        else:
            self._first.append(rates)
            if time_s >= min(self._settle_s, LONGEST_S):
                steady = self._first[start_up_count(np.array(self._first)) :]
                self._mean, self._count, self._first = np.mean(steady, axis=0), len(steady), []
        self._settled_s = time_s if time_s >= self._settle_s else math.nan

    def _advance(self, until_s: float, error: Array, sample: Sample, emit: Emit) -> None:
        while not self.is_done:
            self._replay(until_s + self._latency_s, emit)
            time_s, index, *values = self._rows[self._next].tolist()
            if index != self.index or time_s > until_s + _SAME_S:
                break
            self._error_integral += error * max(time_s - self._covered_s, 0.0)
            mean_error = self._error_integral / (time_s - self._last_s) if time_s > self._last_s else error
            emit(
                self.index,
                time_s,
                self._added(values, mean_error),
                float(self._release[self._next]),
                sample.arrived_s,
            )
            self._error_integral[:] = 0
            self._last_s = self._covered_s = time_s
            self._next += 1
            self.is_done = time_s >= self._end_s
        self._error_integral += error * max(until_s - self._covered_s, 0.0)
        self._covered_s = max(until_s, self._covered_s)

    def _added(self, values: list[float], error: Array) -> list[float]:
        if self._flight_kind == "accel":
            return [values[0] - float(error[0])]
        span = values[6] if self._flight_kind == "increments" else 1.0
        return [*(values[:6] + error * span).tolist(), *values[6:]]


Use = Bench | Substitute | Overlay
