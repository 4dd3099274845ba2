"""What a player plays: a flight's rows, without the truth and the settings that it has no use for."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bus.messages import Message
from bus.samples import ACCURACIES, FIELDS, Origin
from nav.errors import InputError

if TYPE_CHECKING:
    from nav.arrays import Array
    from replay.scenario.flight import Flight


class Track(NamedTuple):
    name: str
    kind: str
    origin: Origin


@dataclass(frozen=True)
class Playlist:
    tracks: tuple[Track, ...]  # by sensor index
    rows: "Array"
    release: "Array"
    seed: int = 0
    about: Message = field(default_factory=dict)  # for the summary: cleaning counts, warnings, faults

    @classmethod
    def of(cls, flight: "Flight") -> "Playlist":
        sensors = zip(flight.scenario.sensors, flight.origins, strict=True)
        tracks = tuple(Track(sensor.name, sensor.kind, origin) for sensor, origin in sensors)
        cleaning = {stream.name: stream.counts for stream in flight.streams}
        about = {"cleaning": cleaning, "warnings": list(flight.warnings)}
        return cls(tracks, flight.rows, flight.release, flight.scenario.seed, about)

    @property
    def playing(self) -> dict[int, Track]:
        """The tracks that have samples, by sensor index."""
        return {int(index): self.tracks[int(index)] for index in np.unique(self.rows[:, 1])}

    def until(self, time_s: float) -> "Playlist":
        end = np.searchsorted(self.release, time_s, side="right")
        if not (end and time_s == time_s):
            raise InputError(f"--until {time_s:g}: the first sample comes at {self.release[0]:g} s")
        return replace(self, rows=self.rows[:end], release=self.release[:end])

    def without(self, sensors: Collection[str]) -> "Playlist":
        """The rest of the flight, for when another source stands in for these sensors."""
        kept = np.array([track.name not in sensors for track in self.tracks])[self.rows[:, 1].astype(int)]
        return replace(self, rows=self.rows[kept], release=self.release[kept])

    def with_fault(self, spec: str, next_row: int | None = None) -> "Playlist":
        """With a fault in it. Given `next_row`, the fault begins there unless it names a later start."""
        from sensors.faults import inject, parse_fault
        from sensors.stream import Stream

        fault, start = parse_fault(spec), next_row or 0
        indices = {track.name: index for index, track in self.playing.items()}
        if fault.sensor not in indices:
            raise InputError(
                f"--fault {spec}: no sensor {fault.sensor!r} flies here, only {', '.join(indices)}"
            )
        index = indices[fault.sensor]
        track = self.tracks[index]
        chosen = (self.rows[:, 1] == index) & (np.arange(len(self.rows)) >= start)
        if not chosen.any():
            raise InputError(f"--fault {spec}: {track.name} has no samples left")
        values = slice(2, 2 + len(FIELDS[track.kind]))
        stream = Stream(*track, self.rows[chosen, 0], self.rows[chosen, values], self.release[chosen])
        accuracy = slice(values.stop, values.stop + len(ACCURACIES.get(track.kind, ())))
        if track.kind in ACCURACIES:
            stream = replace(stream, accuracy=self.rows[chosen, accuracy])
        if next_row is not None:
            fault = replace(fault, numbers={"start": float(stream.time[0]), **fault.numbers})
        faulty = inject(stream, fault, np.random.default_rng([self.seed, zlib.crc32(spec.encode())]))
        if faulty.warnings:
            raise InputError(faulty.warnings[0])

        added = np.full((len(faulty.time), self.rows.shape[1]), np.nan)
        added[:, 0], added[:, 1], added[:, values] = faulty.time, index, faulty.values
        if faulty.accuracy is not None:
            added[:, accuracy] = faulty.accuracy
        rows = np.concatenate([self.rows[~chosen], added])
        release = np.concatenate([self.release[~chosen], faulty.release])
        if not len(rows):
            raise InputError(f"--fault {spec}: it leaves no sample to play")
        order = np.concatenate([np.arange(start), start + np.lexsort((rows[start:, 1], release[start:]))])
        return replace(self, rows=rows[order], release=np.maximum.accumulate(release[order]))
