"""The built-in computer's filter, and what it does when that filter cannot be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from bus.messages import Message
from hil.loop.builtin.recovery import RadarTrack, restart_settings
from hil.loop.builtin.settings import ComputerSettings
from hil.loop.hello import unscheduled
from nav.arrays import Array
from nav.errors import InputError
from nav.filters import make_filter
from nav.integrity.levels import LEVELS
from nav.navigator import Navigator
from nav.settings.navigation import Settings
from nav.settings.sensor import MOTION_KINDS
from nav.settings.vehicle import Configuration
from nav.status import MAX_VALUES, ROW_WIDTH

_SILENT_S = 2.0
_SETTLE_S = 3.0  # after a restart, the radar's own height stands in for this long


@dataclass(slots=True)
class Estimate:
    time_s: float
    altitude_m: float
    sigma_altitude_m: float
    sink_mps: float
    speed_mps: float
    reading: tuple[float, float] | None  # the frame's mean sensed acceleration, after its time
    trust: str  # the worst of this filter and of any that it has replaced
    doubts_motion: bool  # the motion sensor may be wrong
    is_usable: bool  # a command may be fired on this altitude
    note: str | None = None


class Navigation:
    def __init__(self, hello: Message, computer: ComputerSettings) -> None:
        planned = Settings.model_validate(hello["settings"])
        self._plan, self._commands = planned.vehicle.configurations(), hello["commands"]
        self._settings = planned.model_copy(update={"vehicle": unscheduled(planned.vehicle)})
        self._indices = {sensor.name: index for index, sensor in enumerate(planned.sensors)}
        self._is_motion = np.array([sensor.kind in MOTION_KINDS for sensor in planned.sensors])
        self._computer = computer
        self._starts: dict[str, float] = {}
        self._radar = RadarTrack(planned)
        self._trust = self._earlier_trust = "ok"
        self._restarted_s, self._has_warned = -math.inf, False
        self._moved_s = planned.entry.time_s
        self._start_filter(self._settings)
        self._last_trusted = math.radians(hello["entry"]["lat_deg"]), math.radians(hello["entry"]["lon_deg"])

    def note_command(self, name: str, time_s: float) -> None:
        """A parachute is not commanded, so it is taken to open as long after its mortar as was planned."""
        place = next((i for i, each in enumerate(self._plan) if i and each.name == name), None)
        if place is None:  # a record's scenario need not have the segment
            return
        self._begin(name, time_s)
        for following in self._plan[place + 1 : place + 2]:
            if following.name not in self._commands and following.parachute_area_m2:
                self._begin(following.name, time_s + following.start_s - self._plan[place].start_s)

    def configuration(self, time_s: float) -> Configuration:
        begun = [each for each in self._plan[1:] if self._starts.get(each.name, math.inf) <= time_s]
        return begun[-1] if begun else self._plan[0]

    def update(self, frame: Message) -> Estimate:
        time_s, rows = frame["t_s"], self._rows(frame)
        table, _ = self.navigator.run(rows)
        moved = self._is_motion[rows[:, 1].astype(int)]
        readings = table[moved, self._accel].tolist()
        if len(readings) < len(rows):
            self._radar.add(time_s, rows[~moved])
        now = dict(zip(self.navigator.fields, self.navigator.estimate.tolist(), strict=True))
        doubts_motion, distrust = self._read_trust()
        # A filter that gets no sample at all cannot say so.
        self._moved_s = time_s if readings else self._moved_s
        doubts_motion |= time_s > self._moved_s + _SILENT_S
        estimate = Estimate(
            time_s=time_s,
            altitude_m=now["altitude_m"] + now["vertical_speed_mps"] * (time_s - now["t_s"]),
            sigma_altitude_m=now["sigma_altitude_m"],
            sink_mps=-now["vertical_speed_mps"],
            speed_mps=now["speed_mps"],
            reading=(time_s, sum(readings) / len(readings)) if readings else None,
            trust=self._trust,
            doubts_motion=doubts_motion,
            is_usable=now["sigma_altitude_m"] <= self._computer.max_sigma_m,
        )
        if not distrust:
            self._last_trusted = now["lat_rad"], now["lon_rad"]
        elif not self._has_warned:
            self._has_warned, estimate.note = True, f"does not trust its filter: {distrust}"
        vehicle = self.configuration(time_s)
        if vehicle.parachute_area_m2 and not vehicle.powered:
            if self._computer.naive:
                self._project_range(estimate)
            elif distrust or time_s < self._restarted_s + _SETTLE_S:
                self._recover(estimate, vehicle)
        return estimate

    def _project_range(self, estimate: Estimate) -> None:
        if (distance := self._radar.latest(estimate.time_s)) is not None:
            state = self.navigator.state
            cosine = -state.rot_fixed_from_body[:, 0] @ state.position / np.linalg.norm(state.position)
            estimate.altitude_m, estimate.is_usable = distance * float(cosine), True

    def _recover(self, estimate: Estimate, vehicle: Configuration) -> None:
        """Keep the parachute until the radar gives a plausible descent, then start a new filter from it."""
        descent = self._radar.descent(estimate.time_s, vehicle)
        estimate.is_usable = descent is not None
        if descent is None:
            return
        estimate.altitude_m, estimate.sink_mps = descent
        if estimate.time_s >= self._restarted_s + _SETTLE_S:
            self._restarted_s, self._earlier_trust = estimate.time_s, self._trust
            self._start_filter(
                restart_settings(self._settings, self._last_trusted, estimate.time_s, *descent)
            )
            estimate.note = f"restarted its filter from the radar, {estimate.altitude_m:.0f} m up"

    def _read_trust(self) -> tuple[bool, str | None]:
        """Whether the motion sensor is in doubt, and why the estimate is not to be used, if it is not."""
        trust = self.navigator.trust()
        self._trust = max(self._earlier_trust, trust["level"], key=LEVELS.index)
        if trust["level"] == "ok" or self._computer.naive:
            return False, None
        serious = [reason for reason in trust["reasons"] if reason["level"] != "ok"]
        of_motion = [
            reason
            for reason in serious
            if reason["sensor"] in self._indices and self._is_motion[self._indices[reason["sensor"]]]
        ]
        causes = of_motion or [reason for reason in serious if reason["level"] == "failed"]
        return bool(of_motion), causes[0]["text"] if causes else None

    def _start_filter(self, settings: Settings) -> None:
        navigator = make_filter(settings)
        if not isinstance(navigator, Navigator):
            raise InputError("the built-in computer reads the state, so a plug-in must subclass Navigator")
        self.navigator, self._accel = navigator, navigator.fields.index("accel_mps2")
        for name, start_s in self._starts.items():
            navigator.start_segment(name, start_s)

    def _begin(self, name: str, time_s: float) -> None:
        self._starts[name] = time_s
        self.navigator.start_segment(name, time_s)

    def _rows(self, frame: Message) -> Array:
        indices, padding = self._indices, [None] * MAX_VALUES
        rows = [
            [sample["t_s"], indices[sample["sensor"]], *sample["values"], *padding[len(sample["values"]) :]]
            for sample in frame["samples"]
        ]
        return np.array(rows, dtype=float).reshape(-1, ROW_WIDTH)
