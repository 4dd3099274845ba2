"""The vehicle's segments: which have started, what starts the next, and what the vehicle then is."""

import math
from typing import NamedTuple

from nav.errors import InputError
from nav.settings.vehicle import Configuration, Vehicle
from sensors.truth.kernels import layout
from sensors.truth.settings import SegmentStart, TruthSettings

_COLUMNS = {
    "altitude_m": layout.ALTITUDE,
    "dynamic_pressure_pa": layout.DYNAMIC_PRESSURE,
    "speed_mps": layout.SPEED,
    "mach": layout.MACH,
    "descent_mps": layout.DESCENT,
    "stop_altitude_m": layout.STOP_ALTITUDE,
}


class Due(NamedTuple):
    """A segment that starts without a command: at a time, or when an observed column falls to a level."""

    segment: int
    time_s: float = math.inf
    column: int = -1
    level: float = 0.0


class Sequence:
    """With a script, every segment follows the one before by its rule. Without, only physics starts any."""

    def __init__(self, settings: TruthSettings, vehicle: Vehicle, start_s: float, scripted: bool) -> None:
        self.names = [segment.name for segment in vehicle.segments]
        for table, given in (("segments", settings.segments), ("limits.segments", settings.limits.segments)):
            for name in given:
                if name not in self.names:
                    raise InputError(
                        f"truth.{table}.{name}: the vehicle has no such segment, only {self.names}"
                    )
        self.rules = [settings.segments.get(name, SegmentStart()) for name in self.names]
        self.starts = [math.inf] * len(self.names)
        self._stated, self._start_s, self._scripted = vehicle.configurations(), start_s, scripted

    def opens_parachute(self, segment: int) -> bool:
        before, after = self._stated[segment : segment + 2]
        return after.parachute_area_m2 > before.parachute_area_m2

    def follows_mortar(self, segment: int) -> bool:
        """A parachute that a mortar has thrown out opens by itself, some time later."""
        timed = self._rule(segment).column < 0
        return (
            segment > 0 and self.rules[segment - 1].mortar_mps > 0 and self.opens_parachute(segment) and timed
        )

    def needs_command(self, segment: int) -> bool:
        return not (self.rules[segment].on_contact or self.follows_mortar(segment))

    def next_due(self) -> Due | None:
        waiting = [
            self._rule(segment)
            for segment, start_s in enumerate(self.starts)
            if start_s == math.inf and (segment == 0 or self.starts[segment - 1] < math.inf)
        ]
        if not self._scripted:
            waiting = [
                due for due in waiting if due.time_s <= self._start_s or self.follows_mortar(due.segment)
            ]
        return min(waiting, key=lambda due: due.time_s, default=None)

    def _rule(self, segment: int) -> Due:
        rule, stated_s = self.rules[segment], self._stated[segment + 1].start_s
        for name, column in _COLUMNS.items():
            if level := getattr(rule, name):
                return Due(segment, column=column, level=level)
        previous_s = self.starts[segment - 1] if segment else self._start_s
        if rule.on_contact or rule.after_s:
            return Due(segment, previous_s + (rule.after_s or math.inf))
        if segment and not self._scripted:  # as long after the one before as the scenario states
            stated_s += previous_s - self._stated[segment].start_s
        return Due(segment, stated_s)

    def configuration(self) -> Configuration:
        """Each segment that has started makes its own change, whatever the order of the commands."""
        now = dict(self._stated[0])
        for before, after, start_s in zip(self._stated, self._stated[1:], self.starts, strict=False):
            if start_s < math.inf:
                mass_kg = now["mass_kg"] - before.mass_kg + after.mass_kg
                now |= {name: value for name, value in after if value != getattr(before, name)}
                now["mass_kg"] = mass_kg
        return Configuration.model_construct(**now)
