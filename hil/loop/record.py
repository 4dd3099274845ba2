"""A recorded flight in the simulator's place, to see when a computer would have fired: `--open-loop`."""

from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.settings.schema import Vector3
from replay.scenario.prepare import Prepared

_AFTER_S = 10.0  # of empty frames, in which a timer that is already running can still fire


class Fired(NamedTuple):
    """A simulated flight's event, without the true conditions that a record does not have."""

    name: str
    t_s: float
    commanded: bool = True
    altitude_m: None = None
    speed_mps: None = None
    mach: None = None
    dynamic_pressure_pa: None = None


class RecordedFlight:
    """It answers to a `Simulation`'s members. Commands are noted, and change nothing."""

    def __init__(self, prepared: Prepared) -> None:
        self.scenario, self.warnings = prepared.scenario, prepared.warnings
        self._playlist = playlist = prepared.playlist
        self.sensors = [self.scenario.sensors[index] for index in playlist.playing]
        self.origins = tuple(track.origin for track in playlist.tracks)
        self.counts = playlist.about.get("cleaning", {})
        planned = (self.scenario.computer or {}).get("commands")
        segments = [segment.name for segment in self.scenario.vehicle.segments]
        self.commands = tuple(planned if isinstance(planned, dict) else segments)
        self.time_s = self.scenario.entry.time_s
        self.events: list[Fired] = []
        self._next_row = 0

    @property
    def ended(self) -> bool:
        return self.time_s >= self._playlist.release[-1] + _AFTER_S

    def advance(self, until_s: float) -> tuple[Array, Array]:
        first, self.time_s = self._next_row, until_s
        self._next_row = int(np.searchsorted(self._playlist.release, until_s, side="right"))
        return self._playlist.rows[first : self._next_row], self._playlist.release[first : self._next_row]

    def fire(self, name: str) -> bool:
        is_new = all(event.name != name for event in self.events)
        if is_new:
            self.events.append(Fired(name, self.time_s))
        return is_new

    def steer(self, throttle: float, direction_body: Vector3) -> None:
        pass
