"""Puts a fault into a stream: all at once, or piece by piece as a flight goes, with the same result."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bus.samples import FIELDS
from nav.arrays import Array
from nav.errors import InputError
from sensors.faults import defaults
from sensors.faults.spec import Fault, kinds_for
from sensors.stream import Stream, joined

if TYPE_CHECKING:
    from sensors.emulators.readings import Path

Rows = NDArray[np.intp]

_GHOST_AGE_S = 10.0  # the false target recedes as if it had been dropped this long before


class Injector:
    """One fault on one sensor. `whole` is the stream that settles its default window and size."""

    def __init__(
        self,
        fault: Fault,
        whole: Stream,
        rng: np.random.Generator,
        truth: "Path | None" = None,
        earliest_s: float = -math.inf,
    ) -> None:
        if fault.kind not in kinds_for(whole.kind):
            raise InputError(
                f"--fault {fault.spec}: {whole.name} is a {whole.kind} sensor, whose faults are "
                + ", ".join(kinds_for(whole.kind))
            )
        if fault.kind == "port" and (truth is None or whole.origin != "simulated"):
            raise InputError(f"--fault {fault.spec}: it needs the true airflow, so a simulated sensor")
        self.fault, self.spec, self.truth = fault, fault.spec, truth
        self._rng, self._columns = rng, defaults.columns(fault, whole)
        start_rng, self._stamp_rng = rng.spawn(2)
        self.start_s, self.end_s = defaults.window(fault, whole, earliest_s, start_rng)
        self._scale = fault.numbers.get("scale", 1.0)
        inside = whole.values[self._inside(whole)]
        self._size = defaults.size(fault, whole, self._columns, inside)
        self._probability = fault.numbers.get("probability", 1.0)
        if "probability" in fault.numbers and not defaults.is_outage(fault):
            self._probability *= self._scale
        # A short window must still see its fault, so the likeliest sample is always hit.
        draws = deepcopy(rng).random(len(inside) if 0 < self._probability < 1 else 0)
        self._surely_below = max(self._probability, np.nextafter(draws.min(), 1) if len(draws) else 0.0)
        self.warnings: tuple[str, ...] = ()
        self._ghosts = np.empty(0)
        if fault.kind == "ghost":
            last_s = max(self.start_s + 1e-9, min(self.end_s, whole.time.max(initial=self.start_s)))
            self._ghosts = _ticks(fault, self.start_s, last_s, defaults.interval_s(whole))
            self._latency_s = float(np.median(whole.release - whole.time)) if len(whole.time) else 0.0
        elif not len(inside):
            span = f"from {whole.time.min():g} to {whole.time.max():g} s" if len(whole.time) else "nothing"
            self.warnings = (f"--fault {fault.spec} touches no sample: {whole.name} reports {span}",)
        self.hits = 0
        self._until_s = self._busy_s = -math.inf
        self._first: tuple[float, Array] | None = None  # the window's first stamp and values
        self._held: Stream | None = None
        self._unused = deepcopy({name: value for name, value in vars(self).items() if name != "truth"})

    def restarted(self, truth: "Path") -> "Injector":
        """The same fault, with the same window, size and random draws, for another flight."""
        fresh = Injector.__new__(Injector)
        vars(fresh).update(deepcopy(self._unused), truth=truth, _unused=self._unused)
        return fresh

    def apply(self, piece: Stream, until_s: float = math.inf) -> Stream:
        """A copy, with the fault in it, of the samples taken since the last call and up to `until_s`."""
        rows, self._until_s = self._inside(piece), until_s
        if self._first is None and len(rows):
            self._first = float(piece.time[rows].min()), piece.values[rows[0], self._columns]
        if self._probability < 1:
            rows = rows[self._rng.random(len(rows)) < self._surely_below]
        self.hits += len(rows)
        copy = replace(
            piece, time=piece.time.copy(), values=piece.values.copy(), release=piece.release.copy()
        )
        act: Callable[[Stream, Rows], Stream | None] = getattr(self, f"_{self.fault.kind}")
        return act(copy, rows) or copy

    def disturb(self, whole: Stream) -> Stream:
        """The whole stream with the fault in it, and its count or warning."""
        if self.warnings:
            return replace(whole, warnings=(*whole.warnings, *self.warnings))
        faulty = self.apply(whole)
        return replace(faulty, counts=self.counted(whole.counts))

    def counted(self, counts: dict[str, int]) -> dict[str, int]:
        cause = f"fault_{self.fault.kind}"
        return {**counts, cause: counts.get(cause, 0) + self.hits}

    def _inside(self, stream: Stream) -> Rows:
        return np.flatnonzero((stream.time >= self.start_s) & (stream.time < self.end_s))

    def _dropout(self, stream: Stream, rows: Rows) -> Stream:
        return stream.taken(np.delete(np.arange(len(stream.time)), rows))

    def _delay(self, stream: Stream, rows: Rows) -> None:
        stream.release[rows] += self._scale * self.fault.numbers["seconds"]

    def _jitter(self, stream: Stream, rows: Rows) -> None:
        """As on a serial link, a held sample holds up those behind it."""
        numbers, held = self.fault.numbers, np.full(len(stream.time), self._busy_s)
        late = stream.release[rows] + self._rng.uniform(0, self._scale * numbers["seconds"], len(rows))
        held[rows] = np.maximum(late, self._busy_s)
        self._busy_s = held.max(initial=self._busy_s)
        np.maximum(stream.release, np.maximum.accumulate(held), out=stream.release)
        stream.time[rows] += self._stamp_rng.normal(0, self._scale * numbers["stamp"], len(rows))

    def _duplicate(self, stream: Stream, rows: Rows) -> Stream:
        return stream.taken(np.sort(np.append(np.arange(len(stream.time)), rows)))

    def _reorder(self, stream: Stream, rows: Rows) -> Stream:
        """Each waits for the sample after it, which is itself not held."""
        self.hits -= len(rows)
        if self._held:
            stream, rows, self._held = joined([self._held, stream]), np.append(0, rows + 1), None
        held: list[int] = []
        for row in rows.tolist():
            if not held or row > held[-1] + 1:
                held.append(row)
        order = np.arange(len(stream.time))
        if held and held[-1] == order[-1]:
            held.pop()
            if self._until_s < math.inf:
                self._held, order = stream.taken(order[-1:]), order[:-1]
        late = np.array(held, dtype=np.intp)
        self.hits += len(late)
        stream.release[late] = np.maximum(stream.release[late], stream.release[late + 1])
        order[late], order[late + 1] = late + 1, late
        return stream.taken(order)

    def _bias(self, stream: Stream, rows: Rows) -> None:
        stream.values[rows[:, None], self._columns] += self._size

    def _stuck(self, stream: Stream, rows: Rows) -> None:
        if self._first:
            value = self._first[1] if math.isnan(self._size) else self._size
            stream.values[rows[:, None], self._columns] = value

    def _gain(self, stream: Stream, rows: Rows) -> None:
        stream.values[rows[:, None], self._columns] *= 1 + self._size

    def _reverse(self, stream: Stream, rows: Rows) -> None:
        stream.values[rows[:, None], self._columns] *= -1

    def _clip(self, stream: Stream, rows: Rows) -> None:
        cells = rows[:, None], np.array(self._columns)
        self.hits -= int(np.count_nonzero((np.abs(stream.values[cells]) <= self._size).all(axis=1)))
        stream.values[cells] = np.clip(stream.values[cells], -self._size, self._size)

    _spike, _zero, _saturate = _bias, _stuck, _clip

    def _skew(self, stream: Stream, rows: Rows) -> None:
        if self._first:
            drift = 1e-6 * self.fault.numbers["ppm"] * (stream.time[rows] - self._first[0])
            stream.time[rows] += self._scale * (self.fault.numbers["offset"] + drift)

    def _ghost(self, stream: Stream, rows: Rows) -> Stream:
        """Returns from something near, such as a dropped heatshield, in place of any from the ground."""
        times, self._ghosts = np.split(
            self._ghosts, [int(np.searchsorted(self._ghosts, self._until_s, "right"))]
        )
        values = np.full((len(times), stream.values.shape[1]), np.nan)
        rate = self._size / _GHOST_AGE_S
        for column in self._columns:
            ranging = FIELDS[stream.kind][column].startswith("range")
            values[:, column] = self._size + rate * (times - self.start_s) if ranging else rate
        self.hits += len(times) - len(rows)
        false = replace(stream, time=times, values=values, release=times + self._latency_s)
        both = joined([self._dropout(stream, rows), false])
        return both.taken(np.argsort(both.release, kind="stable"))

    def _port(self, stream: Stream, rows: Rows) -> None:
        """A static port feels a share of the dynamic pressure once a shock forms, from Mach 0.8 to 1."""
        assert self.truth
        if len(rows):
            air = self.truth.at(stream.time[rows])
            error_pa = self._size * air.dynamic_pressure * np.clip((air.mach - 0.8) / 0.2, 0, 1)
            if stream.kind == "baro":
                stream.values[rows, 0] += error_pa
            else:
                gravity = np.linalg.norm(self.truth.planet.gravity(air.position_fixed), axis=1)
                ratio = np.maximum(1 + error_pa / air.pressure, 1e-3)
                stream.values[rows, 0] -= air.pressure / (air.density * gravity) * np.log(ratio)


def inject(stream: Stream, fault: Fault, rng: np.random.Generator) -> Stream:
    """A copy of the stream with the fault in it. Samples stamped before its window are untouched."""
    return Injector(fault, stream, rng).disturb(stream)


def _ticks(fault: Fault, start_s: float, end_s: float, interval_s: float) -> Array:
    if (end_s - start_s) / interval_s > 1e7:
        raise InputError(f"--fault {fault.spec}: its window holds more than 10,000,000 false returns")
    return start_s + interval_s * np.arange(
        max(1, math.ceil((end_s - start_s) / interval_s - 1e-6)), dtype=float
    )
